"""Small array tools that several of these algorithms share."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.parts import Context, Outcome, Parameters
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
