"""COLSHADE: L-SHADE with Lévy steps, and a tolerance for each equality that tightens as it is met."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxde.algorithms._registry import Description, register
from jaxde.parts import (
    DE,
    Archive,
    Context,
    Control,
    CurrentToPbest,
    FeasibilityRules,
    Fitness,
    Outcome,
    Parameters,
    Pool,
    Population,
    Proposal,
    Size,
    SuccessHistory,
    choose,
    clip,
    take,
)
from jaxde.parts.adaptation import Centres
from jaxde.parts.arrays import ratio
from jaxde.parts.checks import Scalar, check_enough, check_number
from jaxde.parts.de import Memory
from jaxde.parts.draws import cauchy_between
from jaxde.parts.recipe import Handling

PBEST, LEVY = range(2)
_FINAL_TOLERANCE = 1e-4
# Each strategy's centres, and the odds of a Lévy step.
Histories = tuple[Centres, Centres, jax.Array]
# DE's memory, and by how much each equality's tolerance exceeds the problem's own.
Tolerant = tuple[Memory, jax.Array | None]


class TwoHistories(Control):
    """L-SHADE's memory for each of two strategies, whose odds follow their shares of the gains."""

    history: SuccessHistory
    num_strategies = 2

    def start(self, population: Population, context: Context) -> tuple[Histories, None]:
        centres = self.history.start(population, context)[0]
        return (centres, centres, jnp.asarray(0.5, context.dtype)), None

    def draw(self, memory: Histories, traits: None, population: Population, context: Context) -> Parameters:
        draws, rows = context.draws, population.rows
        flies, slot = draws.chance(memory[2], rows), draws.below(self.history.slots, rows)
        usual, levy = (take((each.scale_factor, each.crossover_rate), slot) for each in memory[:2])
        scale, rate = choose(flies, levy, usual)
        rate = jnp.where(rate < 0, 0, jnp.clip(draws.normal(rows, rate, 0.1), 0, 1))
        scale = cauchy_between(scale, 0.1, jnp.sqrt((1 - rate / 2) / population.count), np.inf, context)
        return Parameters(jnp.minimum(scale, 1), rate, flies.astype(np.int32))

    def learn(
        self, memory: Histories, parameters: Parameters, outcome: Outcome, context: Context
    ) -> Histories:
        gains = [jnp.where(parameters.strategy == number, outcome.gain, 0) for number in (PBEST, LEVY)]
        usual, levy = (
            self.history.learn(centres, parameters, outcome.replace(gain=gain), context)
            for centres, gain in zip(memory[:2], gains, strict=True)
        )
        share = ratio(jnp.sum(gains[LEVY]), jnp.sum(outcome.gain), memory[2])
        return usual, levy, jnp.clip(0.25 * memory[2] + 0.75 * share, 0.001, 0.999)


class LevyOrPbest(CurrentToPbest):
    """current-to-pbest/1, or under strategy 1 `x + F L (pbest - x)`, with a Lévy draw L per coordinate."""

    def __call__(self, pool: Pool) -> jax.Array:
        x, (r1, y2), draws = pool.current, pool.partners(2, archive_at=1), pool.context.draws
        top = jnp.maximum(jnp.ceil(self.top_share * pool.population.count).astype(np.int32), 1)
        towards = pool.members(pool.ranked(draws.below(top, pool.shape))) - x
        flight = 0.01 / draws.normal(x.shape) ** 2 * towards
        return x + pool.scaled(choose(pool.strategy_among(2) == LEVY, flight, towards + r1 - y2))


def near_bound(trial: jax.Array, parent: jax.Array, context: Context) -> jax.Array:
    """Uniformly within the tenth of the way from the bound to the parent."""
    edge = clip(trial, parent, context)
    return jnp.where(
        trial == edge, trial, edge + context.draws.uniform(trial.shape, 0, 0.1) * (parent - edge)
    )


class DetailedFitness(Fitness, kw_only=True):
    """A fitness that keeps each equality apart.

    Attributes:
        inequalities: Their summed violation.
        equalities: The violation of each, along the last axis.
        tolerated: The summed violation under the tolerances of the last comparison.
    """

    inequalities: jax.Array
    equalities: jax.Array
    tolerated: jax.Array

    def or_worst(self, valid: ArrayLike) -> Fitness:
        return cast(Fitness, jax.tree.map(lambda leaf: choose(valid, leaf, np.inf), self))

    def allowing(self, slack: jax.Array) -> Fitness:
        beyond = jnp.sum(jnp.maximum(self.equalities - slack, 0), axis=-1)
        return self.replace(tolerated=self.inequalities + beyond)


class DetailedRules(FeasibilityRules):
    """The feasibility rules, told as a `DetailedFitness`."""

    def fitness(self, outputs: tuple[jax.Array, jax.Array, jax.Array], eq_tol: ArrayLike) -> Fitness:
        plain, (_, ineq, eq) = super().fitness(outputs, eq_tol), outputs
        assert plain.violation is not None
        ineq, eq = (
            jnp.where(jnp.isnan(excess), np.inf, jnp.maximum(excess, 0))
            for excess in (ineq, jnp.abs(eq) - jnp.asarray(eq_tol, eq.dtype))
        )
        details = {"inequalities": jnp.sum(ineq, axis=-1), "equalities": eq, "tolerated": plain.violation}
        return DetailedFitness(plain.value, plain.violation, **details).or_worst(plain.value < np.inf)


