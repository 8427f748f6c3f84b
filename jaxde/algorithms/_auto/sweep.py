"""Coordinate search, which solves what separates into its variables however rugged each one is."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms._auto.surrogate import MOST_VARIABLES, Surrogate, is_score, variable_of_coordinates
from jaxde.parts import Context, Fitness, Module, Population, Proposal, choose, take, when
from jaxde.parts.draws import unit_interval

# As shares of a range. A shorter move than a leap only refines, which descent does better.
_SHORTEST, _LEAP = 3e-3, 2e-2
_FEWEST_ROWS, _MOST_ROWS, _ROUNDS = 8, 256, 50
_GOLDEN = np.uint32(0x9E3779B9)
_CHOSEN, _PASSED_OVER = 0.75, 0.25


class Sweep(Module):
    """A point, its fitness, and the point that makes all of the last round's good moves at once.

    Attributes:
        moves: The moves so far, counted from a random number.
    """

    point: jax.Array
    fitness: Fitness
    merged: jax.Array
    moves: jax.Array
    surrogate: Surrogate | None = None

    @classmethod
    def after(cls, sample: Population, best: Fitness, width: int, context: Context) -> "Sweep":
        """From the best point. A few variables on grids, in a box, get a model with rounds this wide.

        A fit needs none, since its descents are quick.
        """
        assert context.best_fitness is not None
        surrogate, is_few = None, len(set(variable_of_coordinates(context))) <= MOST_VARIABLES
        if (
            context.spacing is not None
            and context.best_fitness.violation is None
            and is_few
            and not context.is_fit
        ):
            surrogate = Surrogate.of(sample.x, sample.fitness.value, width, context)
        return cls(context.best_point, best, context.best_point, context.draws.bits(), surrogate)

    def restarted(self, best: Fitness, is_scarce: Any, context: Context) -> "Sweep":
        """From the best point, and led by the model if evaluations are scarce."""
        surrogate = self.surrogate and self.surrogate.replace(is_on=jnp.asarray(is_scarce))
        return Sweep(context.best_point, best, context.best_point, context.draws.bits(), surrogate)

    def propose(self, rows: int, patience: jax.Array, context: Context) -> Proposal:
        """The merged point if it is new, and then the point with one coordinate after another moved.

        A sweep with much `patience`, in evaluations, makes wide rounds.
        """
        rows = max(rows, min(context.dim, _MOST_ROWS))
        draws, index = context.draws, lax.iota(np.int32, rows)
        number = self.moves + index.astype(np.uint32)
        coordinate = (number % context.dim).astype(np.int32)
        old, lower, upper = take((self.point, context.lower, context.upper), coordinate)
        # Steps of the golden ratio leave no wide gap among a coordinate's moves, as random ones would.
        side = 2 * unit_interval((number // context.dim + number % context.dim) * _GOLDEN, context.dtype) - 1
        shortest: Any = _SHORTEST
        if context.spacing is not None:
            shortest = jnp.maximum(take(context.spacing, coordinate) / (upper - lower), _SHORTEST)
        new = old + jnp.sign(side) * shortest ** jnp.abs(side) * (upper - lower)
        new = jnp.where((lower <= new) & (new <= upper), new, draws.uniform(rows, lower, upper))
        is_moved = coordinate[:, None] == lax.iota(np.int32, context.dim)
        x = jnp.where(is_moved, new[:, None], self.point)
        if context.categories:
            # The move of a score is to make its choice.
            variable = variable_of_coordinates(context)
            is_rival = take(jnp.asarray(variable), coordinate)[:, None] == variable
            x = jnp.where(is_rival & is_score(context), jnp.where(is_moved, _CHOSEN, _PASSED_OVER), x)
        x = choose((index == 0) & jnp.any(self.merged != self.point), self.merged[None], x)
        fewest = max(context.dim, _FEWEST_ROWS)
        count = jnp.minimum(jnp.maximum(patience / _ROUNDS, fewest), rows).astype(np.int32)
        if (model := self.surrogate) is not None:

            def chosen(x: jax.Array) -> jax.Array:
                # XLA may lift work that does not read x out of `when`, and do it in every round.
                point = jnp.where(jnp.isnan(x[0]), x[0], self.point)
                return x.at[: model.width].set(model.choose(point, self.fitness.value, context))

            x, count = when(model.is_on, chosen, x), jnp.where(model.is_on, model.width, count)
        return Proposal(x, count)

    def update(self, proposal: Proposal, fitness: Fitness, context: Context) -> tuple["Sweep", jax.Array]:
        """The sweep after a round, and whether it leapt."""
        x, better = proposal.x, context.order.better(fitness, self.fitness)
        moved = better[:, None] & (x != self.point)
        merged = jnp.where(jnp.any(moved, axis=0), jnp.max(jnp.where(moved, x, -np.inf), axis=0), self.point)
        if context.spacing is not None:
            # Each variable comes whole from the best row that moved it.
            for scores in context.categories:
                own = slice(scores.start, scores.stop)
                moved = moved.at[:, own].set(jnp.any(moved[:, own], axis=1, keepdims=True))
            row = jnp.argmin(jnp.where(moved, fitness.value[:, None], np.inf), axis=0)
            merged = jnp.where(jnp.any(moved, axis=0), x[row, np.arange(context.dim)], self.point)
        winner = context.order.argmin(fitness)
        point, best = choose(take(better, winner), take((x, fitness), winner), (self.point, self.fitness))
        leapt = jnp.any(jnp.abs(point - self.point) > _LEAP * (context.upper - context.lower))
        model = self.surrogate
        if model is not None:
            rows = slice(model.width)
            model = when(model.is_on, lambda old: old.told(x[rows], fitness.value[rows], context), model)
        moves = self.moves + jnp.sum(proposal.active, dtype=np.uint32)
        return Sweep(point, best, merged, moves, model), leapt
