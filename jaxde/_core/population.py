"""What an algorithm holds, sees and proposes in a round."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxde._core.fitness import Fitness, Order, take
from jaxde._core.module import Module, static
from jaxde._core.random import Draws


class Population(Module):
    """Evaluated members. The arrays keep their shape, and the first `count` rows are live.

    Attributes:
        x: The members, one per row, as flat vectors of the searched variables.
        fitness: Their fitness.
        first_size: The number of rows at the start of the run.
        size: The number of live rows, or None if all always are.
        traits: Any pytree with a row per member, which follows the members when they are reordered.
    """

    x: jax.Array
    fitness: Fitness
    first_size: int = static()
    size: jax.Array | None = None
    traits: Any = None

    @property
    def rows(self) -> int:
        """The number of rows, live or not."""
        return self.x.shape[0]

    @property
    def count(self) -> Any:
        """The number of live rows."""
        return self.rows if self.size is None else self.size

    @property
    def index(self) -> jax.Array:
        """0, 1, 2, ... for the rows."""
        return lax.iota(np.int32, self.rows)

    @property
    def live(self) -> jax.Array | None:
        """A mask of the live rows, or None if all always are."""
        return None if self.size is None else self.index < self.size

    def take(self, index: jax.Array) -> "Population":
        """The given rows, in that order."""
        x, fitness, traits = take((self.x, self.fitness, self.traits), index)
        return self.replace(x=x, fitness=fitness, traits=traits)

    def head(self, rows: int) -> "Population":
        """The first rows."""
        x, fitness, traits = jax.tree.map(lambda leaf: leaf[:rows], (self.x, self.fitness, self.traits))
        return self.replace(x=x, fitness=fitness, traits=traits)

    def sorted(self, order: Order) -> "Population":
        """The live members best first. Dead rows stay where they are."""
        return self.take(order.argsort(self.fitness, self.live))


class Probe(Module):
    """A request for the value and derivatives at a point, at a cost of D + 1 evaluations if `wanted`.

    For several points, give every field a leading axis. The `Slope` then has one too.

    Attributes:
        backward: Where derivatives come from differences, take them on the lower side of the point.
        known: The objective's value there if it has been evaluated, and else NaN. A probe with this field
            pays neither for a known value (unless there are constraints) nor for gridded variables.
    """

    point: jax.Array
    wanted: Any
    backward: Any = False
    known: jax.Array | None = None

    def in_rows(self) -> "Probe":
        """The same, with a leading axis on every field."""
        rows = jnp.shape(self.point)[:-1] or (1,)
        flags = jax.tree.map(
            lambda leaf: jnp.broadcast_to(leaf, rows), (self.wanted, self.backward, self.known)
        )
        return Probe(jnp.reshape(self.point, (*rows, -1)), *flags)


class Slope(Module):
    """The answer to a `Probe`. Derivatives may be NaN, and are 0 along gridded variables.

    Attributes:
        granted: False if the probe was not wanted or the budget could not pay for it. The rest is then
            meaningless, and a local search must give up rather than ask again for ever.
        fitness: The fitness of the point.
        outputs: The raw objective, inequalities and equalities there.
        derivatives: Their gradient and two Jacobians.
        by_differences: Whether those come from one-sided differences, and so are slightly biased.
        columns: For a sum of squares, the columns of the residuals' Jacobian and then the residuals, all in
            D + 1 coordinates that keep their inner products.
    """

    granted: jax.Array
    fitness: Fitness
    outputs: tuple[jax.Array, jax.Array, jax.Array]
    derivatives: tuple[jax.Array, jax.Array, jax.Array]
    by_differences: bool = static(default=False)
    columns: jax.Array | None = None


class Proposal(Module):
    """The points that an algorithm wants evaluated in one round.

    Attributes:
        x: The points, one per row. The engine clips them to the box and may put a repaired point in a
            row, so read them from the proposal that `update` is given.
        active: The rows that count: None for all, a number of leading rows, or a mask. In `update` it is
            always a mask, without any rows that the budget could not pay for.
        notes: Anything that `update` needs to know, such as each trial's F and CR.
        probe: A request for derivatives, answered in `context.slope`.
        spare: A proposal of n - 1 more points, of which the engine evaluates as many as make the round a
            multiple of n. In `update` its `active` marks them. They can become the best point.
    """

    x: jax.Array
    active: Any = None
    notes: Any = None
    probe: Probe | None = None
    spare: "Proposal | None" = None


class Estimate(Module):
    """A point, its mean fitness under noise, and the standard error of that. An inf means none yet."""

    point: jax.Array
    fitness: Fitness
    stderr: jax.Array


@dataclasses.dataclass(frozen=True)
class Context:
    """The run as an algorithm sees it. In `update`, the counts and the best include the round just told.

    Attributes:
        draws: The source of random numbers.
        order: The comparison of fitnesses, under the current constraint handling.
        lower: The lower corner of the searched box.
        upper: Its upper corner.
        progress: The share of the budget that is spent, from 0 to 1.
        num_evals: The evaluations spent.
        max_evals: The evaluations allowed, or None if only generations are limited.
        generation: The generations finished.
        max_generations: The generations allowed, or None.
        best_point: The best point evaluated so far, feasible ones first.
        slope: In `update`, the answer to the proposal's probe.
        eq_tol: Beside a slope, the tolerance of the equalities.
        reports_nan: Whether the engine warns of NaN in a proposal, which a repair should then leave there.
        best_fitness: The plain fitness of `best_point`: without a penalty, and with any violation.
        plain: In `update`, the plain fitness of the proposal's rows.
        outputs: In `update`, the raw objective, inequalities and equalities of those rows.
        noisy: The problem's `noisy`: False, True or "common".
        spacing: The step of each variable's grid, 0 for a continuous one; None if all are continuous.
        categories: For each category, the coordinates of its choices' scores. The highest is chosen.
        is_logarithm: Which coordinates are logarithms already, so that 0 is nothing special to them.
        decode: The map from points to the vectors, rounded to their grids, that the user's functions get.
        is_fit: Whether the objective is a sum of squares.
        bar: The value that a minimum must beat to be reported: the best, or the last of the `optima`.
        encode: The map from those vectors back to points.
    """

    draws: Draws
    order: Order
    lower: jax.Array
    upper: jax.Array
    progress: jax.Array
    num_evals: jax.Array
    max_evals: jax.Array | None
    generation: jax.Array
    max_generations: jax.Array | None
    best_point: jax.Array
    slope: Slope | None = None
    eq_tol: ArrayLike | None = None
    reports_nan: bool = False
    best_fitness: Fitness | None = None
    plain: Fitness | None = None
    noisy: bool | str = False
    spacing: jax.Array | None = None
    decode: Callable[[jax.Array], jax.Array] = jnp.asarray
    is_fit: bool = False
    bar: jax.Array | None = None
    encode: Callable[[jax.Array], jax.Array] = jnp.asarray
    categories: tuple[range, ...] = ()
    is_logarithm: Any = np.False_
    outputs: tuple[jax.Array, jax.Array, jax.Array] | None = None

    @property
    def dim(self) -> int:
        """The number of searched variables."""
        return self.lower.shape[0]

    @property
    def dtype(self) -> np.dtype[Any]:
        """The dtype of the points."""
        return self.lower.dtype

    def uniform_points(self, rows: int) -> jax.Array:
        """Points drawn uniformly in the box."""
        return self.draws.uniform((rows, self.dim), self.lower, self.upper)


def into_box(points: jax.Array, lower: jax.Array, upper: jax.Array) -> jax.Array:
    """Clip to the box. NaN goes to the lower bound."""
    # In this form each step is a single instruction on x86, which `jnp.clip` is not.
    raised = jnp.where(points > lower, points, lower)
    return jnp.where(raised < upper, raised, upper)
