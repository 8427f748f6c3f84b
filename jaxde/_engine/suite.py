"""Problems of one shape, searched in one computation."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.fitness import take
from jaxde._core.hardware import on_cpu
from jaxde._core.module import Module
from jaxde._engine.model import Model, Outputs

_PROBLEM_AXIS = "jaxde_problems"


class Suite(Module):
    """Traced problems whose searches have states of one shape."""

    models: tuple[Model, ...]

    @classmethod
    def of(cls, models: Sequence[Model]) -> "Suite":
        """Check that the problems fit together."""
        first = _shape(models[0])
        for number, model in enumerate(models):
            if unlike := [name for name, value in _shape(model).items() if value != first[name]]:
                raise ValueError(
                    f"Problems that are solved together need one shape, but problem {number} differs from "
                    f"problem 0 in its {unlike[0]}. Solve it in a call of its own."
                )
        return cls(tuple(models))

    def each(self, function: Callable[[Model, Any], Any], inputs: Any) -> Any:
        """Map `function(model, input)` over the problems, tracing it once."""
        numbered = np.arange(len(self.models), dtype=np.int32), inputs

        def own(pair: tuple[Any, Any]) -> Any:
            return function(self._member(pair[0]), pair[1])

        return lax.map(own, numbered) if on_cpu() else jax.vmap(own, axis_name=_PROBLEM_AXIS)(numbered)

    def _member(self, number: jax.Array) -> Model:
        first = self.models[0]
        if all(_signature(model) == _signature(first) for model in self.models):
            return take(stacked(self.models), number)  # type: ignore[no-any-return]
        space, eq_tol = take(stacked([(model.space, model.eq_tol) for model in self.models]), number)
        return _Member(
            space,
            eq_tol,
            (),
            first.traces[:1],
            noisy=first.noisy,
            record=first.record,
            user_code=first.user_code,
            optima=first.optima,
            suite=self,
            number=number,
        )


class _Member(Model, kw_only=True):
    """One of a suite's problems, where they differ in their functions."""

    suite: Suite
    number: jax.Array

    def at_point(self, x: jax.Array, key: jax.Array | None = None) -> Outputs:
        # Without the checkpoints, each branch of a derivative carries the intermediate values of all.
        branches = [jax.checkpoint(model.at_point) for model in self.suite.models]
        return lax.switch(self.number, branches, x, key)  # type: ignore[no-any-return]

    def at_rows(self, x: jax.Array, keys: jax.Array | None = None) -> Outputs:
        if on_cpu():
            return lax.switch(self.number, [model.at_rows for model in self.suite.models], x, keys)  # type: ignore[no-any-return]
        # Under vmap, a switch would call every function on every problem's points.
        together = lax.all_gather((x, keys), _PROBLEM_AXIS)
        outputs = [model.at_rows(*unstacked(together, i)) for i, model in enumerate(self.suite.models)]
        return unstacked(stacked(outputs), lax.axis_index(_PROBLEM_AXIS))  # type: ignore[no-any-return]


def stacked(trees: Sequence[Any]) -> Any:
    """Trees of one structure as one, with a new leading axis."""
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


def unstacked(tree: Any, number: int | jax.Array) -> Any:
    """One of the trees that were stacked."""
    return jax.tree.map(lambda leaf: leaf[number], tree)


def _shape(model: Model) -> dict[str, object]:
    value, *constraints = model.traces[0].output_shapes
    return {
        "variables": model.space.layout,
        "fixed variables": model.space.free,
        "use of integer or grid": model.space.spacing is None,
        "type of value": value.dtype,
        "number of constraints": [output.shape for output in constraints],
        "shape of eq_tol": np.shape(model.eq_tol),
        "noisy setting": model.noisy,
    }


def _signature(model: Model) -> object:
    leaves, structure = jax.tree.flatten(model)
    return structure, [(np.shape(leaf), jnp.result_type(leaf)) for leaf in leaves]
