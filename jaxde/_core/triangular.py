"""Small least-squares problems, solved in plain array operations, so that a batch of them vectorises."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax


def orthogonalised(columns: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Modified Gram-Schmidt on the vectors along the last axis, of which there are n along the one before.

    Returns:
        The same vectors in n coordinates (the columns of the QR decomposition's R), and what is left of the
        last vector once all the others are taken out.
    """
    count = columns.shape[-2]
    index = lax.iota(np.int32, count)
    # Squares of the entries as they are could overflow.
    size = jnp.max(jnp.abs(columns), axis=-1, keepdims=True)
    size = jnp.where(size > 0, size, 1)

    def take_out(number: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        rest, short = carry
        pivot = lax.dynamic_index_in_dim(rest, number, -2, allow_negative_indices=False)
        products = jnp.sum(rest * pivot, axis=-1, keepdims=True)
        square = lax.dynamic_index_in_dim(products, number, -2, allow_negative_indices=False)
        shares = jnp.where((index[:, None] >= number) & (square > 0), products / square, 0)
        return rest - shares * pivot, jnp.where(index == number, shares * jnp.sqrt(square), short)

    blank = jnp.zeros((*columns.shape[:-1], count), columns.dtype)
    rest, short = lax.fori_loop(np.int32(0), np.int32(count - 1), take_out, (columns / size, blank))
    last = rest[..., -1, :]
    corner = (index[:, None] == count - 1) & (index == count - 1)
    short = jnp.where(corner, jnp.sqrt(jnp.sum(last**2, axis=-1))[..., None, None], short)
    return short * size, last * size[..., -1, :]


def damped_step(columns: jax.Array, damping: jax.Array) -> jax.Array:
    """The p that minimises |J p + r|² + |damping * p|², where `columns` holds J's columns and then r."""
    dim = damping.shape[-1]
    rows = np.eye(dim + 1, dim, dtype=columns.dtype) * damping[..., None, :]
    # What is left of r is [J p + r, damping * p].
    return orthogonalised(jnp.concatenate([columns, rows], axis=-1))[1][..., -dim:] / damping
