"""Kumar and Ali (2024): IDEBW on 13 classical functions, CEC 2017 and three applications."""

from collections.abc import Iterator
from dataclasses import replace

from jaxde.experiments import stats
from jaxde.experiments.report._table import Cell, Table
from jaxde.experiments.report._text import listed
from jaxde.experiments.reproduce import _claims as claims
from jaxde.experiments.reproduce import _convergence as convergence
from jaxde.experiments.reproduce import _exhibits as exhibits
from jaxde.experiments.reproduce._evidence import Evidence, Outcome, mean_error
from jaxde.experiments.reproduce._exhibits import Exhibit
from jaxde.experiments.reproduce._paper import Finding, Paper
from jaxde.experiments.reproduce._protocol import Entrant, Experiment, functions
from jaxde.experiments.stats._progress import courses
from jaxde.experiments.study.entries import ProblemEntry

_MEMBERS = 100
_CLASSICAL = {
    "sphere": 1500,
    "schwefel_2_22": 2000,
    "schwefel_1_2": 5000,
    "schwefel_2_21": 5000,
    "rosenbrock": 5000,
    "step": 100,
    "quartic_noise": 3000,
    "schwefel_2_26": 1000,
    "rastrigin": 1000,
    "ackley": 500,
    "griewank": 500,
    "penalized_1": 500,
    "penalized_2": 500,
}
_APPLICATIONS = {"fm_sound": 600, "radar_polyphase": 2000, "stirred_tank": 100}
_ERRORS = "Mean error ± standard deviation."
# The rivals that the paper ran itself on both sets of functions.
_RACED = ("CJADE", "DEGOS", "SHADE")


def _entrants(labels: str) -> list[Entrant]:
    return [
        Entrant(
            label,
            "adapssjade" if label == "APadapSS-JADE" else label.lower(),
            {"population_size": _MEMBERS},
        )
        for label in labels.split()
    ]


_EXPERIMENTS = [
    Experiment(
        "classical",
        "13 classical functions",
        _entrants("IDEBW CJADE DEGOS SHADE APadapSS-JADE JADE jDE"),
        [ProblemEntry(f"classical/{name}", dim=30, max_generations=g) for name, g in _CLASSICAL.items()],
        runs=30,
        quick=slice(None, None, 4),
        timed="classical/rastrigin",
    ),
    Experiment(
        "cec2017",
        "CEC 2017",
        _entrants("IDEBW TRADE CJADE DEGOS SHADE IMODE EJaya HMRFO AGBSO DisGSA TDSD"),
        functions("cec2017", [1, *range(3, 31)], dim=30, max_generations=3000),
        runs=30,
        quick=slice(None, None, 10),
        timed="cec2017/f15",
    ),
    Experiment(
        "applications",
        "three applications",
        _entrants("IDEBW DEGOS SHADE CJADE EJaya TDSD"),
        [ProblemEntry(f"cec2011/{name}", max_generations=g) for name, g in _APPLICATIONS.items()],
        runs=30,
        quick=slice(1),
    ),
]


def equal_evaluations(outcome: Outcome) -> dict[str, list[tuple[int, int, int]]]:
    """IDEBW's wins, ties and losses against each rival: at the end, and at N evaluations a generation."""
    means: dict[str, list[list[float]]] = {}
    for problem, block in outcome.blocks.items():
        budget = _MEMBERS * (outcome.settings[problem]["max_generations"] + 1)
        then = {name: course.at(budget) for name, course in courses(outcome.results, block).items()}
        for rival, early in then.items():
            if rival != "IDEBW" and early and (own := then.get("IDEBW")):
                samples = block.samples["IDEBW"], block.samples[rival], own, early
                means.setdefault(rival, []).append([mean_error(sample) for sample in samples])
    scores = {}
    for rival, rows in means.items():
        columns = [[float(f"{mean:.3g}") for mean in column] for column in zip(*rows, strict=True)]
        tests = stats.sign_test(*columns[:2]), stats.sign_test(*columns[2:])
        scores[rival] = [(test.wins, test.ties, test.losses) for test in tests]
    return scores


def _effort(evidence: Evidence) -> Table:
    rows = []
    for outcome in evidence.outcomes.values():
        spent = outcome.results.runs.groupby("algorithm")["num_evals"].mean()
        for rival, scores in equal_evaluations(outcome).items():
            ratio = Cell.of(spent["IDEBW"] / spent[rival], ".2f")
            cells = [exhibits.counts(*score)[0] for score in scores]
            rows.append([Cell(outcome.experiment.title), Cell(rival), ratio, *cells])
    caption = (
        "Not in the paper. IDEBW makes a second trial after each failure, so equal generations give it more "
        f"evaluations. The last column stops everyone at {_MEMBERS} evaluations a generation. "
    ) + exhibits.COUNTS.format("of IDEBW's means")
    columns = [
        "Problems",
        "Rival",
        "IDEBW's evaluations over the rival's",
        "Equal generations",
        "Equal evaluations",
    ]
    return Table("equal-evaluations", "Counting evaluations", caption, columns, rows, num_keys=2)


