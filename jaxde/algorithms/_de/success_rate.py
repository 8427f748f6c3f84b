"""L-SRTDE: DE on two populations, with F set by the success rate."""

import functools
import math
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.checks import check_count
from jaxde._core.fitness import Fitness, choose, take, with_head
from jaxde._core.hardware import on_cpu
from jaxde._core.module import Module, static
from jaxde._core.population import Context, Population, Proposal
from jaxde._engine.algorithm import Algorithm
from jaxde.algorithms._de.tools import put, stack, when
from jaxde.algorithms._registry import Description, register
from jaxde.parts.adaptation import Centres, success_means
from jaxde.parts.control import Parameters
from jaxde.parts.crossover import binomial
from jaxde.parts.pool import check_enough
from jaxde.parts.repair import redraw
from jaxde.parts.size import Size

if TYPE_CHECKING:
    from jaxde.algorithms._de.rdex import OrderedBranch, Perturbation

_RANK_PRESSURE = 3.0
_FEW_ROWS, _FEW_COORDINATES = 96, 2000

DEPARTURES = (
    "Successes join the newest population after each batch of 32, not one by one. Donors are kept apart "
    "within a population, not by slot number across the two. Three slips that touch a member or two a "
    "generation are mended."
)


class Successes(Module):
    """This generation's successes so far: the first `count` rows. The gain of the rest is 0."""

    parameters: Parameters
    gain: jax.Array
    count: jax.Array


class Memory(Module):
    """What is kept beside the top population.

    Attributes:
        newest: The latest successes, best first when a generation starts. Their trait is their place in the
            queue at that time, 0 for the oldest.
        centres: The memory of F and CR. Only the ordered branch reads F's.
        success_rate: The share of the last generation's trials that succeeded.
        ordered_rate: ρ, the ordered branch's share of the last generation's gains.
        successes: What the generation will learn from.
        tried: Its trials so far.
        oldest_first: The rows of `newest` in the order of their places.
    """

    newest: Population
    centres: Centres
    success_rate: jax.Array
    ordered_rate: jax.Array | None
    successes: Successes
    tried: jax.Array
    oldest_first: jax.Array


class Move(Module):
    """For each trial, its F and CR and the donors of `x + F (guide - x) + F (plus - minus)`.

    The donors are rows of the top population followed by the newest.
    """

    parameters: Parameters
    guide: jax.Array
    plus: jax.Array
    minus: jax.Array


