"""Tables with a row per run, and a column that names the algorithm."""

import math
import re
from collections import defaultdict

from jaxde._core.checks import suggest
from jaxde.experiments.tables.blocks import Block
from jaxde.experiments.tables.cells import Row
from jaxde.experiments.tables.numbers import is_missing, parse
from jaxde.experiments.tables.reader import Aside, Entry, Reader, dimension, no_heading
from jaxde.experiments.tables.words import is_problem, kind_of, measures, role, split_dimension, split_run

_KEYS = ("algorithm", "problem", "instance", "suite", "dim", "run", "feasible", "statistic")
_EXTRAS = ("violation", "success_evals", "num_evals")
_PROGRESS = re.compile(r"iter|gen|eval|step|epoch|fes?\b|budget", re.IGNORECASE)
_TRUTH = {
    **dict.fromkeys(["true", "yes", "y", "t", "1", "1.0", "wahr", "vrai"], 1.0),
    **dict.fromkeys(["false", "no", "n", "f", "0", "0.0", "falsch", "faux"], 0.0),
}


def is_long(reader: Reader, blocks: list[Block]) -> bool:
    """Whether each row is one run or record, with its result in one column."""
    header = blocks[0].header
    if reader.choices.rows or len(header) > 1 or any(b.header[0].filled != header[0].filled for b in blocks):
        return False
    jobs = {role(cell) for cell in header[0].cells}
    others = [cell for cell in header[0].filled if role(cell) not in (*_KEYS, *_EXTRAS, "index")]
    if "algorithm" not in jobs or any(
        sum(bool(test(cell)) for cell in others) > 1
        for test in (is_problem, split_run, split_dimension, parse)
    ):
        return False
    kinds = {kind_of(cell, loosely=True) for cell in others if len(cell) > 1}
    if jobs & {"violation", "feasible"} or any(
        role(c) == "run" and kind_of(c) != "runs" for c in header[0].cells
    ):
        return True
    if len({section for block in blocks for section in block.sections}) > 1 or kinds & {"mean", "median"}:
        return False
    has_cost = any(
        re.search(r"(?i)cost|weight|^f(?:min|opt|_min|\(x\))?$", cell) for cell in header[0].cells[1:]
    )
    return bool(jobs & {"problem", "instance"} or kinds & {"value", "best"} or has_cost)


def _key_columns(reader: Reader, header: Row, rows: list[Row]) -> dict[str, int]:
    columns: dict[str, int] = {}
    # Beside a column named `problem`, one named `f` or `fun` holds values or a parameter.
    for index in sorted(range(len(header.cells)), key=lambda i: header[i].lower() in ("f", "fun")):
        kind, is_short = role(header[index]), header[index].lower() in ("f", "fun")
        if kind not in (*_KEYS, *_EXTRAS) or reader.choices.ignores(header[index]):
            continue
        if is_short and any(
            (printed := parse(row[index])) and printed.figures[0].style != "whole" for row in rows
        ):
            continue
        if kind in columns and kind != "run" and not is_short:
            raise ValueError(
                f"{header.describe(columns[kind])} and {header.describe(index)} both head the {kind}. "
                f"Pass --ignore {header[index]!r}, or rename one."
            )
        columns.setdefault(kind, index)
    return columns


