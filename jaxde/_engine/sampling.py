"""The first sample."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.checks import check_choice
from jaxde._core.random import Draws, unit_interval


def _uniform(draws: Draws, rows: int, dim: int) -> jax.Array:
    return draws.uniform((rows, dim))


def _latin_hypercube(draws: Draws, rows: int, dim: int) -> jax.Array:
    cell = jnp.argsort(draws.bits((rows, dim)), axis=0)
    return (cell + draws.uniform((rows, dim))) / rows


def _sobol(draws: Draws, rows: int, dim: int) -> jax.Array:
    from scipy.stats import qmc  # Slow to import, and seldom needed.

    if dim > qmc.Sobol.MAXDIM:
        raise ValueError(f"init='sobol' has at most {qmc.Sobol.MAXDIM} dimensions, got {dim}. Use 'uniform'.")
    points = qmc.Sobol(dim, scramble=False, bits=32).random_base2((rows - 1).bit_length())[:rows]
    # Each run flips its own bits of each coordinate, which keeps the net's balance.
    shifted = jnp.asarray((points * 2.0**32).astype(np.uint32)) ^ draws.bits(dim)
    return unit_interval(shifted, jax.dtypes.canonicalize_dtype(np.float64))


_SAMPLERS = {"uniform": _uniform, "latin_hypercube": _latin_hypercube, "sobol": _sobol}


def check_sampling(init: object) -> str:
    """The name of a way to draw the first sample."""
    return check_choice("init", init, _SAMPLERS)


def sample(method: str, draws: Draws, rows: int, lower: jax.Array, upper: jax.Array) -> jax.Array:
    """Points spread over the box, or each in its own row of boxes."""
    return lower + (upper - lower) * _SAMPLERS[method](draws, rows, lower.shape[-1]).astype(lower.dtype)
