"""Writes a report's files, and removes those of an earlier report without touching anything else."""

import contextlib
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path

_LISTING = ".report-files.json"
_FORMAT_VERSION = 1
_OWN_PATH = re.compile(r"(tables|figures|latex|ioh|reports)(/\w[\w.-]*)+", re.ASCII)


def _replace(path: Path, content: bytes) -> None:
    """Readers see the old file or the new one, never half of either."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def _listed(folder: Path) -> set[str]:
    try:
        names = json.loads((folder / _LISTING).read_bytes())["files"]
        return {name for name in names if _OWN_PATH.fullmatch(name)}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _list(folder: Path, names: set[str]) -> None:
    _replace(folder / _LISTING, json.dumps({"format": _FORMAT_VERSION, "files": sorted(names)}).encode())


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Writes the files in order, by their paths inside `folder`."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file. A report needs a folder.")
    stale = _listed(folder) - set(files)
    # Listed first, so that the files of an interrupted report are cleared by the next.
    _list(folder, stale | set(files))
    for name, content in files.items():
        _replace(folder / name, content.encode(errors="replace") if isinstance(content, str) else content)
    for name in stale:
        if (folder / name).resolve().is_relative_to(folder.resolve()):
            (folder / name).unlink(missing_ok=True)
            for parent in Path(name).parents[:-1]:
                with contextlib.suppress(OSError):
                    (folder / parent).rmdir()
    _list(folder, set(files))
