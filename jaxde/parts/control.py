"""Parameter control that does not learn from the population as a whole: constants, dither and jDE's rule."""

from collections.abc import Callable
from typing import Any, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxde._core.checks import check_number, is_traced
from jaxde._core.fitness import Fitness, choose
from jaxde._core.module import Module, static
from jaxde._core.population import Context, Population
from jaxde.parts.checks import Scalar, check_part, check_range


class Parameters(Module):
    """What each trial is made with.

    Attributes:
        scale_factor: F, one per row.
        crossover_rate: CR, one per row.
        strategy: For mutations that have several forms, the index of each row's.
    """

    scale_factor: jax.Array
    crossover_rate: jax.Array
    strategy: jax.Array | None = None


class Outcome(Module):
    """How each trial did. The masks are false for rows that did not count.

    Attributes:
        tried: The trial was evaluated.
        replaced: It took its parent's place.
        success: It counts as a success: it was strictly better, unless the algorithm says otherwise.
        gain: By how much a success beat its parent, as a finite weight; 0 for the rest.
        parent: The parents' fitness.
        trial: The trials' fitness.
    """

    tried: jax.Array
    replaced: jax.Array
    success: jax.Array
    gain: jax.Array
    parent: Fitness
    trial: Fitness


class Control(Module):
    """Chooses F and CR. Subclasses define `draw`, and whichever of the rest they need.

    `memory` is shared by the population. `traits` has a row per member, and follows that member. A control
    that draws strategies may give their number as `num_strategies`.
    """

    def start(self, population: Population, context: Context) -> tuple[Any, Any]:
        """The first memory and traits."""
        return None, None

    def draw(self, memory: Any, traits: Any, population: Population, context: Context) -> Parameters:
        """The parameters of this generation's trials."""
        raise NotImplementedError

    def learn(self, memory: Any, parameters: Parameters, outcome: Outcome, context: Context) -> Any:
        """The memory after a generation."""
        return memory

    def inherit(self, traits: Any, parameters: Parameters, outcome: Outcome, context: Context) -> Any:
        """The traits after a generation."""
        return traits


def count_strategies(part: object) -> int | None:
    """The number of strategies that a control draws from or a mutation has, if it says."""
    return getattr(part, "num_strategies", None)


class KeptStrategies(Control):
    """F and CR from `rates`, and the strategy from `chooser` unless `rates` draws one too."""

    rates: Control
    chooser: Control

    @property
    def num_strategies(self) -> int | None:
        return count_strategies(self.chooser)

    def start(self, population: Population, context: Context) -> tuple[Any, Any]:
        own, other = self.rates.start(population, context), self.chooser.start(population, context)
        return (own[0], other[0]), (own[1], other[1])

    def draw(self, memory: Any, traits: Any, population: Population, context: Context) -> Parameters:
        drawn = self.rates.draw(memory[0], traits[0], population, context)
        if drawn.strategy is not None:
            return drawn
        return drawn.replace(strategy=self.chooser.draw(memory[1], traits[1], population, context).strategy)

    def learn(self, memory: Any, parameters: Parameters, outcome: Outcome, context: Context) -> Any:
        told = (parameters, outcome, context)
        return self.rates.learn(memory[0], *told), self.chooser.learn(memory[1], *told)

    def inherit(self, traits: Any, parameters: Parameters, outcome: Outcome, context: Context) -> Any:
        told = (parameters, outcome, context)
        return self.rates.inherit(traits[0], *told), self.chooser.inherit(traits[1], *told)


class Dither(Module):
    """A value drawn uniformly between `low` and `high`, for each trial or once per generation."""

    low: Scalar
    high: Scalar
    per_generation: bool = static(default=False)

    def __post_init__(self) -> None:
        vars(self).update(low=check_number("low", self.low), high=check_number("high", self.high))


# A number, a range to draw from, or a schedule over the generations.
Setting: TypeAlias = Scalar | tuple[Scalar, Scalar] | Dither | Callable[[jax.Array], ArrayLike]


class Preset(Control):
    """F and CR that do not adapt.

    Each is a number, a `(low, high)` pair or `Dither`, or a schedule such as Optax's: a function of the
    number of finished generations.
    """

    scale_factor: Setting = 0.5
    crossover_rate: Setting = 0.9

    def __post_init__(self) -> None:
        vars(self).update(
            scale_factor=_read_setting("scale_factor", self.scale_factor, 2),
            crossover_rate=_read_setting("crossover_rate", self.crossover_rate, 1),
        )

    def draw(self, memory: None, traits: None, population: Population, context: Context) -> Parameters:
        rows = population.rows
        return Parameters(
            _values(self.scale_factor, rows, context), _values(self.crossover_rate, rows, context)
        )


