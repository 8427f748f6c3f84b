"""CJADE: JADE with a chaotic step from the best member before each generation."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from jaxde.algorithms._de.shade import jade
from jaxde.algorithms._registry import Description, register
from jaxde.parts import DE, Context, Fitness, Module, Population, Proposal, choose, take, when
from jaxde.parts.checks import Scalar, check_number
from jaxde.parts.de import Memory
from jaxde.parts.recipe import Handling

_WINDOW = 50
_SEQUENCE_LENGTH = 3000

# Each map with its start. "chebyshev" and "circle" are as the authors coded them, not the textbook's.
_MAPS: dict[str, tuple[Callable[[float], float], float]] = {
    "logistic": (lambda z: 4 * z * (1 - z), 0.152),
    "piecewise": (lambda z: z / 0.7 if z < 0.7 else (1 - z) / 0.3, 0.152),
    "singer": (lambda z: 1.073 * (7.86 * z - 23.31 * z**2 + 28.75 * z**3 - 13.302875 * z**4), 0.002),
    "sine": (lambda z: math.sin(math.pi * z), 0.152),
    "gauss": (lambda z: z and 1 / z % 1, 0.152),
    "tent": (lambda z: z / 0.4 if z <= 0.4 else (1 - z) / 0.6, 0.152),
    "bernoulli": (lambda z: z / 0.6 if z <= 0.6 else (z - 0.6) / 0.4, 0.152),
    "chebyshev": (lambda z: abs(math.cos(5 / math.cos(z))), 0.152),
    "circle": (lambda z: z + 0.5 - 2.2 * math.sin(2 * math.pi * z) / (2 * math.pi) % 1, 0.152),
    "cubic": (lambda z: 2.59 * z * (1 - z * z), 0.242),
    "sinusoidal": (lambda z: 2.3 * z * z * math.sin(math.pi * z), 0.74),
    "icmic": (lambda z: abs(math.sin(70 / z)), 0.152),
}


@functools.cache
def chaotic_sequences() -> NDArray[np.float64]:
    """A row for each generation and a column for each map. In float32 the maps would soon collapse."""
    rows = [[start for _, start in _MAPS.values()]]
    for _ in range(_SEQUENCE_LENGTH):
        rows.append([advance(z) for (advance, _), z in zip(_MAPS.values(), rows[-1], strict=True)])
    return np.array(rows[1:])


class Chaos(Module):
    """The state of the chaotic search.

    Attributes:
        is_due: The next round is the chaotic step.
        radius: The step's scale, as a share of each range.
        winners: For each recent generation, the map whose step improved the best member, or -1.
    """

    is_due: jax.Array
    radius: jax.Array
    winners: jax.Array


class ChaoticSearchDE(DE, kw_only=True):
    """A DE whose generations open with a round of one point: a diagonal step from the best member."""

    radius: Scalar
    decay: Scalar

    def begin(self, population: Population, context: Context) -> tuple[Population, tuple[Memory, Chaos]]:
        population, memory = super().begin(population, context)
        chaos = Chaos(
            jnp.bool_(True), jnp.asarray(self.radius, context.dtype), jnp.full(_WINDOW, -1, np.int32)
        )
        return population, (memory, chaos)

    def propose(self, population: Population, memory: tuple[Memory, Chaos], context: Context) -> Proposal:
        inner, chaos = memory

        def generation() -> Proposal:
            trials = super(ChaoticSearchDE, self).propose(population, inner, context)
            return Proposal(trials.x, jnp.asarray(population.count, np.int32), (trials.notes, jnp.int32(0)))

        def chaotic_step() -> Proposal:
            wins = jnp.sum(chaos.winners == lax.iota(np.int32, len(_MAPS))[:, None], axis=1, dtype=np.int32)
            weights = jnp.where(context.generation >= _WINDOW - 1, wins / _WINDOW, 0) + 0.01
            chosen = context.draws.categorical(weights)
            z = jnp.asarray(chaotic_sequences(), context.dtype)[context.generation % _SEQUENCE_LENGTH, chosen]
            best = take(population.x, context.order.argmin(population.fitness, population.live))
            point = best + chaos.radius * (z - 0.5) * (context.upper - context.lower)
            notes = jax.tree.map(jnp.zeros_like, jax.eval_shape(generation).notes[0])
            return Proposal(jnp.broadcast_to(point, population.x.shape), jnp.int32(1), (notes, chosen))

        return lax.cond(chaos.is_due, chaotic_step, generation)  # type: ignore[no-any-return]

    def update(
        self,
        population: Population,
        memory: tuple[Memory, Chaos],
        proposal: Proposal,
        fitness: Fitness,
        context: Context,
    ) -> tuple[Population, tuple[Memory, Chaos]]:
        (inner, chaos), (notes, chosen) = memory, proposal.notes

        def generation(before: tuple[Population, Memory]) -> tuple[Population, Memory]:
            return super(ChaoticSearchDE, self).update(
                *before, proposal.replace(notes=notes), fitness, context
            )

        def chaotic_step(before: tuple[Population, Chaos]) -> tuple[Population, Chaos]:
            members, chaos = before
            best, found = (
                context.order.argmin(members.fitness, members.live),
                take((proposal.x, fitness), jnp.int32(0)),
            )
            held = take((members.x, members.fitness), best)
            improved = context.order.better(found[1], held[1])
            x, kept = jax.tree.map(
                lambda rows, row: rows.at[best].set(row),
                (members.x, members.fitness),
                choose(improved, found, held),
            )
            winners = chaos.winners.at[context.generation % _WINDOW].set(jnp.where(improved, chosen, -1))
            return members.replace(x=x, fitness=kept), Chaos(chaos.is_due, chaos.radius * self.decay, winners)

        population, inner = when(~chaos.is_due, generation, (population, inner))
        population, chaos = when(chaos.is_due, chaotic_step, (population, chaos))
        return population, (inner, chaos.replace(is_due=~chaos.is_due))

    def observe(
        self,
        population: Population,
        memory: tuple[Memory, Chaos],
        proposal: Proposal,
        fitness: Fitness,
        context: Context,
    ) -> dict[str, jax.Array]:
        trials = proposal.replace(active=proposal.active & ~memory[1].is_due, notes=proposal.notes[0])
        return super().observe(population, memory[0], trials, fitness, context)

    def ends_generation(self, memory: tuple[Memory, Chaos]) -> jax.Array:
        return memory[1].is_due

    def smallest_size(self, dim: int) -> None:
        return None


@register(
    "cjade",
    Description(
        "JADE with a chaotic local search",
        "Gao, Yu, Wang, Wang, Cheng and Zhou (2021)",
        "authors' code",
        "Two faults are mended: the moved best member takes its new value, and the archive receives the "
        "replaced parents, not the surviving ones. The maps repeat after 3000 generations.",
    ),
)
def cjade(
    *,
    population_size: int = 100,
    radius: Scalar = 0.01,
    decay: Scalar = 0.979,
    top_share: Scalar = 0.05,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """CJADE (Gao et al. 2021): JADE with one more evaluation before each generation.

    That point is `best + R (z - 1/2) (upper - lower)`, and replaces the best member if it is better. z
    comes from one of twelve chaotic maps, chosen by their successes in the last 50 generations.

    Args:
        population_size: N.
        radius: R at the start.
        decay: The factor by which R falls each generation.
        top_share: p.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    host = jade(
        population_size=population_size,
        top_share=top_share,
        init=init,
        constraint_handling=constraint_handling,
    )
    return ChaoticSearchDE(
        **vars(host.replace(name="cjade")),
        radius=check_number("radius", radius, 0, 1),
        decay=check_number("decay", decay, 0, 1),
    )
