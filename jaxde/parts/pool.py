"""What a mutation draws from."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.fitness import choose, take
from jaxde._core.hardware import computed_apart
from jaxde._core.population import Context, Population
from jaxde.parts.archive import Stored
from jaxde.parts.control import Parameters


@dataclasses.dataclass
class Pool:
    """The population as a mutation sees it. Every vector here has a row per trial, or broadcasts to one.

    A mutation is any function from a pool to the mutants:

        def rand_1(pool):
            r1, r2, r3 = pool.partners(3)
            return r1 + pool.scaled(r2 - r3)

    Attributes:
        population: The members.
        parameters: Each trial's F, CR and strategy.
        context: The run, with its random numbers and progress.
        archive: The archive's contents, if there is one.
        is_sorted: Whether the members are already in order, best first.
        least_size: The fewest members that the run will ever have, if that is below `population.rows`.
    """

    population: Population
    parameters: Parameters
    context: Context
    archive: Stored | None = None
    is_sorted: bool = False
    least_size: int | None = None

    @property
    def current(self) -> jax.Array:
        """Each trial's own parent."""
        return self.population.x

    @functools.cached_property
    def best(self) -> jax.Array:
        """The best member."""
        if self.is_sorted:
            return self.current[0]
        return self.members(self.context.order.argmin(self.population.fitness, self.population.live))

    @functools.cached_property
    def worst(self) -> jax.Array:
        """The worst member."""
        return self.members(self.context.order.argmax(self.population.fitness, self.population.live))

    def ranked(self, rank: jax.Array) -> jax.Array:
        """The indices of the members with the given ranks, 0 being the best."""
        return rank if self.is_sorted else jnp.asarray(take(self._ranking, rank))

    @functools.cached_property
    def ranks(self) -> jax.Array:
        """Each member's rank, 0 being the best."""
        index = self.population.index
        return index if self.is_sorted else index.at[self._ranking].set(index, unique_indices=True)

    def top_count(self, share: Any, least: int = 2) -> jax.Array:
        """The number of members in the best `share`, rounded, and no fewer than `least`."""
        return jnp.maximum((jnp.asarray(share) * self.population.count + 0.5).astype(np.int32), least)

    def pbest(self, share: Any) -> jax.Array:
        """For each trial, a uniform pick among the best `share` of the members, or the best two."""
        return self.members(self.ranked(self.context.draws.below(self.top_count(share), self._shape)))

    def partners(self, count: int, archive_at: int | None = None) -> list[jax.Array]:
        """For each trial, uniform members that differ from each other and from its parent.

        The one at position `archive_at` is drawn from the population and the archive together.
        """
        self.require(count + 1)
        size, from_archive = self.population.count, self.archive is not None and archive_at is not None
        taken = [self.population.index.reshape(-1, *(1,) * (len(self._shape) - 1))]
        for _ in range(count - from_archive):
            taken.append(self.context.draws.below_except(size, taken, self._shape))
        partners = [self.members(index) for index in taken[1:]]
        if self.archive is not None and archive_at is not None:
            index = self.context.draws.below_except(size + self.archive.count, taken, self._shape)
            member = self._pick(self.current, jnp.where(index < size, index, 0))
            archived = self._pick(self.archive.x, jnp.maximum(index - size, 0))
            partners.insert(archive_at, choose(index < size, member, archived))
        return partners

    def members(self, index: jax.Array) -> jax.Array:
        """The members with the given indices."""
        return self._pick(self.current, index)

    def scaled(self, difference: jax.Array) -> jax.Array:
        """F times a difference."""
        return self.parameters.scale_factor[:, None] * difference

    def uniform(self) -> jax.Array:
        """A fresh uniform weight for each trial."""
        return self.context.draws.uniform(self._shape).reshape(self.population.rows, -1)

    def require(self, members: int) -> None:
        """Refuse a population that is, or will become, smaller than the mutation needs."""
        shrinks = self.least_size is not None and self.least_size < self.population.first_size
        least = self.least_size if shrinks else self.population.first_size
        check_enough("final_population_size" if shrinks else "population_size", least, members)

    @property
    def _shape(self) -> tuple[int, ...]:
        return (self.population.rows,)

    @functools.cached_property
    def _ranking(self) -> jax.Array:
        return self.context.order.argsort(self.population.fitness, self.population.live)

    def _pick(self, rows: jax.Array, index: jax.Array) -> jax.Array:
        return jnp.asarray(take(rows, computed_apart(index)))


Mutation = Callable[[Pool], jax.Array]


def check_enough(name: str, size: int | None, needed: int) -> None:
    """Refuse a population size that is too small for a mutation."""
    if size is not None and size < needed:
        raise ValueError(f"{name}={size} is too small for this mutation. Give it at least {needed} members.")
