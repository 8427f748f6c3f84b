"""The base of every algorithm."""

import dataclasses
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp

from jaxde._core.fitness import Fitness
from jaxde._core.module import Module
from jaxde._core.population import Context, Population, Proposal
from jaxde._core.problem import Problem
from jaxde._core.state import State
from jaxde._engine import first_round, rounds
from jaxde._engine.constraints import read_handling
from jaxde._engine.evaluation import TILE_ROWS
from jaxde._engine.memory import check_state_fits
from jaxde._engine.model import Model, Outputs, check_problem, outline, trace
from jaxde._engine.plan import Plan, make_plan, read_key, streams
from jaxde._engine.rounds import Batch
from jaxde._engine.sampling import check_sampling


class Algorithm(Module, kw_only=True):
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

    name: str = "custom"
    sampling: Any = None
    constraint_handling: Any = None
    # The fields of a base class that have no meaning in this one.
    fixed_fields: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        vars(self).update(
            sampling=check_sampling("uniform" if self.sampling is None else self.sampling),
            constraint_handling=read_handling(self.constraint_handling),
        )

    def replace(self, **changes: Any) -> Self:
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
        key: Any,
        problem: Problem,
        *,
        max_evals: int | None = None,
        max_generations: int | None = None,
        target: Any = None,
        xtol: Any = None,
        ftol: Any = None,
        x0: Any = None,
        history: Any = None,
    ) -> State:
        """Draw and evaluate the first population. The options are those of `jaxde.minimize`."""
        rules = dict(  # noqa: C408
            max_evals=max_evals, max_generations=max_generations, target=target, xtol=xtol, ftol=ftol
        )
        plan = make_plan(self, check_problem(problem)._exact_space, x0=x0, history=history, **rules)
        return _init(self, trace(problem, [plan.members]), streams(read_key(key)), plan)  # type: ignore[no-any-return]

    def step(self, state: State, problem: Problem) -> State:
        """Ask, evaluate and tell once. A finished run is returned unchanged."""
        model = trace(problem, [check_state(self, state, problem).population.rows, TILE_ROWS])
        check_constraints(state, model.traces[0].output_shapes)
        return _step(self, model, state)  # type: ignore[no-any-return]

    def ask(self, state: State, problem: Problem) -> tuple[Batch, State]:
        """Propose the next round's points. Once the run is done, none is active."""
        return _ask(self, outline(problem), check_state(self, state, problem)), state

    def tell(
        self, state: State, problem: Problem, batch: Batch, values: Any, ineq: Any = None, eq: Any = None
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
        return _tell(self, outline(problem), state, batch, outputs)  # type: ignore[no-any-return]

    def first_size(self, dim: int, max_evals: int | None) -> int:
        """The number of members in the first sample."""
        raise NotImplementedError

    def begin(self, population: Population, context: Context) -> tuple[Population, Any]:
        """The population to go on with, and the first memory: any pytree of arrays."""
        return population, None

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        """The points to evaluate next, in an array of the same shape in every round."""
        raise NotImplementedError

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Any]:
        """The population and memory after a round. Rows that did not count have the worst fitness."""
        raise NotImplementedError

    def observe(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> dict[str, jax.Array]:
        """Figures about a round, by name, from the arguments that `update` is about to get.

        A DE gives "scale_factor", "crossover_rate", "success_rate" and "strategy_shares", as means over
        the round's trials. They are NaN in a round of another kind, such as a local search or second trials.
        """
        return {}

    def ends_generation(self, memory: Any) -> Any:
        """Whether the round that gave this memory was the last of its generation."""
        return True

    def postpone_end(self, memory: Any, ending: jax.Array) -> tuple[Any, Any]:
        """The memory, and whether to go on although the run is `ending` with evaluations to spare."""
        return memory, False

    def may_converge(self, memory: Any) -> Any:
        """Whether the population now stands for the search, so that `xtol` and `ftol` apply to it."""
        return True

    def smallest_size(self, dim: int) -> int | None:
        """The size to which the population falls steadily, if the driver may cut its dead rows off."""
        return None

    def least_rows(self, members: int, dim: int) -> int:
        """The fewest rows that the arrays may be cut to, for a population that grows again."""
        return 1

    def regrow(self, population: Population, context: Context) -> Population:
        """The population that a budget calls for, which on resuming may be a larger one."""
        return population

    def cut_memory(self, memory: Any, rows: int) -> Any:
        """The leading part of each array in the memory that a population of `rows` still needs."""
        return memory


def check_state(algorithm: Algorithm, state: object, problem: Problem, *, batched: bool = False) -> State:
    """The state, if it belongs to this algorithm and to a problem of this shape."""
    if not isinstance(state, State):
        raise TypeError(f"state must be a jaxde.State, such as result.state, got {type(state).__name__}.")
    if state.algorithm != algorithm.name:
        raise ValueError(
            f"The state belongs to {state.algorithm!r}, not {algorithm.name!r}. "
            "Go on with the same algorithm, or start the new one from x0=state.best_x."
        )
    space = check_problem(problem)._exact_space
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


def check_constraints(state: State, outputs: Any) -> None:
    """Refuse to go on with constraints that the run did not start with, or without those that it did."""
    had, has = state.best.fitness.violation is not None, outputs[1].shape[-1] + outputs[2].shape[-1] > 0
    if had != has:
        raise ValueError(
            f"The run started {'with' if had else 'without'} constraints, and cannot go on "
            f"{'with' if has else 'without'} them. Start a new one from x0=state.best_x."
        )


def read_outputs(rows: int, dtype: Any, values: Any, ineq: Any, eq: Any) -> Outputs:
    """What a caller tells, as arrays with a row per point."""
    value = jnp.asarray(values, dtype)
    if value.shape not in ((rows,), (rows, 1)):
        raise ValueError(f"values must hold one number for each of the {rows} rows, got shape {value.shape}.")
    constraints = []
    for name, told in (("ineq", ineq), ("eq", eq)):
        matrix = jnp.zeros((rows, 0), dtype) if told is None else jnp.asarray(told, dtype)
        if matrix.shape[:1] != (rows,):
            raise ValueError(
                f"{name} must have one row for each of the {rows} points, got shape {matrix.shape}."
            )
        constraints.append(matrix.reshape(rows, matrix.size // rows))
    return value.reshape(rows), constraints[0], constraints[1]


@jax.jit
def _init(algorithm: Algorithm, model: Model, stream: jax.Array, plan: Plan) -> State:
    return check_state_fits(first_round.start(algorithm, model, stream, plan))


@jax.jit
def _step(algorithm: Algorithm, model: Model, state: State) -> State:
    return rounds.unless_done(state, rounds.step(algorithm, model, state))


@jax.jit
def _ask(algorithm: Algorithm, model: Model, state: State) -> Batch:
    batch = rounds.ask(algorithm, model, state)
    return batch.replace(active=batch.active & ~state.done)


@jax.jit
def _tell(algorithm: Algorithm, model: Model, state: State, batch: Batch, outputs: Outputs) -> State:
    return rounds.unless_done(state, rounds.tell(algorithm, model, state, batch, outputs))
