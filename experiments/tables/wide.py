"""Tables as papers print them, where the labels of its row and its column say what each number is."""

import math
import re
from dataclasses import replace

from jaxde._core.checks import suggest
from jaxde.experiments.tables.axes import SECTIONS, Line, Place, Tier, find_axes
from jaxde.experiments.tables.blocks import Block
from jaxde.experiments.tables.margins import (
    drop_known,
    drop_settings,
    screen_algorithms,
    screen_problems,
    where,
)
from jaxde.experiments.tables.numbers import Numeral, is_missing, is_verdict, parse
from jaxde.experiments.tables.reader import Aside, Entry, Reader, dimension, listed, no_heading
from jaxde.experiments.tables.roles import Cell, Roles, assign_roles
from jaxde.experiments.tables.words import CORE, kind_of, measures, role

_RESULTS = (*CORE, "value")


def _cells(reader: Reader, blocks: list[Block]) -> tuple[list[Cell], dict[Tier, Place]]:
    cells: list[Cell] = []
    headings: dict[Tier, Place] = {}
    for block in blocks:
        axes = find_axes(reader, block)
        jobs = [
            (role(row[i]), role(headings[t][0][headings[t][1]]))
            for t, (row, i) in axes.headings.items()
            if t in headings
        ]
        if {("algorithm", "problem"), ("problem", "algorithm")} & set(jobs):
            start = block.header[0].number
            if not all(
                any(kind_of(text) not in ("", *_RESULTS) for text in line.own) for line in axes.columns
            ):
                raise ValueError(
                    f"row {start} starts a second table, laid out unlike the first. Put it in a file of its "
                    f"own, or pass --ignore 'rows {start}-{block.rows[-1].number}'."
                )
            reader.note(f"Left out the table that starts in row {start}, which holds no results.")
            continue
        headings = axes.headings | headings
        rows, columns = (
            [
                line
                for line in lines
                if not reader.choices.ignores(*line.own, *line.names.values(), *line.measures.values())
            ]
            for lines in (axes.rows, axes.columns)
        )
        cells += [Cell(across, down) for across in rows for down in columns]
    # A title that covers the whole table says less than a row or a column that is labelled as the mean.
    titles = {cell.across.measures.get(SECTIONS) for cell in cells}
    labels = {
        text
        for c in cells
        for line in (c.across, c.down)
        for t, text in line.measures.items()
        if t != SECTIONS
    }
    if len(titles) == 1 and any(kind_of(label) in ("mean", "median") for label in labels):
        for cell in cells:
            cell.across.measures.pop(SECTIONS, None)
    return cells, headings


def _label(cell: Cell) -> str:
    return " ".join(cell.measures.values())


def _kinds(cell: Cell, *, loosely: bool = False) -> tuple[str, ...]:
    """The kind of each figure in a cell: under `Time` and `Mean` a time, under `Error` and `Mean` a mean."""
    found = [measures(text, loosely=loosely) or ("unknown",) for text in cell.measures.values()]
    found = [
        ("runs",) if text in ("n", "N") else kinds
        for text, kinds in zip(cell.measures.values(), found, strict=True)
    ]
    order = ("std", "mean", "median", "worst", "best", "value")
    kinds = min(found, key=lambda kinds: order.index(kinds[0]) if kinds[0] in order else -1, default=())
    is_single = (
        cell.printed and len(cell.printed.figures) == 1 and not (cell.across.followers or cell.down.followers)
    )
    return kinds[1:] if is_single and kinds == ("value", "std") else kinds


def _pick(reader: Reader, cells: list[Cell], value: str) -> list[Cell]:
    """The cells under the label that the user named, and the deviations that go with them."""
    labels = {
        (t, text) for cell in cells for found in (cell.names, cell.measures) for t, text in found.items()
    }
    matches = [(tier, text) for tier, text in labels if text.casefold() == value.casefold()]
    if not matches:
        hint = suggest(value, sorted({text for _, text in labels if text}))
        raise ValueError(f"--value {value!r} is no label in the table. {hint}")
    tier, text = matches[0]
    deviations = {t for other, t in labels if other == tier and kind_of(t) == "std"}
    wanted = {text} | (
        deviations if kind_of(text, loosely=True) == "mean" and len(deviations) == 1 else set()
    )
    kept = [cell for cell in cells if {cell.names.get(tier), cell.measures.get(tier)} & wanted]
    for cell in kept:
        if cell.names.get(tier) == text:
            del cell.names[tier]
        elif cell.measures[tier] == text and kind_of(text) not in ("mean", "median"):
            del cell.measures[tier]
    reader.measure = text
    return kept


