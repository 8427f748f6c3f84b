"""SaDE and AdapSS-JADE: DE that learns which of four mutations to use."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms._de.tools import mean_by_strategy
from jaxde.algorithms._registry import Description, register
from jaxde.parts import (
    DE,
    Archive,
    Choice,
    Context,
    Control,
    CurrentToPbest,
    Module,
    Outcome,
    Parameters,
    Population,
    RandToPbest,
    RunningMeans,
    choose,
    static,
    take,
)
from jaxde.parts.arrays import ratio
from jaxde.parts.checks import Scalar, check_choice, check_count, check_number
from jaxde.parts.recipe import Handling

_STRATEGIES = 4
# SaDE files each trial under its strategy and a bin: that of its CR if it succeeded, else one more.
_BINS = 127
_UNUSED = _STRATEGIES * (_BINS + 1)


class Window(Module):
    """SaDE's memory.

    Attributes:
        trials: Where each trial of the last generations is filed.
        counts: The number of them in each file.
        odds: Each strategy's probability.
        centres: Each strategy's centre of CR.
    """

    trials: jax.Array
    counts: jax.Array
    odds: jax.Array
    centres: jax.Array


class LearningPeriod(Control):
    """SaDE's rule: a strategy's odds are its recent success rate, and its CR the median success."""

    generations: int = static()
    num_strategies = _STRATEGIES

    def start(self, population: Population, context: Context) -> tuple[Window, None]:
        trials = jnp.full((self.generations, population.rows), _UNUSED, np.int32)
        ones = jnp.ones(_STRATEGIES, context.dtype)
        return Window(trials, jnp.zeros(_UNUSED + 1, np.int32), ones / _STRATEGIES, ones / 2), None

    def draw(self, memory: Window, traits: None, population: Population, context: Context) -> Parameters:
        draws, rows = context.draws, population.rows
        # Stochastic universal sampling: evenly spaced pointers, dealt out at random.
        pointers = (draws.permutation(rows) + draws.uniform()) / rows
        strategy = jnp.sum(pointers[:, None] >= jnp.cumsum(memory.odds)[:-1], axis=1, dtype=np.int32)
        rate = draws.normal_between(rows, take(memory.centres, strategy), 0.1, 0.0, 1.0)
        # The last strategy has no crossover.
        return Parameters(draws.normal(rows, 0.5, 0.3), jnp.where(strategy == 3, 1, rate), strategy)

    def learn(self, memory: Window, parameters: Parameters, outcome: Outcome, context: Context) -> Window:
        assert parameters.strategy is not None
        rate_bin = jnp.minimum((parameters.crossover_rate * _BINS).astype(np.int32), _BINS - 1)
        filed = parameters.strategy * (_BINS + 1) + jnp.where(outcome.success, rate_bin, _BINS)
        filed, oldest = jnp.where(outcome.tried, filed, _UNUSED), context.generation % self.generations
        counts = memory.counts.at[jnp.concatenate([memory.trials[oldest], filed])].add(
            np.repeat(np.array([-1, 1], np.int32), len(filed)), mode="promise_in_bounds"
        )
        running = jnp.cumsum(counts[:_UNUSED].reshape(_STRATEGIES, -1), axis=1)
        successes, tried = running[:, -2].astype(context.dtype), running[:, -1]
        weights = ratio(successes, tried) + 0.01
        centres = jnp.where(successes > 0, _median(running[:, :-1]), context.draws.uniform(_STRATEGIES))
        has_learnt = context.generation + 1 >= self.generations
        learnt = choose(has_learnt, (weights / jnp.sum(weights), centres), (memory.odds, memory.centres))
        return Window(memory.trials.at[oldest].set(filed), counts, *learnt)


def _median(running: jax.Array) -> jax.Array:
    """The median of each row's values in [0, 1], to half a bin, from the running counts of its bins."""
    twice, total = 2 * running, running[:, -1:]
    two_middle_bins = jnp.sum((twice < total).astype(np.int32) + (twice <= total), axis=1)
    return (two_middle_bins + 1).astype(np.float32) / (2 * _BINS)


