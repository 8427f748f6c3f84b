"""CEC 2019, the 100-digit challenge."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.problems._benchmark import Protocol
from jaxde.problems._entry import Entry, fixed_entry
from jaxde.problems._math import dot, like, total
from jaxde.problems.cec import basic as b
from jaxde.problems.cec.forms import entry

CITATION = (
    "Price, Awad, Ali and Suganthan (2018). Problem definitions and evaluation criteria for the 100-digit "
    "challenge special session and competition on single objective numerical optimization."
)
# The contest has no budget, and a study needs one. Ten correct digits are an error below 1e-9.
_PROTOCOL = Protocol(runs=50, max_evals=1_000_000, zero_below=1e-9, success_tol=1e-9)
_CHEBYSHEV_8_AT_EDGE = 72.66066688


def chebyshev(x: Array) -> Array:
    """Storn's fit of a polynomial that stays within ±1 on [−1, 1] and is steep outside."""
    inside = dot(np.vander(np.linspace(-1, 1, 289), 9), x)
    edge = dot(np.vander([1.2], 9)[0], x)
    excess = jnp.sum(jnp.maximum(jnp.abs(inside) - 1, 0) ** 2)
    return excess + jnp.where(edge < _CHEBYSHEV_8_AT_EDGE, 2 * edge**2, 0) + 1


def inverse_hilbert(x: Array) -> Array:
    """Σ|HZ − I|, where x holds the rows of Z."""
    hilbert = 1 / (np.arange(1, 5)[:, None] + np.arange(4))
    return jnp.sum(jnp.abs(dot(np.kron(hilbert, np.eye(4)), x) - like(x, np.eye(4).ravel()))) + 1


def lennard_jones(x: Array) -> Array:
    """The energy of six atoms."""
    first, second = np.triu_indices(6, 1)
    pairs = np.eye(6)[first] - np.eye(6)[second]
    dx, dy, dz = (dot(np.kron(pairs, axis), x) for axis in np.eye(3))
    sixth_power = (dx**2 + dy**2 + dz**2) ** 3
    apart = ~(sixth_power <= 1e-10)
    inverse = 1 / jnp.where(apart, sixth_power, 1)
    return total(jnp.where(apart, (inverse - 2) * inverse, 1e20)) + 12.7120622568 + 1


def entries() -> list[Entry]:
    without_data = (
        ("Chebyshev fit", chebyshev, 9, 8192),
        ("Inverse Hilbert matrix", inverse_hilbert, 16, 16384),
        ("Lennard-Jones cluster", lennard_jones, 18, 4),
    )
    rotated = (b.RASTRIGIN, b.GRIEWANK, b.WEIERSTRASS, b.SCHWEFEL, b.SCHAFFER_F6, b.HAPPY_CAT, b.ACKLEY)
    return [
        fixed_entry(f"cec2019/f{k}", title, CITATION, _PROTOCOL, [(-bound, bound)] * dim, fun=fun, optimum=1)
        for k, (title, fun, dim, bound) in enumerate(without_data, 1)
    ] + [
        entry(2019, k, basic, optimum=1, dims=(10,), citation=CITATION, protocol=lambda dim: _PROTOCOL)
        for k, basic in enumerate(rotated, 4)
    ]
