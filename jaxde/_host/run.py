"""One run, stepped from Python in float64, whatever JAX's mode."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from jaxde._core.dict_order import in_order
from jaxde._core.modes import lenient, lenient_jit
from jaxde._core.state import State, Status
from jaxde._driver.result import Result, summarise
from jaxde._engine import first_round
from jaxde._engine.method import Method
from jaxde._engine.model import Model, Outputs
from jaxde._engine.plan import Plan
from jaxde._engine.rounds import Batch, ask, with_trials
from jaxde._engine.stepping import PLAIN, Rounds
from jaxde._host.packing import Flat, Packed

Floats = NDArray[np.float64]


@dataclasses.dataclass(frozen=True)
class Told:
    """The outputs of a round: for each point its value, then its inequalities, then its equalities."""

    table: Floats
    inequalities: int = 0

    def outputs(self) -> Outputs:
        table: Any = self.table
        return table[:, 0], table[:, 1 : 1 + self.inequalities], table[:, 1 + self.inequalities :]


jax.tree_util.register_dataclass(Told, ["table"], ["inequalities"])

_Setting = Flat[tuple[Method, Model, Rounds]]
_Position = Packed[tuple[State | None, Batch]]


class Round:
    """A round that has been asked for, and the state before it.

    Attributes:
        points: The flat points that count, which may be none. They are the caller's to change.
        rows: Their rows in the engine's batch.
        size: The number of rows in that batch.
        stop: The state's reason to stop.
        generations: Its count of generations.
    """

    def __init__(self, position: _Position, news: jax.Array) -> None:
        table = np.asarray(news)
        self.position, self.size = position, len(table) - 1
        self.stop, self.generations = map(int, table[0, :2].tolist())
        self.rows = table[1:, 0].nonzero()[0]
        self.points: Floats = table[1:, 1:][self.rows]

    @functools.cached_property
    def contents(self) -> tuple[State | None, Batch]:
        """The state, which is None before the first sample, and the batch, in NumPy."""
        return self.position.unpack(on_host=True)


class Run:
    """Asks and tells for one run. Each `tell` takes effect at once or not at all, so Ctrl-C spoils nothing.

    Args:
        algorithm: The algorithm.
        model: The outline of a problem in float64.
        start: A state to go on from, or a new run's plan and random stream.
        rounds: How a round is told.
    """

    def __init__(
        self, algorithm: Method, model: Model, start: State | tuple[Plan, Any], rounds: Rounds = PLAIN
    ) -> None:
        self.first = None if isinstance(start, State) else start
        with jax.enable_x64(True):
            self._setting = jax.device_put(Flat.of((algorithm, model, rounds)))
            self._yes = jax.device_put(np.True_)
            if isinstance(start, State):
                self._round = Round(*_ask(self._setting, start, self._yes))
            else:
                self._round = Round(*_ask_first(self._setting, *start))
        self._first_round = None if self.first is None else self._round

    @property
    def started(self) -> bool:
        """Whether the first sample has been told."""
        return self._round is not self._first_round

    @property
    def state(self) -> State:
        """The state after the last round told, in NumPy. Compute with it only in 64-bit mode."""
        state = self._round.contents[0]
        assert state is not None
        return state

    @property
    def done(self) -> bool:
        return self._round.stop != Status.RUNNING

    @property
    def generations(self) -> int:
        return self._round.generations

    def is_due(self, generation: int | None) -> bool:
        """Whether a round is still to come before that generation is finished, or else before the end."""
        return not self.started or (not self.done and (generation is None or self.generations < generation))

    def ask(self) -> Round:
        """The round that is due. It stays the same until it is told."""
        return self._round

    def tell(self, told: Told, trials: Floats | None = None) -> None:
        """Take the outputs of the round's points, or of `trials` that were evaluated in their place."""
        asked = self._round
        if len(asked.rows) < asked.size:
            table = np.zeros((asked.size, told.table.shape[1]))
            table[asked.rows] = told.table
            told = Told(table, told.inequalities)
        with jax.enable_x64(True):
            if self.started:
                self._round = Round(*_turn(self._setting, asked.position, told, trials, self._yes))
            else:
                self._round = Round(
                    *_first_turn(self._setting, *self._plan_and_stream(), asked.position, told, self._yes)
                )

    def rehearse(self) -> None:
        """Trace the second round, so that a recipe that cannot work fails before any evaluation is spent."""
        if not self.started:
            told = Told(np.zeros((self._round.size, 1)))
            with jax.enable_x64(True):
                lenient(_first_turn.__wrapped__.eval_shape)(  # type: ignore[attr-defined]
                    self._setting, *self._plan_and_stream(), self._round.position, told, self._yes
                )

    def _plan_and_stream(self) -> tuple[Plan, Any]:
        assert self.first is not None
        return self.first[0].replace(x0=None), self.first[1]


