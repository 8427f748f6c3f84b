"""The dimensions, runs and budget behind a table or figure, for its caption."""

from collections.abc import Collection, Sequence

import numpy as np

from jaxde.experiments.report._text import listed
from jaxde.experiments.results import Results
from jaxde.experiments.stats._blocks import Block, column
from jaxde.experiments.stats._comparison import Comparison

_MOST_EXCEPTIONS = 4


class Setting:
    """Describes how the runs of a comparison were made."""

    def __init__(self, comparison: Comparison, results: Results) -> None:
        self._comparison = comparison
        self._max_evals, self._num_evals = (column(comparison.runs, n) for n in ("max_evals", "num_evals"))
        self._generations = {
            (entry["algorithm"], entry["problem"], entry["dim"]): entry["settings"].get("max_generations")
            for entry in results.info.get("configurations", ())
            if not entry["settings"].get("max_evals")
        }

    def of(
        self, blocks: Sequence[Block], algorithms: Collection[str] | None = None, *, with_dims: bool = True
    ) -> str:
        """Such as `D = 10 and 30; 51 runs of 10,000 D evaluations.` Algorithms that differ are named."""
        groups: dict[str, list[str]] = {}
        for name in self._comparison.algorithms:
            own = [block for block in blocks if name in block.samples]
            if own and (algorithms is None or name in algorithms):
                groups.setdefault(self._effort([name], own), []).append(name)
        if len(groups) > _MOST_EXCEPTIONS + 1:
            groups = {self._effort([name for names in groups.values() for name in names], blocks): []}
        usual, *others = groups or [""]
        dims = sorted({block.dim for block in blocks if block.dim is not None})
        where = listed(list(map(str, dims))) if len(dims) <= 4 else _span(dims)
        parts = [f"D = {where}" if dims and with_dims else "", usual]
        parts += [
            f"{listed(groups[effort], 3)}: {effort or 'runs and budget not stated'}" for effort in others
        ]
        text = "; ".join(filter(None, parts))
        return text and text[0].upper() + text[1:] + "."

    def _effort(self, names: Sequence[str], blocks: Sequence[Block]) -> str:
        cells = [(name, block) for block in blocks for name in names if name in block.samples]
        counts = {block.samples[name].num_runs for name, block in cells} - {0}
        # A lone number in a table may be a run or a mean.
        is_counted = counts - {1} or not np.isnan(self._num_evals).all()
        runs = f"{_span(counts)} run{'s' * (counts != {1})}" if counts and is_counted else ""
        generations = {self._generations.get((name, block.problem, block.dim)) or 0 for name, block in cells}
        if all(generations):
            budget = f"{_span(generations)} generations"
        else:
            budget = _evaluations({(b.dim, n) for name, b in cells if (n := self._budget(b, name))})
        return " of ".join(filter(None, [runs, budget]))

    def _budget(self, block: Block, name: str) -> int:
        allowed, spent = self._max_evals[block.rows[name]], self._num_evals[block.rows[name]]
        return int(np.nan_to_num(spent if np.isnan(allowed).all() else allowed).max())


def _evaluations(budgets: Collection[tuple[int | None, int]]) -> str:
    counts = {count for _, count in budgets}
    per_dim = {count / dim if dim else 0.5 for dim, count in budgets}
    if len(counts) > 1 and len(per_dim) == 1 and (factor := per_dim.pop()).is_integer():
        return f"{factor:,.0f} D evaluations"
    return f"{_span(counts)} evaluations" if counts else ""


def _span(numbers: Collection[int]) -> str:
    return f"{min(numbers):,}" + f" to {max(numbers):,}" * (len(numbers) > 1)
