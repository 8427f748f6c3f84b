"""A paper's tables as lists of printed figures, each with ours and a verdict."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
from scipy.stats import binomtest

from jaxde.experiments import stats
from jaxde.experiments.report._table import Cell, Table
from jaxde.experiments.report._text import number, p_phrase
from jaxde.experiments.reproduce import _verdicts as verdicts
from jaxde.experiments.reproduce._evidence import Printed, Sheet
from jaxde.experiments.reproduce._timing import ROUNDS
from jaxde.experiments.stats._samples import Sample
from jaxde.experiments.stats._ties import noise

NOTHING = Cell.of(math.nan)


@dataclass(frozen=True)
class Check:
    """One printed figure. `errors` holds it and ours as errors, where it is a result on a problem."""

    row: str
    algorithm: str
    printed: Cell
    ours: Cell
    verdict: str
    note: str = ""
    errors: tuple[float, float] | None = None


@dataclass(frozen=True)
class Exhibit:
    """A table of the paper. `figure` names what is drawn from it: "errors", "ranks" or nothing."""

    name: str
    title: str
    caption: str
    checks: Sequence[Check]
    figure: str = ""


def cell(printed: Printed, spread: str = "") -> Cell:
    return Cell(printed.text, printed.value, spread) if printed.text else NOTHING


def each_problem(
    sheet: Sheet, statistic: str, judge: Callable[[str, str, Printed, Sample], tuple[Cell, str]]
) -> list[Check]:
    """A check for each printed cell. `judge` gives our cell and the verdict where we have runs."""
    checks = []
    for problem in sheet.problems:
        for algorithm in sheet.algorithms:
            printed = sheet.printed(problem, algorithm, statistic)
            if not printed.text:
                continue
            if sample := sheet.outcome.sample(problem, algorithm):
                ours, verdict = judge(problem, algorithm, printed, sample)
                verdict = verdicts.SUSPECT if printed.is_suspect else verdict
            else:
                ours = NOTHING
                verdict = verdicts.PUBLISHED if algorithm in sheet.outcome.lacking else verdicts.NOT_RUN
            spread = sheet.printed(problem, algorithm, "std").text if statistic == "mean" else ""
            errors = None
            if statistic in ("mean", "median") and ours.value is not None and not _is_infeasible(printed):
                errors = sheet.as_error(problem, printed.value), sheet.as_error(problem, ours.value)
            shown = sheet.outcome.shown(algorithm)
            checks.append(Check(problem, shown, cell(printed, spread), ours, verdict, printed.note, errors))
    return checks


def _is_infeasible(printed: Printed) -> bool:
    return "infeasible" in printed.note


def values(sheet: Sheet, statistic: str) -> list[Check]:
    """The mean, median, best or worst result on each problem."""

    def judge(problem: str, algorithm: str, printed: Printed, sample: Sample) -> tuple[Cell, str]:
        theirs = sheet.as_error(problem, printed.value)
        rounding = max(printed.rounding, float(noise(sample.optimum)))
        spread = ""
        if statistic == "mean":
            ours, is_feasible, spread = sample.mean, sample.is_clean, number(sample.std, ".1e")
            std = sheet.printed(problem, algorithm, "std").value
            is_apart = verdicts.mean_is_apart(sample, theirs, std, sheet.outcome.experiment.runs, rounding)
        elif statistic == "median":
            ours, is_feasible = sample.median, not sample.key("median")[0]
            is_apart = verdicts.median_is_apart(sample, theirs, rounding)
        else:
            # No test fits one extreme run, and ours depends on how many there are.
            place = 0 if statistic == "best" else -1
            violation, ours = sample.violations[place], float(sample.values[place])
            is_feasible, is_apart = not violation, len(sample) == sheet.outcome.experiment.runs
        if not is_feasible:
            return Cell("infeasible", math.nan), verdicts.AGREES if _is_infeasible(
                printed
            ) else verdicts.WORSE
        value = sheet.as_printed(problem, ours)
        shown = Cell(number(value, ".7g" if sheet.sign else ".2e"), value, spread)
        if _is_infeasible(printed):
            return shown, verdicts.BETTER
        solved = sheet.outcome.settings[problem]["success_tol"]
        return shown, verdicts.of_errors(ours, theirs, is_apart=is_apart, rounding=rounding, solved=solved)

    return each_problem(sheet, statistic, judge)


def total(
    row: str, algorithm: str, printed: Cell, ours: Cell, verdict: str, *sources: Printed, comparable: bool
) -> Check:
    """A figure over all problems, which is judged only if ours covers the same ones."""
    is_suspect = any(source.is_suspect for source in sources)
    verdict = verdicts.SUSPECT if is_suspect else verdict if comparable else verdicts.INCOMPARABLE
    return Check(row, algorithm, printed, ours, verdict, "; ".join(filter(None, (s.note for s in sources))))


def ranks(
    sheet: Sheet, ours: pd.Series, row: str, statistic: str, error: float, *, comparable: bool
) -> list[Check]:
    """Our ranks beside those printed in a row. `error` is their standard error."""
    checks = []
    for algorithm in sheet.algorithms:
        printed, rank = sheet.printed(row, algorithm, statistic), ours.get(algorithm, math.nan)
        verdict = verdicts.of_ranks(rank, printed.value, error)
        cells, shown = (cell(printed), Cell.of(rank, ".2f")), sheet.outcome.shown(algorithm)
        checks.append(total(row, shown, *cells, verdict, printed, comparable=comparable))
    return checks


def friedman(name: str, title: str, sheet: Sheet, row: str = "all") -> Exhibit:
    """Mean ranks of the means."""
    test, (n, k) = stats.friedman(sheet.means), sheet.means.shape
    caption = "Mean ranks; 1 is best."
    if not test.reason:
        gaps = [stats.critical_difference(k, n, method="bonferroni_dunn", alpha=a) for a in (0.05, 0.1)]
        caption += (
            f" Ours: Friedman's {p_phrase(test.p_value)} over {n} problems, and a Bonferroni–Dunn critical "
            f"difference of {gaps[0]:.2f} at 0.05 and {gaps[1]:.2f} at 0.10."
        )
    error = verdicts.rank_error(k, max(n, 1))
    checks = ranks(sheet, test.mean_ranks, row, "friedman_rank", error, comparable=sheet.is_whole)
    return Exhibit(name, title, caption, checks, "ranks")


def counts(wins: int, ties: int, losses: int) -> tuple[Cell, str]:
    """Wins, ties and losses, and what a sign test makes of them."""
    p_value = float(binomtest(wins, wins + losses).pvalue) if wins + losses else 1.0
    mark = verdicts.conclusion(wins - losses, p_value)
    return Cell(f"{wins}/{ties}/{losses} ({p_phrase(p_value)})", mark=mark), mark


def count_check(algorithm: str, printed: Sequence[float], ours: Sequence[int], *, comparable: bool) -> Check:
    (theirs, their_mark), (mine, my_mark) = counts(*map(int, printed)), counts(*ours)
    verdict = verdicts.of_conclusions(my_mark, their_mark)
    return total("all", algorithm, theirs, mine, verdict, comparable=comparable)


def score(means: pd.DataFrame, first: str, second: str) -> tuple[int, int, int]:
    """On how many problems the first has the lower mean, the same, and the higher."""
    test = stats.sign_test(means[first], means[second])
    return test.wins, test.ties, test.losses


COUNTS = "Wins/ties/losses {}, with a sign test: + if it is significantly ahead, − behind, = neither."


def printed_counts(sheet: Sheet, algorithm: str) -> list[float]:
    return [sheet.printed("all", algorithm, name).value for name in ("wins", "ties", "losses")]


def sign_tests(
    name: str, title: str, sheet: Sheet, pairs: Mapping[str, tuple[str, str]] | None = None
) -> Exhibit:
    """Counts of lower means. `pairs` gives the two sides of each column; by default the method and it."""
    method, *rivals = sheet.algorithms
    checks = [
        count_check(
            sheet.outcome.shown(column),
            printed_counts(sheet, column),
            score(sheet.means, *pair),
            comparable=sheet.is_whole,
        )
        for column, pair in (pairs or {rival: (method, rival) for rival in rivals}).items()
    ]
    return Exhibit(name, title, COUNTS.format(f"of {method}'s means"), checks)


def signed_ranks(name: str, title: str, sheet: Sheet, form: str) -> Exhibit:
    """Wilcoxon's test of the method against each rival, in the `form` that reproduces the paper's."""

    def shown(r_plus: float, r_minus: float, p_value: float) -> Cell:
        mark = verdicts.conclusion(r_plus - r_minus, p_value)
        return Cell(f"{r_plus:g}/{r_minus:g} ({p_phrase(p_value)})", mark=mark)

    (method, *rivals), checks = sheet.algorithms, []
    for rival in rivals:
        printed = [sheet.printed("all", rival, key) for key in ("r_plus", "r_minus", "signed_rank_p")]
        test = stats.signed_rank(sheet.means[method], sheet.means[rival], method=form)
        theirs, ours = shown(*(p.value for p in printed)), shown(test.r_plus, test.r_minus, test.p_value)
        verdict = verdicts.of_conclusions(ours.mark, theirs.mark)
        label = sheet.outcome.shown(rival)
        checks.append(total("all", label, theirs, ours, verdict, *printed, comparable=sheet.is_whole))
    caption = f"R+/R− over the means: + if {method} is significantly ahead, − behind, = neither."
    return Exhibit(name, title, caption, checks)


def cpu_times(name: str, title: str, sheet: Sheet, row: str = "all") -> Table:
    """Each algorithm's processor time over the method's, as printed and as measured."""
    outcome, method = sheet.outcome, sheet.algorithms[0]
    rows = []
    for algorithm in sheet.algorithms:
        if (printed := sheet.printed(row, algorithm, "seconds")).text:
            theirs = printed.value / sheet.printed(row, method, "seconds").value
            ours = outcome.seconds.get(algorithm, math.nan) / outcome.seconds.get(method, math.nan)
            rows.append([Cell(algorithm), cell(printed), Cell.of(theirs, ".2f"), Cell.of(ours, ".2f")])
    caption = f"Ratios are to {method}'s time. " + (
        f"Ours is the process's CPU time for one run on {outcome.experiment.timed} at the paper's budget, "
        f"without compilation, as the median of {ROUNDS} rounds. The ratios compare programs more than "
        "methods, so they get no verdict."
        if outcome.seconds
        else "Ours are not in this folder; `jaxde reproduce` measures them."
    )
    return Table(name, title, caption, ["Algorithm", "Printed seconds", "Printed ratio", "Our ratio"], rows)
