"""TDSD: spherical steps, repeats of a step that worked, and a chaotic local search."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms._registry import Description, register
from jaxde.algorithms._swarms.base import Swarm, accept, keeps_faults, lengths, planned_generations, pool_of
from jaxde.parts import (
    Context,
    Draws,
    Fitness,
    Module,
    Population,
    Proposal,
    choose,
    computed_once,
    redraw,
    static,
    take,
)
from jaxde.parts.checks import Scalar, check_count, check_number
from jaxde.parts.draws import unit_interval
from jaxde.parts.recipe import Handling

_MOST_COORDINATES = 10


class Habits(Module):
    """What TDSD keeps beside its population. All but `tries` have a row for each member.

    Attributes:
        step: The way to the member's last trial, or the step that it last took.
        repeats: Whether its next trial repeats that step.
        factor: F, the multiple of the step that it repeats.
        variance: The variance of the scale of its spherical steps.
        searching: Whether it is in a local search around its rejected trial.
        tries: How many tries each searching member has had.
    """

    step: jax.Array
    repeats: jax.Array
    factor: jax.Array
    variance: jax.Array
    searching: jax.Array
    tries: jax.Array


class TripleSearch(Swarm, kw_only=True):
    """See `tdsd`. A generation is a round of trials, and then as many rounds as its local searches need."""

    repeat_factor: Scalar
    scale_variance: Scalar
    local_tries: int = static()
    is_original: bool = static()
    least_size: ClassVar[int] = 3

    def begin(self, population: Population, context: Context) -> tuple[Population, Habits]:
        off = jnp.zeros(population.rows, bool)
        factor, variance = (
            jnp.full(population.rows, first, context.dtype)
            for first in (self.repeat_factor, self.scale_variance)
        )
        return population, Habits(jnp.zeros_like(population.x), off, factor, variance, off, jnp.int32(0))

    def propose(self, population: Population, memory: Habits, context: Context) -> Proposal:
        def trials() -> tuple[jax.Array, jax.Array, jax.Array]:
            spherical = self._spherical_steps(population, memory, context)
            step = choose(memory.repeats, memory.factor[:, None] * memory.step, spherical)
            return population.x + step, jnp.int32(population.rows), population.index

        def tries() -> tuple[jax.Array, jax.Array, jax.Array]:
            each, searched = self._tries_each(memory), jnp.cumsum(memory.searching, dtype=np.int32)
            slot = jnp.where(memory.searching, searched - 1, population.rows)
            searchers = population.index.at[slot].set(population.index, mode="drop")
            owner = take(searchers, lax.div(population.index, each))
            reach = self._radius(population, context) * (logistic_orbit(context, population.rows) - 0.5)
            offset = computed_once(reach)[:, None] * (context.upper - context.lower)
            return take(population.x, owner) + take(memory.step, owner) + offset, each * searched[-1], owner

        points, count, owner = lax.cond(jnp.any(memory.searching), tries, trials)
        return Proposal(redraw(points, population.x, context), count, owner)

    def update(
        self, population: Population, memory: Habits, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Habits]:
        owner, rows, in_search = proposal.notes, population.rows, jnp.any(memory.searching)
        better = context.order.better(fitness, take(population.fitness, owner))
        first_better = jnp.full(rows, rows, np.int32).at[owner].min(jnp.where(better, population.index, rows))
        success = first_better < rows
        x, fitness = take((proposal.x, fitness), jnp.where(success, first_better, population.index))

        after_trials = self._adapt(memory, success, proposal.active, context.draws)
        tries = memory.tries + self._tries_each(memory)
        after_tries = memory.replace(
            repeats=memory.repeats | success,
            searching=memory.searching & ~success & (tries < self.local_tries),
            tries=tries,
        )
        step = choose(success | (proposal.active & ~in_search), x - population.x, memory.step)
        memory = choose(in_search, after_tries, after_trials).replace(step=step)
        return accept(success, population, x, fitness), memory

    def ends_generation(self, memory: Habits) -> jax.Array:
        return ~jnp.any(memory.searching)

    def _adapt(self, memory: Habits, success: jax.Array, tried: jax.Array, draws: Draws) -> Habits:
        """The habits after a round of trials."""
        nudge, failure = draws.uniform(len(success), 0.0, 0.1), tried & ~success
        factor, variance, repeats = memory.factor, memory.variance, memory.repeats
        lowered = jnp.where(variance < nudge, 0.001, variance - nudge)
        return memory.replace(
            repeats=jnp.where(tried, success, repeats),
            factor=jnp.select(
                [success & repeats, success, failure & repeats],
                [factor + nudge, factor - nudge, self.repeat_factor],
                factor,
            ),
            variance=jnp.select(
                [success & ~repeats, failure & repeats, failure],
                [self.scale_variance, lowered, variance + nudge],
                variance,
            ),
            searching=failure & repeats,
            tries=jnp.int32(0),
        )

    def _spherical_steps(self, population: Population, memory: Habits, context: Context) -> jax.Array:
        pool = pool_of(population, context)
        variance = take(memory.variance, pool.ranks) if self.is_original else memory.variance
        usual = (pool.ranks + 1).astype(context.dtype) / population.rows
        scale = context.draws.normal(population.rows, usual, jnp.sqrt(variance))
        scale = jnp.where(scale < 0, usual, jnp.minimum(scale, 1))
        chosen, direction = sparse_directions(context, population.rows)
        first, second = pool.partners(2)
        return jnp.asarray(
            (scale * lengths(jnp.where(chosen, first - second, 0), context))[:, None] * direction
        )

    def _tries_each(self, memory: Habits) -> jax.Array:
        """The searching members share a round's rows equally."""
        searchers = jnp.maximum(jnp.sum(memory.searching, dtype=np.int32), 1)
        return jnp.minimum(len(memory.searching) // searchers, self.local_tries - memory.tries)

    def _radius(self, population: Population, context: Context) -> jax.Array:
        if not self.is_original:
            return 0.05 - 0.04 * context.progress
        done = context.generation.astype(context.dtype)
        return 0.05 - 0.02 * done * (done + 1) / planned_generations(population, context)


def sparse_directions(context: Context, rows: int) -> tuple[jax.Array, jax.Array]:
    """For each row, a mask of a few coordinates and a unit vector in them, with uniform spherical angles."""
    draws, dim = context.draws, context.dim
    most = _MOST_COORDINATES if dim >= _MOST_COORDINATES else min(dim, 2)
    count = 1 + draws.below(6 + draws.below(5, rows) if most == _MOST_COORDINATES else most, rows)
    picks = _distinct_picks(draws, count, most, dim)

    # Each pick but the lowest owns an angle. It takes that cosine, and the sines of all higher picks.
    cotangent = draws.cauchy((most, rows))
    sine = lax.rsqrt(1 + cotangent**2)
    higher = [pick > picks for pick in picks]
    sines = math.prod(jnp.where(is_higher, own, 1) for is_higher, own in zip(higher, sine, strict=True))
    above = sum(is_higher.astype(np.int32) for is_higher in higher)
    cosine = jnp.where((above == count - 1) & (count > 1), 1, cotangent * sine)
    # The highest pick's angle goes round the whole circle, so its sine has either sign.
    parts = jnp.where((above > 0) & draws.chance(0.5, rows), -sines, sines) * cosine
    picks, parts = computed_once((picks, parts))

    hits = [pick[:, None] == lax.iota(np.int32, dim) for pick in picks]
    chosen, direction = hits[0], jnp.zeros((rows, dim), context.dtype)
    for hit, part in zip(hits, parts, strict=True):
        chosen, direction = chosen | hit, jnp.where(hit, part[:, None], direction)
    return chosen, direction


def _distinct_picks(draws: Draws, count: jax.Array, most: int, dim: int) -> jax.Array:
    """Floyd's sample: each column has `count` distinct coordinates, and then -1 down to `most` rows."""
    turns = lax.iota(np.int32, most)[:, None]
    newest = dim - count + turns
    drawn = draws.below(newest + 1, newest.shape)

    def settle(turn: jax.Array, picks: jax.Array) -> jax.Array:
        pick, spare = take((drawn, newest), turn)
        pick = jnp.where(jnp.any(picks == pick, axis=0), spare, pick)
        return jnp.where((turns == turn) & (turn < count), pick, picks)

    return jnp.asarray(lax.fori_loop(np.int32(0), np.int32(most), settle, jnp.full_like(drawn, -1)))


def logistic_orbit(context: Context, length: int) -> jax.Array:
    """Successive values of `z ← 4z(1 - z)` from a random start.

    With `z = sin²(πθ)` the map doubles θ, which shifts its bits. So the orbit is a window that slides along
    random bits: it needs no loop, and rounding cannot trap it at 0.
    """
    words, index = context.draws.bits(length // 32 + 2), lax.iota(np.uint32, length)
    word, shift = (index >> 5).astype(np.int32), index & 31
    window = (take(words, word) << shift) | (take(words, word + 1) >> 1 >> (31 - shift))
    return jnp.sin(math.pi * unit_interval(window, context.dtype)) ** 2


@register(
    "tdsd",
    Description(
        "Triple distinct search dynamics",
        "Li et al. (2020)",
        "authors' code",
        "The local search's radius falls from 0.05 to 0.01, where the code's runs away, and each member uses "
        "its own variance. Donors come from the start of the generation. Local tries are made several at a "
        "time and all count; their chaotic orbit starts afresh in each round.",
    ),
)
def tdsd(
    *,
    population_size: int = 100,
    repeat_factor: Scalar = 2.0,
    scale_variance: Scalar = 0.5,
    local_tries: int = 50,
    release: str = "corrected",
    init: str | None = None,
    constraint_handling: Handling = None,
) -> TripleSearch:
    """TDSD (Li et al. 2020): each member switches among three ways to search.

    It takes spherical steps in up to ten coordinates until one succeeds, and then repeats a multiple of its
    last step until that fails. Then it searches along the box's diagonal through the rejected trial, and goes
    back to repeating if that succeeds. A generation costs N evaluations and those of its local searches.

    Args:
        population_size: N.
        repeat_factor: F0, the multiple that repeats start from.
        scale_variance: σ0, the variance that the scale of the spherical steps starts from.
        local_tries: The most evaluations in one local search.
        release: "corrected" shrinks the local search's radius from 5% of the box to 1%. "original" follows
            the authors' code: the radius takes the whole of its fall so far again in every generation, and
            soon exceeds the box; and the member of rank k uses the variance of slot k.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return TripleSearch(
        name="tdsd",
        size=population_size,
        repeat_factor=check_number("repeat_factor", repeat_factor, 0, 10),
        scale_variance=check_number("scale_variance", scale_variance, 0, 10),
        local_tries=check_count("local_tries", local_tries),
        is_original=keeps_faults(release),
        sampling=init,
        constraint_handling=constraint_handling,
    )
