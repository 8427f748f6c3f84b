"""Finds a block's columns of labels, and what the labels say about each row and each column of numbers."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass, field, replace

from jaxde.experiments.tables.blocks import Block, Section
from jaxde.experiments.tables.cells import Row
from jaxde.experiments.tables.labels import spread, take_apart
from jaxde.experiments.tables.markup import UNPLACED
from jaxde.experiments.tables.numbers import is_missing, is_verdict, parse, starts_like_a_number
from jaxde.experiments.tables.reader import Reader, no_heading
from jaxde.experiments.tables.words import (
    CORE,
    USUAL_DIMS,
    is_algorithm,
    is_problem,
    kind_of,
    measures,
    role,
    split_dimension,
)

Place = tuple[Row, int]
_RANGE = re.compile(r"[(\[].*[,;].*[)\]].*|.*[0-9] ?(?:\.\.|to|~) ?.?[0-9].*")


@dataclass(frozen=True)
class Tier:
    """One column of labels (`row`), one row of the header (`column`), or the section headings."""

    axis: str
    index: int


SECTIONS, SUITES = Tier("section", 0), Tier("section", 1)


@dataclass(eq=False)
class Line:
    """A row or a column of numbers, and what its labels say.

    Attributes:
        own: The cells that label it and no other line.
        followers: The unlabelled lines after it, which may hold its deviations.
    """

    row: Row
    column: int
    names: dict[Tier, str] = field(default_factory=dict)
    measures: dict[Tier, str] = field(default_factory=dict)
    dim: tuple[str, Row, int] | None = None
    run: str = ""
    places: dict[Tier, Place] = field(default_factory=dict)
    own: list[str] = field(default_factory=list)
    followers: list["Line"] = field(default_factory=list)


@dataclass
class Axes:
    rows: list[Line]
    columns: list[Line]
    headings: dict[Tier, Place]


def _heading(header: list[Row], column: int) -> Place:
    """The cell that heads a column of labels."""
    filled = [row for row in reversed(header) if row[column]]
    return next((row for row in filled if role(row[column])), filled[0] if filled else header[-1]), column


def _is_text(cells: list[str]) -> bool:
    """A cell that starts like a number is a result, unless it is a dimension or a range."""
    numeric = [
        cell
        for cell in cells
        if parse(cell)
        or cell == UNPLACED
        or (
            starts_like_a_number(cell)
            and not (split_dimension(cell) or _RANGE.fullmatch(cell) or is_verdict(cell))
        )
    ]
    return len(numeric) < len(cells) / 2


def _label_columns(header: list[Row], rows: list[Row]) -> list[int]:
    """The columns that say what each row is. They come before the results, unless a heading names them."""
    labels: list[int] = []
    is_leading = True
    single_letters = sum(len(cell) == 1 for cell in header[-1].cells[1:]) > 1
    for column in range(max(row.extent for row in [*header, *rows])):
        cells = [row[column] for row in rows if not is_missing(row[column])]
        heading = _heading(header, column)[0][column]
        is_name = single_letters and column and len(heading) == 1 and not set(cells) <= USUAL_DIMS
        job = "" if is_name else role(heading)
        plain = [cell for cell in cells if not kind_of(cell, loosely=True) and not is_verdict(cell)]
        whole = [int(cell.rstrip(".")) for cell in plain if re.fullmatch(r"[0-9]{1,18}\.?", cell)]
        are_whole = len(whole) > len(plain) / 2
        if not cells:
            continue
        if kind_of(heading) == "runs" and len(set(whole)) < 3:
            continue
        if _is_text(cells):
            states_statistics = sum(kind_of(c) in CORE and c != "±" for c in cells) > len(cells) / 3
            is_last = all(row.extent <= column + 1 for row in rows)
            if is_last and job in ("problem", "algorithm") and not labels:
                labels.append(column)
            elif states_statistics or (job in ("problem", "algorithm") and column < 4 and not is_leading):
                labels = sorted({*labels, *range(column + 1)}) if column < 5 else [*labels, column]
                is_leading = column < 5
            elif (is_leading and not all(map(is_verdict, cells))) or job == "suite":
                labels.append(column)
        elif (
            job in ("dim", "run") and (len(heading) > 1 or is_leading) and (are_whole or len(heading) > 1)
        ) or (is_leading and _numbers_are_labels(column, heading, job, whole if are_whole else [], cells)):
            labels.append(column)
        elif kind_of(heading) not in ("optimum", "other"):
            is_leading = False
    return labels


def _numbers_are_labels(column: int, heading: str, job: str, whole: list[int], cells: list[str]) -> bool:
    if job in ("problem", "algorithm", "instance", "index", "suite", "group"):
        return bool(whole) or column == 0 or (len(heading) > 1 and not any(map(parse, cells)))
    if heading == "n" or not heading:
        return bool(whole)
    if column == 0 and not any(map(parse, cells)):
        return True
    counts_up = whole[:1] in ([0], [1]) and all(b > a or b == whole[0] for a, b in itertools.pairwise(whole))
    return column == 0 and counts_up and len(set(whole)) > 1 and not is_algorithm(heading)


def _realigned(rows: list[Row]) -> list[Row]:
    """Moves right the rows that lost an empty first cell, as `Std, 1, 2` under `F1, Mean, 3, 4`."""
    full = [row for row in rows if kind_of(row[1]) in CORE and row[0]]
    if not full:
        return rows
    extent = Counter(row.extent for row in full).most_common(1)[0][0]
    return [
        Row(row.number, ["", *row.cells], row.offset - 1)
        if row.extent == extent - 1 and not parse(row[0]) and not is_problem(row[0]) and parse(row[1])
        else row
        for row in rows
    ]


def _label(lines: list[Line], tiers: dict[Tier, list[Place]], headings: dict[Tier, Place]) -> list[Line]:
    """Gives each line its labels, and returns those that have any."""
    texts = {tier: [row[column] for row, column in places] for tier, places in tiers.items()}
    for index, line in enumerate(lines):
        line.own = [found[index] for found in texts.values() if found[index]]
    kept = [index for index, line in enumerate(lines) if line.own]
    for index, line in enumerate(lines):
        if not line.own and kept and index > kept[0]:
            lines[max(i for i in kept if i < index)].followers.append(line)
        elif not line.own:
            kept.insert(sum(i < index for i in kept), index)
    texts = {tier: [found[index] for index in kept] for tier, found in texts.items()}
    labelled = [lines[index] for index in kept]
    by_density = sorted(texts, key=lambda tier: sum(map(bool, texts[tier])))
    for tier, found in texts.items():
        denser = by_density[by_density.index(tier) + 1 :]
        inner = _keys(texts, denser)
        filled = spread(found, inner) if denser else found.copy()
        # A total that is labelled further out belongs to no group.
        for index, line in enumerate(labelled):
            outer = [texts[other][index] for other in list(texts)[: list(texts).index(tier)]]
            if (
                not found[index]
                and any(kind_of(text) not in ("", *CORE, "value") for text in outer)
                and not inner[index]
            ):
                filled[index] = ""
            line.places[tier] = tiers[tier][kept[index]]
        row, column = headings[tier]
        for line, label in zip(labelled, take_apart(filled, row[column]), strict=True):
            line.names[tier] = label.name
            line.measures |= {tier: label.measure} if label.measure else {}
            line.dim = (label.dim, *line.places[tier]) if label.dim else line.dim
            line.run = label.run or line.run
    return labelled


def _keys(texts: dict[Tier, list[str]], tiers: list[Tier]) -> list[str]:
    """The labels of several tiers as one, each carried on to the lines that leave it out."""
    if not tiers:
        return [""] * len(next(iter(texts.values())))
    *outer, innermost = tiers
    filled = [spread(texts[tier], _keys(texts, tiers[index + 1 :])) for index, tier in enumerate(outer)]
    return ["\t".join(parts) if parts[-1] else "" for parts in zip(*filled, texts[innermost], strict=True)]


def _column_lines(
    reader: Reader, header: list[Row], rows: list[Row], labels: list[int]
) -> tuple[list[Line], dict[Tier, Place]]:
    width = max(row.extent for row in [*header, *rows])
    free = [column for column in range(width) if column not in labels]
    # A cell that is merged downwards says the same thing twice.
    header = [
        replace(
            row,
            cells=[
                "" if above and cell == above[i] and not measures(cell) else cell
                for i, cell in enumerate(row.cells)
            ],
        )
        for above, row in zip([None, *header], header, strict=False)
    ]
    tiers = {
        Tier("column", len(header) - depth): [(row, column) for column in free]
        for depth, row in enumerate(header)
    }
    headings: dict[Tier, Place] = {}
    spanning: Place | None = None
    for tier, row in zip(list(tiers), header, strict=True):
        cells = {row[column] for column in free} - {""}
        corner = [column for column in labels if role(row[column]) in ("dim", "run")]
        is_counted = corner and all(parse(cell) or measures(cell) for cell in cells)
        headings[tier] = spanning or (row, corner[-1] if is_counted else width)
        spanners = [column for column in free if role(row[column].split()[-1] if row[column] else "")]
        spanning = None
        if row is not header[-1] and spanners and len({cell for cell in cells if not measures(cell)}) == 1:
            last = row[spanners[0]]
            if (role(last) and not measures(last)) or role(last) in ("dim", "run"):
                spanning = (row, spanners[0])
                tiers[tier] = [(row, width if row[column] == last else column) for column in free]
                if len(cells) == 1:
                    del tiers[tier]
    lines = [Line(header[-1], column) for column in free]
    unused, numeric = [], set()
    for column in free:
        cells = {row[column] for row in rows} - {""}
        if any(parse(cell) or cell == UNPLACED for cell in cells) or not _is_text([*cells] or [""]):
            numeric.add(column)
        elif cells and any(row[column] for row in header):
            unused.append(_heading(header, column)[0].describe(column))
    reader.note_list("Columns without numbers, left out", unused)
    # An empty column between groups must not pass for a deviation, nor hide where a group starts.
    wanted = [i for i, column in enumerate(free) if column in numeric or any(row[column] for row in header)]
    tiers = {tier: [places[i] for i in wanted] for tier, places in tiers.items()}
    labelled = _label([lines[i] for i in wanted], tiers, headings)
    for line in labelled:
        if not line.own and line.column in numeric:
            raise no_heading(next(row for row in rows if row[line.column]), line.column)
    return [line for line in labelled if line.column in numeric], headings


def _with_section(line: Line, section: Section) -> None:
    line.names |= {SECTIONS: section.name, SUITES: section.suite}
    line.measures |= {SECTIONS: section.measure} if section.measure else {}
    line.dim = line.dim or ((section.dim, line.row, 0) if section.dim else None)


def find_axes(reader: Reader, block: Block) -> Axes:
    rows = _realigned(block.rows)
    labels = _label_columns(block.header, rows)
    sections = dict(zip(map(id, rows), block.sections, strict=True))

    def holds_only_verdicts(row: Row) -> bool:
        cells = [cell for column, cell in enumerate(row.cells) if cell and column not in labels]
        return not any(row[column] for column in labels) and all(map(is_verdict, cells))

    rows = [row for row in rows if not holds_only_verdicts(row)]
    columns, headings = _column_lines(reader, block.header, rows, labels)
    tiers = {Tier("row", column): [(row, column) for row in rows] for column in labels}
    headings |= {Tier("row", column): _heading(block.header, column) for column in labels}
    lines = [Line(row, 0) for row in rows]
    if labels:
        lines = _label(lines, tiers, headings)
    else:
        for line in lines:
            line.names[Tier("row", -1)] = f"row {line.row.number}"
    for line in lines:
        _with_section(line, sections[id(line.row)])
    return Axes(lines, columns, headings)
