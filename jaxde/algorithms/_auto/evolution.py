"""The two DEs inside `auto`. In their contexts, `max_evals` and `progress` are those of the episode."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms._auto.schedule import Schedule
from jaxde.parts import (
    Context,
    Epsilon,
    Fitness,
    Module,
    Order,
    Population,
    Proposal,
    SuccessRateDE,
    choose,
    exponential,
    midpoint,
    take,
)
from jaxde.parts.arrays import with_head

_LAST_SIZE = 4
_CLASSIC_SIZE = 40


class BoxEvolution(SuccessRateDE, kw_only=True):
    """RDEx, with a population that suits the episode's length."""

    schedule: Schedule

    def planned_size(self, population: Population, context: Context) -> jax.Array:
        first = jnp.minimum(self.schedule.members(context.dim, context.max_evals), population.rows)
        planned = (first + (_LAST_SIZE - first) * context.progress).astype(np.int32)
        return jnp.clip(planned, _LAST_SIZE, population.rows)


class EpisodeLevel(Module):
    """ε at the start of an episode, which is negative until its sample has been evaluated."""

    first_level: Any


class ConstrainedEvolution(Module):
    """DE/rand/1/exp as in εDE (Takahama and Sakai 2006). RDEx would settle too soon in one feasible region.

    Attributes:
        method: The ε method, which starts again in each episode; None for other ways of ranking.
    """

    schedule: Schedule
    method: Epsilon | None
    scale_factor: Any = 0.7
    crossover_rate: Any = 0.9

    def first_memory(self, top: Population, context: Context) -> EpisodeLevel:
        return EpisodeLevel(jnp.full((), -1, top.fitness.value.dtype))

    def propose(self, population: Population, memory: EpisodeLevel, context: Context) -> Proposal:
        members = population.head(_rows(population, context))
        taken = [jnp.minimum(members.index, members.count - 1)]
        for _ in range(3):
            taken.append(context.draws.below_except(members.count, taken, members.rows))
        base, plus, minus = (take(members.x, donor) for donor in taken[1:])
        mutants = midpoint(base + self.scale_factor * (plus - minus), members.x, context)
        crossed = exponential(jnp.full(members.rows, self.crossover_rate, context.dtype), context)
        crossed &= memory.first_level >= 0
        return Proposal(jnp.where(crossed, mutants, members.x), members.count)

    def update(
        self,
        population: Population,
        memory: EpisodeLevel,
        proposal: Proposal,
        fitness: Fitness,
        context: Context,
    ) -> tuple[Population, EpisodeLevel]:
        members, order = population.head(len(proposal.x)), Order()
        if self.method is not None and context.order._is_relaxed:
            assert fitness.violation is not None
            sampled = self.method.first_level(fitness.violation)
            memory = EpisodeLevel(jnp.where(memory.first_level < 0, sampled, memory.first_level))
            order = Order(self.method.level(memory.first_level, context.progress))
        else:
            memory = EpisodeLevel(jnp.zeros_like(memory.first_level))
        wins = proposal.active & order.no_worse(fitness, members.fitness)
        x, fitness = choose(wins, (proposal.x, fitness), (members.x, members.fitness))
        return with_head(population, members.replace(x=x, fitness=fitness).sorted(order)), memory

    def ends_generation(self, memory: EpisodeLevel) -> bool:
        return True

    def planned_size(self, population: Population, context: Context) -> jax.Array:
        members = self.schedule.members(context.dim, context.max_evals)
        return jnp.minimum(members, _rows(population, context)).astype(np.int32)


def _rows(population: Population, context: Context) -> int:
    return min(population.rows, max(_CLASSIC_SIZE, 2 * context.dim))
