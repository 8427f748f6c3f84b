"""A problem as a value."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxde._core.bounds import completed, read_points, read_space
from jaxde._core.checks import check_choice, check_number
from jaxde._core.dict_order import DictOrder, in_order, order_of
from jaxde._core.modes import lenient
from jaxde._core.precision import in_precision
from jaxde._core.space import Space

DEFAULT_EQ_TOL = 1e-4


class _Opaque:
    """Carries an argument that is not data, hashable or not, in a pytree's structure."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def _identity(self) -> Any:
        plain = isinstance(self.value, str | int | bytes)
        return (type(self.value), self.value) if plain else id(self.value)

    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Opaque) and self._identity() == other._identity()


@dataclasses.dataclass(frozen=True)
class _ArgsTemplate:
    """`args` with a hole (None) for each array or float."""

    treedef: Any
    others: tuple[_Opaque | None, ...]
    order: DictOrder

    def fill(self, data: Iterable[Any]) -> tuple[Any, ...]:
        values = iter(data)
        leaves = (next(values) if other is None else other.value for other in self.others)
        return tuple(in_order(self.treedef.unflatten(leaves), self.order))


def is_data(leaf: Any) -> bool:
    """Whether a leaf of `args` can be traced. Python integers may be sizes, so they are not."""
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, jax.Array | float | complex)


def as_arguments(args: Any) -> tuple[Any, ...]:
    """What an `args` argument stands for: anything but a tuple is one argument."""
    return () if args is None else args if type(args) is tuple else (args,)


