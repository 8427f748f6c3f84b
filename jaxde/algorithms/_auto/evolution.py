"""The two DEs inside `auto`. In their contexts, `max_evals` and `progress` are those of the episode."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms._auto.schedule import Schedule
from jaxde.parts import Context, Fitness, Population, Proposal, RelaxedSuccessRateDE, SuccessRateDE
from jaxde.parts.relaxed import RelaxedMemory
from jaxde.parts.success_rate import Memory

_LAST_SIZE = 4


class BoxEvolution(SuccessRateDE, kw_only=True):
    """RDEx, with a population that suits the episode's length."""

    schedule: Schedule

    def planned_size(self, population: Population, context: Context) -> jax.Array:
        return _planned_size(self.schedule, population, context)


class ConstrainedEvolution(RelaxedSuccessRateDE, kw_only=True):
    """CL-SRDE, likewise."""

    schedule: Schedule

    def planned_size(self, population: Population, context: Context) -> jax.Array:
        return _planned_size(self.schedule, population, context)

    def update(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Memory]:
        # Equalities need a wide ε. Among inequalities it lets the members settle where none is feasible.
        assert context.outputs is not None
        is_wide = self.share is not None and context.outputs[2].size
        own = self.replace(share=self.schedule.relaxed_share_of_equalities) if is_wide else self
        return RelaxedSuccessRateDE.update(own, population, memory, proposal, fitness, context)

    def first_memory(self, top: Population, context: Context) -> RelaxedMemory:
        violation = None if self.share is None else top.fitness.violation
        level = None if violation is None else jnp.zeros((), violation.dtype)
        return RelaxedMemory(**vars(super().first_memory(top, context)), level=level)


def _planned_size(schedule: Schedule, population: Population, context: Context) -> jax.Array:
    first = jnp.minimum(schedule.members(context.dim, context.max_evals), population.rows)
    planned = (first + (_LAST_SIZE - first) * context.progress).astype(np.int32)
    return jnp.clip(planned, _LAST_SIZE, population.rows)
