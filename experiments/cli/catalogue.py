"""`jaxde list`."""

import inspect
import textwrap
import tomllib
from typing import Annotated

import typer

from jaxde import algorithms, problems
from jaxde._core.checks import suggest
from jaxde.algorithms._registry import Description, _entry
from jaxde.experiments.cli import terminal
from jaxde.experiments.study.study_file import built_in_studies
from jaxde.problems._catalogue import entries


def list_all(
    what: Annotated[
        str | None,
        typer.Argument(
            help="algorithms, problems, suites or studies; or the name of one of them, for details."
        ),
    ] = None,
) -> None:
    """Show the algorithms, problems and built-in studies, with their sources."""
    name = None if what is None else what.strip().lower()
    sections = {"algorithms": _algorithms, "suites": _suites, "problems": _problems, "studies": _studies}
    problem_names = [name for entry in entries() for name in (entry.suite, entry.name)]
    if name is None:
        for section in (_algorithms, _suites, _studies):
            section()
            print()
        print("`jaxde list NAME` gives an algorithm's options, a suite's problems and sources, or a study.")
    elif name in sections:
        sections[name]()
    elif name in problem_names:
        _problems(name)
    elif name in built_in_studies():
        print(built_in_studies()[name], end="")
    elif name in algorithms.names() or name.replace("-", "") in algorithms.names():
        _algorithm(name)
    else:
        hint = suggest(name, [*sections, *algorithms.names(), *problem_names, *built_in_studies()])
        raise ValueError(
            f"Nothing is called {what!r}. {hint if hint.startswith('Did') else 'See `jaxde list`.'}"
        )


def _algorithms() -> None:
    families: dict[Description, list[str]] = {}
    for name in algorithms.names():
        families.setdefault(algorithms.describe(name), []).append(name)
    for record, names in families.items():
        terminal.paragraph(", ".join(names), bold=True)
        _describe(record)


def _algorithm(name: str) -> None:
    record = algorithms.describe(name)
    terminal.paragraph(name, bold=True)
    _describe(record)
    options = inspect.signature(_entry(name)[0]).parameters.values()
    defaults = (o.name if o.default in (None, o.empty) else f"{o.name}={o.default!r}" for o in options)
    terminal.paragraph(f"Options: {', '.join(defaults)}", indent=4)
    terminal.paragraph(f"Revision: {record.revision}", indent=4)


def _describe(record: Description) -> None:
    terminal.paragraph(f"{record.title}. Source: {record.citation}. Follows: {record.basis}.", indent=4)
    if record.departures:
        terminal.paragraph(f"Departures: {record.departures}", indent=4)


def _suites() -> None:
    table = terminal.table("suite", "dimensions", "problems")
    for suite in problems.suites():
        members = entries(suite)
        widest = max(members, key=lambda entry: len(entry.dims or ()))
        dims = "fixed" if widest.dims is not None and len(widest.dims) == 1 else widest.dims_text
        names = [entry.name.partition("/")[2] for entry in members]
        is_numbered = all(name.lstrip("rcfg").isdigit() for name in names)
        table.add_row(
            suite, dims, f"{names[0]} to {names[-1]}" if is_numbered else textwrap.fill(" ".join(names), 60)
        )
    terminal.show(table)


def _problems(name: str | None = None) -> None:
    chosen = [entry for entry in entries() if name in (None, entry.suite, entry.name)]
    table = terminal.table("problem", "title", "dimensions", "constraints")
    for entry in chosen:
        counts = ((entry.num_ineq, "ineq"), (entry.num_eq, "eq"))
        table.add_row(
            entry.name, entry.title, entry.dims_text, ", ".join(f"{n} {kind}" for n, kind in counts if n)
        )
    terminal.show(table)
    if name is not None:
        print("", *dict.fromkeys(f"Source: {entry.citation}" for entry in chosen), sep="\n")


def _studies() -> None:
    table = terminal.table("study", "title")
    for name, text in built_in_studies().items():
        table.add_row(name, tomllib.loads(text)["title"])
    terminal.show(table)
