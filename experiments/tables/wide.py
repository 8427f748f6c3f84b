"""Tables of problems × algorithms, as papers print them."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from jaxde.experiments.tables.cells import Row
from jaxde.experiments.tables.numbers import is_missing, parse
from jaxde.experiments.tables.reader import LIKE_A_PROBLEM, STATISTIC_ROLES, Entry, Reader, check_width, role

_WITH_STATISTIC = re.compile(r"(.+?)[ _.:(-]+(\w+)\)?")


def _filled(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def _has_number(row: Row) -> bool:
    return any(map(parse, row.cells))


def _is_statistics_row(row: Row) -> bool:
    roles = [role(cell) for cell in row.cells]
    return sum(kind in STATISTIC_ROLES for kind in roles) >= 3 and max(map(roles.count, STATISTIC_ROLES)) > 1


def _header(rows: list[Row]) -> tuple[Row, Row]:
    """The row of names, and the header's last row, which may say `Mean` and `Std` under each name."""
    widths = Counter(len(_filled(row)) for row in rows if _has_number(row) and len(_filled(row)) > 1)
    if not widths:
        raise ValueError(
            "found no table of numbers. Its columns must be separated by commas, semicolons or tabs."
        )
    width = max(widths, key=lambda count: (widths[count], count))
    candidates = [(i, row) for i, row in enumerate(rows[:-1][:100]) if len(_filled(row)) >= min(width, 2)]
    # From the surest sign of a header to the weakest.
    tests: list[Callable[[int, Row], object]] = [
        lambda i, row: (
            role(_filled(row)[0]) in ("problem", "algorithm") and len(_filled(row)) >= min(width, 3)
        ),
        lambda i, row: not _has_number(row) and _has_number(rows[i + 1]) and len(_filled(row)) >= width - 1,
        lambda i, row: not _has_number(row) and _has_number(rows[i + 1]),
        lambda i, row: not row[0] and rows[i + 1][0],
    ]
    for test in tests:
        for index, row in candidates:
            # A header comes before the data; the same words further down start another table.
            if sum(_has_number(r) and len(_filled(r)) >= max(width, 3) for r in rows[:index]) > 1:
                break
            if test(index, row):
                if index and _is_statistics_row(row):
                    return rows[index - 1], row
                return row, rows[index + 1] if _is_statistics_row(rows[index + 1]) else row
    first = next(row for row in rows if _has_number(row) and len(_filled(row)) > 1)
    raise ValueError(
        f"row {first.number} holds numbers, but no header comes before it. Add a row such as "
        "'problem, first algorithm, second algorithm'."
    )


def _roles(header: Row, below: Row, rows: list[Row], width: int) -> dict[int, str]:
    """The job of each column that does not hold results. Labels and dimensions come before results."""
    roles: dict[int, str] = {}
    is_leading = True
    for column in range(width):
        heading = header[column] or (below[column] if role(below[column]) not in STATISTIC_ROLES else "")
        cells = [row[column] for row in rows if not is_missing(row[column])]
        kind, numbers = role(heading), sum(bool(parse(cell)) for cell in cells)
        is_whole = all(cell.isascii() and cell.isdigit() for cell in cells)
        is_counter = (
            is_whole and len(cells) == len(rows) and list(map(int, cells)) == sorted(set(map(int, cells)))
        )
        has_label = "label" in roles.values()
        if not cells:
            roles[column] = "unused"
        elif (
            len(heading) == 1
            and kind != "index"
            and numbers
            and not (is_leading and (is_whole or kind == "problem"))
        ):
            pass  # Algorithms may be called A to H.
        elif kind in ("dim", "run", "optimum") or (kind == "problem" and (is_whole or not has_label)):
            roles[column] = "label" if kind == "problem" else kind
        elif is_leading and sum(role(cell) in STATISTIC_ROLES for cell in cells) > len(cells) / 2:
            roles[column] = "statistic"
        elif is_leading and (not numbers or (not has_label and numbers < len(cells) / 2)):
            roles[column] = "label"
        elif (
            is_leading and not has_label and (kind in ("index", "algorithm") or (not heading and is_whole))
        ) or (column == 0 and is_counter and cells[0] in ("0", "1")):
            roles[column] = "index"
        elif (not any(char.isdigit() for cell in cells for char in cell) and not numbers) or (
            below is header and kind in ("rank", "mean", "mark", "best", "worst")
        ):
            roles[column] = "unused"
        is_leading &= column in roles
    if "label" not in roles.values():
        roles |= {column: "label" for column, kind in roles.items() if kind == "index"}
    return roles


