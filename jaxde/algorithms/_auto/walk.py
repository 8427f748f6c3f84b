"""A descent under constraints: sequential quadratic programming (SQP) along a path that stays near them.

A Jacobian costs D evaluations and a point only one. So each step is bent back to the constraints, and
shortened if need be, with plain points and the last Jacobian. Far from the constraints the objective is
ignored, and Levenberg and Marquardt's steps restore them.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms._auto.directions import learnt_inverse
from jaxde.algorithms._auto.path import Line, moved
from jaxde.algorithms._auto.schedule import Schedule
from jaxde.algorithms._auto.watched import sizes, stacked, watch
from jaxde.parts import Context, Fitness, Module, Order, Probe, Proposal, choose, take, when
from jaxde.parts.arrays import with_head
from jaxde.parts.quadratic import damped_change, dot, finite_or_zero

# As shares of the box.
_FIRST_RADIUS, _LARGEST_RADIUS, _NEAR = 0.1, 0.5, 1e-4
_MOST_TRIES, _MOST_CORRECTIONS, _MOST_RESTORATIONS = 6, 4, 40
_MOST_CAUTION = 1e4


class Walk(Module):
    """The descent. Each round it wants `trial` evaluated or probed.

    Attributes:
        point: The best point that it has evaluated.
        fitness: The fitness there.
        is_closing: It can gain no more, and ends at its next feasible point.
        inverse: The BFGS estimate of the Lagrangian's inverse Hessian.
        is_blank: Whether that has yet to learn from a step.
        unit: The size of the objective's first gradient; 0 until then.
        radius: The longest move to try.
        damping: That of a restoring step.
        caution: A factor on all margins for rounding, which grows while they prove too small.
        age: The steps of SQP so far.
        restorations: The restoring steps in a row.
        failures: The lines in a row that gained nothing.
        pace: A running mean of a step's gain in merit; in restoring, as a share.
    """

    point: jax.Array
    fitness: Fitness
    trial: jax.Array
    wants_probe: jax.Array
    finished: jax.Array
    is_closing: jax.Array
    line: Line
    inverse: jax.Array
    is_blank: jax.Array
    unit: jax.Array
    radius: jax.Array
    damping: jax.Array
    caution: jax.Array
    age: jax.Array
    restorations: jax.Array
    failures: jax.Array
    pace: jax.Array

    @classmethod
    def at(cls, point: jax.Array, fitness: Fitness, context: Context) -> "Walk":
        """A new descent from an evaluated point."""
        yes, zero, count = jnp.bool_(True), jnp.zeros((), context.dtype), jnp.int32(0)
        return cls(
            point=point,
            fitness=fitness,
            trial=point,
            wants_probe=yes,
            finished=~yes,
            is_closing=~yes,
            line=Line.before(point, context),
            inverse=jnp.eye(context.dim, dtype=context.dtype),
            is_blank=yes,
            unit=jnp.zeros_like(fitness.value),
            radius=zero + _FIRST_RADIUS,
            damping=zero + np.finfo(context.dtype).eps ** 0.4,
            caution=zero + 1,
            age=count,
            restorations=count,
            failures=count,
            pace=zero,
        )

    @property
    def proposal(self) -> Proposal:
        probe = Probe(self.trial, self.wants_probe)
        return Proposal(self.trial[None], (~self.wants_probe).astype(np.int32), probe=probe)

    def update(self, schedule: Schedule, fitness: Fitness, context: Context) -> "Walk":
        """After a round, with the fitness of its plain point."""
        slope = context.slope
        assert slope is not None
        seen = choose(self.wants_probe, slope.fitness, fitness)
        best = choose(Order().better(seen, self.fitness), (self.trial, seen), (self.point, self.fitness))
        walk = self.replace(point=best[0], fitness=best[1], finished=self.wants_probe & ~slope.granted)
        walk = when(~self.wants_probe, lambda walk: _after_trial(walk, context), walk)
        return when(slope.granted, lambda walk: _after_probe(walk, schedule, context), walk)


def _after_probe(walk: Walk, schedule: Schedule, context: Context) -> Walk:
    """Learn from the last step, and set out on the next."""
    slope, old, point, width = context.slope, walk.line, walk.trial, context.upper - context.lower
    assert slope is not None
    assert context.eq_tol is not None
    watched, jacobian = watch(point, old.watched, walk.caution, context)
    excess, eps = watched.excess(watched.at_origin), float(np.finfo(context.dtype).eps)
    is_feasible = jnp.all(slope.outputs[1] <= 0) & jnp.all(jnp.abs(slope.outputs[2]) <= context.eq_tol)
    near = jnp.where(old.is_restoring, _NEAR, jnp.maximum(10 * _NEAR, 0.1 * old.reach))
    is_restoring = ~is_feasible & (walk.is_closing | (walk.failures > 0) | (jnp.max(excess) > near))

    gradient = finite_or_zero(slope.derivatives[0] * width)
    unit = jnp.where((walk.unit > 0) | is_restoring, walk.unit, jnp.max(jnp.abs(gradient)))
    value, gradient = (_in_units(each, unit, context) for each in (slope.outputs[0], gradient))
    taken = finite_or_zero((point - old.origin) / width)
    change = damped_change(
        taken, gradient + dot(watched.multipliers, jacobian) - old.pull, old.length * old.bend
    )
    inverse, has_learnt = take(
        learnt_inverse(
            *(each[None] for each in (walk.inverse, walk.is_blank, taken, change, old.is_restoring))
        ),
        jnp.int32(0),
    )
    inverse = jnp.where(walk.is_blank & ~has_learnt, schedule.first_step * np.eye(context.dim), inverse)

    metric, push = choose(is_restoring, (np.eye(context.dim, dtype=context.dtype), 0), (inverse, gradient))
    step, multipliers, at_bounds, corrector = watched.step(
        point,
        jacobian,
        (metric.astype(context.dtype), push),
        scale=jnp.where(is_restoring, jnp.max(excess), old.reach),
        sides=jnp.append(jnp.where(is_restoring, 0, jnp.sign(watched.multipliers)), old.sides),
        softness=is_restoring * walk.damping,
        context=context,
    )
    loads = jnp.where(is_restoring, 0, multipliers)
    watched = watched.replace(
        change=dot(jacobian, step),
        multipliers=loads,
        weights=jnp.maximum(
            2 * jnp.abs(loads), jnp.minimum(watched.weights / 2, 10 * jnp.max(jnp.abs(loads)))
        ),
        corrector=corrector,
    )
    merit = watched.merit(value, watched.at_origin, is_restoring)
    fall = merit - watched.merit(
        value + dot(gradient, step), watched.at_origin + watched.change, is_restoring
    )
    slopes = jnp.abs(gradient) + dot(watched.weights, jnp.abs(jacobian))
    rounding = 4 * eps * walk.caution * (jnp.abs(value) + dot(slopes, sizes(point, context)))
    pull = gradient + dot(loads, jacobian)
    line = old.replace(
        origin=point,
        direction=step,
        watched=with_head(old.watched, watched),
        is_restoring=is_restoring,
        merit=merit,
        fall=fall,
        rounding=jnp.where(is_restoring, 0, rounding),
        pull=pull,
        bend=-pull - at_bounds,
        sides=jnp.sign(at_bounds),
        tries=jnp.int32(0),
    )
    radius = jnp.where(is_restoring, 1, walk.radius)
    line, trial = line.at_length(jnp.minimum(1, radius / jnp.max(jnp.abs(step))), context)
    walk = walk.replace(
        line=line,
        trial=trial,
        wants_probe=False,
        inverse=inverse,
        is_blank=walk.is_blank & ~has_learnt,
        unit=unit,
        age=walk.age + ~is_restoring,
        restorations=is_restoring * (walk.restorations + 1),
    )
    return _judged(walk, is_feasible, jnp.isfinite(value), schedule, context)


def _judged(
    walk: Walk, is_feasible: jax.Array, is_sound: jax.Array, schedule: Schedule, context: Context
) -> Walk:
    """Ended, if it has converged or is too slow to catch up with the run's best point."""
    line, record = walk.line, context.best_fitness
    assert record is not None
    assert context.bar is not None
    is_slow = (walk.age > 3) & (walk.pace < line.rounding)
    behind = jnp.where(record.violation == 0, line.merit - _in_units(context.bar, walk.unit, context), 0)
    is_old = walk.age > schedule.iterations * (1 + context.dim / 20) * jnp.where(behind > 0, 1, schedule.lead)
    has_stalled = ~line.is_restoring & ((jnp.abs(line.fall) <= line.rounding) | is_slow | is_old)
    is_closing = walk.is_closing | has_stalled
    is_hopeless = jnp.where(
        line.is_restoring,
        (walk.restorations > _MOST_RESTORATIONS)
        | ~(line.fall > 0)
        | ((walk.restorations > 4) & (walk.pace < schedule.slow_restoring)),
        (walk.age > schedule.walk_grace) & (walk.pace < schedule.walk_slow * behind) & ~is_closing,
    )
    caution = walk.caution * jnp.where(is_closing & (line.reach < _NEAR), 4, 1)
    finished = (is_closing & is_feasible) | is_hopeless | ~is_sound | (caution > _MOST_CAUTION)
    return walk.replace(finished=finished, is_closing=is_closing, caution=caution)


