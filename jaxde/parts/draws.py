"""Random numbers, beyond those of `context.draws`."""

import copy
import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxde._core.population import Context
from jaxde._core.random import Draws, Shape, arctan, unit_interval
from jaxde._engine.sampling import sample

__all__ = ["cauchy_between", "exponential_ranks", "reserve", "sample", "unit_interval"]


def exponential_ranks(size: int | jax.Array, pressure: float, rows: int, context: Context) -> jax.Array:
    """For each row, a rank k below `size`, drawn with the weight `exp(-pressure k / size)`."""
    # The inverse of the distribution.
    share = jnp.log(1 + math.expm1(-pressure) * context.draws.uniform(rows).astype(np.float32))
    return jnp.minimum((share * (size / -pressure)).astype(np.int32), size - 1)


def cauchy_between(
    location: jax.Array, scale: ArrayLike, low: ArrayLike, high: ArrayLike, context: Context
) -> jax.Array:
    """A Cauchy draw around each location, as if redrawn until it lies between `low` and `high`."""
    first, last = (jnp.sign(end - location) * arctan(jnp.abs(end - location) / scale) for end in (low, high))
    return jnp.clip(location + scale * jnp.tan(context.draws.uniform(location.shape, first, last)), low, high)


def reserve(context: Context, turns: str) -> dict[str, Context]:
    """Set the next draws aside, one for each letter of `turns`, and give each letter a context with its own.

    The numbers of a draw depend on its place in the round. With "mmc", part m gets the next two places and
    part c the third, whichever is called first. A part that needs more goes on with `context.draws`. So an
    algorithm can be split into parts, and still give the same result for the same key.
    """
    places: dict[str, list[Draws]] = {}
    for letter in turns:
        places.setdefault(letter, []).append(copy.copy(context.draws))
        context.draws.bits()
    return {
        letter: dataclasses.replace(context, draws=_Reserved(own, context.draws))
        for letter, own in places.items()
    }


class _Reserved(Draws):
    def __init__(self, places: list[Draws], rest: Draws) -> None:
        vars(self).update(vars(rest))
        self._places, self._rest = places, rest

    def __copy__(self) -> "_Reserved":
        return _Reserved(list(map(copy.copy, self._places)), copy.copy(self._rest))

    def bits(self, shape: Shape = ()) -> jax.Array:
        return (self._places.pop(0) if self._places else self._rest).bits(shape)
