"""Is a good result real? Changes to a problem that should leave an optimiser as good as it was."""

import contextlib
import dataclasses
import inspect
import os
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import jax
import pandas as pd

from jaxde import Algorithm, Problem
from jaxde._core.checks import check_count
from jaxde.algorithms._registry import _entry
from jaxde.experiments.audit._checks import CHANGES, SOLVED, compare_budgets, compare_forms
from jaxde.experiments.audit._problems import FORMS, FUNCTIONS, make_problem
from jaxde.experiments.study.definition import Study
from jaxde.experiments.study.entries import AlgorithmEntry, ProblemEntry
from jaxde.experiments.study.plan import make_configurations
from jaxde.experiments.study.tasks import as_list
from jaxde.experiments.study.user_files import is_reference

__all__ = ["Audit", "audit"]

_Entry = AlgorithmEntry | str | Algorithm | Callable[..., Algorithm]
_EVALS_PER_DIM = 2000
# With fewer, no rank-sum test could reach the level after Holm's correction.
_LEAST_RUNS = 8
_MOST_VARIABLES = 2000


@dataclass(frozen=True, eq=False)
class Audit:
    """What an audit found. docs/audit.md explains the columns.

    Attributes:
        algorithm: The algorithm's label.
        dim: The number of variables.
        runs: The runs behind each median.
        max_evals: The budget of a run.
        changes: A row for each of the checks "origin", "rotation" and "constant" on each function.
        budgets: A row for each rival on each function; empty without rivals.
    """

    algorithm: str
    dim: int
    runs: int
    max_evals: int
    changes: pd.DataFrame = dataclasses.field(repr=False)
    budgets: pd.DataFrame = dataclasses.field(repr=False)

    @property
    def flags(self) -> list[str]:
        """Those of "origin", "rotation", "constant" and "budget" that found something."""
        found = [check for check in CHANGES if self.changes["flagged"][self.changes["check"] == check].any()]
        return found + (["budget"] if len(self.budgets) and self.budgets["flagged"].any() else [])


def audit(
    algorithm: _Entry,
    *,
    dim: int = 30,
    runs: int = 25,
    max_evals: int | None = None,
    rivals: Sequence[_Entry] = ("de/rand/1/bin", "jade"),
    seed: int = 0,
    folder: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Audit:
    """Test whether an algorithm leans on the origin, the axes, the level of f or uncounted evaluations.

    Args:
        algorithm: As in a `Study`.
        dim: The number of variables.
        runs: The runs on each form of each function.
        max_evals: The budget of a run; 2,000 × `dim` by default.
        rivals: The algorithms that are given first its generations and then its evaluations. One given by
            its registered name takes the audited algorithm's population size. Empty skips that check.
        seed: Decides the shifts, the rotations and the runs.
        folder: Keeps the runs, as the studies `forms` and `rivals`, from which an audit can go on.
        workers: As for `Study.run`.
        overwrite: As for `Study.run`.
        progress: As for `Study.run`.

    Raises:
        ValueError: If a setting is not valid, or an algorithm fails.
    """
    dim, seed = check_count("dim", dim, 2), check_count("seed", seed, 0)
    if dim > _MOST_VARIABLES:
        raise ValueError(
            f"dim is {dim:,}, and the rotations grow with its square. Keep it to {_MOST_VARIABLES:,}."
        )
    runs = check_count("runs", runs, _LEAST_RUNS)
    max_evals = _EVALS_PER_DIM * dim if max_evals is None else check_count("max_evals", max_evals)
    entry = _without_budget(algorithm)

    def study(algorithms: list[AlgorithmEntry], forms: Sequence[str], title: str) -> Study:
        problems = [
            ProblemEntry(make_problem(form, name, dim, seed), success_tol=SOLVED)
            for form in forms
            for name in FUNCTIONS
        ]
        return Study(algorithms, problems, runs=runs, max_evals=max_evals, seed=seed, title=title)

    # Mistakes in any algorithm show before the first is run.
    with jax.enable_x64(True):
        own = make_configurations(study([entry], ["shifted"], ""))[0]
        matched = [_with_size(rival, own.members) for rival in as_list(rivals)]
        checked = make_configurations(study(matched, ["shifted"], "")) if matched else []
    for rival in (c for c in checked if c.failure):
        raise ValueError(f"The rival {rival.label} cannot run. {rival.failure}")
    labels = {c.label: (f"{c.label} (equal generations)", f"{c.label} (equal evaluations)") for c in checked}

    with contextlib.nullcontext(folder) if folder is not None else tempfile.TemporaryDirectory() as root:

        def finish(part: Study, name: str) -> pd.DataFrame:
            results = part.run(
                Path(root, name), workers=workers, overwrite=overwrite, progress=progress, report=False
            )
            for failure in results.info["failures"]:
                raise ValueError("{algorithm} failed on {problem}. {message}".format(**failure))
            return results.runs

        table = finish(study([entry], FORMS, f"Audit of {own.label}"), "forms")
        budgets = pd.DataFrame()
        if matched:
            both = _on_both_budgets(matched, list(labels.values()), table)
            rival_runs = finish(study(both, ["shifted"], f"Rivals of {own.label}"), "rivals")
            budgets = compare_budgets(pd.concat([table, rival_runs]), own.label, labels, FUNCTIONS)
    return Audit(own.label, dim, runs, max_evals, compare_forms(table, own.label, FUNCTIONS), budgets)


def _without_budget(algorithm: _Entry) -> AlgorithmEntry:
    entry = algorithm if isinstance(algorithm, AlgorithmEntry) else AlgorithmEntry(algorithm)
    if entry.max_evals is not None or entry.max_generations is not None:
        raise ValueError("An audit sets each algorithm's budget itself. Give max_evals to audit instead.")
    return entry


def _with_size(rival: _Entry, members: int) -> AlgorithmEntry:
    """Papers that compare by generations give every algorithm the same population."""
    is_named = isinstance(rival, str) and not is_reference(rival)
    if is_named and "population_size" in inspect.signature(_entry(str(rival))[0]).parameters:
        return AlgorithmEntry(str(rival), options={"population_size": members})
    return _without_budget(rival)


def _on_both_budgets(
    rivals: list[AlgorithmEntry], labels: list[tuple[str, str]], table: pd.DataFrame
) -> list[AlgorithmEntry]:
    """Each rival with the generations that the audited algorithm made, and with the study's evaluations."""
    medians = table.groupby("problem")["num_generations"].median()

    def generations(problem: Problem) -> int:
        return int(medians[problem.name])

    entries = []
    for rival, (by_generations, by_evals) in zip(rivals, labels, strict=True):
        entries.append(dataclasses.replace(rival, label=by_generations, max_generations=generations))
        entries.append(dataclasses.replace(rival, label=by_evals))
    return entries
