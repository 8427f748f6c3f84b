"""A paper: the studies that run it again, and what is made of their results."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from jaxde.experiments.report._canvas import Picture
from jaxde.experiments.report._table import Table
from jaxde.experiments.reproduce._claims import Claim
from jaxde.experiments.reproduce._evidence import Evidence
from jaxde.experiments.reproduce._exhibits import Exhibit
from jaxde.experiments.reproduce._protocol import Experiment
from jaxde.experiments.reproduce._timing import Times
from jaxde.experiments.results import Results
from jaxde.experiments.study.definition import Study
from jaxde.experiments.study.entries import AlgorithmEntry

Finding = Claim | Exhibit | Table | Callable[[], Picture]

QUICK_RUNS = 5  # The fewest with which a rank-sum test can reach 1%.


@dataclass(frozen=True, eq=False)
class Paper:
    """A paper's experiments, and how to set their results beside its tables.

    Attributes:
        examine: Gives its claims, tables and figures, in the order in which they are shown.
        notes: Where the protocol fills a gap in the paper.
    """

    name: str
    method: str
    citation: str
    experiments: Sequence[Experiment]
    examine: Callable[[Evidence], Iterable[Finding]]
    notes: Sequence[str]

    def title(self, quick: bool) -> str:
        """Stored folders are recognised by this, so its wording is fixed."""
        return f"Reproduction of {self.method}, {'quick reduction' if quick else 'paper protocol'}"

    def evidence(self, results: Results, times: Times | None = None) -> Evidence:
        return Evidence(self.name, self.experiments, results, times)

    def studies(self, *, quick: bool = False, runs: Sequence[int] = ()) -> list[Study]:
        """A study for each experiment. A reduction never shortens a run, so its values stay comparable."""
        if len(runs) not in (0, 1, len(self.experiments)):
            titles = "; ".join(experiment.title for experiment in self.experiments)
            raise ValueError(f"--runs has {len(runs)} numbers. Give one, or one for each of: {titles}.")
        counts = itertools.cycle(runs or [QUICK_RUNS if quick else each.runs for each in self.experiments])
        return [
            Study(
                [
                    AlgorithmEntry(entrant.name, label=entrant.label, options=entrant.options)
                    for entrant in experiment.entrants
                    if entrant.is_available
                ],
                problems,
                runs=count,
                title=self.title(quick),
            )
            for experiment, count in zip(self.experiments, counts, strict=False)
            if (problems := experiment.problems[experiment.quick] if quick else experiment.problems)
        ]
