"""Particle swarm optimisation."""

import jax
import jax.numpy as jnp

from jaxde.algorithms._registry import Description, register
from jaxde.algorithms._swarms.base import Swarm, pool_of
from jaxde.parts import Context, Fitness, Module, Population, Proposal, choose
from jaxde.parts.checks import Scalar, check_number
from jaxde.parts.recipe import Handling


class Flight(Module):
    """Where the particles are, and how they move."""

    position: jax.Array
    velocity: jax.Array


class ParticleSwarm(Swarm, kw_only=True):
    """See `pso`. The population holds the personal bests, and the memory the particles."""

    first_inertia: Scalar
    final_inertia: Scalar
    personal_pull: Scalar
    social_pull: Scalar
    speed_limit: Scalar

    def begin(self, population: Population, context: Context) -> tuple[Population, Flight]:
        return population, Flight(population.x, jnp.zeros_like(population.x))

    def propose(self, population: Population, memory: Flight, context: Context) -> Proposal:
        x, draws = memory.position, context.draws
        inertia = self.first_inertia + (self.final_inertia - self.first_inertia) * context.progress
        velocity = (
            inertia * memory.velocity
            + self.personal_pull * draws.uniform(x.shape) * (population.x - x)
            + self.social_pull * draws.uniform(x.shape) * (pool_of(population, context).best - x)
        )
        limit = self.speed_limit * (context.upper - context.lower)
        velocity = jnp.clip(velocity, -limit, limit)
        return Proposal(x + velocity, notes=velocity)

    def update(
        self, population: Population, memory: Flight, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Flight]:
        population, velocity = super().update(population, memory, proposal, fitness, context)
        return population, choose(proposal.active, Flight(proposal.x, velocity), memory)


@register(
    "pso",
    Description(
        "Particle swarm optimisation",
        "Kennedy and Eberhart (1995)",
        "reconstruction",
        "The inertia falls as in Shi and Eberhart (1999). The speed limit, the start at rest and clipping "
        "are jaxde's choices. The swarm's best is renewed once a generation.",
    ),
)
def pso(
    *,
    population_size: int = 30,
    inertia: Scalar | tuple[Scalar, Scalar] = (0.9, 0.4),
    personal_pull: Scalar = 2.0,
    social_pull: Scalar = 2.0,
    speed_limit: Scalar = 0.2,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> ParticleSwarm:
    """Particle swarm optimisation (Kennedy and Eberhart 1995), with one best for the whole swarm.

    `v ← w v + c1 r (p - x) + c2 r' (g - x)` and `x ← x + v`, where p is the particle's own best point, g the
    best of those, and r and r' are uniform vectors. The 1995 rule is `inertia=1`. Clerc and Kennedy's
    constriction is `inertia=0.7298` with both pulls at 1.49618.

    Args:
        population_size: N.
        inertia: w: a number, or a `(first, final)` pair between which it moves as the budget is spent.
        personal_pull: c1.
        social_pull: c2.
        speed_limit: The longest step in each variable, as a share of its range.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    ends = inertia if isinstance(inertia, tuple | list) else (inertia, inertia)
    if len(ends) != 2:
        raise ValueError(f"inertia must be a number or a (first, final) pair, got {inertia!r}.")
    return ParticleSwarm(
        name="pso",
        size=population_size,
        first_inertia=check_number("inertia", ends[0], -2, 2),
        final_inertia=check_number("inertia", ends[1], -2, 2),
        personal_pull=check_number("personal_pull", personal_pull, 0, 10),
        social_pull=check_number("social_pull", social_pull, 0, 10),
        speed_limit=check_number("speed_limit", speed_limit, 0, 1),
        sampling=init,
        constraint_handling=constraint_handling,
    )
