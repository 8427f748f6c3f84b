"""`jaxde compare`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxde.experiments.cli.report import Alpha, Control, Statistic


def compare(
    table: Annotated[
        Path, typer.Argument(help="A CSV, TSV or xlsx file: problems by algorithms, or a row per run.")
    ],
    out: Annotated[Path | None, typer.Option(help="Also write a full report to this folder.")] = None,
    control: Control = None,
    statistic: Statistic = "mean",
    alpha: Alpha = 0.05,
    maximize: Annotated[bool, typer.Option("--maximize", help="Higher values are better.")] = False,
    runs: Annotated[
        int | None, typer.Option(min=2, help="The runs behind each printed mean and deviation, for t-tests.")
    ] = None,
    value: Annotated[
        str | None, typer.Option(help="The column of results, in a table with a row per run.")
    ] = None,
    rows: Annotated[
        str | None, typer.Option(help="What the rows of a wide table are: problems or algorithms.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, '.' or ','.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The code page, such as cp1250 or gbk.")] = None,
) -> None:
    """Rank and test algorithms from a table of results. Lower values are better."""
    from jaxde.experiments.report._terminal import print_comparison
    from jaxde.experiments.stats._comparison import Comparison
    from jaxde.experiments.tables.read import read_table

    frame, notes = read_table(
        table,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        value=value,
        rows=rows,
        statistic=statistic,
        maximize=maximize,
    )
    comparison = Comparison(
        frame, control=control, statistic=statistic, alpha=alpha, maximize=maximize, printed_runs=runs
    )
    if runs and (comparison.has_runs or "std" not in frame or frame["std"].isna().all()):
        raise ValueError(f"--runs is for a table of means with deviations, and {table} is not one.")
    print_comparison(comparison, notes)
    if out is not None:
        from jaxde.experiments.report._page import write_page
        from jaxde.experiments.results import Results

        if table.resolve().is_relative_to(out.resolve() / "tables"):
            raise ValueError(f"A report in {out} could overwrite {table}. Choose another folder for --out.")
        typer.echo(f"Report: {write_page(Results(frame, title=table.name), comparison, out, notes=notes)}")