def _after_trial(walk: Walk, context: Context) -> Walk:
    """Bend the trial back to its path, or accept it, or shorten the step."""
    assert context.outputs is not None
    assert context.plain is not None
    assert context.bar is not None
    outputs, plain = take((context.outputs, context.plain), jnp.int32(0))
    line, values = walk.line, stacked(outputs, context)
    watched, value = line.watched.head(len(values)), _in_units(outputs[0], walk.unit, context)
    distances, path = watched.distances(values), watched.at_origin + line.length * watched.change
    astray = distances - jnp.where(line.is_restoring, path, jnp.clip(path, watched.low, watched.high))
    astray = jnp.where(jnp.any(watched.corrector != 0, axis=1), astray, 0)
    error, merit = jnp.max(jnp.abs(astray)), watched.merit(value, distances, line.is_restoring)
    allowed = jnp.maximum(0.3 * line.reach, 2 * jnp.max(watched.excess(watched.at_origin)))
    is_sound = (plain.violation < np.inf) & (
        line.is_restoring | (jnp.max(watched.excess(distances)) <= allowed)
    )
    passes = (
        is_sound & (line.fall > 0) & (merit <= line.merit - 1e-4 * line.length * line.fall + line.rounding)
    )

    # The Lagrangian foretells the value on the path.
    on_path = jnp.where(line.is_restoring, merit, value + dot(watched.multipliers, astray))
    could_be_best = (plain.violation > 0) & (outputs[0] < context.bar)
    corrects = (error > 0) & (error < jnp.minimum(line.error / 2, allowed / 0.3))
    corrects &= (line.corrections < _MOST_CORRECTIONS) & (line.is_restoring | (on_path < line.merit))
    corrects &= ~passes | (~line.is_restoring & ((error > 0.01 * line.reach) | could_be_best))
    corrected = walk.replace(
        line=line.replace(corrections=line.corrections + 1, error=error),
        trial=moved(walk.trial, -dot(astray, watched.corrector), context),
    )

    gain = (line.merit - merit) / jnp.where(line.is_restoring, line.merit, 1)
    is_first = jnp.where(line.is_restoring, walk.restorations, walk.age) <= 1
    radius = jnp.where(line.tries > 0, 2 * line.reach, jnp.maximum(walk.radius, 3 * line.reach))
    # The damping at which the constraints' slope along this step would have cut it about as short.
    stiffer = 3 * walk.damping + 0.3 * finite_or_zero(
        dot(watched.change, watched.change) / dot(line.direction, line.direction)
    )
    accepted = walk.replace(
        wants_probe=True,
        failures=0,
        pace=jnp.where(is_first, gain, walk.pace + 0.3 * (gain - walk.pace)),
        radius=jnp.where(line.is_restoring, walk.radius, jnp.minimum(radius, _LARGEST_RADIUS)),
        damping=jnp.where(
            line.is_restoring, jnp.where(line.tries > 0, stiffer, walk.damping / 10), walk.damping
        ),
    )

    linear = line.length * line.fall
    share = jnp.where(on_path > line.merit, linear / (2 * (on_path - line.merit + linear)), 0.3)
    shorter, trial = line.at_length(
        line.length * jnp.clip(jnp.where(is_sound, share, 0.3), 0.1, 0.5), context
    )
    shortened = walk.replace(line=shorter.replace(tries=line.tries + 1), trial=trial)
    # What was learnt may be what misleads. Without it, the origin is probed once more.
    is_lost = (line.tries >= _MOST_TRIES) | ~(shorter.length * line.fall > line.rounding)
    lost = walk.replace(
        trial=line.origin,
        wants_probe=True,
        is_blank=True,
        failures=walk.failures + 1,
        damping=walk.damping * jnp.where(line.is_restoring, 1e3, 1),
        is_closing=walk.is_closing
        | (~line.is_restoring & ((walk.failures > 0) | ((line.tries < _MOST_TRIES) & (line.fall > 0)))),
        finished=walk.failures > 1,
    )
    return choose(corrects, corrected, choose(passes, accepted, choose(is_lost, lost, shortened)))  # type: ignore[no-any-return]


def _in_units(values: jax.Array, unit: jax.Array, context: Context) -> jax.Array:
    return (values / jnp.where(unit > 0, unit, 1)).astype(context.dtype)
