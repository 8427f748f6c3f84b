"""Two-sided tests between two algorithms, `a` and `b`. Wins and R+ favour `a`."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from jaxde._core.checks import check_choice
from jaxde.experiments.stats._samples import Sample, check_alpha, gaps, rank_runs
from jaxde.experiments.stats._ties import Floats, gap, merge_ties

_MOST_EXACT_PAIRS = 25
_MOST_WALSH_PAIRS = 3000  # The interval's memory grows with the square of the pairs.


@dataclass(frozen=True)
class RankSum:
    """Wilcoxon's rank-sum (Mann–Whitney) test.

    Attributes:
        p_value: NaN if there is no test; `reason` then says why.
        effect_size: Vargha and Delaney's A: the chance that a run of `a` beats a run of `b`, a tie
            counting half.
        mark: `"+"` if `a` is significantly better, `"-"` if worse, `"="` otherwise, `""` without a test.
    """

    p_value: float
    effect_size: float
    mark: str
    reason: str = ""


@dataclass(frozen=True)
class TTest:
    """Welch's t-test. `statistic` is negative where `a` has the lower mean. NaNs come with a `reason`."""

    statistic: float
    p_value: float
    reason: str = ""


@dataclass(frozen=True)
class SignTest:
    """The exact sign test, ties dropped. A `p_value` of NaN comes with a `reason`."""

    wins: int
    ties: int
    losses: int
    p_value: float
    reason: str = ""


@dataclass(frozen=True)
class SignedRank:
    """Wilcoxon's signed-rank test, zero differences dropped.

    Attributes:
        r_plus: The sum of the ranks where `a` is better.
        r_minus: The sum of the ranks where `b` is better.
        z: The normal score without continuity correction, positive where `a` is better.
        p_value: NaN if there is no test; `reason` then says why.
        estimate: The Hodges–Lehmann estimate of `a − b`.
        interval: Its confidence interval; unbounded where the pairs are too few for the level.
    """

    r_plus: float
    r_minus: float
    z: float
    p_value: float
    estimate: float
    interval: tuple[float, float]
    reason: str = ""


def rank_sum(
    a: ArrayLike,
    b: ArrayLike,
    *,
    violation_a: ArrayLike | None = None,
    violation_b: ArrayLike | None = None,
    alpha: float = 0.05,
) -> RankSum:
    """Compares two algorithms' independent runs on one problem.

    Runs with a positive violation rank after feasible ones, and non-finite values rank last.
    """
    return rank_sum_of(Sample.of(a, violation_a), Sample.of(b, violation_b), check_alpha(alpha))


def rank_sum_of(a: Sample, b: Sample, alpha: float) -> RankSum:
    """`rank_sum`, for samples."""
    if not len(a) or not len(b):
        return RankSum(math.nan, math.nan, "", "an algorithm has no runs")
    if a.printed or b.printed:
        return RankSum(math.nan, math.nan, "", "a rank-sum test needs the runs behind a printed figure")
    joint = rank_runs([a, b])
    first, second = joint[: len(a)], joint[len(a) :]
    effect = float(second.sum() - len(b) * (len(b) + 1) / 2) / (len(a) * len(b))
    if min(len(a), len(b)) < 2:
        return RankSum(math.nan, effect, "", "a test needs at least two runs of each")
    p_value = 1.0 if np.ptp(joint) == 0 else float(stats.mannwhitneyu(first, second).pvalue)
    return RankSum(p_value, effect, "=" if p_value >= alpha else "+" if effect > 0.5 else "-")


def t_test(a: ArrayLike, b: ArrayLike) -> TTest:
    """Compares the means of two algorithms' independent runs on one problem, by Welch's test."""
    return t_test_of(Sample.of(a), Sample.of(b))


def t_test_of(a: Sample, b: Sample) -> TTest:
    """`t_test`, for samples. Only what lies beyond a printed mean's rounding counts as a difference."""
    if any(sample.printed and not sample.num_runs for sample in (a, b)):
        return TTest(math.nan, math.nan, "the number of runs behind a printed figure is not known")
    if min(a.num_runs, b.num_runs) < 2:
        return TTest(math.nan, math.nan, "a test needs at least two runs of each")
    if not (a.is_clean and b.is_clean):
        return TTest(math.nan, math.nan, "a t-test cannot take infeasible or non-finite runs")
    difference = float(gaps([a, b], "mean")[0, 1])
    certain = math.copysign(max(abs(difference) - a.rounding - b.rounding, 0.0), difference)
    return t_test_of_moments(certain, a.std, a.num_runs, b.std, b.num_runs)


