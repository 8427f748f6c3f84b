"""From a study's algorithm entries to algorithms that are built, checked and identified."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde import Algorithm, Problem, algorithms
from jaxde._core.problem import exact_space
from jaxde._engine.plan import Rules, make_plan
from jaxde.experiments.study.definition import AlgorithmEntry, Study
from jaxde.experiments.study.identity import Description, program_digest
from jaxde.experiments.study.tasks import as_list, check_label
from jaxde.experiments.study.user_files import UserFiles, explain, is_reference


class Contender:
    """One labelled algorithm, which may be set up differently for each problem."""

    def __init__(self, entry: AlgorithmEntry, files: UserFiles) -> None:
        self.entry = entry
        self._source: Any = entry.algorithm
        self._record: dict[str, Any] = {}
        self._programs: dict[str, str] = {}
        if is_reference(self._source):
            found = files.get(str(self._source), "algorithm")
            self._source, self._record = found.value, found.record
            name = found.path.stem if found.name == "algorithm" else found.name
        elif isinstance(self._source, str):
            self._source = name = self._source.strip().lower()
            self._record = {"name": name, "revision": algorithms.describe(name).revision}
        elif isinstance(self._source, Algorithm):
            name = self._source.name
        else:
            name = getattr(self._source, "__name__", "algorithm")
        self.label = check_label(name if entry.label is None else entry.label)

    def build(self, problem: Problem) -> tuple[Algorithm, Description]:
        """The algorithm for a problem, and the description of its settings."""
        options = self.entry.options(problem) if callable(self.entry.options) else self.entry.options
        options = dict(options or {})
        if isinstance(self._source, str):
            try:
                return algorithms.get(self._source, **options), Description(options)
            except (TypeError, ValueError) as error:
                raise ValueError(f"Building {self.label} failed. {error}") from error
        built = self._source
        if callable(built):
            try:
                built = built(**options)
            except Exception as error:
                raise ValueError(f"Building {self.label} failed. {explain(error)}") from error
        elif options:
            raise ValueError(
                f"{self.label} is already built, so it takes no options ({', '.join(options)}). "
                "Name a function that builds it from them."
            )
        if not isinstance(built, Algorithm):
            raise TypeError(
                f"{self.label} is a {type(built).__name__}, not an algorithm. Give a name from `jaxde list`, "
                "a jaxde.Algorithm, or a function that returns one."
            )
        return built, Description(built)

    def identify(
        self, algorithm: Algorithm, settings: Description, problem: Problem, runs: int, budget: dict[str, Any]
    ) -> dict[str, Any]:
        """What identifies the algorithm in `study.json`. Raises if it cannot run on this problem."""
        make_plan(algorithm, exact_space(problem), Rules(**budget), runs=runs)
        record = self._record | {"options": settings.record}
        if not settings.is_complete:
            constrained = problem.ineq is not None or problem.eq is not None
            case = repr((settings.record, problem.dim, budget, constrained))
            # Options built for each problem may differ in ways that the description misses.
            if case not in self._programs or callable(self.entry.options):
                self._programs[case] = _program(algorithm, problem.dim, constrained, budget)
            record["computation"] = self._programs[case]
        return record


def read_contenders(study: Study, files: UserFiles) -> list[Contender]:
    """The study's algorithms, each under a label of its own."""
    contenders: dict[str, Contender] = {}
    for entry in as_list(study.algorithms):
        contender = Contender(entry if isinstance(entry, AlgorithmEntry) else AlgorithmEntry(entry), files)
        if contenders.setdefault(contender.label, contender) is not contender:
            raise ValueError(
                f"The algorithm {contender.label!r} is listed twice. Remove one, or give each its own label."
            )
    if not contenders:
        raise ValueError("The study has no algorithms. Name at least one; `jaxde list` shows them.")
    return list(contenders.values())


def _program(algorithm: Algorithm, dim: int, constrained: bool, budget: dict[str, Any]) -> str:
    """A digest of the first two rounds on a stand-in problem, which sees into closures and users' classes."""
    problem = Problem(jnp.sum, -np.ones(dim), np.ones(dim), ineq=jnp.sum if constrained else None)
    return program_digest(
        jax.make_jaxpr(lambda: algorithm.step(algorithm.init(0, problem, **budget), problem))()
    )
