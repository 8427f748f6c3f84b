"""One evaluation round, for any algorithm: ask, evaluate, tell. Every function here is for a single run."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.fitness import Fitness, Order, choose
from jaxde._core.module import Module, static
from jaxde._core.population import Context, Probe, Proposal, Slope, into_box
from jaxde._core.random import Draws, next_stream
from jaxde._core.space import Layout, Space
from jaxde._core.state import State, Status
from jaxde._engine import differences, recording, records
from jaxde._engine.constraints import Epsilon, plain_fitness
from jaxde._engine.evaluation import autodiff, evaluate, slopes_at
from jaxde._engine.method import Method
from jaxde._engine.model import Model, Outputs
from jaxde._engine.newton import Lanes

# Each use of a round's random stream draws from its own part of it.
SAMPLE, BEGIN, _PROPOSE, _UPDATE, _REPAIR = range(5)


class Batch(Module):
    """The points of one round. Evaluate the rows of `x` that `active` marks, and pass it back to `tell`.

    Attributes:
        active: Which rows count. What is told for the others is ignored.
    """

    active: jax.Array
    _flat: jax.Array
    _points: jax.Array
    _count: jax.Array
    _used_rows: jax.Array | None
    _proposal: Proposal
    _probes: Probe | None
    _lanes: Lanes | None
    _layout: Layout = static()
    _lost: jax.Array | None = None

    @property
    def x(self) -> Any:
        """The points, shaped like the bounds with a leading axis of rows. All are inside the box."""
        return self._layout.unflatten(self._flat)


class Relaxation(Module):
    """The ε method's state."""

    first_level: jax.Array
    lanes: Lanes | None


def with_stop(algorithm: Method, state: State, space: Space) -> State:
    """The state with its reason to stop, if it has one that the algorithm does not put off."""
    stop = records.reason_to_stop(state, space, algorithm.may_converge(state.memory))
    ending = (stop >= Status.CONVERGED.value) & (state.num_evals < records.evals_allowed(state))
    memory, postponed = algorithm.postpone_end(state.memory, ending)
    if postponed is not False:
        stop = jnp.where(ending & postponed, np.int32(Status.RUNNING.value), stop)
    return state.replace(memory=memory, stop=stop)


def make_context(algorithm: Method, space: Space, state: State, purpose: int) -> Context:
    """The run as the algorithm sees it."""
    lower, upper = space.box()
    progress = records.progress(state, lower.dtype)
    level = None
    if state.constraints is not None and isinstance(algorithm.constraint_handling, Epsilon):
        level = algorithm.constraint_handling.level(state.constraints.first_level, progress)
    return Context(
        draws=Draws(state.stream, lower.dtype, purpose),
        order=Order(level),
        lower=lower,
        upper=upper,
        progress=progress,
        num_evals=state.num_evals,
        max_evals=state.limits.max_evals,
        generation=state.num_generations,
        max_generations=state.limits.max_generations,
        best_point=state.best.point,
        reports_nan=state.lost_trials is not None,
    )


def ask(algorithm: Method, model: Model, state: State, with_neighbours: bool = True) -> Batch:
    """The next round's batch: probed points, their difference points if wanted, and then the trials."""
    space = model.space
    context = make_context(algorithm, space, state, _PROPOSE)
    proposal = algorithm.propose(state.population, state.memory, context)
    trials = into_box(proposal.x.astype(context.dtype), context.lower, context.upper)
    left = records.evals_allowed(state) - state.num_evals
    active, count, used_rows = _affordable(proposal.active, len(trials), left)

    lost = (
        None
        if state.lost_trials is None
        else jnp.sum(active & jnp.isnan(proposal.x).any(axis=1), dtype=np.int32)
    )

    probes = [] if proposal.probe is None else [jax.tree.map(lambda a: jnp.asarray(a)[None], proposal.probe)]
    lanes = None if state.constraints is None else state.constraints.lanes
    if lanes is not None:
        trials, lanes = lanes.hand_over(trials, active, state.population.count)
        probes.append(lanes.probes)
    proposal = proposal.replace(x=trials, active=active)
    if not probes:
        return Batch(
            active, space.decode(trials), trials, count, used_rows, proposal, None, None, space.layout, lost
        )

    asked = jax.tree.map(lambda *parts: jnp.concatenate(parts), *probes)
    centres = into_box(asked.point.astype(context.dtype), context.lower, context.upper)
    granted = asked.wanted & (jnp.cumsum(asked.wanted) * (context.dim + 1) <= left - count)
    answered = Probe(centres, granted, asked.backward)
    points, masks = [centres, trials], [granted, active]
    if with_neighbours:
        points.insert(1, differences.neighbours(answered, space))
        masks.insert(1, jnp.repeat(granted, context.dim))
    rows = jnp.concatenate(points)
    count += (context.dim + 1) * jnp.sum(granted, dtype=count.dtype)
    used_rows = None if used_rows is None else used_rows + (len(rows) - len(trials))
    return Batch(
        jnp.concatenate(masks),
        space.decode(rows),
        rows,
        count,
        used_rows,
        proposal,
        answered,
        lanes,
        space.layout,
        lost,
    )


