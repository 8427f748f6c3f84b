"""Whether a stored batch is what its configuration would compute now.

Settings are compared first. Two things are left that settings cannot decide, and both are settled by
computing a little again. A digest of a trace changes with jaxde and JAX, so after an upgrade a new one proves
nothing. And Python code can read what no digest sees, such as a simulator's files.
"""

import dataclasses
import functools
from collections.abc import Iterator

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxde._driver.cores import usable_cores
from jaxde._saving.origin import tracer_digest
from jaxde.experiments.study.compute import compute
from jaxde.experiments.study.identity import Change, differences
from jaxde.experiments.study.layout import Arrays, Record, environment, without_runs
from jaxde.experiments.study.plan import Batch, Configuration
from jaxde.experiments.study.points import Evaluator
from jaxde.experiments.study.programs import share_programs
from jaxde.experiments.study.tasks import Task
from jaxde.experiments.study.user_files import explain

_REPLAYED_POINTS = 4
_INSIDES = ("revision", "description", "computation")
_PROBLEM_CHANGED = "the problem gives other values at the stored points"


@dataclasses.dataclass
class Verdict:
    """What was found of a stored batch.

    Attributes:
        changes: Why it is not this configuration's, if it is not.
        retired: The record of its algorithm, if that is of a revision which this release cannot run.
        notes: What the user should be told if it is kept.
        is_restamped: Whether its file should take today's digests, so that a later edit is refused outright.
    """

    changes: list[str]
    retired: Record | None = None
    notes: list[str] = dataclasses.field(default_factory=list)
    is_restamped: bool = False


class Judge:
    """Judges the stored batches of some configurations. Use it in their mode."""

    def __init__(self, configurations: list[Configuration]) -> None:
        programs = share_programs(configurations)
        self._objectives = {c: program.objectives for program in programs for c in program.configurations}
        self._evaluator = functools.cache(Evaluator)
        self._reads = functools.cache(Configuration.reads)

    def __call__(self, configuration: Configuration, origin: Record, arrays: Arrays) -> Verdict:
        stored, new = without_runs(origin["settings"]), without_runs(configuration.settings)
        old, changes = (
            _from_format_1(stored, configuration) if origin["format_version"] == 1 else (stored, [])
        )
        was, now = old["algorithm"], new["algorithm"]
        is_retired = was.get("name") == now.get("name") and was.get("revision") != now.get("revision")
        # Another revision has other insides. What it was last compared with stands in for them.
        compared: Record = origin.get("compared_with") or was
        is_known = compared.get("revision") == now.get("revision")
        if is_retired:
            insides = {} if is_known else {key: now.get(key) for key in _INSIDES}
            old = old | {"algorithm": compared | insides}
        changes += differences(old, new)
        refused = [str(change) for change in changes if not _may_be_upgrade(change, origin)]
        if refused:
            return Verdict(refused)
        is_traced = any("computation" in new[part] for part in ("algorithm", "problem"))
        is_stale = (is_traced and origin.get("tracer") != tracer_digest()) or (is_retired and not is_known)
        is_stale |= bool(changes) or (stored != new and not is_retired)
        retired = (
            stored["algorithm"] | {key: was[key] for key in ("name", "revision")} if is_retired else None
        )
        verdict = Verdict([], retired, is_restamped=is_stale)
        batch = Batch(configuration, origin["first_run"], 1)
        try:
            verdict.changes = list(self._replay(batch, origin, arrays, changes, verdict))
        except Exception as error:
            raise ValueError(
                f"The stored runs of {configuration} could not be checked against today's code. "
                f"{explain(error)}. Mend that, or use another folder."
            ) from error
        return verdict

    @staticmethod
    def blames_problem(changes: list[str]) -> bool:
        """Whether these changes show that no stored run on the problem can be trusted."""
        return _PROBLEM_CHANGED in changes

    def _replay(
        self, batch: Batch, origin: Record, arrays: Arrays, changes: list[Change], verdict: Verdict
    ) -> Iterator[str]:
        configuration, task = batch.configuration, batch.configuration.task
        reads = self._reads(configuration)
        read_anew = [name for name, old in origin.get("reads", {}).items() if reads.get(name) != old]
        is_unchecked = task.is_python or any(change.path[0] == "problem" for change in changes)
        is_alike = not is_unchecked or self._gives_stored_values(task, arrays)
        if not is_alike and self._is_repeatable(task, arrays):
            yield from [*map(str, changes), _PROBLEM_CHANGED]
            return
        if not is_alike or (task.entry.host and task.problem.noisy):
            verdict.notes.append(
                f"{task.label} is noisy, so its stored runs are kept without a check of their values. If its "
                "simulator has changed, use another folder."
            )
        if verdict.retired is not None or not (changes or read_anew):
            yield from (_describe_reads(read_anew) for _ in read_anew[:1])
            return
        problem = self._objectives[configuration].problem(task)
        again = compute(batch, problem, lambda _: None, None, usable_cores)
        if not _goes_alike(again, arrays, origin, whole=bool(read_anew)):
            yield from dict.fromkeys(map(str, changes))
            yield from (_describe_reads(read_anew) for _ in read_anew[:1])
        elif read_anew:
            verdict.is_restamped = True
            verdict.notes.append(
                f"For {configuration.label}, {_describe_reads(read_anew)}. The first run of each batch was "
                "made again and is the same, so the stored runs are kept."
            )
        else:
            verdict.notes.append(
                "Since jaxde or JAX changed, some stored batches are described or traced differently. Their "
                "first runs were made again and start alike, so they are kept."
            )

    def _gives_stored_values(self, task: Task, arrays: Arrays) -> bool:
        evaluate = self._evaluator(task)
        if "probe" in arrays and not _are_close(evaluate.probe(), arrays["probe"]):
            return False
        if task.problem.noisy:
            return True
        rows = slice(_REPLAYED_POINTS)
        now = np.array([evaluate(x)[:2] for x in arrays["x"][rows]])
        # Compiled arithmetic rounds otherwise for one point than for a batch, which shows where terms cancel.
        early = np.abs(arrays["trace_best"][rows, 0])
        eps = float(np.finfo(task.dtype).eps)
        slack = 0.0 if task.entry.host else 50 * eps * early[np.isfinite(early)].max(initial=1.0)
        return _are_close(now, np.stack([arrays["best"], arrays["violation"]], 1)[rows], slack)

    def _is_repeatable(self, task: Task, arrays: Arrays) -> bool:
        evaluate, x = self._evaluator(task), arrays["x"][0]
        return evaluate(x)[:2] == evaluate(x)[:2]


