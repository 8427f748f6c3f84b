"""Mashwani et al. (2021): C-DE and its two parents on CEC 2013."""

from collections.abc import Iterator
from dataclasses import replace

from jaxde.experiments.report import _problem_tables
from jaxde.experiments.reproduce import _claims as claims
from jaxde.experiments.reproduce._evidence import Evidence
from jaxde.experiments.reproduce._paper import Finding, Paper
from jaxde.experiments.reproduce._protocol import Entrant, Experiment, functions
from jaxde.experiments.stats._comparison import Comparison, count_marks

_EXPERIMENTS = [
    Experiment(
        f"d{dim}",
        f"CEC 2013, D = {dim}",
        [Entrant("C-DE", "cde"), Entrant("DE-1", "cde/de1"), Entrant("DE-5", "cde/de5")],
        functions("cec2013", range(1, 29), dim=dim),
        runs=51,
        quick=slice(None if dim == 10 else 0),
    )
    for dim in (10, 30, 50)
]


def _examine(evidence: Evidence) -> Iterator[Finding]:
    for name, outcome in evidence.outcomes.items():
        title, runs = outcome.experiment.title, outcome.results.runs
        text = f"On {title}, C-DE wins more functions than it loses against each parent, by rank-sum tests."
        if "C-DE" not in set(runs["algorithm"]):
            yield claims.untested(text)
            continue
        comparison = Comparison(runs, control="C-DE")
        scores = {rival: count_marks(duels) for rival, duels in comparison.duels.items()}
        yield claims.by_counts(text, scores, "parent")
        if table := _problem_tables.summary(comparison):
            caption = "Our errors. There is no printed figure to set beside them."
            yield replace(table, name=f"table-{name}", title=title, caption=caption, folded=False)


PAPER = Paper(
    "cde",
    "C-DE",
    "Mashwani, Rehman, Bakar, Koçak and Fayaz (2021), Complexity 2021, 5515701",
    _EXPERIMENTS,
    _examine,
    [
        "This is a reconstruction. Our copy of the paper has no formulas, settings or tables, so no "
        "agreement with its figures is claimed. The budget is the suite's 10,000 D.",
        "The claim itself guided the reconstruction at D = 10, so it is no independent test there.",
    ],
)