def to_numpy(tree: Any) -> Any:
    """NumPy copies of the arrays, which keep their 64 bits in any mode of JAX."""

    def convert(leaf: Any) -> Any:
        is_array = isinstance(leaf, jax.Array | np.ndarray)
        return np.array(leaf)[()] if is_array and isinstance(leaf.dtype, np.dtype) else leaf

    return jax.tree.map(convert, tree)


def host_result(state: State, stopped: bool = False) -> Result:
    """The result of one run or many, in NumPy."""
    with jax.enable_x64(True):
        result = to_numpy(_summarise(state, stopped))
    return result.replace(x=in_order(to_numpy(result.state.best_x), result.state.layout.order))  # type: ignore[no-any-return]


@lenient_jit
def _summarise(state: State, stopped: Any) -> Result:
    # The variables may hold leaves that are not arrays, which cannot leave a compiled function.
    return summarise(state, stopped).replace(x=None)


def _news(state: State | None, batch: Batch) -> tuple[_Position, jax.Array]:
    """The position, and one table of all that the host reads after every round."""
    table = jnp.column_stack([batch.active, batch._flat])
    figures = jnp.zeros(2) if state is None else jnp.array([state.stop, state.num_generations], np.float64)
    return Packed.of((state, batch)), jnp.vstack([jnp.pad(figures, (0, table.shape[1] - 2)), table])


@lenient_jit
def _ask_first(setting: _Setting, plan: Plan, stream: jax.Array) -> tuple[_Position, jax.Array]:
    algorithm, model, _ = setting.tree
    return _news(None, first_round.ask_first(algorithm, model, stream, plan))


def _asked(setting: _Setting, state: State, yes: jax.Array) -> tuple[_Position, jax.Array]:
    algorithm, model, _ = setting.tree
    asking = jax.jit(lambda algorithm, model, state: ask(algorithm, model, state))
    blank = jax.tree.map(jnp.zeros_like, asking.eval_shape(algorithm, model, state))
    # A branch is compiled apart, so a loaded state asks for the same bits as one that went on.
    return _news(state, lax.cond(yes, lambda: asking(algorithm, model, state), lambda: blank))


_ask = lenient_jit(_asked)


@lenient_jit
def _first_turn(
    setting: _Setting, plan: Plan, stream: jax.Array, position: _Position, told: Told, yes: jax.Array
) -> tuple[_Position, jax.Array]:
    (algorithm, model, rounds), (_, batch) = setting.tree, position.unpack()
    return _asked(setting, rounds.tell_first(algorithm, model, stream, plan, batch, told.outputs()), yes)


@lenient_jit
def _turn(
    setting: _Setting, position: _Position, told: Told, trials: Floats | None, yes: jax.Array
) -> tuple[_Position, jax.Array]:
    (algorithm, model, rounds), (state, batch) = setting.tree, position.unpack()
    assert state is not None
    batch = batch if trials is None else with_trials(batch, jnp.asarray(trials))
    return _asked(setting, rounds.tell(algorithm, model, state, batch, told.outputs()), yes)
