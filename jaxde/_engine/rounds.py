"""One evaluation round, for any algorithm: ask, evaluate, tell. Every function here is for a single run."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.casting import typed_like
from jaxde._core.fitness import Fitness, Order, choose, running_count
from jaxde._core.module import Module, static
from jaxde._core.population import Context, Probe, Proposal, Slope, into_box
from jaxde._core.random import Draws, Purpose, next_stream
from jaxde._core.space import Layout, Space
from jaxde._core.state import State, Status
from jaxde._engine import probing, recording, records
from jaxde._engine.constraints import Epsilon, plain_fitness
from jaxde._engine.evaluation import evaluate, has_residual_slopes, is_differentiable, slopes_at
from jaxde._engine.method import Method
from jaxde._engine.model import Model, Outputs
from jaxde._engine.newton import Lanes
from jaxde._engine.phases import Phased, actor, ended, observed, uses_autodiff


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
    _phase: int | None = static(default=None)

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


def make_context(algorithm: Method, model: Model, state: State, purpose: Purpose) -> Context:
    """The run as the algorithm sees it."""
    space = model.space
    lower, upper = space.box()
    progress = records.progress(state, lower.dtype)
    level, minima = None, state.minima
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
        best_fitness=state.best.fitness,
        noisy=model.noisy,
        spacing=space.steps(),
        categories=space.categories,
        is_logarithm=space.is_logarithm,
        decode=space.decode,
        is_fit=model.is_fit,
        bar=state.best_fun if minima is None else minima.values[-1],
        encode=space.encode,
    )


def current_phase(algorithm: Method, model: Model, state: State) -> jax.Array:
    """The index of the phase that is due, or `BETWEEN`."""
    if not isinstance(algorithm, Phased):
        return jnp.zeros((), np.int32)
    context = make_context(algorithm, model, state, Purpose.HAND_OVER)
    return jnp.asarray(algorithm.current(state.population, state.memory, context), np.int32)


def hand_over(algorithm: Phased, model: Model, state: State) -> State:
    """The state of a run that was between two phases, with the next one set up."""
    before = (state.population, state.memory)
    context = make_context(algorithm, model, state, Purpose.HAND_OVER)
    population, memory = typed_like(before, algorithm.hand_over(*before, context))
    return state.replace(population=population, memory=memory)


def ask(
    algorithm: Method, model: Model, state: State, phase: int | None = None, with_neighbours: bool = True
) -> Batch:
    """The next round's batch: probed points, their difference points if wanted, spare points, and the trials.

    With a `phase`, the run must be in it, and the batch has that phase's own shape.
    """
    space, context = model.space, make_context(algorithm, model, state, Purpose.PROPOSE)
    proposal = actor(algorithm, state.memory, phase).propose(state.population, state.memory, context)
    trials = into_box(proposal.x.astype(context.dtype), context.lower, context.upper)
    left = records.evals_allowed(state) - state.num_evals
    active, count, used_rows = _affordable(proposal.active, len(trials), left)
    lost = None
    if state.lost_trials is not None:
        lost = jnp.sum(active & jnp.isnan(proposal.x).any(axis=1), dtype=np.int32)

    lanes = None if state.constraints is None else state.constraints.lanes
    if lanes is not None:
        trials, lanes = lanes.hand_over(trials, active, state.population.count)
    probes = None
    parts: list[tuple[jax.Array, jax.Array]] = []
    if asked := [each for each in (proposal.probe, lanes and lanes.probes) if each is not None]:
        # A known value does not stand for the constraints, nor for the residuals that differences start from.
        needs_centres = state.best.fitness.violation is not None or (model.is_fit and with_neighbours)
        probes, parts, cost = probing.grant(asked, space, left - count, needs_centres, with_neighbours)
        count += cost
    if (spare := proposal.spare) is not None:
        points = into_box(spare.x.astype(context.dtype), context.lower, context.upper)
        wanted, cost, _ = _affordable(-count % (len(points) + 1), len(points), left - count)
        parts, spare, count = [*parts, (points, wanted)], Proposal(points, wanted), count + cost
    proposal = proposal.replace(x=trials, active=active, spare=spare)
    rows, mask = (jnp.concatenate(column) for column in zip(*parts, (trials, active), strict=True))
    if used_rows is not None and parts:
        used_rows += len(rows) - len(trials)
    flat = space.decode(rows)
    return Batch(mask, flat, rows, count, used_rows, proposal, probes, lanes, space.layout, lost, phase)


def tell(
    algorithm: Method,
    model: Model,
    state: State,
    batch: Batch,
    outputs: Outputs,
    derivatives: probing.Derivatives | None = None,
) -> State:
    """The state after a batch's outputs. Without `derivatives`, probes are answered by differences."""
    space, proposal = model.space, batch._proposal
    plain = plain_fitness(outputs, model.eq_tol)
    told = records.record(state, batch._points, plain, batch.active, batch._count, space)
    first_trial = len(batch.active) - len(proposal.x)
    plain_trials = _rows(plain.or_worst(batch.active), first_trial, None)
    of_trials, context = (
        _rows(outputs, first_trial, None),
        make_context(algorithm, model, told, Purpose.UPDATE),
    )
    context = dataclasses.replace(context, plain=plain_trials, outputs=of_trials)
    fitness = told_fitness(algorithm, model, of_trials, proposal.active)

    if (probes := batch._probes) is not None:
        at_centres = probing.at_centres(probes, outputs)
        slopes = Slope(
            probes.wanted,
            told_fitness(algorithm, model, at_centres, probes.wanted),
            at_centres,
            probing.by_differences(probes, outputs, space) if derivatives is None else derivatives.of_outputs,
            derivatives is None,
            None if derivatives is None else derivatives.columns,
        )
        if (probe := proposal.probe) is not None:
            count = len(probe.in_rows().point)
            own = slice(count) if probe.point.ndim > 1 else 0
            slope = jax.tree.map(lambda leaf: leaf[own], slopes)
            context = dataclasses.replace(context, slope=slope, eq_tol=model.eq_tol)
            proposal = proposal.replace(probe=probe.replace(point=probes.point[own]))
            slopes = _rows(slopes, count, None)
        if batch._lanes is not None and isinstance(method := algorithm.constraint_handling, Epsilon):
            repair = make_context(algorithm, model, told, Purpose.REPAIR)
            lanes = batch._lanes.advance(slopes, repair)
            lanes = lanes.recruit(method, proposal.x, fitness, proposal.active, repair)
            told = told.replace(constraints=told.constraints.replace(lanes=lanes))

    before, acting = (state.population, state.memory), actor(algorithm, state.memory, batch._phase)
    population, memory = typed_like(before, acting.update(*before, proposal, fitness, context))
    if isinstance(algorithm, Phased) and (estimate := algorithm.estimate(memory)) is not None:
        told = records.with_estimate(told, state, estimate, space)
    if (
        state.finds is not None
        and (ends := ended(acting, state.memory, memory, proposal, context)) is not None
    ):
        told = told.replace(finds=state.finds.after(ends.replace(point=space.decode(ends.point))))
    told = told.replace(
        population=population,
        memory=memory,
        num_generations=state.num_generations + algorithm.ends_generation(memory),
        stream=next_stream(state.stream),
    )
    if state.lost_trials is not None and batch._lost is not None:
        told = told.replace(lost_trials=state.lost_trials + batch._lost)
    if state.history is not None:
        observe = functools.partial(observed, acting, *before, proposal, fitness, context)
        told = recording.note(model, told, state.history.filled, observe)
    return with_stop(algorithm, told, space)


