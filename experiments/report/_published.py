"""Sets published results beside a study's own: those that ship in the package, and a user's tables."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxde._core.checks import check_count, suggest
from jaxde.experiments.published._columns import columns as shipped_columns
from jaxde.experiments.report._selection import problems_named
from jaxde.experiments.report._text import listed
from jaxde.experiments.results import Results
from jaxde.experiments.stats._blocks import Block, algorithm_names, column, split
from jaxde.experiments.stats._progress import zero_threshold
from jaxde.experiments.stats._ties import Floats, printed_rounding
from jaxde.experiments.tables.read import read_table

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_OPTION = re.compile(r"(.+):(\d+|errors|values)", re.DOTALL)
_KEPT = ["std", "runs", "rounding", "violation", "feasible", "max_evals", "num_evals", "success_evals"]
# Errors that all happen to lie above their problems' optima are beyond belief on this many problems.
_ENOUGH_PROBLEMS = 10


@dataclass(frozen=True)
class _Table:
    """A published table, with its own names for the problems.

    Attributes:
        units: What its column `best` holds, if that is known: "errors" or "values".
    """

    name: str
    rows: pd.DataFrame
    notes: Sequence[str] = ()
    units: str | None = None


def with_published(results: Results, sources: Sequence[Source], statistic: str) -> tuple[Results, list[str]]:
    """The results with a column for each published algorithm, and notes on what was assumed."""
    blocks, runs, notes = split(results.runs), results.runs, []
    for source in sources:
        table = _read(source, statistic, blocks)
        rows, assumed = _matched(table, results, blocks)
        for name in algorithm_names(rows):
            own = rows[rows["algorithm"].astype(str) == name]
            label = _free_label(runs, own, name, table.name)
            runs = pd.concat([runs, own.assign(algorithm=label)], ignore_index=True)
            if "source" in own:
                notes.append(f"{label} is from {listed(list(own['source'].unique()))}.")
            is_printed = ~np.isnan(column(own, "rounding"))
            if (
                statistic == "mean"
                and (is_printed & ~(column(own, "runs") * (column(own, "std") + 1) > 0)).any()
            ):
                hint = "" if "source" in own else f" Give the number of runs as in {table.name}:51."
                notes.append(f"{label} is not tested where its deviation or number of runs is unknown.{hint}")
        notes += [f"{table.name}: {note}" for note in [*table.notes, *assumed]]
    return replace(results, runs=runs.drop(columns="source", errors="ignore")), notes


def _free_label(runs: pd.DataFrame, new: pd.DataFrame, name: str, source: str) -> str:
    """Tables of one algorithm share a column, unless they have a problem in common."""
    for label in (f"{name} (published)", f"{name} (published, {source})"):
        taken = runs[runs["algorithm"] == label]
        if not len(taken) or taken.merge(new, on=["problem", "dim"]).empty:
            return label
    raise ValueError(f"{name} is given more than twice among the published results. Leave one out.")


def _read(source: Source, statistic: str, blocks: list[Block]) -> _Table:
    if isinstance(source, pd.DataFrame):
        split(source)  # Checks its columns.
        return _Table("the table", source)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"published takes names, paths and data frames, got {source!r}.")
    name, runs, units = os.fspath(source), None, None
    while not os.path.exists(name) and (match := _OPTION.fullmatch(name)):
        name = match[1]
        if match[2].isdigit():
            runs = check_count(f"The number of runs in {source}", int(match[2]), 2)
        else:
            units = match[2]
    shipped = shipped_columns()
    is_named = shipped["algorithm"].map(_letters) == _letters(name)
    if name == "all":
        is_named = shipped["problem"].isin([block.problem for block in blocks])
    if isinstance(source, str) and (name == "all" or is_named.any()) and not os.path.isfile(name):
        table = _shipped(name, shipped[is_named], statistic)
    elif (path := Path(name).expanduser()).exists():
        table = _Table(path.name, *read_table(path, statistic=statistic), units)
    else:
        names = list(shipped["algorithm"].unique())
        raise ValueError(
            f"{name!r} is neither a file nor a table that ships with jaxde. {suggest(name, names)}"
        )
    return replace(table, rows=table.rows.assign(runs=runs)) if runs else table


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _shipped(name: str, rows: pd.DataFrame, statistic: str) -> _Table:
    if len(rows) and rows[statistic].isna().all():
        raise ValueError(f"The published table of {name} has no {statistic}s. Rank by the mean instead.")
    rows = rows.dropna(subset=statistic).assign(error=lambda table: table[statistic])
    rounding = rows.groupby(["algorithm", "source"])["error"].transform(
        lambda e: printed_rounding(e.to_numpy())
    )
    return _Table(name, rows.assign(rounding=rounding, std=rows["std"] if statistic == "mean" else np.nan))


def _matched(table: _Table, results: Results, blocks: list[Block]) -> tuple[pd.DataFrame, list[str]]:
    """The table's rows on the study's problems, in the study's names and units; and what was assumed."""
    rows = _with_rounding(table.rows.reset_index(drop=True))
    dims = [None if np.isnan(dim) else int(dim) for dim in column(rows, "dim")]
    keys = list(zip(rows["problem"].astype(str), dims, strict=True))
    found = {key: block for key in dict.fromkeys(keys) if (block := _block_of(*key, blocks, table.name))}
    if not found:
        raise ValueError(
            f"{table.name} has no result on any of the study's problems. It has {_described(keys)}, and the "
            f"study has {_described([(block.problem, block.dim) for block in blocks])}."
        )
    _check_numbering(table.name, [name for name, _ in keys], list(found.values()))
    rows, places = rows[[key in found for key in keys]], [found[key] for key in keys if key in found]
    notes = []
    if assumed := sorted({b.dim for (_, dim), b in found.items() if dim is None and b.dim is not None}):
        notes.append(f"It states no dimension, and is taken to be for D = {listed(list(map(str, assumed)))}.")
    if others := [
        name for name, dim in dict.fromkeys(keys) if (name, dim) not in found and "source" not in rows
    ]:
        notes.append(f"Left out, since the study lacks them: {listed(list(dict.fromkeys(others)))}.")
    shifted = {
        entry["problem"]
        for entry in results.info.get("configurations", ())
        if entry["settings"].get("problem", {}).get("shift") is not None
    }
    if moved := sorted(shifted & {block.problem for block in places}):
        notes.append(f"The study shifts {listed(moved)}, which the published runs may not have done.")

    optima = np.array([block.optimum if block.is_error else np.nan for block in places])
    best, error, rounding = (column(rows, name) for name in ("best", "error", "rounding"))
    units = table.units or _units(table.name, rows, optima, notes)
    error = np.where(np.isnan(error), best if units == "errors" else best - optima, error)
    for block in (b for b, value in zip(places, best, strict=True) if units == "errors" or np.isnan(value)):
        if not block.is_error:
            raise ValueError(f"{table.name} holds errors, but the study knows no optimum of {block.label}.")
    # The study counts such errors as 0, so the published ones may not lose by them.
    thresholds = {block: zero_threshold(results, block) or 0.0 for block in set(places)}
    is_zero = (error >= 0) & (error < np.array([thresholds[block] for block in places]))
    matched = {
        "algorithm": rows["algorithm"].to_numpy(),
        "problem": [block.problem for block in places],
        "dim": [block.dim for block in places],
        "best": np.where(np.isnan(optima), best, error + optima),
        "error": np.where(np.isnan(optima), np.nan, np.where(is_zero & np.isnan(rounding), 0.0, error)),
        **{name: column(rows, name) for name in _KEPT if name in rows},
        "rounding": np.where(is_zero, rounding + 2 * error, rounding),
    }
    return pd.DataFrame(matched | ({"source": rows["source"].to_numpy()} if "source" in rows else {})), notes


