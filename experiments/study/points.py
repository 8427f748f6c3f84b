"""A task's functions at single points, outside any search of jaxde's."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxde._engine.constraints import plain_fitness
from jaxde._engine.model import Model, Outputs
from jaxde._engine.tracing import outline, trace
from jaxde._host.search import make_task
from jaxde._host.task import Chunk
from jaxde.experiments.study.tasks import Task, in_mode

Floats = NDArray[np.float64]

_PROBES = 4


class Outcome(NamedTuple):
    """The functions at a point. Value and violation are as the engine ranks them: infinite if it failed."""

    value: float
    violation: float
    ineq: Floats
    eq: Floats


class Evaluator:
    """Build it in the task's mode. It can then be called in any.

    Attributes:
        lower: The lower ends of the searched box, which leaves fixed variables out.
        upper: Its upper ends.
    """

    def __init__(self, task: Task) -> None:
        problem = task.problem
        self._host = make_task(problem, "on_error" in task.record) if task.entry.host else None
        model = jax.device_put(outline(problem) if task.entry.host else trace(problem))
        self.lower, self.upper = (np.array(end, np.float64) for end in model.space.box())
        self._dtype = task.dtype
        self._noisy, self._is_constrained = problem.noisy, task.is_constrained
        # These run once for each evaluation, so the model is bound here rather than flattened each time.
        self._decode = jax.jit(lambda point: model.space.decode(point))
        self._is_plain = not jax.make_jaxpr(model.space.decode)(self.lower).eqns
        self._outputs = jax.jit(functools.partial(_joined_outputs, model))
        self._violation = jax.jit(lambda *outputs: plain_fitness(outputs, model.eq_tol).violation)
        self._inequalities = model.traces[0].output_shapes[1].size if model.traces else 0

    def decode(self, point: Floats) -> Floats:
        """The flat variables, as in a batch's `x`, that a point of the searched box stands for."""
        if self._is_plain:
            return point
        with in_mode(self._dtype):
            return np.asarray(self._decode(point))

    def __call__(self, x: Floats, noise: tuple[int, int] = (0, 0)) -> Outcome:
        """The functions at flat variables. `noise` is the key of a noisy problem, as two words."""
        words = np.array(noise, np.uint32) if self._noisy else None
        with in_mode(self._dtype):
            if self._host is None:
                joined = np.asarray(self._outputs(x, words), np.float64)
                value, ineq, eq = joined[0], *np.split(joined[1:], [self._inequalities])
            else:
                answers = self._host(Chunk(x[None], None if words is None else words[None]))
                value = answers.values[0]
                ineq, eq = (np.zeros(0) if row is None else row for row in (answers.ineq[0], answers.eq[0]))
            if not math.isfinite(value):
                return Outcome(math.inf, math.inf if self._is_constrained else 0.0, ineq, eq)
            violation = float(self._violation(np.float64(value), ineq, eq)) if ineq.size + eq.size else 0.0
        return Outcome(float(value), violation, ineq, eq)

    def probe(self) -> Floats:
        """Every output at a few fixed points that are spread over the box."""
        golden = (math.sqrt(5) - 1) / 2
        shares = np.arange(1, _PROBES * len(self.lower) + 1).reshape(_PROBES, -1) * golden % 1
        points = np.clip(self.lower + shares * (self.upper - self.lower), self.lower, self.upper)
        outcomes = [self(self.decode(point)) for point in points]
        return np.concatenate([[outcome.value, *outcome.ineq, *outcome.eq] for outcome in outcomes])


def _joined_outputs(model: Model, x: jax.Array, words: jax.Array | None) -> jax.Array:
    key = None if words is None else jax.random.wrap_key_data(words, impl="threefry2x32")
    outputs: Outputs = model.at_point(x, key)
    return jnp.concatenate([output.ravel() for output in outputs])