class RandomStrategy(Control):
    """Each trial takes one of several strategies at fixed odds, with that strategy's own F and CR."""

    weights: tuple[Scalar, ...]
    presets: tuple[Preset, ...]

    def __post_init__(self) -> None:
        weights = tuple(check_number("Each weight", weight, 0, 1e30) for weight in self.weights)
        presets = tuple(check_part("Each preset", preset, Preset) for preset in self.presets)
        if len(weights) != len(presets) or not (is_traced(weights) or any(weights)):
            raise ValueError(
                f"RandomStrategy got the weights {weights} for {len(presets)} presets. "
                "Give one weight for each, not all zero."
            )
        vars(self).update(weights=weights, presets=presets)

    @property
    def num_strategies(self) -> int:
        return len(self.presets)

    def draw(self, memory: None, traits: None, population: Population, context: Context) -> Parameters:
        strategy = context.draws.categorical(jnp.array(self.weights), population.rows)
        chosen, *others = (preset.draw(None, None, population, context) for preset in self.presets)
        for number, parameters in enumerate(others, 1):
            chosen = choose(strategy == number, parameters, chosen)
        return chosen.replace(strategy=strategy)


class SelfAdaptive(Control):
    """jDE's rule: each member keeps an F and a CR, and a trial redraws each with probability `redraw`.

    A trial that replaces its parent brings its values along. F is redrawn from `scale_range` and CR from
    `crossover_range`.
    """

    scale_factor: Scalar = 0.5
    crossover_rate: Scalar = 0.9
    redraw: Scalar = 0.1
    scale_range: tuple[Scalar, Scalar] = (0.1, 1.0)
    crossover_range: tuple[Scalar, Scalar] = (0.0, 1.0)

    def __post_init__(self) -> None:
        vars(self).update(
            scale_factor=check_number("scale_factor", self.scale_factor, 0, 2),
            crossover_rate=check_number("crossover_rate", self.crossover_rate, 0, 1),
            redraw=check_number("redraw", self.redraw, 0, 1),
        )
        check_range("scale_range", self.scale_range)
        check_range("crossover_range", self.crossover_range)

    def start(self, population: Population, context: Context) -> tuple[None, Parameters]:
        first = Preset(self.scale_factor, self.crossover_rate)
        return None, first.draw(None, None, population, context)

    def draw(self, memory: None, traits: Parameters, population: Population, context: Context) -> Parameters:
        return Parameters(
            sometimes_redrawn(traits.scale_factor, self.redraw, self.scale_range, context),
            sometimes_redrawn(traits.crossover_rate, self.redraw, self.crossover_range, context),
        )

    def inherit(
        self, traits: Parameters, parameters: Parameters, outcome: Outcome, context: Context
    ) -> Parameters:
        used = Parameters(parameters.scale_factor, parameters.crossover_rate)
        return cast(Parameters, choose(outcome.replaced, used, traits))


class Phases(Control):
    """DEDMNA's rule. A trial explores (strategy 0) with probability 1 - progress, and otherwise exploits.

    F is `k/N + 0.1 U` when exploring, k being the member's place in a random order, and `U + 0.1 U` when
    exploiting. CR starts uniform and then follows jDE's rule.
    """

    redraw: Scalar = 0.1
    num_strategies = 2

    def start(self, population: Population, context: Context) -> tuple[None, jax.Array]:
        return None, context.draws.uniform(population.rows)

    def draw(self, memory: None, traits: jax.Array, population: Population, context: Context) -> Parameters:
        draws, rows = context.draws, population.rows
        exploits = draws.chance(context.progress, rows)
        place = (draws.permutation(rows, population.size) + 1).astype(context.dtype)
        scale_factor = jnp.where(
            exploits, draws.uniform(rows), place / population.count
        ) + 0.1 * draws.uniform(rows)
        crossover_rate = sometimes_redrawn(traits, self.redraw, (0.0, 1.0), context)
        return Parameters(scale_factor, crossover_rate, exploits.astype(np.int32))

    def inherit(
        self, traits: jax.Array, parameters: Parameters, outcome: Outcome, context: Context
    ) -> jax.Array:
        return jnp.where(outcome.replaced, parameters.crossover_rate, traits)


def sometimes_redrawn(
    values: jax.Array, probability: Scalar, ends: tuple[Scalar, Scalar], context: Context
) -> jax.Array:
    """Each value, or with the given probability a uniform one between `ends`."""
    draws = context.draws
    return jnp.where(draws.chance(probability, len(values)), draws.uniform(len(values), *ends), values)


def _read_setting(name: str, setting: Setting, high: float) -> Setting:
    if isinstance(setting, tuple | list) and len(setting) == 2:
        setting = Dither(*(check_number(name, end, 0, high) for end in setting))
    if isinstance(setting, Dither):
        for end in (setting.low, setting.high):
            check_number(name, end, 0, high)
        return setting
    return setting if callable(setting) else check_number(name, setting, 0, high)


def _values(setting: Setting, rows: int, context: Context) -> jax.Array:
    if isinstance(setting, Dither):
        setting = context.draws.uniform(() if setting.per_generation else rows, setting.low, setting.high)
    values = setting(context.generation) if callable(setting) else setting
    return jnp.broadcast_to(jnp.asarray(values, context.dtype), (rows,))
