"""What `auto` remembers."""

import enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms._auto.descents import Descents
from jaxde.algorithms._auto.noise import Averages
from jaxde.algorithms._auto.novelty import Seen
from jaxde.algorithms._auto.sweep import Sweep
from jaxde.algorithms._auto.walk import Walk
from jaxde.algorithms._cma.gaussian import Gaussian
from jaxde.parts import Context, Descent, Fitness, Module


class Kind(enum.IntEnum):
    """What a run is doing. An episode is a search, and then perhaps a descent from its best point."""

    DESCENT = 0
    SHORT = 1
    SWEEP = 2
    CMA = 3
    LONG = 4
    RACE = 5
    MEASURE = 6


class Clock(Module):
    """Where a run stands in its cycle.

    Attributes:
        kind: What it is doing, or has just finished.
        episode: The kind of the latest search.
        is_over: Whether the next phase is due.
        start: The count of evaluations at which this phase began, or its sweep last leapt.
        length: The evaluations allowed from there.
        series_end: The count at which short episodes, or CMA's restarts, give way to the next kind.
        episodes: The number of finished episodes.
        record: The best fitness before this episode.
        earlier: The best value before this phase, which unlike `record` stays through CMA's restarts.
        is_rough: Whether the best point has changed since the last descent.
        is_independent: Whether the latest search began afresh, and has yet to be counted as ended.
        ends_generation: Whether the last round completed another generation's worth of evaluations.
    """

    kind: jax.Array
    episode: jax.Array
    is_over: jax.Array
    start: jax.Array
    length: jax.Array
    series_end: jax.Array
    episodes: jax.Array
    record: Fitness
    earlier: jax.Array
    is_rough: jax.Array
    is_independent: jax.Array
    ends_generation: jax.Array

    def is_late(self, context: Context) -> jax.Array:
        return context.num_evals - self.start >= self.length


class Memory(Module):
    """The clock and the memory of each search. What a problem has no use for is None."""

    clock: Clock
    descent: Descents | Descent | Walk | None
    sweep: Sweep | None
    gaussian: Gaussian | None
    evolution: Any
    averages: Averages | None
    seen: Seen | None


def best_fitness(context: Context, like: Fitness) -> Fitness:
    """The best point's fitness as the searches are told it. Under a penalty, that of a feasible one only."""
    best = context.best_fitness
    assert best is not None
    if like.violation is None and best.violation is not None:
        return Fitness(jnp.where(best.violation > 0, np.inf, best.value))
    return best
