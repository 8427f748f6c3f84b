"""Friedman's test and the comparisons that follow it (Demšar 2006, JMLR 7)."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from jaxde._core.checks import check_choice, check_count, suggest
from jaxde.experiments.stats._pairs import sign_test
from jaxde.experiments.stats._samples import check_alpha
from jaxde.experiments.stats._ties import Floats, merge_ties


@dataclass(frozen=True, eq=False)
class Friedman:
    """Mean ranks over problems, and whether they differ.

    Attributes:
        mean_ranks: By algorithm, in the table's order.
        num_problems: How many problems were ranked.
        dropped: The problems left out because a cell was missing.
        statistic: Friedman's χ², corrected for ties.
        p_value: From the χ² distribution; from the exact sign test if there are two algorithms.
        reason: Why `p_value` is NaN; empty otherwise.
    """

    mean_ranks: pd.Series
    num_problems: int
    dropped: tuple[str, ...]
    statistic: float
    p_value: float
    reason: str = ""

    def posthoc(self, control: str | None = None) -> pd.DataFrame:
        """Compares every other algorithm's mean rank with that of `control`, by default the best.

        Returns:
            A row per rival: `z` (positive where the control is ahead), the unadjusted `p_value`, and that
            value adjusted by `holm`, `bonferroni_dunn` and `nemenyi`. Only the last allows for a control
            that was picked because it won.
        """
        if self.reason:
            raise ValueError(f"There is no post-hoc test, because {self.reason}.")
        names = list(self.mean_ranks.index)
        control = self.mean_ranks.idxmin() if control is None else control
        if control not in names:
            raise ValueError(f"Unknown control {control!r}. {suggest(control, map(str, names))}")
        gaps = self.mean_ranks.drop(control) - self.mean_ranks[control]
        z = gaps.to_numpy() / _standard_error(len(names), self.num_problems)
        p_values = 2 * stats.norm.sf(np.abs(z))
        bound = p_values * math.comb(len(names), 2)
        nemenyi = stats.studentized_range.sf(np.abs(z) * math.sqrt(2), len(names), np.inf)
        columns = {
            "z": z,
            "p_value": p_values,
            "holm": holm(p_values),
            "bonferroni_dunn": np.minimum(p_values * len(z), 1),
            # SciPy's integral loses the far tail, where Bonferroni's bound is tight.
            "nemenyi": np.where(bound < 1e-9, bound, nemenyi),
        }
        return pd.DataFrame(columns, index=gaps.index)


def friedman(table: pd.DataFrame | ArrayLike) -> Friedman:
    """Ranks the algorithms on each problem, and tests whether their mean ranks differ.

    Args:
        table: Problems × algorithms, holding values or the output of `ranks`. NaN marks a missing cell,
            whose problem is left out.
    """
    table = pd.DataFrame(table).astype(float)
    is_complete = table.notna().all(axis=1).to_numpy()
    dropped = tuple(map(str, table.index[~is_complete]))
    rows = [merge_ties(row) for row in table[is_complete].to_numpy()]
    ranked = pd.DataFrame(rows, columns=table.columns, dtype=float).rank(axis=1)
    (n, k), mean_ranks = ranked.shape, ranked.mean()
    if k < 2 or n < 2:
        reason = (
            "a comparison needs at least two algorithms"
            if k < 2
            else f"{'only one' if n else 'no'} problem has results for every algorithm"
        )
        return Friedman(mean_ranks, n, dropped, math.nan, math.nan, reason)
    columns = ranked.to_numpy().T
    if np.ptp(columns) == 0:
        return Friedman(mean_ranks, n, dropped, 0.0, 1.0)
    if k == 2:
        signs = sign_test(columns[0], columns[1])
        statistic = (signs.wins - signs.losses) ** 2 / (signs.wins + signs.losses)
        return Friedman(mean_ranks, n, dropped, statistic, signs.p_value)
    test = stats.friedmanchisquare(*columns)
    # Rounding can leave the statistic of equal mean ranks just below zero.
    statistic = max(float(test.statistic), 0.0)
    return Friedman(mean_ranks, n, dropped, statistic, float(test.pvalue) if statistic else 1.0)


def _standard_error(num_algorithms: int, num_problems: int) -> float:
    return math.sqrt(num_algorithms * (num_algorithms + 1) / (6 * num_problems))


@cache
def _range_quantile(alpha: float, num_algorithms: int) -> float:
    return float(stats.studentized_range.ppf(1 - alpha, num_algorithms, np.inf))


def critical_difference(
    num_algorithms: int, num_problems: int, *, method: str = "nemenyi", alpha: float = 0.05
) -> float:
    """The least gap between two mean ranks that is significant.

    Args:
        num_algorithms: How many algorithms were ranked.
        num_problems: On how many problems.
        method: `"nemenyi"` for all pairs, or `"bonferroni_dunn"` for all against one control.
        alpha: The chance of any false difference.
    """
    k, n = check_count("num_algorithms", num_algorithms, 2), check_count("num_problems", num_problems)
    check_alpha(alpha)
    if check_choice("method", method, ("nemenyi", "bonferroni_dunn")) == "nemenyi":
        return _range_quantile(alpha, k) / math.sqrt(2) * _standard_error(k, n)
    return float(stats.norm.isf(alpha / (2 * (k - 1)))) * _standard_error(k, n)


def holm(p_values: ArrayLike) -> Floats:
    """Adjusts p-values by Holm's step-down method. NaNs stay, and do not count as tests."""
    raw = np.asarray(p_values, dtype=float)
    if raw.ndim != 1 or ((raw < 0) | (raw > 1)).any():
        raise ValueError(f"p_values must be a list of numbers between 0 and 1, got {p_values!r}.")
    order = np.argsort(raw)[: int((~np.isnan(raw)).sum())]
    adjusted = np.full(len(raw), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(raw[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted
