"""Exact bounds in the dtype of a search, and whether that dtype can hold them."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxde._core.notices import warn
from jaxde._core.space import Layout, Space, grid_ends

_Floats = NDArray[np.floating]
# A range with fewer numbers in it than this is a grid that the user did not ask for.
_FEW_NUMBERS = 1000
_LARGEST_COUNT = 2.0**53


def in_precision(space: Space) -> Space:
    """Cast to the dtype that JAX's mode allows now, rounding concrete bounds inwards.

    The ends of a range that the dtype cannot hold are left crossed, which gives `INVALID_BOUNDS`.
    """
    layout = space.layout
    if not any(isinstance(bound, np.ndarray) for bound in (space.lower, space.upper)):
        return space
    lower, upper = (
        _round(bound, layout, inwards) if isinstance(bound, np.ndarray) else bound
        for bound, inwards in ((space.lower, 1), (space.upper, -1))
    )
    if isinstance(lower, np.ndarray) and isinstance(upper, np.ndarray) and np.any(lower > upper):
        # A fixed value such as 0.1 has no float32 inside it, so it takes the nearest.
        nearest, is_fixed = _round(space.lower, layout, inwards=0), space.lower == space.upper
        if space.spacing is not None:
            is_fixed &= space.spacing < 1
        lower, upper = np.where(is_fixed, nearest, lower), np.where(is_fixed, nearest, upper)
    spacing = None if space.spacing is None else space.spacing.astype(layout.dtype)
    start = None if space.start is None else space.start.astype(layout.dtype)
    return space.replace(lower=lower, upper=upper, spacing=spacing, start=start)


def check_precision(exact: Space) -> None:
    """Refuse concrete bounds that the variables' dtype cannot hold, and warn of those that it blurs."""
    if not (isinstance(exact.lower, np.ndarray) and isinstance(exact.upper, np.ndarray)):
        return
    layout, rounded = exact.layout, in_precision(exact)
    lower, upper = rounded.lower.astype(np.float64), rounded.upper.astype(np.float64)
    limits = [jnp.finfo(variable.actual_dtype) for variable in layout.variables]
    sizes = [variable.size for variable in layout.variables]
    eps = np.repeat([float(limit.eps) for limit in limits], sizes)
    size = np.maximum(np.abs(lower), np.abs(upper))
    # XLA flushes numbers below the smallest normal one to 0.
    tiny = float(np.finfo(layout.dtype).tiny)
    gap = np.maximum(np.ldexp(eps, np.frexp(size)[1] - 1), tiny)
    is_fixed = exact.lower == exact.upper
    is_lost = (lower > upper) | ((size < tiny) & ((exact.lower != 0) | (exact.upper != 0)))
    if layout.has_kinds:
        is_lost |= layout.per_entry(v.scale.is_log for v in layout.variables) & (lower < tiny)
        largest_int = np.iinfo(jax.dtypes.canonicalize_dtype(np.int64)).max
        is_lost |= layout.per_entry(v.kind == "integer" for v in layout.variables) & (size > largest_int)
    is_coarse = ~is_fixed & (upper - lower < gap * np.minimum(_FEW_NUMBERS, eps**-0.5))
    is_coarse |= is_fixed & (lower != exact.lower) & (exact.lower % 1 == 0) & (size < _LARGEST_COUNT)
    if exact.spacing is not None:
        first, last = grid_ends(np, lower, upper, exact.spacing)
        is_whole = (exact.spacing > 0) & (exact.spacing % 1 == 0)
        is_lost |= is_whole & (first > last)
        is_coarse = np.where(exact.spacing > 0, ~is_fixed & (2 * gap > exact.spacing), is_coarse)

    def words(index: int) -> tuple[str, str, str]:
        dtype = np.repeat([limit.dtype.name for limit in limits], sizes)[index]
        fix = "Shift or scale the variable so that its range is near 1"
        if dtype != "float64":
            fix += ", or use float64 bounds after jax.config.update('jax_enable_x64', True)"
        return (
            f"{layout.describe(index)} in [{exact.lower[index]:.17g}, {exact.upper[index]:.17g}]",
            dtype,
            fix,
        )

    for index in np.flatnonzero(is_lost)[:1]:
        variable, dtype, fix = words(index)
        raise ValueError(f"{dtype} cannot hold {variable}: it has no such number. {fix}.")
    for index in np.flatnonzero(is_coarse)[:1]:
        variable, dtype, fix = words(index)
        warn(f"{dtype} resolves {variable} coarsely: its numbers there are {gap[index]:.3g} apart. {fix}.")


def _round(bound: _Floats, layout: Layout, inwards: int) -> _Floats:
    """Round each variable to its own dtype: upwards (1), downwards (-1) or to the nearest (0)."""
    parts = []
    ends = np.cumsum([variable.size for variable in layout.variables])
    for exact, variable in zip(np.split(bound, ends[:-1], axis=-1), layout.variables, strict=True):
        largest = float(jnp.finfo(variable.actual_dtype).max)
        rounded = np.clip(exact, -largest, largest).astype(variable.actual_dtype)
        outside = (rounded.astype(np.float64) - exact) * inwards < 0
        towards = np.array(np.inf if inwards > 0 else -np.inf, rounded.dtype)
        parts.append(np.nextafter(rounded, np.where(outside, towards, rounded)).astype(layout.dtype))
    return np.concatenate(parts, axis=-1)
