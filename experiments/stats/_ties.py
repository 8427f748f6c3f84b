"""When two results count as equal, so that rounding decides no rank and no test."""

from collections import Counter
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

# Runs that end in one minimum differ in their last bits, which a rank test would find significant.
_RELATIVE_NOISE = 1e-12
# A column with fewer distinct figures does not show how many digits were printed.
_FEW_FIGURES = 5


def noise(*sizes: ArrayLike) -> Floats:
    """How far rounding may move a number computed from numbers of these sizes.

    An error inherits the rounding of the value that it was taken from, so the optimum is one of its sizes.
    """
    largest = np.abs(np.broadcast_arrays(*sizes)).max(axis=0)
    return np.where(np.isfinite(largest), _RELATIVE_NOISE * largest, 0.0)


def gap(a: ArrayLike, b: ArrayLike, optimum: float = 0.0) -> Floats:
    """`a − b`, or 0 where that is rounding noise. Equal infinities tie."""
    first, second = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
    with np.errstate(invalid="ignore", over="ignore"):
        difference = first - second
    return np.where(
        (first == second) | (np.abs(difference) <= noise(first, second, optimum)), 0.0, difference
    )


def merge_ties(values: ArrayLike, sizes: ArrayLike = 0.0) -> Floats:
    """The values, with each chain of neighbours that differ by noise alone set to its lowest.

    Rounding to a number of digits would not do: it parts neighbours that lie on either side of a half.
    """
    given = np.asarray(values, dtype=float)
    order = np.argsort(given, kind="stable")
    ordered, room = given[order], noise(given, sizes)[order]
    starts = np.ones(len(given), bool)
    with np.errstate(invalid="ignore", over="ignore"):
        starts[1:] = ~(np.diff(ordered) <= np.maximum(room[1:], room[:-1]))
    merged = np.empty_like(given)
    merged[order] = ordered[starts][np.cumsum(starts) - 1]
    return merged


def rank_keys(keys: Sequence[tuple[float, ...]]) -> Floats:
    """The ranks of tuples. Ties share their mean rank."""
    counts = Counter(keys)
    rank_of, ahead = {}, 0
    for key in sorted(counts):
        rank_of[key] = ahead + (counts[key] + 1) / 2
        ahead += counts[key]
    return np.array([rank_of[key] for key in keys])


def printed_rounding(figures: Floats) -> Floats:
    """Half a unit of the last digit of each figure in a printed column.

    Numbers have lost their trailing zeros, so all are taken to have as many digits as the longest.
    """
    is_sized = np.isfinite(figures) & (figures != 0)
    numbers = [Decimal(repr(figure)).normalize() for figure in figures[is_sized].tolist()]
    digits = max((len(number.as_tuple().digits) for number in numbers), default=0)
    digits = digits if len(set(numbers)) >= _FEW_FIGURES else max(digits, 3)
    rounding = np.zeros(len(figures))
    rounding[is_sized] = [float(Decimal(5).scaleb(number.adjusted() - digits)) for number in numbers]
    return rounding
