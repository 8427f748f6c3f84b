"""Bujok (2021): DEDMNA on three engineering problems and g01–g13."""

import math
from collections.abc import Iterator
from dataclasses import replace

from jaxde.experiments import stats
from jaxde.experiments.report._table import Cell
from jaxde.experiments.report._text import p_phrase, p_value
from jaxde.experiments.reproduce import _claims as claims
from jaxde.experiments.reproduce import _exhibits as exhibits
from jaxde.experiments.reproduce import _verdicts as verdicts
from jaxde.experiments.reproduce._evidence import Evidence, Printed, Sheet
from jaxde.experiments.reproduce._exhibits import Check, Exhibit
from jaxde.experiments.reproduce._paper import Finding, Paper
from jaxde.experiments.reproduce._protocol import Entrant, Experiment
from jaxde.experiments.stats._pairs import rank_sum_of
from jaxde.experiments.stats._samples import Sample
from jaxde.experiments.study.entries import ProblemEntry
from jaxde.parts import Penalty

_METHOD = "DEDMNA20"
_DESIGNS = ("pressure_vessel", "welded_beam_bujok", "spring")
_PENALTY = {"constraint_handling": Penalty(1e15, power=2)}
_RIVALS = _PENALTY | {"population_size": 90}

_EXPERIMENT = Experiment(
    "constrained",
    "16 constrained problems",
    [
        Entrant(_METHOD, "dedmna", _PENALTY),
        Entrant("DEDMNA5", "dedmna", _PENALTY | {"final_population_size": 5}),
        *(Entrant(label, label.lower(), _RIVALS) for label in ("jDE", "SaDE", "SHADE", "CoBiDE", "IDEbd")),
        Entrant("jDE100", "jde100", _PENALTY),
    ],
    [
        *(ProblemEntry(f"engineering/{name}", max_evals=150_000) for name in _DESIGNS),
        *(
            ProblemEntry(f"cec2006/g{k:02}", dim=20 if k == 3 else None, max_evals=100_000)
            for k in range(1, 14)
        ),
    ],
    runs=25,
    quick=slice(None, None, 4),
    statistic="median",
)


def _marks(sheet: Sheet) -> list[Check]:
    def judge(problem: str, algorithm: str, printed: Printed, sample: Sample) -> tuple[Cell, str]:
        own = sheet.outcome.sample(problem, _METHOD)
        test = rank_sum_of(own, sample, 0.05) if own else None
        if test is None or test.reason:
            return exhibits.NOTHING, verdicts.NOT_RUN
        mark = verdicts.conclusion(test.effect_size - 0.5, test.p_value)
        is_few = len(sample) < _EXPERIMENT.runs
        verdict = verdicts.of_conclusions(mark, _sign(printed.value), has_fewer_runs=is_few)
        return Cell(p_phrase(test.p_value), mark=mark), verdict

    checks = exhibits.each_problem(sheet, "mark", judge)
    return [replace(check, printed=Cell(_signs(check.printed.value or 0))) for check in checks]


def _sign(mark: float) -> str:
    return "+" if mark > 0 else "−" if mark < 0 else "="


def _signs(mark: float) -> str:
    return _sign(mark) * max(abs(int(mark)), 1)


def _stages(sheet: Sheet, is_whole: bool) -> Exhibit:
    stages = stats.stage_ranks(sheet.outcome.results, statistic="median")
    error = verdicts.rank_error(len(sheet.algorithms), len(_EXPERIMENT.problems))
    checks = []
    for (share, ours), p in zip(stages.iterrows(), stages.attrs["p_values"], strict=True):
        row = f"stage{round(10 * share)}"
        checks += exhibits.ranks(sheet, ours, row, "friedman_rank", error, comparable=is_whole)
        stars = int(sheet.printed(row, "all", "friedman_stars").value)
        printed = Cell(("≥ 0.05", "< 0.05", "< 0.01", "< 0.001")[stars])
        verdict = verdicts.AGREES if (p < 0.05) == (stars > 0) else verdicts.DIFFERS
        checks.append(
            exhibits.total(row, "Friedman p", printed, Cell(p_value(p)), verdict, comparable=is_whole)
        )
    caption = "Mean ranks of the medians after each tenth of the budget; 1 is best."
    return Exhibit("table-1", "Table 1: ranks by stage", caption, checks)


def _examine(evidence: Evidence) -> Iterator[Finding]:
    sheet = evidence.sheet(_EXPERIMENT.name, (1, 2, 3), sign=1)
    outcome, marks = sheet.outcome, _marks(sheet)
    ranks = stats.ranks(outcome.results.runs, statistic="median").dropna()
    has_all = len(ranks) == len(_EXPERIMENT.problems)
    scores = {
        rival: [sum(c.ours.mark == mark for c in marks if c.algorithm == rival) for mark in "+=−"]
        for rival in sheet.algorithms[1:]
        if rival not in outcome.lacking
    }

    designs = {}
    for name in _DESIGNS:
        if name in outcome.blocks and (sample := outcome.sample(name, _METHOD)):
            value = math.inf if sample.key("median")[0] else sheet.as_printed(name, sample.median)
            designs[f"{name} ({value:.7g})"] = bool(value <= sheet.as_printed(name, 0) * (1 + 1e-4))
    text = f"{_METHOD}'s median is the best known design, to 0.01%, on each engineering problem."
    yield claims.every(text, designs, "problem")
    yield claims.best_rank(f"{_METHOD} has the best mean rank at the end.", ranks, _METHOD)
    text = f"By rank-sum tests, {_METHOD} wins at least as many problems as it loses against each rival."
    yield claims.by_counts(text, scores)
    text, test = "At the end, the algorithms do not differ significantly.", stats.friedman(ranks)
    if test.reason or _METHOD not in ranks or len(ranks) < claims.FEWEST_PROBLEMS:
        yield claims.untested(text, "Too little was run for Friedman's test to have any power.")
    else:
        verdict = claims.HOLDS if test.p_value >= 0.05 else claims.FAILS
        yield claims.Claim(text, verdict, f"Friedman's {p_phrase(test.p_value)}.")

    yield _stages(sheet, has_all and not outcome.lacking)
    caption = "Median values. The printed ones include the penalty, and ours do not."
    yield Exhibit("table-2-3", "Tables 2 and 3: medians", caption, exhibits.values(sheet, "median"), "errors")
    caption = f"+ if {_METHOD} is significantly better, − worse. More printed signs mean a smaller p-value."
    yield Exhibit("table-2-3-marks", "Tables 2 and 3: rank-sum tests", caption, marks)
    checks = [
        exhibits.count_check(rival, exhibits.printed_counts(sheet, rival), ours, comparable=has_all)
        for rival, ours in scores.items()
    ]
    caption = exhibits.COUNTS.format(f"of {_METHOD} in those tests")
    yield Exhibit("table-2-3-counts", "Tables 2 and 3: counts", caption, checks)


PAPER = Paper(
    "dedmna",
    "DEDMNA",
    "Bujok (2021), Mathematics 9(16), 1909",
    [_EXPERIMENT],
    _examine,
    [
        "The paper does not describe its penalty. Every algorithm here minimises f + 1e15 Σ violation², and "
        "a run's result is the best feasible point that it saw.",
        "g03 has 20 variables, which fits the printed medians better than the official 10.",
        "The rivals have the stated 90 members, except jDE100, which keeps its two populations.",
        "Values tie if they agree to one part in 1e12, so ranks and tests also separate runs that the "
        "printed tables would tie.",
        "DEDMNA's median on g02 is far from the printed one, which suggests that the author's program "
        "differs from the paper's text.",
    ],
)
