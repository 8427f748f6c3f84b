"""The start of a run: its first sample, and the state that follows from it."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.casting import dry_run
from jaxde._core.finds import Finds, Minima
from jaxde._core.fitness import Fitness, take, with_head
from jaxde._core.population import Population, Proposal, into_box
from jaxde._core.random import Draws, Purpose, next_stream
from jaxde._core.state import Best, History, State, Status, counter_dtype
from jaxde._engine import recording, records
from jaxde._engine.constraints import Epsilon, plain_fitness
from jaxde._engine.method import Method
from jaxde._engine.model import Model, Outputs
from jaxde._engine.newton import Lanes
from jaxde._engine.phases import Phased, phase_count
from jaxde._engine.plan import Plan
from jaxde._engine.rounds import Batch, Relaxation, ask, make_context, tell, told_fitness, with_stop
from jaxde._engine.sampling import sample


def ask_first(algorithm: Method, model: Model, stream: jax.Array, plan: Plan) -> Batch:
    """The first sample, led by the user's own points, and round each of them in turn if there is a spread."""
    space = model.space
    lower, upper = space.box()
    given = 0 if plan.x0 is None else len(plan.x0)
    own = plan.x0 if plan.x0 is None or plan.is_encoded else space.encode(plan.x0)
    parts = [] if own is None else [jnp.asarray(own).astype(lower.dtype)]
    if given < plan.members:
        draws, rows, near = Draws(stream, lower.dtype, Purpose.SAMPLE), plan.members - given, (lower, upper)
        if plan.spread is not None:
            centres = into_box(parts[0], lower, upper)[np.arange(rows) % given]
            reach = jnp.asarray(plan.spread, lower.dtype) * (upper - lower)
            near = jnp.maximum(centres - reach, lower), jnp.minimum(centres + reach, upper)
        drawn = sample(algorithm.sampling, draws, rows, *near)
        parts.append(drawn if given or space.start is None else drawn.at[0].set(space.with_start(drawn[0])))
    points = into_box(jnp.concatenate(parts), lower, upper)
    # Invalid bounds end the run at once, but the objective is still called, and must not hang on NaN.
    points = jnp.where(space.valid, points, 0)
    allowed = (
        len(points) if plan.limits.max_evals is None else jnp.minimum(plan.limits.max_evals, len(points))
    )
    count = jnp.where(space.valid, allowed, 0).astype(counter_dtype())
    active = lax.iota(np.int32, len(points)) < count
    return Batch(
        active, space.decode(points), points, count, None, Proposal(points), None, None, space.layout
    )


def tell_first(
    algorithm: Method, model: Model, stream: jax.Array, plan: Plan, batch: Batch, outputs: Outputs
) -> State:
    """The state that follows from the first sample's outputs."""
    space, handling = model.space, algorithm.constraint_handling
    plain = plain_fitness(outputs, model.eq_tol)
    nothing = take(plain, jnp.int32(0)).or_worst(False)
    zero = jnp.zeros((), counter_dtype())
    population = Population(
        batch._points, told_fitness(algorithm, model, outputs, batch.active), plan.members
    )
    relaxation = None
    if isinstance(handling, Epsilon) and outputs[2].shape[-1]:
        assert population.fitness.violation is not None
        lanes = Lanes.idle(batch._points) if handling.repair_steps else None
        relaxation = Relaxation(handling.first_level(population.fitness.violation), lanes)
    state = State(
        population=population,
        memory=None,
        best=Best(batch._points[0], jnp.where(space.valid, batch._flat[0], np.nan), nothing),
        constraints=relaxation,
        stream=stream,
        limits=jax.tree.map(jnp.asarray, plan.limits),
        num_evals=zero,
        num_generations=zero,
        stop=jnp.int32(Status.RUNNING.value),
        history=None if plan.history is None else blank_history(plan.history, nothing),
        milestone_evals=None if plan.limits.milestone is None else zero,
        layout=space.layout,
        algorithm=algorithm.name,
        computation=plan.computation,
        lost_trials=None if model.user_code is None else jnp.int32(0),
        num_failed=zero,
    )
    state = records.record(state, batch._points, plain, batch.active, batch._count, space)
    state = begin(algorithm, model, with_finds(model, state))
    if not model.record:
        return state
    shapes = observed_shapes(algorithm, model, state)
    state = state.replace(records=recording.blank(model, state, shapes))
    return recording.note(model, state, 0, lambda: shapes)


