"""What the engine notes after each round: the best so far, the history, and whether to stop."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.fitness import Fitness, Order, choose, take
from jaxde._core.population import Estimate, Population
from jaxde._core.space import Space
from jaxde._core.state import Best, History, State, Status, largest_count

# Whatever the algorithm's order, the result prefers any feasible point.
_PLAIN = Order()


def record(
    state: State, points: jax.Array, fitness: Fitness, active: jax.Array, spent: Any, space: Space
) -> State:
    """Count a round's `spent` evaluations and keep what they found. Rows count as evaluated in order."""
    failed = state.num_failed
    if failed is not None:
        failed += jnp.sum(active & (fitness.value == np.inf), dtype=np.int32)
    fitness = fitness.or_worst(active)
    num_evals = state.num_evals + spent
    winner = _PLAIN.argmin(fitness)
    point, found = take((points, fitness), winner)
    improved = _PLAIN.better(found, state.best.fitness)
    stderr = None if state.best.stderr is None else jnp.full_like(found.value, np.nan)
    return state.replace(
        best=choose(improved, Best(point, space.decode(point), found, stderr), state.best),
        num_evals=num_evals,
        num_failed=failed,
        history=state.history and _extend(state.history, state, fitness, active, num_evals),
        milestone_evals=None if state.milestone_evals is None else _milestone(state, fitness, active),
    )


def with_estimate(told: State, before: State, estimate: Estimate, space: Space) -> State:
    """`told`, with the algorithm's estimate in place of all that the round's single draws have suggested."""
    best = Best(estimate.point, space.decode(estimate.point), estimate.fitness, estimate.stderr)
    best = jax.tree.map(lambda new, old: new.astype(old.dtype), best, told.best)
    history, milestone = before.history, before.milestone_evals
    if history is not None and told.history is not None:
        index = lax.iota(np.int32, len(history.evals))
        passed = (history.filled <= index) & (index < told.history.filled)
        history = told.history.replace(fitness=choose(passed, best.fitness, history.fitness))
    if milestone is not None:
        is_new = (milestone == 0) & reaches(cautious(best), before.limits.milestone)
        milestone = jnp.where(is_new, told.num_evals, milestone)
    drawn = (told.best, told.history, told.milestone_evals)
    best, history, milestone = choose(estimate.fitness.value < np.inf, (best, history, milestone), drawn)
    return told.replace(best=best, history=history, milestone_evals=milestone)


def cautious(best: Best) -> Fitness:
    """An estimate reaches a goal only with two standard errors to spare, and a single draw never."""
    return (
        best.fitness
        if best.stderr is None
        else best.fitness.replace(value=best.fitness.value + 2 * best.stderr)
    )


def _numbers(state: State, active: jax.Array) -> jax.Array:
    """The number of each row's evaluation within the run."""
    return state.num_evals + jnp.cumsum(active, dtype=state.num_evals.dtype)


def _extend(
    history: History, state: State, fitness: Fitness, active: jax.Array, num_evals: jax.Array
) -> History:
    last = len(history.evals) - 1

    def is_due(carry: tuple[Fitness, jax.Array]) -> jax.Array:
        _, filled = carry
        return jnp.asarray((filled <= last) & (take(history.evals, jnp.minimum(filled, last)) <= num_evals))

    def fill(carry: tuple[Fitness, jax.Array]) -> tuple[Fitness, jax.Array]:
        entries, filled = carry
        # Tying the running count to the loop keeps XLA from hoisting it into every round.
        seen = fitness.or_worst(_numbers(state, active & (filled >= 0)) <= take(history.evals, filled))
        found = take(seen, _PLAIN.argmin(seen))
        best = choose(_PLAIN.better(found, state.best.fitness), found, state.best.fitness)
        return jax.tree.map(lambda entry, new: entry.at[filled].set(new), entries, best), filled + 1

    entries, filled = lax.while_loop(is_due, fill, (history.fitness, history.filled))
    return History(history.evals, entries, filled)


def reaches(fitness: Fitness, goal: Any) -> jax.Array:
    """Where the fitness is feasible, finite, and at or below the goal."""
    # Rounded as the values are, so that a float32 value of 0.1 reaches a goal of 0.1.
    reached = (fitness.value <= jnp.asarray(goal, fitness.value.dtype)) & (fitness.value < np.inf)
    return jnp.asarray(reached if fitness.violation is None else reached & (fitness.violation == 0))


def _milestone(state: State, fitness: Fitness, active: jax.Array) -> jax.Array:
    reached = reaches(fitness, state.limits.milestone)

    def first() -> jax.Array:
        return _numbers(state, active)[jnp.argmax(reached)]

    is_new = (state.milestone_evals == 0) & jnp.any(reached)
    return jnp.asarray(lax.cond(is_new, first, lambda: state.milestone_evals))


def evals_allowed(state: State) -> Any:
    """The run's budget, or the most that the counter holds."""
    return largest_count() if state.limits.max_evals is None else state.limits.max_evals


def progress(state: State, dtype: Any) -> jax.Array:
    """The spent share of whichever budget is nearer its end."""
    pairs = ((state.num_evals, state.limits.max_evals), (state.num_generations, state.limits.max_generations))
    shares = [
        used.astype(dtype) / jnp.maximum(limit, 1).astype(dtype) for used, limit in pairs if limit is not None
    ]
    return shares[0] if len(shares) == 1 else jnp.maximum(*shares)


def reason_to_stop(state: State, space: Space, may_converge: Any = True) -> jax.Array:
    """The status that the stopping rules call for. They are applied with the strongest last."""
    limits, population = state.limits, state.population
    rules = []
    if limits.confirm is not None and (finds := state.finds) is not None:
        is_confirmed = (finds.times >= limits.confirm) & finds.agrees(state.best_fun)
        rules.append(
            (
                Status.CONFIRMED,
                is_confirmed & (finds.since >= (0 if limits.patience is None else limits.patience)),
            )
        )
    if limits.max_generations is not None:
        rules.append((Status.MAX_GENERATIONS, state.num_generations >= limits.max_generations))
    rules.append((Status.MAX_EVALS, state.num_evals >= evals_allowed(state)))
    if limits.xtol is not None:
        lower, upper = space.box()
        spread = _spread(space.encode(space.decode(population.x)), population)
        rules.append((Status.CONVERGED, may_converge & jnp.all(spread <= limits.xtol * (upper - lower))))
    if limits.ftol is not None:
        spreads = [_spread(leaf, population) for leaf in jax.tree.leaves(population.fitness)]
        rules.append((Status.CONVERGED, may_converge & jnp.all(jnp.stack(spreads) <= limits.ftol)))
    if limits.target is not None:
        rules.append((Status.TARGET, reaches(cautious(state.best), limits.target)))
    stop: jax.Array = jnp.int32(Status.RUNNING.value)
    for status, applies in rules:
        stop = jnp.where(applies, np.int32(status.value), stop)
    return stop


def _spread(rows: jax.Array, population: Population) -> jax.Array:
    if population.live is not None:
        rows = choose(population.live, rows, rows[:1])
    return jnp.ptp(rows, axis=0)
