"""A problem as the engine knows it: its space, and what its functions compute, with their data apart."""

import functools
import itertools
from collections.abc import Callable, Hashable, Iterable
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, Literal, Var, subjaxprs
from jax.sharding import Mesh, PartitionSpec
from jax.typing import ArrayLike

from jaxde._core.modes import lenient
from jaxde._core.module import Module, static
from jaxde._core.population import Population
from jaxde._core.space import Space
from jaxde._engine.fingerprint import constants_fingerprint, fingerprint, primitives, stable_digest

# The objective and the raw inequalities and equalities; an empty last axis where there are none.
Outputs = tuple[jax.Array, jax.Array, jax.Array]

# Each has a name, and the user's function of the population unless it is built in.
Quantities = tuple[tuple[str, Callable[[Population], object] | None], ...]

# What a trace closed over, and the arrays and numbers among the problem's `args`.
Constants = tuple[list[ArrayLike], list[ArrayLike]]

DEVICE_AXIS = "jaxde_devices"
_TINY_ARRAY = 16


class Trace:
    """A function of (constants, x, key) as a jaxpr. Traces of the same computation are equal."""

    def __init__(self, jaxpr: Jaxpr, extra: Hashable = None) -> None:
        self._jaxpr = jaxpr
        self._fingerprint = fingerprint(jaxpr)
        self._extra = extra
        self._hash = hash(self._fingerprint)
        self.output_shapes = _shapes(jaxpr.outvars)

    @classmethod
    def of(cls, closed: Any) -> "Trace":
        """A trace that stands for a closed jaxpr, the values of its constants included."""
        return cls(closed.jaxpr, constants_fingerprint(closed))

    @property
    def input_shapes(self) -> list[jax.ShapeDtypeStruct]:
        """The shapes of the constants, the data, x and any key."""
        return [
            jax.ShapeDtypeStruct(array.shape, array.dtype, weak_type=array.weak_type)
            for array in _shapes((*self._jaxpr.constvars, *self._jaxpr.invars))
        ]

    @property
    def digest(self) -> str:
        """A short text for it, which is the same in every process."""
        return _digest(self)

    @functools.cached_property
    def primitives(self) -> set[str]:
        """The names of the operations in it."""
        return primitives(self._jaxpr)

    @property
    def has_rules(self) -> bool:
        """Whether it has custom derivative rules, which JAX traces only when it differentiates them."""
        return any(name.startswith(("custom_jvp", "custom_vjp")) for name in self.primitives)

    @property
    def has_callbacks(self) -> bool:
        """Whether values come from outside JAX, so that equal traces may compute different things."""
        return any(
            name in ("pure_callback", "io_callback", "buffer_callback", "ffi_call")
            for name in self.primitives
        )

    @lenient
    def with_rules(self, constants: Constants, of_data: bool) -> "Trace":
        """A trace that equals another only if their derivatives agree too: in x, and perhaps in the data."""
        if not self.has_rules:
            return self
        treedef: Any = jax.tree.structure(constants)
        inputs, count = self.input_shapes, treedef.num_leaves
        varied = [i for i in range(count) if of_data and jnp.issubdtype(inputs[i].dtype, np.floating)]

        def total(*inputs: jax.Array) -> jax.Array:
            value, ineq, eq = self(treedef.unflatten(inputs[:count]), *inputs[count:])
            return jnp.sum(value) + jnp.sum(ineq) + jnp.sum(eq)

        for mode, chosen in itertools.product(
            (jax.grad, jax.jacfwd), dict.fromkeys([(*varied, count), (count,)])
        ):
            try:
                derivative = jax.make_jaxpr(mode(total, chosen))(*inputs)
            except Exception:  # Each library refuses a mode with an error of its own.
                continue
            return Trace(self._jaxpr, Trace.of(derivative))
        return self

    @functools.cached_property
    def largest_array(self) -> int:
        """The number of elements in the largest array that is computed."""
        return _largest_array(self._jaxpr)

    @functools.cached_property
    def is_tiny(self) -> bool:
        """Whether it is a plain formula, without loops or branches, in a few numbers."""
        return _is_tiny(self._jaxpr)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Trace)
            and (self._fingerprint, self._extra) == (other._fingerprint, other._extra)
        )

    def __call__(self, constants: Constants, x: jax.Array, key: jax.Array | None = None) -> Outputs:
        hoisted, data = constants
        value, ineq, eq = jax.core.eval_jaxpr(self._jaxpr, hoisted, *data, x, *([] if key is None else [key]))
        return value, ineq, eq


