"""From a study's algorithm entries to algorithms that are built, checked and identified."""

import dataclasses
import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import TypedDict

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxde import Algorithm, Problem, algorithms
from jaxde._core.problem import exact_space
from jaxde._engine.plan import Rules, make_plan
from jaxde.experiments.study.callbacks import calls_python
from jaxde.experiments.study.entries import AlgorithmEntry, Design, External
from jaxde.experiments.study.identity import Description, program_digest
from jaxde.experiments.study.layout import Record
from jaxde.experiments.study.python_code import Survey
from jaxde.experiments.study.tasks import Task, as_list, check_label
from jaxde.experiments.study.user_files import UserFiles, explain, is_reference

_MOST_COMBINATIONS = 10_000
_RUN = "run(fun, lower, upper, max_evals, seed)"

Options = dict[str, object]


class Budget(TypedDict):
    max_evals: int | None
    max_generations: int | None


@dataclasses.dataclass(frozen=True, eq=False)
class ExternalCall:
    """An `External`'s function, with the options that it receives."""

    run: Callable[..., object]
    options: Options

    def survey(self) -> Survey:
        return Survey(run=self.run, options=self.options)


class Contender:
    """One labelled algorithm, which may be set up differently for each problem.

    Attributes:
        base: The label of its entry, which the combinations of a sweep share.
        swept: Its combination of the swept options.
    """

    def __init__(self, entry: AlgorithmEntry, files: UserFiles, swept: Options) -> None:
        self.entry, self.swept = entry, swept
        self._programs: dict[str, Record] = {}
        self._record: Record = {}
        self._source, name = self._find(entry.algorithm, files, "algorithm")
        if isinstance(self._source, External):
            run, own_name = self._find(self._source.run, files, "run")
            if not callable(run):
                raise TypeError(f"An External needs a function {_RUN}, got {run!r}.")
            name = self._source.label or (name if self._record and callable(self._source.run) else own_name)
            self._source = ExternalCall(run, {})
        elif isinstance(self._source, str):
            self._source = name = self._source.strip().lower()
            self._record = {"name": name, "revision": algorithms.describe(name).revision}
        self.base = check_label(name if entry.label is None else entry.label)
        values = ", ".join(f"{option}={_shown(value)}" for option, value in swept.items())
        self.label = check_label(f"{self.base} ({values})") if swept else self.base

    @property
    def swept_record(self) -> Record:
        """Its combination as JSON: numbers as they are, and anything else as its label shows it."""
        return {
            option: value if isinstance(value, int | float) and math.isfinite(value) else _shown(value)
            for option, value in self.swept.items()
        }

    def _find(self, source: object, files: UserFiles, usual_name: str) -> tuple[object, str]:
        """What an entry stands for, and its name."""
        if is_reference(source):
            found = files.get(str(source), usual_name)
            self._record = {"source": found.reference}
            return found.value, found.path.stem if found.name == usual_name else found.name
        name = source.name if isinstance(source, Algorithm) else getattr(source, "__name__", "algorithm")
        return source, name

    def build(self, problem: Problem) -> tuple[Algorithm | ExternalCall, Options]:
        """The algorithm for a problem, and the options that it was built with."""
        given = self.entry.options(problem) if callable(self.entry.options) else self.entry.options
        options = dict(given or {})
        for option in options.keys() & self.swept.keys():
            raise ValueError(f"{option} is both an option of {self.base} and in its sweep. Remove one.")
        # The study runs long after this, by when the user's arrays may hold other values.
        options = {name: _copied(value) for name, value in (options | self.swept).items()}
        built = self._source
        if isinstance(built, ExternalCall):
            _check_signature(self.label, built.run, options)
            return ExternalCall(built.run, options), options
        if isinstance(built, str):
            try:
                built = algorithms.get(built, **options)
            except (TypeError, ValueError) as error:
                raise ValueError(f"Building {self.label} failed. {error}") from error
        elif callable(built):
            try:
                built = built(**options)
            except Exception as error:
                hint = f". If it is an optimiser's {_RUN}, wrap it in External." * ("'fun'" in str(error))
                raise ValueError(f"Building {self.label} failed. {explain(error)}{hint}") from error
        elif options:
            raise ValueError(
                f"{self.label} is already built, so it takes no options ({', '.join(options)}). "
                "Name a function that builds it from them."
            )
        if not isinstance(built, Algorithm):
            raise TypeError(
                f"{self.label} is a {type(built).__name__}, not an algorithm. Give a name from `jaxde list`, "
                "a jaxde.Algorithm, a function that returns one, or an External."
            )
        return jax.tree.map(_copied, built), options

    def identify(
        self, algorithm: Algorithm | ExternalCall, options: Options, task: Task, runs: int, budget: Budget
    ) -> Record:
        """What identifies the algorithm in `study.json`. Raises if it cannot run on this problem."""
        described, problem = Description(options), task.problem
        record = self._record | {"options": described.record}
        if isinstance(algorithm, ExternalCall):
            if budget["max_generations"] is not None:
                raise ValueError("An External has no generations. Give it max_evals alone, in its own entry.")
            return record | {"code": algorithm.survey().code}
        make_plan(algorithm, exact_space(problem), Rules(**budget), runs=runs)
        if not isinstance(self._source, str):
            described = Description(algorithm)
            is_registered = algorithm.name in algorithms.names()
            revision = algorithms.describe(algorithm.name).revision if is_registered else 1
            record |= {"name": algorithm.name, "revision": revision, "description": described.record}
        if not described.is_complete:
            case = repr((described.record, problem.dim, budget, task.is_constrained))
            # Options built for each problem may differ in ways that the description misses.
            if case not in self._programs or callable(self.entry.options):
                traced = _program(algorithm, stand_in(problem.dim, task.is_constrained), budget)
                self._programs[case] = {"computation": program_digest(traced)}
                if calls_python(traced.jaxpr):
                    self._programs[case]["code"] = Survey(algorithm=algorithm).code
            record |= self._programs[case]
        return record

    def as_format_1(self, problem: Problem) -> object:
        """What the first release would have stored as the algorithm's `options`."""
        algorithm, options = self.build(problem)
        is_object = isinstance(algorithm, Algorithm) and not isinstance(self._source, str)
        return Description(algorithm if is_object else options, as_format_1=True).record


