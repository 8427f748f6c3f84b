"""IDEbd: F and CR follow each member's rank, and the population's size follows its diversity."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms._de.tools import in_box_units
from jaxde.algorithms._registry import Description, register
from jaxde.parts import (
    DE,
    Context,
    Control,
    Fitness,
    Module,
    Parameters,
    Pool,
    Population,
    Proposal,
    choose,
    computed_once,
    live_moments,
    static,
    take,
)
from jaxde.parts.checks import Scalar, check_count, check_number
from jaxde.parts.de import Memory, Traits
from jaxde.parts.draws import reserve
from jaxde.parts.recipe import Handling

_LEAST_SIZE = 8
_NOTHING = Memory(None, None, None)


class Stage(Module):
    """Where a run is.

    Attributes:
        stalls: The latest generations in a row without a replacement.
        has_stalled: They have reached a tenth of the planned generations, which ends the early stage.
        first_diversity: The diversity of the first sample.
        grows: The next round also evaluates a uniform point, which joins the population.
        inner: The control's memory and the archive.
    """

    stalls: jax.Array
    has_stalled: jax.Array
    first_diversity: jax.Array
    grows: jax.Array
    inner: Memory = _NOTHING


class RankControl(Control):
    """F and CR are drawn around a rank, as a share of N: the origin's for F, and the parent's for CR."""

    def draw(
        self, memory: None, traits: jax.Array | None, population: Population, context: Context
    ) -> Parameters:
        """The members are sorted. `traits` may give the ranks of origins other than the parents."""
        size, own = population.count, jnp.minimum(population.index, population.count - 1)
        scale, rate = (
            context.draws.normal_between(len(own), (rank + 1).astype(context.dtype) / size, 0.1, 0.0, 1.0)
            for rank in (own if traits is None else traits, own)
        )
        return computed_once(Parameters(scale, rate))


@dataclasses.dataclass(kw_only=True)
class StagePool(Pool):
    """A pool with a random `other` member and a uniform point for each trial, and the stage of the run."""

    other: jax.Array
    uniform_points: jax.Array
    is_late: jax.Array
    superior_share: jax.Array


class IndividualMutation(Module):
    """`o + F (r1 - o) + F (r2 - r3)`, with o or r1 among the superior, and parts of r3 drawn afresh."""

    best_probability: Scalar

    def __call__(self, pool: Pool) -> jax.Array:
        if not isinstance(pool, StagePool):
            raise TypeError("IDEbd's mutation follows the stages of idebd, and fits no other algorithm.")
        draws, size, taken = pool.context.draws, pool.population.count, [pool.own, pool.other]
        for _ in range(3):
            taken.append(draws.below_except(size, taken, pool.rows))
        own, other, r1, r2, r3 = taken
        origin, superior = jnp.where(pool.is_late, other, own), (pool.superior_share * size).astype(np.int32)
        r1 = jnp.where(jnp.minimum(origin, r1) < superior, r1, _among(superior, [own, r2, r3], pool.context))
        base = jnp.where(pool.is_late & draws.chance(self.best_probability, pool.rows), 0, origin)
        base, origin, r1, r2, r3 = (
            take(pool.population.x, i) for i in computed_once((base, origin, r1, r2, r3))
        )
        disturbed = jnp.where(draws.chance(0.1 * pool.superior_share, r3.shape), pool.uniform_points, r3)
        return jnp.asarray(base + pool.scaled(r1 - origin + (r2 - disturbed)))


class IndividualDependentDE(DE, kw_only=True):
    """DE on a sorted population, which has rows to spare for growing."""

    first: int | None = static()
    largest: int | None = static()
    fixed_fields = ("size", "second_trial")

    def first_size(self, dim: int, max_evals: int | None) -> int:
        default = 50 if dim <= 10 else 100 if dim <= 30 else 200
        return self.first or min(default, self.largest or default)

    def begin(self, population: Population, context: Context) -> tuple[Population, Stage]:
        first = population.rows
        copies = lax.iota(np.int32, self.largest or 2 * first) % first
        population = population.sorted(context.order).take(copies).replace(size=jnp.int32(first))
        (population, inner), no = super().begin(population, context), jnp.bool_(False)
        stage = Stage(jnp.int32(0), no, _diversity(population, context), no, inner)
        return population.replace(traits=population.traits.control), stage

    def propose(self, population: Population, memory: Stage, context: Context) -> Proposal:
        inner, size, turns = memory.inner, population.count, reserve(context, "smmmmmccsm")
        clock = context.generation.astype(context.dtype) / _planned_generations(population, context)
        is_late, own = (clock > 0.5) | memory.has_stalled, jnp.minimum(population.index, size - 1)
        other = turns["s"].draws.below_except(size, [own], population.rows)
        by_rank = isinstance(self.control, RankControl)
        traits = jnp.where(is_late, other, own) if by_rank else population.traits
        pool = StagePool(
            population,
            self.draw_parameters(inner.control, traits, population, turns["c"]),
            turns["m"],
            inner.archive,
            is_sorted=True,
            least_size=_LEAST_SIZE,
            parents=(population.x, own),
            other=other,
            uniform_points=turns["s"].uniform_points(population.rows),
            is_late=is_late,
            superior_share=0.1 + 0.9 * 10 ** (5 * (jnp.minimum(clock, 1) - 1)),
        )
        trials = choose(population.index < size, self.trials(pool, context), pool.uniform_points)
        return Proposal(trials, size + memory.grows.astype(np.int32), pool.parameters)

    def update(
        self, population: Population, memory: Stage, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Stage]:
        trials = _without_newcomer(proposal, population)
        joins = proposal.active & ~trials.active
        replaced = self.judge(population.fitness, fitness, trials.active, context).replaced
        population = population.replace(traits=Traits(population.traits, None))
        population, inner = super().update(population, memory.inner, trials, fitness, context)
        x, kept = choose(joins, (proposal.x, fitness), (population.x, population.fitness))
        size = population.count + jnp.any(joins).astype(np.int32)
        population = population.replace(
            x=x, fitness=kept, size=size, traits=population.traits.control
        ).sorted(context.order)

        # The diversity is meant to fall in step with the budget, give or take a tenth.
        diversity, wanted = _diversity(population, context), memory.first_diversity * (1 - context.progress)
        shrinks = (diversity > 1.1 * wanted) & (size > _LEAST_SIZE)
        stalls = jnp.where(jnp.any(replaced), 0, memory.stalls + 1)
        stage = memory.replace(
            inner=inner,
            stalls=stalls,
            has_stalled=memory.has_stalled | (stalls >= _planned_generations(population, context) / 10),
            grows=(diversity < 0.9 * wanted) & (size < population.rows),
        )
        return population.replace(size=size - shrinks.astype(np.int32)), stage

    def observe(
        self, population: Population, memory: Stage, proposal: Proposal, fitness: Fitness, context: Context
    ) -> dict[str, jax.Array]:
        return super().observe(
            population, memory.inner, _without_newcomer(proposal, population), fitness, context
        )


def _without_newcomer(proposal: Proposal, population: Population) -> Proposal:
    return proposal.replace(active=proposal.active & (population.index < population.count))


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
    best_probability: Scalar = 0.1,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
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
        control=RankControl(),
        mutation=IndividualMutation(check_number("best_probability", best_probability, 0, 1)),
        repair="redraw",
        sampling=init,
        constraint_handling=constraint_handling,
    )
