"""Questions that a run may ask about the other runs of its `vmap`, to skip work that none of them needs."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike

_Tree = TypeVar("_Tree")


@custom_vmap
def _largest(value: jax.Array) -> jax.Array:
    return value


@_largest.def_vmap
def _largest_in_batch(size: int, is_batched: list[bool], values: jax.Array) -> tuple[jax.Array, bool]:
    return _largest(jnp.max(values, axis=0) if is_batched[0] else values), False


def in_any_run(value: ArrayLike) -> jax.Array:
    """A scalar's largest value over the runs. A `cond` or a loop on it stays one under `vmap`."""
    return _largest(jnp.asarray(value))  # type: ignore[no-any-return]


@custom_vmap
def _borrowed(is_sound: jax.Array, leaves: list[jax.Array]) -> list[jax.Array]:
    return leaves


@_borrowed.def_vmap
def _borrowed_in_batch(
    size: int, is_batched: tuple[bool, list[bool]], is_sound: jax.Array, leaves: list[jax.Array]
) -> tuple[list[jax.Array], list[bool]]:
    is_sound = jnp.broadcast_to(is_sound, size)
    lender = jnp.where(is_sound, jnp.arange(size), jnp.argmax(is_sound))
    leaves = [leaf[lender] if own else leaf for leaf, own in zip(leaves, is_batched[1], strict=True)]
    return _borrowed(jnp.any(is_sound), leaves), is_batched[1]


def borrowed(is_sound: jax.Array, tree: _Tree) -> _Tree:
    """The tree; but under `vmap`, a run that is not sound gets that of one which is."""
    leaves, treedef = jax.tree.flatten(tree)
    return jax.tree.unflatten(treedef, _borrowed(is_sound, leaves))  # type: ignore[no-any-return]


def alone_or_batched(
    alone: Callable[[_Tree], jax.Array], batched: Callable[[_Tree], jax.Array]
) -> Callable[[_Tree], jax.Array]:
    """One function, written once for a single run and once for a run under `vmap`."""
    function = custom_vmap(alone)

    @function.def_vmap
    def in_batch(size: int, is_batched: list[object], tree: _Tree) -> tuple[jax.Array, bool]:
        axes = jax.tree.map(lambda own: 0 if own else None, is_batched[0])
        return jax.vmap(batched, (axes,), axis_size=size)(tree), True

    return function
