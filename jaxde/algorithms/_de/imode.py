"""IMODE: three mutations that share a very large population, and a local search at the end."""

import dataclasses
from collections.abc import Sequence
from typing import Any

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
    Descent,
    Fitness,
    LocalSearch,
    Module,
    Outcome,
    Parameters,
    Pool,
    Population,
    Proposal,
    Size,
    SuccessHistory,
    binomial,
    choose,
    midpoint,
    redraw,
    reflect,
    take,
    when,
)
from jaxde.parts.adaptation import Centres
from jaxde.parts.arrays import put, ratio
from jaxde.parts.checks import check_enough
from jaxde.parts.crossover import exponential_unwrapped
from jaxde.parts.phases import Phase, Phases
from jaxde.parts.recipe import Handling

_OPERATORS = 3
_SEARCHES_FROM, _SEARCH_BUDGET = 0.85, 0.02
_ODDS_AFTER_GAIN, _ODDS_AFTER_NONE = 0.1, 0.01


class OperatorShares(Control):
    """L-SHADE's memory with 20 D slots, and odds for each operator in proportion to its relative gains."""

    num_strategies = _OPERATORS

    def start(self, population: Population, context: Context) -> tuple[tuple[Centres, jax.Array], None]:
        odds = jnp.full(_OPERATORS, 1 / _OPERATORS, context.dtype)
        return (_history(context).start(population, context)[0], odds), None

    def draw(
        self, memory: tuple[Centres, jax.Array], traits: None, population: Population, context: Context
    ) -> Parameters:
        centres, odds = memory
        drawn = _history(context).draw(centres, None, population, context)
        rate = rates_by_rank(drawn.crossover_rate, population, context)
        # The odds need not sum to 1: the last operator takes what is left.
        chance = context.draws.uniform(population.rows)
        strategy = jnp.sum(chance[:, None] > jnp.cumsum(odds)[:-1], axis=1, dtype=np.int32)
        return Parameters(drawn.scale_factor, rate, strategy)

    def learn(
        self, memory: tuple[Centres, jax.Array], parameters: Parameters, outcome: Outcome, context: Context
    ) -> tuple[Centres, jax.Array]:
        centres = reset_if_idle(_history(context).learn(memory[0], parameters, outcome, context), memory[0])
        relative_gain = jnp.minimum(ratio(outcome.gain, jnp.abs(outcome.parent.value)), 1e20)
        quality = mean_by_strategy(relative_gain, parameters, outcome, _OPERATORS)
        odds = jnp.clip(ratio(quality, jnp.sum(quality)), 0.1, 0.9)
        return centres, jnp.where(jnp.all(quality > 0), odds, 1 / _OPERATORS)


def _history(context: Context) -> SuccessHistory:
    return SuccessHistory(20 * context.dim, 0.2, 0.2, "lehmer-permanent")


def three_operators(pool: Pool) -> jax.Array:
    """`x + F (φ - x + r1 - y2)`, `x + F (φ - x + r1 - r3)` or `F (r1 + ψ - r3)`, by strategy.

    φ is among the best quarter and ψ among the best half. The last pulls towards the origin.
    """
    strategy, x, (r1, y2, r3) = pool.strategy_among(_OPERATORS), pool.current, pool.partners(3, archive_at=1)
    top = jnp.where(strategy == 2, pool.top_count(0.5), pool.top_count(0.25, least=1))
    guide = pool.members(pool.ranked(pool.context.draws.below(top, len(x))))
    base = choose(strategy == 2, jnp.zeros_like(x), x)
    return jnp.asarray(base + pool.scaled(guide - base + r1 - choose(strategy == 0, y2, r3)))


def either_crossover(rate: jax.Array, context: Context) -> jax.Array:
    """Binomial in 40% of the generations, and otherwise exponential, stopping at the last coordinate."""
    in_run = exponential_unwrapped(rate, context)
    return jnp.where(context.draws.chance(0.4), binomial(rate, context), in_run)


def any_repair(trial: jax.Array, parent: jax.Array, context: Context) -> jax.Array:
    """One of three rules for the whole generation."""
    rule = context.draws.below(3)
    first, second, third = (repair(trial, parent, context) for repair in (midpoint, reflect, redraw))
    return jnp.where(rule == 0, first, jnp.where(rule == 1, second, third))


class Searching(Module):
    """The latest local search, the count of evaluations at which it must end, and the odds of the next."""

    descent: Descent
    ends_at: jax.Array
    odds: jax.Array


