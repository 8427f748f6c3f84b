"""Constraint handling: how an objective and its constraints become a fitness and an order."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxde._core.checks import check_choice, check_count, check_number
from jaxde._core.fitness import Fitness
from jaxde._core.module import Module, static
from jaxde._engine.model import Outputs


def violations(outputs: Outputs, eq_tol: ArrayLike) -> jax.Array:
    """By how much each constraint is broken. NaN is broken without limit."""
    _, ineq, eq = outputs
    excess = jnp.concatenate([ineq, jnp.abs(eq) - jnp.asarray(eq_tol, eq.dtype)], axis=-1)
    return jnp.where(jnp.isnan(excess), np.inf, jnp.maximum(excess, 0))


def plain_fitness(outputs: Outputs, eq_tol: ArrayLike) -> Fitness:
    """The objective and the summed violation. A non-finite objective ranks last on both."""
    value, ineq, eq = outputs
    violation = jnp.sum(violations(outputs, eq_tol), axis=-1) if ineq.shape[-1] + eq.shape[-1] else None
    return Fitness(value, violation).or_worst(jnp.isfinite(value))


class FeasibilityRules(Module):
    """Deb's rules (2000): feasible beats infeasible; then the lower violation; then the lower value."""

    def fitness(self, outputs: Outputs, eq_tol: ArrayLike) -> Fitness:
        """What the algorithm is told."""
        return plain_fitness(outputs, eq_tol)


class Penalty(FeasibilityRules):
    """Minimise `f + weight * sum(violation ** power)`.

    Power 2 is the bracket penalty, whose minimiser is slightly infeasible if a constraint binds. Power 1
    is exact once the weight exceeds the largest Lagrange multiplier. Either way the result is the best
    feasible point that was seen, with its plain objective.
    """

    weight: float | jax.Array = 1e6
    power: int = static(default=1)

    def __post_init__(self) -> None:
        vars(self).update(
            weight=check_number("weight", self.weight, 0), power=check_count("power", self.power)
        )

    def fitness(self, outputs: Outputs, eq_tol: ArrayLike) -> Fitness:
        value = outputs[0]
        penalty = jnp.sum(violations(outputs, eq_tol) ** self.power, axis=-1)
        value = value + jnp.asarray(self.weight, value.dtype) * penalty
        return Fitness(value).or_worst(jnp.isfinite(value))


class Epsilon(FeasibilityRules):
    """The ε-constrained method of Takahama and Sakai (2006), with its Newton repair.

    Violations up to ε count as none. ε starts at the violation that the share `quantile` of the first
    sample stays within, and falls as `(1 - progress / until) ** power`. An infeasible trial is repaired
    with probability `repair_rate`, by up to `repair_steps` Newton steps of D + 1 evaluations each. As in
    the paper, a problem with no equality gets neither: it is ranked by the feasibility rules.

    Departures: a repair takes one step a round, beside the other trials, and its end point then takes
    the place of a new trial. It is the trial's violation, not its parent's, that calls for a repair.
    There are no elites.
    """

    quantile: float | jax.Array = 0.2
    until: float | jax.Array = 0.2
    power: float | jax.Array = 5.0
    repair_rate: float | jax.Array = 0.01
    repair_steps: int = static(default=3)

    def __post_init__(self) -> None:
        vars(self).update(
            quantile=check_number("quantile", self.quantile, 0, 1),
            until=check_number("until", self.until, 0, 1),
            power=check_number("power", self.power, 0),
            repair_rate=check_number("repair_rate", self.repair_rate, 0, 1),
            repair_steps=check_count("repair_steps", self.repair_steps, 0),
        )

    def first_level(self, violation: jax.Array) -> jax.Array:
        """ε at the start, from the first sample's violations."""
        finite = jnp.sum(jnp.isfinite(violation))
        level = jnp.sort(violation)[jnp.maximum(jnp.ceil(self.quantile * finite).astype(np.int32) - 1, 0)]
        return jnp.where(finite > 0, level, 0)

    def level(self, first_level: jax.Array, progress: jax.Array) -> jax.Array:
        """ε once the given share of the budget is spent."""
        level = first_level * jnp.maximum(1 - progress / self.until, 0) ** self.power
        return jnp.where(progress < self.until, level, 0).astype(first_level.dtype)


def read_handling(handling: object) -> FeasibilityRules:
    """The method that a `constraint_handling` argument names."""
    if isinstance(handling, FeasibilityRules):
        return handling
    methods = {
        "epsilon": Epsilon(),
        "feasibility": FeasibilityRules(),
        "penalty": Penalty(),
        "bracket": Penalty(power=2),
    }
    return methods[check_choice("constraint_handling", "epsilon" if handling is None else handling, methods)]
