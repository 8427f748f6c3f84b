"""TRADE: a fixed number of evaluations a generation, traded between exploiters and explorers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.checks import check_count
from jaxde._core.fitness import Fitness, choose, take
from jaxde._core.module import Module, static
from jaxde._core.population import Context, Population, Proposal
from jaxde._engine.algorithm import Algorithm
from jaxde.algorithms._de.tools import cec_unit, marked_rows
from jaxde.algorithms._registry import Description, register
from jaxde.parts.control import Preset
from jaxde.parts.crossover import binomial
from jaxde.parts.repair import midpoint


class Places(Module):
    """Each row is a place, worth one evaluation a generation. It holds a copy of the member that owns it.

    Attributes:
        owner: The owner's own row. Only exploiters own other rows than their own.
        exploits: The owner is an exploiter.
        stalls: An exploiter's generations without a replacement.
        radius: An explorer's step, or 0 if it is fresh and takes a uniform point.
    """

    owner: jax.Array
    exploits: jax.Array
    stalls: jax.Array
    radius: jax.Array


class TradingDE(Algorithm, kw_only=True):
    """Exploiters do rand/1/bin among themselves, and explorers take Gaussian steps alone."""

    size: int = static()
    preset: Preset

    def first_size(self, dim: int, max_evals: int | None) -> int:
        return self.size

    def begin(self, population: Population, context: Context) -> tuple[Population, None]:
        index, exploits = population.index, context.draws.permutation(population.rows) < population.rows // 2
        places = Places(index, exploits, jnp.zeros_like(index), jnp.ones(population.rows, context.dtype))
        return population.replace(traits=places), None

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        draws, x, places = context.draws, population.x, population.traits
        exploiters, running = marked_rows(places.exploits & (places.owner == population.index))
        taken = [take(running, places.owner) - 1]
        for _ in range(3):
            taken.append(draws.below_except(jnp.maximum(running[-1], 4), taken, population.rows))
        partners = jax.lax.optimization_barrier([take(exploiters, position) for position in taken[1:]])
        r1, r2, r3 = (take(x, index) for index in partners)
        parameters = self.preset.draw(None, None, population, context)
        mutants = r1 + parameters.scale_factor[:, None] * (r2 - r3)
        crossed = jnp.where(binomial(parameters.crossover_rate, context), mutants, x)

        radius = jnp.where(places.exploits, 1, places.radius)
        stepped = draws.normal(x.shape, x, radius[:, None] * cec_unit(context))
        trials = midpoint(choose(places.exploits & (running[-1] > 3), crossed, stepped), x, context)
        return Proposal(choose(radius == 0, context.uniform_points(population.rows), trials))

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, None]:
        order, index, places = context.order, population.index, population.traits
        # Every place takes the best of its owner's trials, so that the copies stay alike.
        ranking = order.argsort(fitness, proposal.active)
        first = (
            jnp.full_like(index, population.rows - 1)
            .at[take(places.owner, ranking)]
            .min(index, mode="promise_in_bounds")
        )
        x, found, tried = take(
            (proposal.x, fitness, proposal.active), take(ranking, take(first, places.owner))
        )
        fresh = ~places.exploits & (places.radius == 0)
        replaced = tried & (fresh | order.no_worse(found, population.fitness))
        x, kept = choose(replaced, (x, found), (population.x, population.fitness))

        radius = places.radius * jnp.where(replaced, 1.1, 0.9)
        places = places.replace(
            stalls=jnp.where(replaced | ~places.exploits, 0, places.stalls + 1),
            radius=jnp.where((radius > 20) | (radius < 1e-7), 1, radius),
        )
        places = _trade(places, kept, replaced, context)
        return population.replace(x=x, fitness=kept).take(places.owner).replace(traits=places), None


def _trade(places: Places, fitness: Fitness, replaced: jax.Array, context: Context) -> Places:
    """Free the places of stalled exploiters, promote an explorer, and reward an exploiter that moved."""
    order, draws, rows = context.order, context.draws, len(replaced)
    index, explores = jnp.arange(rows, dtype=np.int32), ~places.exploits
    is_exploiter, explorers = places.exploits & (places.owner == index), jnp.sum(explores, dtype=np.int32)

    stalled = places.stalls >= max(30, 1.5 * context.dim)
    protected = places.owner == order.argmin(fitness, is_exploiter)
    spare_place = jnp.max(jnp.where(protected & (places.owner != index), index, -1))
    freed = stalled & (~protected | (index == spare_place))

    promoted = explores & (index == order.argmin(fitness, explores)) & draws.chance(explorers / rows)
    explores &= ~promoted

    threshold = rows * jnp.exp(1 - 1 / jnp.maximum(1 - context.progress, 1e-3))
    rewarded = jnp.argmax(jnp.where(is_exploiter & replaced, draws.uniform(rows), 0)).astype(np.int32)
    source = jnp.where(jnp.any(freed), jnp.argmax(freed), order.argmax(fitness, explores))
    given = (
        (index == source) & (freed | explores) & jnp.any(is_exploiter & replaced) & (explorers > threshold)
    )
    return Places(
        owner=jnp.where(given, rewarded, jnp.where(freed, index, places.owner)),
        exploits=given | promoted | (places.exploits & ~freed),
        stalls=jnp.where(stalled, 0, places.stalls),
        radius=jnp.where(freed, 0, places.radius),
    )


@register(
    "trade",
    Description(
        "DE with explicit control of exploration and exploitation",
        "Cai, Yang, Zhou, Zhan and Gao (2023)",
        "authors' code",
        "The protected exploiter is the best one, where the code protects a stale list position. The "
        "Gaussian steps scale with the box.",
    ),
)
def trade(
    *,
    population_size: int = 100,
    scale_factor: Any = 0.5,
    crossover_rate: Any = 0.9,
    init: str | None = None,
    constraint_handling: Any = None,
) -> Algorithm:
    """TRADE (Cai et al. 2023): each generation's N evaluations are traded between exploiters and explorers.

    An exploiter makes rand/1/bin trials, and wins more of them by succeeding. After `max(30, 1.5 D)`
    generations without success it is deleted, and its places go to new explorers. These walk by Gaussian
    steps, and the best of them may become an exploiter. The explorers' share falls as the budget is spent.

    Args:
        population_size: N.
        scale_factor: F, in any form that `de` takes.
        crossover_rate: CR, likewise.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return TradingDE(
        name="trade",
        size=check_count("population_size", population_size, 4),
        preset=Preset(scale_factor, crossover_rate),
        sampling=init,
        constraint_handling=constraint_handling,
    )
