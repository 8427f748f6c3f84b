"""One run, stepped from Python in float64, whatever JAX's mode."""

from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxde._core.modes import lenient, lenient_jit
from jaxde._core.state import State
from jaxde._driver.result import Result, summarise
from jaxde._driver.turns import Position, Told, Turn, Turns
from jaxde._engine.method import Method
from jaxde._engine.model import Model
from jaxde._engine.plan import Plan
from jaxde._engine.rounds import Batch
from jaxde._engine.stepping import PLAIN, Rounds

Floats = NDArray[np.float64]


class Round:
    """A round that has been asked for.

    Attributes:
        points: The flat points that count, which may be none. They are the caller's to change.
        rows: Their rows in the engine's batch.
        size: The number of rows that the engine expects to be told.
        turn: What the engine needs back: the first sample's batch, or a later turn.
    """

    def __init__(self, points: jax.Array, active: jax.Array, turn: Batch | Turn) -> None:
        self.rows, self.size, self.turn = np.asarray(active).nonzero()[0], len(active), turn
        self.points: Floats = np.asarray(points)[self.rows]


class Run:
    """`Turns` in NumPy. The arguments are its own."""

    @lenient
    def __init__(
        self, algorithm: Method, model: Model, start: State | tuple[Plan, Any], rounds: Rounds = PLAIN
    ) -> None:
        with jax.enable_x64(True):
            self._turns = Turns(algorithm, model, start, rounds)
        self.first, self.is_due = self._turns.first, self._turns.is_due
        self._asked: tuple[Position | None, Round] | None = None
        self._unpacked: tuple[Position | None, State] | None = None

    @property
    def started(self) -> bool:
        """Whether the first sample has been told."""
        return self._turns.position is not None

    @property
    def state(self) -> State:
        """The state after the last round told, in NumPy. Compute with it only in 64-bit mode."""
        if self._unpacked is None or self._unpacked[0] is not self._turns.position:
            with jax.enable_x64(True):
                self._unpacked = self._turns.position, self._turns.state()
        return self._unpacked[1]

    @property
    def done(self) -> bool:
        return self._turns.done

    @property
    def batch(self) -> Batch:
        """The engine's batch for the round that is due."""
        turn = self.ask().turn
        if isinstance(turn, Batch):
            return turn
        return self._turns.programs.batch(turn.position.phase, False).unpack(turn.batch, on_host=True)

    @lenient
    def ask(self) -> Round:
        """The round that is due. It stays the same until it is told."""
        turns = self._turns
        if self._asked is None or self._asked[0] is not turns.position:
            with jax.enable_x64(True):
                if self.started:
                    turn = turns.ask(turns.settled())
                    self._asked = turns.position, Round(turn.request.points, turn.request.active, turn)
                else:
                    batch = turns.ask_first()
                    self._asked = None, Round(batch._flat, batch.active, batch)
        return self._asked[1]

    @lenient
    def tell(self, told: Told, trials: Floats | None = None) -> None:
        """Take the outputs of the round's points, or of `trials` that were evaluated in their place."""
        asked = self.ask()
        told = told.spread(asked.rows, asked.size)
        with jax.enable_x64(True):
            if isinstance(asked.turn, Batch):
                self._turns.tell_first(asked.turn, told)
            else:
                self._turns.tell(asked.turn, told, trials=trials)

    @lenient
    def rehearse(self) -> None:
        """Trace the second round, so that a recipe that cannot work fails before any evaluation is spent."""
        if not self.started:
            asked = self.ask()
            with jax.enable_x64(True):
                self._turns.first_shapes(self.batch, Told(np.zeros((asked.size, 1))))
                self._turns.turn_shapes(0, False)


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
    return result.replace(x=result.state.layout.on_host(result.state.best.x))  # type: ignore[no-any-return]


@lenient_jit
def _summarise(state: State, stopped: Any) -> Result:
    # The variables may hold leaves that are not arrays, which cannot leave a compiled function.
    return summarise(state, stopped).replace(x=None)