@functools.lru_cache(maxsize=64)
def _digest(trace: Trace) -> str:
    # Derivative rules change no value.
    return stable_digest(
        repr((trace._fingerprint, None if isinstance(trace._extra, Trace) else trace._extra))
    )


def _shapes(variables: Iterable[Var | Literal]) -> list[jax.core.ShapedArray]:
    return [cast(jax.core.ShapedArray, variable.aval) for variable in variables]


def _largest_array(jaxpr: Jaxpr) -> int:
    sizes = [getattr(variable.aval, "size", 0) for equation in jaxpr.eqns for variable in equation.outvars]
    return max([0, *sizes, *map(_largest_array, subjaxprs(jaxpr))])


def _is_tiny(jaxpr: Jaxpr) -> bool:
    variables = (variable for equation in jaxpr.eqns for variable in (*equation.invars, *equation.outvars))
    return (
        all(getattr(variable.aval, "size", 0) <= _TINY_ARRAY for variable in variables)
        and not any(equation.primitive.name in ("cond", "scan", "while") for equation in jaxpr.eqns)
        and all(map(_is_tiny, subjaxprs(jaxpr)))
    )


class Model(Module):
    """What the engine knows of a problem. Without traces it can ask and tell, but not evaluate.

    The first trace takes one point. A batched problem has more, for batches of `batch_rows` points.
    With a `mesh`, its devices share the points of each batch. `record` is what a search notes beside its
    history, and `user_code` stands for all that a user's parts of the algorithm do; see `binding`.
    `optima` is the number of distinct minima to keep. A traced fit has a model of its `residuals`, which
    gives them as its inequalities.
    """

    space: Space
    eq_tol: float | jax.Array
    constants: tuple[Constants, ...] = ()
    traces: tuple[Trace, ...] = static(default=())
    batch_rows: tuple[int, ...] = static(default=())
    noisy: bool | str = static(default=False)
    mesh: Mesh | None = static(default=None)
    record: Quantities = static(default=())
    user_code: Hashable = static(default=None)
    optima: int = static(default=0)
    is_fit: bool = static(default=False)
    residuals: "Model | None" = None

    def in_outline(self) -> "Model":
        """Without its functions, so that a program which does not call them serves any others."""
        return self.replace(constants=(), traces=(), batch_rows=(), residuals=None)

    @property
    def models(self) -> tuple["Model", ...]:
        """A problem is a `Suite` of one."""
        return (self,)

    def each(self, function: Callable[["Model", Any], Any], inputs: Any) -> Any:
        """As `Suite.each`, without its axis of problems."""
        return function(self, inputs)

    def with_rules(self, of_data: bool = False) -> "Model":
        """The model to differentiate. It shares programs only with those whose custom rules are the same."""
        traces = (self.traces[0].with_rules(self.constants[0], of_data), *self.traces[1:])
        return self.replace(traces=traces, residuals=self.residuals and self.residuals.with_rules(of_data))

    def at_point(self, x: jax.Array, key: jax.Array | None = None) -> Outputs:
        """The outputs at one flat, decoded point."""
        return self.traces[0](self.constants[0], x, key)

    def at_rows(self, x: jax.Array, keys: jax.Array | None = None) -> Outputs:
        """The outputs at each row."""
        if self.mesh is not None:
            return _on_devices(self.replace(mesh=None), self.mesh, x, keys)
        if len(x) not in self.batch_rows:
            return jax.vmap(self.at_point)(x, keys)
        which = 1 + self.batch_rows.index(len(x))
        return self.traces[which](self.constants[which], x, keys)


def _on_devices(model: Model, mesh: Mesh, x: jax.Array, keys: jax.Array | None) -> Outputs:
    """Every device runs the whole search, which is cheap, so only the outputs travel."""
    share = -(-len(x) // mesh.size)

    def own_rows(model: Model, *inputs: jax.Array | None) -> Outputs:
        rows = jnp.minimum(lax.axis_index(DEVICE_AXIS) * share + lax.iota(np.int32, share), len(x) - 1)
        value, ineq, eq = (
            lax.all_gather(part, DEVICE_AXIS, tiled=True)[: len(x)]
            if part.size
            else jnp.zeros((len(x), 0), part.dtype)
            for part in model.at_rows(*jax.tree.map(lambda leaf: leaf[rows], inputs))
        )
        return value, ineq, eq

    whole = PartitionSpec()
    return jax.shard_map(own_rows, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)(
        model, x, keys
    )
