"""What the search from Python and the compiled search have in common."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.module import Module
from jaxde._core.state import State, Status
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.constraints import Penalty
from jaxde._engine.method import Method
from jaxde._engine.model import Model, Outputs
from jaxde._engine.plan import Plan
from jaxde._engine.probing import Derivatives
from jaxde._engine.rounds import Batch
from jaxde._engine.stepping import Rounds
from jaxde.scipy._box import Box
from jaxde.scipy._constraints import Constraints
from jaxde.scipy._functions import LOWEST, Objective, rankable


class Tolerances(Module):
    """SciPy's stopping rule."""

    tol: float
    atol: float

    def are_met(self, before: State, state: State) -> jax.Array:
        """Whether a generation has just ended with all members feasible, finite and close in value."""
        population, fitness = state.population, state.population.fitness
        usable = fitness.value > LOWEST
        if fitness.violation is not None:
            usable &= fitness.violation == 0
        values = jnp.where(usable, fitness.value, np.inf)
        # Measured from one of them, equal values have a deviation of exactly 0.
        offsets = values - values[0]
        mean = jnp.mean(offsets, where=population.live)
        deviation = jnp.std(offsets, where=population.live)
        is_close = (deviation <= self.atol + self.tol * abs(values[0] + mean)) & (deviation < np.inf)
        return jnp.asarray(is_close & (state.done | (state.num_generations > before.num_generations)))


class ScipyRounds(Rounds):
    """The engine's rounds under SciPy's stopping rule and its ranking of NaN and -inf."""

    tolerances: Tolerances

    def tell_first(
        self, algorithm: Method, model: Model, stream: jax.Array, plan: Plan, batch: Batch, outputs: Outputs
    ) -> State:
        return super().tell_first(algorithm, model, stream, plan, batch, _rankable(outputs))

    def tell(
        self,
        algorithm: Method,
        model: Model,
        state: State,
        batch: Batch,
        outputs: Outputs,
        derivatives: Derivatives | None = None,
    ) -> State:
        after = super().tell(algorithm, model, state, batch, _rankable(outputs), derivatives)
        converged = self.tolerances.are_met(state, after)
        return after.replace(stop=jnp.where(converged, np.int32(Status.CONVERGED.value), after.stop))


def _rankable(outputs: Outputs) -> Outputs:
    return rankable(jnp, outputs[0]), outputs[1], outputs[2]


@dataclasses.dataclass(frozen=True)
class Setup:
    """A call's arguments, checked and in the engine's terms.

    Attributes:
        stream: The engine's first random stream.
        immediate: Whether each trial is built from the members as the one before left them.
    """

    box: Box
    objective: Objective
    constraints: Constraints
    algorithm: Algorithm
    plan: Plan
    stream: Any
    immediate: bool
    tolerances: Tolerances

    @property
    def skips_infeasible(self) -> bool:
        """Whether the objective is left out at infeasible points, where the engine is then told 0."""
        return bool(self.constraints) and not isinstance(self.algorithm.constraint_handling, Penalty)
