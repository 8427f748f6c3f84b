"""Small array tools that several of these algorithms share."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.parts import Context, Outcome, Parameters, Population, take
from jaxde.parts.adaptation import Centres
from jaxde.parts.arrays import ratio


def in_box_units(x: jax.Array, context: Context) -> jax.Array:
    """Points measured in the box's widest range, so that their squares cannot overflow."""
    return ratio(x, jnp.max(context.upper - context.lower))


def mean_by_strategy(
    values: jax.Array, parameters: Parameters, outcome: Outcome, strategies: int
) -> jax.Array:
    """For each strategy, the mean of the values of the trials that used it; 0 if none did."""
    used = outcome.tried & (parameters.strategy == lax.iota(np.int32, strategies)[:, None])
    return ratio(jnp.sum(jnp.where(used, values, 0), axis=1), jnp.sum(used, axis=1, dtype=np.int32))


def rates_by_rank(rates: jax.Array, population: Population, context: Context) -> jax.Array:
    """The same values of CR, dealt out so that the best member gets the smallest."""
    live = population.live
    # Integers sort several times faster than floats.
    keys = jnp.where(True if live is None else live, rates * 2**30, 2**30).astype(np.int32)
    ascending = lax.sort(keys, is_stable=False).astype(context.dtype) / 2**30
    # A population that changes its size is kept sorted.
    if live is not None:
        return ascending
    return jnp.asarray(take(ascending, jnp.argsort(context.order.argsort(population.fitness))))


def reset_if_idle(centres: Centres, before: Centres) -> Centres:
    """After a generation without a success, the slot that was due reads 0.5."""
    slots = lax.iota(np.int32, len(centres.scale_factor))
    idle = (centres.pointer == before.pointer) & (slots == centres.pointer)
    scale, rate = (jnp.where(idle, 0.5, centre) for centre in (centres.scale_factor, centres.crossover_rate))
    return Centres(scale, rate, centres.pointer)
