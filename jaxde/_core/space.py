"""The search space: the user's variables seen as one vector in a box."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.checks import is_traced
from jaxde._core.choices import LOSING_SCORE, WINNING_SCORE, Choices, winner
from jaxde._core.dict_order import DictOrder, Whole, in_order, unpacked_in_order
from jaxde._core.module import Module, static
from jaxde._core.scales import Scale, corrected


@dataclasses.dataclass(frozen=True)
class Variable:
    """One array among the variables. Without a dtype it follows JAX's default.

    The flat vector holds it in floats, and a category as its position. One given by bounds has no `kind`.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any] | None
    kind: Literal["real", "integer", "category"] | None = None
    scale: Scale = Scale.LINEAR
    choices: Choices | None = None
    has_start: bool = False

    @property
    def outline(self) -> str:
        """Its kind in words, which are the same in every process. Equal outlines can share a state."""
        if self.choices is not None:
            return f"category of {', '.join(self.choices.labels)}"
        return "" if self.kind is None else f"{self.scale} {self.kind}"

    def typed(self, part: Any) -> Any:
        """Its floats as the user's functions get them."""
        if self.kind in (None, "real"):
            return part
        whole: Any
        if isinstance(part, jax.Array):
            whole = part.astype(jax.dtypes.canonicalize_dtype(np.int64))
        else:
            # NaN stands for no point.
            whole = np.nan_to_num(part).astype(np.int64)
            whole = whole if whole.ndim else int(whole)
        return whole if self.choices is None else self.choices.at(whole)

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

    @functools.cached_property
    def has_kinds(self) -> bool:
        """Whether the variables were given by kind."""
        return any(variable.kind is not None for variable in self.variables)

    @property
    def outlines(self) -> list[str]:
        """The kind of each variable in words; empty if they were given by bounds."""
        return [variable.outline for variable in self.variables if variable.kind is not None]

    def per_entry(self, values: Iterable[Any]) -> Any:
        """A value for each variable, repeated for each of its entries in the flat vector."""
        return np.repeat(list(values), [variable.size for variable in self.variables])

    def unflatten(self, flat: Any) -> Any:
        """Fold the last axis of a NumPy or JAX array into the user's pytree, each variable in its type."""
        return self.build(self._typed(flat))

    def fold(self, flat: Any) -> Any:
        """As `unflatten`, all in floats: for bounds, errors and anything else that is not a point."""
        return self.build(self._parts(flat))

    def on_host(self, flat: Any) -> Any:
        """As `unflatten`, of a NumPy copy, with scalars in place of arrays that have no axis."""
        pairs = zip(self._typed(np.array(flat)), self.leaves, strict=True)
        return self.build(
            part[()] if isinstance(leaf, Variable) and leaf.kind in (None, "real") else part
            for part, leaf in pairs
        )

    def check_traceable(self) -> None:
        """Refuse categories that a compiled function cannot be given."""
        index = 0
        for variable in self.variables:
            if variable.choices is not None:
                table = variable.choices.table
                if table is None or (
                    table.dtype.kind in "iu" and np.any(table.astype(jnp.result_type(table)) != table)
                ):
                    raise TypeError(
                        f"{self.describe(index)} has the choices {', '.join(variable.choices.labels)}. A "
                        "compiled search needs numbers that JAX can hold, or arrays of one shape. Pass "
                        "host=True, or use Categorical(range(n)) with jax.lax.switch."
                    )
            index += variable.size

    def _typed(self, flat: Any) -> Iterator[Any]:
        for part, leaf in zip(self._parts(flat), self.leaves, strict=True):
            yield leaf.typed(part) if isinstance(leaf, Variable) else part

    def _parts(self, flat: Any) -> list[Any]:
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
        return leaves

    def build(self, leaves: Iterable[Any]) -> Any:
        """The user's pytree with these leaves, which are in the order of the flat vector."""
        if self.has_kinds:
            return unpacked_in_order(self.treedef.unflatten(map(Whole, leaves)), self.order)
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
        """The layout of a search on the host."""

        def widened(variable: Variable) -> Variable:
            choices = variable.choices and Choices(variable.choices.objects, on_host=True)
            return dataclasses.replace(variable, dtype=np.dtype(np.float64), choices=choices)

        leaves = (widened(leaf) if isinstance(leaf, Variable) else leaf for leaf in self.leaves)
        return dataclasses.replace(self, leaves=tuple(leaves))


