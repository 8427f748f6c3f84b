"""The format of a study's folder. docs/studies.md describes it; every later release must read it."""

import contextlib
import functools
import hashlib
import importlib.metadata
import json
import platform
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

FORMAT = "jaxde-study"
FORMAT_VERSION = 2
MANIFEST = "study.json"
RUNS = "runs.csv"
BATCHES = "batches"
REPORT = "report.html"

COLUMNS = (
    "algorithm",
    "problem",
    "dim",
    "run",
    "best",
    "error",
    "violation",
    "feasible",
    "num_evals",
    "num_generations",
    "max_evals",
    "success_evals",
    "status",
)

# What readers of `study.json` rely on.
_STRUCTURE = {
    "format_version": int,
    "title": str,
    "seconds": int | float,
    "failures": [dict],
    "configurations": [
        {
            "algorithm": str,
            "problem": str,
            "dim": int,
            "settings": {"problem": dict},
            "batches": [{"file": str, "first_run": int, "runs": int}],
        }
    ],
}

# A batch mixes arrays of floats, counts, truth values and text.
Arrays = dict[str, NDArray[Any]]
# A JSON object.
Record = dict[str, Any]


@functools.cache
def environment() -> Record:
    """The versions and the device with which results are computed here."""
    versions = {"python": platform.python_version()}
    for package in ("jaxde", "jax", "jaxlib", "numpy"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    device = jax.local_devices()[0]
    kind = platform.machine() if device.platform == "cpu" else device.device_kind
    return {"versions": versions, "device": f"{device.platform} ({kind})"}


def without_runs(settings: Record) -> Record:
    """The settings on which each single run depends. The number of runs may grow."""
    return {name: value for name, value in settings.items() if name != "runs"}


def configuration_stem(algorithm: str, problem: str, dim: int) -> str:
    """The start of the names of a configuration's files: readable, safe everywhere, and its alone."""
    words = (
        re.sub(r"[^a-z0-9]+", "-", label.lower()).strip("-")[:40] or "x" for label in (algorithm, problem)
    )
    unique = hashlib.sha256(json.dumps([algorithm, problem, dim]).encode()).hexdigest()[:10]
    return f"{'_'.join(words)}_d{dim}_{unique}"


def read_manifest(folder: Path) -> Record:
    """The content of `study.json`, if this release can read it."""
    path = folder / MANIFEST
    if not path.is_file():
        inner = sorted(folder.glob(f"*/{MANIFEST}")) if folder.is_dir() else []
        hint = f"Did you mean {inner[0].parent}?" if inner else "Give the folder that a study was written to."
        raise FileNotFoundError(f"There is no {MANIFEST} in {folder}. {hint}")
    content = path.read_bytes()
    try:
        manifest = json.loads(content)
    except ValueError as error:
        raise DamagedManifest(f"{path} is damaged ({error}). Run the study again to restore it.") from error
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise ValueError(f"{path} was not written by jaxde. Use another folder.")
    version = manifest.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade jaxde."
        )
    for place in _faults(manifest, _STRUCTURE, ""):
        raise DamagedManifest(f"{path} is damaged at {place}. Run the study again to restore it.")
    return manifest


def _faults(value: object, expected: Any, place: str) -> Iterator[str]:
    """Each place where JSON lacks the expected structure."""
    if isinstance(expected, dict) and isinstance(value, dict):
        for key, inner in expected.items():
            yield from _faults(value.get(key), inner, f"{place}/{key}")
    elif isinstance(expected, list) and isinstance(value, list):
        for index, item in enumerate(value):
            yield from _faults(item, expected[0], f"{place}/{index}")
    elif isinstance(expected, dict | list) or not isinstance(value, expected):
        yield place


class DamagedManifest(ValueError):
    """`study.json` cannot be read. The batches carry their own settings, so nothing is lost."""


def read_batch(path: Path) -> tuple[Record, Arrays] | None:
    """A batch's record of its origin, and its arrays; None if the file is missing or damaged."""
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            arrays = dict(archive)
        return json.loads(arrays.pop("origin").tobytes()), arrays
    except (FileNotFoundError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error):
        return None


def stored_batches(folder: Path, configuration: Record) -> Iterator[tuple[Record, Arrays]]:
    """Each finished batch of a configuration in `study.json`. Other settings' results never pass.

    A batch's entry gains `"record"`: the array of each of the configuration's quantities that it holds.
    """
    for batch in configuration["batches"]:
        stored = read_batch(folder / BATCHES / Path(batch["file"]).name)
        if stored is None or stored[0]["runs"] != batch["runs"]:
            continue
        if without_runs(stored[0]["settings"]) == without_runs(configuration["settings"]):
            yield batch | {"record": recorded(configuration.get("record", {}), stored[0])}, stored[1]


def record_array(number: int) -> str:
    """The array of a batch's recorded quantity. Their names are the user's text, so they go by number."""
    return f"trace_record_{number}"


def recorded(wanted: Record, origin: Record) -> dict[str, str]:
    """The array of each wanted quantity that a batch holds.

    A user's function is known by its trace, or by its code if an upgrade may have changed the trace.
    """
    arrays = {}
    for number, (name, old) in enumerate(origin.get("record", {}).items()):
        if (new := wanted.get(name)) is not None:
            mark = "computation" if old.get("tracer") == new.get("tracer") else "code"
            if old.get(mark) == new.get(mark):
                arrays[name] = record_array(number)
    return arrays


def run_columns(configuration: Record, batch: Record, arrays: Arrays) -> dict[str, list[Any]]:
    """A batch's rows of `runs.csv`, by column."""
    count = len(arrays["best"])
    columns = {name: [configuration[name]] * count for name in ("algorithm", "problem", "dim")}
    columns["run"] = list(range(batch["first_run"], batch["first_run"] + count))
    return columns | {name: arrays[name].tolist() for name in COLUMNS if name not in columns}
