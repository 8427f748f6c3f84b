"""One self-contained page for a set of results, with its tables and figures as files."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar, cast

import pandas as pd

from jaxde._core.checks import check_choice
from jaxde.experiments.report._published import Source, with_published
from jaxde.experiments.report._selection import with_algorithms, with_problems
from jaxde.experiments.results import Results
from jaxde.experiments.stats._blocks import algorithm_names, split
from jaxde.experiments.stats._comparison import Comparison
from jaxde.experiments.stats._samples import STATISTICS

__all__ = ["write_report"]

_Item = TypeVar("_Item")


def write_report(
    results: Results,
    folder: str | os.PathLike[str],
    *,
    control: str | None = None,
    statistic: str = "mean",
    alpha: float = 0.05,
    algorithms: Iterable[str] | str | None = None,
    problems: Iterable[str] | str | None = None,
    dim: Iterable[int] | int | None = None,
    published: Iterable[Source] | Source = (),
) -> Path:
    """Writes `report.html`, with `tables/`, `figures/`, `latex/` and `ioh/` beside it.

    Args:
        results: What to report. Only `runs` is needed; traces add the figures of progress.
        folder: Where to write. An earlier report there is replaced, and other files are left alone.
        control: The algorithm that the others are tested against; by default the study's own
            `control`, or else the best ranked.
        statistic: What algorithms are ranked by on each problem, `"mean"` or `"median"`.
        alpha: The significance level.
        algorithms: Report on these alone.
        problems: Report on these problems or suites alone. `"F5"` stands for `"cec2017/f5"`.
        dim: Report on these dimensions alone.
        published: Results to set beside the study's: the name of a table that ships with jaxde, such as
            `"jSO"`; `"all"` of those; a file, with its number of runs as in `"rivals.csv:51"`; or a data
            frame as `read_table` gives.

    Returns:
        The path of the page.
    """
    # Imported here, so that printing statistics does not load Matplotlib.
    from jaxde.experiments.report._page import write_page

    notes: list[str] = []
    if len(results.runs):
        split(results.runs)  # Checks its columns.
        everyone, num_runs = len(algorithm_names(results.runs)), len(results.runs)
        results = with_problems(results, _several("problems", problems), _several("dim", dim))
        is_part, own = len(results.runs) < num_runs, algorithm_names(results.runs)
        if sources := _several("published", published, may_be_empty=True):
            results, notes = with_published(
                results, sources, check_choice("statistic", statistic, STATISTICS)
            )
        names: list[str] | None = _several("algorithms", algorithms)
        if names:
            results = with_algorithms(results, names, algorithm_names(results.runs)[len(own) :])
        if is_part or len(set(own) & set(algorithm_names(results.runs))) < everyone:
            notes.insert(
                0, "This report covers a part of the study. Its ranks and tests are of that part alone."
            )
        if control is None and results.info.get("control") in algorithm_names(results.runs):
            control = results.info["control"]
    comparison = Comparison(results.runs, control=control, statistic=statistic, alpha=alpha)
    return write_page(results, comparison, Path(folder), notes=notes)


def _several(
    name: str, given: Iterable[_Item] | _Item | None, *, may_be_empty: bool = False
) -> list[_Item] | None:
    """An argument that takes one item or several, as a list."""
    if given is None:
        return None
    is_one = isinstance(given, str | pd.DataFrame) or not isinstance(given, Iterable)
    items = [cast(_Item, given)] if is_one else list(cast(Iterable[_Item], given))
    if not (items or may_be_empty):
        raise ValueError(f"{name} is empty. Name at least one, or leave it out to keep all.")
    return items
