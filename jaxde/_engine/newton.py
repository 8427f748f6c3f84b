"""The ε method's repair: Newton steps towards the constraints, run beside any algorithm.

A few lanes each carry one infeasible trial. A lane probes its point and steps, once a round. When it is
finished, its point replaces the new trial in the row that it came from.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.fitness import Fitness, choose, take
from jaxde._core.module import Module
from jaxde._core.population import Context, Probe, Slope, into_box
from jaxde._engine.constraints import Epsilon

_IDLE, _FINISHED = 0, -1
_MEMBERS_PER_LANE, _MOST_LANES = 40, 4


class Lanes(Module):
    """For each lane: its point, the row that it came from, and its steps left, or idle, or finished."""

    points: jax.Array
    rows: jax.Array
    steps: jax.Array

    @classmethod
    def idle(cls, members: jax.Array) -> "Lanes":
        count = min(-(-len(members) // _MEMBERS_PER_LANE), _MOST_LANES)
        return cls(members[:count], jnp.zeros(count, np.int32), jnp.full(count, _IDLE, np.int32))

    @property
    def probes(self) -> Probe:
        return Probe(self.points, self.steps > 0, jnp.zeros(len(self.steps), bool))

    def hand_over(
        self, trials: jax.Array, active: jax.Array, members: int | jax.Array
    ) -> tuple[jax.Array, "Lanes"]:
        """Put finished points among the trials. A lane whose row does not count in this round waits."""
        rows = self.rows % jnp.minimum(members, len(trials))
        due = (self.steps == _FINISHED) & take(active, rows)
        index = lax.iota(np.int32, len(trials))
        for lane in range(len(rows)):
            trials = choose(due[lane] & (index == rows[lane]), self.points[lane][None], trials)
        return trials, self.replace(steps=jnp.where(due, _IDLE, self.steps))

    def advance(self, slopes: Slope, context: Context) -> "Lanes":
        """Step each probed lane, unless it has arrived."""

        def step() -> jax.Array:
            return jax.vmap(_newton_step, (0, 0, None))(self.points, slopes, context.upper - context.lower)

        moved = lax.cond(jnp.any(slopes.granted), step, lambda: self.points)
        moving = (
            slopes.granted & (context.order.excess(slopes.fitness) != 0) & jnp.isfinite(moved).all(axis=1)
        )
        steps = jnp.where(moving & (self.steps > 1), self.steps - 1, _FINISHED)
        points = choose(moving, into_box(moved, context.lower, context.upper), self.points)
        return self.replace(points=points, steps=jnp.where(self.steps > 0, steps, self.steps))

    def recruit(
        self, method: Epsilon, trials: jax.Array, fitness: Fitness, active: jax.Array, context: Context
    ) -> "Lanes":
        """Give idle lanes an infeasible trial, at the method's rate."""
        count = len(self.rows)
        used = jnp.max(jnp.where(active, lax.iota(np.int32, len(active)) + 1, 1))
        rows = context.draws.below(used, count)
        excess = context.order.excess(take(fitness, rows))
        assert excess is not None
        drawn = context.draws.chance(method.repair_rate * used / count, count)
        starts = drawn & (self.steps == _IDLE) & take(active, rows) & (excess > 0) & jnp.isfinite(excess)
        fresh = Lanes(take(trials, rows), rows, jnp.full(count, method.repair_steps, np.int32))
        return choose(starts, fresh, self)  # type: ignore[no-any-return]


def _newton_step(point: jax.Array, slope: Slope, width: jax.Array) -> jax.Array:
    """The least move, in shares of each range, that zeroes the linearised broken constraints."""
    (_, ineq, eq), (_, ineq_jacobian, eq_jacobian) = slope.outputs, slope.derivatives
    residual = jnp.concatenate([jnp.maximum(ineq, 0), eq])
    jacobian = jnp.concatenate([choose(ineq > 0, ineq_jacobian, 0.0), eq_jacobian]) * width
    # Rows of like size keep the pseudo-inverse from dropping a constraint in small units.
    size = jnp.max(jnp.abs(jacobian), axis=1)
    usable = (size > 0) & jnp.isfinite(size)
    jacobian, residual = choose(usable, (jacobian / size[:, None], residual / size), (0.0, 0.0))
    move = jnp.matmul(jnp.linalg.pinv(jacobian), residual, precision="highest")
    return point - width * move.astype(point.dtype)
