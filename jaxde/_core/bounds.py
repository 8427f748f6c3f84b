"""Reading bounds, grids and points as users write them."""

import dataclasses
import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.checks import as_float, is_traced
from jaxde._core.choices import Choices
from jaxde._core.dict_order import DictOrder, order_of
from jaxde._core.kinds import Categorical, Integer, Real, as_kind, check_no_ranges, has_kinds, is_kind
from jaxde._core.points import as_numbers, with_all_keys
from jaxde._core.precision import in_precision
from jaxde._core.space import Layout, Space, Variable, grid_ends

_BY_KIND = "pass one pytree of jaxde.Real, Integer and Categorical in place of lower and upper"


def read_space(lower: Any, upper: Any = None, integer: Any = None, grid: Any = None) -> Space:
    """Check the bounds, or the variables by kind in `lower`, and flatten them.

    Concrete bounds stay in float64 until `in_precision`.
    """
    if has_kinds((lower, upper)):
        if upper is not None:
            raise TypeError(
                "Variables by kind hold both of their bounds. Pass them alone, as in minimize(fun, space), "
                f"and other arguments by name; got {upper!r} as upper."
            )
        return _read_kinds(lower, integer, grid)
    _check_no_gaps("lower", lower)
    _check_no_gaps("upper", upper)
    order = order_of(upper if _is_scalar(lower) else lower)
    lower, upper = _with_arrays(lower), _with_arrays(upper)
    layout = _layout(lower, upper, order)
    low, high = _flatten("lower", lower, layout), _flatten("upper", upper, layout)
    return _checked(low, high, _spacing(integer, grid, layout), layout)


def _read_kinds(tree: Any, integer: Any, grid: Any) -> Space:
    layout, ends = _kinds_layout(tree)
    xp, dtype = (jnp, layout.dtype) if is_traced(ends) else (np, np.dtype(np.float64))
    low, high, start = (
        xp.asarray(_joined(name, list(column), layout), dtype)
        for name, column in zip(("lower", "upper", "start"), zip(*ends, strict=True), strict=True)
    )
    variables = layout.variables
    for scale in dict.fromkeys(variable.scale for variable in variables if variable.scale.is_open):
        is_on = layout.per_entry(variable.scale is scale for variable in variables)
        first, last = scale.finite_ends(xp, low, high, start, np.finfo(layout.dtype))
        low, high = xp.where(is_on, first, low), xp.where(is_on, last, high)

    spacing = _spacing(integer, grid, layout)
    spacing = np.zeros(layout.size) if spacing is None else spacing
    is_whole = layout.per_entry(variable.kind != "real" for variable in variables)
    takes_none = layout.per_entry(v.kind == "category" or v.scale.is_open for v in variables)
    for index in np.flatnonzero((takes_none & (spacing > 0)) | (is_whole & (spacing % 1 > 0)))[:1]:
        raise ValueError(
            f"{layout.describe(index)} cannot have a step of {spacing[index]:g}. integer and grid are for a "
            "Real with finite ends, and a whole grid is for an Integer too."
        )
    spacing = np.maximum(spacing, is_whole)
    space = _checked(low, high, spacing if spacing.any() else None, layout)
    if xp is jnp:
        # A plain number is fixed even if it is traced.
        is_free = [
            first is not last and (is_traced((first, last)) or first < last) for first, last, _ in ends
        ]
        space = space.replace(free=_free(_joined("lower", is_free, layout) > 0))
    return space.replace(start=start) if any(variable.has_start for variable in variables) else space


