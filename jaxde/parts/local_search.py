"""A local search that any algorithm can run through its own evaluation rounds."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.fitness import Fitness, choose
from jaxde._core.module import Module, static
from jaxde._core.population import Context, Slope, into_box
from jaxde.parts import _box_descent, _constrained_descent
from jaxde.parts._descent import Binding, Curvature, Descent, Line
from jaxde.parts.quadratic import finite_or_zero

__all__ = ["Descent", "LocalSearch"]


class LocalSearch(Module):
    """Descent from one point to the nearest minimum, within the box and the constraints.

    By default it is L-BFGS: projected in a box, and the Hessian of sequential quadratic programming under
    constraints. It does not depend on the units of the variables or of the objective, leaves gridded
    variables alone, and gives up on plateaus, noise, NaN and an empty budget.

    An algorithm keeps a `Descent` in its memory. Each round, that asks for one plain point or one probe:

        descent = search.idle(population)                     # in begin
        descent = search.restart(descent, point, when=due)    # in update
        Proposal(x.at[0].set(descent.trial), active.at[0].set(descent.wants_trial), probe=descent.probe)
        descent = search.update(descent, take(fitness, 0), context)

    Attributes:
        optimizer: An Optax optimiser to use instead. It sees the searched variables as one flat vector. If
            it has a line search, jaxde's takes its place, so that every evaluation is counted.
    """

    optimizer: Any = static(default=None)

    def idle(self, population: Any) -> Descent:
        """A finished descent, shaped for the members of a `Population`."""
        point = jnp.zeros(population.x.shape[-1], population.x.dtype)
        fitness = jax.tree.map(
            lambda leaf: jnp.full(leaf.shape[population.fitness.value.ndim :], np.inf, leaf.dtype),
            population.fitness,
        )
        number, value = jnp.zeros((), point.dtype), jnp.zeros((), fitness.value.dtype)
        yes, rows = jnp.bool_(True), jnp.zeros(2 * len(point), np.int32)
        optimizer_state = None if self.optimizer is None else self.optimizer.init(point)
        return Descent(
            point=point,
            fitness=fitness,
            finished=yes,
            trial=point,
            needs_slope=yes,
            is_new=yes,
            unit=value + 1,
            bias=point,
            looks_back=~yes,
            line=Line(point, value, point, point, number, number, value, jnp.int32(0), yes),
            curvature=Curvature.empty(point),
            binding=Binding(rows, rows.astype(point.dtype), value, value, point, number + 1),
            optimizer_state=jax.tree.map(
                lambda leaf: jnp.array(leaf, jnp.result_type(leaf)), optimizer_state
            ),
        )

    def restart(self, descent: Descent, point: jax.Array, when: Any = True) -> Descent:
        """A new descent from `point` if `when` is true, and else the one given."""
        # The descent's own point and fitness have the shapes of a population's row.
        fresh = self.idle(_Shapes(descent.point, descent.fitness))
        fresh = fresh.replace(point=point, trial=point, finished=jnp.bool_(False))
        if self.optimizer is not None:
            fresh = fresh.replace(optimizer_state=self.optimizer.init(point))
        return choose(when, _typed_like(descent, fresh), descent)  # type: ignore[no-any-return]

    def update(self, descent: Descent, fitness: Fitness, context: Context) -> Descent:
        """The descent after a round that proposed its trial and its probe. A finished one stays as it is.

        Args:
            descent: The descent as it stood in `propose`.
            fitness: The fitness of the row that held `descent.trial`, read only if that was wanted.
            context: The context of the algorithm's `update`.
        """

        def advance(carry: tuple[Descent, jax.Array]) -> tuple[Descent, jax.Array]:
            return self._advance(carry[0], fitness, context), jnp.bool_(False)

        # Unlike a cond, a loop is skipped under vmap too, as long as no run needs it.
        return lax.while_loop(lambda carry: carry[1], advance, (descent, ~descent.finished))[0]

    def _advance(self, descent: Descent, fitness: Fitness, context: Context) -> Descent:
        slope = context.slope
        if slope is None:
            raise ValueError("A local search needs derivatives. Propose with probe=descent.probe.")
        refused = descent.needs_slope & ~slope.granted
        seen = choose(descent.needs_slope, slope.fitness, fitness).or_worst(~refused)
        point, best = choose(
            context.order.better(seen, descent.fitness),
            (descent.trial, seen),
            (descent.point, descent.fitness),
        )
        after = self._next(descent, slope, fitness, context)
        after = after.replace(point=point, fitness=best, finished=after.finished | refused, is_new=False)
        return _typed_like(descent, after)

    def _next(self, descent: Descent, slope: Slope, fitness: Fitness, context: Context) -> Descent:
        is_constrained = slope.outputs[1].size + slope.outputs[2].size > 0
        steer = None if self.optimizer is None else functools.partial(self._steer, descent, slope.outputs[0])
        if steer is not None and not self._searches_lines(descent):
            if is_constrained:
                return _constrained_descent.after_optimizer_probe(descent, slope, context, steer)
            return _projected_step(descent, slope, context, steer)
        if is_constrained:
            return _constrained_descent.after_probe(descent, slope, context)
        return lax.cond(  # type: ignore[no-any-return]
            descent.needs_slope,
            lambda: _typed_like(descent, _box_descent.after_probe(descent, slope, context, steer)),
            lambda: _typed_like(descent, _box_descent.after_trial(descent, fitness.value, context)),
        )

    def _steer(self, descent: Descent, value: jax.Array, gradient: jax.Array) -> tuple[jax.Array, Any]:
        import optax

        value = value.astype(gradient.dtype)
        extras: dict[str, Any] = {"value": value, "grad": gradient}
        if self._searches_lines(descent):
            # On a flat function Optax's line searches accept their first step, and evaluate nothing of ours.
            extras.update(grad=jnp.zeros_like(gradient), value_fn=lambda _: value)
        optimizer = optax.with_extra_args_support(self.optimizer)
        return optimizer.update(gradient, descent.optimizer_state, descent.trial, **extras)  # type: ignore[no-any-return]

    def _searches_lines(self, descent: Descent) -> bool:
        import optax

        def is_line_search(node: Any) -> bool:
            return isinstance(
                node, optax.ScaleByZoomLinesearchState | optax.ScaleByBacktrackingLinesearchState
            )

        return any(map(is_line_search, jax.tree.leaves(descent.optimizer_state, is_leaf=is_line_search)))


class _Shapes(Module):
    x: jax.Array
    fitness: Fitness


def _projected_step(descent: Descent, slope: Slope, context: Context, steer: _box_descent.Steer) -> Descent:
    """An optimiser's own step, clipped to the box."""
    point, gradient = descent.trial, finite_or_zero(slope.derivatives[0]).astype(context.dtype)
    gradient = jnp.where(point == jnp.where(gradient > 0, context.lower, context.upper), 0, gradient)
    step, optimizer_state = steer(gradient)
    is_sound = jnp.isfinite(slope.fitness.value) & jnp.all(jnp.isfinite(step))
    return descent.replace(
        trial=into_box(point + step, context.lower, context.upper),
        optimizer_state=optimizer_state,
        finished=~is_sound | jnp.all(gradient == 0),
    )


def _typed_like(old: Descent, new: Descent) -> Descent:
    return jax.tree.map(lambda was, leaf: jnp.asarray(leaf, was.dtype), old, new)  # type: ignore[no-any-return]
