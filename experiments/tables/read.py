"""Reads a table of results from anywhere into a row per run."""

from __future__ import annotations

import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from jaxde._core.checks import check_choice, suggest
from jaxde.experiments.tables.asides import settle_asides
from jaxde.experiments.tables.blocks import split_blocks
from jaxde.experiments.tables.cells import Grid, Row, read_grid
from jaxde.experiments.tables.competition import read_result_files
from jaxde.experiments.tables.long import is_long, read_long
from jaxde.experiments.tables.reader import Choices, Entry, Reader, listed
from jaxde.experiments.tables.wide import read_wide
from jaxde.experiments.tables.words import HIGHER_IS_BETTER

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Reading:
    """A table, a sentence on what it holds, further notes, and the statistic to rank it by."""

    table: pd.DataFrame
    summary: str
    notes: list[str]
    statistic: str


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    value: str | None = None,
    rows: str | None = None,
    statistic: str | None = None,
    maximize: bool = False,
    ignore: str | Iterable[str] = (),
    keep: str | Iterable[str] = (),
    brackets: str | None = None,
    signs: str | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """Reads a table of results as a paper prints it, or a folder of a CEC competition's result files.

    Args:
        path: A CSV, TSV, xlsx, Markdown, LaTeX, HTML or plain text file, or a folder.
        sheet: The sheet of a workbook.
        encoding: The code page of a file that is not Unicode.
        decimal: The decimal mark, `"."` or `","`.
        value: The label of the figures to read, such as `"Best"`.
        rows: What the rows are, `"problems"` or `"algorithms"`.
        statistic: Which printed statistic to read, `"mean"` or `"median"`; the mean if it is there.
        maximize: Whether higher values are better. The values are returned as printed either way.
        ignore: Labels of rows or columns to leave out, or places such as `"row 7"` and `"column C"`.
        keep: Labels that do name an algorithm or a problem, although they do not look it.
        brackets: What the second number in `1.2 (0.3)` is, `"deviations"` or `"other"`.
        signs: What the minus in `− 4.5` or `4.5−` is, `"signs"` or the `"marks"` of a test.

    Returns:
        A table shaped like a study's `runs.csv`, and notes. The table has `algorithm`, `problem`, `dim` and
        `run`, and the result in `best` or, where a file gives each run's error, in `error`. A printed mean is
        one row, with its deviation in `std` and its number of runs in `runs` if the file gives them. The
        first note says what was read, and the others what was assumed or left out.

    Raises:
        ValueError: If the file can be read in more than one way. The message names the cell, and the option
            of `jaxde compare` that settles it, which is the argument of the same name.

    >>> from pathlib import Path
    >>> _ = Path("paper.csv").write_text("Function,JADE,jSO\\nF1,1.5 (0.2),0.5 (0.1)\\nMean rank,2,1")
    >>> table, notes = read_table("paper.csv")
    >>> table[["algorithm", "problem", "best", "std"]].to_numpy().tolist()
    [['JADE', 'F1', 1.5, 0.2], ['jSO', 'F1', 0.5, 0.1]]
    """
    labels = [(names,) if isinstance(names, str) else tuple(map(str, names)) for names in (ignore, keep)]
    choices = Choices(decimal, value, rows, statistic, maximize, labels[0], labels[1], brackets, signs)
    reading = read(Path(path), choices, sheet, encoding)
    return reading.table, [reading.summary, *reading.notes]


def _checked(choices: Choices) -> Choices:
    if choices.decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be '.' or ',', got {choices.decimal!r}.")

    def check(flag: str, given: str | None, *allowed: str) -> str | None:
        return None if given is None else check_choice(flag, given, allowed)

    return replace(
        choices,
        rows=check("--rows", choices.rows, "problems", "algorithms"),
        statistic=check("--statistic", choices.statistic, "mean", "median"),
        brackets=check("--brackets", choices.brackets, "deviations", "other"),
        signs=check("--signs", choices.signs, "signs", "marks"),
    )


def read(path: Path, choices: Choices, sheet: str | None, encoding: str | None) -> Reading:
    choices = _checked(choices)
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    if (path / "runs.csv").is_file():
        path = path / "runs.csv"
    encoding_notes: list[str] = []
    try:
        if path.is_dir():
            reader = Reader(Grid([]), choices)
            entries = read_result_files(reader, path)
        else:
            grid = read_grid(path, sheet, encoding)
            encoding_notes = grid.notes.copy()
            reader = Reader(replace(grid, rows=_without_ignored(grid.rows, choices)), choices)
            entries = _read_grid(reader)
    except ValueError as error:
        raise ValueError(" ".join([f"{path}: {error}", *encoding_notes])) from None
    statistic = choices.statistic or reader.statistic or "mean"
    return Reading(_frame(entries), _summary(reader, entries), reader.grid.notes, statistic)


