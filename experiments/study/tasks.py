"""From a study's problem entries to one task for each problem and dimension."""

import dataclasses
import inspect
import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import TypeVar, overload

import jax
import numpy as np

from jaxde import problems
from jaxde._core.checks import check_choice, check_count, check_number
from jaxde._core.problem import Problem, exact_space, is_data, with_space
from jaxde._core.space import Variable
from jaxde._engine.fingerprint import stable_digest
from jaxde._engine.tracing import trace
from jaxde.experiments.study.callbacks import calls_python, with_cast_callbacks
from jaxde.experiments.study.entries import Design, ProblemEntry
from jaxde.experiments.study.identity import Description, box_digest, function_digests
from jaxde.experiments.study.layout import Record
from jaxde.experiments.study.python_code import Survey
from jaxde.experiments.study.user_files import UserFiles, UserObject, explain, is_reference
from jaxde.problems._catalogue import entries

DEFAULT_RUNS = 25
DEFAULT_SUCCESS_TOL = 1e-8
# Checked before any bounds are built. One batch of 25 runs of 100 members would take 160 GB.
MOST_VARIABLES = 1_000_000
_HOST_ADVICE = "give its ProblemEntry host=True (in a study file, host = true; or --host)"
_LARGEST = float(np.finfo(np.float64).max)

_Item = TypeVar("_Item")


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """One problem at one dimension, with the rules of its runs.

    Attributes:
        problem: What is searched.
        given: The problem as the user gave it.
        dtype: The precision of its search. Build and use it in JAX's mode for that.
        suite: The name of its suite, if it is built in.
        record: What identifies the problem in `study.json`.
        formula: Equal for users' problems that differ only in their data.
        failure: Why its functions cannot be evaluated, if that is known beforehand.
    """

    label: str
    problem: Problem
    given: Problem
    dtype: str
    suite: str | None
    entry: ProblemEntry
    runs: int
    zero_below: float | None
    success_tol: float
    record: Record
    formula: str | None
    failure: str | None

    @property
    def is_constrained(self) -> bool:
        return self.problem.ineq is not None or self.problem.eq is not None

    @property
    def is_python(self) -> bool:
        """Whether its values come from Python code that JAX does not trace."""
        return "code" in self.record

    @property
    def has_callbacks(self) -> bool:
        return self.is_python and not self.entry.host

    @property
    def goals(self) -> tuple[float, float]:
        """The value that ends a run, and the one that is a success.

        Without such a rule it is minus infinity, so that all problems share a compiled program.
        """
        if self.problem.optimum is None:
            return -np.inf, -np.inf
        target = self.problem.optimum + self.zero_below if self.zero_below else -np.inf
        success, rounded = max(self.problem.optimum + self.success_tol, target), np.dtype(self.dtype).type
        with np.errstate(over="ignore"):
            return float(rounded(target)), float(rounded(success))

    def check_unchanged(self) -> None:
        """Raise if a global or an array that the problem reads was changed after the study had noted it."""
        if "computation" in self.record:
            now = function_digests(trace(self.given))[1]
            # An objective that draws from NumPy's generator is traced anew each time.
            if now != self.record["computation"] and now == function_digests(trace(self.given))[1]:
                raise ValueError(
                    f"The data of {self.label} changed while the study ran. Give each problem its own copy."
                )


@overload
def as_list(value: Sequence[_Item]) -> list[_Item]: ...
@overload
def as_list(value: object) -> list[object]: ...
def as_list(value: object) -> Sequence[object]:
    """The items of a list, or a lone value as a list of one."""
    return list(value) if isinstance(value, list | tuple | range) else [value]


def check_label(label: object) -> str:
    """A name that fits in one cell of a table."""
    if not isinstance(label, str) or not label.strip() or any(c < " " or c in "\x7f\x85" for c in label):
        raise ValueError(f"A label must be one line of text, got {label!r}.")
    return label.strip()


def read_dtype(study: Design) -> str:
    """The precision of a study's searches."""
    name = getattr(study.dtype, "__name__", None) or str(study.dtype)
    return check_choice("dtype", name, ("float64", "float32"))


def in_mode(dtype: str) -> AbstractContextManager[None]:
    """JAX's mode for that precision. It holds in this thread alone."""
    mode: AbstractContextManager[None] = jax.enable_x64(dtype == "float64")
    return mode


