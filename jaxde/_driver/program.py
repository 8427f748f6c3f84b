"""The compiled programs of a search: one starts the runs, and one takes them to a pause or their end."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh

from jaxde._core.batching import in_any_run
from jaxde._core.checks import is_traced
from jaxde._core.fitness import with_head
from jaxde._core.module import Module
from jaxde._core.state import Limits, State, counter_dtype, largest_count
from jaxde._driver.compiler import tuned_jit
from jaxde._driver.devices import each_run
from jaxde._driver.loops import repeat
from jaxde._driver.result import Result, summarise
from jaxde._engine import records
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.evaluation import TILE_ROWS
from jaxde._engine.memory import check_state_fits, runs_at_once
from jaxde._engine.model import Model
from jaxde._engine.phases import BETWEEN, Phased
from jaxde._engine.plan import Plan
from jaxde._engine.rounds import current_phase, hand_over
from jaxde._engine.stepping import PLAIN, Rounds
from jaxde._engine.suite import Suite, stacked

# Each stage is compiled apart. Skipping this many dead coordinates, over all runs, repays that.
_WORTH_A_STAGE = 2e8


class Pause(Module):
    """Where the runs hand back to the host: at a share of the budget or a generation, whichever is first.

    The generation may be one for each run.
    """

    progress: Any
    generation: Any

    @classmethod
    def at(cls, progress: float = math.inf, generation: int | None = None) -> "Pause":
        return cls(
            np.float32(progress), counter_dtype().type(largest_count() if generation is None else generation)
        )

    def is_due(self, state: State) -> jax.Array:
        return jnp.asarray(
            (records.progress(state, np.float32) >= self.progress)
            | (state.num_generations >= self.generation)
        )


def plan_stages(
    algorithm: Algorithm, members: int, dim: int, limits: Limits, runs: int = 1
) -> tuple[int, ...]:
    """The row counts that a shrinking population's arrays go through. Values play no part in them."""
    final, stages = algorithm.smallest_size(dim), [members]
    if final is None or final >= members or is_traced((limits.max_evals, limits.max_generations)):
        return (members,)

    def generations_below(size: int) -> float:
        by_evals = by_generations = math.inf
        if limits.max_evals is not None:
            by_evals = float(np.max(limits.max_evals)) / (members - final) * math.log(size / final)
        if limits.max_generations is not None:
            by_generations = float(np.max(limits.max_generations)) * (size - final) / (members - final)
        return min(by_evals, by_generations)

    least = max(final + 1, TILE_ROWS + 1, algorithm.least_rows(members, dim))
    # Whole vectors of eight rows keep the kernels free of remainder loops.
    while (rows := max(-(-stages[-1] // 16) * 8, least)) < stages[-1]:
        if runs * (stages[-1] - rows) * generations_below(rows) * dim < _WORTH_A_STAGE:
            break
        stages.append(rows)
    return tuple(stages)


def start(
    algorithm: Algorithm,
    searched: Model | Suite,
    stream: jax.Array | list[jax.Array],
    plan: Plan | list[Plan],
    mesh: Mesh | None = None,
    rounds: Rounds = PLAIN,
) -> State:
    """Each stream's run after its first sample. A suite takes a plan and streams for each problem."""
    return _start(algorithm, searched, stream, plan, rounds, mesh=mesh)


@tuned_jit("mesh", runs_once=True)
def _start(
    algorithm: Algorithm,
    searched: Model | Suite,
    stream: Any,
    plan: Any,
    rounds: Rounds,
    *,
    mesh: Mesh | None,
) -> State:
    def start_run(rounds: Rounds, algorithm: Algorithm, model: Model, plan: Plan, stream: jax.Array) -> State:
        return rounds.start(algorithm, model, stream, plan)

    def start_runs(model: Model, own: tuple[Plan, jax.Array]) -> State:
        plan, stream = own
        common = (rounds, algorithm, model, plan)
        if stream.ndim == 1:
            return start_run(*common, stream)
        return each_run(start_run, common, stream, runs_at_once(searched.models, plan.members), mesh)  # type: ignore[no-any-return]

    inputs = (stacked(plan), stacked(stream)) if isinstance(searched, Suite) else (plan, stream)
    return check_state_fits(searched.each(start_runs, inputs))  # type: ignore[no-any-return]


@tuned_jit("stages", "mesh")
def advance(
    algorithm: Algorithm,
    searched: Model | Suite,
    state: State,
    pause: Pause,
    rounds: Rounds = PLAIN,
    *,
    stages: tuple[int, ...],
    mesh: Mesh | None = None,
) -> Result:
    """Take each run to the pause or to its end."""

    def advance_runs(model: Model, state: State) -> State:
        def advance_run(rounds: Rounds, algorithm: Algorithm, model: Model, pause: Pause, own: Any) -> State:
            pause = pause if own[1] is None else pause.replace(generation=own[1])
            return _advance_run(rounds, algorithm, model, pause, own[0], stages)

        common, own = (
            (rounds, algorithm, model, pause),
            (state, pause.generation if pause.generation.ndim else None),
        )
        if state.num_evals.ndim == 0:
            return advance_run(*common, own)
        return each_run(advance_run, common, own, runs_at_once(searched.models, stages[0]), mesh)  # type: ignore[no-any-return]

    return summarise(searched.each(advance_runs, state))


def _advance_run(
    rounds: Rounds, algorithm: Algorithm, model: Model, pause: Pause, state: State, stages: tuple[int, ...]
) -> State:
    for rows, next_rows in zip(stages, (*stages[1:], None), strict=True):

        def goes_on(state: State, next_rows: int | None = next_rows) -> Any:
            needs_rows = True if next_rows is None else state.population.count > next_rows
            return ~state.done & ~pause.is_due(state) & needs_rows

        cut = state
        if rows < stages[0]:
            cut = state.replace(
                population=state.population.head(rows), memory=algorithm.cut_memory(state.memory, rows)
            )
        state = with_head(state, _loop(rounds, algorithm, model, goes_on, cut))
    return state


def _loop(
    rounds: Rounds, algorithm: Algorithm, model: Model, goes_on: Callable[[State], Any], state: State
) -> State:
    """Make rounds for as long as the run goes on: each phase in a loop of its own."""
    if not isinstance(algorithm, Phased):
        return repeat(functools.partial(rounds.step, algorithm, model), goes_on, state)
    count = len(algorithm.phases(state.memory))

    def due(state: State) -> jax.Array:
        return jnp.where(goes_on(state), current_phase(algorithm, model, state), np.int32(count))

    def each_phase(carry: tuple[State, jax.Array]) -> tuple[State, jax.Array]:
        state, number = carry
        if algorithm.hands_over:
            state, number = lax.while_loop(lambda carry: carry[1] == BETWEEN, set_up, carry)
        # Under vmap the runs that are behind go first, so that the batch makes a phase together.
        earliest = -in_any_run(-number)
        for phase in range(count):
            state = repeat(
                functools.partial(rounds.step, algorithm, model, phase=phase),
                lambda state, phase=phase: (earliest == phase) & (due(state) == phase),  # type: ignore[misc]
                state,
            )
        return state, due(state)

    def set_up(carry: tuple[State, jax.Array]) -> tuple[State, jax.Array]:
        state = hand_over(algorithm, model, carry[0])
        # A hand-over that names no phase would otherwise spin for ever.
        return state, jnp.maximum(due(state), 0)

    return lax.while_loop(lambda carry: in_any_run(carry[1] < count), each_phase, (state, due(state)))[0]
