"""SciPy's differential evolution as an algorithm of the engine."""

import dataclasses
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxde._core.fitness import Fitness, choose, take
from jaxde._core.module import Module, static
from jaxde._core.population import Context, Population, Proposal
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.constraints import FeasibilityRules
from jaxde._engine.model import Outputs
from jaxde._host.run import Floats
from jaxde.parts.crossover import CROSSOVERS
from jaxde.parts.mutation import MUTATIONS

_MUTATION_NAMES = {
    "best1": "best/1",
    "best2": "best/2",
    "rand1": "rand/1",
    "rand2": "rand/2",
    "randtobest1": "rand-to-best/1",
    "currenttobest1": "current-to-best/1",
}
# Each of SciPy's names with our mutation and crossover.
STRATEGIES = {
    name + crossover: (mutation, crossover)
    for name, mutation in _MUTATION_NAMES.items()
    for crossover in ("bin", "exp")
}


class Violations(Fitness):
    """A fitness that also keeps `each` constraint's violation, along a last axis."""

    each: jax.Array | None = None

    def or_worst(self, valid: Any) -> Fitness:
        return jax.tree.map(lambda leaf: choose(valid, leaf, np.inf), self)  # type: ignore[no-any-return]


class Lampinen(FeasibilityRules):
    """Lampinen's rules (2002). The inequalities that it is given are already violations."""

    def fitness(self, outputs: Outputs, eq_tol: ArrayLike) -> Fitness:
        value, each, _ = outputs
        total = jnp.sum(each, axis=-1)
        return Violations(jnp.where(total > 0, np.inf, value), total, each)


def replaces(trial: Any, parent: Any) -> Any:
    """Where a trial is no worse than its parent on the value and on every single constraint.

    An infeasible point's value is +inf, so this one comparison covers all of Lampinen's cases.
    """
    no_worse = trial.value <= parent.value
    return no_worse if trial.violation is None else no_worse & (trial.each <= parent.each).all(axis=-1)


class Recipes(Module):
    """The random part of a generation's trials, a row for each. It does not depend on where the members are.

    So the trials can be built all at once, or one by one from members that have just been replaced.

    Attributes:
        scale_factor: The generation's F.
        partners: The indices of r1, r2, ...
        crossed: The coordinates that come from the mutant.
        spare: Uniform coordinates, to replace any that leave the cube.
    """

    scale_factor: Any
    partners: Any
    crossed: Any
    spare: Any


@dataclasses.dataclass(slots=True)
class Donors:
    """The part of a `Pool` that the classic mutations use, for one trial or many, in NumPy or JAX."""

    current: Any
    best: Any
    drawn: list[Any]
    scale_factor: Any

    def partners(self, count: int) -> list[Any]:
        return self.drawn

    def scaled(self, difference: Any) -> Any:
        return self.scale_factor * difference


class Strategy(Algorithm, kw_only=True):
    """DE in the unit cube, with one F a generation, stray coordinates redrawn, and the best in row 0."""

    members: int = static()
    mutation: str
    crossover: str
    scale_range: Floats
    crossover_rate: np.float64

    def first_size(self, dim: int, max_evals: int | None) -> int:
        return self.members

    def begin(self, population: Population, context: Context) -> tuple[Population, None]:
        return _best_first(population, context), None

    def propose(self, population: Population, memory: None, context: Context) -> Proposal:
        rows, draws = population.rows, context.draws
        taken = [population.index]
        while len(taken) < MUTATIONS[self.mutation][1]:
            taken.append(draws.below_except(rows, taken, rows))
        recipes = Recipes(
            draws.uniform((), self.scale_range[0], self.scale_range[1]),
            jnp.stack(taken[1:], axis=1),
            CROSSOVERS[self.crossover](jnp.full(rows, self.crossover_rate), context),
            draws.uniform((rows, context.dim)),
        )
        drawn = [take(population.x, index) for index in taken[1:]]
        donors = Donors(population.x, population.x[0], drawn, recipes.scale_factor)
        return Proposal(self.trial(jnp, donors, recipes.crossed, recipes.spare), notes=recipes)

    def trial(self, xp: ModuleType, donors: Any, crossed: Any, spare: Any) -> Any:
        """Mutate, cross and repair."""
        trial = xp.where(crossed, MUTATIONS[self.mutation][0](donors), donors.current)
        return xp.where((trial < 0) | (trial > 1), spare, trial)

    def update(
        self, population: Population, memory: None, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, None]:
        won = replaces(fitness, population.fitness)
        x, kept = choose(won, (proposal.x, fitness), (population.x, population.fitness))
        return _best_first(population.replace(x=x, fitness=kept), context), None


def _best_first(population: Population, context: Context) -> Population:
    best, index = context.order.argmin(population.fitness), population.index
    return population.take(jnp.where(index == 0, best, jnp.where(index == best, 0, index)))
