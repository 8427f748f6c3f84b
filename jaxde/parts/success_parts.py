"""The parts of L-SRTDE and RDEx. SR is the share of the last generation's trials that succeeded."""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxde._core.fitness import Fitness
from jaxde._core.module import Module, static
from jaxde._core.population import Context, Population
from jaxde.parts.adaptation import Centres, draw_around, success_means
from jaxde.parts.arrays import choose, computed_once, ratio, take
from jaxde.parts.checks import Scalar, check_count, check_number
from jaxde.parts.control import Control, Outcome, Parameters
from jaxde.parts.draws import exponential_ranks
from jaxde.parts.pool import Pool

_Rows = TypeVar("_Rows", jax.Array, Fitness)


class Rates(Module):
    """SR, and the memory of F and CR. Only RDEx's ordered branch reads F's."""

    centres: Centres
    success_rate: jax.Array


@dataclasses.dataclass(kw_only=True)
class SuccessRatePool(Pool):
    """A pool whose `population` is the top one, sorted, and whose parents come from the newest.

    Attributes:
        newest: The latest successes, best first when the generation started.
        rates: Holds `success_rate`.
    """

    newest: Population
    rates: Rates


def tanh_scale(success_rate: jax.Array, rows: int, context: Context) -> jax.Array:
    """L-SRTDE's `F ~ Normal(0.4 + 0.25 tanh(5 SR), 0.02)`."""
    # F is 17 deviations from 1 and 20 from 0, so the authors' redraw never happens.
    return context.draws.normal(rows, 0.4 + 0.25 * jnp.tanh(5 * success_rate), 0.02)


class SuccessRateControl(Control):
    """L-SRTDE's rule: F follows the success rate, and CR is drawn around a slot of a memory as in jSO.

    Attributes:
        slots: The size H of the memory.
        scale_rule: Gives each trial's F from (success rate, number of trials, context).
    """

    slots: int = static(default=5)
    scale_rule: Callable[[jax.Array, int, Context], jax.Array] = tanh_scale

    def __post_init__(self) -> None:
        vars(self).update(slots=check_count("memory_size", self.slots))
        if not callable(self.scale_rule):
            raise TypeError(
                f"scale_rule must be a function of (success_rate, rows, context), got {self.scale_rule!r}."
            )

    def start(self, population: Population, context: Context) -> tuple[Rates, None]:
        scale, rate = (jnp.full(self.slots, centre, context.dtype) for centre in self._first_centres())
        return Rates(Centres(scale, rate, jnp.int32(0)), jnp.asarray(0.5, context.dtype)), None

    def draw(self, memory: Rates, traits: None, population: Population, context: Context) -> Parameters:
        draws, rows = context.draws, population.rows
        scale = self.scale_rule(memory.success_rate, rows, context)
        centre = take(memory.centres.crossover_rate, draws.below(self.slots, rows))
        return Parameters(scale, jnp.clip(draws.normal(rows, centre, self._rate_spread()), 0, 1))

    def learn(self, memory: Rates, parameters: Parameters, outcome: Outcome, context: Context) -> Rates:
        successes, tried = (jnp.sum(mask, dtype=np.int32) for mask in (outcome.success, outcome.tried))
        return self.learn_counts(memory, parameters, outcome.gain, successes, jnp.maximum(tried, 1))

    def learn_counts(
        self, memory: Rates, parameters: Parameters, gain: jax.Array, successes: jax.Array, tried: jax.Array
    ) -> Rates:
        """`learn`, for a caller that has already counted the successes and the trials."""
        centres, means, found = memory.centres, success_means(parameters, gain), successes > 0
        scale, rate = (jnp.where(means.found, mean, 1) for mean in (means.lehmer_scale, means.lehmer_rate))
        written = found & (lax.iota(np.int32, self.slots) == centres.pointer)
        scale, rate = self._next_centres(centres, scale, rate)
        centres = Centres(
            jnp.where(written, scale, centres.scale_factor),
            jnp.where(written, rate, centres.crossover_rate),
            (centres.pointer + found.astype(np.int32)) % self.slots,
        )
        dtype = memory.success_rate.dtype
        return Rates(centres, successes.astype(dtype) / tried.astype(dtype))

    def _first_centres(self) -> tuple[Scalar, Scalar]:
        return 1.0, 1.0

    def _rate_spread(self) -> Scalar:
        return 0.05

    def _next_centres(self, old: Centres, scale: jax.Array, rate: jax.Array) -> tuple[jax.Array, jax.Array]:
        return scale, (old.crossover_rate + rate) / 2