def _choose(reader: Reader, cells: list[Cell]) -> tuple[list[Cell], str, bool]:
    """The cells to rank, the kind of figure to take from them, and whether their labels were read loosely."""
    if any(cell.run for cell in cells):
        cells = [cell for cell in cells if cell.run]
    asked = reader.choices.statistic
    for loosely in (False, True):
        kinds = {cell: _kinds(cell, loosely=loosely) for cell in cells}
        offered = {
            kind
            for cell in cells
            if cell.printed
            for kind in (kinds[cell] if kinds[cell][:1] < ("other",) or kinds[cell][0] in _RESULTS else ())
        }
        plain = [cell for cell in cells if kinds[cell][:1] in ((), ("value",))]
        for kind in [asked] if asked else ["mean", "median"]:
            if kind in offered:
                stated = [cell for cell in cells if kind in kinds[cell] and kinds[cell][0] in _RESULTS]
                chosen = set(stated) | {cell for cell in plain if not kinds[cell]}
                return [cell for cell in cells if cell in chosen], kind, loosely
        if any(cell.printed for cell in plain) and not offered & {"mean", "median"}:
            return plain, "", loosely
    labels = list(dict.fromkeys(_label(cell) for cell in cells if cell.printed))
    if len(labels) == 1 and kind_of(labels[0]) not in ("test", "std", "spread", "mean", "median"):
        return cells, "", False
    if not labels:
        raise ValueError("the table holds no results.")
    raise ValueError(
        f"the table gives no {asked or 'mean or median'}, only {listed(map(repr, labels))}. Name what to "
        "rank with --value or --statistic."
    )


def _following(cell: Cell) -> list[Place]:
    """The unlabelled cells beside or under a result."""
    row, column = cell.place
    places = [(row, line.column) for line in cell.down.followers] + [
        (line.row, column) for line in cell.across.followers
    ]
    return [
        (row, column) for row, column in places if not is_missing(row[column]) and not is_verdict(row[column])
    ]


def _check_followers(reader: Reader, cells: list[Cell], roles: Roles) -> None:
    """Unlabelled numbers go with the results before them only if most results have them."""
    results = [cell for cell in cells if cell.printed]
    followed = [cell for cell in results if _following(cell)]
    if len(followed) >= 0.6 * len(results) and len({cell.across for cell in followed}) > 1:
        return
    for cell in followed:
        row, column = _following(cell)[0]
        printed = parse(row[column])
        if printed and printed.figures[0].joint:
            continue
        if row is cell.across.row:
            raise no_heading(row, column)
        tier = next((tier for tier in reversed(roles.problem + roles.algorithm) if tier.axis == "row"), None)
        job = "algorithm" if tier in roles.algorithm else "problem"
        raise ValueError(
            f"cell {row.address(tier.index if tier else 0)} is empty, but should name the {job}. Fill it in, "
            f"or pass --ignore 'row {row.number}'."
        )


def _figures(reader: Reader, cell: Cell) -> list[tuple[float, Numeral, str]]:
    figures = []
    for row, column in [cell.place, *_following(cell)]:
        found = reader.figures(row, column)
        if found and column and row[column - 1] == "±":
            found[0] = found[0][0], replace(found[0][1], joint="±")
        figures += [(value, numeral, row.describe(column)) for value, numeral in found]
        if not figures:
            break
    return figures


def _entry(reader: Reader, cell: Cell, kinds: tuple[str, ...], kind: str) -> Entry | None:
    figures, (row, column) = _figures(reader, cell), cell.place
    if not figures:
        reader.empty_cells.append(row.address(column))
        return None
    index = kinds.index(kind) if kind in kinds else 0
    if index >= len(figures):
        raise ValueError(
            f"{row.describe(column)} lacks the {kind} that its heading announces. Add it, or clear the cell."
        )
    numbers, aside = {"best": reader.check_result(figures[index][0], row, column)}, None
    if "std" in kinds[: len(figures)]:
        numbers["std"] = figures[kinds.index("std")][0]
    elif len(figures) > 1 and len(kinds) < 2:
        aside = Aside(*next((figure for figure in figures[1:] if figure[1].joint == "±"), figures[1]))
    dim = cell.down.dim or cell.across.dim
    return Entry(
        cell.algorithm,
        cell.problem,
        dimension(*dim) if dim else None,
        cell.run,
        row.address(column),
        numbers,
        aside,
    )


def _key(cell: Cell) -> tuple[str, str, str, str]:
    return cell.algorithm, cell.problem, cell.dim, cell.run


