"""The quadratic programme behind a Newton step under constraints."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import cho_solve
from jax.typing import ArrayLike

# Beyond one row for each variable, or each of its bounds, only this many more matter to one step.
SPARE_ROWS = 32


def dot(first: jax.Array, second: jax.Array) -> jax.Array:
    """A matrix product at full precision, which accelerators do not give by default."""
    return jnp.matmul(first, second, precision="highest")


def finite_or_zero(array: jax.Array) -> jax.Array:
    """The array without its infinities and NaN."""
    return jnp.where(jnp.isfinite(array), array, 0)


def as_inequalities(ineq: jax.Array, eq: jax.Array, eq_tol: Any = 0) -> jax.Array:
    """All constraints as rows `c <= 0`: an equality is the two sides of its band. Jacobians stack alike."""
    return jnp.concatenate([ineq, eq - eq_tol, -eq - eq_tol])


def constrained_step(
    inverse_hessian: jax.Array, gradient: jax.Array, rows: jax.Array, room: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Minimise `gradient @ d + d @ hessian @ d / 2` subject to `rows @ d <= room`.

    Rows of zeros are ignored, and rows that contradict each other are met in the least-squares sense.

    Returns:
        The step d, and a Lagrange multiplier for each row.
    """
    size = jnp.max(jnp.abs(rows), axis=1)
    usable = (size > 0) & jnp.isfinite(size) & jnp.isfinite(room)
    size = jnp.where(usable, size, 1)
    rows, room = jnp.where(usable[:, None], rows / size[:, None], 0), jnp.where(usable, room / size, 1)
    most, near = 2 * len(gradient) + SPARE_ROWS, jnp.arange(len(rows))
    if len(rows) > most:
        near = lax.top_k(jnp.where(usable, -room, -np.inf), most)[1]
    high = jnp.pad(room[near], (0, len(gradient)), constant_values=np.inf)
    solution = solve(inverse_hessian, gradient, rows[near], jnp.full_like(high, -np.inf), high, high <= 0)
    return solution.step, jnp.zeros_like(room).at[near].set(solution.multipliers[: len(near)]) / size


class Solution(NamedTuple):
    """The answer to a quadratic programme.

    Attributes:
        step: The minimiser.
        multipliers: For each row and then each variable: positive at its high end, and negative at its low.
        corrector: For each row, the least step that raises it by 1 and keeps the other binding ones still.
            It is 0 for a row that does not bind.
    """

    step: jax.Array
    multipliers: jax.Array
    corrector: jax.Array


def solve(
    inverse_hessian: jax.Array,
    gradient: jax.Array,
    rows: jax.Array,
    low: jax.Array,
    high: jax.Array,
    sides: jax.Array,
    softness: ArrayLike = 0.0,
) -> Solution:
    """Minimise `gradient @ d + d @ hessian @ d / 2`, with `rows @ d` and then d between `low` and `high`.

    It is Lawson and Hanson's pivoting on the multipliers, taking in all broken rows at once.

    Args:
        inverse_hessian: Of the objective.
        gradient: Of the objective.
        rows: Of about unit size.
        low: The least value of each row, and then of each variable. A row with equal ends always binds.
        high: The greatest.
        sides: A guess at the signs of the multipliers.
        softness: Above 0, a row may be missed by this multiple of its multiplier, as under a penalty.
    """
    dim, dtype, eps = len(gradient), gradient.dtype, float(np.finfo(gradient.dtype).eps)

    def across(vectors: jax.Array) -> jax.Array:
        return jnp.concatenate([dot(vectors, rows.T), vectors], axis=-1)

    moves = jnp.concatenate([dot(rows, inverse_hessian), inverse_hessian])
    coupling, free_step = across(moves), -dot(inverse_hessian, gradient)
    length = jnp.sqrt(jnp.where(jnp.diagonal(coupling) > 0, jnp.diagonal(coupling), 1))
    softness = jnp.pad(jnp.full(len(rows), softness, dtype), (0, dim))
    is_equality, most = low == high, min(len(low), dim + SPARE_ROWS)
    identity = jnp.eye(most, dtype=dtype)

    def pivot(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        _, multipliers, sides, _, _, count = carry
        # Few more rows than variables can bind, so only those are factorised. The loaded ones come first.
        own = jnp.arange(most, dtype=np.int32)
        if most < len(low):
            own = lax.top_k(((sides != 0) + 2.0 * (multipliers != 0) + is_equality).astype(dtype), most)[1]
            sides = jnp.zeros_like(sides).at[own].set(sides[own])
        binds, unit = sides[own] != 0, 1 / length[own]
        # The ridge lets dependent rows share their load, and the repeated solves remove its bias.
        matrix = jnp.where(binds & binds[:, None], coupling[own][:, own] * unit * unit[:, None], identity)
        ridge = eps**0.75 + softness[own] * unit**2
        factor = lax.linalg.cholesky(matrix + ridge * identity, symmetrize_input=False)
        room, own_moves = jnp.where(sides > 0, high, low)[own], moves[own]

        def refine(_: Any, solution: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            step, aim = solution
            missed = jnp.where(binds, across(step)[own] - room - softness[own] * aim, 0)
            change = unit * cho_solve((factor, True), unit * missed)
            return step - dot(change, own_moves), aim + change

        step, aim = lax.fori_loop(0, 3, refine, (free_step, jnp.zeros_like(room)))
        aim = jnp.zeros_like(multipliers).at[own].set(aim)
        blocked = (sides * aim < 0) & ~is_equality
        reach = jnp.where(blocked, multipliers / (multipliers - aim), 1)
        share = jnp.min(reach)
        sides = jnp.where(blocked & (reach <= share), 0, sides)
        multipliers += share * (aim - multipliers)
        multipliers = jnp.where(is_equality | (sides * multipliers > 0), multipliers, 0)
        values, sizes = across(step), jnp.append(dot(jnp.abs(rows), jnp.abs(step)), jnp.abs(step))
        rounding = 8 * eps * (sizes + jnp.abs(values))
        broken = (values - high > rounding).astype(dtype) - (low - values > rounding)
        broken = jnp.where(jnp.any(blocked) | (sides != 0), 0, broken)
        goes_on = jnp.any(blocked | (broken != 0)) & (jnp.any(blocked) | (jnp.sum(sides != 0) < most))
        return step, multipliers, sides + broken, (own, binds * unit, factor), goes_on, count + 1

    sides = jnp.where(is_equality, 1, sides).astype(dtype)
    sides = jnp.where(jnp.isfinite(jnp.where(sides > 0, high, low)), sides, 0)
    blank = (jnp.arange(most, dtype=np.int32), identity[0], identity)
    start = (free_step, jnp.zeros_like(low), sides, blank, jnp.bool_(True), jnp.int32(0))
    step, multipliers, _, (own, unit, factor), *_ = lax.while_loop(
        lambda carry: carry[4] & (carry[5] < 3 * len(low) + 10), pivot, start
    )
    corrector = unit[:, None] * cho_solve((factor, True), unit[:, None] * moves[own])
    return Solution(step, multipliers, jnp.zeros_like(moves).at[own].set(corrector)[: len(rows)])


def damped_change(step: jax.Array, change: jax.Array, expected: jax.Array) -> jax.Array:
    """Powell's damping: a Lagrangian may curve downwards, so keep a fifth of the expected curvature."""
    found, assumed = dot(step, change), dot(step, expected)
    share = jnp.where((found < 0.2 * assumed) & (assumed > 0), 0.8 * assumed / (assumed - found), 1)
    return share * change + (1 - share) * expected
