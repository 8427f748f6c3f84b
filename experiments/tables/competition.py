"""A folder of result files in the CEC competitions' layouts: one file for each algorithm and function."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxde.experiments.tables.cells import decode
from jaxde.experiments.tables.numbers import is_missing
from jaxde.experiments.tables.reader import Entry, Reader

Matrix = NDArray[np.float64]

_SUFFIXES = (".txt", ".csv", ".dat", ".mat")
_NAMES = [
    re.compile(r"(?:(?P<algorithm>.+?)[_ -]+)?" + ending, re.IGNORECASE)
    for ending in (
        r"(?P<family>RC|C|F)?(?P<function>[0-9]{1,2})\.?[_ ]+(?:D?(?P<dim>[0-9]{1,4})D?[_ ]+)?"
        r"(?P<part>F|L?CV)(?:-\w+)?",
        r"(?:\((?P<variant>\w+)\)[_ ]+)?(?P<family>C|F)?(?P<function>[0-9]{1,3})\.?[_ -]+"
        r"D?(?P<dim>[0-9]{1,4})D?",
        r"D(?P<dim>[0-9]{1,4})[_ -]+(?P<family>C|F)(?P<function>[0-9]{1,2})",
        r"(?P<family>RC|C|F)(?P<function>[0-9]{1,2})(?:[_ ]Min_EV)?",
    )
] + [re.compile(r"(?P<algorithm>.*[^\W0-9])(?P<family>)(?P<function>[0-9]{1,2})_(?P<part>F|CV)")]
_DIMS = {2, 5, 9, 10, 15, 16, 18, 20, 30, 40, 50, 60, 70, 80, 90, 100}
# The rows of CEC 2020's constrained files, 2013, 2014 and 2017, 2020 and 2021, and 2022.
_RECORDS = (10, 11, 14, 16, 17)
_RUNS = (25, 30, 50, 51)
_DIGITS = 10
_SOLVED = 1e-8


@dataclass(frozen=True)
class _File:
    path: Path
    name: str
    algorithm: str
    family: str
    function: int
    dim: int | None
    part: str
    variant: str


def _identify(path: Path, folder: Path) -> _File | None:
    match = next(filter(None, (pattern.fullmatch(path.stem) for pattern in _NAMES)), None)
    if not match or path.suffix.lower() not in _SUFFIXES or path.name.startswith("."):
        return None
    found = {key: text or "" for key, text in match.groupdict().items()}
    algorithm = found["algorithm"] or path.resolve().parent.name
    # The suites' input data is often sent along with the results.
    if re.fullmatch(r"M|shuffle_data|shift_data", algorithm):
        return None
    return _File(
        path,
        path.relative_to(folder).as_posix(),
        algorithm,
        found["family"].upper() or "RC" * bool(found.get("part") and not found.get("dim")),
        int(found["function"]),
        int(found["dim"]) if found.get("dim") else None,
        found.get("part", "").upper().removeprefix("L"),
        found.get("variant", ""),
    )


def _load_matlab(file: _File) -> Matrix:
    import scipy.io

    try:
        content = scipy.io.loadmat(file.path)
    except (
        ValueError,
        TypeError,
        OSError,
        IndexError,
        NotImplementedError,
        scipy.io.matlab.MatReadError,
    ) as error:
        raise ValueError(f"{file.name} is not a readable MATLAB file ({error}). Save it with -v7.") from None
    arrays = [
        a for a in content.values() if isinstance(a, np.ndarray) and a.dtype.kind in "fiu" and a.ndim == 2
    ]
    if len(arrays) != 1 or not arrays[0].size:
        raise ValueError(f"{file.name} should hold one matrix, but has {len(arrays)}. Save only the results.")
    return np.asarray(arrays[0], dtype=float)


def _delimiter(text: str, decimal: str | None) -> str | None:
    """What separates the numbers; `None` for spaces."""
    has_spaces = bool(re.search(r"[0-9] +[-+0-9]", text))
    if ";" in text:
        return ";"
    if "\t" in text and not has_spaces:
        return "\t"
    return "," if "," in text and decimal != "," and (not has_spaces or ", " in text) else None


def _load(file: _File, decimal: str | None) -> Matrix:
    """The file's numbers, without a header or labels. An empty cell is NaN."""
    if file.path.suffix.lower() == ".mat":
        return _load_matlab(file)
    try:
        text = decode(file.path.read_bytes(), None)[0].lstrip("\ufeff").replace("−", "-")
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None
    delimiter = _delimiter(text, decimal)
    rows: list[list[float]] = []
    for number, line in enumerate(text.splitlines(), 1):
        cells = [cell.strip(' "') for cell in line.split(delimiter)]
        values = [_number(cell) for cell in cells]
        has_results = any(value is not None and not math.isnan(value) for value in values[2:])
        is_header = not rows and ("run" in line.lower() or (None in values and not has_results))
        if is_header or not line.strip(" ") or line.startswith(("#", "%", "```")):
            continue
        if None in values[1:]:
            raise ValueError(
                f"line {number} of {file.name} has {cells[values.index(None, 1)][:40]!r}, which is not "
                "a number. Correct it."
            )
        rows.append([value for value in values if value is not None])
    # In CEC 2019's files, an empty line stands for a digit that no run reached.
    filled = [row for row in rows if not all(map(math.isnan, row))]
    rows = rows if len(rows) == _DIGITS + 1 and filled[-1:] == rows[-1:] else filled
    if not filled:
        raise ValueError(f"{file.name} holds no numbers. Remove it, or run that function again.")
    width = max(index + 1 for row in rows for index, value in enumerate(row) if not math.isnan(value))
    if any(len(row) < width for row in rows):
        raise ValueError(
            f"the lines of {file.name} hold {min(map(len, rows))} to {width} numbers, so the runs cannot "
            "be told apart. Complete it."
        )
    return np.array([row[:width] for row in rows])