def _check_one_measure(cells: list[Cell], chosen: list[Cell], roles: Roles, kind: str) -> None:
    first: dict[object, Cell] = {}
    for cell in chosen:
        other = first.setdefault(_key(cell), cell)
        if (
            cell.printed
            and other.printed
            and _label(other) != _label(cell)
            and _label(other)
            and _label(cell)
        ):
            differing = [text for text in cell.measures.values() if text not in other.measures.values()]
            raise ValueError(
                f"the results could be {_label(other)!r} or {_label(cell)!r}. Name one, as in --value "
                f"{(differing or [_label(cell)])[0]!r}."
            )
        if other.across is cell.across and other.down is not cell.down and cell.printed != other.printed:
            a, b = (c.down.places[max(c.down.places, key=lambda tier: tier.index)] for c in (other, cell))
            if a[0][a[1]] and b[0][b[1]]:
                raise ValueError(
                    f"{a[0].describe(a[1])} and {b[0].describe(b[1])} head the same results. Rename one."
                )
    ranked = {cell.algorithm for cell in chosen}
    for cell in cells:
        if (
            cell.algorithm not in ranked
            and cell.printed
            and _kinds(cell)[:1] in (("mean",), ("median",), ("best",), ("unknown",))
        ):
            raise ValueError(
                f"{where(cell, roles.algorithm)} has no {kind or 'result'}, unlike the other algorithms. "
                f"Pass --ignore {cell.algorithm!r}, or name what to rank with --value."
            )


def _after_totals(cells: list[Cell], kept: list[Cell], tiers: list[Tier]) -> list[Cell]:
    """A cell of each line that comes straight after a known total, in the same section."""
    if not tiers:
        return []
    lines: dict[Line, Cell] = {cell.line(tiers[-1]): cell for cell in cells}
    remaining = {cell.line(tiers[-1]) for cell in kept}
    return [
        lines[line]
        for before, line in zip(lines, list(lines)[1:], strict=False)
        if before not in remaining and line in remaining and before.dim == line.dim
    ]


def read_wide(reader: Reader, blocks: list[Block]) -> list[Entry]:
    cells, headings = _cells(reader, blocks)
    if reader.choices.value is not None:
        cells = _pick(reader, cells, reader.choices.value)
    roles = assign_roles(reader, cells, headings)
    if Tier("row", -1) in roles.problem:
        reader.note("No column names the problems, so each row is taken as one.")
    for cell in cells:
        cell.algorithm = " ".join(filter(None, map(cell.names.get, roles.algorithm))) or "the algorithm"
        cell.problem = " ".join(filter(None, map(cell.names.get, roles.problem))) or "the problem"
    counts = {(c.problem, c.dim): c for c in cells if roles.algorithm and kind_of(c.algorithm) == "runs"}
    # Summaries of runs may have no name of their own.
    named = [cell for cell in cells if cell.run] or cells
    problems = drop_known(reader, named, roles.problem, "problem")
    late_problems = {cell.problem for cell in _after_totals(named, problems, roles.problem)}
    kept = drop_known(reader, problems, roles.algorithm, "algorithm")
    late_algorithms = {cell.algorithm for cell in _after_totals(problems, kept, roles.algorithm)}
    kept = drop_settings(reader, kept, roles.algorithm)
    chosen, kind, loosely = _choose(reader, kept)
    chosen = screen_problems(reader, chosen, roles.problem, late_problems)
    _check_one_measure(kept, chosen, roles, kind)
    _check_followers(reader, chosen, roles)

    results = {_key(cell): cell for cell in chosen}
    extras: dict[tuple[object, str], Cell] = {}
    for cell in kept:
        extra = _kinds(cell, loosely=loosely)[:1]
        result = results.get(_key(cell), cell)
        if result is not cell and (
            extra == ("runs",) or (extra == ("std",) and _is_deviation_of(cell, result))
        ):
            extras.setdefault((_key(cell), extra[0]), cell)
    used = [*chosen, *extras.values()]
    reader.number_cells = [place for cell in used for place in (cell.place, *_following(cell))]
    labels = {_label(cell) for cell in used}
    unused = [*kept, *(cell for cell in cells if not cell.run and named is not cells)]
    reader.note_list(
        "Figures not used", [repr(_label(c)) for c in unused if _label(c) and _label(c) not in labels]
    )
    reader.statistic = kind
    reader.measure = reader.measure or next(filter(None, map(_label, chosen)), "")

    entries = []
    for cell in chosen:
        if entry := _entry(reader, cell, _kinds(cell, loosely=loosely), kind):
            for name in ("std", "runs"):
                shared = counts.get((cell.problem, cell.dim)) if name == "runs" else None
                source = extras.get((_key(cell), name), shared)
                if source and not math.isnan(number := reader.number(*source.place)):
                    entry.numbers[name] = number
            entries.append(replace(entry, aside=None) if "std" in entry.numbers else entry)
    screen_algorithms(reader, chosen, roles.algorithm, late_algorithms)
    return entries


def _is_deviation_of(cell: Cell, result: Cell) -> bool:
    """`Std error` is the deviation of errors beside `Mean error`; elsewhere it may be a standard error."""
    return not re.search(r"(?i)std?\W*err", _label(cell)) or "err" in _label(result).casefold()