def _kinds_layout(tree: Any) -> tuple[Layout, list[tuple[Any, Any, Any]]]:
    """The layout of variables by kind, and the lower end, the upper end and the start of each."""
    check_no_ranges(tree)
    nodes, treedef = jax.tree.flatten(tree, is_leaf=is_kind)
    leaves, ends = [], []
    for node in map(as_kind, nodes):
        if isinstance(node, Categorical):
            choices = Choices(node.choices)
            leaves.append(Variable((), None, "category", choices=choices))
            ends.append((0, len(choices) - 1, 0))
        elif isinstance(node, Real | Integer):
            lower, start = _with_arrays(node.lower), 1 if node.start is None else _with_arrays(node.start)
            ends.append((lower, lower if node.upper is node.lower else _with_arrays(node.upper), start))
            variable = dataclasses.replace(
                _variable(ends[-1]), kind="real", scale=node._scale, has_start=node.start is not None
            )
            is_whole = isinstance(node, Integer)
            leaves.append(dataclasses.replace(variable, kind="integer", dtype=None) if is_whole else variable)
        else:
            leaves.append(node)
    layout = Layout(treedef, tuple(leaves), order_of(tree))
    if layout.size == 0:
        raise ValueError("The variables are empty. Give at least one.")
    return layout, ends


def _checked(low: Any, high: Any, spacing: Any, layout: Layout) -> Space:
    for name, bound in (("lower", low), ("upper", high)):
        if not is_traced(bound):
            _check_finite(name, bound, layout)
    if is_traced((low, high)):
        return Space(low, high, spacing, layout)
    _check_order(low, high, layout)
    first, last = (low, high) if spacing is None else _checked_grid_ends(low, high, spacing, layout)
    return Space(low, high, spacing, layout, _free(first < last))


def _free(is_free: Any) -> tuple[int, ...] | None:
    return tuple(np.flatnonzero(is_free).tolist()) if is_free.any() and not is_free.all() else None


def measure(lower: Any, upper: Any, x0: Any = None) -> tuple[Layout, int]:
    """The layout of the variables and about how many are free, without copying any array."""
    if has_kinds(lower):
        layout, spans = _kinds_layout(lower)
        pairs = zip(layout.variables, spans, strict=True)
        return layout, sum(variable.size for variable, (low, high, _) in pairs if low is not high)
    lower, upper = _with_arrays(lower), _with_arrays(upper)
    if x0 is not None and _is_scalar(lower) and _is_scalar(upper):
        layout = _layout(*[_with_arrays(x0)] * 2)
        return layout, layout.size
    layout = _layout(lower, upper)
    if is_traced((lower, upper)):
        return layout, layout.size
    ends = (_variable_leaves(name, bound, layout) for name, bound in (("lower", lower), ("upper", upper)))
    return layout, sum(int(np.sum(np.less(low, high))) for low, high in zip(*ends, strict=True))


def bounds_shaped_like(lower: Any, upper: Any, x0: Any) -> tuple[Any, Any]:
    """Two scalar bounds spread over the shape of `x0`, and in its dtype. Other bounds stay as they are."""
    if not (_is_scalar(lower) and _is_scalar(upper)):
        return lower, upper
    order, x0 = order_of(x0), _with_arrays(x0)
    layout = _layout(x0, x0, order)
    low, high = _flatten("lower", lower, layout), _flatten("upper", upper, layout)
    if any(variable.dtype is not None for variable in layout.variables):
        exact = in_precision(Space(low, high, None, layout))
        return layout.unflatten(exact.lower), layout.unflatten(exact.upper)
    return layout.unflatten(low), layout.unflatten(high)


def read_points(name: str, points: Any, layout: Layout) -> tuple[Any, bool]:
    """One point or several as the rows of a matrix, and whether there was just one.

    Among variables by kind, one that a dict leaves out is NaN.
    """
    if layout.has_kinds:
        each, single = as_numbers(name, points, layout)
        vectors = [_joined(name, list(map(_with_arrays, numbers)), layout) for numbers in each]
        return (jnp if is_traced(vectors) else np).stack(vectors), single
    points = _with_arrays(points)
    if type(points) in (list, tuple) and jax.tree.structure(points) != layout.treedef:
        if not points:
            raise ValueError(f"{name} is empty. Give at least one point, or None.")
        rows = [read_points(name, point, layout)[0] for point in points]
        return (jnp if is_traced(rows) else np).concatenate(rows), False
    leaves = _variable_leaves(name, points, layout)
    extra = {
        np.shape(leaf)[: np.ndim(leaf) - len(v.shape)] for leaf, v in _pairs(leaves, layout) if np.ndim(leaf)
    }
    leading = extra.pop() if len(extra) == 1 else ()
    single = len(leading) != 1 or 0 in leading
    flat = _flatten(name, points, layout, leading=() if single else leading)
    return (flat[None] if single else flat), single