def with_finds(model: Model, state: State) -> State:
    """The state with a record of where its searches end, and room for as many minima as are wanted."""
    finds = state.finds or Finds.empty(state.best.fitness)
    if model.optima and (finds.minima is None or len(finds.minima.values) != model.optima):
        minima = Minima.empty(
            model.optima,
            jnp.asarray(model.space.upper - model.space.lower),
            model.space.least_widths(),
            state.best_fun,
        )
        if finds.minima is not None:
            minima = with_head(minima, jax.tree.map(lambda old, new: old[: len(new)], finds.minima, minima))
        finds = finds.replace(minima=minima)
    return state.replace(finds=finds)


def observed_shapes(algorithm: Method, model: Model, state: State) -> recording.Records:
    """NaN in the shape of each quantity that the algorithm observes in a round."""

    def observed() -> recording.Records:
        context = make_context(algorithm, model, state, Purpose.BEGIN)
        proposal = ask(algorithm, model, state)._proposal
        fitness = take(state.population.fitness, jnp.zeros(len(proposal.x), np.int32))
        return algorithm.observe(state.population, state.memory, proposal, fitness, context)

    return jax.tree.map(lambda shape: jnp.full(shape.shape, np.nan), jax.eval_shape(observed))  # type: ignore[no-any-return]


def begin(algorithm: Method, model: Model, state: State) -> State:
    """Let the algorithm set itself up on the state's evaluated population."""
    context = make_context(algorithm, model, state, Purpose.BEGIN)
    population = state.population
    if population.rows > population.first_size:
        population = population.sorted(context.order).head(population.first_size)
    population, memory = jax.tree.map(_strongly_typed, algorithm.begin(population, context))
    state = state.replace(population=population, memory=memory, stream=next_stream(state.stream))
    if isinstance(algorithm, Phased) and algorithm.estimate(memory) is not None:
        state = state.replace(best=state.best.replace(stderr=jnp.full_like(state.best_fun, np.nan)))
    if model.user_code is not None:
        state = _with_room_to_learn(algorithm, model, state)
    return check_stop(algorithm, state, model)


def _with_room_to_learn(algorithm: Method, model: Model, state: State) -> State:
    """A memory that starts as 1 and learns 0.99 becomes a float from the start, and is never truncated."""

    def after_round(phase: int, state: State) -> tuple[Population, Any]:
        batch = ask(algorithm, model.replace(record=()), state, phase)
        widths = (state.best.fitness.violation is not None, state.constraints is not None)
        value = jnp.zeros(len(batch.active), state.best_fun.dtype)
        ineq, eq = (jnp.zeros((len(value), int(width)), value.dtype) for width in widths)
        told = tell(algorithm, model.replace(record=()), state, batch, (value, ineq, eq))
        return told.population, told.memory

    def is_cut(old: jax.Array, new: jax.Array) -> bool:
        return bool(jnp.issubdtype(new.dtype, np.floating) and not jnp.issubdtype(old.dtype, np.floating))

    for phase in range(phase_count(algorithm, state.memory)):
        # One leaf that turns out to be a float may make another one.
        while True:
            before = (state.population, state.memory)
            with dry_run():
                after = jax.eval_shape(functools.partial(after_round, phase), state)
            if not any(jax.tree.leaves(jax.tree.map(is_cut, before, after))):
                break
            population, memory = jax.tree.map(
                lambda old, new: old.astype(new.dtype) if is_cut(old, new) else old, before, after
            )
            state = state.replace(population=population, memory=memory)
    return state


def check_stop(algorithm: Method, state: State, model: Model) -> State:
    """Apply the budget and the stopping rules before a run starts or goes on."""
    space = model.space
    population = algorithm.regrow(state.population, make_context(algorithm, model, state, Purpose.BEGIN))
    state = with_stop(algorithm, state.replace(population=population), space)
    state = state.replace(stop=jnp.where(space.valid, state.stop, np.int32(Status.INVALID_BOUNDS.value)))
    # The loop may return a weak type as a strong one, and its next piece would then be compiled again.
    return jax.tree.map(_strongly_typed, state)  # type: ignore[no-any-return]


def blank_history(evals: Any, like: Fitness) -> History:
    """A history with nothing recorded."""
    entries = jax.tree.map(lambda leaf: jnp.full(len(evals), np.inf, leaf.dtype), like)
    return History(jnp.asarray(evals), entries, jnp.int32(0))


def _strongly_typed(leaf: Any) -> jax.Array:
    array = jnp.asarray(leaf)
    return array.astype(array.dtype)