def _number(text: str) -> float | None:
    try:
        return math.nan if is_missing(text) else float(text.replace(",", "."))
    except ValueError:
        return None


def _share_falling(matrix: Matrix) -> float:
    """The share of steps down a column at which the value does not rise."""
    return float(np.mean(~(matrix[1:] > matrix[:-1]))) if len(matrix) > 1 else 1.0


def _counts_evaluations(matrix: Matrix) -> bool:
    """Whether this is CEC 2019's table of the evaluations at which each of ten digits became correct."""
    known = np.where(matrix > 0, matrix, np.nan)
    are_whole = bool((np.nan_to_num(matrix, posinf=0) % 1 == 0).all())
    has_gaps = bool(np.isnan(known[:10]).any() and not np.isnan(known[-1]).any()) or bool(
        np.isinf(matrix[-2:-1]).any()
    )
    finite = np.where(np.isfinite(known), known, np.nan)
    rises = bool((finite[1:] > finite[:-1]).any()) or has_gaps
    return len(matrix) in (10, 11) and are_whole and rises and not (finite[1:] < finite[:-1]).any()


def _has_runs_as_lines(file: _File, matrix: Matrix) -> bool:
    if len(matrix) in _RECORDS or matrix.shape[1] not in _RECORDS or len(matrix) >= 1000:
        return False
    records = matrix.T[:16]  # In CEC 2022, a count of evaluations follows them.
    if len(matrix) == 1:
        return _share_falling(matrix.T) == 1 and bool(np.ptp(records) > 0)
    return bool(file.part) or _share_falling(records) >= max(_share_falling(matrix), 0.99)


def _records_by_runs(reader: Reader, file: _File, matrix: Matrix) -> Matrix:
    """The matrix with a row for each record and a column for each run."""
    if _has_runs_as_lines(file, matrix):
        reader.note(f"In {file.algorithm}'s files, each line is taken as a run.")
        matrix = matrix.T
    first = matrix[: 16 if len(matrix) == 17 else None, 0]
    is_budget = len(first) > 2 and (np.diff(first) > 0).all() and (first[-1] == 1 or not (first % 1).any())
    if is_budget and matrix.shape[1] > 1 and not _counts_evaluations(matrix):
        reader.note("The first column of each file rises, so it is taken to count evaluations.")
        matrix = matrix[:, 1:]
    has_only_final_results = matrix.shape[1] == 1 and len(matrix) in _RUNS and _share_falling(matrix) < 1
    return matrix.T if has_only_final_results else matrix


def _outcomes(reader: Reader, file: _File, matrix: Matrix) -> tuple[str, dict[str, Matrix]]:
    """The suite that the layout implies, if any, and each run's final figures."""
    if file.part:
        # The organisers' violation is already a mean over the constraints.
        names = ["violation", "mean_violation"] if file.part == "CV" else ["best"]
        return "cec2020rw" * (file.family == "RC"), dict.fromkeys(names, matrix[-1])
    if _counts_evaluations(matrix):
        reader.note(
            "The files give the evaluations to each correct digit, so a result is the digits missed, of ten."
        )
        reached = np.isfinite(matrix[:10]) & (matrix[:10] > 0)
        return "digits", {"best": 10.0 - reached.sum(axis=0), "num_evals": matrix[-1]}
    if len(matrix) == 17 and (matrix[-1] % 1 == 0).all() and (matrix[-1] > 0).all():
        solved = matrix[-2] <= _SOLVED
        evals = {"num_evals": matrix[-1], "success_evals": np.where(solved, matrix[-1], np.nan)}
        return "cec2022", {"error": np.where(solved, 0.0, matrix[-2]), **evals}
    values, violations = matrix[:, ::2], matrix[:, 1::2]
    is_paired = (
        len(matrix) > 100
        and matrix.shape[1] % 2 == 0
        and (file.family == "C" or (np.isnan(values).any() and not np.isnan(violations).any()))
    )
    if is_paired:
        reader.note(
            "The columns are taken in pairs: a run's best feasible value, and its least violation. A run "
            "that was never feasible has the value 0, and ranks by its violation."
        )
        found = ~np.isnan(values[-1])
        return "", {"best": np.where(found, values[-1], 0.0), "violation": np.where(found, 0, violations[-1])}
    if _share_falling(matrix) < 0.9:
        raise ValueError(
            f"the {matrix.shape[0]} × {matrix.shape[1]} numbers in {file.name} are not in a competition's "
            "layout, where each column is a run whose error falls from line to line. Remove the file, or "
            "write it so."
        )
    return "", {"error": np.where(np.abs(matrix[-1]) <= _SOLVED, 0.0, matrix[-1])}


