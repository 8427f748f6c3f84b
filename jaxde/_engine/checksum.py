"""A checksum of what a problem computes, which a state keeps to tell whether its values still hold."""

import functools
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxde._core.checks import is_traced
from jaxde._core.modes import lenient_jit
from jaxde._core.random import unwrap_key
from jaxde._engine.model import Model

Checksum = jax.Array | NDArray[np.uint32]

# More numbers than this are summed where they are, on their device.
_MOST_ON_HOST = 2**16


def checksum(model: Model) -> Checksum:
    """Two words. They are the same in every process, and whether or not the data are traced."""
    formula = np.frombuffer(bytes.fromhex(model.traces[0].digest), np.uint32)
    leaves = jax.tree.leaves((model.constants[0], model.eq_tol, model.space.spacing, model.space.anchors))
    if is_traced(leaves) or sum(map(np.size, leaves)) > _MOST_ON_HOST:
        return _on_device(formula, leaves)
    return _summed(np, formula, leaves)


def _summed(xp: ModuleType, formula: Checksum, leaves: list[ArrayLike]) -> Checksum:
    words = xp.concatenate([formula, *(_words(xp, leaf) for leaf in leaves)])
    places = xp.arange(2 * len(words), dtype=np.uint32).reshape(2, -1) * np.uint32(0x9E3779B9)
    mixed = words + places
    for shift, factor in ((16, 0x7FEB352D), (15, 0x846CA68B), (16, 1)):
        mixed = (mixed ^ (mixed >> shift)) * np.uint32(factor)
    total: Checksum = mixed.sum(axis=1, dtype=np.uint32)
    return total


_on_device = lenient_jit(functools.partial(_summed, jnp))


def _words(xp: ModuleType, leaf: ArrayLike) -> jax.Array | np.ndarray:
    leaf = unwrap_key(leaf if xp is np else lax.stop_gradient(leaf))
    array: jax.Array | np.ndarray = xp.asarray(leaf, jnp.result_type(leaf)).ravel()
    return (array if array.dtype.itemsize >= 4 else array.astype(np.float32)).view(np.uint32)