class SuccessRateDE(Algorithm, kw_only=True):
    """DE on a top population, which is the state's, and a queue of the newest successes.

    Trials start from random members of the queue. A success takes the row of the queue's oldest member after
    its round, and may join the top population after its generation.
    """

    size: Size
    slots: int = static(default=5)
    batch: int = static(default=32)
    ordered: "OrderedBranch | None" = None
    perturbation: "Perturbation | None" = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            slots=check_count("memory_size", self.slots),
            batch=check_count("batch_size", self.batch),
        )
        check_enough("final_population_size", self.size.final, 2)

    def first_size(self, dim: int, max_evals: int | None) -> int:
        return self.size.at_start(dim, max_evals)

    def begin(self, population: Population, context: Context) -> tuple[Population, Memory]:
        top = population.sorted(context.order).replace(size=jnp.int32(population.rows))
        return top, self.first_memory(top, context)

    def first_memory(self, top: Population, context: Context) -> Memory:
        """The memory of a search that starts from these members, which are sorted."""
        ones, zeros = jnp.ones(self.slots, context.dtype), jnp.zeros(top.rows, context.dtype)
        parameters = Parameters(zeros, zeros, jnp.zeros(top.rows, bool) if self.ordered else None)
        return Memory(
            newest=top.replace(traits=top.index),
            centres=Centres(ones, ones, jnp.int32(0)),
            success_rate=jnp.asarray(0.5, context.dtype),
            ordered_rate=jnp.asarray(self.ordered.default_rate, context.dtype) if self.ordered else None,
            successes=Successes(parameters, jnp.zeros_like(top.fitness.value), jnp.int32(0)),
            tried=jnp.int32(0),
            oldest_first=top.index,
        )

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        trials = min(self.batch, population.rows)
        move, taken = self._plain_move(population, memory, trials, context), None
        if (ordered := self.ordered) is not None:
            taken = ordered.takers(trials, memory.ordered_rate, context)
            move = when(
                context.progress >= ordered.start,
                lambda plain: choose(taken, ordered.move(population, memory, trials, context), plain),
                move,
            )
        target = context.draws.below(population.count, trials)
        move, target = lax.optimization_barrier((move, target))

        x, (guide, plus, minus) = take(memory.newest.x, target), self._donors(move, population, memory.newest)
        step = guide - x + (plus - minus)
        mutants = redraw(x + move.parameters.scale_factor[:, None] * step, x, context)
        crossed = binomial(move.parameters.crossover_rate, context)
        kept = x if self.perturbation is None else self.perturbation(x, context)
        # The memory learns the share of coordinates that were crossed, not the CR that was drawn.
        share = jnp.sum(crossed, axis=1, dtype=np.int32).astype(context.dtype) / context.dim
        notes = target, Parameters(move.parameters.scale_factor, share, taken)
        due = jnp.minimum(population.count - memory.tried, trials)
        return Proposal(jnp.where(crossed, mutants, kept), due, notes)

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Memory]:
        memory = _admit(memory, proposal, fitness, context)
        is_last = memory.tried >= population.count
        return when(is_last, lambda run: self._end_on_live_rows(run, context), (population, memory))

    def ends_generation(self, memory: Any) -> Any:
        return memory.tried == 0

    def _end_on_live_rows(
        self, run: tuple[Population, Memory], context: Context
    ) -> tuple[Population, Memory]:
        """Only a generation's end costs more with more rows, so only it is compiled at several sizes."""
        top = run[0]
        size, tiers = self._planned_size(top, context), _tiers(top.rows, context.dim)
        if len(tiers) == 1:
            return self._end_generation(*run, size, context)

        def end_within(rows: int, run: tuple[Population, Memory]) -> tuple[Population, Memory]:
            # Without the barriers, XLA copies all the rows twice to change the first few.
            head, memory = lax.optimization_barrier((run[0].head(rows), _head(run[1], rows)))
            return with_head(run, lax.optimization_barrier(self._end_generation(head, memory, size, context)))

        needed = jnp.maximum(top.count, size)
        for rows, fewer in zip(tiers, (*tiers[1:], 0), strict=True):
            run = when((fewer < needed) & (needed <= rows), functools.partial(end_within, rows), run)
        return run

    def _end_generation(
        self, top: Population, memory: Memory, size: jax.Array, context: Context
    ) -> tuple[Population, Memory]:
        order, newest, successes = context.order, memory.newest, memory.successes
        live = top.index < top.count
        is_new = live & (newest.traits < successes.count)
        entrants = stack((newest.x, newest.fitness), (top.x, top.fitness))
        ranking = order.argsort(entrants[1], stack(is_new, live))
        # Dead rows stay as they are, for a resumed run to revive.
        x, fitness = take(entrants, jnp.where(live, ranking[: top.rows], top.rows + top.index))
        newest = newest.replace(traits=newest.traits - successes.count + jnp.where(is_new, top.count, 0))
        newest = _resized(newest.sorted(order), size)
        ordered_rate = None
        if self.ordered is not None and (taken := successes.parameters.strategy) is not None:
            ordered_rate = self.ordered.next_rate(taken, successes.gain)
        return top.replace(x=x, fitness=fitness, size=size), Memory(
            newest=newest,
            centres=self._learn(memory.centres, successes),
            success_rate=successes.count.astype(context.dtype) / top.count,
            ordered_rate=ordered_rate,
            successes=successes.replace(gain=jnp.zeros_like(successes.gain), count=jnp.int32(0)),
            tried=jnp.int32(0),
            oldest_first=put(top.index, jnp.where(top.index < size, newest.traits, top.rows), top.index),
        )

    def _donors(self, move: Move, top: Population, newest: Population) -> list[jax.Array]:
        if self.ordered is None:
            return [take(top.x, move.guide), take(newest.x, move.plus - top.rows), take(top.x, move.minus)]
        return [from_either(top.x, newest.x, donor) for donor in (move.guide, move.plus, move.minus)]

    def _plain_move(self, top: Population, memory: Memory, rows: int, context: Context) -> Move:
        draws, size = context.draws, top.count
        elite = jnp.maximum((0.7 * size * jnp.exp(-7 * memory.success_rate)).astype(np.int32), 2)
        guide = draws.below(elite, rows)
        # The inverse of the distribution that gives rank k the weight exp(-3 k / N).
        share = jnp.log(1 + math.expm1(-_RANK_PRESSURE) * draws.uniform(rows).astype(np.float32))
        plus = jnp.minimum((share * (size / -_RANK_PRESSURE)).astype(np.int32), size - 1)
        # F is 17 deviations from 1 and 20 from 0, so the authors' redraw never happens.
        scale = draws.normal(rows, 0.4 + 0.25 * jnp.tanh(5 * memory.success_rate), 0.02)
        centre = take(memory.centres.crossover_rate, draws.below(self.slots, rows))
        rate = jnp.clip(draws.normal(rows, centre, 0.05), 0, 1)
        return Move(Parameters(scale, rate), guide, top.rows + plus, draws.below_except(size, [guide], rows))

    def _planned_size(self, population: Population, context: Context) -> jax.Array:
        first, final = population.first_size, self.size.final or population.first_size
        planned = (first + (final - first) * context.progress).astype(np.int32)
        return jnp.clip(planned, final, population.rows)

    def _learn(self, centres: Centres, successes: Successes) -> Centres:
        means, found = success_means(successes.parameters, successes.gain), successes.count > 0
        scale, rate = (jnp.where(means.found, mean, 1) for mean in (means.lehmer_scale, means.lehmer_rate))
        written = found & (lax.iota(np.int32, self.slots) == centres.pointer)
        return Centres(
            jnp.where(written, scale, centres.scale_factor),
            jnp.where(written, (centres.crossover_rate + rate) / 2, centres.crossover_rate),
            (centres.pointer + found) % self.slots,
        )


