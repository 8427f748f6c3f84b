"""SciPy's constraint objects, as the amount by which each component is violated."""

import copy
from collections.abc import Sequence
from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from jaxde._core.checks import unmasked
from jaxde._host.run import Floats
from jaxde.scipy._box import per_variable
from jaxde.scipy._functions import inside, is_jitted, with_float64

_One: TypeAlias = NonlinearConstraint | LinearConstraint | Bounds
Given: TypeAlias = _One | Sequence[_One]


class Constraints:
    """One constraint object or several. It is false if there are none."""

    def __init__(self, given: Given, dim: int, vectorized: bool) -> None:
        several = hasattr(given, "__len__") and not isinstance(given, dict)
        self._given = given
        self._objects = list(given) if several else [given]
        self._parts = [_Part(one, dim, vectorized) for one in self._objects]

    def __bool__(self) -> bool:
        return bool(self._parts)

    @property
    def can_be_traced(self) -> bool:
        return all(part.matrix is not None or is_jitted(part.given.fun) for part in self._parts)

    def at_rows(self, x: Floats) -> Floats:
        """The violations, with a row per point."""
        if not len(x):
            return np.zeros((0, sum(part.size or 0 for part in self._parts)))
        return np.concatenate([part.at_rows(x) for part in self._parts], axis=1)

    def traced(self, x: jax.Array) -> jax.Array:
        """The violations at one point, in JAX."""
        return jnp.concatenate([part.traced(x) for part in self._parts])

    def report(self, x: Floats, feasible: bool) -> list[Floats]:
        """Each object's violations at a point.

        A point that the search found feasible stays so, though a sum in another order may round past a limit.
        """
        if feasible:
            return [np.zeros(part.size or 0) for part in self._parts]
        return [part.at_rows(x[None])[0] for part in self._parts]

    def for_minimize(self, lower: Floats, upper: Floats) -> Given:
        """The constraints for `scipy.optimize.minimize`, which must not call them outside these bounds."""
        objects = [part.for_minimize(lower, upper) for part in self._parts]
        unchanged = all(new is old for new, old in zip(objects, self._objects, strict=True))
        return self._given if unchanged else objects


class _Part:
    """One constraint object. The number of its components, `size`, is known after the first call."""

    def __init__(self, given: _One, dim: int, vectorized: bool) -> None:
        if not isinstance(given, NonlinearConstraint | LinearConstraint | Bounds):
            raise ValueError(
                f"constraints must be NonlinearConstraint, LinearConstraint or Bounds objects, got {given!r}."
            )
        if isinstance(given, Bounds):
            ends = (per_variable("A Bounds constraint", np.asarray(end), dim) for end in (given.lb, given.ub))
            given = LinearConstraint(np.eye(dim), *ends)
        self.given, self._vectorized = given, vectorized
        self._low, self._high = np.asarray(given.lb, np.float64), np.asarray(given.ub, np.float64)
        self.size: int | None = None
        self.matrix = None
        if isinstance(given, NonlinearConstraint):
            self._fun = with_float64(given.fun)
            return
        self.matrix = given.A if issparse(given.A) else np.asarray(given.A, np.float64)
        if self.matrix.shape[1] != dim:
            raise ValueError(
                f"A LinearConstraint's matrix has shape {self.matrix.shape}, and there are {dim} variables. "
                "Give it a column for each."
            )

    def at_rows(self, x: Floats) -> Floats:
        if self.matrix is not None:
            # Point by point, so that the rounding is that of the user's own check, A @ x.
            values = (self.matrix @ x.T).T if self._vectorized else np.array([self.matrix @ row for row in x])
        elif self._vectorized:
            values = self._call(x.copy().T)
            if values.ndim > 2 or (values.shape[-1:] != (len(x),) and len(x) > 1):
                raise RuntimeError(
                    f"A vectorized constraint got an array of shape {x.T.shape} and returned shape "
                    f"{values.shape}. Return a row for each component, and a column for each point."
                )
            values = values.reshape(-1, len(x)).T
        else:
            values = self._one_by_one(x)
        self._check_size(values.shape[1])
        with np.errstate(invalid="ignore"):
            return self._violations(np, values)  # type: ignore[no-any-return]

    def traced(self, x: jax.Array) -> jax.Array:
        matrix: Any = self.matrix
        if matrix is not None:
            values = jnp.matmul(matrix.toarray() if issparse(matrix) else matrix, x)
        else:
            values = jnp.asarray(self.given.fun(x[:, None] if self._vectorized else x), np.float64).ravel()
        self._check_size(len(values))
        return self._violations(jnp, values)  # type: ignore[no-any-return]

    def for_minimize(self, lower: Floats, upper: Floats) -> _One:
        if self.matrix is not None:
            return self.given
        guarded = copy.copy(self.given)
        guarded.fun = inside(lambda x: unmasked(self._fun(x)), lower, upper)
        for name in ("jac", "hess"):
            if callable(function := getattr(self.given, name)):
                setattr(guarded, name, inside(function, lower, upper))
        return guarded

    def _call(self, x: Floats) -> Floats:
        values = self._fun(x)
        if values is None:
            raise TypeError("A constraint's function returned None. Return a number or an array of them.")
        return np.array(unmasked(values), np.float64)

    def _one_by_one(self, x: Floats) -> Floats:
        rows = [self._call(row).ravel() for row in x.copy()]
        for row in rows:
            self._check_size(len(row))
        return np.array(rows)

    def _check_size(self, size: int) -> None:
        if size == self.size:
            return
        if self.size is not None:
            raise RuntimeError(
                f"A constraint returned {self.size} values at one point and {size} at another. "
                "Return the same components everywhere."
            )
        if not size or any(end.shape not in ((), (1,), (size,)) for end in (self._low, self._high)):
            raise ValueError(
                f"A constraint returned {size} values, and its lb and ub have shapes {self._low.shape} and "
                f"{self._high.shape}. Give each one entry per value, or a scalar."
            )
        self.size = size

    def _violations(self, xp: ModuleType, values: Any) -> Any:
        # fmax passes over the NaN that an infinite value leaves against an infinite limit.
        excess = xp.fmax(xp.fmax(self._low - values, values - self._high), 0.0)
        return xp.where(xp.isnan(values), np.inf, excess)