def has_exact_slopes(algorithm: Method, model: Model) -> bool:
    """Whether JAX answers the algorithm's probes. Ask only if there are any, since this traces a gradient."""
    return has_residual_slopes(model) or (uses_autodiff(algorithm) and is_differentiable(model))


def evaluated(
    algorithm: Method, model: Model, state: State, phase: int | None = None
) -> tuple[Batch, Outputs, probing.Derivatives | None]:
    """The next round's batch, its outputs, and the derivatives at its probes if JAX can give them."""
    batch = ask(algorithm, model, state, phase, with_neighbours=False)
    if (probes := batch._probes) is None:
        return batch, evaluate(model, batch._flat, state.stream, batch._used_rows), None
    if not (is_exact := has_exact_slopes(algorithm, model)):
        batch = ask(algorithm, model, state, phase)
    outputs = evaluate(model, batch._flat, state.stream, batch._used_rows, jnp.argmax(batch.active))
    return batch, outputs, slopes_at(model, probes, outputs, uses_autodiff(algorithm)) if is_exact else None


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
    active &= running_count(active) <= left
    return active, jnp.sum(active, dtype=left.dtype), jnp.max(jnp.where(active, index + 1, 0))


def told_fitness(algorithm: Method, model: Model, outputs: Outputs, active: jax.Array) -> Fitness:
    """What the algorithm is told of the outputs."""
    if outputs[1].shape[-1] + outputs[2].shape[-1] == 0:
        return plain_fitness(outputs, model.eq_tol).or_worst(active)
    fitness: Fitness = algorithm.constraint_handling.fitness(outputs, model.eq_tol)
    return fitness.or_worst(active)


def _rows(tree: Any, start: int, stop: int | None) -> Any:
    return jax.tree.map(lambda leaf: leaf[start:stop], tree)
