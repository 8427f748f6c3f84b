"""Tiwari, Mishra and Parouha (2023): MDE on six classical functions and a reactor network."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxde.experiments import stats
from jaxde.experiments.report._canvas import Picture
from jaxde.experiments.report._table import Cell, Table
from jaxde.experiments.report._text import p_phrase
from jaxde.experiments.reproduce import _claims as claims
from jaxde.experiments.reproduce import _exhibits as exhibits
from jaxde.experiments.reproduce import _verdicts as verdicts
from jaxde.experiments.reproduce._evidence import Evidence, Printed, Sheet
from jaxde.experiments.reproduce._exhibits import Check, Exhibit
from jaxde.experiments.reproduce._figures import curves
from jaxde.experiments.reproduce._paper import Finding, Paper
from jaxde.experiments.reproduce._protocol import Entrant, Experiment
from jaxde.experiments.stats._pairs import t_test_of_moments
from jaxde.experiments.stats._progress import courses
from jaxde.experiments.stats._samples import Sample
from jaxde.experiments.stats._ties import Floats
from jaxde.experiments.study.entries import ProblemEntry

_GENERATIONS = 10_000
_YIELD = "0.388811"
_SUCCESS = 1e-4
_PLAIN = {"population_size": 30, "scale_factor": 0.5, "crossover_rate": 0.5, "repair": "redraw"}
_BRACKET = {"constraint_handling": "bracket"}

_CLASSICAL = Experiment(
    "classical",
    "six classical functions",
    [
        Entrant("MDE", "mde"),
        Entrant("DE/rand/1", "de/rand/1/bin", _PLAIN),
        Entrant("DE/best/1", "de/best/1/bin", _PLAIN),
        Entrant("DE/target-to-best/1", "de/current-to-best/1/bin", _PLAIN),
        Entrant("GDE", "gde", {"population_size": 30}),
        Entrant("PSODE", "psode", {"population_size": 30}),
    ],
    [
        ProblemEntry(f"classical/{name}", dim=30, max_generations=_GENERATIONS, success_tol=_SUCCESS)
        for name in ("sphere", "schwefel_2_22", "rosenbrock", "rastrigin", "ackley", "griewank")
    ],
    runs=30,
    quick=slice(None),
)
_REACTOR = Experiment(
    "reactor",
    "the reactor network",
    [
        Entrant("MDE", "mde", _BRACKET),
        Entrant("DE", "de/rand/1/bin", _PLAIN | _BRACKET | {"crossover_rate": 0.9}),
        Entrant("PSO", "pso", _BRACKET | {"population_size": 30}),
    ],
    [ProblemEntry("engineering/reactor_network_reduced", max_generations=500)],
    runs=25,
    quick=slice(None),
    timed="engineering/reactor_network_reduced",
)


def _successes(sheet: Sheet) -> list[Check]:
    def judge(problem: str, algorithm: str, printed: Printed, sample: Sample) -> tuple[Cell, str]:
        count = int(sheet.outcome.success_evals(problem, algorithm).count())
        verdict = verdicts.of_successes(count, len(sample), printed.value, _CLASSICAL.runs)
        return Cell.of(100 * count / len(sample), ".3g"), verdict

    return exhibits.each_problem(sheet, "success_percent", judge)


def _evaluations(sheet: Sheet) -> list[Check]:
    def judge(problem: str, algorithm: str, printed: Printed, _: Sample) -> tuple[Cell, str]:
        counts = sheet.outcome.success_evals(problem, algorithm).dropna()
        if not len(counts):
            return Cell("never", math.inf), verdicts.WORSE
        is_apart = not counts.min() <= printed.value <= counts.max()
        return Cell.of(counts.mean(), ".0f"), verdicts.of_errors(
            counts.mean(), printed.value, is_apart=is_apart
        )

    return exhibits.each_problem(sheet, "evaluations", judge)


def _t_tests(sheet: Sheet) -> list[Check]:
    def judge(problem: str, algorithm: str, printed: Printed, rival: Sample) -> tuple[Cell, str]:
        if not (own := sheet.outcome.sample(problem, "MDE")):
            return exhibits.NOTHING, verdicts.NOT_RUN
        test = t_test_of_moments(own.mean - rival.mean, own.std, len(own), rival.std, len(rival))
        lead = sheet.printed(problem, algorithm, "mean").value - sheet.printed(problem, "MDE", "mean").value
        mark, theirs = (
            verdicts.conclusion(-test.statistic, test.p_value),
            verdicts.conclusion(lead, printed.value),
        )
        verdict = verdicts.of_conclusions(mark, theirs, has_fewer_runs=len(own) < _CLASSICAL.runs)
        return Cell(p_phrase(test.p_value), test.p_value, mark=mark), verdict

    return exhibits.each_problem(sheet, "t_test_p", judge)


def _coefficients() -> Picture:
    steps = [*range(1, 50), *range(50, _GENERATIONS + 1, 50)]
    first = [2.5 - 2 * (g - 1) / (_GENERATIONS - 1) for g in steps]
    third = [-math.expm1(-(3 - f1) * g) * f1 for g, f1 in zip(steps, first, strict=True)]
    lines = {"F1": first, "F2": [3 - f1 for f1 in first], "F3": third}
    caption = "Figure 1: MDE's coefficients, as its prose gives them. F3 meets F1 within ten generations."
    return curves("figure-1", caption, "Generation", steps, lines)


def _arrivals(reactor: Sheet) -> dict[str, Floats]:
    """The first recorded count at which each run has a feasible success, or infinity."""
    return {
        name: np.where(course.feasible_values <= _SUCCESS, course.evals, np.inf).min(axis=1)
        for block in reactor.outcome.blocks.values()
        for name, course in courses(reactor.outcome.results, block).items()
    }


def _reactor_evaluations(reactor: Sheet) -> Table:
    rows = []
    for name, counts in _arrivals(reactor).items():
        arrived = counts[np.isfinite(counts)]
        rows.append(
            [
                Cell(name),
                exhibits.cell(reactor.printed(reactor.problems[0], name, "evaluations")),
                Cell.of(arrived.mean(), ".0f") if len(arrived) else Cell("never", math.inf),
                Cell(f"{len(arrived)} of {len(counts)}"),
            ]
        )
    caption = (
        "The paper does not say when it stops counting, so its figures get no verdict. Ours is the mean, "
        "over the runs that get there, of the evaluations to come within 1e-4 of the best yield, which is "
        "the paper's rule for success on the functions. It is rounded up to a hundredth of the budget."
    )
    columns = ["Algorithm", "Printed", "Ours", "Runs that get there"]
    return Table("table-6-evaluations", "Table 6: evaluations", caption, columns, rows)


def _has_fewer(own: Floats, other: Floats) -> tuple[bool | None, float]:
    test = stats.rank_sum(own, other)
    return claims.is_ahead(test.effect_size - 0.5, test.p_value), test.p_value


def _fewest_on_the_reactor(reactor: Sheet) -> claims.Claim:
    arrivals, cases = _arrivals(reactor), {}
    if (own := arrivals.pop("MDE", None)) is not None:
        for rival, counts in arrivals.items():
            is_ahead, p_value = _has_fewer(own, counts)
            cases[f"{rival} (rank-sum test, {p_phrase(p_value)})"] = is_ahead
    return claims.every("MDE needs the fewest evaluations on the reactor network.", cases, "rival")


def _succeeds_sooner(sheet: Sheet, problem: str, rival: str) -> bool | None:
    """By the rank-sum test. A published mean has no deviation, so it must lie outside our runs' range."""
    own, other = (sheet.outcome.success_evals(problem, name).fillna(np.inf) for name in ("MDE", rival))
    if len(other):
        return _has_fewer(own.to_numpy(), other.to_numpy())[0]
    printed = sheet.printed(problem, rival, "evaluations").value
    return False if printed < own.min() else True if own.max() < np.nan_to_num(printed, nan=np.inf) else None