def from_either(top: Any, newest: Any, donor: jax.Array) -> Any:
    """The given rows of the top population followed by the newest, without joining the two."""
    rows = len(jax.tree.leaves(top)[0])
    return choose(
        donor < rows, take(top, jnp.minimum(donor, rows - 1)), take(newest, jnp.maximum(donor - rows, 0))
    )


def _tiers(rows: int, dim: int) -> list[int]:
    """Row counts, each a third of the last, for as long as a CPU gains from skipping the rest."""
    tiers = [rows]
    while on_cpu() and tiers[-1] > _FEW_ROWS and tiers[-1] * dim > _FEW_COORDINATES:
        tiers.append(-(-tiers[-1] // 24) * 8)
    return tiers


def _head(memory: Memory, rows: int) -> Memory:
    successes = jax.tree.map(lambda leaf: leaf[:rows] if leaf.ndim else leaf, memory.successes)
    return memory.replace(
        newest=memory.newest.head(rows), successes=successes, oldest_first=memory.oldest_first[:rows]
    )


def _admit(memory: Memory, proposal: Proposal, fitness: Fitness, context: Context) -> Memory:
    """Write a round's successes over the oldest members of the queue, and note how each was made."""
    order, newest, so_far = context.order, memory.newest, memory.successes
    target, parameters = proposal.notes
    parents = take(newest.fitness, target)
    success = proposal.active & order.no_worse(fitness, parents)
    gain = order.gain(parents, fitness, proposal.active & order.better(fitness, parents))
    running = so_far.count + jnp.cumsum(success, dtype=np.int32)
    number = jnp.where(success, running - 1, newest.rows)
    row = jnp.where(success, take(memory.oldest_first, jnp.maximum(running - 1, 0)), newest.rows)
    x, fitness = put((newest.x, newest.fitness), row, (proposal.x, fitness))
    return memory.replace(
        newest=newest.replace(x=x, fitness=fitness),
        successes=Successes(*put((so_far.parameters, so_far.gain), number, (parameters, gain)), running[-1]),
        tried=memory.tried + len(success),
    )


def _resized(queue: Population, size: jax.Array) -> Population:
    """The first `size` rows of the queue, with the gaps in their places closed."""

    def close_gaps(place: jax.Array) -> jax.Array:
        place = jnp.where(queue.index < queue.count, place, queue.index)
        held = put(jnp.zeros_like(place), place, (queue.index < size).astype(np.int32))
        return jnp.asarray(take(jnp.cumsum(held), place) - 1)

    return queue.replace(size=size, traits=when(size != queue.count, close_gaps, queue.traits))


@register(
    "lsrtde",
    Description(
        "Success-rate adaptive DE, the winner of CEC 2024",
        "Stanovov and Semenkin (2024)",
        "authors' code",
        DEPARTURES,
    ),
)
def lsrtde(
    *,
    population_size: int | None = None,
    final_population_size: int = 4,
    memory_size: int = 5,
    batch_size: int = 32,
    init: str | None = None,
    constraint_handling: Any = None,
) -> Algorithm:
    """L-SRTDE (Stanovov and Semenkin 2024): the success rate SR sets both F and the greed.

    It keeps the best N points found, T, and the newest N successes, X; N falls linearly. A random `x` of X
    gets the mutant `x + F (T_a - x) + F (X_b - T_c)`, where a is among the best `0.7 N exp(-7 SR)`, b is
    drawn by rank, and `F ~ Normal(0.4 + 0.25 tanh(5 SR), 0.02)`. CR has a memory as in jSO.

    Args:
        population_size: N0; 20 times the dimension by default.
        final_population_size: Nmin.
        memory_size: H, the number of slots for CR.
        batch_size: The trials in a round. Each round sees the successes of those before it, and 1 is the
            authors' code. A batch as large as the population converges early on narrow valleys.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return SuccessRateDE(
        name="lsrtde",
        size=Size(population_size, final_population_size, per_dimension=20),
        slots=memory_size,
        batch=batch_size,
        sampling=init,
        constraint_handling=constraint_handling,
    )
