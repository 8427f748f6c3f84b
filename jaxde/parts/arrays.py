"""Tools for the rows of arrays and pytrees, in the forms that compile to fast code."""

import functools
from collections.abc import Callable
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxde._core.casting import is_dry_run
from jaxde._core.fitness import choose, take, with_head
from jaxde._core.hardware import call_apart, on_cpu
from jaxde._core.triangular import damped_step

__all__ = [
    "call_apart",
    "choose",
    "computed_once",
    "damped_step",
    "live_mean",
    "live_moments",
    "marked_rows",
    "put",
    "ratio",
    "short_sum",
    "stack",
    "take",
    "when",
    "with_head",
]

_Tree = TypeVar("_Tree")
_FEW_TERMS, _FEW_PAIRS = 6, 2**20


def put(rows: _Tree, index: jax.Array, values: _Tree) -> _Tree:
    """Every leaf with `values` at the indices. Of equal ones the last wins; one past the end is ignored."""

    def write(leaf: jax.Array, new: jax.Array) -> jax.Array:
        return leaf.at[index].set(_like(new, leaf), mode="drop", wrap_negative_indices=False)

    if on_cpu() or jnp.ndim(index) != 1:
        return cast(_Tree, jax.tree.map(write, rows, values))
    # On an accelerator each scatter is a launch, and picks no fixed winner among equal indices. Gathers fuse.
    count, order = len(jax.tree.leaves(rows)[0]), lax.iota(np.int32, len(index))
    if count * len(index) <= _FEW_PAIRS:
        source = jnp.max(
            jnp.where(lax.iota(np.int32, count)[:, None] == index[None], order[None], -1), axis=1
        )
    else:
        source = jnp.full(count, -1, np.int32).at[index].max(order, mode="drop", wrap_negative_indices=False)

    def gather(leaf: jax.Array, new: jax.Array) -> jax.Array:
        new = jnp.broadcast_to(_like(new, leaf), (len(index), *leaf.shape[1:]))
        return jnp.asarray(choose(source >= 0, take(new, jnp.maximum(source, 0)), leaf))

    return cast(_Tree, jax.tree.map(gather, rows, values))


def marked_rows(mask: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The indices of the marked rows in order, padded with zeros, and the running count of marks."""
    running, index = jnp.cumsum(mask, dtype=np.int32), lax.iota(np.int32, len(mask))
    return put(jnp.zeros_like(index), jnp.where(mask, running - 1, len(mask)), index), running


def stack(*trees: _Tree) -> _Tree:
    """The rows of several pytrees, one after another."""
    return cast(_Tree, jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *trees))


def when(
    condition: ArrayLike, change: Callable[[_Tree], _Tree], tree: _Tree, *, is_light: bool = False
) -> _Tree:
    """`change(tree)` if the condition holds, and else the tree. `change` must keep shapes and dtypes.

    Unlike `lax.cond` it copies nothing, and under `vmap` it is skipped if no run needs it. An accelerator
    always computes a change that `is_light`, since deciding would take it longer.
    """
    if is_dry_run():
        return change(tree)
    if is_light and not on_cpu():
        return cast(_Tree, choose(condition, jax.tree.map(_like, change(tree), tree), tree))

    def turn(carry: tuple[ArrayLike, _Tree]) -> tuple[ArrayLike, _Tree]:
        return jnp.bool_(False), jax.tree.map(_like, change(carry[1]), carry[1])

    return lax.while_loop(lambda carry: carry[0], turn, (condition, tree))[1]


def _like(new: ArrayLike, old: jax.Array) -> jax.Array:
    """The new value in the old one's dtype, unless that would cut off its fraction."""
    if jnp.issubdtype(jnp.result_type(new), jnp.inexact) and not jnp.issubdtype(old.dtype, jnp.inexact):
        raise TypeError(
            f"A memory or trait starts as {old.dtype} and is then given a float, which would be truncated. "
            "Start it as a float, as in 1.0 for 1."
        )
    return jnp.asarray(new, old.dtype)


def computed_once(values: _Tree) -> _Tree:
    """The same values, stored before they are used. It is for speed only.

    XLA fuses cheap work into the loop that reads it, so it may draw a trial's F or donors again for each
    coordinate. Pass such numbers through here before they meet the points.
    """
    return cast(_Tree, lax.optimization_barrier(values))


def short_sum(values: jax.Array) -> jax.Array:
    """The sum over the last axis. A few terms are added one by one, which fuses with the work around it."""
    if values.shape[-1] > _FEW_TERMS:
        return jnp.sum(values, axis=-1)
    return functools.reduce(lax.add, jnp.unstack(values, axis=-1))


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: ArrayLike = 0) -> jax.Array:
    """`top / bottom` where the bottom is positive."""
    is_positive = jnp.greater(bottom, 0)
    return jnp.where(is_positive, top / jnp.where(is_positive, bottom, 1), otherwise)


def live_mean(values: jax.Array, live: jax.Array | None) -> jax.Array:
    """The mean of the rows that a mask such as `population.live` or `outcome.success` marks; NaN of none."""
    values = values.astype(values.dtype if jnp.issubdtype(values.dtype, jnp.floating) else float)
    if live is None:
        return jnp.mean(values, axis=0)
    total = jnp.sum(choose(live, values, jnp.zeros_like(values)), axis=0)
    return ratio(total, jnp.sum(live, dtype=values.dtype), np.nan)


def live_moments(rows: jax.Array, count: ArrayLike) -> tuple[jax.Array, jax.Array]:
    """The mean and variance of the first `count` rows. Equal rows give a variance of exactly 0."""
    live = lax.broadcasted_iota(np.int32, rows.shape, 0) < count
    offsets = jnp.where(live, rows - rows[:1], 0)
    mean = jnp.sum(offsets, axis=0) / count
    return rows[0] + mean, jnp.sum(jnp.where(live, offsets - mean[None], 0) ** 2, axis=0) / count