def tell(
    algorithm: Method,
    model: Model,
    state: State,
    batch: Batch,
    outputs: Outputs,
    derivatives: Any = None,
) -> State:
    """The state after a batch's outputs. Without `derivatives`, probes are answered by differences."""
    space, proposal = model.space, batch._proposal
    plain = plain_fitness(outputs, model.eq_tol)
    told = records.record(state, batch._points, plain, batch.active, batch._count, space)
    fitness = told_fitness(algorithm, model, outputs, batch.active)
    context = make_context(algorithm, space, told, _UPDATE)
    first_trial = len(batch.active) - len(proposal.x)
    trial_fitness = _rows(fitness, first_trial, None)

    if batch._probes is not None:
        centres, count = batch._probes.point, len(batch._probes.point)
        at_centres = _rows(outputs, 0, count)
        if by_differences := derivatives is None:
            around = _rows(outputs, count, first_trial)
            derivatives = differences.slopes(batch._probes, at_centres, around, space)
        slopes = Slope(
            batch._probes.wanted, _rows(fitness, 0, count), at_centres, derivatives, by_differences
        )
        if proposal.probe is not None:
            slope = jax.tree.map(lambda leaf: leaf[0], slopes)
            context = dataclasses.replace(context, slope=slope, eq_tol=model.eq_tol)
            proposal = proposal.replace(probe=proposal.probe.replace(point=centres[0]))
            slopes = _rows(slopes, 1, None)
        if batch._lanes is not None and isinstance(method := algorithm.constraint_handling, Epsilon):
            own = make_context(algorithm, space, told, _REPAIR)
            lanes = batch._lanes.advance(slopes, own)
            lanes = lanes.recruit(method, proposal.x, trial_fitness, proposal.active, own)
            told = told.replace(constraints=told.constraints.replace(lanes=lanes))

    before = (state.population, state.memory)
    after = algorithm.update(*before, proposal, trial_fitness, context)
    population, memory = jax.tree.map(lambda new, old: jnp.asarray(new).astype(old.dtype), after, before)
    told = told.replace(
        population=population,
        memory=memory,
        num_generations=state.num_generations + algorithm.ends_generation(memory),
        stream=next_stream(state.stream),
    )
    if state.lost_trials is not None and batch._lost is not None:
        told = told.replace(lost_trials=state.lost_trials + batch._lost)
    if state.history is not None:
        observe = functools.partial(algorithm.observe, *before, proposal, trial_fitness, context)
        told = recording.note(model, told, state.history.filled, observe)
    return with_stop(algorithm, told, space)


def evaluated(algorithm: Method, model: Model, state: State) -> tuple[Batch, Outputs, Outputs | None]:
    """The next round's batch, its outputs, and the derivatives at its probes if JAX can give them."""
    # Only a round with probes needs to know whether JAX can differentiate the problem.
    batch = ask(algorithm, model, state, with_neighbours=False)
    if (probes := batch._probes) is None:
        return batch, evaluate(model, batch._flat, state.stream, batch._used_rows), None
    if not (is_exact := autodiff(model) is not None):
        batch = ask(algorithm, model, state)
    first_row = jnp.where(jnp.any(probes.wanted), 0, len(batch.active) - len(batch._proposal.x))
    outputs = evaluate(model, batch._flat, state.stream, batch._used_rows, first_row)
    # A solver inside the objective may raise if it is differentiated where it has failed.
    is_sound = probes.wanted & jnp.isfinite(outputs[0][: len(probes.wanted)])
    return batch, outputs, slopes_at(model, probes.point, is_sound) if is_exact else None


def with_trials(batch: Batch, trials: jax.Array) -> Batch:
    """The batch to tell when other trials were evaluated than those asked for."""
    return batch.replace(_points=trials, _proposal=batch._proposal.replace(x=trials))


def unless_done(state: State, following: State) -> State:
    """A finished run stays as it is."""
    return choose(state.done, state, following)  # type: ignore[no-any-return]


def _affordable(active: Any, rows: int, left: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array | None]:
    """The mask of the rows that the budget pays for, their number, and a bound on where they end."""
    index = lax.iota(np.int32, rows)
    if active is None or jnp.ndim(active) == 0:
        count = jnp.minimum(rows if active is None else active, left).astype(left.dtype)
        return index < count.astype(np.int32), count, None if active is None else count
    active &= jnp.cumsum(active, dtype=np.int32) <= left
    return active, jnp.sum(active, dtype=left.dtype), jnp.max(jnp.where(active, index + 1, 0))


def told_fitness(algorithm: Method, model: Model, outputs: Outputs, active: jax.Array) -> Fitness:
    """What the algorithm is told of the outputs."""
    if outputs[1].shape[-1] + outputs[2].shape[-1] == 0:
        return plain_fitness(outputs, model.eq_tol).or_worst(active)
    fitness: Fitness = algorithm.constraint_handling.fitness(outputs, model.eq_tol)
    return fitness.or_worst(active)


def _rows(tree: Any, start: int, stop: int | None) -> Any:
    return jax.tree.map(lambda leaf: leaf[start:stop], tree)
