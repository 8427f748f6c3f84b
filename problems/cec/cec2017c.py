"""The constrained suite of CEC 2017, as the organisers' code of September 2024 computes it.

Each formula takes z, the point less the problem's shift.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.problems._benchmark import Protocol
from jaxde.problems._classical import ackley, griewank, rastrigin, rosenbrock, schwefel_1_2, sphere
from jaxde.problems._entry import Definition, Entry, Request
from jaxde.problems._math import (
    cos,
    cos_two_pi,
    dot,
    following,
    members_last,
    root,
    round_away,
    sin,
    sin_pi_squared,
    sin_squared,
    total,
)
from jaxde.problems.cec.constrained import Values, functions, input_data

CITATION = (
    "Wu, Mallipeddi and Suganthan (2017). Problem definitions and evaluation criteria for the CEC 2017 "
    "competition on constrained real-parameter optimization."
)


def _rotated(z: Array, matrix: str = "M") -> Array:
    return dot(input_data("cec2017c")[f"{matrix}_{len(z)}"], z)


def _wide_ripples(z: Array) -> Array:
    return total(z**2 - 5000 * cos_two_pi(0.05 * z) - 4000)


def _fine_ripples(z: Array) -> Array:
    return total(z**2 - 50 * cos_two_pi(z) - 40)


def _off_parabola(z: Array) -> Array:
    """0 where each variable is the square of the one before."""
    return sphere(z[:-1] ** 2 - z[1:])


def _off_diagonal(z: Array) -> Array:
    """0 where all variables are equal."""
    return sphere(z[:-1] - z[1:])


def _outside_ball(z: Array) -> Array:
    return sphere(z) - 100 * len(z)


def c01(z: Array) -> Values:
    return schwefel_1_2(z), [_wide_ripples(z)], []


def c02(z: Array) -> Values:
    return schwefel_1_2(z), [_wide_ripples(_rotated(z))], []


def c03(z: Array) -> Values:
    return schwefel_1_2(z), [_wide_ripples(z)], [-total(z * sin(0.1 * math.pi * z))]


def c04(z: Array) -> Values:
    return rastrigin(z), [-total(z * sin(2 * z)), total(z * sin(z))], []


def c05(z: Array) -> Values:
    return rosenbrock(z), [_fine_ripples(_rotated(z, "M1")), _fine_ripples(_rotated(z, "M2"))], []


def c06(z: Array) -> Values:
    waves = [-sin(z), sin(math.pi * z), -cos(z), cos_two_pi(0.5 * z), sin(2 * root(jnp.abs(z)))]
    sums = [total(z * wave) for wave in waves]
    return rastrigin(z), [], [*sums, -sums[-1]]


def c07(z: Array) -> Values:
    balance = total(z - 100 * cos(0.5 * z) + 100)
    return total(z * sin(z)), [], [balance, -balance]


def c08(z: Array) -> Values:
    return jnp.max(z), [], [schwefel_1_2(z[::2]), schwefel_1_2(z[1::2])]


def c09(z: Array) -> Values:
    return jnp.max(z), [jnp.prod(z[1::2])], [_off_parabola(z[::2])]


def c10(z: Array) -> Values:
    return jnp.max(z), [], [schwefel_1_2(z), _off_diagonal(z)]


def c11(z: Array) -> Values:
    return jnp.sum(z), [jnp.prod(z)], [_off_diagonal(z)]


def c12(z: Array) -> Values:
    return rastrigin(z), [4 - jnp.sum(jnp.abs(z)), sphere(z) - 4], []


def c13(z: Array) -> Values:
    return rosenbrock(z), [rastrigin(z) - 100, jnp.sum(z) - 2 * len(z), 5 - jnp.sum(z)], []


def c14(z: Array) -> Values:
    return ackley(z), [sphere(z[1:]) + 1 - jnp.abs(z[0])], [sphere(z) - 4]


def c15(z: Array) -> Values:
    largest = jnp.max(jnp.abs(z))
    return largest, [_outside_ball(z)], [cos(largest) + sin(largest)]


def c16(z: Array) -> Values:
    length = jnp.sum(jnp.abs(z))
    wave = cos(length) + sin(length)
    return length, [_outside_ball(z)], [wave**2 - jnp.exp(wave) - 1 + math.e]


def c17(z: Array) -> Values:
    dominance = jnp.abs(z) - (sphere(z) - z**2) - 1
    return griewank(z), [1 - jnp.sum(jnp.sign(dominance))], [sphere(z) - 4 * len(z)]


def c18(z: Array) -> Values:
    stepped = jnp.where(jnp.abs(z) < 0.5, z, 0.5 * round_away(2 * z))
    h = 100 * _off_parabola(z) + jnp.prod(sin_pi_squared(z))
    return rastrigin(stepped), [1 - jnp.sum(jnp.abs(z)), _outside_ball(z)], [h]


def c19(z: Array) -> Values:
    radii = root(z[:-1] ** 2 + z[1:] ** 2)
    g = [total(10 * math.exp(5) - 10 * jnp.exp(-0.2 * radii)), total(sin_squared(2 * z)) - len(z) / 2]
    return total(root(jnp.abs(z)) + 2 * sin(z**3)), g, []


def c20(z: Array) -> Values:
    radii, wave = root(z**2 + following(z) ** 2), cos(jnp.sum(z))
    f = total(0.5 + (sin_squared(radii) - 0.5) / (1 + 0.001 * radii) ** 2)
    return f, [wave**2 - 0.25 * wave - 0.125, jnp.exp(wave) - math.exp(0.25)], []


class _Row(NamedTuple):
    formula: Callable[[Array], Values]
    title: str
    bound: float
    num_ineq: int
    num_eq: int
    is_rotated: bool = False


_UNROTATED = [
    _Row(c01, "Schwefel 1.2 among ripples", 100, 1, 0),
    _Row(c02, "Schwefel 1.2 among rotated ripples", 100, 1, 0),
    _Row(c03, "Schwefel 1.2 among ripples, on a sine surface", 100, 1, 1),
    _Row(c04, "Rastrigin between sine surfaces", 10, 2, 0),
    _Row(c05, "Rosenbrock among rotated ripples", 10, 2, 0),
    _Row(c06, "Rastrigin on five sine surfaces", 20, 0, 6),
    _Row(c07, "Sum of z sin z on a cosine surface", 50, 0, 2),
    _Row(c08, "Largest variable, with two sets of running sums at 0", 100, 0, 2),
    _Row(c09, "Largest variable, on a chain of parabolas", 10, 1, 1),
    _Row(c10, "Largest variable, on the diagonal with running sums at 0", 100, 0, 2),
    _Row(c11, "Sum of the variables, on the diagonal", 100, 1, 1),
    _Row(c12, "Rastrigin between a diamond and a ball", 100, 2, 0),
    _Row(c13, "Rosenbrock under a Rastrigin limit", 100, 3, 0),
    _Row(c14, "Ackley on the caps of a sphere", 100, 1, 1),
    _Row(c15, "Largest magnitude, on nested cubes", 100, 1, 1),
    _Row(c16, "Sum of magnitudes, on nested diamonds", 100, 1, 1),
    _Row(c17, "Griewank with no feasible point", 100, 1, 1),
    _Row(c18, "Stepped Rastrigin on a chain of parabolas", 100, 2, 1),
    _Row(c19, "Kursawe with no feasible point", 50, 2, 0),
    _Row(c20, "Schaffer in parallel slabs", 100, 2, 0),
]
_ROWS = _UNROTATED + [
    row._replace(title=f"{row.title}, rotated", is_rotated=True) for row in _UNROTATED[11:19]
]

# The organisers publish no optima. These follow from the formulas; C15's uses the equality's tolerance.
_MINIMA = {
    **dict.fromkeys([1, 2, 3, 4, 5, 6, 13, 16, 22, 25], 0.0),
    **dict.fromkeys([15, 24], 0.75 * math.pi - math.asin(1e-4 / math.sqrt(2))),
}
# The lowest feasible values in the published runs of CL-SRDE and RDEx-CASK.
_BEST_KNOWN_AT_30 = {
    7: -1118.30840847,
    8: -0.000283981,
    9: -0.00266551,
    10: -0.000102842,
    11: -0.924932404479,
    12: 3.98252523528,
    14: 1.40851812641,
    18: 36.5202946566,
    20: 1.22038,
    21: 3.98253,
    23: 1.40851812641,
    27: 36.5203123272,
}


def entries() -> list[Entry]:
    return [
        Entry(
            name=f"cec2017c/c{number:02}",
            title=row.title,
            citation=CITATION,
            dims=(10, 30, 50, 100),
            default_dim=None,
            num_ineq=row.num_ineq,
            num_eq=row.num_eq,
            protocol=lambda dim: Protocol(runs=25, max_evals=20_000 * dim, zero_below=None, success_tol=1e-4),
            define=functools.partial(_define, number),
        )
        for number, row in enumerate(_ROWS, 1)
    ]


def _define(number: int, request: Request) -> Definition:
    row = _ROWS[number - 1]
    return {
        **functions(functools.partial(_values, number), row.num_ineq, row.num_eq),
        "lower": np.full(request.dim, -float(row.bound)),
        "upper": np.full(request.dim, float(row.bound)),
        "optimum": _MINIMA.get(number, _BEST_KNOWN_AT_30.get(number) if request.dim == 30 else None),
    }


def _values(number: int, x: Array) -> Values:
    row = _ROWS[number - 1]
    z = members_last(x, input_data("cec2017c")["shift"][number - 1, : len(x)])
    return row.formula(_rotated(z) if row.is_rotated else z)
