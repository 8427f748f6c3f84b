"""The `jaxde` command."""

import os
import sys
import threading
import warnings
from typing import Annotated

import typer

from jaxde.experiments.cli import (
    audit,
    catalogue,
    compare,
    competition,
    hardware,
    options,
    report,
    reproduce,
    run,
)

__all__ = ["main"]

_BAD_INPUT = 2

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("run")(run.run)
app.command("list")(catalogue.list_all)
app.command("report")(report.report)
app.command("compare")(compare.compare)
app.command("competition")(competition.competition)
app.command("complexity")(competition.complexity)
app.command("hardware")(hardware.hardware)
app.command("reproduce")(reproduce.reproduce)
app.command("audit")(audit.audit)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"jaxde {version('jaxde')} (jax {version('jax')})")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Differential evolution in JAX: run studies, and compare their results.

    Start with `jaxde run quickstart`.
    """


def main() -> None:
    """Run the command line. Mistakes get a message, and a traceback only with JAXDE_TRACEBACK=1."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A label or a ± must not crash a terminal that lacks the character.
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: typer.echo(f"Warning: {message}", err=True)
            app(prog_name="jaxde")
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        if os.environ.get("JAXDE_TRACEBACK"):
            raise
        typer.echo(f"Error: {_message(error)}", err=True)
        sys.exit(_BAD_INPUT)
    except SystemExit as ending:
        if ending.code == options.INTERRUPTED and _has_workers():
            # Python would wait for a worker to finish compiling, which can take half a minute.
            sys.stdout.flush()
            os._exit(options.INTERRUPTED)
        raise


def _has_workers() -> bool:
    return any(thread.name.startswith("jaxde-study") for thread in threading.enumerate())


def _message(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    return str(error) or type(error).__name__
