"""TRADE: a fixed number of evaluations a generation, traded between exploiters and explorers."""

import dataclasses
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms._registry import Description, register
from jaxde.parts import (
    DE,
    Context,
    Fitness,
    Module,
    Pool,
    Population,
    Preset,
    Proposal,
    choose,
    computed_once,
    take,
)
from jaxde.parts.arrays import marked_rows
from jaxde.parts.checks import check_count
from jaxde.parts.control import Setting
from jaxde.parts.draws import reserve
from jaxde.parts.recipe import Handling
from jaxde.parts.repair import Repair
from jaxde.parts.success_parts import cec_unit


class Places(Module):
    """Each row is a place, worth one evaluation a generation. It holds a copy of the member that owns it.

    Attributes:
        owner: The owner's own row. Only exploiters own other rows than their own.
        exploits: The owner is an exploiter.
        stalls: An exploiter's generations without a replacement.
        radius: An explorer's step, or 0 if it is fresh and takes a uniform point.
        control: The control's traits, which stay with the place.
    """

    owner: jax.Array
    exploits: jax.Array
    stalls: jax.Array
    radius: jax.Array
    control: Any = None


@dataclasses.dataclass(kw_only=True)
class ExploiterPool(Pool):
    """A pool whose partners are exploiters. `running` counts those up to each row."""

    exploiters: jax.Array
    running: jax.Array

    def partner_indices(self, own: jax.Array, count: int) -> list[jax.Array]:
        # With fewer than four exploiters these go unused. A mutation that needs still more may repeat one.
        taken, among = [take(self.running, own) - 1], jnp.maximum(self.running[-1], max(count + 1, 4))
        for _ in range(count):
            taken.append(self.context.draws.below_except(among, taken, self.shape))
        places = (
            taken[1:] if count <= 3 else [place % jnp.maximum(self.running[-1], 1) for place in taken[1:]]
        )
        return computed_once([take(self.exploiters, place) for place in places])


