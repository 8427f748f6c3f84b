"""Runs of an optimiser from outside jaxde. It sees only a function, through which the study keeps count."""

import math
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxde.experiments.study.contenders import ExternalCall
from jaxde.experiments.study.layout import Arrays
from jaxde.experiments.study.plan import Batch
from jaxde.experiments.study.points import Evaluator, Floats, Outcome

_EVALS_BETWEEN_REPORTS = 64
# An optimiser may ask for a whole population's constraints before any of its values.
_MOST_HALF_READ = 10_000
_ONE_PROCESS = (
    "An External's fun cannot be used in another process, where the study could not count its evaluations. "
    "Run the optimiser with one worker, and share the study among processes with --shard."
)


class RunEnded(BaseException):
    """Raised by `fun` when the run is over. It is no `Exception`, so that optimisers let it through."""


class CountedFunction:
    """The `fun` of one run. It is its own copy, since some optimisers copy their problem."""

    def __init__(
        self,
        batch: Batch,
        evaluate: Evaluator,
        seed: int,
        counts: Sequence[int],
        report: Callable[[int], None],
    ) -> None:
        self._evaluate, self._seed, self._counts, self._report = evaluate, seed, counts, report
        task = batch.configuration.task
        self._budget, self._target, self._milestone = batch.configuration.expected_evals, *task.goals
        self._lock, self._process = threading.RLock(), os.getpid()
        self._half_read: OrderedDict[tuple[str, bytes], Outcome] = OrderedDict()
        self._history: list[tuple[float, float]] = []
        self._best = (math.inf if task.is_constrained else 0.0, math.inf)
        self._x: Floats | None = None
        self._is_constrained, self._saw_constraints = task.is_constrained, False
        self._num_evals = self._reached = self._outside = 0
        self._fault: BaseException | None = None

    def __call__(self, x: ArrayLike) -> float:
        """The objective at a point, or infinity where it is not finite."""
        return self._read(x, "value", "constraints").value

    def constraints(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """`(g, h)`, for `g <= 0` and `h == 0`. With the objective at that point, it is one evaluation."""
        self._saw_constraints = True
        outcome = self._read(x, "constraints", "value")
        return outcome.ineq.copy(), outcome.eq.copy()

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __copy__(self) -> Self:
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError(_ONE_PROCESS)

    @property
    def _is_over(self) -> bool:
        return self._num_evals >= self._budget or self._has_reached(self._target)

    def _has_reached(self, goal: float) -> bool:
        return self._best[0] == 0 and self._best[1] <= goal

    def _read(self, x: ArrayLike, half: str, other_half: str) -> Outcome:
        if os.getpid() != self._process:
            raise RuntimeError(_ONE_PROCESS)
        with self._lock:
            if self._fault is not None:
                raise RunEnded
            point = self._checked(x)
            if (known := self._half_read.pop((half, point.tobytes()), None)) is not None:
                return known
            if self._is_over:
                raise RunEnded
            try:
                outcome = self._count(point)
            except BaseException as error:
                # The optimiser must not take a broken objective, or Ctrl-C, for a bad point.
                self._fault = error
                raise RunEnded from error
            if self._is_constrained:
                self._half_read[other_half, point.tobytes()] = outcome
                if len(self._half_read) > _MOST_HALF_READ:
                    self._half_read.popitem(last=False)
            return outcome

    def _checked(self, x: ArrayLike) -> Floats:
        point, shape = np.array(x, np.float64, ndmin=1), self._evaluate.lower.shape
        if point.shape != shape:
            raise ValueError(
                f"fun takes one point of shape {shape}, got shape {point.shape}. Call it once for each point."
            )
        return point

    def _count(self, point: Floats) -> Outcome:
        lower, upper = self._evaluate.lower, self._evaluate.upper
        inside = np.fmin(np.fmax(point, lower), upper)
        self._outside += not (inside == point).all()
        x = self._evaluate.decode(inside)
        outcome = self._evaluate(x, (self._seed, self._num_evals % 2**32))
        self._num_evals += 1
        if self._x is None or (outcome.violation, outcome.value) < self._best:
            self._best, self._x = (outcome.violation, outcome.value), x
        if not self._reached and self._has_reached(self._milestone):
            self._reached = self._num_evals
        while len(self._history) < len(self._counts) and self._counts[len(self._history)] <= self._num_evals:
            self._history.append(self._best)
        if self._num_evals % _EVALS_BETWEEN_REPORTS == 0:
            self._report(self._num_evals)
        return outcome

    def run(self, call: ExternalCall) -> dict[str, object]:
        """Let the optimiser search, and return the run's row of each array."""
        lower, upper = self._evaluate.lower.copy(), self._evaluate.upper.copy()
        try:
            call.run(self, lower, upper, self._budget, self._seed, **call.options)
        except (RunEnded, Exception):
            # Compiled optimisers turn `RunEnded` into an error of their own.
            if self._fault is None and not self._is_over:
                raise
        if self._fault is not None:
            raise self._fault
        if self._x is None:
            raise ValueError("Its run function returned without calling fun. It must search the given fun.")
        violation, value = self._best
        history = np.array(self._history + [self._best] * (len(self._counts) - len(self._history)))
        return {
            "best": value,
            "violation": violation,
            "feasible": violation == 0,
            "num_evals": self._num_evals,
            "num_generations": 0,
            "success_evals": self._reached,
            "status": self._status(),
            "x": self._x,
            "trace_violation": history[:, 0],
            "trace_best": history[:, 1],
            "evals_outside": self._outside,
            "ignored_constraints": self._is_constrained and not self._saw_constraints,
        }

    def _status(self) -> str:
        endings = {
            "no_finite_value": math.isinf(self._best[1]),
            "infeasible": self._best[0] > 0,
            "target": self._has_reached(self._target),
            "max_evals": self._is_over,
        }
        return next((status for status, applies in endings.items() if applies), "stopped")


def search(
    call: ExternalCall,
    batch: Batch,
    evaluate: Evaluator,
    counts: Sequence[int],
    progress: Callable[[float], None],
) -> Arrays:
    """The batch's runs, one after another."""
    budget = batch.configuration.expected_evals
    rows: list[dict[str, object]] = []
    # pycma reads a seed of 0 as "use the clock", and C code may hold only 31 bits.
    seeds = np.random.SeedSequence(batch.key).generate_state(batch.runs) % (2**31 - 1) + 1

    def report(evals: int) -> None:
        progress((len(rows) + evals / budget) / batch.runs)

    for seed in seeds.tolist():
        report(0)
        rows.append(CountedFunction(batch, evaluate, seed, counts, report).run(call) | {"seed": seed})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def cautions(arrays: Arrays) -> list[str]:
    """What makes the comparison of an external optimiser's runs doubtful."""
    found = []
    if np.any(arrays.get("evals_outside", 0)):
        found.append("asked for points outside the box, which were clipped to it. Give it lower and upper.")
    if np.any(arrays.get("ignored_constraints", False)):
        found.append(
            "never called fun.constraints(x), so it searched without regard to the constraints. Its results "
            "are the best points that it happened to evaluate, feasible ones first."
        )
    return found