class PowerScale(Module):
    """CL-SRDE's `F ~ Normal(SR ** exponent, 0.05)`, redrawn until it lies in [0, 1]. It is a `scale_rule`."""

    exponent: Scalar = 1 / 3

    def __post_init__(self) -> None:
        vars(self).update(exponent=check_number("exponent", self.exponent, 0))

    def __call__(self, success_rate: jax.Array, rows: int, context: Context) -> jax.Array:
        return context.draws.normal_between(rows, success_rate**self.exponent, 0.05, 0.0, 1.0)


class AveragedRates(SuccessRateControl):
    """CL-SRDE's form of `SuccessRateControl`, in which both centres move part of the way to their means.

    Attributes:
        scale_factor: The first centre of F.
        crossover_rate: The first centre of CR.
        spread: The deviation of CR from its centre.
        learning_rate: The share of the way that a centre moves.
    """

    scale_factor: Scalar = 1.0
    crossover_rate: Scalar = 1.0
    spread: Scalar = 0.1
    learning_rate: Scalar = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("scale_factor", "crossover_rate", "spread", "learning_rate"):
            vars(self)[name] = check_number(name, getattr(self, name), 0, 1)

    def _first_centres(self) -> tuple[Scalar, Scalar]:
        return self.scale_factor, self.crossover_rate

    def _rate_spread(self) -> Scalar:
        return self.spread

    def _next_centres(self, old: Centres, scale: jax.Array, rate: jax.Array) -> tuple[jax.Array, jax.Array]:
        return (
            old.scale_factor + self.learning_rate * (scale - old.scale_factor),
            old.crossover_rate + self.learning_rate * (rate - old.crossover_rate),
        )


def success_rate_mutation(pool: Pool) -> jax.Array:
    """L-SRTDE's `x + F (T_a - x) + F (X_b - T_c)`, with T the top population and X the newest.

    a is uniform among the best `0.7 N exp(-7 SR)`, b has the weight `exp(-3 rank / N)`, and c is uniform.
    """
    pool = _with_two_populations(pool)
    return _mutants(pool, 0.7 * pool.population.count * jnp.exp(-7 * pool.rates.success_rate), 3.0)


class RankedMutation(Module):
    """CL-SRDE's mutation: L-SRTDE's, with a fixed `top_share` for a and `exp(-pressure rank / N)` for b.

    With `rerank`, b's rank is found anew in each round, at the cost of a sort. Otherwise a new member has the
    rank of the one that it replaced until the generation ends.
    """

    top_share: Scalar = 0.3
    pressure: float = static(default=7.0)
    rerank: bool = static(default=False)

    def __post_init__(self) -> None:
        vars(self).update(
            top_share=check_number("top_share", self.top_share, 0, 1),
            pressure=float(check_number("rank_pressure", self.pressure, 1e-3, 1e3)),
        )

    def __call__(self, pool: Pool) -> jax.Array:
        pool = _with_two_populations(pool)
        if self.rerank:
            pool = dataclasses.replace(pool, newest=pool.newest.sorted(pool.context.order))
        return _mutants(pool, self.top_share * pool.population.count, self.pressure)


def _with_two_populations(pool: Pool) -> SuccessRatePool:
    if not isinstance(pool, SuccessRatePool):
        raise TypeError("L-SRTDE's mutation needs the two populations of a parts.SuccessRateDE.")
    return pool


def _mutants(pool: SuccessRatePool, elite: jax.Array, pressure: float) -> jax.Array:
    draws, size, x = pool.context.draws, pool.population.count, pool.current
    a = draws.below(jnp.maximum(jnp.asarray(elite).astype(np.int32), 2), pool.rows)
    b = exponential_ranks(size, pressure, pool.rows, pool.context)
    a, b, c = computed_once((a, b, draws.below_except(size, [a], pool.rows)))
    top, newest = pool.population.x, pool.newest.x
    return x + pool.scaled(take(top, a) - x + (take(newest, b) - take(top, c)))


