"""The classic mutations. r1, r2, ... are distinct members other than the parent."""

import jax
import jax.numpy as jnp

from jaxde._core.checks import check_number
from jaxde._core.module import Module, static
from jaxde.parts.checks import Scalar
from jaxde.parts.pool import Mutation, Pool


def rand_1(pool: Pool) -> jax.Array:
    """`r1 + F (r2 - r3)`"""
    r1, r2, r3 = pool.partners(3)
    return r1 + pool.scaled(r2 - r3)


def rand_2(pool: Pool) -> jax.Array:
    """`r1 + F (r2 - r3) + F (r4 - r5)`"""
    r1, r2, r3, r4, r5 = pool.partners(5)
    return r1 + pool.scaled(r2 - r3) + pool.scaled(r4 - r5)


def best_1(pool: Pool) -> jax.Array:
    """`best + F (r1 - r2)`"""
    r1, r2 = pool.partners(2)
    return pool.best + pool.scaled(r1 - r2)


def best_2(pool: Pool) -> jax.Array:
    """`best + F (r1 - r2) + F (r3 - r4)`"""
    r1, r2, r3, r4 = pool.partners(4)
    return pool.best + pool.scaled(r1 - r2) + pool.scaled(r3 - r4)


def current_to_best_1(pool: Pool) -> jax.Array:
    """`x + F (best - x) + F (r1 - r2)`"""
    x, (r1, r2) = pool.current, pool.partners(2)
    return x + pool.scaled(pool.best - x) + pool.scaled(r1 - r2)


def current_to_best_2(pool: Pool) -> jax.Array:
    """`x + F (best - x) + F (r1 - r2) + F (r3 - r4)`"""
    x, (r1, r2, r3, r4) = pool.current, pool.partners(4)
    return x + pool.scaled(pool.best - x) + pool.scaled(r1 - r2) + pool.scaled(r3 - r4)


def rand_to_best_1(pool: Pool) -> jax.Array:
    """`r1 + F (best - r1) + F (r2 - r3)`"""
    r1, r2, r3 = pool.partners(3)
    return r1 + pool.scaled(pool.best - r1) + pool.scaled(r2 - r3)


def rand_to_best_2(pool: Pool) -> jax.Array:
    """`r1 + F (best - r1) + F (r2 - r3) + F (r4 - r5)`"""
    r1, r2, r3, r4, r5 = pool.partners(5)
    return r1 + pool.scaled(pool.best - r1) + pool.scaled(r2 - r3) + pool.scaled(r4 - r5)


def current_to_rand_1(pool: Pool) -> jax.Array:
    """`x + U (r1 - x) + F (r2 - r3)`"""
    x, (r1, r2, r3) = pool.current, pool.partners(3)
    return x + pool.uniform() * (r1 - x) + pool.scaled(r2 - r3)


class CurrentToPbest(Module):
    """`x + F (pbest - x) + F (r1 - y2)`, where y2 may come from the archive.

    Attributes:
        top_share: pbest is uniform among this share p of the best members, or the best two.
        varies: Each trial draws its own p, between 2/N and `top_share`, as in SHADE.
        use_archive: Whether y2 may come from the algorithm's archive.
    """

    top_share: Scalar = 0.11
    varies: bool = static(default=False)
    use_archive: bool = static(default=True)

    def __post_init__(self) -> None:
        vars(self).update(top_share=check_number("top_share", self.top_share, 0, 1))

    def __call__(self, pool: Pool) -> jax.Array:
        x, (r1, y2) = pool.current, pool.partners(2, archive_at=1 if self.use_archive else None)
        return x + pool.scaled(self._pbest(pool) - x) + pool.scaled(r1 - y2)

    def _pbest(self, pool: Pool) -> jax.Array:
        if not self.varies:
            return pool.pbest(self.top_share)
        least = 2 / pool.population.count
        share = least + (self.top_share - least) * pool.uniform()
        return pool.pbest(share.reshape(pool.shape))


class RandToPbest(CurrentToPbest):
    """`r1 + F (pbest - r1) + F (r2 - y3)`, with the options of `CurrentToPbest`."""

    def __call__(self, pool: Pool) -> jax.Array:
        r1, r2, y3 = pool.partners(3, archive_at=2 if self.use_archive else None)
        return r1 + pool.scaled(self._pbest(pool) - r1) + pool.scaled(r2 - y3)


class WeightedToPbest(Module):
    """jSO's `x + w F (pbest - x) + F (r1 - y2)`.

    w is 0.7 for a fifth of the run, 0.8 for the next fifth, and then 1.2. The share p falls from
    `top_share` to half of it, and in the first half of the run pbest is never the parent.
    """

    top_share: Scalar = 0.25

    def __post_init__(self) -> None:
        vars(self).update(top_share=check_number("top_share", self.top_share, 0, 1))

    def __call__(self, pool: Pool) -> jax.Array:
        progress, rank_of_parent = pool.context.progress, pool.ranks
        top = pool.top_count(self.top_share * (1 - progress / 2))
        avoids = (progress < 0.5) & (rank_of_parent < top)
        rank = pool.context.draws.below(top - avoids, pool.rows)
        pbest = pool.members(pool.ranked(rank + (avoids & (rank >= rank_of_parent))))
        weight = jnp.where(progress < 0.2, 0.7, jnp.where(progress < 0.4, 0.8, 1.2))
        x, (r1, y2) = pool.current, pool.partners(2, archive_at=1)
        return x + pool.scaled(weight * (pbest - x) + (r1 - y2))


class TopBased(Module):
    """IDEBW's `a + F (r1 - r2)`, where a is uniform among the best `top_share`, and neither r1 nor r2."""

    top_share: Scalar = 0.2

    def __post_init__(self) -> None:
        vars(self).update(top_share=check_number("top_share", self.top_share, 0, 1))

    def __call__(self, pool: Pool) -> jax.Array:
        pool.require(4)
        draws, population = pool.context.draws, pool.population
        base = pool.ranked(draws.below(pool.top_count(self.top_share, least=1), pool.rows))
        # A base that is the parent is already excluded, so an index beyond all rows stands in for it.
        is_parent = base == pool.own
        taken = [pool.own, jnp.where(is_parent, population.rows, base)]
        for _ in range(2):
            taken.append(draws.below_except(population.count + is_parent, taken, pool.rows))
        return pool.members(base) + pool.scaled(pool.members(taken[2]) - pool.members(taken[3]))


# Each mutation with the fewest members that it needs.
MUTATIONS: dict[str, tuple[Mutation, int]] = {
    "rand/1": (rand_1, 4),
    "rand/2": (rand_2, 6),
    "best/1": (best_1, 3),
    "best/2": (best_2, 5),
    "current-to-best/1": (current_to_best_1, 3),
    "current-to-best/2": (current_to_best_2, 5),
    "rand-to-best/1": (rand_to_best_1, 4),
    "rand-to-best/2": (rand_to_best_2, 6),
    "current-to-rand/1": (current_to_rand_1, 4),
    "current-to-pbest/1": (CurrentToPbest(), 3),
    "rand-to-pbest/1": (RandToPbest(), 4),
}
