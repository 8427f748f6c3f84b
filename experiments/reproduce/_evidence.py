"""Our runs of each experiment, and the printed figures that belong beside them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

import numpy as np
import pandas as pd

from jaxde.experiments import published
from jaxde.experiments.reproduce._protocol import Experiment
from jaxde.experiments.reproduce._timing import Times
from jaxde.experiments.results import Results
from jaxde.experiments.stats._blocks import Block, split
from jaxde.experiments.stats._samples import Sample, exact_mean
from jaxde.experiments.stats._ties import gap

_PRINTED_AS = {"reactor_network_reduced": "reactor_network"}


@dataclass(frozen=True)
class Printed:
    """A figure as the paper prints it."""

    text: str = ""
    note: str = ""

    @property
    def value(self) -> float:
        return float(self.text or "nan")

    @property
    def is_suspect(self) -> bool:
        return "suspect" in self.note

    @property
    def digits(self) -> int:
        return len(Decimal(self.text or 0).as_tuple().digits)

    @property
    def rounding(self) -> float:
        """Half a unit of the last digit. A bare whole number, such as -15, has lost its trailing zeros."""
        if not self.value:
            return 0.0
        digits = Decimal(self.text)
        is_bare = self.text.lstrip("-").isdigit()
        return 0.5 * 10.0 ** min(int(digits.as_tuple().exponent), digits.adjusted() - 4 if is_bare else 999)


def short_name(problem: str) -> str:
    """A problem's name in the published files."""
    name = problem.partition("/")[2]
    return name.upper() if name[1:].isdigit() and name[0] == "f" else _PRINTED_AS.get(name, name)


def mean_error(sample: Sample) -> float:
    """The mean without the optimum's rounding, of which an error such as 1.1e-13 would have three digits."""
    return exact_mean(gap(sample.values, 0.0, sample.optimum)) if sample.is_clean else sample.mean


class Outcome:
    """Our runs of one experiment. Problems go by their printed names, and `seconds` by algorithm."""

    def __init__(self, experiment: Experiment, results: Results, seconds: Mapping[str, float]) -> None:
        self.experiment, self.seconds = experiment, seconds
        self.labels = [entrant.label for entrant in experiment.entrants]
        dims = {entry.problem: entry.dim for entry in experiment.problems}

        def belongs(algorithm: str, problem: str, dim: int) -> bool:
            return algorithm in self.labels and problem in dims and dims[problem] in (None, dim)

        keys = results.runs[["algorithm", "problem", "dim"]].itertuples(index=False)
        runs = results.runs[np.array([belongs(*key) for key in keys], bool)].reset_index(drop=True)
        info = dict(results.info)
        for part in ("configurations", "failures"):
            info[part] = [c for c in info.get(part, ()) if belongs(c["algorithm"], c["problem"], c["dim"])]
        traces = {key: trace for key, trace in results.traces.items() if belongs(*key)}
        self.results = Results(runs, traces, f"{results.title}: {experiment.title}", info)
        self.blocks: dict[str, Block] = {short_name(block.problem): block for block in split(runs)}
        self.settings = {short_name(c["problem"]): c["settings"] for c in info["configurations"]}
        # Judged by the folder, not the registry, which may have grown since the runs were made.
        planned = {c["algorithm"] for c in info["configurations"]}
        self.lacking = [label for label in self.labels if planned and label not in planned]

    def sample(self, problem: str, algorithm: str) -> Sample | None:
        """The final errors."""
        return self.blocks[problem].samples.get(algorithm)

    def success_evals(self, problem: str, algorithm: str) -> pd.Series:
        """For each run, the evaluation of its first success, or NaN."""
        return self.results.runs["success_evals"].iloc[self.blocks[problem].rows.get(algorithm, [])]

    def shown(self, algorithm: str) -> str:
        return f"{algorithm} (published)" if algorithm in self.lacking else algorithm


@dataclass(frozen=True)
class Sheet:
    """A printed table of results beside our runs.

    Attributes:
        figures: By problem, algorithm and statistic.
        sign: 0 if the table prints errors, 1 if values, and -1 if negated values.
    """

    outcome: Outcome
    figures: dict[tuple[str, str, str], Printed]
    sign: int = 0

    @cached_property
    def algorithms(self) -> list[str]:
        printed = {algorithm for _, algorithm, _ in self.figures}
        return [label for label in self.outcome.labels if label in printed]

    @property
    def problems(self) -> list[str]:
        return list(self.outcome.blocks)

    @property
    def is_whole(self) -> bool:
        """Whether totals over our problems can be compared with the paper's."""
        return len(self.means) == len(self.outcome.experiment.problems)

    def printed(self, problem: str, algorithm: str, statistic: str) -> Printed:
        return self.figures.get((problem, algorithm, statistic), Printed())

    def as_printed(self, problem: str, error: float) -> float:
        """An error in the table's units."""
        return self.sign * (error + self._optimum(problem)) if self.sign else error

    def as_error(self, problem: str, value: float) -> float:
        return self.sign * value - self._optimum(problem) if self.sign else value

    def _optimum(self, problem: str) -> float:
        return float(self.outcome.settings[problem]["problem"]["optimum"])

    @cached_property
    def means(self) -> pd.DataFrame:
        """Problems × algorithms: our means, with the published columns of the rivals that we lack.

        Ours keep as many digits as the printed row, so that ties arise alike. Rows with a gap are left out.
        """

        def mean(problem: str, algorithm: str) -> float:
            if algorithm in self.outcome.lacking:
                return self.printed(problem, algorithm, "mean").value
            if not (sample := self.outcome.sample(problem, algorithm)):
                return math.nan
            digits = max(3, *(self.printed(problem, name, "mean").digits for name in self.algorithms))
            return float(f"{self.as_printed(problem, mean_error(sample)):.{digits}g}")

        rows = [[mean(problem, algorithm) for algorithm in self.algorithms] for problem in self.problems]
        return pd.DataFrame(rows, self.problems, self.algorithms, dtype=float).dropna()

    def with_figures(self, other: "Sheet") -> "Sheet":
        """The same columns, with the totals that another table prints about them."""
        totals = {key: figure for key, figure in other.figures.items() if key[1] in self.algorithms}
        return replace(self, figures=self.figures | totals)


class Evidence:
    """A paper's printed figures and our results."""

    def __init__(
        self, paper: str, experiments: Sequence[Experiment], results: Results, times: Times | None = None
    ) -> None:
        self._paper = paper
        self.outcomes = {
            each.name: Outcome(each, results, (times or {}).get(each.name, {})) for each in experiments
        }

    def sheet(self, experiment: str, tables: Sequence[int], *, sign: int = 0) -> Sheet:
        """Printed tables as one. Where they repeat a figure, the last counts."""
        rows = published.table(self._paper)
        figures = {
            (row.problem, row.algorithm, row.statistic): Printed(row.printed, row.note)
            for number in tables
            for row in rows[rows["table"] == str(number)].itertuples()
        }
        return Sheet(self.outcomes[experiment], figures, sign)
