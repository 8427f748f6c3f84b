"""The order of a user's dicts. JAX sorts their keys, and `f(*p.values())` would then swap arguments."""

from collections import OrderedDict
from collections.abc import Hashable, Iterator
from typing import Any

import jax

# For each dict whose keys are not sorted: where it is in its pytree, and its keys.
DictOrder = tuple[tuple[str, tuple[Hashable, ...]], ...]


class Whole:
    """Holds a leaf that may itself be a dict or a list. `unpacked_in_order` puts that very object back."""

    def __init__(self, leaf: Any) -> None:
        self.leaf = leaf


def order_of(tree: Any) -> DictOrder:
    """What `in_order` needs to undo JAX's sorting of this pytree's dicts."""
    return tuple(_unsorted(tree, ""))


def in_order(tree: Any, order: DictOrder) -> Any:
    """The pytree with its dicts in the given order."""
    return _ordered(tree, "", dict(order)) if order else tree


def unpacked_in_order(tree: Any, order: DictOrder) -> Any:
    """As `in_order`, with the contents of each `Whole` in its place."""
    return _ordered(tree, "", dict(order))


def leaves_in_order(tree: Any, place: str = "") -> Iterator[tuple[str, Any]]:
    """Each leaf with its path, as the user wrote them."""
    for path, node in jax.tree.leaves_with_path(tree, is_leaf=_is_sorted_by_jax):
        here = place + jax.tree_util.keystr(path)
        if _is_sorted_by_jax(node):
            for key, item in node.items():
                yield from leaves_in_order(item, f"{here}[{key!r}]")
        else:
            yield here, node


def _is_sorted_by_jax(node: object) -> bool:
    return (
        isinstance(node, dict) and not isinstance(node, OrderedDict) and not jax.tree_util.all_leaves([node])
    )


def _unsorted(tree: Any, place: str) -> Iterator[tuple[str, tuple[Hashable, ...]]]:
    for path, node in jax.tree.leaves_with_path(tree, is_leaf=_is_sorted_by_jax):
        if _is_sorted_by_jax(node):
            here, keys = place + jax.tree_util.keystr(path), sorted(node)
            if keys != list(node):
                yield here, tuple(node)
            for key in keys:
                yield from _unsorted(node[key], f"{here}[{key!r}]")


def _ordered(tree: Any, place: str, orders: dict[str, tuple[Hashable, ...]]) -> Any:
    def reorder(path: Any, node: Any) -> Any:
        if not _is_sorted_by_jax(node):
            return node.leaf if isinstance(node, Whole) else node
        here, ordered = place + jax.tree_util.keystr(path), node.copy()
        for key in orders.get(here, node):
            ordered[key] = _ordered(ordered.pop(key), f"{here}[{key!r}]", orders)
        return ordered

    return jax.tree.map_with_path(reorder, tree, is_leaf=_is_sorted_by_jax)