def completed(name: str, points: Any, space: Space) -> Any:
    """Points of variables by kind, in which one that was left out has its fixed value or its start."""
    if not space.layout.has_kinds:
        return points
    xp = jnp if is_traced((points, space)) else np
    is_fixed = np.isin(np.arange(space.layout.size), space.free or (), invert=True) & bool(space.free)
    has_start = space.layout.per_entry(variable.has_start for variable in space.layout.variables)
    if not is_traced(points):
        for _, index in np.argwhere(np.isnan(points) & ~is_fixed & ~has_start)[:1]:
            raise ValueError(
                f"{name} has no value for {space.layout.describe(index)}. Only a variable that is fixed, or "
                "has a start, may be left out."
            )
    known = space.lower if space.start is None else xp.where(has_start, space.start, space.lower)
    return xp.where(xp.isnan(points) & (is_fixed | has_start)[None], known[None], points)


def _is_numeric(leaf: Any) -> bool:
    return isinstance(leaf, numbers.Number | np.ndarray | np.generic | jax.Array)


def _list_shape(node: Any) -> tuple[int, ...] | None:
    """The shape of a regular nest of lists or tuples of scalars, else None."""
    if type(node) not in (list, tuple, range):
        return () if _is_numeric(node) and np.ndim(node) == 0 else None
    shapes = {_list_shape(item) for item in node} or {()}
    inner = shapes.pop()
    return None if shapes or inner is None else (len(node), *inner)


def _with_arrays(tree: Any) -> Any:
    def convert(node: Any) -> Any:
        if np.ma.is_masked(node):
            return np.ma.filled(node.astype(float), np.nan)
        if isinstance(node, numbers.Rational) and np.asarray(node).dtype == object:
            return as_float(node)
        if type(node) in (list, tuple, range):
            if is_traced(node):
                return jnp.asarray(node)
            array = np.asarray(node)
            # NumPy keeps fractions, and whole numbers beyond 64 bits, as objects.
            if array.dtype == object and all(isinstance(item, numbers.Real) for item in array.flat):
                array = np.vectorize(as_float)(array)
            typed = any(hasattr(item, "dtype") for item in jax.tree.leaves(node))
            return array if typed and array.dtype != np.float64 else array.view(_Untyped)
        return np.asarray(node) if hasattr(node, "__array__") and not _is_numeric(node) else node

    return jax.tree.map(convert, tree, is_leaf=lambda node: _list_shape(node) is not None)


class _Untyped(np.ndarray[Any, Any]):
    """Python numbers, which have no dtype of their own to keep."""

    def __repr__(self) -> str:
        return repr(self.tolist())