class Problem:
    """An objective to minimise in a box, with optional constraints. It is a pytree.

    Args:
        fun: `fun(x, *args)` gives a scalar.
        lower: The lower bounds, as a pytree shaped like `x`. A list or tuple of scalars is a vector, and
            a scalar is broadcast against the other bound. Equal ends fix a variable. Or, without
            `upper`, a pytree of `Real`, `Integer` and `Categorical`, in which plain numbers are fixed.
        upper: The upper bounds.
        args: Further arguments of `fun`, `ineq` and `eq`.
        ineq: `ineq(x, *args) <= 0`, a scalar or an array.
        eq: `eq(x, *args) == 0` within `eq_tol`, a scalar or an array.
        eq_tol: The tolerance of the equalities; 1e-4 by default.
        integer: A boolean mask, shaped like `x`, of the variables that are whole numbers. Here and in
            `grid`, a dict may leave variables out.
        grid: A spacing for each variable, which then takes only its multiples; 0 is continuous.
        noisy: Call `fun(x, key, *args)` with a fresh key for each evaluation. With "common", the points of
            a round share one key, so that they are compared under the same conditions.
        batched: `fun`, `ineq` and `eq` take a batch of points (and keys), members first.
        name: A label for tables.
        optimum: The best known value, from which a study measures errors.

    Examples:
        >>> problem = Problem(lambda x: jnp.sum(x**2), [-1, -1], [1, 1], ineq=lambda x: 0.5 - x[0])
        >>> problem.dim, float(problem.objective([0.5, 0.0]))
        (2, 0.25)
    """

    fun: Callable[..., Any]
    ineq: Callable[..., Any] | None
    eq: Callable[..., Any] | None
    eq_tol: Any
    noisy: bool | str
    batched: bool
    name: str | None
    optimum: float | None
    _exact_space: Space
    _data: tuple[Any, ...]
    _template: _ArgsTemplate

    def __init__(
        self,
        fun: Callable[..., Any],
        lower: Any,
        upper: Any = None,
        *,
        args: Any = None,
        ineq: Callable[..., Any] | None = None,
        eq: Callable[..., Any] | None = None,
        eq_tol: ArrayLike | None = None,
        integer: Any = None,
        grid: Any = None,
        noisy: bool | str | None = None,
        batched: bool | None = None,
        name: str | None = None,
        optimum: float | None = None,
    ) -> None:
        for label, function in (("fun", fun), ("ineq", ineq), ("eq", eq)):
            if not callable(function) and (label == "fun" or function is not None):
                hint = " Return several constraints from one function, as an array." if label != "fun" else ""
                raise TypeError(f"{label} must be a function of x, got {function!r}.{hint}")
        args = as_arguments(args)
        leaves, treedef = jax.tree.flatten(args)
        others = tuple(None if is_data(leaf) else _Opaque(leaf) for leaf in leaves)
        vars(self).update(
            fun=fun,
            ineq=ineq,
            eq=eq,
            eq_tol=DEFAULT_EQ_TOL if eq_tol is None else check_number("eq_tol", eq_tol, low=0),
            noisy=check_choice("noisy", noisy, ("common",)) if isinstance(noisy, str) else bool(noisy),
            batched=bool(batched),
            name=name,
            optimum=None if optimum is None else check_number("optimum", optimum),
            _exact_space=read_space(lower, upper, integer, grid),
            _data=tuple(filter(is_data, leaves)),
            _template=_ArgsTemplate(treedef, others, order_of(args)),
        )

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A Problem is immutable. Build a new one to change {name}.")

    def __repr__(self) -> str:
        label = self.name or getattr(self.fun, "__name__", "fun")
        return f"{type(self).__name__}({label!r}, dim={self.dim})"

    @property
    def dim(self) -> int:
        """The number of variables, fixed ones included."""
        return self._exact_space.layout.size

    @property
    def lower(self) -> Any:
        """The lower bounds, shaped like `x`. A category counts its choices from 0."""
        return self._space.layout.fold(self._space.lower)

    @property
    def upper(self) -> Any:
        """The upper bounds, shaped like `x`."""
        return self._space.layout.fold(self._space.upper)

    @property
    def args(self) -> tuple[Any, ...]:
        """The further arguments of the functions."""
        return self._template.fill(self._data)

    def objective(self, x: Any, key: jax.Array | None = None) -> jax.Array:
        """The value at one point. A noisy problem also needs a key."""
        if self.noisy and key is None:
            raise TypeError("This problem is noisy. Call objective(x, key) with a JAX key.")
        return self._at_point(self.fun, (self._point(x), key) if self.noisy else (self._point(x),)).reshape(
            ()
        )

    def constraints(self, x: Any) -> tuple[jax.Array, jax.Array]:
        """The raw `(g, h)` at one point, as vectors; empty where there are none."""
        point, empty = self._point(x), jnp.zeros(0, self._exact_space.layout.dtype)
        g, h = (empty if f is None else self._at_point(f, (point,)).ravel() for f in (self.ineq, self.eq))
        return g, h

    @property
    def _space(self) -> Space:
        return in_precision(self._exact_space)

    def _point(self, x: Any) -> Any:
        layout = self._exact_space.layout
        rows, single = read_points("x", x, layout)
        if not single:
            raise ValueError(f"x must be one point, got {len(rows)}. Use jax.vmap for several.")
        point = completed("x", rows, self._exact_space)[0]
        if any(variable.choices and variable.choices.table is None for variable in layout.variables):
            # Only the host can search such choices.
            return layout.on_host(point)
        return layout.unflatten(jnp.asarray(point, layout.dtype))

    def _at_point(self, function: Callable[..., Any], inputs: tuple[Any, ...]) -> jax.Array:
        if self.batched:
            inputs = jax.tree.map(lambda leaf: leaf[None], inputs)
        return as_rows(function(*inputs, *self.args), 1)[0]

    def _flatten(self) -> tuple[tuple[Any, ...], Any]:
        leaves = ("_exact_space", "_data", "eq_tol")
        structure = tuple((name, value) for name, value in vars(self).items() if name not in leaves)
        return (self._space, self._data, self.eq_tol), tuple(sorted(structure))

    @classmethod
    def _unflatten(cls, structure: Any, children: Iterable[Any]) -> Self:
        problem = object.__new__(cls)
        vars(problem).update(structure)
        vars(problem).update(zip(("_exact_space", "_data", "eq_tol"), children, strict=True))
        return problem


jax.tree_util.register_pytree_node(Problem, Problem._flatten, Problem._unflatten)


def exact_space(problem: Problem) -> Space:
    """The map between the problem's variables and the searched box, with the bounds as they were given."""
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be a jaxde.Problem, got {problem!r}. Use Problem(fun, lower, upper) or minimize."
        )
    return problem._exact_space


def with_space(problem: Problem, space: Space) -> Problem:
    """The same functions over another space."""
    changed = object.__new__(type(problem))
    vars(changed).update(vars(problem), _exact_space=space)
    return changed


def with_functions(problem: Problem, fun: Callable[..., Any], ineq: Callable[..., Any]) -> Problem:
    """Other functions of the same variables and arguments."""
    changed = object.__new__(type(problem))
    vars(changed).update(vars(problem), fun=fun, ineq=ineq, eq=None)
    return changed


@lenient
def as_rows(output: Any, rows: int) -> jax.Array:
    """A function's output (an array, or a list or dict of them) as a matrix with a row per point."""
    leaves = [jnp.asarray(leaf) for leaf in jax.tree.leaves(output)]
    parts = [leaf.reshape(rows, leaf.size // rows) for leaf in leaves]
    return jnp.concatenate(parts, axis=1) if parts else jnp.zeros((rows, 0))
