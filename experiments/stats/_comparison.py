"""Every test of one set of results against one control, as the report and `jaxde compare` show them."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from jaxde._core.checks import check_choice, suggest
from jaxde.experiments.stats._blocks import Block, algorithm_names, column, split
from jaxde.experiments.stats._friedman import Friedman, friedman
from jaxde.experiments.stats._pairs import (
    RankSum,
    SignedRank,
    SignTest,
    TTest,
    rank_sum_of,
    sign_test,
    signed_rank_of,
    t_test_of,
)
from jaxde.experiments.stats._samples import STATISTICS, check_alpha, gaps
from jaxde.experiments.stats._summary import rank_blocks


@dataclass(frozen=True)
class Duel:
    """The control against one rival on one problem."""

    rank_sum: RankSum
    t_test: TTest
    mark: str

    @property
    def p_value(self) -> float:
        """That of the test behind the mark."""
        return self.t_test.p_value if self.rank_sum.reason else self.rank_sum.p_value


class Comparison:
    """The statistics of a table of runs.

    Args:
        runs: As for `ranks`. A row that is a printed mean may have its deviation in `std`, and the number
            of runs behind it in `runs`.
        control: The algorithm that the others are tested against; by default the best ranked.
        statistic: What is ranked, `"mean"` or `"median"`.
        alpha: The significance level.
        maximize: Whether higher values are better. They are negated, and `sign` turns them back.
        printed_runs: The number of runs behind each printed mean and deviation that has none in `runs`.
    """

    def __init__(
        self,
        runs: pd.DataFrame,
        *,
        control: str | None = None,
        statistic: str = "mean",
        alpha: float = 0.05,
        maximize: bool = False,
        printed_runs: int | None = None,
    ) -> None:
        if not len(runs):
            raise ValueError("There are no finished runs to compare.")
        self.statistic = check_choice("statistic", statistic, STATISTICS)
        self.alpha = check_alpha(alpha)
        self.sign = -1.0 if maximize else 1.0
        if printed_runs:
            runs = runs.assign(runs=np.nan_to_num(column(runs, "runs"), nan=printed_runs))
        self.runs = (
            runs.assign(best=-column(runs, "best"), error=-column(runs, "error")) if maximize else runs
        )
        self.blocks = split(self.runs)
        self.algorithms = algorithm_names(runs)
        self.ranks = rank_blocks(self.blocks, self.algorithms, self.statistic)
        self.friedman: Friedman = friedman(self.ranks)
        self.order: list[str] = list(self.friedman.mean_ranks.sort_values(kind="stable").index)
        self.is_control_named = control is not None
        self.control = self.order[0] if control is None else self._find(control)
        self.rivals = [name for name in self.order if name != self.control]
        samples = [sample for block in self.blocks for sample in block.samples.values()]
        self.has_runs = any(len(sample) > 1 for sample in samples)
        self._has_counted_means = any(sample.printed and sample.num_runs for sample in samples)
        self.printed = [
            name
            for name in self.order
            if any(block.samples[name].printed for block in self.blocks if name in block.samples)
        ]

    @property
    def test_name(self) -> str:
        """The test behind the marks."""
        if not self.has_runs:
            return "t-test"
        return "rank-sum test" + ", or Welch's t-test against a printed mean" * self._has_counted_means

    def within(self, algorithms: Collection[str] | None = None, dim: int | None = None) -> "Comparison":
        """The same comparison among some algorithms, or at one dimension. It keeps the control if it can."""
        cells = [
            (name, rows)
            for block in self.blocks
            for name, rows in block.rows.items()
            if (algorithms is None or name in algorithms) and dim in (None, block.dim)
        ]
        runs = self.runs.iloc[np.sort(np.concatenate([rows for _, rows in cells]))]
        keeps = (self.is_control_named or algorithms is None) and any(
            name == self.control for name, _ in cells
        )
        part = Comparison(
            runs, control=self.control if keeps else None, statistic=self.statistic, alpha=self.alpha
        )
        part.sign = self.sign
        if algorithms is None:
            part.rivals = [name for name in self.order if name in part.rivals]
        return part

    @cached_property
    def by_dimension(self) -> dict[int, "Comparison"]:
        """A comparison for each dimension, if some problem was run in several."""
        if len({block.problem for block in self.blocks}) == len(self.blocks):
            return {}
        return {dim: self.within(dim=dim) for dim in sorted({block.dim or 0 for block in self.blocks} - {0})}

    def _find(self, control: str) -> str:
        matches = [name for name in self.algorithms if name.casefold() == control.casefold()]
        if control not in self.algorithms and len(matches) != 1:
            raise ValueError(f"The control {control!r} is not in the results. {suggest(control, self.order)}")
        return control if control in self.algorithms else matches[0]

    def duel(self, block: Block, first: str, second: str) -> Duel:
        """Tests two algorithms on one problem: by rank sum, or by t-test if one is a printed mean."""
        a, b = block.samples[first], block.samples[second]
        ranked, test = rank_sum_of(a, b, self.alpha), t_test_of(a, b)
        if not (a.printed or b.printed):
            return Duel(ranked, test, ranked.mark)
        mark = (
            "" if test.reason else "=" if test.p_value >= self.alpha else "+" if test.statistic < 0 else "-"
        )
        return Duel(ranked, test, mark)

    def duels_between(self, first: str, second: str) -> dict[str, Duel]:
        """`duel` on each problem that the two share, by its label."""
        if not (self.has_runs or self._has_counted_means):
            return {}
        shared = [block for block in self.blocks if first in block.samples and second in block.samples]
        return {block.label: self.duel(block, first, second) for block in shared}

    @cached_property
    def duels(self) -> dict[str, dict[str, Duel]]:
        """The control's duels, by rival and problem."""
        return {rival: self.duels_between(self.control, rival) for rival in self.rivals}

    def across_problems(self, first: str, second: str) -> tuple[SignedRank, SignTest]:
        """Tests two algorithms over the problems they share. A gap in feasibility outranks any in value."""
        pairs = [
            [block.samples[first], block.samples[second]]
            for block in self.blocks
            if first in block.samples and second in block.samples
        ]
        differences = np.array([gaps(pair, self.statistic)[0, 1] for pair in pairs])
        sizes = np.array(
            [max(abs(s.key(self.statistic)[-1]) + abs(s.optimum) for s in pair) for pair in pairs]
        )
        signs = sign_test(differences, np.zeros(len(pairs)))
        return signed_rank_of(differences, sizes, "auto", self.alpha), signs


def count_marks(duels: dict[str, Duel]) -> tuple[int, int, int]:
    """On how many problems the first algorithm is significantly better, not different, and worse."""
    marks = [duel.mark for duel in duels.values()]
    return marks.count("+"), marks.count("="), marks.count("-")
