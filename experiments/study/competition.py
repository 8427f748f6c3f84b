"""A study's results as the files that the organisers of the CEC competitions ask for."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxde._core.checks import suggest
from jaxde.experiments.results import Results
from jaxde.experiments.study.layout import Record
from jaxde.experiments.study.protocols import recording_points
from jaxde.experiments.study.store import write_atomically
from jaxde.problems._catalogue import entries

SUITES = ("cec2013", "cec2014", "cec2017", "cec2022")
_SOLVED = 1e-8


def write_competition_files(results: Results, out: Path, algorithms: Sequence[str] = ()) -> list[Path]:
    """Write `out/SUITE/ALGORITHM_FUNCTION_DIM.txt`: errors, a row per recording point and a column per run.

    Raises:
        ValueError: If the study has no such suite, is unfinished, or lacks the protocol's points.
    """
    planned = results.info["configurations"]
    labels = list(dict.fromkeys(entry["algorithm"] for entry in planned))
    for label in (label for label in algorithms if label not in labels):
        raise ValueError(f"The study has no algorithm {label!r}. {suggest(label, labels)}")
    chosen = [entry for entry in planned if entry["algorithm"] in (algorithms or labels)]
    names, files, cautions = _file_names(labels), {}, []
    for entry in chosen:
        suite, _, function = str(entry["settings"]["problem"]["name"]).partition("/")
        if suite not in SUITES or not re.fullmatch(r"f\d+", function):
            cautions.append(f"No files are written for {suite if function else entry['problem']}.")
            continue
        path = out / suite / f"{names[entry['algorithm']]}_{function[1:]}_{entry['dim']}.txt"
        if path in files:
            raise ValueError(
                f"The study has {suite}/{function} twice. Give each protocol a study of its own."
            )
        files[path] = _matrix(results, entry, suite)
        cautions += _departures(entry, suite)
    if not files:
        raise ValueError(f"The study has no problem of {', '.join(SUITES)}, whose files this command writes.")
    for caution in dict.fromkeys(cautions):
        warnings.warn(caution, RuntimeWarning, stacklevel=2)
    for path, matrix in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        text = "".join("\t".join(map(_number, row)) + "\n" for row in matrix.tolist())
        write_atomically(path, text.encode(), advice="Once that is mended, give the command again.")
    written = {names[entry["algorithm"]] for entry in chosen}
    older = {path for folder in {path.parent for path in files} for path in folder.glob("*_*_*.txt")}
    if others := sorted(path for path in older - set(files) if path.name.split("_")[0] in written):
        message = f"{len(others)} file(s) beside these are not from this study, such as {others[0]}."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return list(files)


def _matrix(results: Results, entry: Record, suite: str) -> NDArray[np.float64]:
    key, settings = (entry["algorithm"], entry["problem"], entry["dim"]), entry["settings"]
    what, trace = "{} on {} (D = {})".format(*key), results.traces.get(key)
    if trace is None or len(trace.best) < settings["runs"]:
        raise ValueError(f"{what} is not finished. Run the study again to finish it.")
    if settings["max_generations"] is not None:
        raise ValueError(f"{what} has a budget in generations. The competitions count evaluations.")
    points = recording_points(suite, entry["dim"], settings["max_evals"])
    if not np.isin(points, trace.evals).all():
        raise ValueError(
            f"Runs of {what} were stored by a release that did not record at the points of {suite}, and "
            "those cannot be recovered. Run the study in a new folder."
        )
    assert trace.optimum is not None
    best = trace.best[:, np.searchsorted(trace.evals, points)].T
    is_solved = best <= trace.optimum + _SOLVED
    if suite != "cec2022":
        return np.where(is_solved, 0.0, best - trace.optimum)
    if settings["success_tol"] > _SOLVED:
        raise ValueError(f"{what} has success_tol above 1e-8, so it did not note when its runs were solved.")
    runs = results.runs
    own = runs[(runs["algorithm"] == key[0]) & (runs["problem"] == key[1]) & (runs["dim"] == key[2])]
    ends = own["success_evals"].fillna(settings["max_evals"]).to_numpy(float)
    return np.vstack([np.where(is_solved, _SOLVED, best - trace.optimum), ends])


def _departures(entry: Record, suite: str) -> list[str]:
    protocol, settings = entries(suite)[0].protocol(entry["dim"]), {"dtype": "float64"} | entry["settings"]
    return [
        f"On {suite} at D = {entry['dim']}, {name} is {settings[name]}, and the competition asks for {asked}."
        for name, asked in (
            ("runs", protocol.runs),
            ("max_evals", protocol.max_evals),
            ("zero_below", protocol.zero_below),
            ("dtype", "float64"),
        )
        if settings[name] != asked
    ]


def _file_names(labels: list[str]) -> dict[str, str]:
    """Names that are safe everywhere, hold no underscore, and differ in more than letter case."""
    names: dict[str, str] = {}
    for label in labels:
        name = stem = re.sub(r"(?:[^\w.+=]|_)+", "-", label).strip("-.")[:60] or "algorithm"
        count = 1
        while name.casefold() in map(str.casefold, names.values()):
            count += 1
            name = f"{stem}-{count}"
        names[label] = name
    return names


def _number(value: float) -> str:
    """Every digit that the float has, and a count as a whole number."""
    return repr(value).removesuffix(".0")