def _claims(sheet: Sheet, reactor: Sheet) -> Iterator[claims.Claim]:
    solved, fastest = {}, {}
    for problem in sheet.means.index:
        counts = sheet.outcome.success_evals(problem, "MDE")
        solved[f"{problem} ({counts.count()} of {len(counts)} runs)"] = bool(counts.notna().all())
        standings = [_succeeds_sooner(sheet, problem, rival) for rival in sheet.algorithms[1:]]
        fastest[problem] = claims.weakest(standings)
    yield claims.every("Every run of MDE reaches an error of 1e-4 on every function.", solved, "function")
    yield claims.lowest_mean("MDE has the lowest mean error on every function.", sheet, "function")
    yield claims.every("MDE needs the fewest evaluations to succeed on every function.", fastest, "function")
    yield claims.ranks_first("MDE has the best mean rank.", sheet)
    yield _fewest_on_the_reactor(reactor)

    text = f"Every run of MDE on the reactor network gives the yield {_YIELD}."
    if not reactor.problems or not (sample := reactor.outcome.sample(reactor.problems[0], "MDE")):
        yield claims.untested(text)
        return
    yields = [reactor.as_printed(reactor.problems[0], error) for error in sample.feasible]
    count = sum(f"{value:.6f}" == _YIELD for value in yields)
    evidence = f"{count} of {len(sample)} runs do; the best gives {max(yields, default=math.nan):.6f}."
    yield claims.Claim(text, claims.HOLDS if count == len(sample) else claims.FAILS, evidence)


