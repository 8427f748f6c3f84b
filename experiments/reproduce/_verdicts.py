"""The rules by which one of our figures is judged against a printed one."""

import math

import numpy as np
from scipy import stats

from jaxde.experiments.stats._pairs import t_test_of_moments
from jaxde.experiments.stats._samples import Sample

AGREES, CLOSE, SOLVED = "agrees", "close", "both solved"
BETTER, WORSE, DIFFERS, UNCLEAR = "ours better", "ours worse", "differs", "unclear"
SUSPECT, PUBLISHED, INCOMPARABLE, NOT_RUN = "suspect", "published only", "not comparable", "not run"

MEANINGS = {
    AGREES: "Equal to the printed digits; or within a factor of 2 in error, and a test at 1% finds no "
    "difference. A rank is within one standard error. A count or a test leads to the same conclusion.",
    CLOSE: "Different, but within a factor of 2 in error. A rank is within two standard errors.",
    SOLVED: "Both errors are below the problem's tolerance for success, however far apart.",
    BETTER: "Significantly different, by more than a factor of 2, in our favour.",
    WORSE: "The same, against us.",
    DIFFERS: "A count or a test leads to another conclusion.",
    UNCLEAR: "Apart, but our runs are too few or scatter too widely to be sure.",
    SUSPECT: "The printed figure cannot be right, so it is not judged. Its note says why.",
    PUBLISHED: "jaxde lacks this rival. Its published column stands in for it in ranks and tests.",
    INCOMPARABLE: "A total over other problems or algorithms than the paper's.",
    NOT_RUN: "These runs failed or have not finished.",
}
MATCHING = (AGREES, CLOSE, SOLVED)
CONFLICTING = (BETTER, WORSE, DIFFERS)

# A table has hundreds of cells, and 5% would flag dozens by chance.
_LEVEL = 0.01
_FACTOR = 2


def of_errors(ours: float, printed: float, *, is_apart: bool, rounding: float = 0, solved: float = 0) -> str:
    """Judges two errors, given whether a test tells them apart."""
    if abs(ours - printed) <= rounding * (1 + 1e-9):
        return AGREES
    low, high = sorted([max(ours, 0), max(printed, 0)])
    if high <= _FACTOR * low:
        return CLOSE if is_apart else AGREES
    if high <= solved:
        return SOLVED
    return UNCLEAR if not is_apart else BETTER if ours < printed else WORSE


def mean_is_apart(sample: Sample, mean: float, std: float, runs: int, rounding: float) -> bool:
    """Welch's test, allowing for rounding; or every run lies over three printed deviations to one side."""
    gap = max(abs(sample.mean - mean) - rounding, 0)
    # One stuck run can swell our deviation until a t-test sees nothing.
    is_outside = not sample.values[0] - 3 * std - rounding <= mean <= sample.values[-1] + 3 * std + rounding
    return is_outside or t_test_of_moments(gap, sample.std, len(sample), std, runs).p_value < _LEVEL


def median_is_apart(sample: Sample, median: float, rounding: float) -> bool:
    """Whether it is outside the sign test's interval for our median, which is at most our runs' range."""
    outside = max(int(stats.binom.ppf(_LEVEL / 2, len(sample), 0.5)) - 1, 0)
    ordered = np.where(sample.violations > 0, np.inf, sample.values)
    return not ordered[outside] - rounding <= median <= ordered[-1 - outside] + rounding


def of_successes(successes: int, runs: int, printed_percent: float, printed_runs: int) -> str:
    """Fisher's exact test. Rates that it cannot tell apart must also be within 20 points to agree."""
    theirs = round(printed_percent / 100 * printed_runs)
    gap = successes / runs - theirs / printed_runs
    if stats.fisher_exact([[successes, runs - successes], [theirs, printed_runs - theirs]]).pvalue < _LEVEL:
        return BETTER if gap > 0 else WORSE
    return AGREES if abs(gap) <= 0.2 + 1e-9 else UNCLEAR


def of_ranks(ours: float, printed: float, standard_error: float) -> str:
    gap = abs(ours - printed) / standard_error
    return AGREES if gap <= 1 else CLOSE if gap <= 2 else BETTER if ours < printed else WORSE


def rank_error(num_algorithms: int, num_problems: int) -> float:
    """The standard error of a mean rank among algorithms that do not differ."""
    return math.sqrt((num_algorithms**2 - 1) / (12 * num_problems))


def conclusion(lead: float, p_value: float) -> str:
    """What a test at the papers' 5% says about the side that leads if `lead` is positive."""
    return "=" if not p_value < 0.05 else "+" if lead > 0 else "−"


def of_conclusions(ours: str, printed: str, *, has_fewer_runs: bool = False) -> str:
    """With fewer runs than the paper's, finding no difference does not contradict it."""
    return AGREES if ours == printed else UNCLEAR if has_fewer_runs and ours == "=" else DIFFERS
