"""How good points are, and the order among them."""

import functools
import operator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxde._core.batching import alone_or_batched
from jaxde._core.hardware import on_cpu
from jaxde._core.module import Module

_Tree = TypeVar("_Tree")
# Under vmap, comparing all pairs of this many rows is quicker than sorting them.
_FEW_ROWS = 128
_FEW_COUNTS = 32


def take(rows: Any, index: jax.Array) -> Any:
    """The given rows of every leaf. The indices are trusted, which makes this much faster than `[]`."""
    return jax.tree.map(lambda leaf: _gather(jnp.asarray(leaf), index), rows)


# Indexing is slow to trace, and this does it once for each shape.
@functools.partial(jax.jit, inline=True)
def _gather(leaf: jax.Array, index: jax.Array) -> jax.Array:
    return leaf.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def choose(condition: ArrayLike, if_true: Any, if_false: Any) -> Any:
    """`jnp.where` over two pytrees, with the condition along their leading axes."""

    def select(first: jax.Array, second: jax.Array) -> jax.Array:
        spare_axes = max(jnp.ndim(first), jnp.ndim(second)) - jnp.ndim(condition)
        return jnp.where(jnp.reshape(condition, jnp.shape(condition) + (1,) * spare_axes), first, second)

    return jax.tree.map(select, if_true, if_false)


def running_count(counts: jax.Array) -> jax.Array:
    """The cumulative sum of marks or counts. For a few it is one kernel, where `cumsum` is four."""
    dtype = jnp.promote_types(counts.dtype, np.int32)
    if len(counts) > _FEW_COUNTS:
        return jnp.cumsum(counts, dtype=dtype)
    index = lax.iota(np.int32, len(counts))
    return jnp.sum(
        jnp.where(index[:, None] >= index[None], counts.astype(dtype)[None], 0), axis=1, dtype=dtype
    )


def with_head(whole: _Tree, head: _Tree) -> _Tree:
    """Every leaf with its leading part replaced."""

    def paste(leaf: jax.Array, new: jax.Array) -> jax.Array:
        new = jnp.asarray(new, leaf.dtype)
        return new if new.shape == leaf.shape else lax.dynamic_update_slice(leaf, new, (0,) * leaf.ndim)

    return jax.tree.map(paste, whole, head)  # type: ignore[no-any-return]


class Fitness(Module):
    """What an algorithm is told about points. Compare them only through an `Order`.

    Attributes:
        value: The objective, with any penalty. It is +inf where it was not finite, and never NaN.
        violation: The summed constraint violation, or None where it plays no part in the order.
    """

    value: jax.Array
    violation: jax.Array | None = None

    def or_worst(self, valid: Any) -> "Fitness":
        """The same, but ranking last wherever `valid` is false."""
        return jax.tree.map(lambda leaf: jnp.where(valid, leaf, np.inf), self)  # type: ignore[no-any-return]


class Order:
    """Compares by violation, which counts as 0 up to `level`, and then by value.

    Where a method takes `live`, only the rows that it marks are considered.
    """

    def __init__(self, level: ArrayLike | None = None) -> None:
        self._level = level

    @property
    def _is_relaxed(self) -> bool:
        return self._level is not None

    def excess(self, fitness: Fitness) -> jax.Array | None:
        """The violation that counts, or None without constraints."""
        if fitness.violation is None or self._level is None:
            return fitness.violation
        return jnp.where(fitness.violation <= self._level, 0, fitness.violation)

    def better(self, first: Fitness, second: Fitness) -> jax.Array:
        """Where `first` is strictly better than `second`."""
        mine, theirs = self.excess(first), self.excess(second)
        if mine is None or theirs is None:
            return first.value < second.value
        return jnp.where(mine == theirs, first.value < second.value, mine < theirs)

    def no_worse(self, first: Fitness, second: Fitness) -> jax.Array:
        """Where `first` is better than `second`, or ties with it."""
        return ~self.better(second, first)

    def argmin(self, fitness: Fitness, live: jax.Array | None = None) -> jax.Array:
        """The index of the best, and of the first among equals."""
        return _first_least((self.excess(fitness), fitness.value), live)[-1]

    def argmax(self, fitness: Fitness, live: jax.Array | None = None) -> jax.Array:
        """The index of the worst, and of the first among equals."""
        return _first_least(jax.tree.map(jnp.negative, (self.excess(fitness), fitness.value)), live)[-1]

    def argsort(self, fitness: Fitness, live: jax.Array | None = None) -> jax.Array:
        """Indices from best to worst, followed by the dead rows in their own order."""
        excess, value = self.excess(fitness), fitness.value
        # A TPU cannot read a float64's bits.
        if on_cpu() and excess is None and jax.dtypes.canonicalize_dtype(np.int64) == np.int64:
            return _packed_argsort(value, live)
        keys = [value] if excess is None else [excess, value]
        if live is not None:
            # Only NaN sorts after the +inf of a live row.
            keys = [jnp.where(live, key, np.nan) for key in keys]
        return lax.sort((*keys, lax.iota(np.int32, len(value))), num_keys=len(keys))[-1]

    def ranks(self, fitness: Fitness) -> jax.Array:
        """Each row's place from the best, which is 0. Of equals, the first comes first."""

        def by_sorting(keys: Fitness) -> jax.Array:
            index = lax.iota(np.int32, len(keys.value))
            return jnp.zeros_like(index).at[Order().argsort(keys)].set(index, mode="promise_in_bounds")

        def by_counting(keys: Fitness) -> jax.Array:
            index = lax.iota(np.int32, len(keys.value))
            others, own = (jax.tree.map(operator.itemgetter(axes), keys) for axes in (np.s_[:, None], None))
            is_ahead = jnp.where(
                index[:, None] < index[None], Order().no_worse(others, own), Order().better(others, own)
            )
            return jnp.sum(is_ahead, axis=0, dtype=np.int32)

        keys = Fitness(fitness.value, self.excess(fitness))
        return (
            alone_or_batched(by_sorting, by_counting)(keys)
            if len(keys.value) <= _FEW_ROWS
            else by_sorting(keys)
        )

    def gain(self, old: Fitness, new: Fitness, success: jax.Array) -> jax.Array:
        """The size of each success, as a finite weight; 0 for the rest.

        Under constraints a fall in violation and a fall in value are each divided by the largest of
        their kind, as in COLSHADE, so that neither's units matter.
        """
        before, after = self.excess(old), self.excess(new)
        if before is None or after is None:
            return _fall(old.value, new.value, success)
        falls = (
            _fall(old.value, new.value, success & (before == after)),
            _fall(before, after, success & (before != after)),
        )
        by_value, by_violation = (fall / jnp.where(jnp.max(fall) > 0, jnp.max(fall), 1) for fall in falls)
        return by_value + by_violation

    def merit(self, fitness: Fitness, live: jax.Array | None = None) -> jax.Array:
        """One finite number per row, lower being better, for formulas that need more than an order.

        An infeasible row scores the worst feasible value plus its violation (Deb 2000), and a row with
        no finite value scores as the worst that has one.
        """
        excess, merit = self.excess(fitness), fitness.value
        counted = True if live is None else live
        if excess is not None:
            merit = jnp.where(excess > 0, _largest(merit, counted & (excess == 0)) + excess, merit)
        limit = np.finfo(merit.dtype).max / (4 * len(merit))
        return jnp.clip(jnp.where(jnp.isfinite(merit), merit, _largest(merit, counted)), -limit, limit)


