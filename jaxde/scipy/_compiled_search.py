"""The search of a jitted function, with the objective inside the compiled loop."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.fitness import Fitness, Order, choose
from jaxde._core.modes import lenient, lenient_jit
from jaxde._core.module import static
from jaxde._core.state import State
from jaxde._driver import program
from jaxde._driver.watch import CompiledSearch
from jaxde._engine import rounds
from jaxde._engine.binding import bind
from jaxde._engine.evaluation import autodiff, evaluate
from jaxde._engine.method import Method
from jaxde._engine.model import Model, Outputs
from jaxde._engine.plan import Plan
from jaxde._engine.tracing import trace
from jaxde._host.run import Floats
from jaxde.scipy._box import unit_problem
from jaxde.scipy._functions import Objective, rankable
from jaxde.scipy._search import ScipyRounds, Setup
from jaxde.scipy._strategies import Donors, Strategy, replaces


class _CompiledRounds(ScipyRounds):
    """They update immediately if asked to, and count in the state's records the calls of a plain function."""

    immediate: bool = static()
    vectorized: bool = static()
    skips_infeasible: bool = static()

    def tell_first(
        self,
        algorithm: Method,
        model: Model,
        stream: jax.Array,
        plan: Plan,
        batch: rounds.Batch,
        outputs: Outputs,
    ) -> State:
        state = super().tell_first(algorithm, model, stream, plan, batch, outputs)
        return state.replace(records={"calls": self._calls(batch, outputs)})

    def step(self, algorithm: Method, model: Model, state: State, phase: int | None = None) -> State:
        batch = rounds.ask(algorithm, model, state)
        if self.immediate:
            assert isinstance(algorithm, Strategy)
            trials, outputs = _sweep(algorithm, model, state, batch)
            batch = rounds.with_trials(batch, trials)
        else:
            outputs = evaluate(model, batch._flat, state.stream, batch._used_rows)
        records = {"calls": _calls_of(state) + self._calls(batch, outputs)}
        return self.tell(algorithm, model, state, batch, outputs).replace(records=records)

    def _calls(self, batch: rounds.Batch, outputs: Outputs) -> jax.Array:
        called = batch.active & jnp.all(outputs[1] == 0, axis=1) if self.skips_infeasible else batch.active
        return (jnp.any(called) if self.vectorized else jnp.sum(called)).astype(np.int64)


def _calls_of(state: State) -> jax.Array:
    assert state.records is not None
    return state.records["calls"]


class JittedSearch(CompiledSearch):
    """The driver's compiled search, in float64 whatever JAX's mode."""

    def __init__(self, setup: Setup) -> None:
        algorithm, plan = setup.algorithm, setup.plan
        own = _CompiledRounds(
            setup.tolerances, setup.immediate, setup.objective.vectorized, setup.skips_infeasible
        )
        with jax.enable_x64(True):
            model = bind(algorithm, _model_in_cube(setup), plan)
            state = program.start(algorithm, model, setup.stream, plan, rounds=own)
        advance = functools.partial(program.advance, algorithm, model, rounds=own, stages=(plan.members,))
        super().__init__(advance, state, (jax.tree.structure((algorithm, model, own)), plan.members))

    @property
    def nfev(self) -> int:
        return int(_calls_of(self.state))

    def advance(self, generation: int | None, deadline: float) -> bool:
        with jax.enable_x64(True):
            return super().advance(generation, deadline)


def value_and_gradient(objective: Objective, x: Floats) -> Callable[[Floats], tuple[float, Floats]] | None:
    """The objective with its exact gradient, or None if JAX cannot give a finite one at `x`."""

    def at_point(x: Floats) -> tuple[float, Floats]:
        with jax.enable_x64(True):
            both = np.array(_value_and_gradient(model, jnp.asarray(x)))
        return float(both[0]), both[1:]

    with jax.enable_x64(True):
        model = trace(unit_problem(len(x), _traceable(objective), args=objective.args)).with_rules()
    return at_point if np.isfinite(at_point(x)[1]).all() else None


