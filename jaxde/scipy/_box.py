"""The user's box, and the unit cube that is searched in its place.

SciPy's stopping rule is relative, so with a minimum of 0 it is met only when all values are equal. In the
cube that happens once the members are 1e-16 of the range apart; around a true 0 it would take to underflow.
"""

import dataclasses
import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds

from jaxde._core.problem import Problem
from jaxde._engine.model import Model
from jaxde._engine.tracing import outline
from jaxde._host.run import Floats

_Scalar = TypeVar("_Scalar", bound=np.generic)


@dataclasses.dataclass(frozen=True)
class Box:
    """Bounds, of which those of integer variables are whole numbers.

    Attributes:
        integer: The mask of the integer variables, or None if there are none.
    """

    lower: Floats
    upper: Floats
    integer: NDArray[np.bool_] | None

    @property
    def dim(self) -> int:
        return len(self.lower)

    @functools.cached_property
    def centre(self) -> Floats:
        return self.lower / 2 + self.upper / 2

    @functools.cached_property
    def width(self) -> Floats:
        """The length that the cube's edge stands for. Each integer owns a unit of it, the outermost too."""
        return np.asarray(self.upper - self.lower + 2 * self._margin)

    @property
    def _margin(self) -> float | NDArray[np.floating]:
        return 0.0 if self.integer is None else 0.5 * self.integer

    def contains(self, x: Floats) -> NDArray[np.bool_]:
        """Which coordinates are in the box, or round into it."""
        return (x >= self.lower - self._margin) & (x <= self.upper + self._margin)

    def encode(self, x: Floats) -> Floats:
        """The nearest points of the cube."""
        return np.clip((x - self.centre) / np.where(self.width > 0, self.width, 1) + 0.5, 0, 1)

    def decode(self, unit: Floats) -> Floats:
        """The user's points, in a new array."""
        return self._settle(np, self.centre + (unit - 0.5) * self.width)  # type: ignore[no-any-return]

    def decode_traced(self, unit: jax.Array) -> jax.Array:
        """`decode` in JAX, with the same bits."""
        # The minimum changes no value. It keeps XLA from fusing the product and the sum into one rounding.
        offset = jnp.minimum((unit - 0.5) * self.width, self.width)
        return self._settle(jnp, self.centre + offset)  # type: ignore[no-any-return]

    def _settle(self, xp: ModuleType, x: Any) -> Any:
        if self.integer is not None:
            x = xp.where(self.integer, xp.rint(x), x)
        return xp.minimum(xp.maximum(x, self.lower), self.upper)


def read_box(bounds: Any, integrality: ArrayLike | None) -> Box:
    """Check `bounds` and `integrality`. A pair's ends may come in either order."""
    try:
        pairs = np.broadcast_arrays(bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else None
        ends = np.array(bounds, np.float64).T if pairs is None else np.array(pairs, np.float64)
    except (TypeError, ValueError):
        ends = np.zeros(0)
    # Halves are compared, since the width of a box may overflow where its ends do not.
    largest = np.finfo(np.float64).max / 2
    if ends.ndim != 2 or len(ends) != 2 or not ends.size or not np.isfinite(ends).all():
        raise ValueError(
            f"bounds must be a Bounds object or a finite (min, max) pair for each variable, got {bounds!r}."
        )
    lower, upper = ends.min(axis=0), ends.max(axis=0)
    if np.any(upper / 2 - lower / 2 > largest):
        raise ValueError(f"bounds span more than a float64 can hold, got {bounds!r}. Narrow them.")
    if integrality is None or not np.any(integrality):
        return Box(lower, upper, None)

    integer = per_variable("integrality", np.asarray(integrality, bool), len(lower))
    first, last = np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper)
    for index in np.flatnonzero(first > last)[:1]:
        raise ValueError(
            f"integrality marks x[{index}], but there is no integer between {lower[index]:g} and "
            f"{upper[index]:g}. Widen its bounds, or make it continuous."
        )
    return Box(first, last, integer)


def per_variable(name: str, values: NDArray[_Scalar], dim: int) -> NDArray[_Scalar]:
    """One entry for each variable, from that many or from a single one."""
    if values.shape not in ((), (1,), (dim,)):
        raise ValueError(
            f"{name} must have one entry for each of the {dim} variables, got shape {values.shape}."
        )
    return np.broadcast_to(values, dim)


def unit_problem(dim: int, fun: Callable[..., object], **options: Any) -> Problem:
    """The problem that the engine sees."""
    return Problem(fun, np.zeros(dim), np.ones(dim), **options)


@functools.lru_cache(maxsize=32)
def unit_model(dim: int) -> Model:
    """The cube in float64, for functions that are called from Python. Compute with it in 64-bit mode."""
    with jax.enable_x64(True):
        return outline(unit_problem(dim, np.sum))
