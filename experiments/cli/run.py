"""`jaxde run`."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from jaxde import problems
from jaxde._core.checks import check_choice
from jaxde.experiments.cli import cluster, options
from jaxde.experiments.cli.cache import use_compilation_cache
from jaxde.experiments.results import Results
from jaxde.experiments.study.definition import Study
from jaxde.experiments.study.entries import AlgorithmEntry, ProblemEntry
from jaxde.experiments.study.layout import REPORT, RUNS
from jaxde.experiments.study.user_files import is_reference

_SOME_FAILED = 1


def run(
    study: Annotated[
        str | None,
        typer.Argument(help="A TOML file, or a built-in study such as quickstart.", show_default=False),
    ] = None,
    suite: Annotated[list[str] | None, options.names("Suites, such as cec2017.")] = None,
    problem: Annotated[
        list[str] | None, options.names("Problems, such as classical/ackley or model.py:problem.")
    ] = None,
    algorithms: Annotated[
        list[str] | None, options.names("Such as lshade,jso or mine.py:algorithm. Default: auto.")
    ] = None,
    exclude: Annotated[list[str] | None, options.names("Functions to leave out, such as f2.")] = None,
    control: Annotated[
        str | None, options.names("The algorithm that the report is written round.", "LABEL")
    ] = None,
    record: Annotated[
        list[str] | None, options.names("What to note during each run, such as diversity or mine.py:spread.")
    ] = None,
    host: Annotated[
        bool, typer.Option("--host", help="Call your problems from Python as they are, without JAX.")
    ] = False,
    dim: Annotated[list[str] | None, options.names("Dimensions, such as 10,30.", metavar="N,...")] = None,
    runs: Annotated[
        str | None, options.count("Runs of each algorithm on each problem. Default: the protocol's.")
    ] = None,
    max_evals: Annotated[str | None, options.count("Evaluations in a run. Default: the protocol's.")] = None,
    max_generations: Annotated[str | None, options.count("Generations in a run.")] = None,
    seed: options.Seed = None,
    dtype: Annotated[
        str | None, options.names("float64, the default; or float32, in which most GPUs are faster.", "TYPE")
    ] = None,
    out: options.Out = None,
    workers: options.Workers = None,
    devices: Annotated[
        int | None, options.count("Devices that share each batch. Default: all accelerators.")
    ] = None,
    shard: Annotated[
        str | None,
        options.names("Compute part I of N. Default: this process's, under srun or mpirun.", "I/N"),
    ] = None,
    overwrite: options.Overwrite = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip the HTML report.")] = False,
    no_cache: options.NoCache = False,
) -> None:
    """Run algorithms on problems, many times each.

    Give a study, or name problems with --suite and --problem. Options replace a study file's settings, and
    lists are separated by commas. Run the same command again to go on after an interruption.
    """
    # Processes must be joined before anything starts JAX.
    part = cluster.read_shard(shard)
    suites = [check_choice("suite", name, problems.suites()) for name in options.split("--suite", suite)]
    named_problems = suites + options.split("--problem", problem)
    if study is None and not named_problems:
        raise ValueError("There is nothing to run. Try `jaxde run quickstart`, or give --suite or --problem.")
    name = Path(study).stem if study is not None else ", ".join(map(options.short_name, named_problems))
    chosen = Study.from_file(study) if study is not None else Study(["auto"], [], title=name)
    lists = {"problems": named_problems, "algorithms": options.split("--algorithms", algorithms)}
    chosen = dataclasses.replace(chosen, **{field: names for field, names in lists.items() if names})  # type: ignore[arg-type]
    chosen = _override(
        chosen, dim=[options.whole("--dim", text) for text in options.split("--dim", dim)] or None
    )
    chosen = _override(chosen, runs=options.whole("--runs", runs))
    chosen = _override(_override(chosen, seed=seed), dtype=dtype)
    if named_problems:
        # The file's exclusions were for the file's problems.
        chosen = dataclasses.replace(chosen, exclude=None)
    chosen = _override(chosen, exclude=options.split("--exclude", exclude) or None)
    chosen = _override(chosen, record=options.split("--record", record) or None)
    if control is not None or lists["algorithms"]:
        # The file's control may be none of the algorithms that replace the file's.
        kept = chosen.control if chosen.control in lists["algorithms"] else None
        chosen = dataclasses.replace(chosen, control=control or kept)
    if host:
        chosen = _on_host(chosen)
    chosen = _override(
        chosen,
        max_evals=options.whole("--max-evals", max_evals),
        max_generations=options.whole("--max-generations", max_generations, least=0),
    )
    folder = options.folder(out, name)
    use_compilation_cache(not no_cache)
    with options.resumable(folder):
        results = chosen.run(
            folder, workers=workers, devices=devices, shard=part, overwrite=overwrite, report=not no_report
        )
    _summarize(results, folder, is_shard=part is not None)


def _summarize(results: Results, folder: Path, *, is_shard: bool) -> None:
    """Print the summary, and end with an exit code if anything failed."""
    # It loads pandas and SciPy.
    from jaxde.experiments.cli.summary import print_summary

    is_partial = is_shard and not results.info["complete"]
    if len(results.runs) and not is_partial:
        print_summary(results)
        typer.echo(f"\nRuns:   {folder / RUNS}")
    if (folder / REPORT).exists():
        typer.echo(f"Report: {folder / REPORT}")
    if failures := results.info["failures"]:
        typer.echo(f"\nError: {len(failures)} configuration(s) failed:", err=True)
        for failure in failures:
            typer.echo("  {algorithm} on {problem} (D = {dim}): {message}".format(**failure), err=True)
        raise typer.Exit(_SOME_FAILED)


def _on_host(study: Study) -> Study:
    entries = [entry if isinstance(entry, ProblemEntry) else ProblemEntry(entry) for entry in study.problems]
    if not any(is_reference(entry.problem) for entry in entries):
        raise ValueError("--host is for your own problems, as in --problem model.py. Leave it out.")
    return dataclasses.replace(
        study, problems=[dataclasses.replace(entry, host=is_reference(entry.problem)) for entry in entries]
    )


def _override(study: Study, **settings: object) -> Study:
    """If any of the settings is given, it holds for the whole study, whatever its entries say."""
    if all(value is None for value in settings.values()):
        return study

    def cleared(entry: object) -> object:
        if not isinstance(entry, AlgorithmEntry | ProblemEntry):
            return entry
        return dataclasses.replace(entry, **{name: None for name in settings if hasattr(entry, name)})  # type: ignore[arg-type]

    entries = {field: list(map(cleared, getattr(study, field))) for field in ("algorithms", "problems")}
    return dataclasses.replace(study, **entries, **settings)  # type: ignore[arg-type]
