"""Sharing one compiled program among the problems of a suite.

Compiling an algorithm costs several times as much as compiling an objective. So a suite's objectives become
the branches of one `lax.switch`, whose index is data. XLA compiles each branch apart, which keeps a problem's
bits the same whatever stands beside it.
"""

import threading
from collections.abc import Hashable
from typing import NoReturn

import jax
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr

from jaxde._core.problem import Problem, exact_space
from jaxde.experiments.study.contenders import ExternalCall
from jaxde.experiments.study.plan import Batch, Configuration
from jaxde.experiments.study.tasks import Task
from jaxde.problems import Benchmark


class Objectives:
    """Problems of one shape, each seen as the same function with another argument."""

    def __init__(self, tasks: tuple[Task, ...]) -> None:
        self.tasks = tasks
        self._lock = threading.Lock()
        self._traced: ClosedJaxpr | None = None

    def problem(self, task: Task) -> Problem:
        """The task's problem, as the engine is to be given it."""
        if task not in self.tasks or not _can_share(task):
            return task.problem
        with self._lock:
            if self._traced is None:
                self._traced = self._trace()
        index = np.int32(self.tasks.index(task))
        return Problem(self._evaluate, task.problem.lower, task.problem.upper, args=(index,))

    @staticmethod
    def apart(task: Task) -> Problem:
        """The task's problem for a search of several at once, where a switch would run all its branches."""
        problem = task.problem
        return Problem(lambda x: problem.fun(_black_box(x)), problem.lower, problem.upper)

    def _trace(self) -> ClosedJaxpr:
        # The spare branch keeps a lone problem inside a switch too.
        branches = [*(task.problem.fun for task in self.tasks), lambda x: x[0]]
        point = jax.ShapeDtypeStruct((self.tasks[0].problem.dim,), self.tasks[0].dtype)
        return jax.make_jaxpr(lambda x, index: lax.switch(index, branches, x))(point, np.int32(0))

    def _evaluate(self, x: jax.Array, index: jax.Array) -> object:
        assert self._traced is not None
        # The engine traces this for every batch, and tracing all the branches again would take a second.
        return jax.core.eval_jaxpr(self._traced.jaxpr, self._traced.consts, _black_box(x), index)[0]


@jax.custom_jvp
def _black_box(x: jax.Array) -> jax.Array:
    """`x`, with no derivative. The suites' rules allow none, and theirs would take minutes to compile."""
    return x


@_black_box.defjvp
def _refuse(primals: object, tangents: object) -> NoReturn:
    raise NotImplementedError("A suite's function is a black box.")


class Program:
    """Configurations that one compilation serves."""

    def __init__(self, configurations: list[Configuration], objectives: Objectives) -> None:
        self.configurations, self.objectives = configurations, objectives

    @property
    def size(self) -> float:
        """Roughly its memory when compiled, where one algorithm on one problem is 1."""
        if isinstance(self.configurations[0].algorithm, ExternalCall):
            return 0.1
        tasks = self.objectives.tasks
        return 1 + (len(tasks) - 1) / 6 if tasks and _can_share(tasks[0]) else 1


def share_programs(configurations: list[Configuration]) -> list[Program]:
    """Group a whole study, finished or not, so that going on compiles what the first attempt did."""
    groups: dict[Hashable, list[Configuration]] = {}
    for configuration in configurations:
        if not configuration.failure:
            groups.setdefault(_shape(configuration), []).append(configuration)
    objectives: dict[tuple[Task, ...], Objectives] = {}
    programs = []
    for members in groups.values():
        tasks = tuple(dict.fromkeys(member.task for member in members if not member.runs_alone))
        programs.append(Program(members, objectives.setdefault(tasks, Objectives(tasks))))
    return programs


def can_join(batch: Batch, other: Batch) -> bool:
    """Whether two batches of one program can be searched together."""
    ours, theirs = batch.configuration, other.configuration
    is_same_search = (ours.contender, ours.budget, batch.first_run, batch.runs) == (
        theirs.contender,
        theirs.budget,
        other.first_run,
        other.runs,
    )
    # Options that follow the problem give each its own algorithm.
    is_same_search &= not (callable(ours.contender.entry.options) or ours.runs_alone)
    return is_same_search and _can_share(ours.task) and _can_share(theirs.task)


def _can_share(task: Task) -> bool:
    problem = task.problem
    space = exact_space(problem)
    is_plain = problem.ineq is None and problem.eq is None and space.spacing is None and space.free is None
    is_plain = is_plain and not task.is_python
    return type(problem) is Benchmark and is_plain and not (problem.noisy or problem.batched or problem.args)


def _shape(configuration: Configuration) -> Hashable:
    """Equal for configurations whose compiled programs differ in nothing but the objective."""
    algorithm, task = configuration.algorithm, configuration.task
    if isinstance(algorithm, ExternalCall) or task.entry.host:
        return configuration
    family = str(task.problem.name).partition("/")[0] if _can_share(task) else task.formula or task
    dim, budget = task.problem.dim, configuration.budget
    # Budgets are data, except that they decide where a shrinking population's arrays are cut.
    shrinks = algorithm.smallest_size(dim) is not None
    limits = tuple(limit if shrinks else limit is None for limit in budget.values())
    # A sweep's combinations, or an ablation's entries, share a program where they differ only in leaves.
    return jax.tree.structure(algorithm), configuration.members, limits, task.runs, family, dim
