"""IDEbd: F and CR follow each member's rank, and the population's size follows its diversity."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.checks import check_count, check_number
from jaxde._core.fitness import Fitness, choose, take
from jaxde._core.module import Module, static
from jaxde._core.population import Context, Population, Proposal
from jaxde._engine.algorithm import Algorithm
from jaxde.algorithms._de.tools import in_box_units, live_moments
from jaxde.algorithms._registry import Description, register
from jaxde.parts.crossover import binomial
from jaxde.parts.repair import redraw

_LEAST_SIZE = 8


class Stage(Module):
    """Where a run is.

    Attributes:
        stalls: The latest generations in a row without a replacement.
        has_stalled: They have reached a tenth of the planned generations, which ends the early stage.
        first_diversity: The diversity of the first sample.
        grows: The next round also evaluates a uniform point, which joins the population.
    """

    stalls: jax.Array
    has_stalled: jax.Array
    first_diversity: jax.Array
    grows: jax.Array


class IndividualDependentDE(Algorithm, kw_only=True):
    """DE on a sorted population, which has rows to spare for growing."""

    first: int | None = static()
    largest: int | None = static()
    best_probability: Any

    def first_size(self, dim: int, max_evals: int | None) -> int:
        default = 50 if dim <= 10 else 100 if dim <= 30 else 200
        return self.first or min(default, self.largest or default)

    def begin(self, population: Population, context: Context) -> tuple[Population, Stage]:
        first = population.rows
        copies = lax.iota(np.int32, self.largest or 2 * first) % first
        population = population.sorted(context.order).take(copies).replace(size=jnp.int32(first))
        no = jnp.bool_(False)
        return population, Stage(jnp.int32(0), no, _diversity(population, context), no)

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        draws, rows, size, index = context.draws, population.rows, population.count, population.index
        clock = context.generation.astype(context.dtype) / _planned_generations(population, context)
        is_late = (clock > 0.5) | memory.has_stalled
        superior_share = 0.1 + 0.9 * 10 ** (5 * (jnp.minimum(clock, 1) - 1))

        taken = [jnp.minimum(index, size - 1)]
        for _ in range(4):
            taken.append(draws.below_except(size, taken, rows))
        own, other, r1, r2, r3 = taken
        origin, superior = jnp.where(is_late, other, own), (superior_share * size).astype(np.int32)
        r1 = jnp.where(jnp.minimum(origin, r1) < superior, r1, _among(superior, [own, r2, r3], context))
        base = jnp.where(is_late & draws.chance(self.best_probability, rows), 0, origin)
        scale, rate = (
            draws.normal_between(rows, (rank + 1).astype(context.dtype) / size, 0.1, 0.0, 1.0)
            for rank in (origin, own)
        )
        donors, scale, rate = lax.optimization_barrier(((base, origin, r1, r2, r3), scale, rate))

        base, origin, r1, r2, r3 = (take(population.x, donor) for donor in donors)
        uniform = context.uniform_points(rows)
        disturbed = jnp.where(draws.chance(0.1 * superior_share, r3.shape), uniform, r3)
        mutants = base + scale[:, None] * (r1 - origin + (r2 - disturbed))
        trials = redraw(jnp.where(binomial(rate, context), mutants, population.x), population.x, context)
        return Proposal(choose(index < size, trials, uniform), size + memory.grows)

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Stage]:
        joins = proposal.active & (population.index == population.count)
        replaced = proposal.active & ~joins & context.order.no_worse(fitness, population.fitness)
        x, kept = choose(replaced | joins, (proposal.x, fitness), (population.x, population.fitness))
        size = population.count + jnp.any(joins)
        population = population.replace(x=x, fitness=kept, size=size).sorted(context.order)

        # The diversity is meant to fall in step with the budget, give or take a tenth.
        diversity, wanted = _diversity(population, context), memory.first_diversity * (1 - context.progress)
        shrinks = (diversity > 1.1 * wanted) & (size > _LEAST_SIZE)
        stalls = jnp.where(jnp.any(replaced), 0, memory.stalls + 1)
        return population.replace(size=size - shrinks), memory.replace(
            stalls=stalls,
            has_stalled=memory.has_stalled | (stalls >= _planned_generations(population, context) / 10),
            grows=(diversity < 0.9 * wanted) & (size < population.rows),
        )


def _planned_generations(population: Population, context: Context) -> jax.Array:
    """The generations that the budget would pay for at the first size."""
    limits = ((context.max_evals, population.first_size), (context.max_generations, 1))
    counts = [limit.astype(context.dtype) / cost for limit, cost in limits if limit is not None]
    return jnp.maximum(jnp.min(jnp.stack(counts)), 1)


def _among(count: jax.Array, avoided: list[jax.Array], context: Context) -> jax.Array:
    """A uniform rank below `count` that is none of the distinct `avoided`; the best if there is none."""
    # `below_except` counts on skipping every index that it is given, so the range grows by those beyond it.
    beyond = sum((rank >= count).astype(np.int32) for rank in avoided)
    skipped = [jnp.where(rank < count, rank, np.iinfo(np.int32).max) for rank in avoided]
    drawn = context.draws.below_except(jnp.maximum(count + beyond, len(avoided)), skipped, len(avoided[0]))
    return jnp.where(count + beyond > len(avoided), drawn, 0)


def _diversity(population: Population, context: Context) -> jax.Array:
    """The root mean square distance from the centroid."""
    return jnp.sqrt(jnp.sum(live_moments(in_box_units(population.x, context), population.count)[1]))


@register(
    "idebd",
    Description(
        "Individual-dependent DE with a size that follows the diversity",
        "Bujok and Tvrdík (2017)",
        "reconstruction",
        "It follows the IDE part of the first author's later code. The sizes and the clock were chosen by "
        "the contest's runs at D = 10 alone; the least size and the growth of the sizes with D are "
        "unconfirmed. A new member is evaluated with the next generation.",
    ),
)
def idebd(
    *,
    population_size: int | None = None,
    largest_population_size: int | None = None,
    best_probability: Any = 0.1,
    init: str | None = None,
    constraint_handling: Any = None,
) -> Algorithm:
    """IDEbd (Bujok and Tvrdík 2017), a reconstruction: better members take shorter steps.

    The mutant is `o + F (r1 - o) + F (r2 - r3)`, where o is the parent early in the run and a random member
    late. F and CR are drawn around the ranks of o and of the parent, as shares of N. Each generation, a
    uniform point joins if the diversity has fallen faster than the budget, and the worst member leaves if it
    has fallen more slowly.

    Args:
        population_size: N0, at least 8. By default 50 up to D = 10, 100 up to D = 30, and then 200.
        largest_population_size: Nmax; twice N0 by default.
        best_probability: The share of the late mutants that start from the best member in place of o.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    first, largest = population_size, largest_population_size
    if first is not None:
        first = check_count("population_size", first, _LEAST_SIZE)
    if largest is not None:
        largest = check_count("largest_population_size", largest, first or _LEAST_SIZE)
    return IndividualDependentDE(
        name="idebd",
        first=first,
        largest=largest,
        best_probability=check_number("best_probability", best_probability, 0, 1),
        sampling=init,
        constraint_handling=constraint_handling,
    )
