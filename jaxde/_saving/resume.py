"""Going on from a state: under new stopping rules, or from its population if its memory no longer fits."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.checks import check_count, is_traced
from jaxde._core.fitness import choose, take
from jaxde._core.modes import lenient, lenient_jit
from jaxde._core.module import Module, static
from jaxde._core.notices import warn
from jaxde._core.population import Population
from jaxde._core.precision import in_precision
from jaxde._core.problem import Problem, exact_space
from jaxde._core.space import Space
from jaxde._core.state import History, Limits, State, counter_dtype
from jaxde._engine import recording, records
from jaxde._engine.checksum import Checksum
from jaxde._engine.constraints import Epsilon, Penalty, plain_fitness
from jaxde._engine.first_round import begin, blank_history, check_stop, observed_shapes, with_finds
from jaxde._engine.method import Method
from jaxde._engine.model import Model, Outputs, Quantities
from jaxde._engine.newton import Lanes
from jaxde._engine.plan import Rules, read_history, read_limits
from jaxde._engine.rounds import Relaxation
from jaxde.parts._polish import with_matching_polish


class Unopened(Module):
    """In the place of a loaded state's memory: its inner leaves, until an algorithm shows their structure.

    Attributes:
        leaves: The leaves of `inner_parts`.
        paths: Where each of them was.
        revision: The revision of the algorithm that wrote them.
        current: Whether that is still its revision.
        relaxed: Whether the run was under the ε method.
    """

    leaves: tuple[jax.Array | np.ndarray, ...]
    paths: tuple[str, ...] = static()
    revision: int | None = static()
    current: bool = static()
    relaxed: bool = static()


class _Fitted(Module):
    state: State
    restarted: bool = static()


def inner_parts(state: State) -> dict[str, Any]:
    """What only the algorithm and the engine understand."""
    return {"constraints": state.constraints, "memory": state.memory, "traits": state.population.traits}


def with_inner_parts(state: State, parts: dict[str, Any]) -> State:
    """The reverse of `inner_parts`."""
    population = state.population.replace(traits=parts["traits"])
    return state.replace(constraints=parts["constraints"], memory=parts["memory"], population=population)


def inner_leaves(state: State) -> dict[str, Any]:
    """The leaves of `inner_parts`, by path."""
    if isinstance(state.memory, Unopened):
        return dict(zip(state.memory.paths, state.memory.leaves, strict=True))
    return {jax.tree_util.keystr(path): leaf for path, leaf in jax.tree.leaves_with_path(inner_parts(state))}


def relaxes(state: State) -> bool:
    """Whether the run is under the ε method."""
    return state.memory.relaxed if isinstance(state.memory, Unopened) else state.constraints is not None


def lies_outside(state: State, problem: Problem) -> bool:
    """Whether a run's best point is known to be outside the problem's box."""
    space = in_precision(exact_space(problem))
    if is_traced((state.best.x, space)):
        return False
    best = np.asarray(state.best.x)
    return bool(np.any((best < np.asarray(space.lower)) | (best > np.asarray(space.upper))))


def limits_on_resuming(state: State, space: Space, rules: Rules) -> Limits:
    """The given stopping rules. The state's budget stays unless there is a new one."""
    limits = read_limits(space, rules)
    if rules.max_evals is not None or rules.max_generations is not None:
        return limits
    first_run = (0,) * state.num_evals.ndim
    max_evals, max_generations = jax.tree.map(
        lambda leaf: (leaf if is_traced(leaf) else np.asarray(leaf))[first_run].astype(counter_dtype()),
        (state.limits.max_evals, state.limits.max_generations),
    )
    return limits.replace(max_evals=max_evals, max_generations=max_generations)


def record_on_resuming(state: State, given: Quantities) -> Quantities:
    """The given quantities, and the built-in ones that the state was recording."""
    kept = [name for name in state.records or () if name in recording.NAMES and name not in dict(given)]
    return (*given, *((name, None) for name in kept))


def check_budget(state: State, rules: Rules) -> None:
    """Refuse a new total that is below what the state has spent."""
    if rules.max_evals is None or is_traced(state):
        return
    total, spent = check_count("max_evals", rules.max_evals), np.max(np.asarray(state.num_evals))
    if total < spent:
        raise ValueError(
            f"max_evals is {total:,}, but the state has spent {spent:,}. "
            "On resuming, max_evals is the new total: add the further evaluations to those spent."
        )


def resume(
    algorithm: Method, state: State, model: Model, rules: Rules, computation: Checksum | None
) -> State:
    """The state under the given rules, marked as this computation's. Its history stays unless given anew."""
    limits = limits_on_resuming(state, model.space, rules)
    wanted = True if model.record and state.history is None and rules.history is None else rules.history
    counts = read_history(wanted, limits, state.population.x.shape[-2])
    given = model.space.layout
    state = state.replace(
        layout=given if given.has_kinds else dataclasses.replace(state.layout, order=given.order)
    )
    # The objective plays no part here, and would only cause another compilation.
    outline = model.in_outline()
    return _fitted(algorithm, outline, state, limits, counts, computation)


def reopen(algorithm: Method, model: Model, state: State) -> State:
    """A loaded state as this algorithm can go on with it, under its own stopping rules."""
    return _fitted(algorithm, model, state, None, None, None)


