"""Checks of an algorithm's settings. Their messages name the setting, the value and the fix."""

from typing import TypeAlias, TypeVar

import jax
import numpy as np

from jaxde._core.checks import check_choice, check_count, check_number, suggest

__all__ = [
    "Scalar",
    "check_choice",
    "check_count",
    "check_enough",
    "check_number",
    "check_part",
    "check_range",
    "suggest",
]

# A setting that may be traced, as in a sweep under `jax.vmap`.
Scalar: TypeAlias = float | jax.Array
_Part = TypeVar("_Part")


def check_part(name: str, part: object, kind: type[_Part]) -> _Part:
    """The part, if it is an instance of that class."""
    if not isinstance(part, kind):
        fix = f" Call it, as in {part.__name__}()." if isinstance(part, type) else ""
        raise TypeError(f"{name} must be a jaxde.parts.{kind.__name__}, got {part!r}.{fix}")
    return part


def check_enough(name: str, size: int | None, needed: int) -> None:
    """Refuse a population size that is too small for a mutation."""
    if size is not None and size < needed:
        raise ValueError(f"{name}={size} is too small for this mutation. Give it at least {needed} members.")


def check_range(name: str, ends: object) -> None:
    """Refuse anything but a pair of numbers."""
    if not isinstance(ends, tuple | list | np.ndarray | jax.Array) or len(ends) != 2:
        raise TypeError(f"{name} must be a (low, high) pair, got {ends!r}.")
    for end in ends:
        check_number(name, end)