def _own_dtype(leaf: Any) -> np.dtype[Any] | None:
    if isinstance(leaf, _Untyped) or not hasattr(leaf, "dtype") or getattr(leaf, "weak_type", False):
        return None
    return np.dtype(leaf.dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else None


def _is_scalar(tree: Any) -> bool:
    return _is_numeric(tree) and np.ndim(tree) == 0


def _layout(lower: Any, upper: Any, order: DictOrder = ()) -> Layout:
    for name, bound in (("lower", lower), ("upper", upper)):
        if not any(map(_is_numeric, jax.tree.leaves(bound))):
            raise TypeError(
                f"{name} must be a number, an array or a pytree of them, got {bound!r}. Give both bounds, "
                f"or {_BY_KIND}."
            )
    sources = [lower, upper]
    treedef: Any
    leaves, treedef = jax.tree.flatten(next((tree for tree in sources if not _is_scalar(tree)), lower))
    columns = [[tree] * len(leaves) if _is_scalar(tree) else jax.tree.leaves(tree) for tree in sources]
    if not _is_scalar(upper) and treedef != jax.tree.structure(upper):
        raise ValueError(
            f"lower and upper must have the same structure, got {treedef} and {jax.tree.structure(upper)}."
        )
    described = []
    for leaf, versions in zip(leaves, zip(*columns, strict=True), strict=True):
        if isinstance(leaf, str | bytes):
            raise TypeError(
                f"Bounds must be numbers, got the text {leaf!r}. Convert it with float(). For choices, "
                f"{_BY_KIND}."
            )
        described.append(_variable(versions) if _is_numeric(leaf) else leaf)
    layout = Layout(treedef, tuple(described), order)
    if layout.size == 0:
        raise ValueError("lower and upper are empty. Give bounds for at least one variable.")
    return layout


def _variable(versions: tuple[Any, ...]) -> Variable:
    shapes = [np.shape(version) for version in versions if np.ndim(version)]
    if len(set(shapes)) > 1:
        raise ValueError(
            f"lower has shape {shapes[0]} and upper has shape {shapes[1]}. "
            "Give both one entry per variable, or make one of them a scalar."
        )
    dtypes = [dtype for dtype in map(_own_dtype, versions) if dtype is not None]
    return Variable(shapes[0] if shapes else (), max(dtypes, key=lambda d: d.itemsize, default=None))


def _pairs(leaves: list[Any], layout: Layout) -> "zip[tuple[Any, Variable]]":
    return zip(leaves, layout.variables, strict=True)


def _variable_leaves(name: str, tree: Any, layout: Layout) -> list[Any]:
    if _is_scalar(tree):
        return [tree] * len(layout.variables)
    leaves, treedef = jax.tree.flatten(tree)
    if treedef != layout.treedef:
        raise ValueError(f"{name} must be shaped like the variables, {layout.treedef}, got {tree!r}.")
    return [leaf for leaf, kind in zip(leaves, layout.leaves, strict=True) if isinstance(kind, Variable)]


def _flatten(name: str, tree: Any, layout: Layout, leading: tuple[int, ...] = ()) -> Any:
    return _joined(name, _variable_leaves(name, tree, layout), layout, leading)


def _joined(name: str, leaves: list[Any], layout: Layout, leading: tuple[int, ...] = ()) -> Any:
    xp, dtype = (jnp, layout.dtype) if is_traced(leaves) else (np, np.dtype(np.float64))
    parts = []
    for leaf, variable in _pairs(leaves, layout):
        if not _is_numeric(leaf) or xp.asarray(leaf).dtype.kind in "cOSUMm":
            raise TypeError(f"{name} must hold real numbers, got {leaf!r}.")
        shape = leading + variable.shape
        if np.shape(leaf) not in ((), shape):
            raise ValueError(
                f"{name} has shape {np.shape(leaf)} where the variables have shape {variable.shape}. "
                "Give one entry per variable."
            )
        parts.append(xp.broadcast_to(xp.asarray(leaf, dtype), shape).reshape((*leading, variable.size)))
    return xp.concatenate(parts, axis=-1)


def _spacing(integer: Any, grid: Any, layout: Layout) -> Any:
    if is_traced((integer, grid)):
        raise TypeError("integer and grid cannot be traced. Pass NumPy arrays or Python values.")
    if integer is None and grid is None:
        return None
    spacing = np.zeros(layout.size) if grid is None else _per_variable("grid", grid, layout)
    if not np.all(np.isfinite(spacing) & (spacing >= 0)):
        raise ValueError(f"grid must hold finite spacings of 0 (continuous) or more, got {grid!r}.")
    if integer is not None:
        mask = _per_variable("integer", integer, layout)
        if not np.isin(mask, (0, 1)).all():
            raise ValueError(f"integer must be a mask with True or False for each variable, got {integer!r}.")
        clash = np.flatnonzero((mask == 1) & (spacing != np.floor(spacing)))
        if clash.size:
            raise ValueError(
                f"{layout.describe(clash[0])} is an integer with grid spacing {spacing[clash[0]]:g}. "
                "Give it one or the other."
            )
        spacing = np.maximum(spacing, mask)
    return spacing if spacing.any() else None


def _per_variable(name: str, given: Any, layout: Layout) -> Any:
    """A mask or a grid as a flat vector, with 0 for the variables that its dicts leave out."""
    whole = with_all_keys(name, given, layout, 0)
    if not layout.has_kinds or _is_scalar(given):
        return _flatten(name, _with_arrays(whole), layout)
    try:
        pairs = zip(layout.treedef.flatten_up_to(whole), layout.leaves, strict=True)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be shaped like the variables, {layout.treedef}, got {given!r}."
        ) from None
    return _joined(name, [_with_arrays(leaf) for leaf, kind in pairs if isinstance(kind, Variable)], layout)


