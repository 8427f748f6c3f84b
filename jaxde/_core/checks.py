"""Checks of single arguments, whose messages name the argument, the value and the fix."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any, TypeVar

import jax
import numpy as np

_Tree = TypeVar("_Tree")


def is_traced(tree: object) -> bool:
    """Whether any leaf belongs to a running JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def suggest(word: object, options: Iterable[str]) -> str:
    """A sentence that offers the closest option, or lists them all."""
    options = list(options)
    close = difflib.get_close_matches(str(word).lower(), options, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(options)}."


def check_choice(name: str, value: object, options: Iterable[str]) -> str:
    """The option that `value` names, in any letter case."""
    options = list(options)
    if isinstance(value, str) and value.lower() in options:
        return value.lower()
    raise ValueError(f"Unknown {name} {value!r}. {suggest(value, options)}")


def check_count(name: str, value: object, least: int = 1) -> int:
    """A whole number known before tracing. Floats such as 1e5 are accepted."""
    if is_traced(value):
        raise TypeError(
            f"{name} sets array sizes, so it cannot be traced. Pass a Python integer "
            "(under jax.jit, list it in static_argnames)."
        )
    number = value.item() if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0 else value
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        raise TypeError(f"{name} must be a whole number, got {value!r}.")
    if number < least or not number < math.inf or number != math.floor(number):
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    return int(math.floor(number))  # noqa: RUF046


def as_float(number: Any) -> float:
    """A real number as a float, which is infinite if it is too large for one."""
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> Any:
    """A real scalar in [low, high]: a Python float, or the value itself if it is traced."""
    if isinstance(value, jax.core.Tracer) and value.ndim == 0:
        return value
    scalar_array = isinstance(value, np.ndarray | jax.Array) and value.ndim == 0
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) or scalar_array):
        fix = "Write it without quotes." if isinstance(value, str) else "To try several, use jax.vmap."
        raise TypeError(f"{name} must be one number, got {value!r}. {fix}")
    number = as_float(value)
    if not low <= number <= high:
        raise ValueError(f"{name} must lie between {low:g} and {high:g}, got {value!r}.")
    return number


def snapshot(tree: _Tree) -> _Tree:
    """The pytree with copies of its NumPy arrays, which XLA may read after the call has returned."""
    return jax.tree.map(lambda leaf: leaf.copy() if isinstance(leaf, np.ndarray) else leaf, tree)  # type: ignore[no-any-return]


def unmasked(values: Any) -> Any:
    """Masked entries as NaN, also inside lists. NumPy's conversions would use what lies beneath the mask."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.result_type(values, float)), np.nan)
    return [unmasked(item) for item in values] if type(values) in (list, tuple) else values