def _examine(evidence: Evidence) -> Iterator[Finding]:
    sheet, reactor = evidence.sheet("classical", (2, 3, 4, 5)), evidence.sheet("reactor", (6,), sign=-1)
    yield from _claims(sheet, reactor)
    yield _coefficients
    caption = "Mean error ± standard deviation."
    yield Exhibit("table-2", "Table 2: errors", caption, exhibits.values(sheet, "mean"), "errors")
    caption = "The percentage of runs that reach an error of 1e-4."
    yield Exhibit("table-3-success", "Table 3: success", caption, _successes(sheet))
    caption = "The mean over the successful runs. It is judged as an error is, against our runs' range."
    yield Exhibit("table-3-evaluations", "Table 3: evaluations to success", caption, _evaluations(sheet))
    caption = "p-values against MDE. Ours are Welch's: + if MDE is significantly better, − worse."
    yield Exhibit("table-4", "Table 4: t-tests", caption, _t_tests(sheet))
    yield exhibits.friedman("table-5", "Table 5: Friedman ranks", sheet)
    statistics = ("best", "mean", "median", "worst")
    checks = [replace(check, row=name) for name in statistics for check in exhibits.values(reactor, name)]
    yield Exhibit("table-6", "Table 6: reactor network", "The yield, which is maximised.", checks)
    yield _reactor_evaluations(reactor)
    yield exhibits.cpu_times("table-6-times", "Table 6: CPU time", reactor, "reactor_network")


PAPER = Paper(
    "mde",
    "MDE",
    "Tiwari, Mishra and Parouha (2023), Indian Journal of Science and Technology 16(43), 3917–3926",
    [_CLASSICAL, _REACTOR],
    _examine,
    [
        "The paper gives no dimension and no settings for its rivals. Here D = 30, and the plain DEs have "
        "F = 0.5 and MDE's CR = 0.5; on the reactor, CR = 0.9.",
        "MDE's CR, its redrawing at the bounds and the reactor's two-variable form were chosen as the "
        "readings that come nearest to the paper's tables.",
        "The reactor is run for 500 generations with a bracket penalty of 1e6.",
        "Tables 2, 3 and 5 contradict each other: 100% success is printed beside mean errors of up to 201.",
    ],
)
