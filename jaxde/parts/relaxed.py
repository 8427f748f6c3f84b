"""The two-population skeleton under CL-SRDE's handling of constraints."""

import dataclasses
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.fitness import Fitness, Order
from jaxde._core.population import Context, Population, Proposal
from jaxde.parts.checks import Scalar, check_number
from jaxde.parts.success_rate import Memory, SuccessRateDE


class RelaxedMemory(Memory):
    """The skeleton's memory, and this generation's ε if there is one."""

    level: jax.Array | None


class RelaxedSuccessRateDE(SuccessRateDE, kw_only=True):
    """`SuccessRateDE` in which violations up to a level ε, read from the population, count as none.

    With t the spent share of the budget, a generation's ε is the violation of the newest member of rank
    `share N (1 - t)²`. It takes the place of any level that `constraint_handling` has.

    Attributes:
        share: The share of the members within ε at the start. None leaves all to `constraint_handling`.
        until: The t after which ε is 0.
    """

    share: Scalar | None = 0.8
    until: Scalar = 0.8

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            share=None if self.share is None else check_number("share", self.share, 0, 1),
            until=check_number("relaxed_until", self.until, 0, 1),
        )

    def members_at_start(self, population: Population, context: Context) -> int:
        """How many of the first sample's points become members."""
        return population.first_size

    def planned_size(self, population: Population, context: Context) -> jax.Array:
        first = self.members_at_start(population, context)
        return super().planned_size(population.replace(first_size=first), context)

    def begin(self, population: Population, context: Context) -> tuple[Population, Memory]:
        members = population.replace(size=jnp.int32(self.members_at_start(population, context)))
        level = self._level(members, context)
        top = members.sorted(_under(level, context).order)
        return top, RelaxedMemory(**vars(self.first_memory(top, context)), level=level)

    def propose(self, population: Population, memory: Memory, context: Context) -> Proposal:
        return super().propose(population, memory, self.relaxed(memory, context))

    def update(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Memory]:
        return super().update(population, memory, proposal, fitness, self.relaxed(memory, context))

    def observe(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> dict[str, jax.Array]:
        return super().observe(population, memory, proposal, fitness, self.relaxed(memory, context))

    def relaxed(self, memory: Memory, context: Context) -> Context:
        """The context whose order allows this generation's ε."""
        return _under(cast(RelaxedMemory, memory).level, context)

    def _end_generation(
        self, top: Population, memory: Memory, size: jax.Array, context: Context
    ) -> tuple[Population, Memory]:
        level = self._level(memory.newest, context)
        return super()._end_generation(top, memory.replace(level=level), size, _under(level, context))

    def _level(self, members: Population, context: Context) -> jax.Array | None:
        violation = members.fitness.violation
        if violation is None or self.share is None:
            return None
        rank = (self.share * members.count * (1 - context.progress) ** 2).astype(np.int32)
        ascending = jnp.sort(jnp.where(members.index < members.count, violation, np.inf), stable=False)
        # A constraint that failed has an infinite violation, which no level may cover.
        level = jnp.minimum(ascending[jnp.minimum(rank, members.count - 1)], np.finfo(violation.dtype).max)
        return jnp.where(context.progress > self.until, 0, level)


def _under(level: jax.Array | None, context: Context) -> Context:
    return context if level is None else dataclasses.replace(context, order=Order(level))
