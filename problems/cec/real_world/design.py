"""What describes one real-world problem."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxde.problems.cec.constrained import Formula

# The organisers' box for a yes-or-no variable. Its lowest hundredth rounds to −1.
BINARY = (-0.51, 1.49)


class Design(NamedTuple):
    """A problem, with a pair of bounds for each variable and its best known feasible value."""

    title: str
    formula: Formula
    box: Sequence[tuple[float, float]]
    num_ineq: int
    num_eq: int
    optimum: float


def whole(first: int, last: int) -> tuple[float, float]:
    """The bounds of a variable that the formula rounds to a whole number from `first` to `last`."""
    return round(first - 0.49, 2), round(last + 0.49, 2)


def up_to(*bounds: float) -> list[tuple[float, float]]:
    """The box of variables that start at 0."""
    return [(0, bound) for bound in bounds]