def _value_columns(reader: Reader, header: Row, rows: list[Row], free: list[int]) -> dict[str, int]:
    """The columns that become `best`, `error` and `std`."""
    if (name := reader.choices.value) is not None:
        named = [index for index, cell in enumerate(header.cells) if cell.casefold() == name.casefold()]
        if len(named) != 1:
            options = [header[index] for index in free]
            raise ValueError(f"--value {name!r} must name exactly one column. {suggest(name, options)}")
        return {"best": named[0]}
    numeric = [i for i in free if role(header[i]) != "index" and any(parse(row[i]) for row in rows)]
    if not numeric:
        raise ValueError(f"no column under the header in row {header.number} holds results.")
    kinds = {index: kind_of(header[index]) for index in numeric}

    def having(*wanted: str) -> list[int]:
        return [index for index in numeric if kinds[index] in wanted]

    if summary := having(reader.choices.statistic or "mean"):
        likely = summary
    else:
        loose = [i for i in numeric if kind_of(header[i], loosely=True) in ("value", "best")]
        costs = [i for i in having("optimum") if len({row[i] for row in rows}) > len(rows) / 2]
        short = [i for i in numeric if header[i] in ("f", "fun")]
        likely = having("value", "best", "mean", "median") or loose or short or costs or numeric
    errors = [i for i in likely if re.search(r"(?i)\berr|_err|Err", header[i]) and not summary]
    values = [i for i in likely if i not in errors]
    is_no_result = kinds[likely[0]] in ("test", "std", "spread", "worst") or (having("worst") and not summary)
    if len(errors) > 1 or len(values) > 1 or is_no_result:
        choices = " or ".join(header.describe(index) for index in (numeric if is_no_result else likely))
        raise ValueError(f"the results could be under {choices}. Name the column with --value.")
    found = dict(zip(["error"] * len(errors) + ["best"] * len(values), errors + values, strict=True))
    return found | ({"std": having("std")[0]} if len(having("std")) == 1 and "best" in found else {})


def _without_totals(reader: Reader, rows: list[Row], keys: dict[str, int]) -> list[Row]:
    labels = [keys[kind] for kind in ("algorithm", "problem", "run") if kind in keys]
    kept, totals = [], []
    for row in rows:
        words = [
            row[i]
            for i in labels
            if len(row[i]) > 1 and measures(row[i]) and not reader.choices.keeps(row[i])
        ]
        if words:
            totals.append(f"{row.number} ({words[0]!r})")
        elif not reader.choices.ignores(*(row[i] for i in keys.values())):
            kept.append(row)
    reader.note_list("Rows left out, as totals", totals)
    return kept


def _check_rows_are_runs(reader: Reader, header: Row, groups: list[list[Row]], unused: list[int]) -> None:
    """Without run numbers, rows that differ in a setting or trace a run's progress could pass for runs."""
    groups = [group for group in groups if len(group) > 1]
    for column in unused if groups else []:
        found = [[row[column] for row in group] for group in groups]
        is_setting = all(cells == found[0] for cells in found) and len(set(found[0])) > 1
        is_counter = role(header[column]) == "index" or found[0] in (
            [str(i + s) for i in range(len(found[0]))] for s in (0, 1)
        )
        if is_setting and len(groups) > 1 and (_PROGRESS.search(header[column]) or not is_counter):
            raise ValueError(
                f"the rows of one algorithm and problem differ under {header.describe(column)}, so they may "
                f"not be runs. Keep the rows of one setting, or pass --ignore {header[column]!r} if they "
                "are runs."
            )


