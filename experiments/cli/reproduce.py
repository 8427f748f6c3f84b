"""`jaxde reproduce`."""

from typing import Annotated, cast

import typer

from jaxde.experiments.cli import options
from jaxde.experiments.cli.cache import use_compilation_cache

_SOME_FAILED = 1


def reproduce(
    paper: Annotated[str, typer.Argument(help="dedmna, cde, mde, idebw or hde.", show_default=False)],
    quick: Annotated[
        bool, typer.Option("--quick", help="Five full-length runs on some of the problems.")
    ] = False,
    runs: Annotated[
        list[str] | None,
        options.names("Runs on each problem, or a list by experiment. Default: the paper's.", "N,..."),
    ] = None,
    out: options.Out = None,
    workers: options.Workers = None,
    overwrite: options.Overwrite = False,
    no_cache: options.NoCache = False,
) -> None:
    """Run a paper's protocol, and set its printed figures beside ours.

    A full protocol can take hours. Run the same command again to go on after an interruption.
    """
    from jaxde.experiments.reproduce import paper_named
    from jaxde.experiments.reproduce._findings import Findings
    from jaxde.experiments.reproduce._page import write_reproduction
    from jaxde.experiments.reproduce._timing import time_experiments
    from jaxde.experiments.study.layout import RUNS
    from jaxde.experiments.study.runner import run_study

    chosen = paper_named(paper)
    counts = [cast(int, options.whole("--runs", text, least=2)) for text in options.split("--runs", runs)]
    first, *more = chosen.studies(quick=quick, runs=counts)
    folder = options.folder(out, chosen.name + "-quick" * quick)
    use_compilation_cache(not no_cache)
    with options.resumable(folder):
        results = run_study(
            first, folder, more=more, workers=workers, overwrite=overwrite, progress=True, report=False
        )
        if len(results.runs):
            times = time_experiments(chosen.experiments, folder, overwrite=overwrite)
            findings = Findings(chosen, results, times)
            lines = ["", f"{findings.opening.headline}.", *findings.opening.details, ""]
            lines += [
                f"{claim.text}\n  {claim.outcome.upper()}. {claim.evidence}" for claim in findings.claims
            ]
            typer.echo("\n".join([*lines, "", *(f"Note: {note}" for note in findings.notes), ""]))
            typer.echo(f"Runs:   {folder / RUNS}\nReport: {write_reproduction(findings, folder)}")
    if failures := results.info["failures"]:
        typer.echo(f"\nError: {len(failures)} configuration(s) failed:", err=True)
        for failure in failures:
            typer.echo("  {algorithm} on {problem} (D = {dim}): {message}".format(**failure), err=True)
        raise typer.Exit(_SOME_FAILED)
