"""An objective that is a sum of squared residuals, perhaps under a robust loss."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.checks import unmasked
from jaxde._core.module import Module, static

# SciPy's losses of z = (r / f_scale)²: for each, ρ(z) / z, and ρ'(z) + 2 z ρ''(z), which weighs the Jacobian.
LOSSES: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "linear": (lambda xp, z: xp.ones_like(z), lambda xp, z: xp.ones_like(z)),
    "soft_l1": (lambda xp, z: 2 / (xp.sqrt(1 + z) + 1), lambda xp, z: (1 + z) ** -1.5),
    "huber": (
        lambda xp, z: (2 * xp.sqrt(xp.maximum(z, 1)) - 1) / xp.maximum(z, 1),
        lambda xp, z: 1.0 * (z <= 1),
    ),
    "cauchy": (lambda xp, z: xp.log1p(z) / z, lambda xp, z: (1 - z) / (1 + z) ** 2),
    "arctan": (lambda xp, z: xp.arctan(z) / z, lambda xp, z: (1 - 3 * z**2) / (1 + z**2) ** 2),
}
# Below this z, every ρ(z) / z is 1 to within it.
_TINY = 1e-16


class SumOfSquares(Module):
    """The objective of a fit. Its first further argument is the loss's scale; the user's own follow."""

    residuals: Callable[..., Any] = static()
    loss: str = static()
    batched: bool = static()

    @property
    def __name__(self) -> str:
        return str(getattr(self.residuals, "__name__", "residuals"))

    def __call__(self, x: Any, *args: Any) -> jax.Array:
        return jnp.sum(self.rescaled(x, *args) ** 2, axis=-1)

    def rescaled(self, x: Any, scale: Any, *args: Any) -> jax.Array:
        """The residuals as a vector, each shrunk so that its square is its loss."""
        return self.shrunk(jnp, self.flattened(jnp, self.residuals(x, *args)), scale)  # type: ignore[no-any-return]

    def flattened(self, xp: ModuleType, output: Any) -> Any:
        """What the user's function returned, along one last axis. A complex residual counts as two."""
        parts = []
        # On the host, a list of numbers is one array.
        is_list = xp is np and isinstance(output, list) and all(isinstance(item, float) for item in output)
        for leaf in [output] if is_list else jax.tree.leaves(output):
            array = xp.asarray(unmasked(leaf))
            if array.dtype.kind not in "iufc" and not jnp.issubdtype(array.dtype, np.floating):
                raise TypeError(f"residuals must return numbers, got {array.dtype}. Return model - data.")
            array = array.reshape((len(array), -1) if self.batched else -1)
            parts += [array.real, array.imag] if array.dtype.kind == "c" else [array]
        if not sum(part.size for part in parts):
            raise ValueError(f"residuals returned {output!r}. Return model - data, as an array or several.")
        flat = xp.concatenate(parts, axis=-1)
        return flat.astype(np.float64 if xp is np else jnp.promote_types(flat.dtype, np.float32))

    def shrunk(self, xp: ModuleType, flat: Any, scale: Any) -> Any:
        if self.loss == "linear":
            return flat
        z = (flat / scale) ** 2
        return flat * xp.sqrt(xp.where(z < _TINY, 1, LOSSES[self.loss][0](xp, xp.where(z < _TINY, 1, z))))

    def weights(self, flat: jax.Array, scale: Any) -> jax.Array:
        """The factor of each row of the Jacobian in the covariance, as in SciPy."""
        weight = LOSSES[self.loss][1](jnp, (flat / scale) ** 2)
        return jnp.sqrt(jnp.maximum(weight, np.finfo(flat.dtype).eps))


class WithoutScale(Module):
    """A fit's constraint, which is not given the loss's scale."""

    function: Callable[..., Any] = static()

    def __call__(self, x: Any, scale: Any, *args: Any) -> Any:
        return self.function(x, *args)