class TolerantDE(DE, kw_only=True):
    """A DE whose selection allows each equality a tolerance, for the share `until` of the budget."""

    until: Scalar

    def begin(self, population: Population, context: Context) -> tuple[Population, Tolerant]:
        population, inner = super().begin(population, context)
        if not isinstance(fitness := population.fitness, DetailedFitness):
            return population, (inner, None)
        return population, (inner, jnp.max(jnp.nan_to_num(fitness.equalities, posinf=0), axis=0))

    def propose(self, population: Population, memory: Tolerant, context: Context) -> Proposal:
        return super().propose(population, memory[0], context)

    def update(
        self, population: Population, memory: Tolerant, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Tolerant]:
        population, fitness, slack = self._tightened(population, fitness, memory[1], context)
        population, inner = super().update(population, memory[0], proposal, fitness, context)
        return population, (inner, slack)

    def observe(
        self, population: Population, memory: Tolerant, proposal: Proposal, fitness: Fitness, context: Context
    ) -> dict[str, jax.Array]:
        population, fitness, _ = self._tightened(population, fitness, memory[1], context)
        return super().observe(population, memory[0], proposal, fitness, context)

    def judge(self, parent: Fitness, trial: Fitness, tried: jax.Array, context: Context) -> Outcome:
        if not (isinstance(parent, DetailedFitness) and isinstance(trial, DetailedFitness)):
            return super().judge(parent, trial, tried, context)
        strict = [Fitness(each.value, each.violation) for each in (parent, trial)]
        # The best member is judged without the tolerances.
        is_best = jnp.arange(len(tried)) == context.order.argmin(parent, tried)
        old, new = choose(is_best, strict, [Fitness(each.value, each.tolerated) for each in (parent, trial)])
        by_tolerated = (new.violation < old.violation) | ((new.violation == 0) & (new.value < old.value))
        old, new = choose(by_tolerated, [old, new], strict)
        wins = tried & (by_tolerated | (new.violation < old.violation))
        return Outcome(tried, wins, wins, context.order.gain(old, new, wins), parent, trial)

    def ends_generation(self, memory: Tolerant) -> ArrayLike:
        return super().ends_generation(memory[0])

    def cut_memory(self, memory: Tolerant, rows: int) -> Tolerant:
        return super().cut_memory(memory[0], rows), memory[1]

    def _tightened(
        self, population: Population, trials: Fitness, slack: jax.Array | None, context: Context
    ) -> tuple[Population, Fitness, jax.Array | None]:
        """Shrink each tolerance that a member meets, at a rate that ends at `until`, and apply them."""
        if slack is None:
            return population, trials, None
        members, trials = (cast(DetailedFitness, each) for each in (population.fitness, trials))
        is_met = jnp.any(
            (members.equalities <= slack) & (population.index < population.count)[:, None], axis=0
        )
        step = population.count * context.progress / context.num_evals
        left = self.until - context.progress
        widths = (1 + slack / _FINAL_TOLERANCE) ** (1 - step / jnp.maximum(left + step, step))
        slack = jnp.where(is_met, jnp.minimum(_FINAL_TOLERANCE * (widths - 1), slack), slack)
        slack = jnp.where(left > 0, slack, 0)
        return population.replace(fitness=members.allowing(slack)), trials.allowing(slack), slack


@register(
    "colshade",
    Description(
        "L-SHADE with Lévy steps, for constraints",
        "Gurrola-Ramos, Hernández-Aguirre and Dalmau-Cedeño (2020)",
        "authors' code",
        "Infeasible members of equal violation are ranked by value. The whole budget is used.",
    ),
)
def colshade(
    *,
    population_size: int | None = None,
    final_population_size: int = 4,
    memory_size: int = 6,
    top_share: Scalar = 0.11,
    archive_rate: float = 2.6,
    relaxed_until: Scalar = 0.6,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """COLSHADE (Gurrola-Ramos et al. 2020): L-SHADE with a second mutation and tolerances for equalities.

    A trial uses current-to-pbest/1 or `x + F L (pbest - x)`, where `L = 0.01 / Normal(0, 1)²` for each
    coordinate. Each has its own memory, and odds that follow its share of the gains. An equality's tolerance
    starts at the first sample's largest violation, and shrinks in each generation in which a member meets it.

    Args:
        population_size: N0; 18 times the dimension by default.
        final_population_size: Nmin.
        memory_size: H.
        top_share: p.
        archive_rate: The archive's capacity over N.
        relaxed_until: The spent share of the budget from which only `eq_tol` is allowed.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`, to use in place of COLSHADE's own tolerances.
    """
    size = Size(population_size, final_population_size, per_dimension=18)
    check_enough("final_population_size", size.final, 3)
    return TolerantDE(
        name="colshade",
        size=size,
        control=TwoHistories(SuccessHistory(memory_size, rate_rule="lehmer-permanent")),
        mutation=LevyOrPbest(top_share),
        repair=near_bound,
        archive=Archive(archive_rate, overflow="subsample"),
        ties="fail",
        until=check_number("relaxed_until", relaxed_until, 0, 1),
        sampling=init,
        constraint_handling=DetailedRules() if constraint_handling is None else constraint_handling,
    )
