"""`jaxde report`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, cast

import typer

from jaxde.experiments.cli import options

Control = Annotated[
    str | None, typer.Option(help="The algorithm to test the others against.", show_default="the best ranked")
]
_STATISTIC = "What to rank by on each problem: mean or median."
Statistic = Annotated[str, typer.Option(help=_STATISTIC)]
Alpha = Annotated[float, typer.Option(help="The significance level.")]


def report(
    folder: Annotated[Path, typer.Argument(help="A study's folder.")],
    out: Annotated[
        Path | None, typer.Option(help="Where to write.", show_default="the study's folder")
    ] = None,
    control: Annotated[
        str | None,
        typer.Option(
            help="The algorithm to test the others against.", show_default="the study's, or the best ranked"
        ),
    ] = None,
    statistic: Annotated[str | None, typer.Option(help=_STATISTIC, show_default="mean")] = None,
    alpha: Alpha = 0.05,
    algorithms: Annotated[list[str] | None, options.names("Report on these algorithms alone.")] = None,
    problems: Annotated[list[str] | None, options.names("Report on these problems or suites alone.")] = None,
    dim: Annotated[list[str] | None, options.names("Report on these dimensions alone.", "D,...")] = None,
    published: Annotated[
        list[str] | None,
        options.names(
            "Published results to add: a table that ships with jaxde (jSO, L-SHADE, ..., or all), or "
            "a file with its number of runs, as in rivals.csv:51."
        ),
    ] = None,
) -> None:
    """Write a study's HTML report, with its tables and figures."""
    from jaxde.experiments import load
    from jaxde.experiments.report import write_report
    from jaxde.experiments.reproduce import paper_of

    results = load(folder)
    paper = paper_of(results)
    if paper and not (algorithms or problems or dim or published):
        from jaxde.experiments.reproduce._findings import Findings
        from jaxde.experiments.reproduce._page import write_reproduction
        from jaxde.experiments.reproduce._timing import stored_times

        findings = Findings(paper, results, stored_times(folder))
        page = write_reproduction(findings, out or folder, control=control, statistic=statistic, alpha=alpha)
    else:
        labels = set(results.runs["algorithm"])
        page = write_report(
            results,
            out or folder,
            control=control,
            statistic=statistic or "mean",
            alpha=alpha,
            algorithms=_names("--algorithms", algorithms, labels.__contains__) or None,
            problems=_names("--problems", problems, set(results.runs["problem"]).__contains__) or None,
            dim=[cast(int, options.whole("--dim", text)) for text in options.split("--dim", dim)] or None,
            published=_names("--published", published, lambda text: Path(text.split(":")[0]).exists()),
        )
    typer.echo(f"Report: {page}")


def _names(flag: str, values: list[str] | None, is_known: Callable[[str], bool]) -> list[str]:
    """The items of a list. A name with a comma in it, such as a sweep's label, stays whole."""
    return [
        name for text in values or [] for name in ([text] if is_known(text) else options.split(flag, [text]))
    ]
