"""Crossovers. Each gives the mask of the coordinates that a trial takes from its mutant."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.hardware import computed_apart
from jaxde._core.population import Context
from jaxde.parts.arrays import computed_once

Crossover = Callable[[jax.Array, Context], jax.Array]


def binomial_unforced(rate: jax.Array, context: Context) -> jax.Array:
    """Each coordinate with probability CR. A trial may equal its parent."""
    return context.draws.chance(rate[:, None], (len(rate), context.dim))


def binomial(rate: jax.Array, context: Context) -> jax.Array:
    """Each coordinate with probability CR, and one uniform coordinate for certain."""
    forced = computed_apart(context.draws.below(context.dim, (len(rate), 1)))
    return binomial_unforced(rate, context) | (lax.iota(np.int32, context.dim) == forced)


def run_length(rate: jax.Array, context: Context) -> jax.Array:
    """A length L of at least 1 for each trial, with P(L > k) = CR^k; it may exceed the dimension."""
    # The inverse of the geometric distribution takes one draw, where tossing coins would take D.
    further = jnp.log(context.draws.uniform(len(rate))) / jnp.log(jnp.clip(rate, 0, 1))
    return 1 + jnp.where(rate < 1, jnp.minimum(further, context.dim), context.dim).astype(np.int32)


def exponential(rate: jax.Array, context: Context) -> jax.Array:
    """A run of coordinates from a uniform start, wrapping round, that goes on with probability CR."""
    offset = lax.iota(np.int32, context.dim) - context.draws.below(context.dim, (len(rate), 1))
    return jnp.where(offset < 0, offset + context.dim, offset) < run_length(rate, context)[:, None]


def exponential_unwrapped(rate: jax.Array, context: Context) -> jax.Array:
    """As `exponential`, but a run stops at the last coordinate."""
    offset = lax.iota(np.int32, context.dim) - context.draws.below(context.dim, (len(rate), 1))
    return (offset >= 0) & (offset < computed_once(run_length(rate, context))[:, None])


CROSSOVERS: dict[str, Crossover] = {"bin": binomial, "exp": exponential, "bin-unforced": binomial_unforced}
