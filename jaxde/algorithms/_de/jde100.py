"""jDE100: jDE on a big population that explores and a small one that refines its best point."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.checks import check_count, check_number
from jaxde._core.fitness import Fitness, choose, take
from jaxde._core.module import Module, static
from jaxde._core.population import Context, Population, Proposal
from jaxde._engine.algorithm import Algorithm
from jaxde.algorithms._de.tools import when
from jaxde.algorithms._registry import Description, register
from jaxde.parts.control import SelfAdaptive
from jaxde.parts.crossover import binomial
from jaxde.parts.repair import wrap

_COLLAPSED_WITHIN, _COLLAPSED_SHARE = 1e-16, 0.25
_OLDEST = 10**9


class Cycle(Module):
    """Where a run is.

    Attributes:
        turn: The round within the cycle: first the big population's blocks, then as many small sweeps.
        best: The row of the current best member.
        age: The big population's trials since that last improved.
    """

    turn: jax.Array
    best: jax.Array
    age: jax.Array


class TwoPopulationDE(Algorithm, kw_only=True):
    """jDE on the rows of a big population followed by those of a small one.

    A round is one block the size of the small population, so later blocks see the winners of earlier ones.
    """

    big: int = static()
    small: int = static()
    control: SelfAdaptive

    def first_size(self, dim: int, max_evals: int | None) -> int:
        return self.big + self.small

    def begin(self, population: Population, context: Context) -> tuple[Population, Cycle]:
        # The first sample stands for the big sweep and one small one.
        turn = jnp.int32(min(self._blocks + 1, 2 * self._blocks - 1))
        population = population.replace(traits=self.control.start(population, context)[1])
        return population, Cycle(turn, context.order.argmin(population.fitness), jnp.int32(0))

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        in_big, start = self._block(memory)
        block = _rows(population, start, self.small)
        parameters = self.control.draw(None, block.traits, block, context)
        first, size = jnp.where(in_big, 0, self.big), jnp.where(in_big, self.big, self.small)
        taken = [jnp.minimum(block.index + (start - first), size - 1)]
        # The big population's differences may also use the first of the small one, which follows it.
        for among in (size, size + in_big, size + in_big):
            taken.append(context.draws.below_except(among, taken, self.small))
        parameters, partners = lax.optimization_barrier((parameters, [first + index for index in taken[1:]]))
        r1, r2, r3 = (take(population.x, index) for index in partners)
        mutants = r1 + parameters.scale_factor[:, None] * (r2 - r3)
        trials = jnp.where(binomial(parameters.crossover_rate, context), mutants, block.x)
        return Proposal(
            wrap(trials, block.x, context), jnp.minimum(first + size - start, self.small), parameters
        )

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Cycle]:
        order, (in_big, start) = context.order, self._block(memory)
        block, winner = _rows(population, start, self.small), order.argmin(fitness)
        improved = order.better(take(fitness, winner), take(population.fitness, memory.best))
        replaced = proposal.active & order.no_worse(fitness, block.fitness)
        block = choose(replaced, block.replace(x=proposal.x, fitness=fitness, traits=proposal.notes), block)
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
        )
        return when(
            cycle.turn % self._blocks == 0, lambda run: self._hand_over(*run, context), (population, cycle)
        )

    def ends_generation(self, memory: Any) -> Any:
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
        cycle = Cycle(
            cycle.turn, jnp.where(slot == self.big, slot, leader), jnp.where(to_big & resets, 0, cycle.age)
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
    least_scale_factor: Any = 0.15,
    least_crossover_rate: Any = 0.0,
    init: str | None = None,
    constraint_handling: Any = None,
) -> Algorithm:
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
        sampling=init,
        constraint_handling=constraint_handling,
    )