@lenient_jit
def adopt(algorithm: Method, model: Model, state: State, flat: Any, outputs: Outputs) -> State:
    """Count points that were not asked for, and begin again from the best of them and the members."""
    points, active = model.space.encode(flat), jnp.ones(len(flat), bool)
    state = records.record(
        state, points, plain_fitness(outputs, model.eq_tol), active, len(flat), model.space
    )
    x, fitness = jax.tree.map(
        lambda *parts: jnp.concatenate(parts),
        (state.population.x, state.population.fitness),
        (points, algorithm.constraint_handling.fitness(outputs, model.eq_tol)),
    )
    return restart(algorithm, model, state.replace(population=state.population.replace(x=x, fitness=fitness)))


@lenient
def _fitted(
    algorithm: Method,
    model: Model,
    state: State,
    limits: Limits | None,
    counts: jax.Array | None,
    computation: Checksum | None,
) -> State:
    penalised = state.best.fitness.violation is not None and state.population.fitness.violation is None
    if state.best.fitness.violation is not None and penalised != isinstance(
        algorithm.constraint_handling, Penalty
    ):
        raise ValueError(
            f"The run started {'with' if penalised else 'without'} a penalty as its constraint_handling, and "
            "must go on so. To change that, start a new one from x0=state.best_x."
        )
    if not isinstance(state.memory, Unopened):
        state = with_matching_polish(algorithm, state)
    fitted = _fit(algorithm, model, state, limits, counts, computation)
    if fitted.restarted:
        warn(
            f"The state was made by another revision of {state.algorithm}, or with other settings. The run "
            "goes on from its population, best point and counts, and learns its parameters again.",
        )
    return fitted.state


@lenient_jit
def _fit(
    algorithm: Method,
    model: Model,
    state: State,
    limits: Limits | None,
    counts: jax.Array | None,
    computation: Checksum | None,
) -> _Fitted:
    def fit_run(state: State) -> _Fitted:
        lost = jnp.int32(0) if state.lost_trials is None else state.lost_trials
        state = _with_wide_counters(state).replace(
            computation=computation, lost_trials=None if model.user_code is None else lost
        )
        failed = jnp.zeros_like(state.num_evals) if state.num_failed is None else state.num_failed
        state = with_finds(model, state.replace(num_failed=failed.astype(counter_dtype())))
        if limits is not None:
            milestone = state.milestone_evals
            milestone = jnp.zeros_like(state.num_evals) if milestone is None else milestone
            state = state.replace(
                limits=limits,
                history=state.history if counts is None else _rebased(state, counts),
                records=state.records if counts is None else _rebased_records(state, counts),
                milestone_evals=None if limits.milestone is None else milestone,
            )
        fresh = restart(algorithm, model, state)
        if model.record:
            blank = recording.blank(model, fresh, observed_shapes(algorithm, model, fresh))
            state, fresh = [
                each.replace(records={**(blank or {}), **(state.records or {})}) for each in (state, fresh)
            ]
        stale = isinstance(state.memory, Unopened) and not state.memory.current
        if stale or _signature(state) != _signature(fresh):
            return _Fitted(fresh, restarted=True)
        parts = jax.tree.unflatten(jax.tree.structure(inner_parts(fresh)), inner_leaves(state).values())
        state = with_inner_parts(state, parts)
        return _Fitted(state if limits is None else check_stop(algorithm, state, model), restarted=False)

    return jax.vmap(fit_run)(state) if state.num_evals.ndim else fit_run(state)


def _signature(state: State) -> object:
    leaves = [(path, leaf.shape, leaf.dtype) for path, leaf in inner_leaves(state).items()]
    return leaves, state.population.rows, state.population.size is None


def _with_wide_counters(state: State) -> State:
    """A state that was made in 32-bit mode may go on in 64-bit mode."""
    evals, generations, milestone = jax.tree.map(
        lambda count: count.astype(counter_dtype()),
        (state.num_evals, state.num_generations, state.milestone_evals),
    )
    return state.replace(num_evals=evals, num_generations=generations, milestone_evals=milestone)


def restart(algorithm: Method, model: Model, state: State) -> State:
    """Let the algorithm begin on the population, the members that it has dropped included."""
    old, handling = state.population, algorithm.constraint_handling
    population = Population(old.x, old.fitness, old.first_size)
    if old.rows < old.first_size:
        population = population.take(jnp.arange(old.first_size) % old.rows)
    relaxation = None
    if relaxes(state) and isinstance(handling, Epsilon):
        assert old.fitness.violation is not None
        lanes = Lanes.idle(population.x[: old.first_size]) if handling.repair_steps else None
        relaxation = Relaxation(handling.first_level(old.fitness.violation), lanes)
    return begin(algorithm, model, state.replace(population=population, memory=None, constraints=relaxation))


def _rebased(state: State, counts: jax.Array) -> History:
    """A history at new counts. Those already passed are known only if they were recorded, and else NaN."""
    entries, old = blank_history(counts, state.best.fitness).fitness, state.history
    entries = choose(counts < state.num_evals, jax.tree.map(lambda leaf: leaf * np.nan, entries), entries)
    if old is not None:
        position = jnp.minimum(jnp.searchsorted(old.evals, counts), len(old.evals) - 1)
        entries = choose(old.evals[position] == counts, take(old.fitness, position), entries)
    entries = choose(counts == state.num_evals, state.best.fitness, entries)
    return History(counts, entries, jnp.sum(counts <= state.num_evals, dtype=np.int32))


def _rebased_records(state: State, counts: jax.Array) -> recording.Records | None:
    if state.records is None or state.history is None:
        return None
    old = state.history.evals
    position = jnp.minimum(jnp.searchsorted(old, counts), len(old) - 1)
    return {
        name: choose(old[position] == counts, entries[position], np.nan)
        for name, entries in state.records.items()
    }
