"""What reading any layout shares: the user's choices, notes, and cells turned into numbers."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from jaxde.experiments.tables.cells import Grid, Row
from jaxde.experiments.tables.markup import UNPLACED
from jaxde.experiments.tables.numbers import Numeral, decimal_marks, is_missing, parse, value_of
from jaxde.experiments.tables.words import split_dimension


@dataclass(frozen=True)
class Choices:
    """The options of `read_table` that settle how a grid is read."""

    decimal: str | None = None
    value: str | None = None
    rows: str | None = None
    statistic: str | None = None
    maximize: bool = False
    ignore: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    brackets: str | None = None
    signs: str | None = None

    def ignores(self, *labels: str) -> bool:
        return _among(labels, self.ignore)

    def keeps(self, *labels: str) -> bool:
        return _among(labels, self.keep)


def _among(labels: Iterable[str], names: tuple[str, ...]) -> bool:
    return bool(names) and any(label.casefold() == name.casefold() for label in labels for name in names)


@dataclass(frozen=True)
class Aside:
    """A number printed with a result, with nothing to say what it is."""

    value: float
    numeral: Numeral
    cell: str


@dataclass(frozen=True)
class Entry:
    """One result and its cell. `run` is empty for a summary of runs, and `None` for an unnumbered run."""

    algorithm: str
    problem: str
    dim: float | None
    run: str | None
    address: str
    numbers: dict[str, float]
    aside: Aside | None = None


def listed(items: Iterable[str], most: int = 8) -> str:
    names = list(dict.fromkeys(items))
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


@dataclass
class Reader:
    """A grid, the user's choices, and what was found, assumed or left out.

    Attributes:
        number_cells: The cells to be read as numbers, which together show the decimal mark.
        captions: The text above, between and below the rows of numbers.
        measure: The label of the figures that are ranked, if they have one.
        statistic: `mean` or `median`, if the figures are known to be that.
    """

    grid: Grid
    choices: Choices
    empty_cells: list[str] = field(default_factory=list)
    number_cells: list[tuple[Row, int]] = field(default_factory=list)
    captions: list[str] = field(default_factory=list)
    measure: str = ""
    statistic: str = ""
    _has_noted_grouping: bool = False

    def note(self, text: str) -> None:
        if text not in self.grid.notes:
            self.grid.notes.append(text)

    def note_list(self, what: str, items: list[str]) -> None:
        if items:
            self.note(f"{what}: {listed(items)}.")

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark that the cells agree on, or else the point where nothing speaks against it."""
        texts = [row[column] for row, column in self.number_cells]
        marks = {self.choices.decimal} if self.choices.decimal else decimal_marks(texts)
        if len(marks) == 1:
            return marks.pop()
        # Semicolons or a comma in a number suggest a country where a point groups thousands.
        has_commas = self.grid.delimiter == ";" or any("," in text and parse(text) for text in texts)
        return None if has_commas else "."

    @cached_property
    def _signs_are_marks(self) -> bool:
        """Whether a minus beside a number is the verdict of a test. Asks if the table does not show it."""
        if self.choices.signs:
            return self.choices.signs == "marks"
        cells = [
            (row, column, printed) for row, column in self.number_cells if (printed := parse(row[column]))
        ]
        signs = {printed.sign for _, _, printed in cells if printed.figures[0].roughly or printed.sign}
        if "after" in signs and any(printed.is_marked for _, _, printed in cells):
            return True
        # The algorithm that others are tested against has no marks, so they never fill a row.
        unsigned = [(row.number, column) for row, column, printed in cells if printed.sign not in ("-", "- ")]
        rows, columns = {number for number, _ in unsigned}, {column for _, column in unsigned}
        fills_a_line = any(row.number not in rows for row, _, _ in cells) and len(columns) > 1
        has_leading_marks = "lead" in signs or {"+", ""} <= signs
        doubtful = (
            {"after", "- ", "-"} if has_leading_marks else {"after"} if fills_a_line else {"after", "- "}
        )
        for row, column, printed in cells:
            if printed.sign in doubtful:
                raise ValueError(
                    f"the minus in {row.describe(column)} could be a sign, or the mark of a lost test. "
                    "Pass --signs signs or --signs marks."
                )
        return False

    def figures(self, row: Row, column: int) -> list[tuple[float, Numeral]]:
        """The numbers in a cell, of which there are none if it stands for a missing result."""
        printed = parse(row[column])
        if row[column] == UNPLACED:
            raise ValueError(
                f"row {row.number} does not have one number for each column. Write NA for a missing "
                f"result, or pass --ignore 'row {row.number}'."
            )
        if printed is None:
            if is_missing(row[column]):
                return []
            raise ValueError(
                f"{row.describe(column)} is not a number. Write it like 1.2e-3 or 1.5 ± 0.2, or clear it; "
                f"or pass --ignore 'row {row.number}' or --ignore 'column {row.letters(column)}'."
            )
        values = [self._value(row, column, numeral) for numeral in printed.figures]
        if printed.sign == "after":
            values[0] *= 1 if self._signs_are_marks else -1
        elif printed.sign in ("-", "- ") and self._signs_are_marks:
            # Where the marks follow the numbers, a minus in front is a sign.
            has_marks_behind = not self.choices.signs or self._has_minus_behind
            values[0] = values[0] if has_marks_behind else abs(values[0])
        return list(zip(values, printed.figures, strict=True))

    @cached_property
    def _has_minus_behind(self) -> bool:
        return any((printed := parse(row[i])) and printed.sign == "after" for row, i in self.number_cells)

    def _value(self, row: Row, column: int, numeral: Numeral) -> float:
        decimal = self.choices.decimal
        if decimal and decimal not in numeral.readings:
            raise ValueError(f"{row.describe(column)} does not fit --decimal '{decimal}'.")
        value = value_of(numeral, self._mark)
        if math.isnan(value):
            low, high = sorted(numeral.readings.values(), key=abs)
            raise ValueError(
                f"{row.describe(column)} could be {low:g} or {high:g}. Name the decimal mark "
                "with --decimal ',' or --decimal '.'."
            )
        is_grouped = numeral.is_ambiguous and abs(value) == max(map(abs, numeral.readings.values()))
        if is_grouped and not (decimal or self._has_noted_grouping):
            self._has_noted_grouping = True
            self.note(
                f"Read {row.describe(column)} as {value:g}, since others use '{self._mark}' for decimals."
            )
        return value

    def number(self, row: Row, column: int) -> float:
        """A cell's first number, or NaN."""
        return next((value for value, _ in self.figures(row, column)), math.nan)

    def check_result(self, value: float, row: Row, column: int) -> float:
        if (printed := parse(row[column])) and printed.figures[0].joint:
            raise ValueError(
                f"{row.describe(column)} is printed like a deviation, but stands where a result should. "
                f"Correct it, or pass --ignore 'row {row.number}'."
            )
        if value == (math.inf if self.choices.maximize else -math.inf):
            raise ValueError(f"{row.describe(column)} would beat every finite result. Correct or clear it.")
        return value


def dimension(text: str, row: Row, column: int) -> float | None:
    """The dimension that `text`, from the given cell, states."""
    if is_missing(text):
        return None
    if match := re.fullmatch(r"([0-9]{1,9})(?:[.,]0{1,2})?", text):
        return float(match[1])
    if (parts := split_dimension(text)) and not parts[0]:
        return float(parts[1])
    raise ValueError(
        f"{row.describe(column)} is not a dimension, such as 30 or 30D. Correct it, or pass "
        f"--ignore 'column {row.letters(column)}'."
    )


def no_heading(row: Row, column: int) -> ValueError:
    return ValueError(
        f"{row.describe(column)} has no heading above it. Add one, or pass --ignore 'column "
        f"{row.letters(column)}'; or, if a comma split a number or a name, put that cell in quotation marks."
    )
