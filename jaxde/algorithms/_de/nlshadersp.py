"""NL-SHADE-RSP: SHADE with a size that falls along a curve, a donor drawn by rank, and two crossovers."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms._de.tools import mean_by_strategy, rates_by_rank, reset_if_idle
from jaxde.algorithms._registry import Description, register
from jaxde.parts import (
    DE,
    Archive,
    Context,
    Control,
    Outcome,
    Parameters,
    Pool,
    Population,
    Size,
    SuccessHistory,
    binomial,
    choose,
    computed_once,
    static,
    take,
)
from jaxde.parts.adaptation import TERMINAL, Centres
from jaxde.parts.arrays import ratio
from jaxde.parts.checks import check_count, check_enough
from jaxde.parts.crossover import exponential_unwrapped
from jaxde.parts.draws import exponential_ranks
from jaxde.parts.recipe import Handling

_REDRAWS = 4
# The centres, and the odds that a donor comes from the archive.
Learnt = tuple[Centres, jax.Array]


class NonlinearSize(Size):
    """`N0 + (Nmin - N0) t^(1 - t)`, where t is the spent share of the budget."""

    def now(self, first: int, context: Context) -> jax.Array:
        final, spent = self.final or first, jnp.minimum(context.progress, 1)
        return jnp.maximum((first + (final - first) * spent ** (1 - spent) + 0.5).astype(np.int32), final)


class ArchiveOdds(Control):
    """SHADE's memory with CR dealt out by rank. Strategy 1, which uses the archive, has odds by its gains."""

    slots: int | None = static()
    num_strategies = 2

    def start(self, population: Population, context: Context) -> tuple[Learnt, None]:
        return (self._history(context).start(population, context)[0], jnp.asarray(0.5, context.dtype)), None

    def draw(self, memory: Learnt, traits: None, population: Population, context: Context) -> Parameters:
        drawn = self._history(context).draw(memory[0], None, population, context)
        rate = rates_by_rank(drawn.crossover_rate, population, context)
        uses_archive = context.draws.chance(memory[1], population.rows)
        return Parameters(drawn.scale_factor, rate, uses_archive.astype(np.int32))

    def learn(self, memory: Learnt, parameters: Parameters, outcome: Outcome, context: Context) -> Learnt:
        centres = reset_if_idle(
            self._history(context).learn(memory[0], parameters, outcome, context), memory[0]
        )
        # Where L-SHADE would keep CR at 0, this starts again from the middle.
        rate = jnp.where(centres.crossover_rate == TERMINAL, 0.5, centres.crossover_rate)
        without, with_archive = mean_by_strategy(outcome.gain, parameters, outcome, 2)
        odds = jnp.clip(ratio(with_archive, with_archive + without), 0.1, 0.9)
        return centres.replace(crossover_rate=rate), jnp.where(with_archive > 0, odds, 0.5)

    def _history(self, context: Context) -> SuccessHistory:
        return SuccessHistory(self.slots or 20 * context.dim, 0.2, 0.2)


def selective_to_pbest(pool: Pool) -> jax.Array:
    """`x + F (pbest - x) + F (r1 - y2)`, with p rising from 0.2 to 0.4.

    Under strategy 1, y2 is uniform in the archive. Otherwise it is a member, of weight `exp(-rank / N)`.
    """
    context, draws, size = pool.context, pool.context.draws, pool.population.count
    top = jnp.maximum((size * (0.2 + 0.2 * context.progress)).astype(np.int32), 2)
    is_top = pool.ranks < top
    rank = draws.below(top - is_top, pool.rows)
    pbest = pool.ranked(rank + (is_top & (rank >= pool.ranks)))
    r1 = draws.below_except(size, [pbest], pool.rows)
    r2 = pool.own
    for _ in range(_REDRAWS):
        is_taken = (r2 == pool.own) | (r2 == pbest) | (r2 == r1)
        r2 = jnp.where(is_taken, pool.ranked(exponential_ranks(size, 1.0, pool.rows, context)), r2)
    pbest, r1, y2 = map(pool.members, computed_once((pbest, r1, r2)))
    uses_archive = pool.strategy_among(2) == 1
    if pool.archive is not None:
        archived = take(pool.archive.x, computed_once(draws.below(pool.archive.count, pool.rows)))
        y2 = choose(uses_archive & (pool.archive.count > 0), archived, y2)
    return pool.current + pool.scaled(pbest - pool.current + (r1 - y2))


def late_binomial_or_run(rate: jax.Array, context: Context) -> jax.Array:
    """In half of the generations exponential, and otherwise binomial at the rate `max(0, 2 t - 1)`."""
    scheduled = binomial(jnp.full_like(rate, jnp.maximum(2 * context.progress - 1, 0)), context)
    return jnp.where(context.draws.chance(0.5), scheduled, exponential_unwrapped(rate, context))


@register(
    "nlshadersp",
    Description(
        "SHADE with a nonlinear size and selective pressure",
        "Stanovov, Akhmedova and Semenkin (2021)",
        "paper",
        "As in the Minion library's port of the authors' code, p rises where the paper has it fall, and one "
        "crossover serves a whole generation.",
    ),
)
def nlshadersp(
    *,
    population_size: int | None = None,
    final_population_size: int = 4,
    memory_size: int | None = None,
    archive_rate: float = 2.1,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """NL-SHADE-RSP (Stanovov, Akhmedova and Semenkin 2021): SHADE that changes few coordinates at first.

    The last donor of current-to-pbest/1 comes from the archive, with odds that follow its gains, or else from
    the population by rank. The best members get the smallest CR. Half of the generations use exponential
    crossover. The rest use binomial crossover, at a rate of 0 until half of the budget and 1 at its end.

    Args:
        population_size: N0; 30 times the dimension by default.
        final_population_size: Nmin.
        memory_size: H; 20 times the dimension by default.
        archive_rate: The archive's capacity over N.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    size = NonlinearSize(population_size, check_count("final_population_size", final_population_size), 30)
    check_enough("final_population_size", size.final, 4)
    return DE(
        name="nlshadersp",
        size=size,
        control=ArchiveOdds(None if memory_size is None else check_count("memory_size", memory_size)),
        mutation=selective_to_pbest,
        crossover=late_binomial_or_run,
        repair="redraw",
        archive=Archive(archive_rate),
        sampling=init,
        constraint_handling=constraint_handling,
    )
