"""The start of a run: its first sample, and the state that follows from it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.fitness import Fitness, take
from jaxde._core.population import Population, Proposal, into_box
from jaxde._core.random import Draws, next_stream
from jaxde._core.space import Space
from jaxde._core.state import Best, History, State, Status, counter_dtype
from jaxde._engine import recording, records
from jaxde._engine.constraints import Epsilon, plain_fitness
from jaxde._engine.method import Method
from jaxde._engine.model import Model, Outputs
from jaxde._engine.newton import Lanes
from jaxde._engine.plan import Plan
from jaxde._engine.rounds import BEGIN, SAMPLE, Batch, Relaxation, ask, make_context, told_fitness, with_stop
from jaxde._engine.sampling import sample


def ask_first(algorithm: Method, model: Model, stream: jax.Array, plan: Plan) -> Batch:
    """The first sample, led by the user's own points."""
    space = model.space
    lower, upper = space.box()
    given = 0 if plan.x0 is None else len(plan.x0)
    parts = [] if plan.x0 is None else [space.restrict(plan.x0).astype(lower.dtype)]
    if given < plan.members:
        draws = Draws(stream, lower.dtype, SAMPLE)
        parts.append(sample(algorithm.sampling, draws, plan.members - given, lower, upper))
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
    )
    state = records.record(state, batch._points, plain, batch.active, batch._count, space)
    state = begin(algorithm, model, state)
    if not model.record:
        return state
    shapes = observed_shapes(algorithm, model, state)
    state = state.replace(records=recording.blank(model, state, shapes))
    return recording.note(model, state, 0, lambda: shapes)


def observed_shapes(algorithm: Method, model: Model, state: State) -> recording.Records:
    """NaN in the shape of each quantity that the algorithm observes in a round."""

    def observed() -> recording.Records:
        context = make_context(algorithm, model.space, state, BEGIN)
        proposal = ask(algorithm, model, state)._proposal
        fitness = take(state.population.fitness, jnp.zeros(len(proposal.x), np.int32))
        return algorithm.observe(state.population, state.memory, proposal, fitness, context)

    return jax.tree.map(lambda shape: jnp.full(shape.shape, np.nan), jax.eval_shape(observed))  # type: ignore[no-any-return]


def begin(algorithm: Method, model: Model, state: State) -> State:
    """Let the algorithm set itself up on the state's evaluated population."""
    context = make_context(algorithm, model.space, state, BEGIN)
    population = state.population
    if population.rows > population.first_size:
        population = population.sorted(context.order).head(population.first_size)
    population, memory = jax.tree.map(_strongly_typed, algorithm.begin(population, context))
    state = state.replace(population=population, memory=memory, stream=next_stream(state.stream))
    return check_stop(algorithm, state, model.space)


def check_stop(algorithm: Method, state: State, space: Space) -> State:
    """Apply the budget and the stopping rules before a run starts or goes on."""
    population = algorithm.regrow(state.population, make_context(algorithm, space, state, BEGIN))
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
