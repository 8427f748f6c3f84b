"""The grey wolf optimiser and two of its variants."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms._registry import Description, register
from jaxde.algorithms._swarms.base import Leaders, Swarm, accept, best_indices, keeps_faults, pool_of
from jaxde.parts import Context, Fitness, Order, Population, Proposal, Size, static, take
from jaxde.parts.arrays import stack
from jaxde.parts.combinators import wolf_move
from jaxde.parts.recipe import Handling

_LEADERS = 3


class GreyWolves(Swarm, kw_only=True):
    """See `gwo`. The memory holds the three leaders."""

    drops_displaced: bool = static()
    least_size: ClassVar[int] = _LEADERS

    def begin(self, population: Population, context: Context) -> tuple[Population, Leaders]:
        return population, Leaders.of(_LEADERS, population.x, population.fitness, context.order)

    def propose(self, population: Population, memory: Leaders, context: Context) -> Proposal:
        return Proposal(wolf_move(list(memory.x), population.x, context))

    def update(
        self, population: Population, memory: Leaders, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Leaders]:
        challenge = overwritten if self.drops_displaced else Leaders.challenged
        leaders = challenge(memory, proposal.x, fitness, context.order)
        return accept(proposal.active, population, proposal.x, fitness), leaders


def overwritten(leaders: Leaders, x: jax.Array, fitness: Fitness, order: Order) -> Leaders:
    """The leaders once each point in turn has overwritten the first that it beats. A tie ends its turn."""
    x, fitness = stack((leaders.x, leaders.fitness), (x, fitness))
    merit, index = order.merit(fitness), lax.iota(np.int32, len(x))
    # A point with no finite value has the merit of the worst that has one, and must not displace it.
    merit = jnp.where(fitness.value < np.inf, merit, np.inf)
    contends, places = index >= _LEADERS, []
    for place in range(_LEADERS):
        entered = contends | (index == place)
        places.append(order.argmin(fitness, entered))
        contends &= merit > lax.cummin(jnp.where(entered, merit, np.inf))
    return Leaders(*take((x, fitness), jnp.stack(places)))


class LeaderlessWolves(Swarm, kw_only=True):
    """See `gnhgwo`."""

    least_size: ClassVar[int] = _LEADERS + 1

    def propose(self, population: Population, memory: None, context: Context) -> Proposal:
        return Proposal(wolf_move(pool_of(population, context).partners(_LEADERS), population.x, context))


class WalkingWolves(Swarm, kw_only=True):
    """See `rwgwo`."""

    least_size: ClassVar[int] = _LEADERS + 1

    def propose(self, population: Population, memory: None, context: Context) -> Proposal:
        leading = best_indices(_LEADERS, population.fitness, context.order)
        leaders = take(population.x, leading)
        walked = context.draws.cauchy(leaders.shape, leaders, 2 * (1 - context.progress))
        trials = wolf_move(list(leaders), population.x, context)
        return Proposal(trials.at[leading].set(walked, unique_indices=True, mode="promise_in_bounds"))


@register(
    "gwo",
    Description(
        "Grey wolf optimiser",
        "Mirjalili, Mirjalili and Lewis (2014)",
        "authors' code",
        "A displaced leader moves down a place, where the code drops it.",
    ),
)
def gwo(
    *,
    population_size: int = 30,
    release: str = "corrected",
    init: str | None = None,
    constraint_handling: Handling = None,
) -> GreyWolves:
    """The grey wolf optimiser (Mirjalili, Mirjalili and Lewis 2014).

    Every member moves, for better or worse, to the mean of `L - a (2r - 1) |2r' L - x|` over the three best
    points so far. r and r' are uniform vectors, and a falls from 2 to 0. The step grows with |L|, so the
    search is finest near the origin.

    Args:
        population_size: N.
        release: "corrected" keeps the three best points so far as leaders. "original" follows the authors'
            code, in which a new leader overwrites the old one instead of moving it down a place.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return GreyWolves(
        name="gwo",
        size=population_size,
        drops_displaced=keeps_faults(release),
        sampling=init,
        constraint_handling=constraint_handling,
    )


@register(
    "gnhgwo",
    Description(
        "Greedy non-hierarchical grey wolf optimiser",
        "Akbari, Rahimnejad and Gadsden (2021)",
        "reconstruction",
        "From the account in Ghasemi et al. (2023), whose unindexed 'best' is read as the member's own. "
        "Distinct partners, clipping and N = 30 are jaxde's choices.",
    ),
)
def gnhgwo(
    *, population_size: int = 30, init: str | None = None, constraint_handling: Handling = None
) -> LeaderlessWolves:
    """G-NHGWO (Akbari, Rahimnejad and Gadsden 2021): the move of `gwo`, led by three random other members.

    A member moves only if that is strictly better.

    Args:
        population_size: N.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return LeaderlessWolves(
        name="gnhgwo", size=population_size, sampling=init, constraint_handling=constraint_handling
    )


@register(
    "rwgwo",
    Description(
        "Random walk grey wolf optimiser",
        "Gupta and Deep (2019)",
        "reconstruction",
        "From mealpy's version. The pack follows the leaders as they stood before their walk. N = 3D and "
        "clipping are unconfirmed.",
    ),
)
def rwgwo(
    *, population_size: int | None = None, init: str | None = None, constraint_handling: Handling = None
) -> WalkingWolves:
    """RW-GWO (Gupta and Deep 2019): the three best members try a Cauchy step, and the rest the move of `gwo`.

    The step's scale falls from 2 to 0, whatever the box. A member moves only if that is strictly better.

    Args:
        population_size: N; 3 times the dimension by default, and at least 4.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return WalkingWolves(
        name="rwgwo",
        size=Size(population_size, per_dimension=3),
        sampling=init,
        constraint_handling=constraint_handling,
    )