def _from_format_1(old: Record, configuration: Configuration) -> tuple[Record, list[Change]]:
    """Settings of format 1 in today's form, and the changes among those that only its own form can show.

    Its digest of a user's whole file is left out, since that changes with code that plays no part.
    """
    was, now = old["algorithm"], configuration.settings["algorithm"]
    algorithm = now | {"computation": was.get("computation"), "code": None}
    if "revision" in was:
        algorithm |= {"name": was["name"], "revision": was["revision"]}
    else:
        # It was given as an object or a file. Every algorithm was then at revision 1.
        algorithm |= {"name": was["options"].get("name"), "source": was.get("name"), "revision": 1}
    changes = []
    if "revision" in was or now.get("revision") == 1:
        today = configuration.contender.as_format_1(configuration.task.problem)
        changes = differences(was["options"], today, ("algorithm", "options"))
    problem = {key: value for key, value in old["problem"].items() if key != "code"}
    return old | {"algorithm": algorithm, "problem": problem}, changes


def _may_be_upgrade(change: Change, origin: Record) -> bool:
    """Whether another release of jaxde, JAX or Python could explain the change."""
    part, *place = change.path
    is_format_1 = origin["format_version"] == 1
    # A part may gain or lose a field. An option that was given by name is always the user's doing.
    is_object = is_format_1 and "revision" not in origin["settings"]["algorithm"]
    is_field = part == "algorithm" and (
        place[:1] == ["description"] or (place[:1] == ["options"] and (is_object or len(place) > 2))
    )
    is_new_field = is_field and None in (change.old, change.new)
    if origin.get("tracer") != tracer_digest() and (is_new_field or place in (["computation"], ["bounds"])):
        return True
    if place != ["code"]:
        return False
    return is_format_1 or bool(origin["python"] != environment()["versions"]["python"])


def _describe_reads(names: list[str]) -> str:
    return f"a value that its Python code reads has changed ({max(names, key=len)})"


def _goes_alike(again: Arrays, stored: Arrays, origin: Record, *, whole: bool) -> bool:
    """Whether a batch's first run, made now, goes as the stored one did.

    A difference in rounding can grow into another search, so a tenth of the budget is compared. Where there
    is no sign of one, so is the rest.
    """
    if ("trace_violation" in again) != ("trace_violation" in stored):
        return False
    evals, ours, theirs = np.intersect1d(again["trace_evals"], stored["trace_evals"], return_indices=True)
    names = sorted(again.keys() & {"trace_best", "trace_violation"})
    now = np.stack([again[name][0, ours] for name in names], 1)
    then = np.stack([stored[name][0, theirs] for name in names], 1)
    early = slice(np.searchsorted(evals, again["max_evals"][0] / 10) + 1)
    today = environment()
    is_same_jax = (origin["versions"].get("jax"), origin["device"]) == (jax.__version__, today["device"])
    if whole or (is_same_jax and np.array_equal(now[early], then[early], equal_nan=True)):
        return _are_close(now, then, 1e-12)
    return _are_close(now[early], then[early], 1e-12)


def _are_close(now: ArrayLike, then: ArrayLike, slack: float = 0.0) -> bool:
    return np.shape(now) == np.shape(then) and np.allclose(now, then, rtol=1e-6, atol=slack, equal_nan=True)
