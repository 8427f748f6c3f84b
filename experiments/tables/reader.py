"""What reading a wide and a long table share: the words of headers, and cells turned into numbers."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

from jaxde.experiments.tables.cells import Grid, Row
from jaxde.experiments.tables.numbers import decimal_marks, is_missing, parse, value_of

_WORDS = {
    "algorithm": "algorithm algo alg method optimizer optimiser solver variant",
    "problem": "problem function func fun fn f fid benchmark testfunction testproblem dataset task",
    "suite": "suite",
    "dim": "dim dimension dimensionality d",
    "run": "run trial seed rep repeat repetition replicate",
    "violation": "violation constraintviolation cv",
    "feasible": "feasible isfeasible",
    "success_evals": "successevals",
    "num_evals": "numevals",
    "statistic": "statistic stat metric measure criteria criterion",
    "error": "error err finalerror besterror",
    "value": "value result fitness bestfitness bestvalue finalvalue objective objectivevalue "
    "fx y besty fbest bestf score cost loss",
    "best": "best min",
    "worst": "worst max",
    "mean": "mean avg ave average meanerror",
    "median": "median med medianerror",
    "std": "std sd stdev stddev standarddeviation",
    "rank": "rank ranking",
    "mark": "p pvalue h sig sign significance",
    "index": "no nr number id index idx unnamed0",
    "optimum": "optimum optimal fopt fmin bestknown",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
STATISTIC_ROLES = {"best", "worst", "mean", "median", "std", "rank", "mark"}
LIKE_A_PROBLEM = re.compile(r"(.*[/ _])?(f|g|fun|func|function|problem)[ _]?[0-9]+", re.IGNORECASE)
_TOTALS = re.compile(
    r"((mean|average|avg\.?|overall|final|total|sum of|friedman)[ _]*)*(rank(s|ing)?([ _]sum)?)?:?(?<=.)"
    r"|sum|totals|wins?|loss(es)?|ties?|p[- ]?values?|[-+=≈~−–]|[-+=≈~−–wtlbse]( ?/ ?[-+=≈~−–wtlbse]){2}",
    re.IGNORECASE,
)


def role(heading: str) -> str:
    """What a heading stands for, in any letter case, as a plural, or followed by `name`, `id` or `no`."""
    if heading in ("#", "f*", "F*"):
        return "index" if heading == "#" else "optimum"
    word = re.sub(r"[\W_]", "", heading.casefold())
    stem = re.sub("(?:s|name|id|no|number)$", "", word)
    return _ROLES.get(word) or (_ROLES.get(stem, "") if len(stem) > 2 else "")


@dataclass(frozen=True)
class Entry:
    """One result and its cell. `run` is empty for a summary of runs, and `None` for an unnumbered run."""

    algorithm: str
    problem: str
    dim: float | None
    run: str | None
    address: str
    numbers: dict[str, float]


@dataclass
class Reader:
    """A grid, the user's choices, and notes on what was assumed or left out."""

    grid: Grid
    decimal: str | None
    statistic: str
    maximize: bool
    empty_cells: list[str] = field(default_factory=list)
    number_cells: list[str] = field(default_factory=list)
    _has_noted_grouping: bool = False

    def note(self, text: str) -> None:
        self.grid.notes.append(text)

    def note_list(self, what: str, items: list[str]) -> None:
        if items:
            more = f" and {len(items) - 6} more" if len(items) > 6 else ""
            self.note(f"{what}: {', '.join(items[:6])}{more}.")

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark that the cells in `number_cells` agree on."""
        marks = {self.decimal} if self.decimal else decimal_marks(self.number_cells)
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def _point_is_usual(self) -> bool:
        """Semicolons or a comma in a number suggest a country where a point groups thousands."""
        return self.grid.delimiter != ";" and not any(
            "," in cell and parse(cell) for cell in self.number_cells
        )

    def numbers(self, row: Row, column: int) -> list[float]:
        """A cell's value and its deviation, each NaN if absent."""
        text = row[column]
        numerals = parse(text)
        if not numerals and not is_missing(text):
            raise ValueError(
                f"{row.describe(column)} is not a number. Write it like 1.2e-3 or 1.5 ± 0.2, or clear it."
            )
        values = []
        for numeral in numerals:
            mark = self._mark or ("." if self._point_is_usual else None)
            values.append(value_of(numeral, mark))
            if self.decimal and self.decimal not in numeral.readings:
                raise ValueError(f"{row.describe(column)} does not fit --decimal '{self.decimal}'.")
            if math.isnan(values[-1]):
                low, high = sorted(numeral.readings.values(), key=abs)
                raise ValueError(
                    f"{row.describe(column)} could be {low:g} or {high:g}. Name the decimal mark "
                    "with --decimal ',' or --decimal '.'."
                )
            is_grouped = numeral.is_ambiguous and abs(values[-1]) == max(map(abs, numeral.readings.values()))
            if is_grouped and not (self.decimal or self._has_noted_grouping):
                self._has_noted_grouping = True
                self.note(
                    f"Read {row.describe(column)} as {values[-1]:g}, since others use '{mark}' for decimals."
                )
        return [*values, math.nan, math.nan][:2]

    def result(self, row: Row, column: int) -> list[float]:
        """`numbers`, for a cell that will be ranked."""
        value, std = self.numbers(row, column)
        if value == (math.inf if self.maximize else -math.inf):
            raise ValueError(f"{row.describe(column)} would beat every finite result. Correct or clear it.")
        return [value, std]

    def dimension(self, row: Row, column: int) -> float | None:
        if is_missing(row[column]):
            return None
        match = re.fullmatch(r"(?:d ?=? ?)?([0-9]{1,9})(?:[.,]0{1,2})?(?: ?-?d)?", row[column], re.IGNORECASE)
        if not match:
            raise ValueError(f"{row.describe(column)} is not a dimension, such as 30 or 30D.")
        return float(match[1])

    def body(self, header: Row, last_header: Row) -> list[Row]:
        """The rows under the header, without repeats of it, lone remarks and a paper's closing totals."""
        rows, skipped = [], []
        headings = [[cell.casefold() for cell in row.cells if cell] for row in (header, last_header)]
        for row in self.grid.rows:
            cells = [cell for cell in row.cells if cell]
            if row.number <= last_header.number or [cell.casefold() for cell in cells] in headings:
                continue
            is_remark = not any(map(parse, cells)) and (len(cells) == 1 or cells[0].startswith("#"))
            if is_remark or (_TOTALS.fullmatch(row[0] or cells[0]) and not self._is_statistic(row, header)):
                skipped.append(f"{row.number} ({cells[0][:30]!r})")
            else:
                rows.append(row)
        self.note_list("Rows left out, as headings or totals", skipped)
        return rows

    def _is_statistic(self, row: Row, header: Row) -> bool:
        """Whether a leading word such as `Mean` belongs to a column of such words, and is no total."""
        column = next(index for index, cell in enumerate(row.cells) if cell)
        return column in self._statistic_columns or role(header[column]) == "statistic"

    @cached_property
    def _statistic_columns(self) -> set[int]:
        found = Counter((i, role(cell)) for row in self.grid.rows for i, cell in enumerate(row.cells[:5]))
        return {i for (i, kind), count in found.items() if kind in ("std", "best", "median") and count > 1}


def check_width(row: Row, width: int) -> None:
    for column in range(width, len(row.cells)):
        if row[column]:
            raise ValueError(
                f"{row.describe(column)} has no heading above it. Add one; or, if a comma split a number or "
                "a name, put that cell in quotation marks."
            )
