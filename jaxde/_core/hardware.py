"""What a CPU wants done differently from an accelerator. Only rounding can tell the two apart.

XLA fuses cheap work into the loop that reads it. A GPU gains a launch by that. A CPU often loses its vectors.
"""

from collections.abc import Callable

import jax
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.typing import ArrayLike


def on_cpu() -> bool:
    """Whether work goes to a CPU, which prefers short loops over small arrays to wide batches."""
    return jax.default_backend() == "cpu"


def computed_apart(values: jax.Array, least_size: int = 32) -> jax.Array:
    """Give the values a loop of their own on a CPU, if there are enough of them to repay starting one.

    JAX 0.10 heeds this only with the options of `tuned_jit`, so use it where fusing merely costs a little.
    """
    apart: jax.Array = lax.optimization_barrier(values) if on_cpu() and values.size >= least_size else values
    return apart


def call_apart(function: Callable[..., jax.Array], *arrays: ArrayLike) -> jax.Array:
    """`function(*arrays)`, which a CPU fuses with nothing outside it, whatever the compiler's options."""
    result: jax.Array = jax.jit(function)(*arrays)
    return set_xla_metadata(result, inlineable="false") if on_cpu() else result  # type: ignore[no-any-return, no-untyped-call, unused-ignore]
