"""Gravitational search with a second force from well-placed members."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms._registry import Description, register
from jaxde.algorithms._swarms.base import (
    Leaders,
    Swarm,
    accept,
    ascending,
    lengths,
    planned_generations,
    pool_of,
    shares,
)
from jaxde.parts import Context, Draws, Fitness, Module, Population, Proposal, choose, redraw, take
from jaxde.parts.checks import Scalar, check_number
from jaxde.parts.recipe import Handling

_SOFTENING = 2.0**-52
_TOTAL_PULL = 8
# The width, in generations, of the handover from the heaviest members to the best placed.
_HANDOVER = 200


class Motion(Module):
    """The members' velocities, and the best point so far."""

    velocity: jax.Array
    best: Leaders


class GravitationalSearch(Swarm, kw_only=True):
    """See `disgsa`."""

    gravity: Scalar
    decay: Scalar
    least_size: ClassVar[int] = 3

    def begin(self, population: Population, context: Context) -> tuple[Population, Motion]:
        best = Leaders.of(1, population.x, population.fitness, context.order)
        return population, Motion(jnp.zeros_like(population.x), best)

    def propose(self, population: Population, memory: Motion, context: Context) -> Proposal:
        x, order, progress = population.x, context.order, context.progress
        from_worst = lengths(x - pool_of(population, context).worst, context)
        remoteness = lengths(x - memory.best.x, context) / (from_worst + _SOFTENING)
        by_place = ascending(remoteness)
        count = attractor_count(take(remoteness, by_place), progress)

        mass = 1 - shares(order.merit(population.fitness))
        pull = _TOTAL_PULL * self.gravity * jnp.exp(-self.decay * progress) * mass / jnp.sum(mass)
        handed_over = jax.nn.sigmoid((progress - 0.5) * planned_generations(population, context) / _HANDOVER)
        forces = [
            (order.argsort(population.fitness), (1 - handed_over) * pull),
            (by_place, handed_over * pull),
        ]
        velocity = context.draws.uniform(x.shape) * memory.velocity + acceleration(x, forces, count, context)

        # The worst placed member becomes a copy of the best placed, as that was before it moved.
        copy = take((x, memory.velocity), by_place[:1])
        moved, velocity = choose(population.index == by_place[-1], copy, (x + velocity, velocity))
        return Proposal(redraw(moved, x, context), notes=velocity)

    def update(
        self, population: Population, memory: Motion, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Motion]:
        velocity = choose(proposal.active, proposal.notes, memory.velocity)
        best = memory.best.challenged(proposal.x, fitness, context.order)
        return accept(proposal.active, population, proposal.x, fitness), Motion(velocity, best)


def attractor_count(sorted_remoteness: jax.Array, progress: jax.Array) -> jax.Array:
    """K, which falls from N to 2, and the faster the more the last member but one stands out."""
    rows = len(sorted_remoteness)
    prominence = sorted_remoteness[-2] / jnp.sum(sorted_remoteness[1:-1])
    count = rows * jnp.exp(-900 * prominence * progress) + 0.5
    # A collapsed population gives 0 / 0, which fails the comparison.
    return jnp.where(count > 2, count, 2).astype(np.int32)


def acceleration(
    x: jax.Array, forces: list[tuple[jax.Array, jax.Array]], count: jax.Array, context: Context
) -> jax.Array:
    """The total pull on each member. A force is a ranking, whose first `count` pull, and their strengths."""
    streams = context.draws.bits((len(x), 2))

    def add_pulls(rank: jax.Array, total: jax.Array) -> jax.Array:
        # A loop's body is traced once, so each turn needs a stream of its own.
        draws = Draws(take(streams, rank), x.dtype)
        for ranking, strengths in forces:
            attractor, strength = take((x, strengths), take(ranking, rank))
            scale = strength.astype(x.dtype) / (lengths(attractor - x, context) + _SOFTENING)
            total += draws.uniform(x.shape) * (attractor - x) * scale[:, None]
        return total

    return jnp.asarray(lax.fori_loop(np.int32(0), count, add_pulls, jnp.zeros_like(x)))


@register(
    "disgsa",
    Description(
        "Gravitational search with a force by distance",
        "Guo et al. (2023)",
        "authors' code",
        "All K best placed members attract; the code skips any whose slot happens to equal its rank.",
    ),
)
def disgsa(
    *,
    population_size: int = 100,
    gravity: Scalar = 100.0,
    decay: Scalar = 20.0,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> GravitationalSearch:
    """DisGSA (Guo et al. 2023): members fall towards the K heaviest, and later towards the K best placed.

    A member is heavier the lower its value, and better placed the nearer it is to the best point so far,
    relative to its distance from the worst member. K falls from N to 2. Every member moves, for better or
    worse. A generation's arithmetic grows as N K D.

    Args:
        population_size: N.
        gravity: G0. It is a length, which the authors chose for ranges of 200: scale it with your box.
        decay: α in `G = G0 exp(-α progress)`.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return GravitationalSearch(
        name="disgsa",
        size=population_size,
        gravity=check_number("gravity", gravity, 0, 1e18),
        decay=check_number("decay", decay, 0, 1e3),
        sampling=init,
        constraint_handling=constraint_handling,
    )
