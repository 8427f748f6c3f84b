"""The base of every algorithm."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike
from numpy.typing import ArrayLike as Numbers

from jaxde._core.checks import snapshot, unmasked
from jaxde._core.modes import lenient_jit
from jaxde._core.precision import check_precision
from jaxde._core.problem import Problem, exact_space
from jaxde._core.state import State
from jaxde._engine import rounds
from jaxde._engine.binding import bind
from jaxde._engine.checksum import checksum
from jaxde._engine.evaluation import TILE_ROWS
from jaxde._engine.memory import check_state_fits
from jaxde._engine.method import Method
from jaxde._engine.model import Model, Outputs
from jaxde._engine.plan import Counts, Key, Plan, Rules, make_plan, read_key, streams
from jaxde._engine.rounds import Batch
from jaxde._engine.stepping import PLAIN
from jaxde._engine.tracing import outline, trace


class Algorithm(Method, kw_only=True):
    """An optimiser as an immutable pytree, whose life is a series of evaluation rounds.

    Users call `init`, `step`, `ask` and `tell`, which are pure and handle one run; `jax.vmap` gives more.
    A new algorithm defines `first_size`, `begin`, `propose` and `update`. The engine sees to the box,
    integers, NaN, constraints, the budget, the best point and stopping.

    Attributes:
        name: What states and results call it.
        sampling: The first sample: "uniform", "latin_hypercube" or "sobol".
        constraint_handling: "epsilon" (the default), "feasibility", "penalty", "bracket", or one of
            `Epsilon`, `FeasibilityRules` and `Penalty` from `jaxde.parts`.
    """

    # The fields of a base class that have no meaning in this one.
    fixed_fields: ClassVar[tuple[str, ...]] = ()

    def replace(self, **changes: object) -> Self:
        """A copy with other parts or settings."""
        known = [field.name for field in dataclasses.fields(self) if field.name not in self.fixed_fields]
        for name in changes:
            if name not in known:
                raise TypeError(
                    f"{self.name} has no {name} to replace. What can be changed: {', '.join(known)}. "
                    "Its other settings are arguments of its constructor."
                )
        return super().replace(**changes)

    def init(
        self,
        key: Key,
        problem: Problem,
        *,
        max_evals: int | None = None,
        max_generations: int | None = None,
        target: ArrayLike | None = None,
        xtol: ArrayLike | None = None,
        ftol: ArrayLike | None = None,
        x0: Any = None,
        spread: ArrayLike | None = None,
        history: Counts = None,
    ) -> State:
        """Draw and evaluate the first population. The options are those of `jaxde.minimize`."""
        rules = Rules(max_evals, max_generations, target, xtol, ftol, history=history)
        plan = make_plan(self, exact_space(problem), rules, x0=x0, spread=spread)
        check_precision(exact_space(problem))
        model = bind(self, trace(problem, [plan.members]), plan)
        plan = plan.replace(computation=checksum(model))
        return _init(snapshot(self), model, streams(snapshot(read_key(key))), plan)

    def step(self, state: State, problem: Problem) -> State:
        """Ask, evaluate and tell once. A finished run is returned unchanged."""
        model = trace(problem, [check_state(self, state, problem).population.rows, TILE_ROWS])
        check_constraints(state, model.traces[0].output_shapes)
        return _step(snapshot(self), bind(self, model, state, quick=True), snapshot(state))

    def ask(self, state: State, problem: Problem) -> tuple[Batch, State]:
        """Propose the next round's points. Once the run is done, none is active."""
        return _ask(*self._inputs(check_state(self, state, problem), problem)), state

    def tell(
        self,
        state: State,
        problem: Problem,
        batch: Batch,
        values: Numbers,
        ineq: Numbers | None = None,
        eq: Numbers | None = None,
    ) -> State:
        """Take the objective, and the raw constraints if there are any, for every row of the batch."""
        outputs = read_outputs(
            len(batch.active), check_state(self, state, problem).best_fun.dtype, values, ineq, eq
        )
        for name, function, output in (("ineq", problem.ineq, ineq), ("eq", problem.eq, eq)):
            if (function is None) != (output is None):
                has = "no" if function is None else "an"
                raise ValueError(
                    f"The problem has {has} {name} function. Give tell {name}= exactly when it has."
                )
        return _tell(*self._inputs(state, problem), batch, outputs)

    def _inputs(self, state: State, problem: Problem) -> tuple["Algorithm", Model, State]:
        widths = (int(problem.ineq is not None), int(problem.eq is not None))
        model = bind(self, outline(problem), state, widths=widths, quick=True)
        return snapshot(self), model, snapshot(state)


