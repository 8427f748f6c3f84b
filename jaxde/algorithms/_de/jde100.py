"""jDE100: jDE on a big population that explores and a small one that refines its best point."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms._registry import Description, register
from jaxde.parts import (
    DE,
    Context,
    Fitness,
    Module,
    Pool,
    Population,
    Proposal,
    SelfAdaptive,
    choose,
    computed_once,
    static,
    take,
    when,
)
from jaxde.parts.checks import Scalar, check_count, check_enough, check_number
from jaxde.parts.draws import reserve
from jaxde.parts.recipe import Handling

_COLLAPSED_WITHIN, _COLLAPSED_SHARE = 1e-16, 0.25
_OLDEST = 10**9


class Cycle(Module):
    """Where a run is.

    Attributes:
        turn: The round within the cycle: first the big population's blocks, then as many small sweeps.
        best: The row of the current best member.
        age: The big population's trials since that last improved.
        control: The control's memory.
    """

    turn: jax.Array
    best: jax.Array
    age: jax.Array
    control: Any = None


@dataclasses.dataclass(kw_only=True)
class BlockPool(Pool):
    """A pool whose partners come from the `size` rows that start at `first`."""

    first: jax.Array
    size: jax.Array
    smaller_size: int

    def partner_indices(self, own: jax.Array, count: int) -> list[jax.Array]:
        # The big population's differences may also use the first of the small one, which follows it.
        taken, extra = [own - self.first], (self.first == 0).astype(np.int32)
        for number in range(count):
            taken.append(
                self.context.draws.below_except(self.size + extra if number else self.size, taken, self.shape)
            )
        return computed_once([self.first + index for index in taken[1:]])

    def require(self, members: int) -> None:
        check_enough("Each population's size", self.smaller_size, members)


class TwoPopulationDE(DE, kw_only=True):
    """DE on the rows of a big population followed by those of a small one.

    A round is one block the size of the small population, so later blocks see the winners of earlier ones.
    The control learns from each round. Partners come from the block's population, and the best from both.
    """

    big: int = static()
    small: int = static()
    fixed_fields = ("size", "archive", "second_trial")

    def first_size(self, dim: int, max_evals: int | None) -> int:
        return self.big + self.small

    def begin(self, population: Population, context: Context) -> tuple[Population, Cycle]:
        # The first sample stands for the big sweep and one small one.
        turn = jnp.int32(min(self._blocks + 1, 2 * self._blocks - 1))
        control = self.start_control(population.head(self.small), context)[0]
        population = population.replace(traits=self.start_control(population, context)[1])
        return population, Cycle(turn, context.order.argmin(population.fitness), jnp.int32(0), control)

    def propose(self, population: Population, memory: Cycle, context: Context) -> Proposal:
        in_big, start = self._block(memory)
        block = _rows(population, start, self.small)
        parameters = computed_once(self.draw_parameters(memory.control, block.traits, block, context))
        first, size = jnp.where(in_big, 0, self.big), jnp.where(in_big, self.big, self.small)
        pool = BlockPool(
            population,
            parameters,
            reserve(context, "mmm")["m"],
            parents=(block.x, jnp.minimum(block.index + start, first + size - 1)),
            first=first,
            size=size,
            smaller_size=min(self.big, self.small),
        )
        return Proposal(self.trials(pool, context), jnp.minimum(first + size - start, self.small), parameters)

    def update(
        self, population: Population, memory: Cycle, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Cycle]:
        order, (in_big, start) = context.order, self._block(memory)
        block, winner = _rows(population, start, self.small), order.argmin(fitness)
        improved = order.better(take(fitness, winner), take(population.fitness, memory.best))
        outcome = self.judge(block.fitness, fitness, proposal.active, context)
        x, kept = choose(outcome.replaced, (proposal.x, fitness), (block.x, block.fitness))
        traits = self.control.inherit(block.traits, proposal.notes, outcome, context)
        block = block.replace(x=x, fitness=kept, traits=choose(outcome.tried, traits, block.traits))
        population = jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice_in_dim(
                whole, part, start, 0, allow_negative_indices=False
            ),
            population,
            block,
        )
        cycle = Cycle(
            turn=(memory.turn + 1) % (2 * self._blocks),
            best=jnp.where(improved, start + winner, memory.best),
            age=jnp.where(improved, 0, memory.age + in_big * jnp.sum(proposal.active, dtype=np.int32)),
            control=self.control.learn(memory.control, proposal.notes, outcome, context),
        )
        return when(
            cycle.turn % self._blocks == 0, lambda run: self._hand_over(*run, context), (population, cycle)
        )

    def observe(
        self, population: Population, memory: Cycle, proposal: Proposal, fitness: Fitness, context: Context
    ) -> dict[str, jax.Array]:
        block = _rows(population, self._block(memory)[1], self.small)
        return super().observe(block, memory, proposal, fitness, context)

    def ends_generation(self, memory: Cycle) -> jax.Array:
        return memory.turn == 0

    @property
    def _blocks(self) -> int:
        return -(-self.big // self.small)

    def _block(self, cycle: Cycle) -> tuple[jax.Array, jax.Array]:
        """Whether this round is the big population's, and its first row."""
        in_big = cycle.turn < self._blocks
        return in_big, jnp.where(in_big, cycle.turn * self.small, self.big)

    def _hand_over(self, population: Population, cycle: Cycle, context: Context) -> tuple[Population, Cycle]:
        """Before a population's turn, reset it if it has collapsed, and give the small one the best point."""
        index, to_big, best_in_big = population.index, cycle.turn == 0, cycle.best < self.big
        own, best = (index < self.big) == to_big, take((population.x, population.fitness), cycle.best)
        near = jax.tree.map(
            lambda all, one: jnp.abs(all - one) < _COLLAPSED_WITHIN, population.fitness, best[1]
        )
        collapsed = jnp.sum(jax.tree.reduce(jnp.logical_and, near, own)) > _COLLAPSED_SHARE * jnp.sum(own)
        resets = jnp.where(to_big, collapsed | (cycle.age > _OLDEST), collapsed & ~best_in_big)

        def reset(population: Population) -> Population:
            # Fresh members are not evaluated: their first trials replace them.
            fresh = population.replace(
                x=context.uniform_points(population.rows),
                fitness=population.fitness.or_worst(False),
                traits=self.control.start(population, context)[1],
            )
            return choose(own & (to_big | (index != cycle.best)), fresh, population)  # type: ignore[no-any-return]

        population = when(resets, reset, population)
        slot = jnp.where(~to_big & best_in_big, self.big, population.rows)
        x, fitness = jax.tree.map(
            lambda rows, row: rows.at[slot].set(row, mode="drop"), (population.x, population.fitness), best
        )
        leader = jnp.where(to_big & resets, context.order.argmin(fitness, ~own), cycle.best)
        cycle = cycle.replace(
            best=jnp.where(slot == self.big, slot, leader), age=jnp.where(to_big & resets, 0, cycle.age)
        )
        return population.replace(x=x, fitness=fitness), cycle