def read_tasks(study: Design, files: UserFiles) -> list[Task]:
    """Build and check every problem."""
    listed = [e if isinstance(e, ProblemEntry) else ProblemEntry(e) for e in as_list(study.problems)]
    if not listed:
        raise ValueError("The study has no problems. Name a suite or a problem; `jaxde list` shows them.")
    sources = [files.get(str(e.problem), "problem") if is_reference(e.problem) else e.problem for e in listed]
    # The study's dimension passes over problems of fixed size, unless there is nothing else it could mean.
    takes_dim = [_has_choice_of_dim(source) for source in sources]
    tasks: dict[tuple[str, int], Task] = {}
    _check_exclusions(study, listed)
    for entry, source, takes in zip(listed, sources, takes_dim, strict=True):
        dims = study.dim if entry.dim is None and (takes or not any(takes_dim)) else entry.dim
        if not as_list(dims):
            raise ValueError("dim is an empty list. Give at least one dimension, or leave it out.")
        for dim in dict.fromkeys(None if d is None else _check_dim(d) for d in as_list(dims)):
            for label, problem, record in _build(entry, source, dim, study):
                task = _task(check_label(label), _in_default_float(problem), entry, record, study)
                if tasks.setdefault((task.label, problem.dim), task) is not task:
                    raise ValueError(
                        f"The problem {task.label!r} is listed twice at dim={problem.dim}. "
                        "Remove one, or give each its own label."
                    )
    if not tasks:
        raise ValueError("exclude leaves the study no problems. Exclude fewer.")
    return list(tasks.values())


def _suite_of(entry: ProblemEntry) -> str | None:
    name = entry.problem.strip().lower() if isinstance(entry.problem, str) else None
    return name if name in problems.suites() else None


def _is_excluded(name: str, excluded: object) -> bool:
    """Whether any of `cec2017/f2`, `F2`, `f02` and 2 stands for the problem of that full name."""

    def spelling(text: str) -> str:
        return re.sub(r"^[a-z]{0,2}0*(?=\d+$)", "", text)

    suite, _, short = name.partition("/")
    for item in [] if excluded is None else as_list(excluded):
        prefix, _, wanted = str(item).strip().lower().rpartition("/")
        has_letters = wanted.isdigit() or wanted.rstrip("0123456789") == short.rstrip("0123456789")
        if prefix in ("", suite) and has_letters and spelling(wanted) == spelling(short):
            return True
    return False


def _check_exclusions(study: Design, listed: list[ProblemEntry]) -> None:
    for excluded, among in [(study.exclude, listed), *((entry.exclude, [entry]) for entry in listed)]:
        names = [name for entry in among if (suite := _suite_of(entry)) for name in problems.names(suite)]
        for item in [] if excluded is None else as_list(excluded):
            if not any(_is_excluded(name, item) for name in names):
                fix = f"Write it as {names[0].partition('/')[2]!r}." if names else "Give it to a suite."
                raise ValueError(f"exclude has {item!r}, which is no function of a suite here. {fix}")


def survey(problem: Problem) -> Survey:
    """The Python code of a problem's functions, and what it reads."""
    return Survey(fun=problem.fun, ineq=problem.ineq, eq=problem.eq, args=problem.args)


def _in_default_float(problem: Problem) -> Problem:
    """The problem with variables of JAX's default float, whatever the type of its bounds."""
    space = exact_space(problem)
    leaves = (
        dataclasses.replace(leaf, dtype=None) if isinstance(leaf, Variable) else leaf
        for leaf in space.layout.leaves
    )
    return with_space(problem, space.replace(layout=dataclasses.replace(space.layout, leaves=tuple(leaves))))


def _check_dim(dim: object) -> int:
    checked = check_count("dim", dim)
    if checked > MOST_VARIABLES:
        raise ValueError(
            f"dim is {checked:,}, and such runs would not fit in memory. Keep it to {MOST_VARIABLES:,}."
        )
    return checked


def _has_choice_of_dim(source: object) -> bool:
    if isinstance(source, UserObject):
        return callable(source.value) and "dim" in inspect.signature(source.value).parameters
    if not isinstance(source, str):
        return False
    named = [entry for entry in entries() if source.strip().lower() in (entry.name, entry.suite)]
    return not named or any(entry.dims is None or len(entry.dims) > 1 for entry in named)


