"""`jaxde compare`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxde.experiments.cli.report import Alpha, Control
from jaxde.experiments.cli.terminal import paragraph


def compare(
    table: Annotated[
        Path,
        typer.Argument(
            help="A table as a paper prints it or with a row per run, or a folder of CEC result files."
        ),
    ],
    out: Annotated[Path | None, typer.Option(help="Also write a full report to this folder.")] = None,
    control: Control = None,
    statistic: Annotated[
        str | None,
        typer.Option(help="What to rank by: mean or median.", show_default="the mean, if the table has it"),
    ] = None,
    alpha: Alpha = 0.05,
    maximize: Annotated[bool, typer.Option("--maximize", help="Higher values are better.")] = False,
    runs: Annotated[
        int | None, typer.Option(min=2, help="The runs behind each printed mean and deviation, for t-tests.")
    ] = None,
    value: Annotated[str | None, typer.Option(help="The label of the column or rows to rank by.")] = None,
    rows: Annotated[
        str | None, typer.Option(help="What the rows of a wide table are: problems or algorithms.")
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(help="Leave out a label, 'row 7' or 'column C'. May be repeated.")
    ] = None,
    keep: Annotated[
        list[str] | None, typer.Option(help="Count a label as an algorithm or a problem. May be repeated.")
    ] = None,
    brackets: Annotated[
        str | None, typer.Option(help="What the second number in '1.2 (0.3)' is: deviations or other.")
    ] = None,
    signs: Annotated[
        str | None,
        typer.Option(help="What the minus in '- 4.5' or '4.5-' is: signs, or the marks of a test."),
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, '.' or ','.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The code page, such as cp1250 or gbk.")] = None,
) -> None:
    """Rank and test algorithms from a table of results. Lower values are better."""
    from jaxde.experiments.report._terminal import print_comparison
    from jaxde.experiments.report._text import printable
    from jaxde.experiments.stats._comparison import Comparison
    from jaxde.experiments.tables.read import read
    from jaxde.experiments.tables.reader import Choices

    labels = tuple(ignore or ()), tuple(keep or ())
    choices = Choices(decimal, value, rows, statistic, maximize, *labels, brackets, signs)
    reading = read(table, choices, sheet, encoding)
    frame, notes = reading.table, reading.notes
    has_deviations = "std" in frame and frame["std"].notna().any() and reading.statistic == "mean"
    printed_runs = frame["runs"].unique() if has_deviations and "runs" in frame else []
    comparison = Comparison(
        frame,
        control=control,
        statistic=reading.statistic,
        alpha=alpha,
        maximize=maximize,
        printed_runs=runs
        or (int(printed_runs[0]) if len(printed_runs) == 1 and printed_runs[0] > 1 else None),
    )
    if runs and (comparison.has_runs or not has_deviations):
        raise ValueError(f"--runs is for a table of means with deviations, and {table} is not one.")
    paragraph(printable(reading.summary))
    typer.echo()
    print_comparison(comparison, notes)
    if out is not None:
        from jaxde.experiments.report._page import write_page
        from jaxde.experiments.results import Results

        if table.resolve().is_relative_to(out.resolve() / "tables"):
            raise ValueError(f"A report in {out} could overwrite {table}. Choose another folder for --out.")
        page = write_page(Results(frame, title=table.name), comparison, out, notes=[reading.summary, *notes])
        typer.echo(f"Report: {page}")
