"""`jaxde competition` and `jaxde complexity`."""

import csv
import dataclasses
import io
from pathlib import Path
from typing import Annotated, cast

import typer

from jaxde._core.checks import check_choice
from jaxde.experiments.cli import options, terminal
from jaxde.experiments.cli.cache import use_compilation_cache
from jaxde.experiments.study import complexity as timing
from jaxde.experiments.study.competition import write_competition_files
from jaxde.experiments.study.definition import Study
from jaxde.experiments.study.layout import environment
from jaxde.experiments.study.loading import load
from jaxde.experiments.study.protocols import TIMED_EVALS, TIMINGS
from jaxde.experiments.study.store import spreadsheet_cell, write_atomically

_HEADINGS = ("algorithm", "D", "T0", "T1", "T2", "(T2-T1)/T0", "compilation")


def competition(
    folder: Annotated[Path, typer.Argument(help="A study's folder.")],
    algorithms: Annotated[
        list[str] | None, options.names("The labels to write. Default: all.", "LABELS")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Where to write.", show_default="competition in the study's folder")
    ] = None,
) -> None:
    """Write a study's runs as the result files of a CEC competition."""
    results = load(folder)
    known = set(results.runs["algorithm"])
    # A sweep's labels hold commas.
    labels = [
        label
        for text in algorithms or []
        for label in ([text] if text in known else options.split("--algorithms", [text]))
    ]
    paths = write_competition_files(results, (out or folder / "competition").expanduser(), labels)
    for parent in dict.fromkeys(path.parent for path in paths):
        typer.echo(f"{sum(path.parent == parent for path in paths)} file(s) in {parent}")


def complexity(
    algorithms: Annotated[
        list[str],
        typer.Argument(help="Such as lshade or mine.py:algorithm; or a study file, for all of its."),
    ],
    suite: Annotated[str, typer.Option(help=f"Whose protocol: {', '.join(TIMINGS)}.")] = "cec2017",
    dim: Annotated[list[str] | None, options.names("Dimensions. Default: the protocol's.", "N,...")] = None,
    out: Annotated[Path | None, typer.Option(help="A CSV file to write the table to.")] = None,
) -> None:
    """Time algorithms for a CEC competition's complexity table (T0, T1, T2). Use a quiet machine."""
    suite, names = check_choice("suite", suite, TIMINGS), options.split("The algorithm", algorithms)
    is_file = len(names) == 1 and names[0].lower().endswith(".toml")
    study = Study.from_file(names[0]) if is_file else Study(names, [])
    dims = [cast(int, options.whole("--dim", text)) for text in options.split("--dim", dim)]
    # A cached program would hide the time of its compilation.
    use_compilation_cache(False)
    rows = []
    for row in timing.measure(study, suite, dims):
        typer.echo(f"Timed {row.algorithm} at D = {row.dim}.", err=True)
        rows.append([*dataclasses.astuple(row)[:-1], row.ratio, row.compilation])
    table = terminal.table(*_HEADINGS, numbers_from=1)
    for label, size, *figures in rows:
        table.add_row(str(label), str(size), *(f"{figure:.3g}" for figure in figures))
    terminal.show(table)
    terminal.paragraph(
        f"Seconds, for {TIMED_EVALS:,} evaluations of {suite}/f{TIMINGS[suite].function} in float64 on "
        f"{environment()['device']} with JAX {environment()['versions']['jax']}. T0, T1 and T2 are "
        "means of five and leave compilation out. Compilation is what a first run took beyond T2."
    )
    if out is not None:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [_HEADINGS, *(map(spreadsheet_cell, r) for r in rows)]
        )
        out.expanduser().parent.mkdir(parents=True, exist_ok=True)
        write_atomically(out.expanduser(), text.getvalue().encode(), advice="The table is printed above.")
