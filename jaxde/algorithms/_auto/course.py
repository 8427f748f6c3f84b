"""What `auto` does next, in a problem without noise."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms._auto.descents import Descents
from jaxde.algorithms._auto.memory import Clock, Kind, Memory
from jaxde.algorithms._auto.schedule import Schedule
from jaxde.algorithms._auto.surrogate import variable_of_coordinates
from jaxde.parts import Context, Fitness, Order, take

_CLEAR_GAIN = 1e-3


class Step(NamedTuple):
    """The next phase.

    Attributes:
        length: Its evaluations. Descents side by side start anew for this long.
        clock: The clock, with what it carries from phase to phase brought up to date.
        descends: Whether a descent starts from the last search's point.
        from_best: Whether that is the run's best point, and not the DE's best member.
        is_independent: Whether that descent finishes a search that began afresh.
        is_scarce: Whether the problem has a grid and so small a budget that a model should guide the sweep.
    """

    kind: jax.Array
    length: jax.Array
    clock: Clock
    descends: jax.Array
    from_best: jax.Array
    is_independent: jax.Array
    is_scarce: jax.Array


def next_step(schedule: Schedule, memory: Memory, record: Fitness, left: jax.Array, context: Context) -> Step:
    """The cycle is an opening of descents from random points, a sweep, CMA's runs, and a long DE.

    Where there is only one descent at a time, the opening is a series of short episodes: a sample or a small
    DE, and a descent from its best point. Under constraints there is no CMA.
    """
    clock, dim, spent, last = memory.clock, context.dim, context.num_evals, memory.clock.episode
    has_lanes, has_cma = isinstance(memory.descent, Descents), memory.gaussian is not None
    spacing = context.spacing
    continuous = (
        1.0 if spacing is None else jnp.mean(spacing[np.unique(variable_of_coordinates(context))] == 0)
    )
    assert memory.sweep is not None
    is_scarce = jnp.asarray(memory.sweep.surrogate is not None and spent + left <= schedule.scarce)
    has_evolved, is_record = (last == Kind.SHORT) | (last == Kind.LONG), Order().better(record, clock.record)
    has_gained = record.value < clock.earlier

    # What is too little for another search goes to descents. So does much of the rest, if CMA gained nothing.
    prefers_lanes = has_lanes & (continuous == 1) & ~has_evolved
    is_last = prefers_lanes & (left < schedule.least_search * dim)
    is_unbeaten = prefers_lanes & (clock.kind == Kind.CMA) & ~has_gained
    # On a small budget, the sweep's point waits for the descent after CMA.
    is_rough = (clock.kind != Kind.DESCENT) & (clock.is_rough | is_record | has_gained)
    waits = prefers_lanes & (clock.kind == Kind.SWEEP) & (left < schedule.small_budget * dim) & ~is_last
    descends = (clock.kind != Kind.DESCENT) & (has_evolved | is_rough) & ~waits & (continuous > 0)
    # A descent from the first sample would spend a scarce budget on the wrong choices.
    descends &= ~(is_scarce & (clock.episodes == 0))

    opening = schedule.opening(left, context) * continuous**2
    series_end = jnp.where(clock.kind == Kind.LONG, spent + opening, clock.series_end)
    series_end = jnp.where(clock.kind == Kind.SWEEP, spent + schedule.cma(dim, left), series_end)
    goes_on: jax.Array | bool = False
    if not has_lanes:
        # A series lasts for as long as its descents make clear gains, and takes what is too little for a DE.
        has_leapt = (last == Kind.SHORT) & (clock.kind == Kind.DESCENT) & _is_far_better(record, clock.record)
        series_end = jnp.maximum(
            series_end, has_leapt * (spent + schedule.persistence * continuous**2 * left)
        )
        goes_on = (spent < series_end) | (
            (left < schedule.least_walk_long * dim) & (left < spent) & (continuous > 0)
        )
    kind = jnp.where(
        has_evolved,
        jnp.where(goes_on, Kind.SHORT, Kind.SWEEP),
        jnp.where((last == Kind.SWEEP) & has_cma, Kind.CMA, Kind.LONG),
    )
    kind = jnp.where(descends | is_last | is_unbeaten, Kind.DESCENT, kind).astype(np.int32)
    second_opening = schedule.second_opening * schedule.spared(dim, left) * left
    opening = jnp.where(has_evolved, opening, is_unbeaten * second_opening)
    lengths = {
        Kind.DESCENT: jnp.where(is_last, left, opening)
        if has_lanes
        else schedule.descent(dim)
        if has_cma
        else left,
        # Every second short episode is just its sample.
        Kind.SHORT: jnp.where(clock.episodes % 2 == 0, jnp.minimum(schedule.short * dim, left / 4), 0),
        Kind.SWEEP: schedule.sweep(dim, left, 1 - continuous, is_scarce),
        Kind.CMA: schedule.most_cma(dim, left),
        Kind.LONG: schedule.long(dim, left, not has_cma),
    }
    return Step(
        kind=kind,
        length=take(jnp.stack([jnp.asarray(each, context.dtype) for each in lengths.values()]), kind),
        clock=clock.replace(series_end=series_end, is_rough=is_rough),
        descends=descends,
        is_scarce=is_scarce,
        from_best=is_record | ~has_evolved,
        # A CMA run that ended by itself has been counted already.
        is_independent=(has_evolved & (has_lanes | (clock.episodes == 0) | clock.is_independent))
        | ((last == Kind.CMA) & is_record & clock.is_late(context)),
    )


def _is_far_better(new: Fitness, old: Fitness) -> jax.Array:
    falls = old.value - new.value > _CLEAR_GAIN * jnp.abs(new.value)
    if new.violation is None or old.violation is None:
        return falls
    return jnp.where(old.violation > 0, new.violation < 0.9 * old.violation, falls)