class OrderedBranch(Module):
    """RDEx's late mutation, `x + F (best - x) + F (middle - worst)`, of three donors that are drawn by rank.

    It draws its own F and CR, as SHADE does. A trial takes it with the odds `ρ / (1 - t)`, where t is the
    spent share of the budget and ρ is this branch's share of the last generation's gains.

    Attributes:
        start: The t from which it is used.
        default_rate: ρ at first, and whenever either branch gained nothing.
    """

    start: ArrayLike = 0.7
    default_rate: ArrayLike = 0.7

    def __post_init__(self) -> None:
        vars(self).update(
            start=check_number("ordered_from", self.start, 0, 1),
            default_rate=check_number("default_rate", self.default_rate, 0, 1),
        )

    def takers(self, rows: int, rate: jax.Array, context: Context) -> jax.Array:
        """The trials that take this branch."""
        drawn = context.draws.uniform(rows) * (1 - context.progress) < rate
        return jnp.logical_and(context.progress >= self.start, drawn)

    def mutate(self, pool: SuccessRatePool) -> tuple[jax.Array, Parameters]:
        """A mutant for each trial, with its F and CR."""
        context, top, newest, size = pool.context, pool.population, pool.newest, pool.population.count
        elite = jnp.maximum(self.elite(size, context).astype(np.int32), 2)
        first = linear_ranks(size, elite, None, pool.rows, context)
        donors = [
            first,
            top.rows + linear_ranks(size, size, None, pool.rows, context),
            linear_ranks(size, size, first, pool.rows, context),
        ]
        ranked = [(donor, _from_either(top.fitness, newest.fitness, donor)) for donor in donors]
        for left in (0, 1, 0):
            one, other = ranked[left : left + 2]
            ranked[left : left + 2] = choose(
                self.precedes(other[1], one[1], context), (other, one), (one, other)
            )

        centres = (pool.rates.centres.scale_factor, pool.rates.centres.crossover_rate)
        slot = context.draws.below(len(centres[0]) + 1, pool.rows)
        parameters = self.draw(centres, slot, context)
        parameters, donors = computed_once((parameters, [donor for donor, _ in ranked]))
        x, (best, middle, worst) = pool.current, (_from_either(top.x, newest.x, donor) for donor in donors)
        return x + parameters.scale_factor[:, None] * (best - x + (middle - worst)), parameters

    def elite(self, size: jax.Array, context: Context) -> jax.Array:
        """The number of best members that the first donor is drawn from."""
        return 0.17 * size * (1 - context.progress / 2)

    def precedes(self, first: Fitness, second: Fitness, context: Context) -> jax.Array:
        """Where one donor is sorted before another."""
        return context.order.better(first, second)

    def draw(self, centres: tuple[jax.Array, jax.Array], slot: jax.Array, context: Context) -> Parameters:
        """F and CR around each trial's slot. The slot after the last is fixed."""
        scale, rate = (take(jnp.append(centre, 0.9), slot) for centre in centres)
        return draw_around(scale, rate, len(slot), context)

    def next_rate(self, taken: jax.Array, gain: jax.Array) -> jax.Array:
        """ρ after a generation."""
        own, other = jnp.sum(jnp.where(taken, gain, 0)), jnp.sum(jnp.where(taken, 0, gain))
        return jnp.where((own > 0) & (other > 0), ratio(own, own + other), self.default_rate)


class Perturbation(Module):
    """RDEx's noise: some trials add a Cauchy step to every coordinate that they keep from their parent.

    Attributes:
        probability: The share of the trials that get it.
        scale: Its scale in a range of ±100. Other ranges get it in proportion.
    """

    probability: ArrayLike = 0.4
    scale: ArrayLike = 0.1

    def __post_init__(self) -> None:
        vars(self).update(
            probability=check_number("perturbation_probability", self.probability, 0, 1),
            scale=check_number("perturbation_scale", self.scale, 0, 200),
        )

    def applied(self, pool: Pool) -> jax.Array:
        """What the trials keep of their parents. The engine clips any coordinate that leaves the box."""
        return self(pool.current, pool.context)

    def __call__(self, parents: jax.Array, context: Context) -> jax.Array:
        shaken = context.draws.cauchy(parents.shape, parents, (self.scale * cec_unit(context))[None])
        return jnp.asarray(choose(context.draws.chance(self.probability, len(parents)), shaken, parents))


def cec_unit(context: Context) -> jax.Array:
    """What a length of 1 in the CEC suites' box of ±100 comes to in each of this problem's ranges."""
    return (context.upper - context.lower) * (1 / 200)


def linear_ranks(
    members: ArrayLike, among: ArrayLike, avoided: jax.Array | None, rows: int, context: Context
) -> jax.Array:
    """For each row, a rank k below `among` and other than `avoided`, drawn with the weight `members - k`."""
    size = jnp.asarray(members, context.dtype)

    def weight_below(rank: ArrayLike) -> jax.Array:
        rank = jnp.asarray(rank, context.dtype)
        return rank * (2 * size + 1 - rank) / 2

    skipped = 0 if avoided is None else size - avoided.astype(context.dtype)
    mass = context.draws.uniform(rows) * (weight_below(among) - skipped)
    if avoided is not None:
        mass += jnp.where(mass >= weight_below(avoided), skipped, 0)
    rank = size + 0.5 - jnp.sqrt(jnp.maximum((size + 0.5) ** 2 - 2 * mass, 0))
    return jnp.clip(rank.astype(np.int32), 0, among - 1)


def _from_either(top: _Rows, newest: _Rows, donor: jax.Array) -> _Rows:
    """The given rows of the top population followed by the newest, without joining the two."""
    rows = len(jax.tree.leaves(top)[0])
    picked: _Rows = choose(
        donor < rows, take(top, jnp.minimum(donor, rows - 1)), take(newest, jnp.maximum(donor - rows, 0))
    )
    return picked