def _rows(population: Population, start: jax.Array, count: int) -> Population:
    return jax.tree.map(  # type: ignore[no-any-return]
        lambda leaf: lax.dynamic_slice_in_dim(leaf, start, count, allow_negative_indices=False), population
    )


@register(
    "jde100",
    Description(
        "jDE with two populations and restarts, the winner of CEC 2019",
        "Brest, Maučec and Bošković (2019)",
        "authors' code",
        "Trials replace their parents a block of 25 at a time, not one by one.",
    ),
)
def jde100(
    *,
    population_size: int = 1000,
    small_population_size: int = 25,
    least_scale_factor: Scalar = 0.15,
    least_crossover_rate: Scalar = 0.0,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """jDE100 (Brest, Maučec and Bošković 2019), version 2.0: jDE on two populations that share the budget.

    A generation is one sweep of the big population, and then as many evaluations on the small one, which
    receives each new best point. A population is redrawn when over a quarter of it has the best value. It was
    made for budgets of many millions.

    Args:
        population_size: The big population's size. The first sample covers both.
        small_population_size: The small one's, which is also the number of points in a round.
        least_scale_factor: Fl; a redrawn F is `Fl + 1.1 U`.
        least_crossover_rate: CRl; a redrawn CR is `CRl + 1.1 U`.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    scale = check_number("least_scale_factor", least_scale_factor, 0, 1)
    rate = check_number("least_crossover_rate", least_crossover_rate, 0, 1)
    return TwoPopulationDE(
        name="jde100",
        big=check_count("population_size", population_size, 4),
        small=check_count("small_population_size", small_population_size, 4),
        control=SelfAdaptive(scale_range=(scale, scale + 1.1), crossover_range=(rate, rate + 1.1)),
        mutation="rand/1",
        repair="wrap",
        sampling=init,
        constraint_handling=constraint_handling,
    )
