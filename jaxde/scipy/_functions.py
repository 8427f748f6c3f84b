"""Calling the user's objective from Python: point by point, on a whole array, or through workers."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from types import ModuleType
from typing import Any

import jax
import numpy as np

from jaxde._core.checks import unmasked
from jaxde._host.run import Floats
from jaxde._host.task import Chunk, Task
from jaxde._host.workers import hire
from jaxde.scipy._box import unit_model

# A number of processes, an executor, or a function like `map`.
Workers = int | Executor | Callable[..., Iterable[float]]


def is_jitted(function: object) -> bool:
    """Whether the function came from `jax.jit`, which is the user's word that it can be traced."""
    return isinstance(function, jax.stages.Wrapped)


def inside(function: Callable[..., Any], lower: Floats, upper: Floats) -> Callable[..., Any]:
    """The function at the nearest point of the box, which SciPy's local searches may step out of."""
    return lambda x, *args: function(np.clip(x, lower, upper), *args)


def with_float64(function: Callable[..., Any]) -> Callable[..., Any]:
    """A jitted function that computes in float64 whatever JAX's mode. Any other is returned as it is."""
    return _InFloat64(function) if is_jitted(function) else function


@dataclasses.dataclass(eq=False)
class _InFloat64:
    function: Callable[..., Any]
    refuses: bool = False

    def __call__(self, *inputs: object) -> Any:
        if self.refuses:
            return self.function(*inputs)
        try:
            with jax.enable_x64(True):
                return np.asarray(self.function(*inputs))
        except Exception as error:  # Libraries refuse mixed precisions with errors of every type.
            if jax.dtypes.canonicalize_dtype(np.float64) == np.float64:
                raise
            output = self.function(*inputs)
            self.refuses = True
            message = f"A jitted function cannot take float64, so it computes in float32: {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            return output


@dataclasses.dataclass(frozen=True, eq=False)
class _AtPoint:
    """The objective as a function of x alone. It can be pickled if the user's can."""

    func: Callable[..., Any]
    args: tuple[object, ...]

    def __call__(self, x: Floats) -> float:
        value = self.func(x, *self.args)
        if isinstance(value, float):
            return value
        array = np.asarray(unmasked(value))
        if array.size != 1 or value is None or array.dtype.kind in "SU":
            got = f"shape {array.shape}" if array.size != 1 else repr(value)
            raise RuntimeError(f"func(x, *args) must return a scalar value, got {got}.")
        return float(array.astype(np.float64).item())


class Objective:
    """The objective with its arguments. Close it when the search is over.

    Attributes:
        at_point: Its value at one point, computed in this process.
    """

    def __init__(
        self, func: Callable[..., Any], args: tuple[object, ...], dim: int, workers: Workers, vectorized: bool
    ) -> None:
        self.func, self.args, self.vectorized = func, args, vectorized
        self.at_point = _AtPoint(with_float64(func), args)
        self._map = workers if callable(workers) else None
        self._pool = None
        if self._map is None and workers != 1:
            task = Task(
                fun=self.at_point,
                ineq=None,
                eq=None,
                args=(),
                layout=unit_model(dim).space.layout.in_float64(),
                batched=False,
                forgives=False,
                x64=jax.dtypes.canonicalize_dtype(np.float64) == np.float64,
            )
            self._pool = hire(workers, task)

    @property
    def has_workers(self) -> bool:
        return self._map is not None or self._pool is not None

    def at_rows(self, x: Floats) -> Floats:
        """The value at each row. The user's function may keep or change the array."""
        if self.vectorized:
            values = np.array(unmasked(self.at_point.func(x.T, *self.args)), np.float64)
            if values.size != len(x):
                raise RuntimeError(
                    f"The vectorized function got {len(x)} points in an array of shape {x.T.shape}, and "
                    f"returned shape {values.shape}. Return one value per column, by reducing over axis 0."
                )
            return values.reshape(len(x))
        if self._pool is not None:
            return np.array(self._pool.evaluate(Chunk(x)).values)
        answers = list((self._map or map)(self.at_point, x))
        if len(answers) != len(x):
            raise RuntimeError(
                f"workers(func, points) returned {len(answers)} values for {len(x)} points. "
                "It must work like map."
            )
        return np.array(unmasked(answers), np.float64).reshape(len(x))

    def alone(self, x: Floats) -> float:
        """The value at one point, by way of the user's own map or array call if there is one."""
        if self.vectorized or self._map is not None:
            return float(self.at_rows(np.array(x, np.float64, ndmin=2))[0])
        return self.at_point(x)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.close()


# The engine ranks -inf last, and SciPy first. The lowest finite number stands in for it during the search.
LOWEST = float(np.finfo(np.float64).min)


def rankable(xp: ModuleType, values: Any) -> Any:
    """Values as the engine is told them: NaN is the worst, and -inf the best."""
    return xp.maximum(xp.fmin(values, math.inf), LOWEST)
