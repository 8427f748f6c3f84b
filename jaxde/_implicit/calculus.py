"""First and second derivatives of a user's functions, in whichever way JAX can give them."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

_Tree = TypeVar("_Tree")


@dataclasses.dataclass(frozen=True)
class Calculus:
    """Reverse mode fails on while loops, and forward mode on custom VJPs, such as an ODE solver's.

    Attributes:
        reverse: Whether first derivatives come from reverse mode rather than forward mode.
        twice: Whether both modes can differentiate those again. If not, differences do.
    """

    reverse: bool
    twice: bool

    @classmethod
    def of(cls, scalar: Callable[[_Tree], jax.Array], inputs: _Tree) -> "Calculus":
        """The best way for this function. If there is none, raise what reverse mode raised."""

        def summed_gradient(inputs: _Tree) -> jax.Array:
            return jnp.asarray(sum(jnp.sum(leaf).real for leaf in jax.tree.leaves(jax.grad(scalar)(inputs))))

        def along_a_line(length: jax.Array) -> jax.Array:
            return summed_gradient(jax.tree.map(lambda leaf: leaf + length.astype(leaf.dtype), inputs))

        error = _failure(jax.grad(scalar), inputs)
        if error is None:
            twice = not any(_failure(mode(along_a_line), np.float32(0)) for mode in (jax.jacfwd, jax.grad))
            return cls(reverse=True, twice=twice)
        if _failure(jax.jacfwd(scalar), inputs):
            raise error
        return cls(reverse=False, twice=False)

    def first(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The gradient or Jacobian with respect to the first argument."""
        return (jax.jacrev if self.reverse else jax.jacfwd)(function)

    def second(
        self, gradient: Callable[[jax.Array], Any], point: jax.Array, lower: jax.Array, upper: jax.Array
    ) -> Any:
        """The change of a gradient along each coordinate, as a leading axis. No call leaves the box."""
        identity = jnp.eye(len(point), dtype=point.dtype)
        if self.twice:
            return jax.vmap(lambda way: jax.jvp(gradient, (point,), (way,))[1])(identity)
        width = upper - lower
        step = float(np.finfo(point.dtype).eps) ** (1 / 3) * jnp.clip(jnp.abs(point), 1e-2 * width, width)
        ends = jnp.stack([jnp.maximum(point - step, lower), jnp.minimum(point + step, upper)])
        around = jax.vmap(jax.vmap(gradient))(jnp.where(identity > 0, ends[:, None], point))

        def quotient(pair: jax.Array, span: jax.Array) -> jax.Array:
            return jnp.where(span > 0, (pair[1] - pair[0]) / span, 0).astype(pair.dtype)

        return jax.tree.map(lambda leaf: jax.vmap(quotient, (1, 0))(leaf, ends[1] - ends[0]), around)


def _failure(function: Callable[..., object], inputs: object) -> Exception | None:
    try:
        jax.eval_shape(function, inputs)
    except Exception as error:  # Each library refuses a mode with an error of its own.
        return error
    return None
