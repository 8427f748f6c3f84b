"""CMA-ES with restarts."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxde.algorithms._cma.gaussian import MOST_FULL, Gaussian, usual_size
from jaxde.algorithms._registry import Description, register
from jaxde.parts import Algorithm, Context, Fitness, Population, Proposal, static, take, when
from jaxde.parts.checks import check_count, check_enough, check_number
from jaxde.parts.phases import Ends

_DOUBLINGS = 4


class RestartedCMA(Algorithm, kw_only=True):
    """Its memory is a `Gaussian`, and its population is the last generation."""

    size: int | None = static()
    largest: int | None = static()
    step_size: ArrayLike
    diagonal: bool | None = static()

    def first_size(self, dim: int, max_evals: int | None) -> int:
        return self.size or usual_size(dim)

    def begin(self, population: Population, context: Context) -> tuple[Population, Gaussian]:
        first = population.rows
        rows = max(self.largest or first * 2**_DOUBLINGS, first)
        padded = population.take(jnp.arange(rows) % first).replace(size=jnp.int32(first))
        padded = padded.replace(fitness=padded.fitness.or_worst(padded.live))
        best = take(population.x, context.order.argmin(population.fitness))
        is_full = context.dim <= MOST_FULL if self.diagonal is None else not self.diagonal
        return padded, Gaussian.at(
            best, self.step_size, first, rows=rows, like=padded.fitness, context=context, is_full=is_full
        )

    def propose(self, population: Population, memory: Gaussian, context: Context) -> Proposal:
        x, normal = memory.sample(context)
        return Proposal(x, memory.size, normal)

    def update(
        self, population: Population, memory: Gaussian, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Gaussian]:
        def restart(old: Gaussian) -> Gaussian:
            size = jnp.minimum(2 * old.size, population.rows)
            return old.restarted(context.uniform_points(1)[0], self.step_size, size, context)

        after = memory.update(proposal.x, proposal.notes, fitness, context)
        count = jnp.sum(proposal.active, dtype=np.int32)
        generation = population.replace(x=proposal.x, fitness=fitness, size=count)
        return generation, when(after.is_spent(), restart, after)

    def ended_searches(self, old: Gaussian, new: Gaussian, proposal: Proposal, context: Context) -> Ends:
        return old.ends(new.age == 0)


@register(
    "cmaes",
    Description(
        "CMA-ES with the active update, and restarts that double the population (IPOP)",
        "Hansen and Ostermeier (2001); Jastrebski and Arnold (2006); Auger and Hansen (2005)",
        "paper",
        "The covariance's square root is updated to second order, without a decomposition. The first run "
        "starts at the best point of a first sample. The population grows at most 16-fold. "
        "A run restarts when rounding hides its progress, or after 30 + 30 D/λ generations without any.",
    ),
)
def cmaes(
    *,
    population_size: int | None = None,
    max_population_size: int | None = None,
    step_size: ArrayLike = 0.2,
    diagonal: bool | None = None,
    init: str | None = None,
    constraint_handling: Any = None,
) -> Algorithm:
    """CMA-ES: a normal distribution that learns the objective's shape from the ranks of its samples.

    Points are folded smoothly into the box, as in pycma. Each restart begins at a random point.

    Args:
        population_size: λ of the first run; 4 + 3 ln D by default.
        max_population_size: The λ at which restarts stop doubling; 16 times the first by default.
        step_size: The first σ, as a share of each variable's range.
        diagonal: Learn only a scale for each variable (Ros and Hansen 2008). The default above 200 variables.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    size, largest = (
        None if value is None else check_count(name, value)
        for name, value in (
            ("population_size", population_size),
            ("max_population_size", max_population_size),
        )
    )
    check_enough("population_size", size, 4)
    check_enough("max_population_size", largest, size or 4)
    if diagonal is not None and not isinstance(diagonal, bool | np.bool_):
        raise TypeError(f"diagonal must be True, False or None, got {diagonal!r}.")
    return RestartedCMA(
        name="cmaes",
        size=size,
        largest=largest,
        step_size=check_number("step_size", step_size, 1e-30, 1),
        diagonal=None if diagonal is None else bool(diagonal),
        sampling=init,
        constraint_handling=constraint_handling,
    )
