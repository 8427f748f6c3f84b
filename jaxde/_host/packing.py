"""Pytrees in forms that are quick to pass to a compiled call. Walking one costs more than a small round."""

import dataclasses
import math
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

_Tree = TypeVar("_Tree")


@dataclasses.dataclass(frozen=True)
class Flat(Generic[_Tree]):
    """A pytree as a list of its leaves."""

    leaves: list[jax.Array]
    treedef: Any

    @classmethod
    def of(cls, tree: _Tree) -> "Flat[_Tree]":
        return cls(*jax.tree.flatten(tree))

    @property
    def tree(self) -> _Tree:
        return self.treedef.unflatten(self.leaves)  # type: ignore[no-any-return]


@dataclasses.dataclass(frozen=True)
class Packed(Generic[_Tree]):
    """A pytree as one vector for each dtype. `places` has each leaf's vector, start and shape."""

    vectors: list[jax.Array]
    treedef: Any
    places: tuple[tuple[int, int, tuple[int, ...]], ...]

    @classmethod
    def of(cls, tree: _Tree) -> "Packed[_Tree]":
        leaves, treedef = jax.tree.flatten(tree)
        groups: dict[Any, list[jax.Array]] = {}
        places = []
        for leaf in map(jnp.asarray, leaves):
            group = groups.setdefault(leaf.dtype, [])
            places.append((list(groups).index(leaf.dtype), sum(map(len, group)), leaf.shape))
            group.append(leaf.ravel())
        return cls([jnp.concatenate(group) for group in groups.values()], treedef, tuple(places))

    def unpack(self, on_host: bool = False) -> _Tree:
        # Only JAX can hold the random keys that a custom algorithm may keep.
        vectors = [np.asarray(v) if on_host and isinstance(v.dtype, np.dtype) else v for v in self.vectors]
        return self.treedef.unflatten(  # type: ignore[no-any-return]
            vectors[which][start : start + math.prod(shape)].reshape(shape)
            for which, start, shape in self.places
        )


jax.tree_util.register_dataclass(Flat, ["leaves"], ["treedef"])
jax.tree_util.register_dataclass(Packed, ["vectors"], ["treedef", "places"])