def t_test_of_moments(difference: float, std_a: float, runs_a: int, std_b: float, runs_b: int) -> TTest:
    """Welch's test from a difference of means and two deviations, as papers print them."""
    if not np.isfinite([difference, std_a, std_b]).all():
        return TTest(math.nan, math.nan, "a t-test needs finite means and deviations")
    scale = max(std_a, std_b)
    if scale == 0:
        if difference == 0:
            return TTest(0.0, 1.0)
        return TTest(math.copysign(math.inf, difference), 0.0)
    with np.errstate(over="ignore"):
        test = stats.ttest_ind_from_stats(
            difference / scale, std_a / scale, runs_a, 0.0, std_b / scale, runs_b, equal_var=False
        )
    return TTest(float(test.statistic), float(test.pvalue))


def _differences(a: ArrayLike, b: ArrayLike) -> tuple[Floats, Floats]:
    """`a − b` for the pairs in which neither is missing, and the larger magnitude in each."""
    first, second = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
    if first.ndim != 1 or first.shape != second.shape:
        raise ValueError(
            f"a and b must hold one value per problem each, got shapes {first.shape} and {second.shape}."
        )
    difference = gap(first, second)
    is_whole = ~np.isnan(difference)
    return difference[is_whole], np.maximum(np.abs(first), np.abs(second))[is_whole]


def sign_test(a: ArrayLike, b: ArrayLike) -> SignTest:
    """Counts the problems that `a` wins and loses. Pairs with a NaN are left out."""
    difference, _ = _differences(a, b)
    wins, losses = int((difference < 0).sum()), int((difference > 0).sum())
    if not len(difference):
        return SignTest(0, 0, 0, math.nan, "the two have no problem in common")
    p_value = float(stats.binomtest(wins, wins + losses).pvalue) if wins + losses else 1.0
    return SignTest(wins, len(difference) - wins - losses, losses, p_value)


def signed_rank(a: ArrayLike, b: ArrayLike, *, method: str = "auto", alpha: float = 0.05) -> SignedRank:
    """Compares two algorithms over several problems, from one value per problem.

    Args:
        a: The first algorithm's values. Pairs with a NaN are left out.
        b: The second's.
        method: `"normal"` is the normal approximation, and `"corrected"` adds the continuity correction.
            `"auto"` is exact for up to 25 non-zero differences (13 if their sizes tie), else `"corrected"`.
        alpha: The interval covers with probability at least `1 − alpha`.
    """
    method = check_choice("method", method, ("auto", "normal", "corrected"))
    return signed_rank_of(*_differences(a, b), method, check_alpha(alpha))


def signed_rank_of(difference: Floats, magnitudes: Floats, method: str, alpha: float) -> SignedRank:
    """`signed_rank`, for differences between numbers of the given magnitudes."""
    if not len(difference):
        nan = math.nan
        return SignedRank(0.0, 0.0, nan, nan, nan, (nan, nan), "the two have no problem in common")
    difference, magnitudes = difference[difference != 0], magnitudes[difference != 0]
    if not len(difference):
        return SignedRank(0.0, 0.0, 0.0, 1.0, 0.0, (math.nan, math.nan), "the two tie on every problem")

    # 0.3 − 0.2 and 0.2 − 0.1 are the same size, though not in floating point.
    size = stats.rankdata(merge_ties(np.abs(difference), magnitudes))
    r_plus, r_minus = float(size[difference < 0].sum()), float(size[difference > 0].sum())
    exact = method == "auto" and len(size) <= _MOST_EXACT_PAIRS
    # Signed ranks give the same test as the differences, and are finite.
    test = stats.wilcoxon(
        np.sign(difference) * size, correction=method != "normal", method="auto" if exact else "asymptotic"
    )
    z = (r_plus - r_minus) / math.sqrt((size**2).sum())
    estimate, interval = _hodges_lehmann(difference, alpha)
    reason = "too many pairs for an interval" if len(size) > _MOST_WALSH_PAIRS else ""
    return SignedRank(r_plus, r_minus, z, float(test.pvalue), estimate, interval, reason)


def _hodges_lehmann(difference: Floats, alpha: float) -> tuple[float, tuple[float, float]]:
    """The median of all pairwise averages, and the shifts that the signed-rank test does not reject."""
    n = len(difference)
    if n > _MOST_WALSH_PAIRS:
        return math.nan, (math.nan, math.nan)
    i, j = np.triu_indices(n)
    with np.errstate(invalid="ignore"):
        averages = difference[i] / 2 + difference[j] / 2
    averages = np.sort(np.where(np.isnan(averages), 0.0, averages))
    if n <= _MOST_EXACT_PAIRS:
        chances = np.ones(1)
        for rank in range(1, n + 1):
            chances = (np.pad(chances, (0, rank)) + np.pad(chances, (rank, 0))) / 2
        outside = int((np.cumsum(chances) <= alpha / 2).sum())
    else:
        spread = math.sqrt(n * (n + 1) * (2 * n + 1) / 24)
        outside = math.floor(len(averages) / 2 - stats.norm.isf(alpha / 2) * spread + 0.5)
    estimate = float(np.median(averages))
    if outside < 1:
        return estimate, (-math.inf, math.inf)
    return estimate, (float(averages[outside - 1]), float(averages[-outside]))