class TradingDE(DE, kw_only=True):
    """Exploiters do DE among themselves, and explorers take Gaussian steps alone."""

    fixed_fields = ("archive", "ties", "second_trial")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size.final is not None:
            raise ValueError(f"{self.name} trades a fixed number of places. Give size a number.")

    def begin(self, population: Population, context: Context) -> tuple[Population, Any]:
        index, exploits = population.index, context.draws.permutation(population.rows) < population.rows // 2
        memory, traits = self.start_control(population, context)
        radius = jnp.ones(population.rows, context.dtype)
        return population.replace(
            traits=Places(index, exploits, jnp.zeros_like(index), radius, traits)
        ), memory

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        draws, x, places = context.draws, population.x, population.traits
        exploiters, running = marked_rows(places.exploits & (places.owner == population.index))
        mutating = reserve(context, "mmm")["m"]
        parameters = self.draw_parameters(memory, places.control, population, context)
        pool = ExploiterPool(
            population,
            parameters,
            mutating,
            repair=cast(Repair, self.repair),
            parents=(x, places.owner),
            exploiters=exploiters,
            running=running,
        )
        crossed, evolves = self.trials(pool, context), places.exploits & (running[-1] > 3)

        radius = jnp.where(places.exploits, 1, places.radius)
        stepped = draws.normal(x.shape, x, radius[:, None] * cec_unit(context)[None])
        trials = choose(evolves, crossed, pool.repaired(stepped))
        trials = choose(radius == 0, context.uniform_points(population.rows), trials)
        return Proposal(trials, None, (parameters, evolves))

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Any]:
        order, index, places = context.order, population.index, population.traits
        parameters, evolves = proposal.notes
        told = (
            parameters,
            self.judge(population.fitness, fitness, proposal.active & evolves, context),
            context,
        )
        memory = self.control.learn(memory, *told)
        places = places.replace(control=self.control.inherit(places.control, *told))
        # Every place takes the best of its owner's trials, so that the copies stay alike.
        ranking = order.argsort(fitness, proposal.active)
        first = (
            jnp.full_like(index, population.rows - 1)
            .at[take(places.owner, ranking)]
            .min(index, mode="promise_in_bounds")
        )
        x, found, tried = take(
            (proposal.x, fitness, proposal.active), take(ranking, take(first, places.owner))
        )
        fresh = ~places.exploits & (places.radius == 0)
        replaced = tried & (fresh | order.no_worse(found, population.fitness))
        x, kept = choose(replaced, (x, found), (population.x, population.fitness))

        radius = places.radius * jnp.where(replaced, 1.1, 0.9)
        places = places.replace(
            stalls=jnp.where(replaced | ~places.exploits, 0, places.stalls + 1),
            radius=jnp.where((radius > 20) | (radius < 1e-7), 1, radius),
        )
        places = _trade(places, kept, replaced, context)
        return population.replace(x=x, fitness=kept).take(places.owner).replace(traits=places), memory

    def observe(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> dict[str, jax.Array]:
        trials = Proposal(proposal.x, proposal.active & proposal.notes[1], proposal.notes[0])
        return super().observe(population, memory, trials, fitness, context)


def _trade(places: Places, fitness: Fitness, replaced: jax.Array, context: Context) -> Places:
    """Free the places of stalled exploiters, promote an explorer, and reward an exploiter that moved."""
    order, draws, rows = context.order, context.draws, len(replaced)
    index, explores = jnp.arange(rows, dtype=np.int32), ~places.exploits
    is_exploiter, explorers = places.exploits & (places.owner == index), jnp.sum(explores, dtype=np.int32)

    stalled = places.stalls >= max(30, 1.5 * context.dim)
    protected = places.owner == order.argmin(fitness, is_exploiter)
    spare_place = jnp.max(jnp.where(protected & (places.owner != index), index, -1))
    freed = stalled & (~protected | (index == spare_place))

    promoted = explores & (index == order.argmin(fitness, explores)) & draws.chance(explorers / rows)
    explores &= ~promoted

    threshold = rows * jnp.exp(1 - 1 / jnp.maximum(1 - context.progress, 1e-3))
    rewarded = jnp.argmax(jnp.where(is_exploiter & replaced, draws.uniform(rows), 0)).astype(np.int32)
    source = jnp.where(jnp.any(freed), jnp.argmax(freed), order.argmax(fitness, explores))
    given = (
        (index == source) & (freed | explores) & jnp.any(is_exploiter & replaced) & (explorers > threshold)
    )
    return places.replace(
        owner=jnp.where(given, rewarded, jnp.where(freed, index, places.owner)),
        exploits=given | promoted | (places.exploits & ~freed),
        stalls=jnp.where(stalled, 0, places.stalls),
        radius=jnp.where(freed, 0, places.radius),
    )


@register(
    "trade",
    Description(
        "DE with explicit control of exploration and exploitation",
        "Cai, Yang, Zhou, Zhan and Gao (2023)",
        "authors' code",
        "The protected exploiter is the best one, where the code protects a stale list position. The "
        "Gaussian steps scale with the box.",
    ),
)
def trade(
    *,
    population_size: int = 100,
    scale_factor: Setting = 0.5,
    crossover_rate: Setting = 0.9,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """TRADE (Cai et al. 2023): each generation's N evaluations are traded between exploiters and explorers.

    An exploiter makes rand/1/bin trials, and wins more of them by succeeding. After `max(30, 1.5 D)`
    generations without success it is deleted, and its places go to new explorers. These walk by Gaussian
    steps, and the best of them may become an exploiter. The explorers' share falls as the budget is spent.

    Args:
        population_size: N.
        scale_factor: F, in any form that `de` takes.
        crossover_rate: CR, likewise.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return TradingDE(
        name="trade",
        size=check_count("population_size", population_size, 4),
        control=Preset(scale_factor, crossover_rate),
        mutation="rand/1",
        sampling=init,
        constraint_handling=constraint_handling,
    )