def _result_columns(
    header: Row, below: Row, columns: list[int], rows: list[Row]
) -> dict[int, tuple[str, str]]:
    """The name and statistic of each column of results; the statistic is empty where none is stated."""
    suffixed = {column: _WITH_STATISTIC.fullmatch(header[column]) for column in columns}
    has_suffixes = any(match and role(match[2]) == "std" for match in suffixed.values())
    found: dict[int, tuple[str, str]] = {}
    name = ""
    for column, match in suffixed.items():
        kind = role(below[column]) if below is not header else ""
        if below is not header:
            name = header[column] or name
        elif has_suffixes and match and role(match[2]) in STATISTIC_ROLES:
            name, kind = match[1], role(match[2])
        elif role(header[column]) == "std" and name:
            kind = "std"
        else:
            name = header[column]
        if not name:
            check_width(next(row for row in rows if row[column]), column)
        if below is not header and kind not in STATISTIC_ROLES:
            continue
        if twin := [other for other, pair in found.items() if pair == (name, kind)]:
            raise ValueError(
                f"{header.describe(twin[0])} and {header.describe(column)} head the same results. Rename one."
            )
        found[column] = (name, kind)
    return found


def read_wide(reader: Reader, rows_are: str | None) -> list[Entry]:
    header, below = _header(reader.grid.rows)
    rows = reader.body(header, below)
    width = max(index + 1 for row in (header, below) for index, cell in enumerate(row.cells) if cell)
    roles = _roles(header, below, rows, width)
    unused = [c for c, kind in roles.items() if kind in ("unused", "optimum", "index") and header[c]]
    reader.note_list("Columns not used", [header.describe(column) for column in unused])
    columns = _result_columns(header, below, [c for c in range(width) if c not in roles], rows)
    reader.number_cells = [row[column] for row in rows for column in columns]
    labels = [column for column, kind in roles.items() if kind == "label"]
    special = {kind: column for column, kind in roles.items() if kind in ("dim", "run", "statistic")}
    if not labels and "run" not in special:
        reader.note("No column names the problems, so each row is taken as one.")

    entries: list[Entry] = []
    deviations, skipped = {}, []
    above: dict[int, Row] = {}
    for row in rows:
        check_width(row, width)
        # Papers print a label once for all the rows that share it.
        above |= {column: row for column in roles if row[column] or column not in above}
        if labels and not (row[labels[-1]] or (special and above[labels[-1]][labels[-1]])):
            raise ValueError(f"cell {row.address(labels[-1])} is empty, but should name the problem.")
        label = " ".join(filter(None, (above[column][column] for column in labels)))
        label = label or ("the problem" if "run" in special else f"row {row.number}")
        dim = reader.dimension(above[special["dim"]], special["dim"]) if "dim" in special else None
        run = row[special["run"]] if "run" in special else None
        for column, (name, kind) in columns.items():
            kind = role(row[special["statistic"]]) or "other" if "statistic" in special else kind
            if kind == "std":
                deviations[name, label, dim] = reader.numbers(row, column)[0]
            elif kind not in ("", reader.statistic):
                skipped.append(kind)
            elif math.isnan((numbers := reader.result(row, column))[0]):
                reader.empty_cells.append(row.address(column))
            else:
                values = {"best": numbers[0], "std": numbers[1]}
                entries.append(Entry(name, label, dim, run or "", row.address(column), values))
    if skipped and not entries:
        raise ValueError(f"the table gives no {reader.statistic}. Choose mean or median with --statistic.")
    for entry in entries:
        entry.numbers["std"] = deviations.get(
            (entry.algorithm, entry.problem, entry.dim), entry.numbers["std"]
        )
    if (rows_are or _guess_rows(reader, header, labels, entries)) == "algorithms":
        return [replace(entry, algorithm=entry.problem, problem=entry.algorithm) for entry in entries]
    return entries


def _guess_rows(reader: Reader, header: Row, labels: list[int], entries: list[Entry]) -> str:
    corner = [column for column in labels if role(header[column]) == "algorithm"]
    if all(LIKE_A_PROBLEM.fullmatch(entry.problem) for entry in entries):
        return "problems"
    if any(role(header[column]) == "problem" for column in labels):
        return "problems"
    if all(LIKE_A_PROBLEM.fullmatch(entry.algorithm) for entry in entries):
        reader.note("The columns are named like problems, so each row is taken as an algorithm (see --rows).")
        return "algorithms"
    if corner:
        raise ValueError(
            f"{header.describe(corner[0])} could describe the names below it or those beside it. "
            "Pass --rows algorithms or --rows problems."
        )
    return "problems"
