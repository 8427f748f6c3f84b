"""Reading a study's folder."""

import functools
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxde.experiments.results import Results, Trace
from jaxde.experiments.study.layout import (
    BATCHES,
    COLUMNS,
    RUNS,
    Arrays,
    Record,
    read_manifest,
    run_columns,
    stored_batches,
)

Key = tuple[str, str, int]


def load(folder: str | os.PathLike[str]) -> Results:
    """The finished runs of a study, complete or not. `load(folder).runs` is a data frame.

    Raises:
        FileNotFoundError: If the folder holds no study.
        ValueError: If a later release wrote it, or it is damaged.
    """
    import pandas as pd

    manifest = read_manifest(Path(folder))
    columns: dict[str, list[object]] = {name: [] for name in COLUMNS}
    traces, records = {}, {}
    for key, configuration, batches in _finished(Path(folder), manifest):
        for batch, arrays in batches:
            for name, values in run_columns(configuration, batch, arrays).items():
                columns[name] += values
        # Batches of an earlier release lack a protocol's own points.
        evals = functools.reduce(np.intersect1d, (arrays["trace_evals"] for _, arrays in batches))
        # Under a budget in generations, the stored counts go on past the end of every run.
        evals = evals[: np.searchsorted(evals, _joined(batches, "max_evals").max()) + 1]
        is_constrained = "trace_violation" in batches[0][1]
        traces[key] = Trace(
            evals=evals,
            best=_joined_at(batches, "trace_best", evals),
            violation=_joined_at(batches, "trace_violation", evals) if is_constrained else None,
            optimum=configuration["settings"]["problem"].get("optimum"),
        )
        if found := _records(configuration, batches, evals):
            records[key] = found
    info: Record = {"control": None, "sweeps": {}} | manifest
    return Results(pd.DataFrame(columns), traces, manifest["title"], info, records)


def load_points(folder: str | os.PathLike[str]) -> dict[Key, NDArray[np.float64]]:
    """The best points of each `(algorithm, problem, dim)`, with a row per run.

    Variables that are a pytree are joined in the order of `jax.tree.leaves`.
    """
    finished = _finished(Path(folder), read_manifest(Path(folder)))
    return {key: _joined(batches, "x") for key, _, batches in finished}


def _finished(folder: Path, manifest: Record) -> Iterator[tuple[Key, Record, list[tuple[Record, Arrays]]]]:
    if not (folder / BATCHES).is_dir():
        raise FileNotFoundError(
            f"{folder} has lost its {BATCHES} folder. Restore it, or read {RUNS} alone with `jaxde compare`."
        )
    for configuration in manifest["configurations"]:
        batches = list(stored_batches(folder, configuration))
        if batches:
            key = (configuration["algorithm"], configuration["problem"], configuration["dim"])
            yield key, configuration, batches


def _records(
    configuration: Record, batches: list[tuple[Record, Arrays]], evals: NDArray[np.int64]
) -> dict[str, NDArray[np.float64]]:
    """The quantities that every batch holds, without the built-in ones that the algorithm lacks."""
    found = {}
    for name, identity in configuration.get("record", {}).items():
        if all(name in batch["record"] for batch, _ in batches):
            values = np.concatenate([_at(arrays, batch["record"][name], evals) for batch, arrays in batches])
            if identity or not np.isnan(values).all():
                found[name] = values
    return found


def _joined(batches: list[tuple[Record, Arrays]], name: str) -> NDArray[np.float64]:
    return np.concatenate([arrays[name] for _, arrays in batches])


def _joined_at(
    batches: list[tuple[Record, Arrays]], name: str, evals: NDArray[np.int64]
) -> NDArray[np.float64]:
    return np.concatenate([_at(arrays, name, evals) for _, arrays in batches])


def _at(arrays: Arrays, name: str, evals: NDArray[np.int64]) -> NDArray[np.float64]:
    return arrays[name][:, np.isin(arrays["trace_evals"], evals)]
