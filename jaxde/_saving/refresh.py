"""Going on from a state whose values came from another computation: its points are evaluated again."""

import dataclasses
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxde._core.checks import is_traced
from jaxde._core.modes import lenient, lenient_jit
from jaxde._core.population import into_box
from jaxde._core.problem import Problem, exact_space
from jaxde._core.reach import Reach
from jaxde._core.space import Space
from jaxde._core.state import Best, State
from jaxde._engine import records
from jaxde._engine.checksum import Checksum
from jaxde._engine.constraints import plain_fitness
from jaxde._engine.evaluation import evaluate
from jaxde._engine.first_round import with_finds
from jaxde._engine.method import Method
from jaxde._engine.model import Model, Outputs
from jaxde._engine.rounds import told_fitness
from jaxde._saving.resume import restart

_Mask = jax.Array | NDArray[np.bool_]
_HOST_MARKS = "_host_marks"


@dataclasses.dataclass(frozen=True)
class HostMarks:
    """Digests of a host problem's code, and of the numbers and arrays that it reads.

    They stay beside a state, outside its pytree: functions that differ here may well give the same search.
    """

    code: str
    data: str
    args: str

    @classmethod
    def of(cls, problem: Problem, args: tuple[object, ...]) -> "HostMarks":
        functions = Reach((problem.fun, problem.ineq, problem.eq))
        numbers = Reach((), (args, problem.eq_tol, *exact_space(problem).anchors))
        return cls(functions.code, functions.data, numbers.data)

    @classmethod
    def beside(cls, state: State) -> "HostMarks | None":
        return vars(state).get(_HOST_MARKS)

    def put_beside(self, state: State) -> State:
        vars(state)[_HOST_MARKS] = self
        return state


@lenient
def is_stale(model: Model, state: State, computation: Checksum) -> _Mask:
    """For each run, whether its values are known to come from another computation than this model's."""
    stale: _Mask = np.zeros(state.num_evals.shape, bool)
    if state.computation is not None:
        xp: ModuleType = jnp if is_traced((state.computation, computation)) else np
        stale = xp.any(xp.asarray(state.computation) != xp.asarray(computation), axis=-1)
    if state.computation is None or model.traces[0].has_callbacks:
        stale = stale | best_differs(model, state)
    return stale


def best_differs(model: Model, state: State) -> _Mask:
    """For each run, whether the model gives its best point another value, beyond rounding."""
    if model.noisy:
        return np.zeros(state.num_evals.shape, bool)
    return _best_differs(model, state.best)


@lenient_jit
def _best_differs(model: Model, best: Best) -> jax.Array:
    if best.point.ndim > 1:
        return jax.vmap(_best_differs, (None, 0))(model, best)
    (lower, upper), eps = model.space.box(), float(np.finfo(best.point.dtype).eps)
    # The point, two neighbours that show what rounding does there, and the centre, which shows the scale.
    points = jnp.stack([*(best.point * (1 + steps * eps) for steps in (0, 4, -4)), (lower + upper) / 2])
    outputs = jax.vmap(model.at_point)(model.space.decode(into_box(points, lower, upper)))

    def differs(old: jax.Array, new: jax.Array) -> jax.Array:
        blur = jnp.max(jnp.nan_to_num(jnp.abs(new[1:3] - new[0]), posinf=0))
        slack = 4 * blur + eps**0.6 * jnp.abs(old) + 16 * eps * jnp.minimum(jnp.abs(new[3]), 100)
        return jnp.where(jnp.isfinite(old), ~(jnp.abs(new[0] - old) <= slack), jnp.isfinite(new[0]))

    pairs = zip(
        jax.tree.leaves(best.fitness), jax.tree.leaves(plain_fitness(outputs, model.eq_tol)), strict=False
    )
    return jnp.any(jnp.stack([differs(*pair) for pair in pairs]))


def known_points(state: State, space: Space) -> jax.Array:
    """The best point and the members of one run, as searched."""
    return into_box(jnp.concatenate([state.best.point[None], state.population.x]), *space.box())


def known_rows(state: State) -> jax.Array:
    """Which of the `known_points` to evaluate: all but the rows that have never held a member."""
    population = state.population
    return jnp.append(True, (population.index < population.count) | (population.fitness.value < np.inf))


@lenient_jit
def with_new_outputs(algorithm: Method, model: Model, state: State, outputs: Outputs) -> State:
    """Forget all old values, count these for the `known_points`, and let the algorithm begin on them."""
    points = known_points(state, model.space)
    active, plain = known_rows(state), plain_fitness(outputs, model.eq_tol)
    state = state.replace(best=state.best.replace(fitness=state.best.fitness.or_worst(False)))
    state = records.record(
        state, points, plain, active, jnp.sum(active, dtype=state.num_evals.dtype), model.space
    )
    # Minima of the old problem say nothing of the new one.
    minima = state.minima
    state = with_finds(
        model.replace(optima=0 if minima is None else len(minima.values)), state.replace(finds=None)
    )
    population = state.population.replace(x=points, fitness=told_fitness(algorithm, model, outputs, active))
    return restart(algorithm, model, state.replace(population=population))


@lenient_jit
def refreshed(algorithm: Method, model: Model, state: State, stale: ArrayLike) -> State:
    """The state with its stale runs evaluated again."""

    def again(state: State) -> State:
        x = model.space.decode(known_points(state, model.space))
        return with_new_outputs(algorithm, model, state, evaluate(model, x, state.stream))

    def if_stale(run: tuple[State, ArrayLike]) -> State:
        return lax.cond(run[1], again, lambda state: state, run[0])  # type: ignore[no-any-return]

    return lax.map(if_stale, (state, stale)) if state.num_evals.ndim else if_stale((state, stale))
