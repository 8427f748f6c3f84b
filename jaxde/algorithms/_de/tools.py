"""Small array tools that several of these algorithms share."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.population import Context
from jaxde.parts.control import Outcome, Parameters

_Tree = TypeVar("_Tree")


def put(rows: _Tree, index: jax.Array, values: Any) -> _Tree:
    """Every leaf with `values` at the distinct indices. An index past the end is ignored."""

    def write(leaf: jax.Array, new: jax.Array) -> jax.Array:
        return leaf.at[index].set(jnp.asarray(new, leaf.dtype), mode="drop", wrap_negative_indices=False)

    return jax.tree.map(write, rows, values)  # type: ignore[no-any-return]


def marked_rows(mask: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The indices of the marked rows in order, padded with zeros, and the running count of marks."""
    running, index = jnp.cumsum(mask, dtype=np.int32), lax.iota(np.int32, len(mask))
    return put(jnp.zeros_like(index), jnp.where(mask, running - 1, len(mask)), index), running


def stack(*trees: Any) -> Any:
    """The rows of several pytrees, one after another."""
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *trees)


def when(condition: Any, change: Callable[[_Tree], _Tree], tree: _Tree) -> _Tree:
    """`change(tree)` if the condition holds. A loop of one turn or none copies nothing, unlike `lax.cond`."""

    def turn(carry: tuple[Any, _Tree]) -> tuple[Any, _Tree]:
        changed = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), change(carry[1]), carry[1])
        return jnp.bool_(False), changed

    return lax.while_loop(lambda carry: carry[0], turn, (condition, tree))[1]


def cec_unit(context: Context) -> jax.Array:
    """What a length of 1 in the CEC suites' box of ±100 comes to in each of this problem's ranges."""
    return (context.upper - context.lower) * (1 / 200)


def ratio(top: Any, bottom: Any, otherwise: Any = 0) -> jax.Array:
    """`top / bottom` where the bottom is positive."""
    return jnp.where(bottom > 0, top / jnp.where(bottom > 0, bottom, 1), otherwise)


def in_box_units(x: jax.Array, context: Context) -> jax.Array:
    """Points measured in the box's widest range, so that their squares cannot overflow."""
    return ratio(x, jnp.max(context.upper - context.lower))


def live_moments(rows: jax.Array, count: Any) -> tuple[jax.Array, jax.Array]:
    """The mean and variance of the first `count` rows. Equal rows give a variance of exactly 0."""
    live = lax.broadcasted_iota(np.int32, rows.shape, 0) < count
    offsets = jnp.where(live, rows - rows[0], 0)
    mean = jnp.sum(offsets, axis=0) / count
    return rows[0] + mean, jnp.sum(jnp.where(live, offsets - mean, 0) ** 2, axis=0) / count


def mean_by_strategy(
    values: jax.Array, parameters: Parameters, outcome: Outcome, strategies: int
) -> jax.Array:
    """For each strategy, the mean of the values of the trials that used it; 0 if none did."""
    used = outcome.tried & (parameters.strategy == lax.iota(np.int32, strategies)[:, None])
    return ratio(jnp.sum(jnp.where(used, values, 0), axis=1), jnp.sum(used, axis=1, dtype=np.int32))
