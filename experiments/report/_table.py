"""A table of the report, and its CSV and Markdown forms."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass

from jaxde.experiments.report import _text as text

_PROSE = 45  # Longer text is wrapped.


@dataclass(frozen=True)
class Cell:
    """What is shown, the number behind it (`None` for words), a deviation, a test's mark and emphasis.

    `tone` is the colour in the page: "good", "bad" or "faint".
    """

    text: str
    value: float | None = None
    spread: str = ""
    mark: str = ""
    bold: bool = False
    tone: str = ""

    @classmethod
    def of(cls, value: float, spec: str = ".2e", *, bold: bool = False) -> "Cell":
        """A number in the format `spec`, where `"p"` stands for a p-value."""
        value = float(value)
        return cls(text.p_value(value) if spec == "p" else text.number(value, spec), value, bold=bold)

    @property
    def full_text(self) -> str:
        return " ".join(filter(None, [self.text, self.spread and f"± {self.spread}", self.mark]))


@dataclass(frozen=True)
class Table:
    """Cells under headings.

    Attributes:
        name: The stem of its files, made of lower-case letters, digits and hyphens.
        footer: Rows that stay last, and are left out of the CSV.
        num_keys: How many leading columns identify a row; LaTeX repeats them when it splits a wide table.
        folded: Whether the page shows only the title until it is clicked.
        setting: The dimensions, runs and budget behind it.
    """

    name: str
    title: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    footer: Sequence[Sequence[Cell]] = ()
    num_keys: int = 1
    folded: bool = False
    setting: str = ""

    @property
    def is_numeric(self) -> list[bool]:
        return [any(row[i].value is not None for row in self.rows) for i in range(len(self.columns))]

    @property
    def is_prose(self) -> list[bool]:
        return [any(len(row[i].text) > _PROSE for row in self.rows) for i in range(len(self.columns))]


def to_csv(table: Table) -> str:
    """Numbers in full precision. A byte-order mark is added where Excel needs one."""

    def field(cell: Cell) -> str:
        if cell.value is None:
            return text.spreadsheet(cell.text)
        return "" if math.isnan(cell.value) else repr(cell.value + 0.0).removesuffix(".0")

    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(text.spreadsheet, table.columns))
    writer.writerows(map(field, row) for row in table.rows)
    return buffer.getvalue() if buffer.getvalue().isascii() else "\ufeff" + buffer.getvalue()


def to_markdown(table: Table) -> str:
    def field(cell: Cell) -> str:
        escaped = text.markdown(cell.full_text)
        return f"**{escaped.strip()}**" if cell.bold else escaped

    lines = [
        [text.markdown(name) for name in table.columns],
        ["--:" if numeric else ":--" for numeric in table.is_numeric],
        *([field(cell) for cell in row] for row in [*table.rows, *table.footer]),
    ]
    body = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    caption = text.markdown(f"{table.setting} {table.caption}".strip())
    return f"**{text.markdown(table.title)}.** {caption}\n\n{body}"
