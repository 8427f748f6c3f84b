"""Options and behaviour that the commands which compute have in common."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from jaxde._core.checks import check_count

INTERRUPTED = 130


def names(text: str, metavar: str = "NAMES") -> object:
    """An option that takes a list."""
    return typer.Option(help=text, metavar=metavar, show_default=False)


def count(text: str) -> object:
    """An option that takes a whole number."""
    return typer.Option(help=text, metavar="N", show_default=False)


Seed = Annotated[int | None, count("The seed. Default: 0.")]
Out = Annotated[Path | None, typer.Option(help="The folder for the results. Default: one in results/.")]
Workers = Annotated[int | None, count("Batches computed at once. Default: one for each core.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace stored results whose settings have changed.")
]
NoCache = Annotated[bool, typer.Option("--no-cache", help="Do not keep or reuse compiled programs.")]


def split(flag: str, values: list[str] | None) -> list[str]:
    """The items of a list, given with commas or by repeating the flag."""
    items = [item.strip() for value in values or [] for item in value.split(",") if item.strip()]
    if values and not items:
        raise ValueError(f"{flag} is empty. Give it a value, or leave it out.")
    return items


def whole(flag: str, text: str | None, least: int = 1) -> int | None:
    """A whole number, written in any way that Python writes one."""
    if text is None:
        return None
    try:
        number = int(text) if text.lstrip("-").replace("_", "").isdecimal() else float(text)
    except ValueError:
        raise ValueError(f"{flag} must be a whole number, such as 50000 or 5e4, got {text!r}.") from None
    return check_count(flag, number, least)


def short_name(name: str) -> str:
    """A name without the folders of its file, if it has one."""
    return Path(name).name if ":" in name or name.lower().endswith(".py") else name


def folder(out: Path | None, name: str) -> Path:
    """Where the results go."""
    return out.expanduser() if out else Path("results", re.sub(r"\W+", "-", name)[:60].strip("-") or "study")


@contextlib.contextmanager
def resumable(results: Path) -> Iterator[None]:
    """Answers Ctrl-C with the way to go on."""
    try:
        yield
    except KeyboardInterrupt:
        typer.echo(f"\nStopped. Finished batches are in {results}; run the same command to go on.", err=True)
        raise typer.Exit(INTERRUPTED) from None