def _with_rounding(rows: pd.DataFrame) -> pd.DataFrame:
    """Marks each result that stands alone as a printed figure, with the digits that its whole column has."""
    if "rounding" in rows:
        return rows
    figures = np.where(np.isnan(column(rows, "error")), column(rows, "best"), column(rows, "error"))
    is_alone = ~rows.duplicated(
        [name for name in ("algorithm", "problem", "dim") if name in rows], keep=False
    )
    rounding = np.full(len(rows), np.nan)
    for name in rows["algorithm"].unique():
        chosen = (is_alone & (rows["algorithm"] == name)).to_numpy()
        rounding[chosen] = printed_rounding(figures[chosen])
    return rows.assign(rounding=rounding)


def _block_of(name: str, dim: int | None, blocks: list[Block], source: str) -> Block | None:
    problems = problems_named(name, dict.fromkeys(block.problem for block in blocks))
    found = [b for b in blocks if b.problem in problems and (dim is None or b.dim in (dim, None))]
    if len(found) > 1:
        raise ValueError(
            f"{name!r} in {source} could be {listed([block.label for block in found])}. Give the table full "
            "names and a column 'dim', or report on one suite and dimension with --problems and --dim."
        )
    return found[0] if found else None


def _described(keys: Sequence[tuple[str, int | None]]) -> str:
    dims = sorted({dim for _, dim in keys if dim is not None})
    names = listed(list(dict.fromkeys(name for name, _ in keys)), 4) or "none"
    return names + (f" at D = {listed(list(map(str, dims)))}" if dims else "")


def _check_numbering(source: str, names: Sequence[str], matched: Sequence[Block]) -> None:
    """CEC 2017 lost its F2, and papers number the remaining 29 either 1, 3, …, 30 or 1, …, 29."""
    numbered = [f"f{k}" for k in range(1, 31)]
    present = {problem for name in set(names) for problem in problems_named(name, numbered)}
    if present == set(numbered[:29]) and any(block.problem.startswith("cec2017/") for block in matched):
        raise ValueError(
            f"{source} has F1 to F29, so its F2 is probably cec2017/f3, and so on up to cec2017/f30. "
            "Name its rows that way, or as they really are."
        )


def _units(source: str, rows: pd.DataFrame, optima: Floats, notes: list[str]) -> str:
    """Whether the column `best` holds errors or values, from figures that can only be one of the two."""
    matters = (
        np.isnan(column(rows, "error")) & (np.nan_to_num(optima) != 0) & ~(column(rows, "violation") > 0)
    )
    if not matters.any():
        return "values"
    figures, optimum = column(rows, "best")[matters], optima[matters]
    slack = np.nan_to_num(column(rows, "rounding"))[matters] + 1e-3 * np.abs(optimum)
    are_errors, are_values = (figures < optimum - slack).any(), (figures < -slack).any()
    if (
        not (are_errors or are_values)
        and rows["problem"][matters & (optima > 0)].nunique() >= _ENOUGH_PROBLEMS
    ):
        are_values = True
    if are_errors == are_values:
        raise ValueError(
            f"{source} could hold errors or function values. Say which, as in {source}:errors or "
            f"{source}:values. A data frame has errors in its column 'error'."
        )
    units = "errors" if are_errors else "values"
    notes.append(f"Its figures are taken to be {units}, from where they lie against the problems' optima.")
    return units
