"""RDE26: RDEx with new settings without constraints, and CL-SRDE with RDEx's additions under them."""

import dataclasses
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms._registry import Description, register
from jaxde.parts import (
    Context,
    Fitness,
    OrderedBranch,
    Parameters,
    Perturbation,
    Pool,
    Population,
    Proposal,
    RelaxedSuccessRateDE,
    Size,
    SuccessRateDE,
    binomial,
    choose,
    clip,
    computed_once,
    take,
)
from jaxde.parts.arrays import marked_rows, put, stack
from jaxde.parts.checks import check_enough
from jaxde.parts.draws import cauchy_between
from jaxde.parts.recipe import Handling
from jaxde.parts.repair import Repair
from jaxde.parts.success_parts import AveragedRates, PowerScale, RankedMutation
from jaxde.parts.success_rate import Memory, Notes

_RACES_UNTIL, _RACING_SHARE, _LEAST_FEASIBLE_SHARE, _NEARLY_FEASIBLE = 0.76, 0.08, 0.48, 1e-4


class RepairedPerturbation(Perturbation):
    """Noise that goes through the algorithm's bound repair."""

    def applied(self, pool: Pool) -> jax.Array:
        return pool.repaired(super().applied(pool))


class OrderedByValue(OrderedBranch):
    """The constrained entry's ordered branch. Its odds are ρ, and it sorts donors by their value alone."""

    def takers(self, rows: int, rate: jax.Array, context: Context) -> jax.Array:
        return jnp.logical_and(context.progress >= self.start, context.draws.chance(rate, rows))

    def elite(self, size: jax.Array, context: Context) -> jax.Array:
        return 0.4 * size * (1 - 0.35 * context.progress)

    def precedes(self, first: Fitness, second: Fitness, context: Context) -> jax.Array:
        return first.value < second.value

    def draw(self, centres: tuple[jax.Array, jax.Array], slot: jax.Array, context: Context) -> Parameters:
        scale, rate = take((jnp.append(centres[0], 0.43), jnp.append(centres[1], 0.63)), slot)
        rate = jnp.clip(context.draws.normal(len(slot), rate, 0.09), 0, 1)
        return Parameters(cauchy_between(scale, 0.14, 0.0, 1.0, context), rate)


def part_way(trial: jax.Array, parent: jax.Array, context: Context) -> jax.Array:
    """21% of the way from the parent to the bound."""
    edge = clip(trial, parent, context)
    return jnp.where(trial == edge, trial, parent + 0.21 * (edge - parent))


