"""A pytree as one vector for each dtype. Passing its leaves one by one costs more than a small round."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax import lax

_Tree = TypeVar("_Tree")
Vectors = Sequence[jax.Array]


@dataclasses.dataclass(frozen=True)
class Packing(Generic[_Tree]):
    """How a pytree lies in its vectors. `places` has each leaf's vector, start and shape."""

    treedef: Any
    dtypes: tuple[Any, ...]
    places: tuple[tuple[int, int, tuple[int, ...]], ...]

    @classmethod
    def of(cls, tree: _Tree) -> "Packing[_Tree]":
        """The packing of a tree of arrays, or of their shapes."""
        leaves, treedef = jax.tree.flatten(tree)
        ends: dict[Any, int] = {}
        places = []
        for leaf in leaves:
            start = ends.setdefault(leaf.dtype, 0)
            places.append((list(ends).index(leaf.dtype), start, leaf.shape))
            ends[leaf.dtype] += math.prod(leaf.shape)
        return cls(treedef, tuple(ends), tuple(places))

    @property
    def shapes(self) -> _Tree:
        """The tree, with the shape and dtype of each leaf."""
        leaves = (jax.ShapeDtypeStruct(shape, self.dtypes[which]) for which, _, shape in self.places)
        return self.treedef.unflatten(leaves)  # type: ignore[no-any-return]

    @property
    def vector_shapes(self) -> Vectors:
        """The shape and dtype of each vector."""
        ends = {which: start + math.prod(shape) for which, start, shape in self.places}
        return [jax.ShapeDtypeStruct((ends[which],), dtype) for which, dtype in enumerate(self.dtypes)]  # type: ignore[misc]

    def pack(self, tree: _Tree, on_host: bool = False) -> Vectors:
        """The vectors."""
        groups: list[list[Any]] = [[] for _ in self.dtypes]
        for leaf, (which, _, _) in zip(jax.tree.leaves(tree), self.places, strict=True):
            groups[which].append(leaf)
        vectors: list[Any] = [
            np.concatenate([*map(np.ravel, group)])
            if on_host and isinstance(dtype, np.dtype)
            else lax.concatenate([lax.reshape(leaf, (leaf.size,)) for leaf in group], 0)
            for dtype, group in zip(self.dtypes, groups, strict=True)
        ]
        return vectors

    def unpack(self, vectors: Vectors, on_host: bool = False) -> _Tree:
        """The tree. Only JAX can hold the random keys that a custom algorithm may keep."""
        arrays = [np.asarray(v) if on_host and isinstance(v.dtype, np.dtype) else v for v in vectors]
        return self.treedef.unflatten(  # type: ignore[no-any-return]
            _part(arrays[which], start, shape) for which, start, shape in self.places
        )


def _part(vector: Any, start: int, shape: tuple[int, ...]) -> Any:
    end = start + math.prod(shape)
    if isinstance(vector, np.ndarray):
        return vector[start:end].reshape(shape)
    # Indexing takes several times as long to trace.
    return lax.reshape(lax.slice(vector, (start,), (end,)), shape)
