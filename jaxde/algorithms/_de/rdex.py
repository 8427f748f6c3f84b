"""RDEx: L-SRTDE with noise, and with a mutation that sorts its donors."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.checks import check_number
from jaxde._core.fitness import choose, take
from jaxde._core.module import Module
from jaxde._core.population import Context, Population
from jaxde._engine.algorithm import Algorithm
from jaxde.algorithms._de.success_rate import DEPARTURES, Memory, Move, SuccessRateDE, from_either
from jaxde.algorithms._de.tools import cec_unit, ratio
from jaxde.algorithms._registry import Description, register
from jaxde.parts.adaptation import draw_around
from jaxde.parts.size import Size


class OrderedBranch(Module):
    """RDEx's late mutation: draw three donors by rank, and use them as best, middle and worst."""

    start: Any = 0.7
    default_rate: Any = 0.7

    def move(self, top: Population, memory: Memory, trials: int, context: Context) -> Move:
        size = top.count
        elite = jnp.maximum((0.17 * size * (1 - context.progress / 2)).astype(np.int32), 2)
        first = _linear_ranks(size, elite, None, trials, context)
        donors = [
            first,
            top.rows + _linear_ranks(size, size, None, trials, context),
            _linear_ranks(size, size, first, trials, context),
        ]
        ranked = [(donor, from_either(top.fitness, memory.newest.fitness, donor)) for donor in donors]
        for left in (0, 1, 0):
            one, other = ranked[left : left + 2]
            ranked[left : left + 2] = choose(
                context.order.better(other[1], one[1]), (other, one), (one, other)
            )

        centres = (memory.centres.scale_factor, memory.centres.crossover_rate)
        slot = context.draws.below(len(centres[0]) + 1, trials)
        scale, rate = (take(jnp.append(centre, 0.9), slot) for centre in centres)
        return Move(draw_around(scale, rate, trials, context), *(donor for donor, _ in ranked))

    def takers(self, rows: int, rate: jax.Array, context: Context) -> jax.Array:
        """The trials that take this branch."""
        drawn = context.draws.uniform(rows) * (1 - context.progress) < rate
        return jnp.logical_and(context.progress >= self.start, drawn)

    def next_rate(self, taken: jax.Array, gain: jax.Array) -> jax.Array:
        own, other = jnp.sum(jnp.where(taken, gain, 0)), jnp.sum(jnp.where(taken, 0, gain))
        return jnp.where((own > 0) & (other > 0), ratio(own, own + other), self.default_rate)


class Perturbation(Module):
    """RDEx's noise: some trials add a Cauchy step to every coordinate that they keep from the target."""

    probability: Any
    scale: Any

    def __call__(self, targets: jax.Array, context: Context) -> jax.Array:
        shaken = context.draws.cauchy(targets.shape, targets, self.scale * cec_unit(context))
        return jnp.asarray(choose(context.draws.chance(self.probability, len(targets)), shaken, targets))


def _linear_ranks(members: Any, among: Any, avoided: Any, trials: int, context: Context) -> jax.Array:
    """For each trial, a rank k below `among`, drawn with the weight N - k."""
    size = jnp.asarray(members, context.dtype)

    def weight_below(rank: Any) -> jax.Array:
        return jnp.asarray(rank * (2 * size + 1 - rank) / 2)

    skipped = 0 if avoided is None else size - avoided
    mass = context.draws.uniform(trials) * (weight_below(among) - skipped)
    if avoided is not None:
        mass += jnp.where(mass >= weight_below(avoided), skipped, 0)
    rank = size + 0.5 - jnp.sqrt(jnp.maximum((size + 0.5) ** 2 - 2 * mass, 0))
    return jnp.clip(rank.astype(np.int32), 0, among - 1)


@register(
    "rdex",
    Description(
        "L-SRTDE with noise and an ordered mutation, the winner of CEC 2025",
        "Tao, Yang, Zhao, Wang, Liu and Gao (2025)",
        "authors' code",
        f"{DEPARTURES} As in Minion, the factor (1 - t) that integer division loses is kept, and the "
        "branch rate counts only the latest gains. The noise scales with the box and is clipped to it.",
    ),
)
def rdex(
    *,
    population_size: int | None = None,
    final_population_size: int = 4,
    memory_size: int = 5,
    perturbation_probability: Any = 0.4,
    perturbation_scale: Any = 0.1,
    ordered_from: Any = 0.7,
    batch_size: int = 32,
    init: str | None = None,
    constraint_handling: Any = None,
) -> Algorithm:
    """RDEx (Tao et al. 2025), the bound-constrained entry: `lsrtde` with two additions.

    Some trials add Cauchy noise to the coordinates that they do not take from the mutant. Late in the run,
    a trial may sort its three donors by value, use `x + F (best - x) + F (middle - worst)`, and draw F and CR
    as SHADE does. Its odds are `ρ / (1 - t)`, where ρ is that branch's share of the last generation's gains.

    Args:
        population_size: N0; 18 times the dimension by default.
        final_population_size: Nmin.
        memory_size: H.
        perturbation_probability: The share of the trials that get noise.
        perturbation_scale: The scale of the noise in a range of ±100; other ranges get it in proportion.
        ordered_from: The spent share of the budget at which the ordered branch starts.
        batch_size: As in `lsrtde`.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return SuccessRateDE(
        name="rdex",
        size=Size(population_size, final_population_size, per_dimension=18),
        slots=memory_size,
        batch=batch_size,
        ordered=OrderedBranch(check_number("ordered_from", ordered_from, 0, 1)),
        perturbation=Perturbation(
            check_number("perturbation_probability", perturbation_probability, 0, 1),
            check_number("perturbation_scale", perturbation_scale, 0, 200),
        ),
        sampling=init,
        constraint_handling=constraint_handling,
    )
