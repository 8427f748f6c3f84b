"""A part of a study's results, and the short names by which people know its problems."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from jaxde._core.checks import suggest
from jaxde.experiments.results import Results
from jaxde.experiments.stats._blocks import algorithm_names, column


def _plain(name: str) -> str:
    """`F05`, `Func 5` and `5` become `f5`, and `Schwefel 2.22` becomes `schwefel222`."""
    name = name.strip().casefold()
    if match := re.fullmatch(r"([^\W\d_]*)[\W_]*(\d{1,4})(?:\.0)?", name):
        letters = "f" if match[1] in ("", "fn", "fun", "func", "function") else match[1]
        return f"{letters}{int(match[2])}"
    return re.sub(r"[\W_]", "", name)


def problems_named(name: str, problems: Iterable[str]) -> list[str]:
    """The problems that a name stands for: itself, or those that it names with or without their suite."""
    problems = list(problems)
    if name in problems:
        return [name]
    suite, _, short = name.rpartition("/")
    return [
        problem
        for problem in problems
        if _plain(problem) == _plain(name)
        or (
            _plain(problem.rpartition("/")[2]) == _plain(short)
            and _plain(suite) in (_plain(""), _plain(problem.rpartition("/")[0]))
        )
    ]


def _algorithms_named(name: str, results: Results) -> list[str]:
    """A label, in any letter case if need be; or the labels that a sweep or a published table made of it."""
    known = algorithm_names(results.runs)
    swept = [label for label, sweep in (results.info.get("sweeps") or {}).items() if sweep["base"] == name]
    found = (
        [label for label in known if label == name]
        or [label for label in known if label.casefold() == name.casefold() or label in swept]
        or [label for label in known if label.casefold().startswith(f"{name.casefold()} (published")]
    )
    if not found:
        raise ValueError(f"The algorithm {name!r} is not in the results. {suggest(name, known)}")
    return found


def with_algorithms(results: Results, names: Sequence[str], published: Sequence[str]) -> Results:
    """Only these algorithms. The `published` columns all stay, unless some of them are named."""
    chosen = {label for name in names for label in _algorithms_named(name, results)}
    chosen |= set() if chosen & set(published) else set(published)
    return _where(results, results.runs["algorithm"].astype(str).isin(chosen).to_numpy())


def with_problems(results: Results, names: Sequence[str] | None, dims: Sequence[int] | None) -> Results:
    """Only these problems or suites, in these dimensions. `None` keeps all."""
    problems, found_dims = results.runs["problem"].astype(str), column(results.runs, "dim")
    known, keep = list(problems.unique()), np.ones(len(problems), bool)
    if names is not None:
        chosen: list[str] = []
        for name in names:
            suite = [problem for problem in known if problem.casefold().startswith(f"{name.casefold()}/")]
            if not (found := problems_named(name, known) or suite):
                raise ValueError(f"The problem {name!r} is not in the results. {suggest(name, known)}")
            chosen += found
        keep = problems.isin(chosen).to_numpy()
    if dims is not None:
        present = sorted({int(dim) for dim in found_dims[keep] if not np.isnan(dim)})
        for dim in set(dims) - set(present):
            raise ValueError(f"There are no results at D = {dim!r}. The dimensions are {present}.")
        keep = keep & np.isin(found_dims, dims)
    return _where(results, keep)


def _where(results: Results, keep: np.typing.NDArray[np.bool_]) -> Results:
    """The results of some rows. Traces and records are looked up through the rows, so they can stay."""
    runs = results.runs[keep].reset_index(drop=True)
    algorithms, problems = set(runs["algorithm"]), set(runs["problem"])
    info = dict(results.info)
    if "configurations" in info:
        entries = info["configurations"]
        info["configurations"] = [
            e for e in entries if e["algorithm"] in algorithms and e["problem"] in problems
        ]
    return replace(results, runs=runs, info=info)
