"""Coordinate search, which solves what separates into its variables however rugged each one is."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.parts import Context, Fitness, Module, Proposal, choose, take

# As shares of a range. A shorter move than a leap only refines, which descent does better.
_SHORTEST, _LEAP = 3e-3, 2e-2
_FEWEST_ROWS, _MOST_ROWS, _ROUNDS = 8, 256, 50
_CHOSEN, _PASSED_OVER = 0.75, 0.25


def variable_of_coordinates(context: Context) -> Any:
    """For each coordinate, the first one of its variable. The scores of a category are one variable."""
    variable = np.arange(context.dim)
    for scores in context.categories:
        variable[scores] = scores.start
    return variable


class Sweep(Module):
    """A point, its fitness, and the point that makes all of the last round's good moves at once."""

    point: jax.Array
    fitness: Fitness
    merged: jax.Array

    def propose(self, rows: int, patience: jax.Array, context: Context) -> Proposal:
        """The merged point if it is new, and then the point with one coordinate after another moved.

        A sweep with much `patience`, in evaluations, makes wide rounds.
        """
        rows = max(rows, min(context.dim, _MOST_ROWS))
        draws, index = context.draws, lax.iota(np.int32, rows)
        coordinate = (draws.below(context.dim) + index) % context.dim
        old, lower, upper = take((self.point, context.lower, context.upper), coordinate)
        side = draws.uniform(rows, -1, 1)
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
            is_score = np.bincount(variable)[variable] > 1
            x = jnp.where(is_rival & is_score, jnp.where(is_moved, _CHOSEN, _PASSED_OVER), x)
        x = choose((index == 0) & jnp.any(self.merged != self.point), self.merged[None], x)
        fewest = max(context.dim, _FEWEST_ROWS)
        return Proposal(x, jnp.minimum(jnp.maximum(patience / _ROUNDS, fewest), rows).astype(np.int32))

    def update(self, x: jax.Array, fitness: Fitness, context: Context) -> tuple["Sweep", jax.Array]:
        """The sweep after a round, and whether it leapt."""
        better = context.order.better(fitness, self.fitness)
        moved = better[:, None] & (x != self.point)
        merged = jnp.where(jnp.any(moved, axis=0), jnp.max(jnp.where(moved, x, -np.inf), axis=0), self.point)
        if context.spacing is not None:
            # Each variable comes whole from the best row that moved it.
            variable = variable_of_coordinates(context)
            moved = jnp.any(moved[:, :, None] & (variable[:, None] == variable), axis=1) if context.categories else moved
            row = jnp.argmin(jnp.where(moved, fitness.value[:, None], np.inf), axis=0)
            merged = jnp.where(jnp.any(moved, axis=0), x[row, np.arange(context.dim)], self.point)
        winner = context.order.argmin(fitness)
        point, best = choose(take(better, winner), take((x, fitness), winner), (self.point, self.fitness))
        leapt = jnp.any(jnp.abs(point - self.point) > _LEAP * (context.upper - context.lower))
        return Sweep(point, best, merged), leapt
