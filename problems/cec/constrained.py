"""What the constrained suites share: one formula for all of a problem's values, and the shipped data."""

import functools
from collections.abc import Callable
from importlib import resources
from typing import Any

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxde.problems._entry import Definition

Values = tuple[Array, Array | list[Array], Array | list[Array]]
"""The objective, the inequalities (each at most 0) and the equalities."""
Formula = Callable[[Array], Values]
Floats = NDArray[np.float64]


def functions(formula: Formula, num_ineq: int, num_eq: int) -> Definition:
    """A formula as the `fun`, `ineq` and `eq` of a `Problem`."""
    fun, ineq, eq = (functools.partial(_select, formula, index) for index in range(3))
    return {"fun": fun, "ineq": ineq if num_ineq else None, "eq": eq if num_eq else None}


def _select(formula: Formula, index: int, x: Array) -> Any:
    # The compiler drops the two results that are not asked for.
    return formula(x)[index]


@functools.cache
def input_data(suite: str) -> dict[str, Floats]:
    """The organisers' numbers for a suite. `inputs/README.md` describes and credits them."""
    with (resources.files("jaxde.problems.cec") / f"inputs/{suite}.npz").open("rb") as file:
        return dict(np.load(file))
