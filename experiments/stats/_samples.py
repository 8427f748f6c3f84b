"""The runs of one algorithm on one problem, and the one order in which runs are ranked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from jaxde.experiments.stats._ties import Floats, gap, merge_ties, rank_keys

STATISTICS = ("mean", "median")


def check_alpha(alpha: float) -> float:
    """A significance level."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie strictly between 0 and 1, such as 0.05, got {alpha!r}.")
    return alpha


def exact_mean(values: Floats) -> float:
    """A mean that does not depend on the order, and that equal values give back exactly."""
    if len(values) == 0:
        return math.nan
    if values.min() == values.max() or not np.isfinite(values).all():
        return float(values.max())
    try:
        return math.fsum(values.tolist()) / len(values)
    except OverflowError:
        return math.fsum((values / len(values)).tolist())


def deviation(values: Floats) -> float:
    """The sample standard deviation, scaled so that errors such as 1e-200 do not underflow."""
    if len(values) < 2 or not np.isfinite(values).all():
        return math.nan
    if values.min() == values.max():
        return 0.0
    scale = math.ldexp(0.5, math.frexp(np.abs(values).max())[1])
    return float(np.std(values / scale, ddof=1)) * scale


@dataclass(frozen=True)
class Printed:
    """What is known of the runs behind a mean or median that a paper prints.

    Attributes:
        runs: How many there were; 0 if that is not known.
        rounding: How far the true figure may lie from the printed one.
    """

    std: float = math.nan
    runs: int = 0
    rounding: float = 0.0


@dataclass(frozen=True, eq=False)
class Sample:
    """Runs sorted from best to worst: feasible by value, infeasible by violation, then non-finite.

    Attributes:
        optimum: What was subtracted to make the values, if they are errors.
        printed: Set if the one value is a printed figure and not a run.
    """

    values: Floats
    violations: Floats
    optimum: float = 0.0
    printed: Printed | None = None

    @classmethod
    def of(
        cls,
        values: ArrayLike,
        violations: ArrayLike | None = None,
        optimum: float = 0.0,
        printed: Printed | None = None,
    ) -> "Sample":
        value = np.asarray(values, dtype=float)
        violation = np.zeros_like(value) if violations is None else np.asarray(violations, dtype=float)
        if value.ndim != 1 or violation.shape != value.shape:
            raise ValueError(
                f"Give one value and one violation per run, got shapes {value.shape} and {violation.shape}."
            )
        failed = ~np.isfinite(value)
        value = np.where(failed, np.inf, value)
        violation = np.where(failed | np.isnan(violation), np.inf, np.maximum(violation, 0))
        order = np.lexsort((value, violation))
        return cls(value[order], violation[order], optimum, printed)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def num_runs(self) -> int:
        return self.printed.runs if self.printed else len(self)

    @property
    def rounding(self) -> float:
        return self.printed.rounding if self.printed else 0.0

    @cached_property
    def feasible(self) -> Floats:
        """The values of the runs that ended feasible and finite."""
        return np.asarray(self.values[self.violations == 0])

    @property
    def is_clean(self) -> bool:
        return len(self.feasible) == len(self)

    @cached_property
    def mean(self) -> float:
        return math.inf if np.isinf(self.values[-1]) else exact_mean(self.feasible)

    @cached_property
    def std(self) -> float:
        if self.printed:
            return self.printed.std
        return math.nan if np.isinf(self.values[-1]) else deviation(self.feasible)

    @cached_property
    def median(self) -> float:
        return exact_mean(self.values[self._middle])

    @property
    def _middle(self) -> slice:
        return slice((len(self) - 1) // 2, len(self) // 2 + 1)

    def key(self, statistic: str) -> tuple[float, ...]:
        """What algorithms are sorted by. The last entry is a value; the rest are 0 if all is feasible."""
        if statistic == "median":
            return exact_mean(self.violations[self._middle]), self.median
        finite = np.isfinite(self.values)
        if not finite.any():
            return 1.0, 1.0, math.inf, math.inf
        return (
            1 - int(finite.sum()) / len(self),
            1 - len(self.feasible) / len(self),
            exact_mean(self.violations[finite]),
            exact_mean(self.feasible if len(self.feasible) else self.values[finite]),
        )


def rank_runs(samples: Sequence[Sample]) -> Floats:
    """The ranks of the runs of several samples on one problem, in one pool."""
    violations = merge_ties(np.concatenate([sample.violations for sample in samples]))
    values = merge_ties(np.concatenate([sample.values for sample in samples]), samples[0].optimum)
    return rank_keys(list(zip(violations.tolist(), values.tolist(), strict=True)))


def gaps(samples: Sequence[Sample], statistic: str) -> Floats:
    """By how much each sample, a row, is worse than each other, a column.

    It is 0 where rounding could explain the difference, and infinite where they differ in feasibility.
    """
    *standings, values = np.array([sample.key(statistic) for sample in samples]).T
    found = gap(values[:, None], values, samples[0].optimum)
    rounding = np.array([sample.rounding for sample in samples])
    # Two printed figures that are one digit apart do differ.
    found = np.where(np.abs(found) < 0.999999 * (rounding[:, None] + rounding), 0.0, found)
    for standing in reversed(standings):
        behind = gap(standing[:, None], standing)
        found = np.where(behind == 0, found, np.copysign(np.inf, behind))
    return found


def ranks_from(differences: Floats) -> Floats:
    """Ranks from the differences between all pairs: 1, plus 1 for each loss and a half for each tie."""
    return np.asarray((np.sign(differences).sum(axis=1) + len(differences) + 1) / 2)
