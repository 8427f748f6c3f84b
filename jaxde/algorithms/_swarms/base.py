"""What the algorithms that are not DE share: a fixed size, one-to-one selection and leaders."""

from typing import Any, ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.parts import (
    Algorithm,
    Context,
    Fitness,
    Module,
    Order,
    Parameters,
    Pool,
    Population,
    Proposal,
    Size,
    choose,
    take,
)
from jaxde.parts.arrays import stack
from jaxde.parts.checks import check_choice


class Swarm(Algorithm, kw_only=True):
    """A population of fixed size. By default a trial replaces its own member if it is strictly better.

    The default `update` also takes the proposal's notes as the next memory, so most algorithms only propose.

    Attributes:
        size: A `Size`, or a number of members.
    """

    size: Any
    least_size: ClassVar[int] = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(size=self.size if isinstance(self.size, Size) else Size(self.size))
        if isinstance(self.size.first, int):
            self._check_size(self.size.first)

    def first_size(self, dim: int, max_evals: int | None) -> int:
        size = int(self.size.at_start(dim, max_evals))
        return max(size, self.least_size) if self.size.first is None else self._check_size(size)

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Any]:
        better = context.order.better(fitness, population.fitness)
        return accept(better, population, proposal.x, fitness), proposal.notes

    def _check_size(self, size: int) -> int:
        if size < self.least_size:
            raise ValueError(
                f"population_size={size} is too small for {self.name}. "
                f"Give it at least {self.least_size} members."
            )
        return size


class Leaders(Module):
    """Copies of the best points so far, best first, for algorithms whose population can lose them."""

    x: jax.Array
    fitness: Fitness

    @classmethod
    def of(cls, count: int, x: jax.Array, fitness: Fitness, order: Order) -> "Leaders":
        """The best of the given points."""
        return cls(*take((x, fitness), best_indices(count, fitness, order)))

    def challenged(self, x: jax.Array, fitness: Fitness, order: Order) -> "Leaders":
        """The best among these leaders and the given points. A tie goes to the leader."""
        x, fitness = stack((self.x, self.fitness), (x, fitness))
        return self.of(len(self.x), x, fitness, order)


def best_indices(count: int, fitness: Fitness, order: Order) -> jax.Array:
    """The indices of the best few, best first. For so few this is faster than a sort."""
    rows = len(fitness.value)
    left, indices = jnp.ones(rows, bool), []
    for _ in range(count):
        indices.append(order.argmin(fitness, left))
        left &= jnp.arange(rows) != indices[-1]
    return jnp.stack(indices)


def accept(accepted: jax.Array, population: Population, x: jax.Array, fitness: Fitness) -> Population:
    """The population with the marked rows replaced."""
    x, fitness = choose(accepted, (x, fitness), (population.x, population.fitness))
    return population.replace(x=x, fitness=fitness)


def pool_of(population: Population, context: Context) -> Pool:
    """The best, the worst, ranks and partners, as a mutation sees them, but without F and CR."""
    return Pool(population, cast(Parameters, None), context)


def ascending(numbers: jax.Array) -> jax.Array:
    """The indices that sort plain numbers."""
    return Order().argsort(Fitness(numbers))


def inverse(permutation: jax.Array) -> jax.Array:
    """Where each index stands in a permutation."""
    index = jnp.arange(len(permutation), dtype=np.int32)
    return index.at[permutation].set(index, unique_indices=True, mode="promise_in_bounds")


def shares(numbers: jax.Array) -> jax.Array:
    """Finite numbers scaled from 0 for the least to 1 for the greatest; all 0 if they are equal."""
    width = jnp.ptp(numbers)
    return (numbers - jnp.min(numbers)) / jnp.where(width > 0, width, 1)


def lengths(differences: jax.Array, context: Context) -> jax.Array:
    """The Euclidean length of each row, measured so that no square overflows in a wide box."""
    unit = jnp.maximum(jnp.max(context.upper - context.lower) * 2.0**-30, 1)
    return unit * jnp.sqrt(jnp.sum((differences * (1 / unit)) ** 2, axis=1))


def planned_generations(population: Population, context: Context) -> jax.Array:
    """The papers' T: the generations that the budget allows at one evaluation for each member."""
    limits = ((context.max_evals, population.rows), (context.max_generations, 1))
    counts = [limit.astype(context.dtype) / cost for limit, cost in limits if limit is not None]
    return jnp.maximum(jnp.min(jnp.stack(counts)), 1)


def keeps_faults(release: object) -> bool:
    """Whether a `release` argument asks for the authors' code as it was published."""
    return check_choice("release", release, ("corrected", "original")) == "original"
