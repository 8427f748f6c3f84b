"""What a mutation draws from."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxde._core.fitness import choose, take
from jaxde._core.hardware import computed_apart
from jaxde._core.population import Context, Population
from jaxde.parts.archive import Stored
from jaxde.parts.checks import check_enough, check_number
from jaxde.parts.control import Parameters
from jaxde.parts.repair import Repair, clip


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
        repair: The algorithm's bound repair.
        parents: Each trial's parent and its row, where a round is not one trial for each member.
        scale_range: Under `PerCoordinate`, the range from which each coordinate draws its own F.
        forms: Each count that `strategy_among` has been given.
    """

    population: Population
    parameters: Parameters
    context: Context
    archive: Stored | None = None
    is_sorted: bool = False
    least_size: int | None = None
    repair: Repair = clip
    parents: tuple[jax.Array, jax.Array] | None = None
    scale_range: tuple[ArrayLike, ArrayLike] | None = None
    forms: list[int] = dataclasses.field(default_factory=list)

    @property
    def current(self) -> jax.Array:
        """Each trial's own parent."""
        return self.population.x if self.parents is None else self.parents[0]

    @property
    def own(self) -> jax.Array:
        """The index of each trial's parent."""
        return self.population.index if self.parents is None else self.parents[1]

    @property
    def rows(self) -> int:
        """The number of trials."""
        return len(self.current)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a random pick: one for each trial, or under `PerCoordinate` for each coordinate."""
        return (self.rows,) if self.scale_range is None else self.current.shape

    @functools.cached_property
    def best(self) -> jax.Array:
        """The best member."""
        if self.is_sorted:
            return self.population.x[0]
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
        """The rank of each trial's parent, 0 being the best."""
        if self.is_sorted:
            return self.own
        index = self.population.index
        ranks = index.at[self._ranking].set(index, unique_indices=True)
        return ranks if self.parents is None else jnp.asarray(take(ranks, self.own))

    def top_count(self, share: ArrayLike, least: int = 2) -> jax.Array:
        """The number of members in the best `share`, rounded, and no fewer than `least`."""
        if isinstance(share, int | float):
            check_number("A share of the members", share, 0, 1)
        size = self.population.count
        return jnp.maximum(jnp.minimum((jnp.asarray(share) * size + 0.5).astype(np.int32), size), least)

    def pbest(self, share: ArrayLike) -> jax.Array:
        """For each trial, a uniform pick among the best `share` of the members, or the best two."""
        return self.members(self.ranked(self.context.draws.below(self.top_count(share), self.shape)))

    def partners(self, count: int, archive_at: int | None = None) -> list[jax.Array]:
        """For each trial, uniform members that differ from each other and from its parent.

        The one at position `archive_at` is drawn from the population and the archive together.
        """
        self.require(count + 1)
        if archive_at is not None and not -count <= archive_at < count:
            raise ValueError(f"archive_at={archive_at} is not among {count} partners. Count them from 0.")
        size, from_archive = self.population.count, self.archive is not None and archive_at is not None
        own = self.own.reshape(-1, *(1,) * (len(self.shape) - 1))
        indices = self.partner_indices(own, count - from_archive)
        partners = [self.members(index) for index in indices]
        if self.archive is not None and archive_at is not None:
            index = self.context.draws.below_except(size + self.archive.count, [own, *indices], self.shape)
            member = self.members(jnp.where(index < size, index, 0))
            archived = self._pick(self.archive.x, jnp.maximum(index - size, 0))
            partners.insert(archive_at % count, choose(index < size, member, archived))
        return partners

    def partner_indices(self, own: jax.Array, count: int) -> list[jax.Array]:
        """The indices behind `partners`. A subclass may draw them from a part of the population."""
        taken = [own]
        for _ in range(count):
            taken.append(self.context.draws.below_except(self.population.count, taken, self.shape))
        return taken[1:]

    def members(self, index: jax.Array) -> jax.Array:
        """The members with the given indices."""
        return self._pick(self.population.x, index)

    def scaled(self, difference: jax.Array) -> jax.Array:
        """F times a difference."""
        if self.scale_range is not None:
            return self.context.draws.uniform(self.shape, *self.scale_range) * difference
        return self.parameters.scale_factor[:, None] * difference

    def uniform(self) -> jax.Array:
        """A fresh uniform weight for each trial."""
        return self.context.draws.uniform(self.shape).reshape(self.rows, -1)

    def repaired(self, points: jax.Array) -> jax.Array:
        """The points after the algorithm's bound repair."""
        repaired = self.repair(points, self.current, self.context)
        if getattr(repaired, "shape", None) != self.current.shape:
            raise ValueError(
                f"A repair must return an array of shape {self.current.shape}, a row per trial; "
                f"got {getattr(repaired, 'shape', type(repaired).__name__)}."
            )
        if repaired.dtype == bool:
            raise TypeError("A repair must return the repaired trials, got a boolean mask.")
        if self.context.reports_nan:
            repaired = jnp.where(jnp.isnan(points), points, repaired)
        return jnp.asarray(repaired, self.context.dtype)

    @property
    def strategy(self) -> jax.Array:
        """The number of each trial's strategy, for a mutation that has several."""
        if self.parameters.strategy is None:
            raise ValueError(
                "Choice needs a control that draws a strategy, such as RandomStrategy, and so does any "
                "other mutation with several forms. Change the control or the mutation."
            )
        return self.parameters.strategy

    def strategy_among(self, count: int) -> jax.Array:
        """`strategy`, for a mutation with `count` forms. A control that draws any other is reported."""
        self.forms.append(count)
        return self.strategy

    def require(self, members: int) -> None:
        """Refuse a population that is, or will become, smaller than the mutation needs."""
        shrinks = self.least_size is not None and self.least_size < self.population.first_size
        least = self.least_size if shrinks else self.population.first_size
        check_enough("final_population_size" if shrinks else "population_size", least, members)

    @functools.cached_property
    def _ranking(self) -> jax.Array:
        return self.context.order.argsort(self.population.fitness, self.population.live)

    def _pick(self, rows: jax.Array, index: jax.Array) -> jax.Array:
        if self.scale_range is None or index.ndim < 2:
            return jnp.asarray(take(rows, computed_apart(index)))
        dim = rows.shape[1]
        return jnp.asarray(take(rows.ravel(), index * dim + lax.iota(np.int32, dim)[None]))


Mutation = Callable[[Pool], jax.Array]