@lenient_jit
def _value_and_gradient(model: Model, x: jax.Array) -> jax.Array:
    derivatives = autodiff(model)
    gradient = jnp.full_like(x, np.nan) if derivatives is None else derivatives(x)[0]
    return jnp.append(model.at_point(x)[0], gradient)


def _traceable(objective: Objective) -> Callable[..., jax.Array]:
    def fun(x: jax.Array, *args: object) -> jax.Array:
        value = objective.func(x[:, None] if objective.vectorized else x, *args)
        return jnp.asarray(value, np.float64).reshape(())

    return fun


def _model_in_cube(setup: Setup) -> Model:
    box, func = setup.box, _traceable(setup.objective)

    @lenient
    def violations(unit: jax.Array, *args: object) -> jax.Array:
        return setup.constraints.traced(box.decode_traced(unit))

    @lenient
    def fun(unit: jax.Array, *args: object) -> jax.Array:
        value: jax.Array = rankable(jnp, func(box.decode_traced(unit), *args))
        return jnp.where(jnp.any(violations(unit) > 0), 0, value) if setup.skips_infeasible else value

    ineq = violations if setup.constraints else None
    return trace(unit_problem(box.dim, fun, args=setup.objective.args, ineq=ineq))


def _sweep(algorithm: Strategy, model: Model, state: State, batch: rounds.Batch) -> tuple[jax.Array, Outputs]:
    """Build and evaluate the trials in turn, each from the members as the one before left them."""
    recipes, x, parents = batch._proposal.notes, state.population.x, state.population.fitness
    rows, dim = x.shape

    def fitness_of(outputs: Outputs) -> Fitness:
        constrained = parents.violation is not None
        return algorithm.constraint_handling.fitness(outputs, 0) if constrained else Fitness(outputs[0])

    def outputs_in(log: jax.Array) -> Outputs:
        return log[..., dim], log[..., dim + 1 :], log[..., :0]

    # XLA's CPU runtime is much faster on a loop of at most eight kernels. So trials and their outputs share
    # one log, and the best's fitness is looked up there: `leader` is its row, or -1 for the old best.
    def one_trial(row: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        members, log, leader = carry
        partners, crossed, spare = _row((recipes.partners, recipes.crossed, recipes.spare), row)
        current, best = _row(x, row), jnp.maximum(leader, 0)
        drawn = [_row(members, index) for index in partners]
        donors = Donors(current, _row(members, best), drawn, recipes.scale_factor)
        trial = algorithm.trial(jnp, donors, crossed, spare)
        outputs = model.at_point(trial)
        log = _with_row(log, row, jnp.concatenate([trial, outputs[0][None], outputs[1]]))
        won = replaces(fitness_of(outputs), _row(parents, row))
        to_beat = choose(leader < 0, _row(parents, 0), fitness_of(outputs_in(_row(log, best))))
        leader = jnp.where(won & Order().better(fitness_of(outputs), to_beat), row, leader)
        return _with_row(members, row, jnp.where(won, trial, current)), log, leader

    blank = jnp.zeros((rows, dim + 1 + model.traces[0].output_shapes[1].size))
    _, log, _ = lax.fori_loop(0, rows, one_trial, (x, blank, np.int64(-1)))
    return log[:, :dim], outputs_in(log)


def _with_row(table: jax.Array, row: jax.Array, entry: jax.Array) -> jax.Array:
    return jnp.asarray(lax.dynamic_update_index_in_dim(table, entry, row, 0, allow_negative_indices=False))


def _row(tree: Any, row: int | jax.Array) -> Any:
    return jax.tree.map(
        lambda leaf: lax.dynamic_index_in_dim(leaf, row, keepdims=False, allow_negative_indices=False), tree
    )
