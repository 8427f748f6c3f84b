"""`jaxde audit`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxde.experiments.cli import options, terminal
from jaxde.experiments.cli.cache import use_compilation_cache

if TYPE_CHECKING:
    import pandas as pd

    from jaxde.experiments.audit import Audit

# Each check's heading, the names of its two columns, and what a flag means.
_CHECKS = {
    "origin": (
        "The optimum is moved off the origin",
        ("centred", "shifted"),
        "It is drawn to the origin, so results on centred functions overstate it.",
    ),
    "rotation": (
        "The shifted function is rotated",
        ("shifted", "rotated"),
        "It relies on the axes, so results on separable functions overstate it.",
    ),
    "constant": (
        "10,000 is added to the shifted function",
        ("f", "f + 10,000"),
        "It depends on the level of f, and not only on which points are better.",
    ),
    "budget": (
        "Rivals get equal evaluations rather than equal generations",
        ("equal generations", "equal evaluations"),
        "Its generations cost more evaluations, so a comparison by generations overstates it.",
    ),
}
_MARKS = {"wins": "+", "ties": "=", "loses": "-"}


def audit(
    algorithm: Annotated[str, typer.Argument(help="A name from `jaxde list`, or file.py:name.")],
    dim: Annotated[str | None, options.count("The dimension. Default: 30.")] = None,
    runs: Annotated[str | None, options.count("Runs on each form of each function. Default: 25.")] = None,
    max_evals: Annotated[str | None, options.count("Evaluations in a run. Default: 2,000 × dim.")] = None,
    rivals: Annotated[list[str] | None, options.names("Or none. Default: de/rand/1/bin,jade.")] = None,
    seed: options.Seed = None,
    out: options.Out = None,
    workers: options.Workers = None,
    overwrite: options.Overwrite = False,
    no_cache: options.NoCache = False,
) -> None:
    """Ask whether an algorithm's good results are real.

    It is run with the optimum moved off the origin, on rotated functions, and with a constant added; and its
    rivals are given equal evaluations rather than equal generations. Each change is tested.
    """
    from jaxde.experiments.audit import audit as run_audit

    named = options.split("--rivals", rivals)
    settings: dict[str, Any] = {
        "dim": options.whole("--dim", dim),
        "runs": options.whole("--runs", runs),
        "max_evals": options.whole("--max-evals", max_evals),
        "rivals": () if [name.lower() for name in named] == ["none"] else named or None,
        "seed": seed,
    }
    folder = options.folder(out, f"audit {options.short_name(algorithm).lower()}")
    use_compilation_cache(not no_cache)
    with options.resumable(folder):
        given = {name: value for name, value in settings.items() if value is not None}
        found = run_audit(algorithm, folder=folder, workers=workers, overwrite=overwrite, **given)
    print_audit(found)
    typer.echo(f"\nRuns: {folder}")


def print_audit(found: "Audit") -> None:
    """A table for each check, and then the verdicts."""
    print(
        f"\nAudit of {found.algorithm}: medians of {found.runs} runs of {found.max_evals:,} evaluations, "
        f"D = {found.dim}"
    )
    evidence = dict(list(found.changes.groupby("check", sort=False)))
    for check, rows in evidence.items():
        _print_changes(check, rows)
    if len(found.budgets):
        evidence["budget"] = found.budgets
        _print_budgets(found)
    print()
    for check, (_, _, meaning) in _CHECKS.items():
        if check not in evidence:
            verdict = "not checked"
        elif functions := ", ".join(evidence[check].query("flagged")["function"].unique()):
            verdict = f"FLAGGED on {functions}. {meaning}"
        else:
            verdict = "not flagged"
        terminal.paragraph(f"{check}: {verdict}", bold=check in found.flags)


def _print_changes(check: str, rows: "pd.DataFrame") -> None:
    heading, columns, _ = _CHECKS[check]
    print(f"\n{heading}\n")
    table = terminal.table("", "median of", *columns, "ratio", "p", "change", numbers_from=2)
    for row in rows.itertuples():
        by_evals = row.measure == "evals"
        medians = (f"{value:,.0f}" if by_evals else _error(value) for value in (row.before, row.after))
        measure = "evals to 1e-8" if by_evals else "error"
        change = f"much {row.change}" if row.flagged else row.change
        table.add_row(row.function, measure, *medians, f"{row.ratio:.3g}", f"{row.p_value:.2g}", change)
    terminal.show(table)


def _print_budgets(found: "Audit") -> None:
    heading, columns, _ = _CHECKS["budget"]
    print(f"\n{heading}")
    for rival, own in found.budgets.groupby("rival", sort=False):
        ratio = own["evals_ratio"].median()
        print(f"\nAgainst {rival}: in equal generations, {found.algorithm} spends {ratio:.2f}× as much\n")
        table = terminal.table("", "own error", *(f"rival, {name}" for name in columns), "p", numbers_from=1)
        for row in own.itertuples():
            table.add_row(
                row.function,
                _error(row.error),
                f"{_error(row.rival_before)} {_MARKS[row.before]}",
                f"{_error(row.rival_after)} {_MARKS[row.after]}",
                f"{row.p_value:.2g}",
            )
        terminal.show(table)
    print("\nThe audited algorithm is better (+), tied (=) or worse (-). p tests the rival's own change.")


def _error(value: float) -> str:
    return "solved" if value <= 1e-8 else f"{value:.2e}"
