"""Cuts a grid into blocks: each a header, and rows of numbers under the section headings that apply."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass, field, replace

from jaxde.experiments.tables.cells import Row
from jaxde.experiments.tables.markup import UNPLACED
from jaxde.experiments.tables.numbers import is_missing, is_verdict, parse, starts_like_a_number
from jaxde.experiments.tables.reader import Reader
from jaxde.experiments.tables.words import SUITE, is_problem, kind_of, measures, role, split_dimension

_CAPTION = re.compile(r"tab(?:le|\.) ?[0-9IVXS]|notes?\b|# ?\w", re.IGNORECASE)
_AROUND_A_NAME = re.compile(
    r"^\(?[a-z]\) |^results (?:of|for|on|obtained by) |^(?:algorithm|method): "
    r"| ?\w* [0-9]+ (?:\w+ )?runs\b|[:.]$",
    re.IGNORECASE,
)
_LOGGED = re.compile(r"^(?:config|params|summary|metrics)[./](?=\w)")
_AXES = ("problem", "algorithm", "instance", "index", "dim", "run", "statistic")


@dataclass(frozen=True)
class Section:
    """What the headings above a row, such as `D = 30` or `Unimodal functions`, say about it."""

    dim: str = ""
    suite: str = ""
    measure: str = ""
    name: str = ""

    def under(self, text: str) -> "Section":
        rest, dim = split_dimension(text) or (text, self.dim)
        suites = SUITE.findall(rest)
        section = replace(self, dim=dim, suite=suites[0] if len(suites) == 1 else self.suite)
        if not rest or SUITE.fullmatch(rest) or role(rest):
            return section
        rest = _AROUND_A_NAME.sub("", rest).strip()
        return replace(section, measure=rest) if measures(rest) else replace(section, name=rest)


@dataclass
class Block:
    header: list[Row]
    rows: list[Row] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)


def _has_numbers(row: Row) -> bool:
    return any(map(parse, row.cells)) or UNPLACED in row.cells


def _is_unreadable_data(row: Row) -> bool:
    cells = row.filled[1:]
    are_results = all(is_missing(cell) or starts_like_a_number(cell) for cell in cells)
    return bool(row[0]) and are_results and not any(map(split_dimension, cells))


def _is_lone(row: Row) -> bool:
    """Whether a row is one piece of text, perhaps repeated by a merged cell or cut at its commas."""
    filled = row.filled
    if _CAPTION.match(filled[0]) and sum(bool(parse(cell)) for cell in filled) < len(filled) - 1 - (
        len(filled) < 2
    ):
        return not role(filled[0]) and (filled[0][0] != "#" or not _has_numbers(row))
    return not _has_numbers(row) and (len(filled) == 1 or (bool(row[0]) and len(set(filled)) == 1))


def _is_numeric_header(row: Row, header: list[Row], below: Row | None, width: int) -> bool:
    """Whether a row with numbers in it heads columns, as `D, 10, 30` or `problem, 0.5, 0.9` do."""
    if below is None:
        return False
    texts = [cell for cell in row.filled if not parse(cell)]
    are_whole = all(cell.isdecimal() for cell in row.filled if parse(cell))
    if texts and role(row.filled[0]) in _AXES and kind_of(row.filled[0]) != "runs":
        return len(row.filled) >= min(width, 3) and (are_whole or not header)
    if not texts and not row[0] and below[0]:
        names = header[-1].cells[1 : row.extent] if header else []
        return not header or (are_whole and len(set(names) - {""}) < row.extent - 1)
    over_numbers = [cell for i, cell in enumerate(row.cells) if cell in texts and parse(below[i])]
    words = [cell for cell in over_numbers if not starts_like_a_number(cell) and not is_missing(cell)]
    return not header and len(words) > max(len(row.filled) - len(texts), 1)


def _without_titles(header: list[Row]) -> tuple[list[Row], list[str]]:
    """Tells upper rows of a header from titles that happen to hold a delimiter."""
    for index in range(len(header) - 1, 0, -1):
        upper, lower = header[index - 1], header[index]
        names = [cell for cell in lower.cells[1:] if not measures(cell) and not role(cell)]
        is_log = {"algorithm", "run"} <= set(map(role, lower.cells))
        is_whole = (
            lower[0] and (names or is_log) and len(set(lower.filled)) == len(lower.filled) == lower.extent
        )
        if upper[0] and not role(upper[0]) and is_whole and (is_log or not all(map(split_dimension, names))):
            return header[index:], [", ".join(row.filled) for row in header[:index]]
    return header, []


def _first_header(rows: list[Row]) -> tuple[list[Row], list[str], int]:
    """The header, the titles above it, and the index of the row after it."""
    widths = Counter(row.extent for row in rows if _has_numbers(row) and len(row.filled) > 1)
    if not widths:
        raise ValueError(
            "found no table of numbers. Its columns must be separated by commas, semicolons, tabs or spaces."
        )
    width = max(widths, key=lambda count: (widths[count], count))
    header: list[Row] = []
    titles: list[str] = []
    end = 0
    for index, row in enumerate(rows):
        later = rows[index + 1 : index + 12]
        is_sole_heading = width == 2 and not row[0] and not _has_numbers(row)
        if _is_lone(row) and not is_sole_heading:
            titles += [] if header else [", ".join(dict.fromkeys(row.filled))]
            continue
        is_data = _has_numbers(row) or (header and _is_unreadable_data(row))
        if not is_data or _is_numeric_header(row, header, next(iter(later), None), width):
            if header and end < index and row[0]:
                titles += [", ".join(title.filled) for title in rows[rows.index(header[0]) : index]]
                header = []
            header, end = [*header, row], index + 1
            continue
        # A setting such as `Runs, 51` is shorter than the header that follows it.
        following = next((other for other in later if len(other.filled) > 2 or not _has_numbers(other)), None)
        is_setting = following and not _has_numbers(following) and following.extent > row.extent == 2
        if is_setting or (not header and len(row.filled) == 2 and any(role(other[0]) for other in later)):
            titles += [", ".join(title.filled) for title in [*header, row]]
            header = []
        elif header:
            break
        else:
            raise ValueError(
                f"row {row.number} holds numbers, but no header comes before it. Add a row such as "
                "'problem, first algorithm, second algorithm'."
            )
    if not header:
        raise ValueError("found no header. Add a row such as 'problem, first algorithm, second algorithm'.")
    header, more = _without_titles(header)
    return header, titles + more, end


def _folded(cells: list[str]) -> list[str]:
    return [cell.casefold() for cell in cells if cell]


def _starts_header(row: Row, header: list[Row], below: Row) -> bool:
    """Whether a row in the midst of the numbers heads the rows after it."""
    if any(_folded(row.cells) == _folded(old.cells) for old in header):
        return True
    cells = [cell for cell in row.cells[1:] if cell]
    if _has_numbers(row):
        return any(_has_numbers(old) and row[0] == old[0] and role(row[0]) for old in header)
    if not cells or all(is_missing(cell) or is_verdict(cell) for cell in cells):
        return False
    if any(_folded(cells) == _folded(old.cells[1:]) for old in header):
        return True
    if any(starts_like_a_number(cell) and not split_dimension(cell) for cell in cells):
        return False
    is_corner = role(row[0]) in _AXES or any(row[0] == old[0] for old in header)
    return is_corner and (len(set(cells)) == len(cells) or not _has_numbers(below))


def _side_by_side(rows: list[Row]) -> list[Row]:
    """Puts panels that are printed side by side, each with its own column of labels, under one another."""
    for row in rows[:20]:
        first = row.filled[0]
        starts = [index for index, cell in enumerate(row.cells) if cell == first]
        gaps = [b - a for a, b in itertools.pairwise(starts)]
        if gaps and min(gaps) > 1 and role(first) in ("problem", "algorithm", "instance", "index"):
            ends = [*starts[1:], max(len(row.cells) for row in rows)]
            panels = zip([0, *starts[1:]], ends, strict=True)
            cut = (Row(row.number, row.cells[a:b], row.offset + a) for a, b in panels for row in rows)
            return [row for row in cut if row.filled]
    return rows


def _tidy(rows: list[Row]) -> list[Row]:
    """Drops an empty margin, and what pandas and experiment trackers add to headings."""
    wide = [row for row in rows if len(row.filled) > 1] or rows
    margin = min((row.cells.index(row.filled[0]) for row in wide), default=0)
    tidied = []
    for index, row in enumerate(rows):
        cells = row.cells if any(row.cells[:margin]) else row.cells[margin:]
        if index < 5:
            cells = [_LOGGED.sub("", cell) for cell in cells] if any(map(_LOGGED.match, cells)) else cells
            cells = ["" if re.match(r"Unnamed: [0-9]", cell) else cell for cell in cells]
            stems = [re.sub(r"(?<=[^0-9])\.[0-9]+$", "", cell) for cell in cells]
            cells = [
                stem if stem != cell and stem in cells else cell
                for cell, stem in zip(cells, stems, strict=True)
            ]
        tidied.append(Row(row.number, cells, row.offset + margin))
    return [row for row in tidied if not all(map(is_missing, row.cells))]


def split_blocks(reader: Reader) -> list[Block]:
    rows = _side_by_side(_tidy(reader.grid.rows))
    header, titles, index = _first_header(rows)
    reader.captions += titles
    section = Section()
    for title in [*titles, *_corners(header)]:
        section = section.under(title)
    blocks, remarks = [Block(header)], []
    last = max(i for i, row in enumerate(rows) if _has_numbers(row))
    while index < len(rows):
        row, index = rows[index], index + 1
        header, text = blocks[-1].header, ", ".join(dict.fromkeys(row.filled))
        if index <= last and not _is_lone(row) and _starts_header(row, header, rows[index]):
            new = [row]
            while len(new) < len(header) and not _is_lone(rows[index]) and index < last:
                if _has_numbers(rows[index]) and rows[index].cells != header[len(new)].cells:
                    break
                new, index = [*new, rows[index]], index + 1
            # A header that is printed again may leave out its lower rows, or its upper ones.
            is_lower = _folded(row.cells[1:]) == _folded(header[-1].cells[1:])
            blocks.append(Block(header[: -len(new)] + new if is_lower else new + header[len(new) :]))
            for corner in _corners(new):
                section = section.under(corner)
        elif _is_lone(row) or (index > last and _is_remark(row)):
            reader.captions.append(text)
            if index > last:
                _check_not_below(row, text, blocks)
            if split_dimension(text) is None:
                remarks.append(f"{row.number} ({text[:30]!r})")
            section = section.under(text)
        else:
            blocks[-1].rows.append(row)
            blocks[-1].sections.append(section)
    reader.note_list("Rows without results, taken as headings or remarks", remarks)
    return [block for block in blocks if block.rows]


def _corners(header: list[Row]) -> list[str]:
    """A header's first cell may be a section's heading, as in `D = 30, JADE, SHADE`."""
    return [row[0] for row in header if row[0] and kind_of(row[0]) in ("", "mean", "median", "std")]


def _is_remark(row: Row) -> bool:
    if _has_numbers(row):
        return False
    numeric = (starts_like_a_number(cell) and not is_verdict(cell) for cell in row.cells[1:])
    return not is_problem(row.filled[0]) and not any(numeric)


def _check_not_below(row: Row, text: str, blocks: list[Block]) -> None:
    dims = [section.dim for block in blocks for section in block.sections]
    if dims and split_dimension(text) and not dims[0] and dims[-1]:
        raise ValueError(
            f"row {row.number} ({text[:40]!r}) names a dimension below its results. Move each such heading "
            "above its rows."
        )
