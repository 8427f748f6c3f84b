"""Brain storm optimisation that alternates with grid sampling."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms._registry import Description, register
from jaxde.algorithms._swarms.base import Leaders, Swarm, accept, pool_of
from jaxde.parts import Context, Draws, Fitness, Module, Population, Proposal, choose, computed_once, take
from jaxde.parts.checks import Scalar, check_number
from jaxde.parts.draws import sample
from jaxde.parts.recipe import Handling

GRID, STORM, RESTART = np.arange(3, dtype=np.int32)
_GROUPS = 5
_MOST_RANKED = 512


class Progress(Module):
    """What AGBSO keeps beside its population.

    Attributes:
        mode: What the next round is: `GRID`, `STORM` or `RESTART`.
        best: The best point so far, which the population can lose.
        stalls: The generations since it improved or the mode was last reviewed.
        failures: For each member, the trials that it has beaten in a row.
        stale: The members that their next trial replaces, however bad.
        grid: The lower and upper corners of the box that `GRID` samples.
    """

    mode: jax.Array
    best: Leaders
    stalls: jax.Array
    failures: jax.Array
    stale: jax.Array
    grid: tuple[jax.Array, jax.Array]


class BrainStorm(Swarm, kw_only=True):
    """See `agbso`. A restart is a second round of its generation."""

    patience: Scalar
    noise: Scalar
    least_size: ClassVar[int] = 2 * _GROUPS

    def begin(self, population: Population, context: Context) -> tuple[Population, Progress]:
        best = Leaders.of(1, population.x, population.fitness, context.order)
        failures, stale = jnp.zeros(population.rows, np.int32), jnp.zeros(population.rows, bool)
        grid = (context.lower, context.upper)
        return population, Progress(jnp.asarray(GRID), best, jnp.int32(0), failures, stale, grid)

    def propose(self, population: Population, memory: Progress, context: Context) -> Proposal:
        trials = lax.switch(
            memory.mode,
            [
                lambda: grid_sample(context.draws, population.rows, *memory.grid),
                lambda: self._storm(population, memory.best.x, context),
                lambda: self._restart(population, memory.stale, context),
            ],
        )
        return Proposal(trials, memory.stale | (memory.mode != RESTART))

    def update(
        self, population: Population, memory: Progress, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Progress]:
        order = context.order
        replaced = proposal.active & (memory.stale | order.better(fitness, population.fitness))
        population = accept(replaced, population, proposal.x, fitness)
        failures = jnp.where(replaced, 0, memory.failures + proposal.active)
        challenger = Leaders.of(1, proposal.x, fitness, order)
        improved = order.better(challenger.fitness, memory.best.fitness)[0]
        stalls = jnp.where(improved | (memory.mode == RESTART), 0, memory.stalls + 1)

        stalled = stalls > self.patience
        storm_stalled = stalled & (memory.mode == STORM)
        stale = storm_stalled & (failures > self.patience)
        regrids = storm_stalled & context.draws.chance(0.5)
        samples_grid = regrids | ((memory.mode == GRID) & ~stalled)
        return population, Progress(
            mode=jnp.where(samples_grid, GRID, jnp.where(jnp.any(stale), RESTART, STORM)),
            best=choose(improved, challenger, memory.best),
            stalls=jnp.where(stalled, 0, stalls),
            failures=failures,
            stale=stale,
            grid=lax.cond(regrids, lambda: (population.x.min(0), population.x.max(0)), lambda: memory.grid),
        )

    def ends_generation(self, memory: Progress) -> jax.Array:
        return jnp.asarray(memory.mode != RESTART)

    def _storm(self, population: Population, best: jax.Array, context: Context) -> jax.Array:
        # No trial depends on its own slot, so the members need not be stored in order.
        ideas = mix_groups(take(population.x, context.order.argsort(population.fitness)), context)
        draws, shape = context.draws, ideas.shape
        rate = 0.2 + 0.6 * context.progress
        ideas += rate * draws.chance(rate, (shape[0], 1)) * draws.uniform(shape) * (best - ideas)
        spread = jnp.exp(1 - 1 / (1 - context.progress)) * self.noise * (context.upper - context.lower)
        spread = computed_once(spread.astype(context.dtype))
        return jnp.asarray(ideas + spread * draws.uniform(shape) * draws.normal(shape))

    def _restart(self, population: Population, stale: jax.Array, context: Context) -> jax.Array:
        base, plus, minus = pool_of(population, context).partners(3)
        recombines = context.draws.chance(0.5, population.rows)
        fresh = choose(recombines, base + 0.5 * (plus - minus), context.uniform_points(population.rows))
        return jnp.asarray(choose(stale, fresh, population.x))


def grid_sample(draws: Draws, rows: int, lower: jax.Array, upper: jax.Array) -> jax.Array:
    """A Latin hypercube. AGBSO draws many, and a short column is ranked ten times faster than sorted."""
    if rows > _MOST_RANKED:
        return sample("latin_hypercube", draws, rows, lower, upper)
    shape = (rows, len(lower))
    # The row's number in the lowest bits rules out ties.
    keys = computed_once(draws.bits(shape) * _MOST_RANKED + lax.iota(np.uint32, rows)[:, None])
    cell = lax.fori_loop(
        np.int32(0), np.int32(rows), lambda row, cell: cell + (keys > keys[row]), jnp.zeros(shape, np.int32)
    )
    return jnp.asarray(lower + (upper - lower) * ((cell + draws.uniform(shape)) * (1 / rows)))


def mix_groups(ranked: jax.Array, context: Context) -> jax.Array:
    """New points from members sorted best first, each coordinate taken from one group or blended from two.

    The members are dealt to the groups in turn, so each group's first, its centre, is among the best.
    """
    draws, shape = context.draws, ranked.shape
    rows, dim = shape
    blends = draws.chance(0.2, shape)
    uses_centres = draws.chance(jnp.where(blends, 0.5, 0.4), shape)

    def coordinates(group: jax.Array) -> jax.Array:
        followers = rows // _GROUPS - 1 + (group < rows % _GROUPS)
        rank = group + jnp.where(uses_centres, 0, _GROUPS * (1 + draws.below(followers, shape)))
        return jnp.asarray(take(ranked.ravel(), rank * dim + lax.iota(np.int32, dim)))

    group = draws.below(_GROUPS, shape)
    first, second = coordinates(group), coordinates(draws.below_except(_GROUPS, [group], shape))
    return jnp.where(blends, first + draws.uniform(shape) * (second - first), first)


@register(
    "agbso",
    Description(
        "Alternating grid and brain storm optimisation",
        "Cai et al. (2022)",
        "authors' code",
        "Restarts count against the budget, take their donors from before the restart, and can move the best "
        "point as well as its value. N need not be a multiple of 5.",
    ),
)
def agbso(
    *,
    population_size: int = 100,
    patience: Scalar = 10,
    noise: Scalar = 0.05,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> BrainStorm:
    """AGBSO (Cai et al. 2022): brain storm optimisation that turns to grid sampling when it stalls.

    It draws Latin hypercube samples until the best point stalls. Then it builds trials coordinate by
    coordinate from five groups of members, draws them towards the best point and adds noise. When that
    stalls, it either restarts the stale members or goes back to sampling, in the population's bounding box.

    Args:
        population_size: N.
        patience: The generations without improvement that the best point, or a member, is allowed.
        noise: The scale of the noise at the start, as a share of each range. It fades to 0.
        init: The first sample, as in `de`, but "latin_hypercube" by default.
        constraint_handling: As in `de`.
    """
    return BrainStorm(
        name="agbso",
        size=population_size,
        patience=check_number("patience", patience, 0),
        noise=check_number("noise", noise, 0, 1),
        sampling="latin_hypercube" if init is None else init,
        constraint_handling=constraint_handling,
    )
