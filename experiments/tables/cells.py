"""A file as a grid of text, with a spreadsheet's address for each cell."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from jaxde._core.checks import suggest
from jaxde.experiments.tables import markup
from jaxde.experiments.tables.numbers import Exact, parse

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

_DELIMITERS = "\t;,|"
_BYTE_ORDER_MARKS = [
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
]
_COLOURS = re.compile("\x1b\\[[0-9;]*m")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a"))


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


@dataclass(frozen=True)
class Row:
    """The cells of one line, numbered from 1. Cells beyond its end are empty.

    `offset` is how far the cells lie to the left of their place in the file.
    """

    number: int
    cells: list[str]
    offset: int = 0

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is filled."""
        return max((index + 1 for index, cell in enumerate(self.cells) if cell), default=0)

    def letters(self, column: int) -> str:
        return _letters(max(column + self.offset, 0))

    def address(self, column: int) -> str:
        return f"{self.letters(column)}{self.number}"

    def describe(self, column: int) -> str:
        """Such as `cell B7 ('1,234')`, for a message."""
        return f"cell {self.address(column)} ({str(self[column][:60])!r})"


@dataclass
class Grid:
    """The rows that are not empty. `delimiter` is empty unless the file is CSV."""

    rows: list[Row]
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)


def read_grid(path: Path, sheet: str | None, encoding: str | None) -> Grid:
    data = path.read_bytes()
    if data.startswith(b"PK\x03\x04"):
        return Grid(_workbook_rows(data, sheet))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or password-protected workbook. Save it as plain .xlsx or CSV.")
    if sheet is not None:
        raise ValueError("--sheet is for .xlsx workbooks, and this file is text.")
    text, is_guess = decode(data, encoding)
    grid = _split(_COLOURS.sub("", text))
    if is_guess:
        foreign = (
            row.describe(i) for row in grid.rows for i, cell in enumerate(row.cells) if not cell.isascii()
        )
        grid.notes.append(
            f"The file is not UTF-8, so it was read as Windows-1252. If {next(foreign, 'a name')} looks "
            "wrong, pass --encoding, such as cp1250 or gbk."
        )
    return grid


def decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page was assumed."""
    marked = next((name for marks, name in _BYTE_ORDER_MARKS if data.startswith(marks)), None)
    if not (marked or encoding) and data.count(0) > len(data) / 5:
        marked = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    known = marked or encoding
    # In UTF-8 with one stray byte, a code page would spell the same name in two ways.
    has_utf8 = not data.decode("utf-8", "ignore").isascii()
    for name in [known] if known else ["utf-8"] if has_utf8 else ["utf-8", "cp1252"]:
        try:
            text = data.decode(name)
        except LookupError:
            raise ValueError(f"unknown encoding {name!r}. Try utf-8, cp1252, cp1251 or gbk.") from None
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            continue
        # Fixed-width exports pad their cells with NULs.
        text = re.sub(r'\0+(?=[\t;,|"\r\n]|$)', "", text)
        if "\0" in text:
            raise ValueError("this is not a text file. Save the table as CSV, TSV or .xlsx.")
        return text, not known and name == "cp1252"
    raise ValueError(f"line {line} is not {known or 'UTF-8'} text. Correct it, or pass the right --encoding.")


def _clean(text: str) -> str:
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    text = " ".join(text.split())
    # Spreadsheets keep text from being evaluated as ="text" or 'text.
    return re.sub(r"""^="(.*)"$|^'([-=+@0-9].*)""", r"\1\2", text) if text.startswith(("=", "'")) else text


