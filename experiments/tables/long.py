"""Tables with a row per run, and a column that names the algorithm."""

import math

from jaxde._core.checks import suggest
from jaxde.experiments.tables.cells import Row
from jaxde.experiments.tables.numbers import is_missing, parse
from jaxde.experiments.tables.reader import LIKE_A_PROBLEM, Entry, Reader, check_width, role

_KEYS = ("algorithm", "problem", "suite", "dim", "run", "feasible", "statistic")
_EXTRAS = ("violation", "success_evals", "num_evals")
_VALUES = ("error", "value", "best", "mean", "median")
_TRUTH = {
    **dict.fromkeys(["true", "yes", "y", "t", "1", "1.0", "wahr", "vrai"], 1.0),
    **dict.fromkeys(["false", "no", "n", "f", "0", "0.0", "falsch", "faux"], 0.0),
}


def long_header(rows: list[Row]) -> Row | None:
    """The first row that heads a column of algorithms and one of problems or results."""
    for row in rows[:100]:
        roles = {role(cell) for cell in row.cells}
        lists_problems = sum(bool(LIKE_A_PROBLEM.fullmatch(cell)) for cell in row.cells) > 1
        if "algorithm" in roles and roles & {"problem", "run", *_VALUES} and not lists_problems:
            return row
    return None


def _key_columns(header: Row) -> dict[str, int]:
    columns: dict[str, int] = {}
    # Beside a column named `problem`, one named `f` or `fun` holds values.
    for index in sorted(range(len(header.cells)), key=lambda i: header[i].lower() in ("f", "fun")):
        kind = role(header[index])
        if kind not in (*_KEYS, *_EXTRAS):
            continue
        if kind in columns and kind != "run" and header[index].lower() not in ("f", "fun"):
            raise ValueError(
                f"{header.describe(columns[kind])} and {header.describe(index)} both head the {kind}. "
                "Rename or remove one."
            )
        columns.setdefault(kind, index)
    return columns


def _value_columns(
    reader: Reader, header: Row, rows: list[Row], free: list[int], name: str | None
) -> dict[str, int]:
    """The columns that become `best`, `error` and `std`."""
    if name is not None:
        named = [index for index, cell in enumerate(header.cells) if cell.casefold() == name.casefold()]
        if len(named) != 1:
            options = [header[index] for index in free]
            raise ValueError(f"--value {name!r} must name exactly one column. {suggest(name, options)}")
        return {"best": named[0]}
    roles = [role(header[index]) for index in free]
    by_role = {kind: index for kind, index in zip(roles, free, strict=True) if roles.count(kind) == 1}
    if reader.statistic in by_role:
        return {"best": by_role[reader.statistic]} | {
            kind: by_role[kind] for kind in ["std"] if kind in by_role
        }
    numeric = [i for i in free if role(header[i]) != "index" and any(parse(row[i]) for row in rows)]
    likely = [i for i in numeric if role(header[i]) in (*_VALUES, "problem")] or numeric
    errors = [i for i in likely if role(header[i]) == "error"]
    values = [i for i in likely if i not in errors]
    if likely and len(errors) <= 1 and len(values) <= 1:
        return dict(zip(["error"] * len(errors) + ["best"] * len(values), errors + values, strict=True))
    if not likely:
        raise ValueError(f"no column under the header in row {header.number} holds results.")
    choices = " or ".join(header.describe(index) for index in likely)
    raise ValueError(f"the results could be under {choices}. Name the column with --value.")


def read_long(reader: Reader, header: Row, value: str | None) -> list[Entry]:
    rows, keys = reader.body(header, header), _key_columns(header)
    free = [index for index, cell in enumerate(header.cells) if cell and index not in keys.values()]
    values = _value_columns(reader, header, rows, free, value)
    keys = {kind: index for kind, index in keys.items() if index not in values.values()}
    reader.note(f"Results are read from {' and '.join(repr(header[i]) for i in values.values())}.")
    reader.note_list("Columns not used", [repr(header[i]) for i in free if i not in values.values()])
    if "statistic" in keys:
        rows = _rows_of_one_statistic(reader, rows, keys["statistic"])
    extras = {kind: keys[kind] for kind in _EXTRAS if kind in keys}
    reader.number_cells = [row[index] for row in rows for index in (*values.values(), *extras.values())]

    # A paper's table of means prints a problem once for all the algorithms under it.
    is_summary = role(header[next(iter(values.values()))]) in ("mean", "median") and "run" not in keys
    shared = [keys[kind] for kind in ("problem", "suite", "dim") if kind in keys and is_summary]
    source: dict[int, Row] = {}

    def name(kind: str) -> str:
        row = source[keys[kind]]
        if not row[keys[kind]]:
            raise ValueError(f"cell {row.address(keys[kind])} is empty, but should name the {kind}.")
        return row[keys[kind]]

    entries, width = [], max(index for index, cell in enumerate(header.cells) if cell) + 1
    for row in rows:
        check_width(row, width)
        source |= {i: row for i in keys.values() if row[i] or i not in shared or i not in source}
        numbers = {kind: reader.numbers(row, index)[0] for kind, index in extras.items()}
        for kind, index in values.items():
            numbers[kind], std = reader.result(row, index)
            numbers |= {} if math.isnan(std) else {"std": std}
        address = row.address(next(iter(values.values())))
        if all(math.isnan(numbers.get(kind, math.nan)) for kind in ("best", "error")):
            reader.empty_cells.append(address)
            continue
        if "feasible" in keys:
            numbers["feasible"] = _truth(row, keys["feasible"])
        if math.isnan(numbers.get("violation", 0)):
            numbers["violation"] = 0.0
        problem = name("problem") if "problem" in keys else "the problem"
        if "suite" in keys and source[keys["suite"]][keys["suite"]]:
            problem = f"{name('suite')}/{problem}"
        dim = reader.dimension(source[keys["dim"]], keys["dim"]) if "dim" in keys else None
        run = (row[keys["run"]] or None) if "run" in keys else "" if is_summary else None
        entries.append(Entry(name("algorithm"), problem, dim, run, address, numbers))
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
    wanted = [row for row in rows if role(row[column]) == reader.statistic]
    if not wanted:
        raise ValueError(
            f"{rows[0].describe(column)} and {other.describe(column)} are different measures. Keep one."
        )
    reader.note(f"Only the rows marked {wanted[0][column]!r} are used.")
    return wanted
