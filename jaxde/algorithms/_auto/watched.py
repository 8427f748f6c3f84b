"""The constraints nearest to a point, linearised there. Their values are distances, in shares of the box."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.parts import Context, Module, take
from jaxde.parts.quadratic import SPARE_ROWS, Solution, dot, finite_or_zero, solve

_FEW = 16


class Watched(Module):
    """What a line remembers of them. Memory is made before their number is known, so it has spare rows.

    Attributes:
        rows: Which they are, among the inequalities and then the equalities.
        scale: What turns a raw value into a distance; 0 for one that does not change with x.
        low: The least distance to aim for.
        high: The greatest.
        at_origin: The distances where the line starts.
        change: What a whole step would add to them, were they linear.
        multipliers: The step's Lagrange multipliers.
        weights: What breaking each adds to the merit.
        corrector: For each, the move that raises it by 1 and keeps the others.
    """

    rows: jax.Array
    scale: jax.Array
    low: jax.Array
    high: jax.Array
    at_origin: jax.Array
    change: jax.Array
    multipliers: jax.Array
    weights: jax.Array
    corrector: jax.Array

    @classmethod
    def none(cls, context: Context) -> "Watched":
        zeros = jnp.zeros(context.dim + SPARE_ROWS, context.dtype)
        numbers = dict.fromkeys(
            ("scale", "low", "high", "at_origin", "change", "multipliers", "weights"), zeros
        )
        return cls(
            rows=zeros.astype(np.int32),
            corrector=jnp.zeros((len(zeros), context.dim), context.dtype),
            **numbers,
        )

    def head(self, count: int) -> "Watched":
        """The rows in use, of a problem with so many constraints."""
        return jax.tree.map(lambda leaf: leaf[:count], self)  # type: ignore[no-any-return]

    def distances(self, values: jax.Array) -> jax.Array:
        """From the raw values of all constraints."""
        return take(values, self.rows) * self.scale  # type: ignore[no-any-return]

    def excess(self, distances: jax.Array) -> jax.Array:
        """By how much each lies outside its ends."""
        return jnp.abs(distances - jnp.clip(distances, self.low, self.high))

    def merit(self, value: jax.Array, distances: jax.Array, is_restoring: jax.Array) -> jax.Array:
        """The value plus the weighted excesses; or in restoring, only the size of the excesses."""
        excess = self.excess(distances)
        return jnp.where(is_restoring, jnp.sqrt(dot(excess, excess)), value + dot(self.weights, excess))

    def step(
        self,
        point: jax.Array,
        jacobian: jax.Array,
        model: tuple[jax.Array, jax.Array],
        *,
        scale: jax.Array,
        sides: jax.Array,
        softness: jax.Array,
        context: Context,
    ) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
        """The best step within them and the box, their multipliers, those of the bounds, and the corrector.

        Args:
            point: Where they were linearised.
            jacobian: Their slopes.
            model: The objective's inverse Hessian and gradient.
            scale: About how long the step will be.
            sides: A guess at the multipliers' signs.
            softness: As in `quadratic.solve`.
            context: The run.
        """
        below, above = (
            finite_or_zero((end - point) / (context.upper - context.lower))
            for end in (context.lower, context.upper)
        )
        count, held = len(jacobian), sides[: len(jacobian)] * self.high
        broken = jnp.sign(self.at_origin - jnp.clip(self.at_origin, self.low, self.high))
        sides = jnp.where(sides == 0, jnp.pad(broken, (0, context.dim)), sides)

        def attempt(carry: tuple[Solution, jax.Array, jax.Array]) -> tuple[Solution, jax.Array, jax.Array]:
            is_held = carry[1]
            low, high = (
                jnp.append(jnp.where(is_held, held, end) - self.at_origin, bound)
                for end, bound in ((self.low, below), (self.high, above))
            )
            solution = solve(*model, jacobian, low, high, sides, softness)
            reached = dot(jacobian, jnp.clip(solution.step, below, above))
            is_missed = is_held & ~(jnp.abs(reached - low[:count]) <= 0.1 * self.high) & (softness == 0)
            return solution, jnp.zeros_like(is_held), jnp.any(is_missed)

        # Pivoting between the two sides of many narrow bands takes long. So each is first held on one side.
        is_narrow = (self.low > -np.inf) & (self.high < 1e-2 * scale) & (count > _FEW)
        blank = Solution(below, jnp.zeros_like(sides), jacobian)
        step, multipliers, corrector = lax.while_loop(
            lambda carry: carry[2], attempt, (blank, is_narrow, jnp.bool_(True))
        )[0]
        # A hair too far, so that clipping lands on the bound itself.
        beyond = (1 + 8 * np.finfo(context.dtype).eps) * jnp.where(multipliers[count:] > 0, above, below)
        return (
            jnp.where(multipliers[count:] == 0, step, beyond),
            multipliers[:count],
            multipliers[count:],
            corrector,
        )


def stacked(outputs: tuple[jax.Array, ...], context: Context) -> jax.Array:
    """The inequalities and then the equalities, or their Jacobians."""
    return jnp.concatenate(outputs[1:]).astype(context.dtype)


def watch(point: jax.Array, old: Watched, caution: jax.Array, context: Context) -> tuple[Watched, jax.Array]:
    """The constraints at the probed point, with their old multipliers and weights; and their Jacobian."""
    slope, width = context.slope, context.upper - context.lower
    assert slope is not None
    assert context.eq_tol is not None
    values, jacobian = (
        stacked(slope.outputs, context),
        finite_or_zero(stacked(slope.derivatives, context) * width),
    )
    scale = finite_or_zero(1 / jnp.max(jnp.abs(jacobian), axis=1))
    values, jacobian = finite_or_zero(values * scale), jacobian * scale[:, None]
    is_equality = np.arange(len(values)) >= len(slope.outputs[1])
    # Only a strictly feasible point can be the result, so aim inside by a little more than rounding.
    margin = 2 * np.finfo(context.dtype).eps * caution * dot(jnp.abs(jacobian), sizes(point, context))
    high = jnp.where(is_equality, jnp.maximum(scale * context.eq_tol - margin, 0), -margin).astype(
        context.dtype
    )
    low, rows = jnp.where(is_equality & (scale > 0), -high, -np.inf), lax.iota(np.int32, len(values))
    high = jnp.where(scale > 0, high, np.inf)
    if len(rows) > len(old.rows):
        rows = lax.top_k(jnp.maximum(values - high, low - values), len(old.rows))[1]

    def kept(each: jax.Array) -> jax.Array:
        # Spare rows all name row 0, and an accelerator's scatter must meet each place once.
        places = jnp.where(old.scale > 0, old.rows, len(values))
        raw = jnp.zeros_like(values).at[places].add(each * old.scale, mode="drop")
        return finite_or_zero(raw / scale)

    every = Watched(
        lax.iota(np.int32, len(values)),
        scale,
        low,
        high,
        values,
        values,
        kept(old.multipliers),
        kept(old.weights),
        jacobian,
    )
    return take((every, jacobian), rows)  # type: ignore[no-any-return]


def sizes(point: jax.Array, context: Context) -> jax.Array:
    """The magnitude that sets each variable's rounding, as a share of its range."""
    return finite_or_zero(jnp.abs(point) / (context.upper - context.lower)) + 1e-3
