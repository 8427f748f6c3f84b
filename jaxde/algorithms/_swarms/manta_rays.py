"""Hierarchical manta ray foraging."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms._registry import Description, register
from jaxde.algorithms._swarms.base import Swarm, ascending, inverse, pool_of, shares
from jaxde.parts import Context, Module, Population, Proposal, choose, computed_once, redraw, take
from jaxde.parts.checks import Scalar, check_number
from jaxde.parts.recipe import Handling

# As shares of the population: where the first two layers end, and how far down the ranking they look.
_LAYER_ENDS = (0.6, 0.9)
_GUIDES = (0.8, 0.6)


class Guides(Module):
    """The best member and the ranking as they stood when the generation began, and which round is next."""

    best: jax.Array
    ranking: jax.Array
    somersaults: jax.Array


class MantaRays(Swarm, kw_only=True):
    """See `hmrfo`. A generation is a round of foraging and a round of somersaults."""

    somersault_factor: Scalar
    least_size: ClassVar[int] = 3

    def begin(self, population: Population, context: Context) -> tuple[Population, Guides]:
        return population, Guides(population.x[0], population.index, jnp.bool_(False))

    def propose(self, population: Population, memory: Guides, context: Context) -> Proposal:
        def foraging() -> tuple[jax.Array, Guides]:
            best = pool_of(population, context).best
            ranking = rank_by_value_and_distance(population, best, context)
            return _forage(population, best, context), Guides(best, ranking, jnp.bool_(True))

        def somersaults() -> tuple[jax.Array, Guides]:
            x, weights = population.x, context.draws.uniform((2, population.rows, 1))
            step = weights[0] * somersault_guides(population, memory, context) - weights[1] * x
            trials = (x + self.somersault_factor * step).astype(x.dtype)
            return trials, memory.replace(somersaults=jnp.bool_(False))

        trials, guides = lax.cond(memory.somersaults, somersaults, foraging)
        return Proposal(redraw(trials, population.x, context), notes=guides)

    def ends_generation(self, memory: Guides) -> jax.Array:
        return ~memory.somersaults


def rank_by_value_and_distance(population: Population, best: jax.Array, context: Context) -> jax.Array:
    """The members in order of a randomly weighted blend of a low value and a long way from the best."""
    weight = context.draws.normal((), 0.75, 1 / 12)
    value = shares(context.order.merit(population.fitness))
    distance = shares(jnp.sum(jnp.abs(population.x - best) * (1 / context.dim), axis=1))
    by_score = ascending(weight * value - (1 - weight) * distance)
    return jnp.where(jnp.any(value > 0), by_score, context.draws.permutation(population.rows))


def somersault_guides(population: Population, guides: Guides, context: Context) -> jax.Array:
    """For the first two layers, another member from the head of the ranking; for the third, the best."""
    first_end, second_end, wide, narrow = (round(share * population.rows) for share in _LAYER_ENDS + _GUIDES)
    choices, own_rank = jnp.where(population.index < first_end, wide, narrow), inverse(guides.ranking)
    rank = context.draws.below(choices - (own_rank < choices), population.rows)
    others = take(population.x, take(guides.ranking, rank + (rank >= own_rank)))
    return jnp.asarray(choose(population.index < second_end, others, guides.best[None]))


def _forage(population: Population, best: jax.Array, context: Context) -> jax.Array:
    """Each member follows the one before it, in a chain towards the best or in a cyclone about a centre."""
    x, draws, rows = population.x, context.draws, population.rows
    turn = draws.uniform((rows, 1))
    spiral = 2 * jnp.exp(turn * (1 - context.progress)) * jnp.sin(2 * math.pi * turn)
    chains, exploits, spiral = computed_once(
        (draws.chance(0.5, rows), draws.chance(context.progress, rows), spiral)
    )
    centre = choose(chains | exploits, best[None], context.uniform_points(rows))
    ahead = choose(population.index == 0, centre, take(x, jnp.maximum(population.index - 1, 0)))
    surge = 2 * draws.uniform(x.shape) * jnp.sqrt(-jnp.log(draws.uniform(x.shape).astype(np.float32)))
    start, pull = choose(chains, (x, surge), (centre, spiral))
    return jnp.asarray(start + draws.uniform(x.shape) * (ahead - x) + pull * (centre - x))


@register(
    "hmrfo",
    Description(
        "Hierarchical manta ray foraging",
        "Tang et al. (2023)",
        "authors' code",
        "The ranking is the one designed; the code never passes it the values, and so ranks at random. The "
        "layers keep their proportions at any N.",
    ),
)
def hmrfo(
    *,
    population_size: int = 100,
    somersault_factor: Scalar = 2.0,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> MantaRays:
    """HMRFO (Tang et al. 2023): manta ray foraging whose somersaults have guides in three layers.

    A generation costs 2N evaluations. Each member first forages, in a chain or a cyclone, and then tries
    `x + S (u g - u' x)` for uniform scalars u and u'. The guide g comes from the best 80% of a ranking by
    value and distance for 60% of the members, from its best 60% for 30% of them, and is the best member for
    the rest. A trial is kept if strictly better.

    Args:
        population_size: N.
        somersault_factor: S.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return MantaRays(
        name="hmrfo",
        size=population_size,
        somersault_factor=check_number("somersault_factor", somersault_factor, 0, 10),
        sampling=init,
        constraint_handling=constraint_handling,
    )
