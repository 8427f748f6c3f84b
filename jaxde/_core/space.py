"""The search space: the user's variables seen as one vector in a box."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.dict_order import DictOrder, in_order
from jaxde._core.module import Module, static


@dataclasses.dataclass(frozen=True)
class Variable:
    """One array among the variables. Without a dtype it follows JAX's default."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any] | None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def actual_dtype(self) -> np.dtype[Any]:
        return np.dtype(jax.dtypes.canonicalize_dtype(np.float64 if self.dtype is None else self.dtype))


@dataclasses.dataclass(frozen=True)
class Layout:
    """How a flat vector folds into the user's pytree. Leaves that are not `Variable`s pass through."""

    treedef: Any
    leaves: tuple[Any, ...]
    order: DictOrder = ()

    @property
    def variables(self) -> list[Variable]:
        return [leaf for leaf in self.leaves if isinstance(leaf, Variable)]

    @property
    def size(self) -> int:
        return sum(variable.size for variable in self.variables)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The dtype of the search: the widest variable's, and at least float32."""
        wide = any(variable.actual_dtype == np.float64 for variable in self.variables)
        return np.dtype(np.float64 if wide else np.float32)

    def unflatten(self, flat: Any) -> Any:
        """Fold the last axis of a NumPy or JAX array into the user's pytree."""
        leaves, start = [], 0
        for leaf in self.leaves:
            if isinstance(leaf, Variable):
                part = flat if leaf.size == flat.shape[-1] else flat[..., start : start + leaf.size]
                start += leaf.size
                part = part.reshape(flat.shape[:-1] + leaf.shape)
                # Only a mixed pytree has a variable narrower than the search.
                narrow = leaf.dtype is not None and leaf.dtype.itemsize < part.dtype.itemsize
                leaves.append(part.astype(leaf.dtype) if narrow else part)
            else:
                leaves.append(leaf)
        return self.build(leaves)

    def build(self, leaves: Iterable[Any]) -> Any:
        """The user's pytree with these leaves, which are in the order of the flat vector."""
        return in_order(self.treedef.unflatten(leaves), self.order)

    def describe(self, index: int) -> str:
        """How the user would write the variable at a flat index, such as x['w'][2]."""
        paths = jax.tree.leaves_with_path(self.treedef.unflatten(range(len(self.leaves))))
        for (path, _), leaf in zip(paths, self.leaves, strict=True):
            if isinstance(leaf, Variable):
                if index < leaf.size:
                    position = [int(i) for i in np.unravel_index(index, leaf.shape)]
                    return f"x{jax.tree_util.keystr(path)}{position or ''}"
                index -= leaf.size
        raise IndexError(index)

    def in_float64(self) -> "Layout":
        wide = np.dtype(np.float64)
        leaves = (Variable(leaf.shape, wide) if isinstance(leaf, Variable) else leaf for leaf in self.leaves)
        return dataclasses.replace(self, leaves=tuple(leaves))


class Space(Module):
    """Flat bounds, and the map from the points that algorithms see to those that the user sees.

    Algorithms search a continuous box over the free variables. `decode` puts the fixed variables back
    and rounds the gridded ones.
    """

    lower: Any
    upper: Any
    spacing: Any
    layout: Layout = static()
    free: tuple[int, ...] | None = static(default=None)

    @property
    def dim(self) -> int:
        """The number of variables that are searched."""
        return self.layout.size if self.free is None else len(self.free)

    @property
    def valid(self) -> jax.Array:
        """Whether the bounds make a box. Only traced bounds can fail this; others raise."""
        low, high = self._ends() if self.spacing is not None else (self.lower, self.upper)
        return jnp.all((low <= high) & jnp.isfinite(self.upper - self.lower))

    def in_float64(self) -> "Space":
        """The same space with float64 variables. Use it in 64-bit mode."""
        wide: Space = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), self)
        return wide.replace(layout=self.layout.in_float64())

    def box(self) -> tuple[jax.Array, jax.Array]:
        """The searched box. Grids reach half a step beyond their end values, so all are equally likely."""
        if self.spacing is None:
            return self.restrict(self.lower), self.restrict(self.upper)
        low, high = self._ends()
        return self.restrict(low - self.spacing / 2), self.restrict(high + self.spacing / 2)

    def restrict(self, flat: Any) -> jax.Array:
        """Drop the fixed variables from the last axis."""
        return jnp.asarray(flat if self.free is None else flat[..., np.array(self.free)])

    def decode(self, points: jax.Array) -> jax.Array:
        """The flat vectors, fixed variables included, at which the user's functions are called."""
        if self.free is not None:
            is_free = np.isin(np.arange(self.layout.size), self.free)
            points = jnp.where(is_free, points[..., np.maximum(np.cumsum(is_free) - 1, 0)], self.lower)
        if self.spacing is None:
            return points
        low, high = self._ends()
        step = jnp.where(self.spacing > 0, self.spacing, 1)
        return jnp.where(self.spacing > 0, jnp.clip(jnp.floor(points / step + 0.5) * step, low, high), points)

    def _ends(self) -> tuple[jax.Array, jax.Array]:
        return grid_ends(jnp, self.lower, self.upper, self.spacing)


def grid_ends(xp: Any, lower: Any, upper: Any, spacing: Any) -> tuple[Any, Any]:
    """The first and last multiples of `spacing` in the box. They cross if there is none."""
    step = xp.where(spacing > 0, spacing, 1)
    # 0.3 / 0.1 falls just short of 3. Whole steps divide exactly and need no slack.
    slack = xp.where(step == xp.floor(step), 0, 4 * float(np.finfo(lower.dtype).eps))
    first = xp.ceil(lower / step - slack * abs(lower / step))
    last = xp.floor(upper / step + slack * abs(upper / step))
    low, high = xp.clip(first * step, lower, upper), xp.clip(last * step, lower, upper)
    low, high = xp.where(first <= last, low, upper + step), xp.where(first <= last, high, lower)
    return xp.where(spacing > 0, low, lower), xp.where(spacing > 0, high, upper)