def _records(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for number, cells in enumerate(reader, 1):
            if any(delimiter in cell and re.search(r"[0-9][\r\n]", cell) for cell in cells):
                raise csv.Error
            rows.append(Row(number, [_clean(cell) for cell in cells]))
    except csv.Error:
        raise ValueError(f"row {len(rows) + 1} opens a quotation mark that it does not close.") from None
    return [row for row in rows if any(row.cells)]


def _split(text: str) -> Grid:
    """Splits at the delimiter under which most of the text reads as numbers."""
    if declared := re.match(r'\ufeff?"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):
        return Grid(_records(text[declared.end() :], declared[1]), declared[1])

    for applies, lines in [
        (markup.is_html, markup.html_lines),
        (markup.is_latex, markup.latex_lines),
        (markup.is_markdown, markup.markdown_lines),
    ]:
        if applies(text):
            return _from_lines(lines(text))

    def numeric_length(delimiter: str) -> int:
        try:
            rows = _records(text[:20_000], delimiter)
        except ValueError:
            return text[:20_000].count(delimiter)
        return sum(len(cell) for row in rows if len(row.cells) > 1 for cell in row.cells if parse(cell))

    delimiter = max(_DELIMITERS, key=numeric_length)
    # A line that no delimiter splits, or only at its decimal commas, has its columns between spaces.
    lines_of_numbers = [
        line for line in text[:20_000].splitlines() if len(re.findall(r"[0-9]\S* +\W?[0-9]", line))
    ]
    unsplit = [
        line
        for line in lines_of_numbers
        if not re.search(r"[\t;|]|(?<![0-9]),|,(?![0-9])|^\S*[^\W0-9]\S*,", line)
    ]
    if not numeric_length(delimiter) or len(unsplit) > len(text[:20_000].strip().splitlines()) / 2:
        spaced = _from_lines(markup.spaced_lines(text.lstrip("\ufeff")))
        if any(len(row.filled) > 1 for row in spaced.rows):
            return spaced
    return Grid(_records(text, delimiter), delimiter)


def _from_lines(lines: markup.Lines) -> Grid:
    rows = [Row(number, [_clean(cell) for cell in cells]) for number, cells in lines]
    return Grid([row for row in rows if any(row.cells)])


def _open_workbook(data: bytes, *, values: bool) -> "Workbook":
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which do not matter here.
            return openpyxl.load_workbook(io.BytesIO(data), data_only=values)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, TypeError, ValueError) as error:
        raise ValueError(
            f"this is not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from None


def _sheet_rows(sheet: "Worksheet") -> list[Row]:
    def text(value: object) -> str:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return Exact(repr(value).removesuffix(".0"))
        return "" if value is None else _clean(str(value))

    grid = [[text(value) for value in row] for row in sheet.iter_rows(values_only=True)]
    for merged in sheet.merged_cells.ranges:
        label = grid[merged.min_row - 1][merged.min_col - 1]
        for cells in grid[merged.min_row : merged.max_row]:
            cells[merged.min_col - 1] = label
    return [Row(number, cells) for number, cells in enumerate(grid, 1) if any(cells)]


def _workbook_rows(data: bytes, name: str | None) -> list[Row]:
    workbook = _open_workbook(data, values=True)
    sheets = {sheet.title: _sheet_rows(sheet) for sheet in workbook.worksheets}
    if name is None:
        tables = [
            title
            for title, rows in sheets.items()
            if workbook[title].sheet_state == "visible" and sum(any(map(parse, r.cells)) for r in rows) > 1
        ]
        if len(tables) > 1:
            raise ValueError(
                f"several sheets hold numbers: {', '.join(map(repr, tables))}. Pick one with --sheet."
            )
        name = tables[0] if tables else max(sheets, key=lambda title: len(sheets[title]))
    title = next((title for title in sheets if title.casefold() == name.casefold()), None)
    if title is None:
        raise ValueError(f"there is no sheet {name!r}. {suggest(name, sheets)}")
    for cells in _open_workbook(data, values=False)[title].iter_rows():
        for cell in cells:
            saved = workbook[title][cell.coordinate] if cell.data_type == "f" else None
            if saved is not None and saved.value is None and saved.data_type == "n":
                raise ValueError(
                    f"cell {cell.coordinate} is a formula without a saved value. Open the workbook in a "
                    "spreadsheet program and save it again."
                )
    return sheets[title]
