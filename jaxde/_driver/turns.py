"""One run stepped from Python, by programs that know nothing of the objective.

Each phase has a program that asks and one that tells, compiled when a run first reaches it. They serve
every problem of the same shape, whether Python evaluates it or a program of its own does.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.population import Probe
from jaxde._core.state import State, Status
from jaxde._driver.compiler import round_jit
from jaxde._driver.packing import Packing, Vectors
from jaxde._engine import first_round, rounds
from jaxde._engine.memory import check_state_fits
from jaxde._engine.method import Method
from jaxde._engine.model import Model, Outputs
from jaxde._engine.phases import BETWEEN, Phased
from jaxde._engine.plan import Plan
from jaxde._engine.probing import Derivatives, of_residual_rows
from jaxde._engine.rounds import Batch
from jaxde._engine.stepping import PLAIN, Rounds

Leaves = list[jax.Array]
# With no more coordinates than this, the many programs of a cycle take longer to optimise than to run.
_TINY_POPULATION = 4096


@dataclasses.dataclass(frozen=True)
class Told:
    """The outputs of a round: for each row its value, then its inequalities, then its equalities.

    A fit on the host also has each row's `residuals`.
    """

    table: Any
    inequalities: int = 0
    residuals: Any = None

    def spread(self, rows: Any, size: int) -> "Told":
        """In NumPy: a table of `size` rows, with these outputs in the given ones."""
        if len(rows) == size:
            return self

        def spread(part: Any) -> Any:
            whole = np.zeros((size, part.shape[1]))
            whole[rows] = part
            return whole

        return jax.tree.map(spread, self)  # type: ignore[no-any-return]

    def outputs(self, rows: int | None = None) -> Outputs:
        table = self.table[:rows]
        return table[:, 0], table[:, 1 : 1 + self.inequalities], table[:, 1 + self.inequalities :]


jax.tree_util.register_dataclass(Told, ["table", "residuals"], ["inequalities"])


class Request(NamedTuple):
    """What a round wants evaluated. It is padded to the population's rows, so most rounds have one shape.

    Attributes:
        points: The flat, decoded points.
        active: Which of them count.
        stream: The round's random stream, if the problem is noisy.
        probes: The probes, if JAX is to answer them.
    """

    points: jax.Array
    active: jax.Array
    stream: jax.Array | None = None
    probes: Probe | None = None


class Position(NamedTuple):
    """A packed state, and what Python needs to know of it."""

    vectors: Vectors
    stop: int
    generations: int
    phase: int


class Turn(NamedTuple):
    """A round that has been asked for, with its packed batch."""

    position: Position
    is_exact: bool
    batch: Vectors
    request: Request


class Programs:
    """The programs of all runs whose algorithm, outline and state have one structure."""

    def __init__(self, setting: Any, packing: Packing[State], is_cycle: bool) -> None:
        self._setting, self.packing = setting, packing
        self.figures = round_jit(lambda leaves, vectors: self._figures(leaves, packing.unpack(vectors)))
        self.hand_over = round_jit(self._hand_over, optimised=False)
        is_tiny = is_cycle and packing.shapes.population.x.size <= _TINY_POPULATION
        self._jit = functools.partial(
            round_jit, model=setting.unflatten([None] * setting.num_leaves)[1], optimised=not is_tiny
        )
        self._batches: dict[tuple[int, bool], Packing[Batch]] = {}
        # Traced once, whether it is then compiled alone or after a `tell`.
        self.plain_ask = functools.cache(
            lambda *way: jax.jit(functools.partial(self._ask, *way), inline=True)
        )
        self.ask = functools.cache(lambda *way: self._jit(self.plain_ask(*way)))
        self.tell = functools.cache(lambda *way: self._jit(functools.partial(self._tell, *way)))
        self.tell_and_ask = functools.cache(
            lambda *way: self._jit(functools.partial(self._tell_and_ask, *way))
        )

    def batch(self, phase: int, is_exact: bool) -> Packing[Batch]:
        """How a phase's batch is packed, once its `ask` has been traced."""
        return self._batches[phase, is_exact]

    def _ask(self, phase: int, is_exact: bool, leaves: Leaves, vectors: Vectors) -> tuple[Vectors, Request]:
        """A phase's packed batch and its request."""
        (algorithm, model, _), state = self._setting.unflatten(leaves), self.packing.unpack(vectors)
        batch = rounds.ask(algorithm, model, state, phase, with_neighbours=not is_exact)
        request = _request(batch, state.population.rows, model, state.stream)
        batch = jax.tree.map(jnp.asarray, batch)
        packing = self._batches[phase, is_exact] = Packing.of(batch)
        return packing.pack(batch), request._replace(probes=batch._probes if is_exact else None)

    def _tell(
        self,
        phase: int,
        is_exact: bool,
        leaves: Leaves,
        vectors: Vectors,
        asked: Vectors,
        told: Told,
        slopes: Derivatives | None,
        trials: Any = None,
    ) -> tuple[Vectors, jax.Array]:
        """The next packed state and its figures."""
        (algorithm, model, own), state = self._setting.unflatten(leaves), self.packing.unpack(vectors)
        batch = self.batch(phase, is_exact).unpack(asked)
        batch = batch if trials is None else rounds.with_trials(batch, trials)
        if told.residuals is not None and batch._probes is not None and told.table.shape[1] == 1:
            slopes = of_residual_rows(batch._probes, told.residuals, model.space)
        state = own.tell(algorithm, model, state, batch, told.outputs(len(batch.active)), slopes)
        return self.packing.pack(state), self._figures(leaves, state)

    def _tell_and_ask(
        self, phase: int, is_exact: bool, leaves: Leaves, vectors: Vectors, is_told: jax.Array, *told: Any
    ) -> tuple[Vectors, jax.Array, Vectors, Request]:
        """Both in one call, to save the cost of another. A phase's first round has nothing to tell."""
        no_figures = jnp.zeros(3, self.packing.shapes.num_generations.dtype)
        vectors, figures = jax.lax.cond(
            is_told,
            lambda: self._tell(phase, is_exact, leaves, vectors, *told),
            lambda: (vectors, no_figures),
        )
        batch, request = self.plain_ask(phase, is_exact)(leaves, vectors)
        return vectors, figures, batch, request

    def _hand_over(self, leaves: Leaves, vectors: Vectors) -> tuple[Vectors, jax.Array]:
        algorithm, model, _ = self._setting.unflatten(leaves)
        assert isinstance(algorithm, Phased)
        state = rounds.hand_over(algorithm, model, self.packing.unpack(vectors))
        return self.packing.pack(state), self._figures(leaves, state)

    def _figures(self, leaves: Leaves, state: State) -> jax.Array:
        algorithm, model, _ = self._setting.unflatten(leaves)
        return _figures(algorithm, model, state)