def _build(
    entry: ProblemEntry, source: object, dim: int | None, study: Design
) -> Iterator[tuple[str, Problem, Record]]:
    if isinstance(source, str):
        name, is_suite = source.strip().lower(), _suite_of(entry) is not None
        for built in (
            problems.suite(name, dim, shift=entry.shift, data_dir=study.data_dir)
            if is_suite
            else [problems.get(name, dim, shift=entry.shift, data_dir=study.data_dir)]
        ):
            if is_suite and any(_is_excluded(built.name, level.exclude) for level in (entry, study)):
                continue
            label = built.name if entry.label is None else entry.label
            if is_suite and entry.label is not None:
                label = f"{entry.label}/{built.name.partition('/')[2]}"
            shift = None if entry.shift is False else Description(entry.shift).record
            yield label, built, {"name": built.name, "shift": shift, "built_in": study.data_dir is None}
        return
    if entry.shift is not None:
        raise ValueError(
            "Only the built-in classical functions take a shift. Leave it out for your own problem."
        )
    record, name = (
        ({"name": source.reference}, source.name) if isinstance(source, UserObject) else ({}, "problem")
    )
    problem = _user_problem(source, dim) if isinstance(source, UserObject) else source
    if not isinstance(problem, Problem):
        raise TypeError(f"A problem must be a name or a jaxde.Problem, got {problem!r}.")
    if isinstance(source, UserObject) and name == "problem":
        name = source.path.stem
    label = (problem.name or name) if entry.label is None else entry.label
    if dim not in (None, problem.dim):
        raise ValueError(f"{label} has the fixed dimension {problem.dim}, got dim={dim}. Leave dim out.")
    yield label, problem, {"name": problem.name, **record, "built_in": False}


def _user_problem(source: UserObject, dim: int | None) -> Problem:
    value, name = source.value, source.reference
    advice = "Define `problem = jaxde.Problem(fun, lower, upper)`, or a function that returns one."
    if callable(value):
        options = {"dim": dim} if dim is not None and _has_choice_of_dim(source) else {}
        try:
            inspect.signature(value).bind(**options)
        except TypeError as error:
            fix = "Give the study a dim." if "'dim'" in str(error) else advice
            raise TypeError(f"{name} is a function, and cannot be called as it is ({error}). {fix}") from None
        try:
            value = value(**options)
        except Exception as error:
            raise ValueError(f"Calling {name} failed. {explain(error)}") from error
    if not isinstance(value, Problem):
        raise TypeError(f"{name} is a {type(value).__name__}, not a problem. {advice}")
    return value


def _task(label: str, problem: Problem, entry: ProblemEntry, record: Record, study: Design) -> Task:
    protocol = getattr(problem, "protocol", None)

    def setting(name: str, default: float) -> float:
        levels = (getattr(level, name, None) for level in (entry, study, protocol))
        return next((value for value in levels if value is not None), default)

    failure = formula = None
    if problem.optimum is not None and not np.isfinite(problem.optimum):
        raise ValueError(f"The optimum of {label} is {problem.optimum}. Give a finite value, or None.")
    record = record | {"optimum": problem.optimum}
    if not isinstance(entry.host, bool):
        raise TypeError(f"host must be true or false, got {entry.host!r}.")
    if entry.on_error is not None:
        check_choice("on_error", entry.on_error, ("raise", "worst"))
        if not entry.host:
            raise ValueError(f"on_error is for host problems. Give {label} host=True, or leave on_error out.")
    searched, is_named = problem, isinstance(entry.problem, str) and not is_reference(entry.problem)
    if entry.host and is_named:
        raise ValueError(f"{label} is written with JAX. Leave host out for built-in problems.")
    if entry.host:
        data = stable_digest(list(filter(is_data, jax.tree.leaves(problem.args))))
        record |= {"bounds": box_digest(problem), "code": survey(problem).code, "data": data}
        record |= {"on_error": "worst"} if str(entry.on_error).lower() == "worst" else {}
    if not record.pop("built_in") and not entry.host:
        try:
            model = trace(problem)
            formula, computation = function_digests(model)
            record |= {"bounds": box_digest(problem), "computation": computation}
            if calls_python(model.traces[0]._jaxpr):
                searched, record["code"] = with_cast_callbacks(problem), survey(problem).code
        except Exception as error:
            failure = explain(error).replace("pass host=True", _HOST_ADVICE)
    if "code" in record and read_dtype(study) != "float64":
        raise ValueError(f"{label} is evaluated by Python code, which works in float64. Leave dtype out.")
    for name in ("zero_below", "success_tol"):
        if problem.optimum is None and getattr(entry, name):
            raise ValueError(f"{name} needs a known optimum. Build {label} with Problem(..., optimum=...).")
    return Task(
        label=label,
        problem=searched,
        given=problem,
        dtype=read_dtype(study),
        suite=str(problem.name).partition("/")[0] if is_named else None,
        entry=entry,
        runs=check_count("runs", setting("runs", DEFAULT_RUNS)),
        zero_below=check_number("zero_below", setting("zero_below", 0), 0, _LARGEST) or None,
        success_tol=check_number("success_tol", setting("success_tol", DEFAULT_SUCCESS_TOL), 0, _LARGEST),
        record=record,
        formula=formula,
        failure=failure,
    )