def _without_ignored(rows: list[Row], choices: Choices) -> list[Row]:
    """Clears the places named in `ignore`, and checks that the other names occur."""
    for flag, names in [("--ignore", choices.ignore), ("--keep", choices.keep)]:
        for name in names:
            if match := re.fullmatch(r"(?i)rows? ([0-9]+)(?:-([0-9]+))?", name):
                rows = [
                    row
                    for row in rows
                    if not int(match[1]) <= row.number <= int(match[2] or match[1]) or flag == "--keep"
                ]
            elif (match := re.fullmatch(r"(?i)column ([a-z]{1,3})", name)) and flag == "--ignore":
                letters = match[1].upper()
                rows = [
                    Row(r.number, ["" if r.letters(i) == letters else c for i, c in enumerate(r.cells)])
                    for r in rows
                ]
            else:
                text = " ".join(cell for row in rows for cell in row.cells).casefold()
                if not all(word in text for word in name.casefold().split()):
                    labels = dict.fromkeys(
                        cell for row in rows[:200] for cell in row.cells if re.match(r"[^\W0-9]", cell)
                    )
                    raise ValueError(f"{flag} {name!r} is not in the table. {suggest(name, labels)}")
    return [row for row in rows if row.filled]


def _read_grid(reader: Reader) -> list[Entry]:
    blocks = split_blocks(reader)
    has_runs = bool(blocks) and is_long(reader, blocks)
    entries = read_long(reader, blocks) if has_runs else read_wide(reader, blocks) if blocks else []
    if not entries:
        raise ValueError("the table holds no results.")
    entries = _without_repeats(_unify_names(reader, entries, is_long=has_runs), may_repeat=not has_runs)
    settle_asides(reader, entries)
    reader.note_list("Cells without a result, left out", reader.empty_cells)
    titles = " ".join(reader.captions)
    if (
        not reader.measure
        and re.search(r"(?i)\bmedians?\b", titles)
        and not re.search(r"(?i)\b(?:mean|average)", titles)
    ):
        reader.statistic = "median"
    if not reader.choices.maximize and (word := HIGHER_IS_BETTER.search(reader.measure or titles)):
        reader.note(f"The table speaks of {word[0]!r}. If higher values are better, pass --maximize.")
    return entries


def _frame(entries: list[Entry]) -> pd.DataFrame:
    import pandas as pd

    counts: Counter[object] = Counter()
    records = []
    for entry in entries:
        key = entry.algorithm, entry.problem, entry.dim
        number = re.fullmatch(r"([0-9]{1,15})(?:\.0)?", entry.run or "")
        run = int(number[1]) if number else counts[key]
        counts[key] += 1
        dim = math.nan if entry.dim is None else int(entry.dim)
        records.append(
            {"algorithm": entry.algorithm, "problem": entry.problem, "dim": dim, "run": run, **entry.numbers}
        )
    return pd.DataFrame(records)


def _summary(reader: Reader, entries: list[Entry]) -> str:
    def counted(noun: str, names: Iterable[str], most: int) -> str:
        distinct = list(dict.fromkeys(names))
        shown = distinct if len(distinct) <= most else [*distinct[: most - 4], "...", *distinct[-3:]]
        return f"{len(distinct)} {noun}{'s' * (len(distinct) > 1)} ({', '.join(shown)})"

    algorithms = counted("algorithm", (entry.algorithm for entry in entries), 40)
    problems = counted("problem", (entry.problem for entry in entries), 12)
    dims = listed(f"{dim:g}" for dim in sorted({entry.dim for entry in entries if entry.dim is not None}))
    sizes = Counter((entry.algorithm, entry.problem, entry.dim) for entry in entries).values()
    label = f" ({reader.measure!r})" if reader.measure else ""
    if max(sizes) > 1:
        runs = str(max(sizes)) if min(sizes) == max(sizes) else f"{min(sizes)} to {max(sizes)}"
        what = f"{runs} runs of each{label}, ranked by their {reader.choices.statistic or 'mean'}"
    else:
        what = f"the {reader.statistic} of each" if reader.statistic else "one value for each"
        what += label + ", with its deviation" * any("std" in entry.numbers for entry in entries)
        if printed := listed(f"{entry.numbers['runs']:g}" for entry in entries if "runs" in entry.numbers):
            what += f", over {printed} runs"
    better = "Higher" if reader.choices.maximize else "Lower"
    return f"Read {algorithms} on {problems}{f' at D = {dims}' if dims else ''}: {what}. {better} is better."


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


def _without_repeats(entries: list[Entry], *, may_repeat: bool) -> list[Entry]:
    """Only a long table without run numbers has several results for one algorithm and problem.

    A table in several parts may print one algorithm's results again in each.
    """
    seen: dict[object, Entry] = {}
    kept = []
    for entry in entries:
        first = seen.setdefault((entry.algorithm, entry.problem, entry.dim, entry.run), entry)
        if first is entry or entry.run is None:
            kept.append(entry)
        elif not may_repeat or first.numbers != entry.numbers:
            run = f"run {entry.run} of " if entry.run else ""
            raise ValueError(
                f"cells {first.address} and {entry.address} both give {run}{entry.algorithm!r} on "
                f"{entry.problem!r}. Leave one out with --ignore, or tell them apart in a column 'dim' "
                "or 'run'."
            )
    return kept