@functools.lru_cache(maxsize=64)
def _programs(setting: Any, types: tuple[Any, ...], packing: Packing[State], is_cycle: bool) -> Programs:
    return Programs(setting, packing, is_cycle)


class Turns:
    """Asks and tells for one run. Each `tell` takes effect at once or not at all, so Ctrl-C spoils nothing.

    Call it in JAX's lenient modes, and in the precision that it was made in.

    Args:
        algorithm: The algorithm.
        model: The outline of the problem.
        start: A state to go on from, or a new run's plan and random stream.
        own: How a round is told.
    """

    def __init__(
        self, algorithm: Method, model: Model, start: State | tuple[Plan, Any], own: Rounds = PLAIN
    ) -> None:
        self.first = None if isinstance(start, State) else start
        self._setting, self._is_cycle = (
            (algorithm, model, own),
            isinstance(algorithm, Phased) and algorithm.hands_over,
        )
        leaves, self._structure = jax.tree.flatten(self._setting)
        self._leaves, self._yes, self._no = jax.device_put((leaves, np.True_, np.False_))
        self.position: Position | None = None
        if isinstance(start, State):
            start = jax.tree.map(lambda leaf: leaf if hasattr(leaf, "dtype") else jnp.asarray(leaf), start)
            vectors = jax.device_put(self._use(start).packing.pack(start, on_host=True))
            self.position = _position(vectors, self.programs.figures(self._leaves, vectors))

    @property
    def done(self) -> bool:
        return self.position is not None and self.position.stop != Status.RUNNING

    def is_due(self, generation: int | None) -> bool:
        """Whether a round is still to come before that generation is finished, or else before the end."""
        position = self.position
        return position is None or (
            not self.done and (generation is None or position.generations < generation)
        )

    def state(self) -> State:
        """The state after the last round told, in NumPy."""
        assert self.position is not None
        return self.programs.packing.unpack(self.position.vectors, on_host=True)

    def ask_first(self) -> Batch:
        """The first sample."""
        assert self.first is not None
        ask: Callable[..., Batch] = _jitted(first_round.ask_first, self._is_cycle)
        return ask(*self._setting[:2], self.first[1], self.first[0])

    def first_shapes(self, batch: Batch, told: Told) -> State:
        """The shapes of the state that `tell_first` will give."""
        shapes: State = _jitted(_tell_first, self._is_cycle).eval_shape(*self._first_inputs(batch, told))[0]
        self._use(shapes)
        return shapes

    def tell_first(self, batch: Batch, told: Told) -> None:
        """Take the outputs of the first sample."""
        state, figures = _jitted(_tell_first, self._is_cycle)(*self._first_inputs(batch, told))
        self.position = _position(jax.device_put(self._use(state).packing.pack(state, on_host=True)), figures)

    def turn_shapes(self, phase: int, is_exact: bool) -> tuple[Vectors, Request]:
        """The shapes of a phase's packed batch and its request. This traces `ask`, and compiles nothing."""
        vectors = self.programs.packing.vector_shapes
        return self.programs.plain_ask(phase, is_exact).eval_shape(self._leaves, vectors)  # type: ignore[no-any-return]

    def settled(self) -> Position:
        """The position from which the next round is made. A saved state is the one before any hand-over."""
        position = self.position
        assert position is not None
        if position.phase == BETWEEN:
            position = _position(*self.programs.hand_over(self._leaves, position.vectors))
        if position.phase == BETWEEN:
            raise ValueError(f"After hand_over, {self._setting[0].name}'s current must name a phase.")
        return position

    def ask(self, position: Position, is_exact: bool = False) -> Turn:
        """The round of a settled position. If `is_exact`, its probes want derivatives from JAX."""
        return Turn(
            position, is_exact, *self.programs.ask(position.phase, is_exact)(self._leaves, position.vectors)
        )

    def tell(self, turn: Turn, told: Told, slopes: Derivatives | None = None, trials: Any = None) -> None:
        """Take a request's outputs, or those of `trials` that were evaluated in its place."""
        program = self.programs.tell(turn.position.phase, turn.is_exact)
        self.position = _position(
            *program(self._leaves, turn.position.vectors, turn.batch, told, slopes, trials)
        )

    def ask_in_place_of(self, position: Position, is_exact: bool, *blanks: Any) -> Turn:
        """As `ask`, by the program of `tell_and_ask`, with blanks for its batch, outputs and slopes."""
        program = self.programs.tell_and_ask(position.phase, is_exact)
        return Turn(position, is_exact, *program(self._leaves, position.vectors, self._no, *blanks)[2:])

    def tell_and_ask(self, turn: Turn, told: Told, slopes: Derivatives | None) -> Turn | None:
        """As `tell`. It gives the next round too, if that is of the same phase."""
        program = self.programs.tell_and_ask(turn.position.phase, turn.is_exact)
        vectors, figures, *asked = program(
            self._leaves, turn.position.vectors, self._yes, turn.batch, told, slopes
        )
        self.position = position = _position(vectors, figures)
        return Turn(position, turn.is_exact, *asked) if position.phase == turn.position.phase else None

    def _first_inputs(self, batch: Batch, told: Told) -> tuple[Any, ...]:
        assert self.first is not None
        return (
            *self._setting,
            self.first[1],
            self.first[0].replace(x0=None),
            batch,
            Told(told.table, told.inequalities),
        )

    def _use(self, state: State) -> Programs:
        self.programs = _programs(
            self._structure, tuple(map(jax.typeof, self._leaves)), Packing.of(state), self._is_cycle
        )
        return self.programs