def check_state(algorithm: Algorithm, state: object, problem: Problem, *, batched: bool = False) -> State:
    """The state, if it belongs to this algorithm and to a problem of this shape."""
    if not isinstance(state, State):
        raise TypeError(f"state must be a jaxde.State, such as result.state, got {type(state).__name__}.")
    if state.algorithm != algorithm.name:
        raise ValueError(
            f"The state belongs to {state.algorithm!r}, not {algorithm.name!r}. "
            "Go on with the same algorithm, or start the new one from x0=state.best_x."
        )
    space = exact_space(problem)
    for had, has in itertools.zip_longest(state.layout.outlines, space.layout.outlines):
        if had != has:
            raise ValueError(
                f"The state has a {had or 'plain bound'} where the problem has a {has or 'plain bound'}. "
                "Use the variables that the state came from, or start anew from x0=state.best_x."
            )
    if state.layout.size != space.layout.size or state.population.x.shape[-1] != space.dim:
        raise ValueError(
            f"The state has {state.layout.size} variables ({state.population.x.shape[-1]} free) and the "
            f"problem has {space.layout.size} ({space.dim} free). Use the problem that the state came from."
        )
    if state.best.x.dtype != space.layout.dtype:
        raise ValueError(
            f"The state is in {state.best.x.dtype} and the problem in {space.layout.dtype}. "
            "Use the same bounds, and the same jax_enable_x64 setting, as the run that made it."
        )
    if state.num_evals.ndim > batched:
        raise ValueError(
            f"The state holds runs of shape {state.num_evals.shape}. Map over them with jax.vmap."
        )
    return state


def check_constraints(state: State, outputs: Sequence[jax.core.ShapedArray] | Outputs) -> None:
    """Refuse to go on with constraints that the run did not start with, or without those that it did."""
    had, has = state.best.fitness.violation is not None, outputs[1].shape[-1] + outputs[2].shape[-1] > 0
    if had != has:
        raise ValueError(
            f"The run started {'with' if had else 'without'} constraints, and cannot go on "
            f"{'with' if has else 'without'} them. Start a new one from x0=state.best_x."
        )


def read_outputs(
    rows: int, dtype: DTypeLike, values: Numbers, ineq: Numbers | None, eq: Numbers | None
) -> Outputs:
    """What a caller tells, as arrays with a row per point."""
    value = jnp.array(snapshot(unmasked(values)), dtype)
    if value.shape not in ((rows,), (rows, 1)):
        raise ValueError(f"values must hold one number for each of the {rows} rows, got shape {value.shape}.")
    constraints = []
    for name, told in (("ineq", ineq), ("eq", eq)):
        matrix = jnp.zeros((rows, 0), dtype) if told is None else jnp.array(snapshot(unmasked(told)), dtype)
        if matrix.shape[:1] != (rows,):
            raise ValueError(
                f"{name} must have one row for each of the {rows} points, got shape {matrix.shape}."
            )
        constraints.append(matrix.reshape(rows, matrix.size // rows))
    return value.reshape(rows), constraints[0], constraints[1]


@lenient_jit
def _init(algorithm: Algorithm, model: Model, stream: jax.Array, plan: Plan) -> State:
    return check_state_fits(PLAIN.start(algorithm, model, stream, plan))


@lenient_jit
def _step(algorithm: Algorithm, model: Model, state: State) -> State:
    return rounds.unless_done(state, PLAIN.step(algorithm, model, state))


@lenient_jit
def _ask(algorithm: Algorithm, model: Model, state: State) -> Batch:
    batch = rounds.ask(algorithm, model, state)
    return batch.replace(active=batch.active & ~state.done)


@lenient_jit
def _tell(algorithm: Algorithm, model: Model, state: State, batch: Batch, outputs: Outputs) -> State:
    return rounds.unless_done(state, rounds.tell(algorithm, model, state, batch, outputs))