def _problem(file: _File, folder: Path, suite: str) -> str:
    named = re.findall(
        r"(?i)cec[ _-]?(20[0-9]{2}(?:rw|c)?)(?![a-z])", f"{folder.resolve().name}/{Path(file.name).parent}"
    )
    suite = "" if suite == "digits" else suite or (f"cec{named[-1].lower()}" if named else "")
    name = f"{file.family}{file.function:02}" if file.family in ("RC", "C") else f"F{file.function}"
    name = f"{suite}/{name.lower()}" if suite else name
    return f"{name} ({file.variant})" if file.variant else name


def _find_files(reader: Reader, folder: Path) -> list[_File]:
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    found = {path: _identify(path, folder) for path in paths}
    files = [file for file in found.values() if file]
    if not files:
        raise ValueError(
            "this folder has no runs.csv, and no result files named like DE_5_10.txt (algorithm, function, "
            "dimension) or DE_RC05_F.txt. Name the file of a table instead."
        )
    reader.note_list(
        "Files not used", [p.name for p, file in found.items() if not file and not p.name.startswith(".")]
    )
    for algorithm in {file.algorithm for file in files}:
        own = [file for file in files if file.algorithm == algorithm and file.dim and not file.family]
        if (
            any(file.dim not in _DIMS or file.function > 30 for file in own)
            and all(file.function in _DIMS - {2} and (file.dim or 0) <= 30 for file in own)
            and len({f.dim for f in own}) > len({f.function for f in own})
        ):
            reader.note(
                f"In the names of {algorithm}'s files, the dimension is taken to come before the function."
            )
            files = [replace(f, function=f.dim or 0, dim=f.function) if f in own else f for f in files]
    files = [
        file
        for file in files
        if not reader.choices.ignores(
            file.algorithm, file.name, file.path.name, f"F{file.function}", *Path(file.name).parts
        )
    ]
    return sorted(files, key=lambda file: (file.dim or 0, file.function, file.algorithm))


def read_result_files(reader: Reader, folder: Path) -> list[Entry]:
    results: dict[tuple[str, str, int | None], dict[str, Matrix]] = {}
    sources: dict[tuple[object, str], _File] = {}
    for file in _find_files(reader, folder):
        suite, outcomes = _outcomes(
            reader, file, _records_by_runs(reader, file, _load(file, reader.choices.decimal))
        )
        key = file.algorithm, _problem(file, folder, suite), file.dim
        if (first := sources.setdefault((key, file.part), file)) is not file:
            raise ValueError(
                f"{first.name} and {file.name} give the same results. Pass --ignore with one of them, or "
                "its folder."
            )
        results.setdefault(key, {}).update(outcomes)
    entries = []
    for key, outcomes in results.items():
        file = next(sources[key, part] for part in ("", "F", "CV") if (key, part) in sources)
        if file.part and len(outcomes.get("best", ())) != len(outcomes.get("violation", ())):
            raise ValueError(
                f"{file.name} needs a partner with as many runs: one file ends in _F and the other in "
                "_CV. Add it."
            )
        for run, figures in enumerate(zip(*(column.tolist() for column in outcomes.values()), strict=True)):
            numbers = dict(zip(outcomes, figures, strict=True))
            if math.isnan(numbers.get("error", 0)) or math.isnan(numbers.get("best", 0)):
                reader.note(f"{file.name} ends some runs without a value. They rank last.")
                numbers["error" if "error" in numbers else "best"] = math.inf
            entries.append(Entry(*key, str(run), file.name, numbers))
    if not entries:
        raise ValueError("--ignore leaves no files to read.")
    if any("error" in entry.numbers for entry in entries):
        reader.note(
            f"A result is its run's last error, and 0 up to {_SOLVED:g}, as the competitions count it."
        )
    return entries