@register(
    "sade",
    Description(
        "Self-adaptive DE with four strategies",
        "Qin, Huang and Suganthan (2009)",
        "authors' code",
        "Partners are distinct from the parent, K is drawn for each trial, and the window is plain. The "
        "median of CR comes from a histogram, to within 0.004.",
    ),
)
def sade(
    *,
    population_size: int = 50,
    learning_period: int = 50,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """SaDE (Qin, Huang and Suganthan 2009): four strategies, used in proportion to their recent success.

    They are rand/1/bin, current-to-best/2/bin, rand/2/bin and current-to-rand/1. `F ~ Normal(0.5, 0.3)`, and
    CR is drawn around the median of the strategy's recent successes.

    Args:
        population_size: N, at least 6.
        learning_period: LP, the number of generations that count as recent.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return DE(
        name="sade",
        size=check_count("population_size", population_size, 6),
        control=LearningPeriod(check_count("learning_period", learning_period)),
        mutation=Choice(["rand/1", "current-to-best/2", "rand/2", "current-to-rand/1"]),
        repair="redraw",
        ties="succeed",
        sampling=init,
        constraint_handling=constraint_handling,
    )


class StrategySelection(Control):
    """AdapSS's rule: a strategy's quality is a running mean of its rewards, and sets its odds.

    Attributes:
        rates: Draws F and CR, for all strategies alike.
        selection: "pursuit" moves the odds towards the best strategy; "matching" follows the qualities.
    """

    rates: Control
    selection: str
    least_odds: Scalar
    quality_rate: Scalar
    pursuit_rate: Scalar
    num_strategies = _STRATEGIES

    def start(self, population: Population, context: Context) -> tuple[Any, None]:
        quality = jnp.zeros(_STRATEGIES, context.dtype)
        return (self.rates.start(population, context)[0], quality, quality + 1 / _STRATEGIES), None

    def draw(self, memory: Any, traits: None, population: Population, context: Context) -> Parameters:
        means, _, odds = memory
        parameters = self.rates.draw(means, None, population, context)
        return parameters.replace(strategy=context.draws.categorical(odds, population.rows))

    def learn(self, memory: Any, parameters: Parameters, outcome: Outcome, context: Context) -> Any:
        means, quality, odds = memory
        credit = mean_by_strategy(_credit(outcome, context), parameters, outcome, _STRATEGIES)
        quality += self.quality_rate * (ratio(credit, jnp.max(credit)) - quality)
        spare = 1 - _STRATEGIES * self.least_odds
        if self.selection == "pursuit":
            is_best = lax.iota(np.int32, _STRATEGIES) == jnp.argmax(quality)
            odds += self.pursuit_rate * (self.least_odds + spare * is_best - odds)
        else:
            odds = self.least_odds + spare * ratio(quality, jnp.sum(quality), 1 / _STRATEGIES)
        return self.rates.learn(means, parameters, outcome, context), quality, odds


def _credit(outcome: Outcome, context: Context) -> jax.Array:
    """Each gain, times the best value over the trial's wherever that is a share."""
    order = context.order
    parent, trial = (take(fitness, order.argmin(fitness)) for fitness in (outcome.parent, outcome.trial))
    best, value = choose(order.better(trial, parent), trial, parent).value, outcome.trial.value
    return outcome.gain * jnp.where((best >= 0) & (best < value), best / value, 1)


@register(
    "adapssjade",
    Description(
        "JADE with adaptive strategy selection",
        "Gong, Fialho, Cai and Li (2011)",
        "paper",
        "The paper names no repair; it is redraw, as in the authors' code for classic DE. A gain is scaled "
        "by the ratio of values only where neither is negative.",
    ),
)
def adapssjade(
    *,
    population_size: int = 100,
    selection: str = "pursuit",
    least_odds: Scalar = 0.05,
    quality_rate: Scalar = 0.3,
    pursuit_rate: Scalar = 0.8,
    top_share: Scalar = 0.05,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """AdapSS-JADE (Gong, Fialho, Cai and Li 2011): JADE that learns which of four mutations to use.

    They are current-to-pbest/1 and rand-to-pbest/1, each without and with the archive. A strategy's reward is
    the mean gain of its trials, relative to the best strategy's.

    Args:
        population_size: N.
        selection: "pursuit" (AP, the variant in the tables) or "matching" (PM).
        least_odds: Pmin.
        quality_rate: α.
        pursuit_rate: β.
        top_share: p.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    forms = (CurrentToPbest, RandToPbest)
    return DE(
        name="adapssjade",
        size=check_count("population_size", population_size, 4),
        control=StrategySelection(
            RunningMeans(),
            check_choice("selection", selection, ("pursuit", "matching")),
            check_number("least_odds", least_odds, 0, 1 / _STRATEGIES),
            check_number("quality_rate", quality_rate, 0, 1),
            check_number("pursuit_rate", pursuit_rate, 0, 1),
        ),
        mutation=Choice([form(top_share, use_archive=uses) for form in forms for uses in (False, True)]),
        repair="redraw",
        archive=Archive(overflow="subsample"),
        ties="succeed",
        sampling=init,
        constraint_handling=constraint_handling,
    )
