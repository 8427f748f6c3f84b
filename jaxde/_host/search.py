"""A search whose functions are called from Python: `host=True`."""

import dataclasses
import functools
import operator
import time
from concurrent.futures import Executor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxde._core.notices import warn
from jaxde._core.problem import Problem, exact_space
from jaxde._core.state import State
from jaxde._driver.result import Result
from jaxde._driver.turns import Told
from jaxde._driver.watch import SECONDS_PER_PIECE
from jaxde._engine.algorithm import Algorithm, check_constraints
from jaxde._engine.evaluation import row_keys
from jaxde._engine.model import Model
from jaxde._engine.plan import Key, Plan, streams
from jaxde._host.outputs import Collector
from jaxde._host.run import Floats, Run, host_result, to_numpy
from jaxde._host.task import Answers, Chunk, Task
from jaxde._host.workers import Workers, hire
from jaxde._saving.refresh import HostMarks, known_points, known_rows, with_new_outputs


@dataclasses.dataclass(frozen=True, eq=False)
class Verbatim:
    """Arguments that a `Problem` must not take apart, since a host objective gets the user's own objects."""

    args: tuple[Any, ...]


def host_args(problem: Problem) -> tuple[Any, ...]:
    """What the functions are called with."""
    args = problem.args
    return args[0].args if args and isinstance(args[0], Verbatim) else args


def make_task(problem: Problem, forgives: bool) -> Task:
    """The calls of a problem in float64, in the JAX mode that holds now."""
    return Task(
        fun=problem.fun,
        ineq=problem.ineq,
        eq=problem.eq,
        args=host_args(problem),
        layout=exact_space(problem).layout,
        batched=problem.batched,
        forgives=forgives,
        x64=jax.dtypes.canonicalize_dtype(np.float64) == np.float64,
    )


class HostSearch:
    """One run or several, whose rounds are evaluated together. Build it in 64-bit mode."""

    def __init__(
        self,
        algorithm: Algorithm,
        model: Model,
        start: State | Plan,
        *,
        key: Key,
        runs: int | None,
        task: Task,
        workers: int | Executor | None,
        marks: HostMarks,
    ) -> None:
        starts: list[State | tuple[Plan, Any]]
        if isinstance(start, Plan):
            starts = [(start, stream) for stream in np.atleast_2d(streams(key, runs))]
        elif start.num_evals.ndim:
            runs, whole = len(start.num_evals), to_numpy(start)
            starts = [jax.tree.map(lambda leaf, run=run: leaf[run], whole) for run in range(runs)]
        else:
            starts = [start]
        self._algorithm, self._model, self._marks = algorithm, model, marks
        self._runs = [Run(algorithm, model, start) for start in starts]
        self._runs[0].rehearse()
        self._stacked, self._noisy = runs is not None, model.noisy
        self._unchecked = start if isinstance(start, State) else None
        self._collector = Collector(task.ineq is not None, task.eq is not None)
        self._workers = hire(workers, task)
        self._warned = False
        self._widths: set[int] = set()
        self._rounds = 0
        self._seconds_per_point = 0.0

    @property
    def state(self) -> State | None:
        if not all(run.started for run in self._runs):
            return None
        if not self._stacked:
            return self._marks.put_beside(self._runs[0].state)
        with jax.enable_x64(True):
            return self._marks.put_beside(jax.tree.map(_stack, *(run.state for run in self._runs)))

    def advance(self, generation: int | None, deadline: float) -> bool:
        pause = time.perf_counter() + SECONDS_PER_PIECE
        while due := [run for run in self._runs if run.is_due(generation)]:
            asked = [run.ask() for run in due]
            points = sum(len(one.rows) for one in asked)
            if self._rounds and time.perf_counter() + points * self._seconds_per_point > deadline:
                return False
            keys = [self._keys(run, one.rows, one.size) for run, one in zip(due, asked, strict=True)]
            chunk = Chunk(
                np.concatenate([one.points for one in asked]), np.concatenate(keys) if self._noisy else None
            )
            told, first = self._evaluate(chunk), 0
            for run, one in zip(due, asked, strict=True):
                run.tell(jax.tree.map(operator.itemgetter(slice(first, first + len(one.rows))), told))
                first += len(one.rows)
            if generation is None and time.perf_counter() > pause:
                break
        return True

    def result(self, stopped: bool) -> Result:
        state = self.state
        assert state is not None
        result = host_result(state, stopped)
        self._marks.put_beside(result.state)
        return result

    def refresh(self) -> None:
        """Evaluate each run's best point and members again, since the problem has changed."""
        for number, run in enumerate(self._runs):
            with jax.enable_x64(True):
                points = np.array(self._model.space.decode(known_points(run.state, self._model.space)))
                rows = np.flatnonzero(known_rows(run.state))
            told = self._evaluate(Chunk(points[rows], self._keys(run, rows, len(points))))
            told = told.spread(rows, len(points))
            with jax.enable_x64(True):
                state = with_new_outputs(self._algorithm, self._model, run.state, told.outputs())
            self._runs[number] = Run(self._algorithm, self._model, state)

    def close(self) -> None:
        self._workers.close()

    def _keys(self, run: Run, rows: NDArray[np.intp], size: int) -> Any:
        if not self._noisy:
            return None
        stream = run.first[1] if run.first is not None and not run.started else run.state.stream
        return np.asarray(_row_keys(stream, np.arange(size, dtype=np.int32), self._noisy))[rows]

    def _stacked_residuals(self, rows: list[Floats | None]) -> Floats:
        self._widths |= {len(row) for row in rows if row is not None}
        if len(self._widths) > 1:
            raise ValueError(
                f"residuals gave {min(self._widths)} numbers at one point and {max(self._widths)} at "
                "another. Give the same ones at every point, with NaN for any that cannot be computed."
            )
        failed = np.full(max(self._widths, default=1), np.nan)
        return np.reshape([failed if row is None else row for row in rows], (len(rows), len(failed)))

    def _evaluate(self, chunk: Chunk) -> Told:
        answers = Answers()
        if len(chunk):
            began = time.perf_counter()
            answers = self._workers.evaluate(chunk)
            # Other workers' first round includes their start, which says nothing about the next.
            if self._rounds or type(self._workers) is Workers:
                self._seconds_per_point = (time.perf_counter() - began) / len(chunk)
            self._rounds += 1
        if answers.failure is not None and not self._warned:
            self._warned = True
            warn(
                f"A point failed and is ranked last, as any others will be.\n{answers.failure}",
                RuntimeWarning,
            )
        told = self._collector.collect(answers.values, answers.ineq, answers.eq)
        if self._model.is_fit:
            told = dataclasses.replace(told, residuals=self._stacked_residuals(answers.residuals))
        if self._unchecked is not None:
            check_constraints(self._unchecked, told.outputs())
            self._unchecked = None
        return told


def _stack(*leaves: Any) -> Any:
    # Only JAX can hold the random keys that a custom algorithm may keep.
    return np.stack(leaves) if isinstance(leaves[0].dtype, np.dtype) else jnp.stack(leaves)


@functools.partial(jax.jit, static_argnames="noisy")
def _row_keys(stream: jax.Array, rows: jax.Array, noisy: bool | str) -> jax.Array:
    return jax.random.key_data(row_keys(stream, rows, noisy))