def _position(vectors: Vectors, figures: jax.Array) -> Position:
    return Position(vectors, *np.asarray(figures).tolist())


def _figures(algorithm: Method, model: Model, state: State) -> jax.Array:
    phase = rounds.current_phase(algorithm, model, state)
    return jnp.array([state.stop, state.num_generations, phase], state.num_generations.dtype)


def _request(batch: Batch, least_rows: int, model: Model, stream: jax.Array) -> Request:
    """Rows are padded with the last point, so the objective never sees one outside the box."""
    extra = max(least_rows - len(batch.active), 0)
    points = jnp.concatenate([batch._flat, jnp.broadcast_to(batch._flat[-1], (extra, batch._flat.shape[1]))])
    return Request(points, jnp.pad(batch.active, (0, extra)), stream if model.noisy else None)


@functools.cache
def _jitted(function: Callable[..., Any], is_cycle: bool) -> Any:
    return round_jit(function, optimised=not is_cycle)


def _tell_first(
    algorithm: Method, model: Model, own: Rounds, stream: jax.Array, plan: Plan, batch: Batch, told: Told
) -> tuple[State, jax.Array]:
    state = own.tell_first(algorithm, model, stream, plan, batch, told.outputs(len(batch.active)))
    return check_state_fits(state), _figures(algorithm, model, state)