def read_long(reader: Reader, blocks: list[Block]) -> list[Entry]:
    header = blocks[0].header[0]
    rows = [row for block in blocks for row in block.rows]
    sections = {
        id(row): section for block in blocks for row, section in zip(block.rows, block.sections, strict=True)
    }
    keys = _key_columns(reader, header, rows)
    rows = _without_totals(reader, rows, keys)
    free = [
        i
        for i, cell in enumerate(header.cells)
        if cell and i not in keys.values() and not reader.choices.ignores(cell)
    ]
    values = _value_columns(reader, header, rows, free)
    keys = {kind: index for kind, index in keys.items() if index not in values.values()}
    if "algorithm" not in keys:
        raise ValueError("no column is left to name the algorithms. Check --value and --ignore.")
    main = next(iter(values.values()))
    reader.measure = header[main]
    unused = [index for index in free if index not in values.values()]
    reader.note_list("Columns not used", [repr(header[index]) for index in unused])
    extras = {kind: keys[kind] for kind in _EXTRAS if kind in keys}

    # A paper prints a problem once for all the rows under it; a program's log leaves no such gaps.
    shared = [keys[kind] for kind in ("problem", "suite", "dim") if kind in keys]
    shared += [keys["algorithm"]] if "statistic" in keys or "run" in keys else []
    shared = [i for i in shared if sum(not row[i] for row in rows) >= len(rows) / 2]
    source: dict[int, Row] = {}
    sources = {}
    for row in rows:
        source = source | {i: row for i in keys.values() if row[i] or i not in shared or i not in source}
        sources[id(row)] = source
    if "statistic" in keys:
        rows = _rows_of_one_statistic(reader, rows, keys["statistic"])
    kind = kind_of(reader.measure, loosely=True)
    reader.statistic = kind if kind in ("mean", "median") and "run" not in keys else ""
    reader.number_cells = [(row, index) for row in rows for index in (*values.values(), *extras.values())]

    def name(row: Row, kind: str) -> str:
        row = sources[id(row)][keys[kind]]
        if not row[keys[kind]]:
            raise ValueError(f"cell {row.address(keys[kind])} is empty, but should name the {kind}.")
        return row[keys[kind]]

    has_sections = len({section.name for section in sections.values()}) > 1
    entries, groups = [], defaultdict(list)
    for row in rows:
        if row.extent > header.extent:
            raise no_heading(row, next(i for i in range(header.extent, row.extent) if row[i]))
        numbers = {kind: reader.number(row, index) for kind, index in (extras | values).items()}
        if all(math.isnan(reader.check_result(numbers[k], row, values[k])) for k in values if k != "std"):
            reader.empty_cells.append(row.address(main))
            continue
        if "feasible" in keys:
            numbers["feasible"] = _truth(row, keys["feasible"])
        if math.isnan(numbers.get("violation", 0)):
            numbers["violation"] = 0.0
        section = sections[id(row)]
        problem = next((name(row, kind) for kind in ("problem", "instance") if kind in keys), "")
        problem = problem or (section.name if has_sections else "") or "the problem"
        if "suite" in keys and sources[id(row)][keys["suite"]][keys["suite"]]:
            problem = f"{name(row, 'suite')}/{problem}"
        place = (sources[id(row)][keys["dim"]], keys["dim"]) if "dim" in keys else (row, 0)
        dim = dimension(place[0][place[1]] if "dim" in keys else section.dim, *place)
        run = (row[keys["run"]] or None) if "run" in keys else "" if reader.statistic else None
        if run and "problem" in keys and "instance" in keys:
            run = f"{run} of instance {row[keys['instance']]}"
        asides = [Aside(*figure, row.describe(main)) for figure in reader.figures(row, main)[1:2]]
        entries.append(Entry(name(row, "algorithm"), problem, dim, run, row.address(main), numbers, *asides))
        groups[entries[-1].algorithm, problem, dim].append(row)
    if "run" not in keys:
        _check_rows_are_runs(
            reader, header, list(groups.values()), unused + [extras[k] for k in extras if k == "num_evals"]
        )
    return entries


def _truth(row: Row, column: int) -> float:
    if is_missing(row[column]):
        return math.nan
    if row[column].lower() not in _TRUTH:
        raise ValueError(f"{row.describe(column)} should say whether the run is feasible: true or false.")
    return _TRUTH[row[column].lower()]


def _rows_of_one_statistic(reader: Reader, rows: list[Row], column: int) -> list[Row]:
    """Means, deviations and ranks in one column must not be taken for runs."""
    other = next((row for row in rows if row[column].casefold() != rows[0][column].casefold()), None)
    if other is None:
        return rows
    wanted = [row for row in rows if kind_of(row[column]) == (reader.choices.statistic or "mean")]
    wanted = wanted or [row for row in rows if kind_of(row[column]) == "value"]
    if len({row[column].casefold() for row in wanted}) != 1:
        raise ValueError(
            f"{rows[0].describe(column)} and {other.describe(column)} are different measures. Leave out all "
            f"but one, as with --ignore {other[column]!r}."
        )
    reader.note(f"Only the rows marked {wanted[0][column]!r} are used.")
    reader.measure = wanted[0][column]
    return wanted