def read_contenders(study: Design, files: UserFiles) -> list[Contender]:
    """The study's algorithms, each under a label of its own."""
    contenders: dict[str, Contender] = {}
    for item in as_list(study.algorithms):
        entry = item if isinstance(item, AlgorithmEntry) else AlgorithmEntry(item)
        for swept in _combinations(entry.sweep):
            contender = Contender(entry, files, swept)
            if contenders.setdefault(contender.label, contender) is not contender:
                raise ValueError(
                    f"The algorithm {contender.label!r} is listed twice. "
                    "Remove one, or give each its own label."
                )
    if not contenders:
        raise ValueError("The study has no algorithms. Name at least one; `jaxde list` shows them.")
    return list(contenders.values())


def _combinations(sweep: object) -> list[Options]:
    if sweep is None:
        return [{}]
    if not isinstance(sweep, Mapping):
        raise TypeError(
            f"sweep must give each option a list, as in {{'top_share': [0.1, 0.2]}}, got {sweep!r}."
        )
    axes = {option: _axis(option, values) for option, values in sweep.items()}
    if (count := math.prod(map(len, axes.values()))) > _MOST_COMBINATIONS:
        raise ValueError(f"The sweep has {count:,} combinations. Keep it to {_MOST_COMBINATIONS:,}.")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _axis(option: str, values: object) -> list[object]:
    if isinstance(values, np.ndarray | jax.Array):
        values = values.tolist()
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping | set)
    listed = list(values) if isinstance(values, Iterable) and is_list else []
    if not listed:
        raise ValueError(f"The sweep of {option} must be a list of values, got {values!r}.")
    listed = [value.item() if isinstance(value, np.generic) else value for value in listed]
    # A 1 among floats would be compiled apart.
    has_floats = any(isinstance(value, float) for value in listed)
    return [float(value) if has_floats and type(value) is int else value for value in listed]


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(getattr(value, "__name__", value))


def _copied(value: object) -> object:
    return value.copy() if isinstance(value, np.ndarray) else value


def _check_signature(label: str, run: Callable[..., object], options: Options) -> None:
    try:
        signature = inspect.signature(run)
    except ValueError:  # Some compiled functions have none.
        return
    try:
        signature.bind(*range(5), **options)
    except TypeError as error:
        raise TypeError(f"{label} cannot be called as {_RUN} with its options: {error}.") from None


def stand_in(dim: int, constrained: bool) -> Problem:
    """A problem on which an algorithm can be traced without calling the user's functions."""
    return Problem(jnp.sum, -np.ones(dim), np.ones(dim), ineq=jnp.sum if constrained else None)


def _program(algorithm: Algorithm, problem: Problem, budget: Budget) -> core.ClosedJaxpr:
    """The trace of the first two rounds, which sees into closures and users' classes."""
    return jax.make_jaxpr(lambda: algorithm.step(algorithm.init(0, problem, **budget), problem))()
