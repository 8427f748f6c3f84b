"""A small search, with the objective in a program of its own.

A new objective then costs only its own compilation, a tenth of the search's, and each round costs a few
calls from Python. That pays until a run has thousands of rounds.
"""

import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.hardware import on_cpu
from jaxde._core.modes import lenient
from jaxde._core.population import Probe
from jaxde._core.state import State
from jaxde._driver.compiler import round_jit
from jaxde._driver.result import Result, summarise
from jaxde._driver.turns import Leaves, Told, Turn, Turns
from jaxde._driver.watch import SECONDS_PER_PIECE
from jaxde._engine.evaluation import evaluate, slopes_at
from jaxde._engine.method import Method
from jaxde._engine.model import Model, Outputs
from jaxde._engine.phases import Phased, most_members, uses_autodiff
from jaxde._engine.plan import Plan
from jaxde._engine.probing import Derivatives
from jaxde._engine.rounds import has_exact_slopes

# This many rounds cost about as much in calls as their loop would take to compile.
_MOST_ROUNDS = 5000
# An algorithm with phases has several loops to compile.
_TYPICAL_PHASES, _TYPICAL_ROUND = 4, 40
# Each round copies the state.
_MOST_COORDINATES = 100_000


def is_small(algorithm: Method, model: Model, start: Plan | State) -> bool:
    """Whether to split a single run. Only sizes decide, so the same call always goes the same way."""
    if not on_cpu() or (isinstance(start, State) and start.num_evals.ndim):
        return False
    evals, generations = (
        None if limit is None else int(limit)
        for limit in (start.limits.max_evals, start.limits.max_generations)
    )
    rows = (
        most_members(algorithm, model.space.dim, evals) if isinstance(start, Plan) else start.population.rows
    )
    planned = min(each for each in (evals, generations and rows * generations) if each is not None)
    loops = _TYPICAL_PHASES if isinstance(algorithm, Phased) else 1
    is_short = planned <= loops * _MOST_ROUNDS * min(rows, _TYPICAL_ROUND)
    return is_short and rows * model.space.dim <= _MOST_COORDINATES


class _Objective:
    """The programs of one traced problem."""

    def __init__(self, structure: Any, exactly: bool) -> None:
        self._structure, self._exactly = structure, exactly
        self.whole, self.in_tiles, self.slopes = (
            round_jit(function, structure.unflatten([None] * structure.num_leaves))
            for function in (self._whole, self._in_tiles, self._slopes)
        )

    def _whole(self, leaves: Leaves, points: jax.Array, active: jax.Array, stream: jax.Array) -> Told:
        return _as_told(evaluate(self._structure.unflatten(leaves), points, stream))

    def _in_tiles(self, leaves: Leaves, points: jax.Array, active: jax.Array, stream: jax.Array) -> Told:
        first, end = jnp.argmax(active), len(active) - jnp.argmax(active[::-1])
        return _as_told(
            evaluate(self._structure.unflatten(leaves), points, stream, end * active[first], first)
        )

    def _slopes(self, leaves: Leaves, probes: Probe, told: Told) -> Derivatives:
        return slopes_at(self._structure.unflatten(leaves), probes, told.outputs(), self._exactly)


_objective = functools.lru_cache(maxsize=64)(_Objective)


@functools.cache
def _summarise() -> Callable[..., Result]:
    return lenient(round_jit(summarise, optimised=False))  # type: ignore[no-any-return]


def _as_told(outputs: Outputs) -> Told:
    return Told(jnp.column_stack(outputs), outputs[1].shape[1])


class _Way(NamedTuple):
    """For a phase: whether JAX answers its probes, the program that evaluates it, and blanks to tell."""

    is_exact: bool
    evaluate: Callable[..., Told]
    blanks: tuple[Any, ...]


class SplitSearch:
    """A `Search` that calls the engine's programs and the objective's in turn."""

    @lenient
    def __init__(self, algorithm: Method, model: Model, start: State | tuple[Plan, Any]) -> None:
        self._algorithm, self._model = algorithm, model
        self._turns = Turns(algorithm, model.in_outline(), start)
        leaves, structure = jax.tree.flatten(model)
        self._leaves, self._objective = (
            jax.device_put(leaves),
            _objective(structure, uses_autodiff(algorithm)),
        )
        self._has_moved = not isinstance(start, State)
        self._ways: dict[int, _Way] = {}
        self._next: Turn | None = None

    @property
    def state(self) -> State | None:
        return None if self._turns.position is None else self._turns.state()

    @lenient
    def advance(self, generation: int | None, deadline: float) -> bool:
        turns, pause = self._turns, time.perf_counter() + SECONDS_PER_PIECE
        if turns.position is None:
            self._first_round()
        while turns.is_due(generation):
            if (now := time.perf_counter()) >= deadline and self._has_moved:
                return False
            turn, self._has_moved = self._next or self._first_of_phase(), True
            points, active, stream, probes = turn.request
            told = self._way(turn.position.phase).evaluate(self._leaves, points, active, stream)
            slopes = None if probes is None else self._objective.slopes(self._leaves, probes, told)
            self._next = turns.tell_and_ask(turn, told, slopes)
            if generation is None and now > pause:
                break
        return True

    def result(self, stopped: bool) -> Result:
        return _summarise()(self.state, stopped)

    def _first_round(self) -> None:
        """The sample is padded like the later rounds, so that one program evaluates them all."""
        turns, shapes = self._turns, self._model.traces[0].output_shapes
        assert turns.first is not None
        batch = turns.ask_first()
        rows = len(batch.active)
        blank = Told(np.zeros((rows, 1 + shapes[1].size + shapes[2].size), shapes[0].dtype), shapes[1].size)
        extra = max(turns.first_shapes(batch, blank).population.rows - rows, 0)
        points, active = np.pad(batch._flat, ((0, extra), (0, 0)), "edge"), np.pad(batch.active, (0, extra))
        told = self._way(0).evaluate(
            self._leaves, points, active, turns.first[1] if self._model.noisy else None
        )
        turns.tell_first(batch, Told(np.asarray(told.table)[:rows], told.inequalities))

    def _first_of_phase(self) -> Turn:
        position = self._turns.settled()
        way = self._way(position.phase)
        return self._turns.ask_in_place_of(position, way.is_exact, *way.blanks)

    def _way(self, phase: int) -> _Way:
        if phase not in self._ways:
            turns, objective = self._turns, self._objective
            batch, request = turns.turn_shapes(phase, True)
            is_exact = request.probes is None or has_exact_slopes(self._algorithm, self._model)
            if not is_exact:
                batch, request = turns.turn_shapes(phase, False)
            has_idle_rows = turns.programs.batch(phase, is_exact).shapes._used_rows is not None
            is_full = not has_idle_rows and not isinstance(self._algorithm, Phased)
            evaluate = objective.whole if is_full else objective.in_tiles
            told = evaluate.eval_shape(self._leaves, *request[:3])
            slopes = request.probes and objective.slopes.eval_shape(self._leaves, request.probes, told)
            blanks = jax.tree.map(_blank, (batch, told, slopes))
            self._ways[phase] = _Way(is_exact, evaluate, blanks)
        return self._ways[phase]


def _blank(like: jax.ShapeDtypeStruct) -> jax.Array:
    # Only JAX can make the random keys that a custom algorithm may put in its notes.
    zeros = np.zeros if isinstance(like.dtype, np.dtype) else jnp.zeros
    return jax.device_put(zeros(like.shape, like.dtype))  # type: ignore[no-any-return]