def _check_no_gaps(name: str, bound: Any) -> None:
    """A list of numbers with None or text in it is a vector gone wrong, not a pytree."""

    def has_gaps(node: Any) -> bool:
        if type(node) not in (list, tuple):
            return False
        others = [item for item in node if item is not None and not isinstance(item, str | bytes)]
        return 0 < len(others) < len(node) and all(map(_is_scalar, others))

    for node in filter(has_gaps, jax.tree.leaves(bound, is_leaf=has_gaps)):
        position = next(i for i, item in enumerate(node) if not _is_scalar(item))
        raise TypeError(
            f"{name} has {node[position]!r} at position {position}. The search samples the whole box, "
            f"so give a finite number for every variable. For choices or open ends, {_BY_KIND}."
        )


def _check_finite(name: str, bound: Any, layout: Layout) -> None:
    # A mutant sums up to five differences, which must not overflow.
    largest = float(np.finfo(layout.dtype).max) / 16
    bad = np.flatnonzero(~((-largest <= bound) & (bound <= largest)))
    if bad.size:
        raise ValueError(
            f"{name} is {bound[bad[0]]:g} for {layout.describe(bad[0])}. The search samples the whole box, "
            f"so give finite bounds (within ±{largest:.0e} in {layout.dtype}). For an open end, {_BY_KIND}, "
            "as in Real(0, float('inf'), start=1.0)."
        )


def _check_order(lower: Any, upper: Any, layout: Layout) -> None:
    bad = np.flatnonzero(lower > upper)
    if bad.size:
        raise ValueError(
            f"lower is above upper for {layout.describe(bad[0])}: {lower[bad[0]]} > {upper[bad[0]]}. "
            "Pass all the lower ends first and all the upper ends second."
        )


def _checked_grid_ends(lower: Any, upper: Any, spacing: Any, layout: Layout) -> tuple[Any, Any]:
    limits = np.finfo(layout.dtype)
    finest = np.maximum(np.maximum(-lower, upper) / float(limits.max) * 2, limits.tiny)
    for i in np.flatnonzero((spacing > 0) & (spacing < finest))[:1]:
        raise ValueError(
            f"grid is {spacing[i]:g} for {layout.describe(i)}, which is too fine for {layout.dtype}. "
            "Give 0 to make it continuous."
        )
    first, last = grid_ends(np, lower, upper, spacing)
    bad = np.flatnonzero(first > last)
    if bad.size:
        i = bad[0]
        wanted = "integer" if spacing[i] == 1 else f"multiple of {spacing[i]:g}"
        raise ValueError(
            f"There is no {wanted} between {lower[i]:g} and {upper[i]:g} for {layout.describe(i)}. "
            "Widen its bounds, or make it continuous."
        )
    return first, last