class RacingDE(RelaxedSuccessRateDE, kw_only=True):
    """A parent among the best 8% gets a rival trial too, and the better of the two goes on.

    The rivals follow a round's trials, in a quarter as many rows. Any beyond those are not made.
    Their mutation and crossover are fixed.
    """

    def members_at_start(self, population: Population, context: Context) -> int:
        return min(population.first_size, self.size.at_start(context.dim, None))

    def propose(self, population: Population, memory: Memory, context: Context) -> Proposal:
        trials, newest = super().propose(population, memory, context), memory.newest
        notes, rows, index = trials.notes, len(trials.x), jnp.arange(len(trials.x))
        assert newest.fitness.violation is not None
        feasible = jnp.sum((newest.fitness.violation < _NEARLY_FEASIBLE) & (newest.index < newest.count))
        is_open = (context.progress < _RACES_UNTIL) & (feasible > _LEAST_FEASIBLE_SHARE * newest.count)
        leaders = Pool(newest, notes.parameters, context).top_count(_RACING_SHARE, least=1)
        racers, running = marked_rows(is_open & (index < trials.active) & (notes.target < leaders))
        racers = racers[: -(-rows // 4)]
        rivals, share = self._rivals(population, newest, take(notes, racers), context)
        active = stack(index < trials.active, index[: len(racers)] < running[-1])
        return Proposal(stack(trials.x, rivals), active, (notes, racers, share))

    def update(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Memory]:
        return super().update(population, memory, *self._winners(memory, proposal, fitness, context), context)

    def observe(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> dict[str, jax.Array]:
        winners = self._winners(memory, proposal, fitness, context)
        return super().observe(population, memory, *winners, context)

    def _rivals(
        self, top: Population, newest: Population, notes: Notes, context: Context
    ) -> tuple[jax.Array, jax.Array]:
        """`x + 0.62 F (X_q - x) + 1.16 F (T_a - T_c)` after crossover, and the share that was crossed."""
        x, draws, rows = take(newest.x, notes.target), context.draws, len(notes.target)
        pool = Pool(
            top, notes.parameters, context, parents=(x, notes.target), repair=cast(Repair, self.repair)
        )
        guide = draws.below_except(pool.top_count(0.27), [notes.target], rows)
        plus, minus = pool.partners(2)
        mutants = x + pool.scaled(0.62 * (take(newest.x, computed_once(guide)) - x) + 1.16 * (plus - minus))
        crossed = binomial(jnp.clip(notes.parameters.crossover_rate, 0.26, 0.85), context)
        return pool.repaired(jnp.where(crossed, mutants, x)), jnp.mean(crossed, axis=1, dtype=context.dtype)

    def _winners(
        self, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Proposal, Fitness]:
        """The round as if each racer had made only the better of its trials."""
        notes, racers, share = proposal.notes
        rows, told = len(notes.target), (proposal.x, fitness)
        own, rivals = (
            jax.tree.map(lambda leaf, part=part: leaf[part], told) for part in (np.s_[:rows], np.s_[rows:])
        )
        better = self.relaxed(memory, context).order.better(rivals[1], take(own[1], racers))
        row = choose(proposal.active[rows:] & better, racers, rows)
        x, fitness, share = put((*own, notes.share), row, (*rivals, share))
        return Proposal(x, proposal.active[:rows], notes.replace(share=share)), fitness


class ByConstraints(SuccessRateDE, kw_only=True):
    """One recipe for problems without constraints, and `constrained` for the rest. `replace` changes both."""

    constrained: SuccessRateDE

    def replace(self, **changes: object) -> Self:
        changed = super().replace(**changes)
        if "constrained" in changes:
            return changed
        return dataclasses.replace(changed, constrained=self.constrained.replace(**changes))

    def begin(self, population: Population, context: Context) -> tuple[Population, Memory]:
        form = self.constrained if _has_constraints(population) else cast(SuccessRateDE, super())
        return form.begin(population, context)

    def propose(self, population: Population, memory: Memory, context: Context) -> Proposal:
        form = self.constrained if _has_constraints(population) else cast(SuccessRateDE, super())
        return form.propose(population, memory, context)

    def update(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Memory]:
        form = self.constrained if _has_constraints(population) else cast(SuccessRateDE, super())
        return form.update(population, memory, proposal, fitness, context)

    def observe(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> dict[str, jax.Array]:
        form = self.constrained if _has_constraints(population) else cast(SuccessRateDE, super())
        return form.observe(population, memory, proposal, fitness, context)


def _has_constraints(population: Population) -> bool:
    return population.fitness.violation is not None


def size_without_constraints(dim: int, max_evals: int | None) -> int:
    return int(14.5 * dim)


def size_with_constraints(dim: int, max_evals: int | None) -> int:
    return int(9.98 * dim)


@register(
    "rde26",
    Description(
        "The winner of CEC 2026, with and without constraints",
        "Tao, Hu, Zhao, Zhang, Yang, Wang, Kawai and Takizawa (2026)",
        "authors' code",
        "One name runs both entries, chosen by whether the problem has constraints. The batches are those of "
        "rdex and clsrde. The noise scales with the box.",
    ),
)
def rde26(
    *,
    population_size: int | None = None,
    final_population_size: int = 4,
    batch_size: int = 32,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> SuccessRateDE:
    """RDE26 (Tao et al. 2026): two entries, of which the problem picks one.

    Without constraints it is `rdex` with fewer members, noise on only 2% of the trials, and the ordered
    branch from 60% of the budget. With constraints it is `clsrde` with other settings, RDEx's noise and
    ordered branch, and a second trial for the best parents once about half of the members are feasible.
    The result's `constrained` is that second recipe.

    Args:
        population_size: N0. By default the first sample has 14.5 D points; under constraints the first
            9.98 D of them become members.
        final_population_size: Nmin, at least 3.
        batch_size: As in `lsrtde`.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`, to use in place of RDE26's own ε. A penalty turns the problem into
            one without constraints.
    """
    handling = "feasibility" if constraint_handling is None else constraint_handling
    free, constrained = (
        Size(default if population_size is None else population_size, final_population_size)
        for default in (size_without_constraints, size_with_constraints)
    )
    check_enough("final_population_size", free.final, 3)
    return ByConstraints(
        name="rde26",
        size=free,
        batch=batch_size,
        ordered=OrderedBranch(start=0.6),
        perturbation=RepairedPerturbation(0.02, 0.1),
        sampling=init,
        constraint_handling=handling,
        constrained=RacingDE(
            name="rde26",
            size=constrained,
            control=AveragedRates(11, PowerScale(0.4), 0.63, 0.94, spread=0.09, learning_rate=0.35),
            mutation=RankedMutation(0.5, pressure=13.98),
            repair=part_way,
            batch=batch_size,
            ordered=OrderedByValue(start=0.71, default_rate=0.91),
            perturbation=RepairedPerturbation(0.55, 0.3),
            share=0.8 if constraint_handling is None else None,
            until=0.75,
            sampling=init,
            constraint_handling=handling,
        ),
    )
