"""On a grid, many of a search's points round to one that it has paid for. Those are moved."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.parts import Context, Module
from jaxde.parts.arrays import put

_REMEMBERED = 2048
_MOST_MOVES = 64
_NEAR_MOVES = 12


class Seen(Module):
    """The hashes of the latest points, and the number of points so far."""

    hashes: jax.Array
    count: jax.Array

    @classmethod
    def empty(cls) -> "Seen":
        return cls(jnp.zeros(_REMEMBERED, np.uint32), jnp.int32(0))

    def add(self, x: jax.Array, active: jax.Array, context: Context) -> "Seen":
        """With the active rows."""
        running = self.count + jnp.cumsum(active, dtype=np.int32)
        slots = jnp.where(active, (running - 1) % _REMEMBERED, _REMEMBERED)
        return Seen(put(self.hashes, slots, _hashes(x, context)), running[-1] % _REMEMBERED)

    def renewed(self, x: jax.Array, active: jax.Array, context: Context) -> jax.Array:
        """The points, with each active one that is known or comes twice walked to a new one.

        The walk changes one variable at a time: first by a step of its grid, and later to any value.
        """
        assert context.spacing is not None
        rows, dim, width = len(x), context.dim, context.upper - context.lower
        index, words = lax.iota(np.int32, rows), context.draws.bits(rows)
        step = jnp.where(context.spacing > 0, context.spacing, 1e-2 * width)
        size = jnp.prod(jnp.where(context.spacing > 0, jnp.round(width / step), np.inf))

        def repeats(x: jax.Array) -> jax.Array:
            hashes = _hashes(x, context)
            is_twin = (hashes[:, None] == hashes) & active & (index < index[:, None])
            return active & (jnp.any(hashes[:, None] == self.hashes, axis=1) | jnp.any(is_twin, axis=1))

        def move(carry: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
            x, is_repeat, turn = carry
            first = _mixed(words + turn.astype(np.uint32) * np.uint32(0x9E3779B9))
            share = ((_mixed(first) >> 9).astype(context.dtype) + 0.5)[:, None] / 2**23
            near = x + jnp.where(share < 0.5, -step, step)
            is_near = (turn < _NEAR_MOVES) & (context.lower < near) & (near < context.upper)
            new = jnp.where(is_near, near, context.lower + share * width)
            x = jnp.where(is_repeat[:, None] & ((first % dim)[:, None] == lax.iota(np.uint32, dim)), new, x)
            return x, repeats(x), turn + 1

        # Once the grid is used up, there is nothing new to look for.
        moves = jnp.where(context.num_evals < size, _MOST_MOVES, 0)
        x = jnp.where(active[:, None], jnp.clip(x, context.lower, context.upper), x)
        start = (x, repeats(x), jnp.zeros((), np.int32))
        return lax.while_loop(lambda carry: jnp.any(carry[1]) & (carry[2] < moves), move, start)[0]


def _hashes(x: jax.Array, context: Context) -> jax.Array:
    """A word for each point as the objective would get it; never 0, which marks an empty slot."""
    decoded = context.decode(x)
    words = lax.bitcast_convert_type(jnp.where(decoded == 0, 0, decoded), np.uint32).reshape(len(x), -1)
    salts = lax.iota(np.uint32, words.shape[1]) * np.uint32(0x9E3779B9)
    return jnp.sum(_mixed(_mixed(words) + salts), axis=1, dtype=np.uint32) | 1


def _mixed(word: jax.Array) -> jax.Array:
    """Chris Wellons's "lowbias32"."""
    word = (word ^ (word >> 16)) * np.uint32(0x7FEB352D)
    word = (word ^ (word >> 15)) * np.uint32(0x846CA68B)
    return word ^ (word >> 16)
