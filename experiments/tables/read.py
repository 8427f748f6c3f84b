"""Reads a table of results from anywhere into a row per run."""

import os
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from jaxde._core.checks import check_choice
from jaxde.experiments.tables.cells import read_grid
from jaxde.experiments.tables.long import long_header, read_long
from jaxde.experiments.tables.reader import Entry, Reader
from jaxde.experiments.tables.wide import read_wide

if TYPE_CHECKING:
    import pandas as pd


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    value: str | None = None,
    rows: str | None = None,
    statistic: str = "mean",
    maximize: bool = False,
) -> "tuple[pd.DataFrame, list[str]]":
    """The runs in a wide or long table, and notes on what was assumed or left out.

    The arguments are the options of `jaxde compare`. The table has `algorithm`, `problem`, `dim` and
    `best` or `error`. A row that is a printed mean may have its deviation in `std` and its number of runs in
    `runs`.
    """
    import pandas as pd

    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be '.' or ',', got {decimal!r}.")
    rows = rows and check_choice("--rows", rows, ("problems", "algorithms"))
    statistic = check_choice("--statistic", statistic, ("mean", "median"))
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    encoding_notes: list[str] = []
    try:
        grid = read_grid(path, sheet, encoding)
        encoding_notes = grid.notes.copy()
        reader = Reader(grid, decimal, statistic, maximize)
        header = None if rows else long_header(grid.rows)
        if header is None and value is not None:
            raise ValueError("--value is for tables with a row per run, under a heading 'algorithm'.")
        entries = read_long(reader, header, value) if header else read_wide(reader, rows)
        if not entries:
            raise ValueError("the table holds no results.")
        entries = _unify_names(reader, entries, is_long=header is not None)
        _check_unique(entries)
    except ValueError as error:
        raise ValueError(" ".join([f"{path}: {error}", *encoding_notes])) from None
    reader.note_list("Cells without a result, left out", reader.empty_cells)
    records = [{"algorithm": e.algorithm, "problem": e.problem, "dim": e.dim, **e.numbers} for e in entries]
    return pd.DataFrame(records), grid.notes


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def _unify_names(reader: Reader, entries: list[Entry], *, is_long: bool) -> list[Entry]:
    """Joins names that differ only in letter case, except algorithms that meet, as SaDE and SADE may."""
    problems: dict[str, str] = {}
    spellings: dict[str, dict[str, set[object]]] = {}
    for entry in entries:
        problem = problems.setdefault(_folded(entry.problem), entry.problem)
        cells = spellings.setdefault(_folded(entry.algorithm), {}).setdefault(entry.algorithm, set())
        cells.add((problem, entry.dim, entry.run))
    algorithms: dict[str, str] = {}
    for forms in spellings.values():
        first, *others = forms
        apart = not is_long or sum(map(len, forms.values())) > len(set().union(*forms.values()))
        algorithms |= {name: name if apart else first for name in forms}
        if others and is_long:
            verdict = "different algorithms, since they share runs" if apart else "one algorithm"
            reader.note(f"{' and '.join(map(repr, forms))} are taken as {verdict}.")
    return [
        replace(e, algorithm=algorithms[e.algorithm], problem=problems[_folded(e.problem)]) for e in entries
    ]


def _check_unique(entries: list[Entry]) -> None:
    """Only a long table without run numbers may repeat an algorithm and problem."""
    seen: dict[object, Entry] = {}
    for entry in entries:
        first = seen.setdefault((entry.algorithm, entry.problem, entry.dim, entry.run), entry)
        if first is not entry and entry.run is not None:
            run = f"run {entry.run} of " if entry.run else ""
            raise ValueError(
                f"cells {first.address} and {entry.address} both give {run}{entry.algorithm!r} on "
                f"{entry.problem!r}. Remove one, or tell them apart in a column 'dim' or 'run'."
            )
