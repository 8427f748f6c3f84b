"""Stores of fixed size that stand in for ARRDE's unbounded ones. An entry is any pytree of arrays."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.parts import Context, Draws, Module, choose, live_moments, take
from jaxde.parts.arrays import marked_rows, put, ratio

_CELLS = 256
_MOST_SEEN = 2**30


def _repeated(entry: Any, times: int) -> Any:
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (times, *leaf.shape)), entry)


def _length(entries: Any) -> int:
    return len(jax.tree.leaves(entries)[0])


class Reservoir(Module):
    """A uniform sample of all the entries that it has `seen` (Vitter's algorithm R)."""

    entries: Any
    seen: jax.Array

    @classmethod
    def empty(cls, like: Any, capacity: int) -> "Reservoir":
        return cls(_repeated(like, capacity), jnp.int32(0))

    @property
    def count(self) -> jax.Array:
        return jnp.minimum(self.seen, _length(self.entries))

    def add(self, entries: Any, count: int | jax.Array, draws: Draws) -> "Reservoir":
        """After seeing the first `count` of `entries`, one by one."""
        capacity, index = _length(self.entries), lax.iota(np.int32, _length(entries))
        number = self.seen + index
        slot = jnp.where(number < capacity, number, draws.below(number + 1, len(index)))
        # The last to claim a slot gets it.
        owner = (
            jnp.full(capacity, -1, np.int32).at[slot].max(jnp.where(index < count, index, -1), mode="drop")
        )
        kept = choose(owner < 0, self.entries, take(entries, jnp.maximum(owner, 0)))
        return Reservoir(kept, jnp.minimum(self.seen + count, _MOST_SEEN))

    def with_replacement(self, rows: int, draws: Draws) -> Any:
        return take(self.entries, draws.below(self.count, rows))

    def without_replacement(self, rows: int, draws: Draws) -> Any:
        """Only the first `count` of these are entries."""
        return take(self.entries, draws.permutation(_length(self.entries), self.count)[:rows])


class Trail(Module):
    """A ring of the latest entries, each better than the one before."""

    entries: Any
    seen: jax.Array

    @classmethod
    def starting(cls, entry: Any, capacity: int) -> "Trail":
        return cls(_repeated(entry, capacity), jnp.int32(1))

    @property
    def latest(self) -> Any:
        return self._back(jnp.int32(0))

    def add(self, entry: Any, wanted: jax.Array) -> "Trail":
        capacity = _length(self.entries)
        slot = jnp.where(wanted, self.seen % capacity, capacity)
        return Trail(put(self.entries, slot, entry), self.seen + wanted)

    def best_then_random(self, ranks: jax.Array, draws: Draws) -> Any:
        """The entries of those ranks, and a uniform one for each rank that there is none of."""
        count = jnp.minimum(self.seen, _length(self.entries))
        return self._back(jnp.where(ranks < count, ranks, draws.below(count, len(ranks))))

    def _back(self, steps: jax.Array) -> Any:
        return take(self.entries, (self.seen - 1 - steps) % _length(self.entries))


class Exclusions(Module):
    """For each coordinate, the equal cells of its range whose middle lies in an excluded interval."""

    cells: jax.Array

    @classmethod
    def none(cls, context: Context) -> "Exclusions":
        return cls(jnp.zeros((context.dim, _CELLS), bool))

    def around(self, x: jax.Array, count: int | jax.Array, context: Context) -> "Exclusions":
        """With one standard deviation either side of the mean of the first `count` points."""
        mean, variance = live_moments(ratio(x - context.lower, context.upper - context.lower), count)
        middles = (lax.iota(context.dtype, _CELLS) + 0.5) / _CELLS
        return Exclusions(self.cells | ((middles - mean[:, None]) ** 2 <= variance[:, None]))

    def points_outside(self, rows: int, context: Context) -> jax.Array:
        """Each coordinate is uniform over its free cells, or over all of them if none is free."""
        free, running = jax.vmap(marked_rows)(~self.cells | jnp.all(self.cells, axis=1, keepdims=True))
        shape, first_cell = (rows, context.dim), _CELLS * lax.iota(np.int32, context.dim)
        cell = take(free.ravel(), first_cell + context.draws.below(running[:, -1], shape))
        share = (cell + context.draws.uniform(shape)) / _CELLS
        return jnp.asarray(context.lower + share * (context.upper - context.lower))