class MemeticDE(Phases, DE, kw_only=True):
    """A shrinking DE whose late generations may end with a local search from the best member."""

    search: LocalSearch

    def begin(self, population: Population, context: Context) -> tuple[Population, Any]:
        population, inner = super().begin(population, context)
        odds = jnp.asarray(_ODDS_AFTER_GAIN, context.dtype)
        return population, (inner, Searching(self.search.idle(population), context.num_evals, odds))

    def phases(self, memory: Any) -> Sequence[Phase]:
        return _Evolving(self), _Descending(self.search)

    def current(self, population: Population, memory: Any, context: Context) -> jax.Array:
        return jnp.where(memory[1].descent.finished, 0, 1)

    def ends_generation(self, memory: Any) -> Any:
        return memory[1].descent.finished

    def cut_memory(self, memory: Any, rows: int) -> Any:
        return super().cut_memory(memory[0], rows), memory[1]


@dataclasses.dataclass(frozen=True)
class _Evolving:
    """A generation, which may start a search."""

    de: MemeticDE

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        return DE.propose(self.de, population, memory[0], context)

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Any]:
        population, inner = DE.update(self.de, population, memory[0], proposal, fitness, context)

        def start(searching: Searching) -> Searching:
            # This is the budget of evaluations, or what a budget of generations comes to at the rate so far.
            budget = context.num_evals / context.progress
            return searching.replace(
                descent=self.de.search.restart(searching.descent, population.x[0]),
                ends_at=context.num_evals + jnp.ceil(_SEARCH_BUDGET * budget).astype(context.num_evals.dtype),
            )

        is_due = (context.progress > _SEARCHES_FROM) & context.draws.chance(memory[1].odds)
        return population, (inner, when(is_due, start, memory[1]))

    def observe(self, population: Population, memory: Any, *rest: Any) -> dict[str, jax.Array]:
        return DE.observe(self.de, population, memory[0], *rest)


@dataclasses.dataclass(frozen=True)
class _Descending:
    """A round of the search. If it ends with a gain, its point replaces the worst member."""

    search: LocalSearch

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        return memory[1].descent.proposal  # type: ignore[no-any-return]

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Any]:
        (inner, searching), order, first = memory, context.order, jnp.int32(0)
        descent = self.search.update(searching.descent, take(fitness, first), context)
        cost = jnp.where(descent.wants_trial, 1, context.dim + 1)
        finished = descent.finished | (context.num_evals + cost > searching.ends_at)
        gained = finished & order.better(descent.fitness, take(population.fitness, first))

        def admit(members: Population) -> Population:
            x, kept = put((members.x, members.fitness), members.count - 1, (descent.point, descent.fitness))
            return members.replace(x=x, fitness=kept).sorted(order)

        odds = jnp.where(gained, _ODDS_AFTER_GAIN, _ODDS_AFTER_NONE)
        searching = searching.replace(descent=descent.replace(finished=finished), odds=odds)
        return when(gained, admit, population), (inner, searching)


def six_d_squared(dim: int, max_evals: int | None) -> int:
    return 6 * dim * dim


@register(
    "imode",
    Description(
        "Multi-operator DE with a local search, the winner of CEC 2020",
        "Sallam, Elsayed, Chakrabortty and Ryan (2020)",
        "authors' code",
        "The local search is L-BFGS, not Matlab's SQP. Two faulty repairs are mended: a reflection that put "
        "every stray coordinate on the lower bound, and a redraw that gave them all one value. The whole "
        "budget is used.",
    ),
)
def imode(
    *,
    population_size: int | None = None,
    final_population_size: int = 4,
    local_search: Any = True,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """IMODE (Sallam, Elsayed, Chakrabortty and Ryan 2020): L-SHADE with three mutations and a local search.

    Each mutation is used in proportion to its last gains. In the last 15% of the budget, a generation may end
    with a descent from the best member, for up to 2% of the budget. A gradient counts as D + 1 evaluations.
    It was made for up to 20 variables and budgets of millions; with more variables, set `population_size`.

    Args:
        population_size: N0; 6 D² by default.
        final_population_size: Nmin.
        local_search: True for L-BFGS, an Optax optimiser to use instead, or False for none.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    size = Size(six_d_squared if population_size is None else population_size, final_population_size)
    check_enough("final_population_size", size.final, 4)
    plain = DE(
        name="imode",
        size=size,
        control=OperatorShares(),
        mutation=three_operators,
        crossover=either_crossover,
        repair=any_repair,
        archive=Archive(2.6, overflow="subsample"),
        ties="fail",
        sampling=init,
        constraint_handling=constraint_handling,
    )
    if local_search is False:
        return plain
    if local_search is not True and not (hasattr(local_search, "init") and hasattr(local_search, "update")):
        raise TypeError(f"local_search must be True, False or an Optax optimiser, got {local_search!r}.")
    return MemeticDE(**vars(plain), search=LocalSearch(None if local_search is True else local_search))
