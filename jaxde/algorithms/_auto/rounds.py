"""What every round of `auto` does, whichever search makes it."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms._auto.memory import Memory
from jaxde.algorithms._auto.schedule import Schedule
from jaxde.algorithms._auto.searches import Descending, DescendingAlone
from jaxde.parts import Context, Fitness, Population, Proposal
from jaxde.parts.phases import Ends, Phase, ended, observed

# As a share of each range.
_NEAREST_SPARE = 1e-3


@dataclasses.dataclass(frozen=True)
class Round:
    """A search's round, filled up to whole batches, rid of repeated points, and counted into generations."""

    schedule: Schedule
    batch_size: int
    search: Phase

    def propose(self, population: Population, memory: Memory, context: Context) -> Proposal:
        proposal, seen = self.search.propose(population, memory, context), memory.seen
        if seen is not None and not isinstance(self.search, DescendingAlone):
            # A descent's own points must stay on its line.
            is_free = proposal.notes if isinstance(self.search, Descending) else proposal.active
            is_free = is_free if jnp.ndim(is_free) else lax.iota(np.int32, len(proposal.x)) < is_free
            proposal = proposal.replace(x=seen.renewed(proposal.x, is_free, context))
            seen = seen.add(proposal.x, is_free, context)
        if self.batch_size == 1:
            return proposal
        spare = self._spare_points(self.batch_size - 1, context)
        if seen is not None:
            spare = seen.renewed(spare, jnp.ones(len(spare), bool), context)
        return proposal.replace(spare=Proposal(spare))

    def update(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Memory]:
        population, memory = self.search.update(population, memory, proposal, fitness, context)
        size, seen = generation_size(self.schedule, population, context), memory.seen
        for evaluated in (proposal, proposal.spare):
            if seen is not None and evaluated is not None:
                seen = seen.add(evaluated.x, evaluated.active, context)
        clock = memory.clock.replace(ends_generation=context.num_evals // size >= context.generation + 2)
        return population, memory.replace(clock=clock, seen=seen)

    def observe(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> dict[str, jax.Array]:
        return observed(self.search, population, memory, proposal, fitness, context)

    def ended_searches(self, old: Memory, new: Memory, proposal: Proposal, context: Context) -> Ends | None:
        return ended(self.search, old, new, proposal, context)

    def _spare_points(self, rows: int, context: Context) -> jax.Array:
        """Points round the best one, at distances from tiny to the whole box."""
        share = _NEAREST_SPARE ** context.draws.uniform((rows, 1))
        return context.best_point + share * (context.uniform_points(rows) - context.best_point)


def generation_size(schedule: Schedule, population: Population, context: Context) -> jax.Array:
    """The evaluations that count as a generation: as many as a DE of the whole budget would have members."""
    if context.max_evals is None:
        return jnp.asarray(population.rows, context.num_evals.dtype)
    members = schedule.members(context.dim, context.max_evals.astype(context.dtype))
    return jnp.minimum(members, population.rows).astype(context.num_evals.dtype)
