"""Random numbers, beyond those of `context.draws`."""

import copy
import dataclasses

import jax

from jaxde._core.population import Context
from jaxde._core.random import Draws, Shape, unit_interval
from jaxde._engine.sampling import sample

__all__ = ["reserve", "sample", "unit_interval"]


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
