"""The audit's problems: classical functions whose optimum is the origin, and changed forms of each.

All are one function with different arguments, so an algorithm is compiled once for the lot.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from jaxde._core.problem import Problem
from jaxde.problems import _classical

# With half the width of each box.
_FUNCTIONS = {
    _classical.sphere: 100.0,
    _classical.schwefel_2_22: 10.0,
    _classical.schwefel_1_2: 100.0,
    _classical.rastrigin: 5.12,
    _classical.ackley: 32.0,
    _classical.griewank: 600.0,
}
FUNCTIONS = tuple(function.__name__ for function in _FUNCTIONS)
FORMS = ("centred", "shifted", "rotated", "raised")
# Above most errors, yet small enough for float64 to resolve 1e-8 to four digits.
CONSTANT = 1e4


def make_problem(form: str, function: str, dim: int, seed: int) -> Problem:
    """One form of a function, named `form/function`. The rotated and raised forms are shifted as well."""
    index = FUNCTIONS.index(function)
    bound = np.full(dim, list(_FUNCTIONS.values())[index])
    # NumPy promises never to change this generator's stream.
    random = np.random.RandomState([index, *divmod(seed % 2**64, 2**32)])
    shift = bound * random.uniform(0.1, 0.5, dim) * random.choice([-1, 1], dim)
    constant = CONSTANT if form == "raised" else 0.0
    args = (
        np.int32(index),
        np.zeros(dim) if form == "centred" else shift,
        _rotation(random, dim) if form == "rotated" else np.eye(dim),
        np.float64(constant),
    )
    return Problem(_objective, -bound, bound, args=args, name=f"{form}/{function}", optimum=constant)


def _objective(
    x: jax.Array, index: jax.Array, shift: jax.Array, matrix: jax.Array, constant: jax.Array
) -> jax.Array:
    value: jax.Array = lax.switch(index, list(_FUNCTIONS), jnp.matmul(matrix, x - shift, precision="highest"))
    return value + constant


def _rotation(random: np.random.RandomState, dim: int) -> NDArray[np.float64]:
    """A uniformly random orthogonal matrix. Rounding hides most differences between LAPACK builds."""
    q, r = np.linalg.qr(random.standard_normal((dim, dim)))
    return np.asarray(np.round(q * np.sign(np.diag(r)), 10))
