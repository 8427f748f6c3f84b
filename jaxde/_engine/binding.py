"""Making a model stand for all that a compiled search depends on.

JAX finds a program by the identity of an algorithm's functions, whatever they read by now. So an algorithm
with a user's code in it is traced on every call, as the objective is, and the trace joins the model.
"""

import dataclasses
import functools
import types
from collections.abc import Hashable

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.modes import lenient
from jaxde._core.module import Module
from jaxde._core.reach import Reach
from jaxde._core.state import Limits, State
from jaxde._engine import first_round, recording, rounds
from jaxde._engine.method import Method
from jaxde._engine.model import Model, Outputs, Trace
from jaxde._engine.plan import Plan

# What a rehearsal is traced with: the algorithm, the model's outline, budgets and one point's outputs.
_Inputs = tuple[Method, Model, Limits, tuple[np.ndarray, ...]]

_MOST_REMEMBERED = 64
_rehearsals: dict[Hashable, "_Rehearsal"] = {}


@dataclasses.dataclass(frozen=True)
class _Rehearsal:
    """What the first two rounds of a run compute, and whether they ask for derivatives."""

    traces: tuple[Trace, Trace]
    probes: bool


def bind(
    algorithm: Method,
    model: Model,
    start: Plan | State,
    *,
    widths: tuple[int, int] = (0, 0),
    quick: bool = False,
) -> Model:
    """The model with which to call a compiled program of this algorithm.

    Args:
        algorithm: The algorithm.
        model: The problem, traced or in outline.
        start: The plan or the state that the program begins from.
        widths: For an outline, the numbers of inequalities and equalities.
        quick: For calls that come once a round: trace again only if what the code reads has changed.
    """
    code, has_rules = (algorithm, model.record), any(trace.has_rules for trace in model.traces[:1])
    is_users = has_user_code(code)
    if not is_users and not has_rules:
        return model
    members = start.members if isinstance(start, Plan) else start.population.first_size
    budgets = Limits(
        *(
            None if limit is None else np.int32(1)
            for limit in (start.limits.max_evals, start.limits.max_generations)
        )
    )
    dtype = model.space.layout.dtype
    outputs = tuple(np.zeros(shape, dtype) for shape in ((), widths[:1], widths[1:]))
    if model.traces:
        outputs = tuple(np.zeros(shape.shape, shape.dtype) for shape in model.traces[0].output_shapes)
    outline = Model(model.space, model.eq_tol, noisy=model.noisy, record=model.record, is_fit=model.is_fit)
    inputs = (
        algorithm,
        # Marked as a user's, so that the memory gets the dtypes that the search will give it.
        outline.replace(user_code=()) if is_users else outline,
        budgets,
        outputs,
    )
    rehearsal = _remembered(members, inputs, code) if quick or not is_users else _rehearse(members, inputs)
    model = model.with_rules() if has_rules and rehearsal.probes else model
    return model.replace(user_code=rehearsal.traces) if is_users else model


def has_user_code(value: object) -> bool:
    """Whether an algorithm, or a part of one, holds a class or a function that is not jaxde's."""
    if value is None or isinstance(value, str | int | float | np.ndarray | np.generic | jax.Array):
        return False
    if isinstance(value, tuple | list | dict):
        return any(map(has_user_code, value.values() if isinstance(value, dict) else value))
    if isinstance(value, functools.partial):
        return has_user_code((value.func, value.args, value.keywords))
    if isinstance(value, types.FunctionType):
        return not _is_ours(value) or has_user_code([cell.cell_contents for cell in value.__closure__ or ()])
    return not (_is_ours(type(value)) and isinstance(value, Module)) or has_user_code(vars(value))


def _is_ours(definition: type | types.FunctionType) -> bool:
    return str(definition.__module__).startswith("jaxde.")


def _remembered(members: int, inputs: _Inputs, code: object) -> _Rehearsal:
    leaves, structure = jax.tree.flatten(inputs)
    # The numbers among an algorithm's leaves are inputs of its programs.
    reach = Reach(jax.tree.map(lambda leaf: leaf if callable(leaf) else None, code))
    if not reach.is_complete:
        return _rehearse(members, inputs)
    key = (members, structure, tuple(map(jax.typeof, leaves)), reach.code, reach.data, reach.rest)
    if key not in _rehearsals:
        if len(_rehearsals) >= _MOST_REMEMBERED:
            _rehearsals.clear()
        _rehearsals[key] = _rehearse(members, inputs)
    return _rehearsals[key]


@lenient
def _rehearse(members: int, inputs: _Inputs) -> _Rehearsal:
    probes = []

    def two_rounds(
        stream: jax.Array, algorithm: Method, model: Model, limits: Limits, outputs: Outputs
    ) -> State:
        def at_each_row(batch: rounds.Batch) -> Outputs:
            value, ineq, eq = (jnp.broadcast_to(each, (len(batch.active), *each.shape)) for each in outputs)
            return value, ineq, eq

        plan, model = Plan(limits, None, None, members), model.replace(record=())
        batch = first_round.ask_first(algorithm, model, stream, plan)
        state = first_round.tell_first(algorithm, model, stream, plan, batch, at_each_row(batch))
        batch = rounds.ask(algorithm, model, state)
        probes.append(batch._probes is not None)
        return rounds.tell(algorithm, model, state, batch, at_each_row(batch))

    search, state = jax.make_jaxpr(two_rounds, return_shape=True)(np.zeros(2, np.uint32), *inputs)
    notes = jax.make_jaxpr(lambda model, population: recording.of_population(model, population))(
        inputs[1], state.population
    )
    return _Rehearsal((Trace.of(search), Trace.of(notes)), probes[0])
