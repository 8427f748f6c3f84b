"""The verdict and the main tables, for a terminal."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from jaxde.experiments.report import _problem_tables, _ranking_tables
from jaxde.experiments.report._table import Table
from jaxde.experiments.report._text import printable
from jaxde.experiments.report._verdict import caveats, verdict
from jaxde.experiments.stats._comparison import Comparison

_ASCII = str.maketrans({"−": "-", "–": "-", "∞": "inf"})


def print_comparison(comparison: Comparison, notes: Sequence[str] = ()) -> None:
    console = Console(highlight=False)

    def plain(text: str, style: str = "") -> Text:
        """Text that is never markup, and that the terminal's encoding can carry."""
        text = printable(text).translate(_ASCII)
        return Text(text.encode(console.encoding, "backslashreplace").decode(console.encoding), style)

    def show(table: Table) -> None:
        drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for name, is_numeric in zip(table.columns, table.is_numeric, strict=True):
            drawn.add_column(plain(name), justify="right" if is_numeric else "left")
        for row in [*table.rows, *table.footer]:
            drawn.add_row(*(plain(cell.full_text, "bold" if cell.bold else "") for cell in row))
        console.print()
        console.print(plain(table.title, "bold"))
        console.print(plain(table.caption, "dim"))
        # A table wider than the window runs over, since cutting it would drop digits.
        Console(width=10_000).print(drawn)

    opening = verdict(comparison)
    console.print(plain(opening.headline + ".", "bold"), soft_wrap=True)
    for sentence in opening.details:
        console.print(plain(sentence), soft_wrap=True)
    for note in [*notes, *caveats(comparison)]:
        console.print(plain(f"Note: {note}", "yellow"), soft_wrap=True)
    ranking = _ranking_tables.ranking(comparison)
    tables = [
        ranking or _problem_tables.results(comparison),
        _ranking_tables.group_ranking(comparison),
        *_ranking_tables.competition_scores(comparison),
        _ranking_tables.pairwise(comparison),
        _ranking_tables.mark_counts(comparison),
        _ranking_tables.marks_by_dimension(comparison),
    ]
    for table in filter(None, tables):
        show(table)
