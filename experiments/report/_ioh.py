"""The traces in IOHprofiler's format, which iohinspector reads."""

import json
from collections.abc import Iterator

import numpy as np

from jaxde.experiments.report._text import file_stem
from jaxde.experiments.results import Results
from jaxde.experiments.stats._blocks import Block, column
from jaxde.experiments.stats._progress import Course, courses
from jaxde.experiments.stats._scores import function_number

_FORMAT_VERSION = "0.3.18"  # IOHprofiler's own numbering.


def _function_ids(problems: list[str]) -> dict[str, int]:
    """A suite's own numbers where all problems belong to one; otherwise 1, 2, 3 in order."""
    numbers = [function_number(problem, problems[0].partition("/")[0]) or 0 for problem in problems]
    usable = all(numbers) and len(set(numbers)) == len(numbers)
    return dict(zip(problems, numbers if usable else range(1, len(problems) + 1), strict=True))


def _scenario(course: Course, spent: list[float]) -> tuple[str, list[dict[str, object]]]:
    """The data file, which lists each run's improvements, and the runs' entries in the index.

    A run that never had a feasible, finite value has `null` as its best, since JSON has no infinity.
    """
    lines, entries = [], []
    for values, used in zip(course.feasible_values, spent, strict=True):
        evals = np.fmin(course.evals, used).astype(np.int64)
        improved = np.flatnonzero(values < np.append(np.inf, np.minimum.accumulate(values)[:-1]))
        points = dict(zip(evals[improved].tolist(), values[improved].tolist(), strict=True))
        found_at, best = max(points.items(), default=(int(evals[-1]), None))
        if best is not None:
            points[int(evals[-1])] = best
        # Readers split runs at evaluation 1. Its value is marked as missing unless it was recorded.
        lines += ["evaluations raw_y", *([] if 1 in points else ["1 None"])]
        lines += [f"{count} {value!r}" for count, value in points.items()]
        entries.append(
            {"instance": 1, "evals": int(evals[-1]), "best": {"evals": found_at, "y": best, "x": []}}
        )
    return "\n".join(lines) + "\n", entries


def ioh_files(results: Results, blocks: list[Block]) -> Iterator[tuple[str, str]]:
    """The path and content of each file."""
    ids = _function_ids(list(dict.fromkeys(block.problem for block in blocks)))
    spent, run_numbers = column(results.runs, "num_evals"), column(results.runs, "run")
    scenarios: dict[tuple[str, str], list[dict[str, object]]] = {}
    for block in blocks:
        for name, course in courses(results, block).items():
            rows = block.rows[name][np.argsort(run_numbers[block.rows[name]], kind="stable")]
            used = spent[rows].tolist() if len(rows) == len(course.values) else [np.nan] * len(course.values)
            data, entries = _scenario(course, used)
            path = f"data_f{ids[block.problem]}/IOHprofiler_f{ids[block.problem]}_DIM{block.dim}.dat"
            scenario: dict[str, object] = {"dimension": block.dim, "path": path, "runs": entries}
            scenarios.setdefault((name, block.problem), []).append(scenario)
            yield f"{file_stem(name)}/{path}", data
    for (name, problem), found in scenarios.items():
        index = {
            "version": _FORMAT_VERSION,
            "suite": problem.partition("/")[0] if "/" in problem else "custom",
            "function_id": ids[problem],
            "function_name": problem,
            "maximization": False,
            "algorithm": {"name": name, "info": "jaxde"},
            "attributes": ["evaluations", "raw_y"],
            "scenarios": found,
        }
        yield f"{file_stem(name)}/IOHprofiler_f{ids[problem]}.json", json.dumps(index, allow_nan=False)