def _largest(values: jax.Array, among: jax.Array | bool) -> jax.Array:
    largest = jnp.max(jnp.where(among & jnp.isfinite(values), values, -np.inf))
    return jnp.where(jnp.isfinite(largest), largest, 0)


def _fall(before: jax.Array, after: jax.Array, success: jax.Array) -> jax.Array:
    limits = np.finfo(before.dtype)
    # Leaving a non-finite value says nothing about a step's size, so it gets a token weight.
    fall = jnp.where(jnp.isfinite(before), before - after, limits.tiny / limits.eps)
    return jnp.where(success, jnp.minimum(fall, limits.max / (4 * len(before))), 0)


def _first_least(keys: tuple[jax.Array | None, jax.Array], live: jax.Array | None) -> tuple[jax.Array, ...]:
    """The least row's keys, compared in turn, and its index."""
    columns = [key for key in keys if key is not None]
    rows = len(columns[0])
    columns.append(lax.iota(np.int32, rows))
    last: tuple[ArrayLike, ...] = (*(np.array(np.inf, key.dtype) for key in columns[:-1]), np.int32(rows - 1))
    if live is not None:
        columns = [jnp.where(live, column, worst) for column, worst in zip(columns, last, strict=True)]

    def lesser(left: tuple[jax.Array, ...], right: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        wins = left[-1] < right[-1]
        for mine, theirs in zip(left[-2::-1], right[-2::-1], strict=True):
            wins = (mine < theirs) | ((mine == theirs) & wins)
        return tuple(lax.select(wins, mine, theirs) for mine, theirs in zip(left, right, strict=True))

    # One reduction over several operands is a single kernel, where XLA splits a plain minimum in three.
    return tuple(lax.reduce(tuple(columns), last, lesser, (0,)))


def _packed_argsort(value: jax.Array, live: jax.Array | None) -> jax.Array:
    """Sort one array of integers, each a value's place above its index: several times faster than argsort.

    A place counts the floats from the least value. Near that the order is exact. Further off the index
    displaces the lowest bits, and values within about rows x 1e-15 of their own size may tie.
    """
    value = value.astype(np.float64) if live is None else jnp.where(live, value, np.inf).astype(np.float64)
    least = _first_least((None, value), None)[0]
    place = jnp.where(value > least, _ordinal(value) - _ordinal(least), 0)
    width = len(value).bit_length()
    exact = np.uint64(2 ** (63 - width))
    place = jnp.minimum(place, exact + (place >> (width + 1)))
    if live is not None:
        place = jnp.where(live, place, np.uint64(2**64 - 1))
    packed = (place << width) | lax.iota(np.uint64, len(value))
    return jnp.asarray(lax.sort(packed, is_stable=False) & (2**width - 1), np.int32)


def _ordinal(value: jax.Array) -> jax.Array:
    """The number of floats from 0 to the value, modulo 2^64."""
    size = lax.bitcast_convert_type(jnp.abs(value), np.uint64)
    return jnp.where(value < 0, -size, size)
