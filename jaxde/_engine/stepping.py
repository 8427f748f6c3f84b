"""The steps that the loops repeat, as a value that another interface can vary."""

import jax

from jaxde._core.module import Module
from jaxde._core.state import State
from jaxde._engine import first_round, rounds
from jaxde._engine.evaluation import evaluate
from jaxde._engine.method import Method
from jaxde._engine.model import Model, Outputs
from jaxde._engine.plan import Plan
from jaxde._engine.probing import Derivatives
from jaxde._engine.rounds import Batch


class Rounds(Module):
    """The engine's own rounds. SciPy's interface adds its stopping rule and its order of updating."""

    def start(self, algorithm: Method, model: Model, stream: jax.Array, plan: Plan) -> State:
        """Draw the first sample and evaluate it."""
        batch = first_round.ask_first(algorithm, model, stream, plan)
        return self.tell_first(algorithm, model, stream, plan, batch, evaluate(model, batch._flat, stream))

    def tell_first(
        self, algorithm: Method, model: Model, stream: jax.Array, plan: Plan, batch: Batch, outputs: Outputs
    ) -> State:
        """The state that follows from the first sample's outputs."""
        return first_round.tell_first(algorithm, model, stream, plan, batch, outputs)

    def step(self, algorithm: Method, model: Model, state: State, phase: int | None = None) -> State:
        """One round of a run that has not finished; with a `phase`, of a run that is in it."""
        return self.tell(algorithm, model, state, *rounds.evaluated(algorithm, model, state, phase))

    def tell(
        self,
        algorithm: Method,
        model: Model,
        state: State,
        batch: Batch,
        outputs: Outputs,
        derivatives: Derivatives | None = None,
    ) -> State:
        """The state after a batch's outputs."""
        return rounds.tell(algorithm, model, state, batch, outputs, derivatives)


PLAIN = Rounds()