class Space(Module):
    """Flat bounds, and the map from the points that algorithms see to those that the user sees.

    Algorithms search a continuous box, with a coordinate for each free variable on its scale, and a score
    for each choice of a category. `decode` undoes both, puts the fixed variables back and rounds the gridded
    ones. The bounds are in the user's units, and an open end is as far out as the search goes.
    """

    lower: Any
    upper: Any
    spacing: Any
    layout: Layout = static()
    free: tuple[int, ...] | None = static(default=None)
    start: Any = None

    @property
    def dim(self) -> int:
        """The number of coordinates that are searched."""
        if self.layout.has_kinds:
            return len(self._sources())
        return self.layout.size if self.free is None else len(self.free)

    @property
    def categories(self) -> tuple[range, ...]:
        """For each category that is searched by scores, their coordinates."""
        if not self.layout.has_kinds:
            return ()
        _, firsts, counts = np.unique(self._sources(), return_index=True, return_counts=True)
        return tuple(range(first, first + n) for first, n in zip(firsts, counts, strict=True) if n > 1)

    @property
    def is_logarithm(self) -> Any:
        """Which searched coordinates are on a log scale."""
        if not self.layout.has_kinds:
            return np.False_
        return self.layout.per_entry(variable.scale.is_log for variable in self.layout.variables)[
            self._sources()
        ]

    @property
    def anchors(self) -> list[Any]:
        """The numbers that give open scales their meaning. If they change, so does every searched point."""
        xp, places = jnp if is_traced(self) else np, self.layout.per_entry
        return [
            part[places(variable.scale is scale for variable in self.layout.variables)]
            for scale in Scale
            if scale.is_open and any(variable.scale is scale for variable in self.layout.variables)
            for part in scale.anchor_and_unit(xp, *map(xp.asarray, (self.lower, self.upper, self.start)))
        ]

    @property
    def valid(self) -> jax.Array:
        """Whether the bounds make a box. Only traced bounds can fail this; others raise."""
        low, high = self._ends() if self.spacing is not None else (self.lower, self.upper)
        valid = jnp.all((low <= high) & jnp.isfinite(self.upper - self.lower))
        return valid & jnp.all(jnp.isfinite(jnp.stack(self.box()))) if self.layout.has_kinds else valid

    def in_float64(self) -> "Space":
        """The same space with float64 variables. Use it in 64-bit mode."""
        wide: Space = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), self)
        return wide.replace(layout=self.layout.in_float64())

    def box(self) -> tuple[jax.Array, jax.Array]:
        """The searched box. Grids reach half a step beyond their end values, so all are equally likely."""
        low, high = (self.restrict(self._coordinates(end)) for end in self._outer_ends())
        if not self.categories:
            return low, high
        is_score = self._choice_of_coordinates() >= 0
        return jnp.where(is_score, 0, low), jnp.where(is_score, 1, high)

    def steps(self) -> jax.Array | None:
        """For each searched coordinate, the mean distance between its values; 0 if it is continuous."""
        if self.spacing is None:
            return None
        steps = self.restrict(self.spacing)
        if not self.layout.has_kinds:
            return steps
        (low, high), (first, last) = self.box(), self._outer_ends()
        stretch = jnp.where(steps > 0, (high - low) / self.restrict(last - first), 0)
        return jnp.where(self._choice_of_coordinates() >= 0, 0.5, steps * stretch).astype(low.dtype)

    def restrict(self, flat: Any) -> jax.Array:
        """For each searched coordinate, its variable's entry in the last axis. For points, use `encode`."""
        if self.layout.has_kinds:
            return jnp.asarray(flat[..., self._sources()])
        return jnp.asarray(flat if self.free is None else flat[..., np.array(self.free)])

    def encode(self, flat: Any) -> jax.Array:
        """Searched points that `decode` turns into these flat vectors, to rounding."""
        points = self.restrict(self._coordinates(flat))
        if not self.categories:
            return points
        choice = self._choice_of_coordinates().astype(points.dtype)
        return jnp.where(choice < 0, points, jnp.where(points == choice, WINNING_SCORE, LOSING_SCORE))

    def decode(self, points: jax.Array) -> jax.Array:
        """The flat vectors, fixed variables included, at which the user's functions are called."""
        if self.layout.has_kinds:
            points = self._values(points)
        elif self.free is not None:
            is_free = np.isin(np.arange(self.layout.size), self.free)
            points = jnp.where(is_free, points[..., np.maximum(np.cumsum(is_free) - 1, 0)], self.lower)
        if self.spacing is None:
            return points
        low, high = self._ends()
        step = jnp.where(self.spacing > 0, self.spacing, 1)
        return jnp.where(self.spacing > 0, jnp.clip(jnp.floor(points / step + 0.5) * step, low, high), points)

    def with_start(self, point: jax.Array) -> jax.Array:
        """A searched point, with each variable that has a start moved there."""
        has_start = self.restrict(self.layout.per_entry(v.has_start for v in self.layout.variables))
        return jnp.where(has_start, self.encode(self.start).astype(point.dtype), point)

    def around(self, flat: jax.Array) -> tuple[Any, Any]:
        """The bounds, drawn in round a flat vector where a scale makes their distance no guide to a step."""
        lower, upper = self.lower, self.upper
        for scale, is_on, measures in self._scales():
            length = scale.length(flat, *measures)
            lower = jnp.where(is_on, jnp.maximum(lower, flat - length), lower)
            upper = jnp.where(is_on, jnp.minimum(upper, flat + length), upper)
        return lower, upper

    def least_widths(self) -> jax.Array:
        """Each variable's range; on a logarithmic or open scale, the part of it that is nearest to 0."""
        lower, upper = self.around(jnp.clip(0, self.lower, self.upper))
        return jnp.asarray(upper - lower)

    def _sources(self) -> Any:
        """For each searched coordinate, the flat index of its variable."""
        widths = self.layout.per_entry((v.choices and v.choices.scores) or 1 for v in self.layout.variables)
        free = np.arange(self.layout.size) if self.free is None else np.array(self.free)
        return np.repeat(free, widths[free])

    def _choice_of_coordinates(self) -> Any:
        """For each score, the position of its choice; -1 for other coordinates."""
        choice = np.full(self.dim, -1)
        for scores in self.categories:
            choice[scores] = np.arange(len(scores))
        return choice

    def _scales(self) -> Iterator[tuple[Scale, Any, tuple[Any, Any]]]:
        """Each scale in use but the linear one, a mask of its free variables, and their anchor and unit."""
        variables = self.layout.variables
        for scale in Scale:
            if scale is not Scale.LINEAR and any(variable.scale is scale for variable in variables):
                is_on = self.layout.per_entry(variable.scale is scale for variable in variables)
                is_on &= np.isin(np.arange(len(is_on)), self._sources())
                start = self.upper if self.start is None else self.start
                yield scale, is_on, scale.anchor_and_unit(jnp, self.lower, self.upper, start)

    def _coordinates(self, flat: Any) -> Any:
        """Flat vectors with each variable on its scale."""
        for scale, is_on, measures in self._scales():
            flat = jnp.where(is_on, scale.to_coordinate(jnp.where(is_on, flat, 1), *measures), flat)
        return flat

    def _values(self, points: jax.Array) -> jax.Array:
        """The flat vectors for searched points, before rounding."""
        sources, index = self._sources(), np.arange(self.layout.size)
        flat = points[..., np.minimum(np.searchsorted(sources, index), len(sources) - 1)]
        flat = jnp.where(np.isin(index, sources), flat, self.lower)
        for scores in self.categories:
            position = winner(points[..., scores.start : scores.stop]).astype(points.dtype)
            flat = jnp.where(index == sources[scores.start], position[..., None], flat)
        for scale, is_on, measures in self._scales():
            first, last = (
                scale.to_coordinate(jnp.where(is_on, end, 1), *measures) for end in self._outer_ends()
            )
            value = scale.to_value(jnp.where(is_on, flat, 0), *measures)
            inside = jnp.clip(value, self.lower, self.upper)
            exact = jnp.where(flat <= first, self.lower, jnp.where(flat >= last, self.upper, inside))
            flat = jnp.where(is_on, corrected(value, exact), flat)
        return flat

    def _outer_ends(self) -> tuple[Any, Any]:
        if self.spacing is None:
            return self.lower, self.upper
        low, high = self._ends()
        return low - self.spacing / 2, high + self.spacing / 2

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