def _converges_faster(outcome: Outcome) -> claims.Claim:
    text = f"On {outcome.experiment.title}, it converges in fewer generations than {listed(_RACED)}."
    pairs = [("IDEBW", rival) for rival in _RACED]
    claim = claims.by_counts(text, convergence.faster(outcome, pairs, members=_MEMBERS, by_generation=True))
    if claim.outcome == claims.UNTESTED:
        return claim
    fair = claims.by_counts(text, convergence.faster(outcome, pairs, members=_MEMBERS))
    return replace(claim, evidence=f"{claim.evidence} Counting evaluations instead: {fair.evidence}")


def _spending(outcome: Outcome) -> Table:
    names = [label for label in outcome.labels if label not in outcome.lacking]
    spent = outcome.results.runs["num_evals"]
    rows = [
        [Cell(problem), *(Cell.of(spent.iloc[block.rows.get(name, [])].mean(), ",.0f") for name in names)]
        for problem, block in outcome.blocks.items()
    ]
    caption = "Not in the paper. The mean evaluations of a run; the generations are equal."
    return Table("table-8-evaluations", "Evaluations on the applications", caption, ["Problem", *names], rows)


def _examine(evidence: Evidence) -> Iterator[Finding]:
    classical = evidence.sheet("classical", (1, 2, 3))
    totals = evidence.sheet("cec2017", (6, 7))
    variants, others = (evidence.sheet("cec2017", (number,)).with_figures(totals) for number in (4, 5))
    applications = evidence.sheet("applications", (8,), sign=1)

    yield claims.ranks_first("IDEBW has the best mean rank on the classical functions.", classical)
    yield claims.wins_more("It wins more classical functions than it loses against each rival.", classical)
    yield claims.wins_more("On CEC 2017 it wins more than it loses against each DE variant.", variants)
    yield claims.ranks_first("On CEC 2017 it has the best mean rank among the other metaheuristics.", others)
    text = "On CEC 2017 it is significantly better than IMODE, EJaya, HMRFO, DisGSA and TDSD."
    rivals = ["IMODE", "EJaya", "HMRFO", "DisGSA", "TDSD"]
    yield claims.significantly_ahead(text, evidence.sheet("cec2017", (4, 5)), rivals, "normal")
    yield claims.lowest_mean("It has the lowest mean on each application.", applications, "application")
    yield _converges_faster(classical.outcome)
    yield _converges_faster(variants.outcome)

    yield _effort(evidence)
    for number, tests, ranks, row, words, sheet in [
        (1, 2, 3, "all", "classical functions", classical),
        (4, 6, 7, "de_variants", "CEC 2017, DE variants", variants),
        (5, 6, 7, "other_metaheuristics", "CEC 2017, other metaheuristics", others),
    ]:
        name = f"table-{number}"
        yield Exhibit(name, f"Table {number}: {words}", _ERRORS, exhibits.values(sheet, "mean"), "errors")
        yield exhibits.sign_tests(f"{name}-counts", f"Table {number}: counts", sheet)
        yield exhibits.cpu_times(f"{name}-times", f"Table {number}: CPU time", sheet)
        title = f"Table {tests}: signed-rank tests on {words}"
        yield exhibits.signed_ranks(f"table-{tests}-of-{number}", title, sheet, "normal")
        title = f"Table {ranks}: Friedman ranks on {words}"
        yield exhibits.friedman(f"table-{ranks}-of-{number}", title, sheet, row)
    checks = [
        replace(check, row=f"{check.row}, {name}")
        for name in ("mean", "best")
        for check in exhibits.values(applications, name)
    ]
    yield Exhibit("table-8", "Table 8: applications", "Values, not errors.", checks)
    yield _spending(applications.outcome)


PAPER = Paper(
    "idebw",
    "IDEBW",
    "Kumar and Ali (2024), Biomimetics 9(2), 119",
    _EXPERIMENTS,
    _examine,
    [
        "Every budget is in generations, as in the paper, so the algorithms spend different numbers of "
        "evaluations. The figures of progress count evaluations.",
        "The paper does not give Pr, the chance of a move guided by the best member. Pr = 0.9, one random "
        "weight for each trial and the redrawing at the bounds were chosen by its table 1, so agreement with "
        "that table is no independent test.",
        f"{convergence.RULE} A generation is taken to cost an algorithm its mean number of evaluations.",
        "The paper copies JADE, jDE and APadapSS-JADE in table 1, and SHADE and TDSD in table 8, from other "
        "papers. Here they are run.",
        "Every algorithm starts with 100 members. The faults in the authors' code for CJADE, IMODE, EJaya, "
        "HMRFO and TDSD are mended.",
    ],
)
