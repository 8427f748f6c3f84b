"""Variables by kind, which stand in one pytree in place of lower and upper."""

import dataclasses
from collections.abc import Iterable, Mapping, Set
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.checks import as_float, is_traced
from jaxde._core.choices import Choices
from jaxde._core.scales import Scale

# Every whole number up to this is a float32.
_LARGEST_EXACT = 2**24


class _Range:
    """A pytree whose leaves are its numbers, so that a space can be an argument of `jit` or `vmap`."""

    lower: Any
    upper: Any
    start: Any = None
    _scale: Scale

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[tuple[Any, ...], Scale]:
        return (self.lower, self.upper, self.start), self._scale

    @classmethod
    def _unflatten(cls, scale: Scale, numbers: Iterable[Any]) -> Self:
        kind = object.__new__(cls)
        vars(kind).update(
            zip(("lower", "upper", "start"), numbers, strict=True), log=scale.is_log, _scale=scale
        )
        return kind

    def _known(self, name: str) -> Any:
        """A field as a float64 array, or NaN if it is traced."""
        value = getattr(self, name)
        if is_traced(value):
            return np.array(np.nan)
        leaves = jax.tree.leaves(value, is_leaf=lambda node: node is None or isinstance(node, Mapping))
        try:
            if any(isinstance(leaf, str | bytes | None) or np.iscomplexobj(leaf) for leaf in leaves):
                raise TypeError
            known = np.asarray(as_float(value) if isinstance(value, int) else value, np.float64)
        except (TypeError, ValueError):
            raise TypeError(
                f"{type(self).__name__}'s {name} must be a number or an array of them, got {value!r}. "
                "For choices, use jaxde.Categorical."
            ) from None
        if np.isnan(known).any():
            raise ValueError(f"{self!r} has NaN as its {name}. Give a number.")
        return known

    def _known_ends(self) -> tuple[Any, Any]:
        lower, upper = self._known("lower"), self._known("upper")
        shapes = {np.shape(value) for value in (lower, upper)} - {()}
        if len(shapes) > 1:
            raise ValueError(f"{self!r} has ends of two shapes. Give them one, or make one of them a scalar.")
        if np.any(lower > upper):
            raise ValueError(f"{self!r} has its lower end above its upper end. Give the lower one first.")
        return lower, upper


@dataclasses.dataclass(frozen=True, eq=False)
class Real(_Range):
    """A real variable, or an array of them if an end is an array.

    Attributes:
        lower: The least value. It may be minus infinity, or 0 on a log scale, if there is a `start`.
        upper: The greatest value. It may be infinite if there is a `start`.
        log: Search the logarithm, so that every order of magnitude gets the same attention.
        start: A typical value, which the first point takes unless there is an `x0`. Its distance from the
            closed end, or from 0, is the scale of an open variable, which is searched up to 10⁹ times that.

    Examples:
        >>> import jaxde
        >>> space = {"rate": Real(1e-6, 1e3, log=True), "height": Real(0, float("inf"), start=2.0)}
        >>> misfit = lambda p: jnp.log(p["rate"] / 0.001) ** 2 + (p["height"] - 70) ** 2
        >>> x = jaxde.minimize(misfit, space, algorithm="jde").x
        >>> f"{x['rate']:.3g} {x['height']:.3g}"
        '0.001 70'
    """

    lower: Any
    upper: Any
    _: dataclasses.KW_ONLY
    log: bool = False
    start: Any = None

    def __post_init__(self) -> None:
        lower, upper = self._known_ends()
        if self.log and (np.any(lower < 0) or np.any(upper <= 0)):
            raise ValueError(f"{self!r} has a log scale, which needs positive values. Leave log out.")
        is_open = (lower == (0 if self.log else -np.inf), upper == np.inf)
        if any(end.any() != end.all() for end in is_open):
            raise ValueError(f"{self!r} is open in only some of its entries. Give those a Real of their own.")
        below, above = (bool(end.any()) for end in is_open)
        if self.start is None and (below or above):
            what = "reaches 0 on a log scale" if below and self.log else "has an open end"
            raise ValueError(f"{self!r} {what}, so it needs a typical value as its scale. Add start=.")
        if self.start is not None:
            start = self._known("start")
            if len({np.shape(value) for value in (lower, upper, start)} - {()}) > 1:
                raise ValueError(f"{self!r} has a start of another shape than its ends. Give them one.")
            if np.any((start < lower) | (start > upper) | np.isinf(start) | ((start <= 0) & bool(self.log))):
                raise ValueError(f"{self!r} starts outside its range. Give a start between its ends.")
        scale = Scale.LOG if self.log else Scale.LINEAR
        if below or above:
            one_side = Scale.OPEN_BELOW if below else Scale.OPEN_ABOVE
            scale = Scale.OPEN_LOG if self.log else Scale.OPEN if below and above else one_side
        vars(self)["_scale"] = scale


@dataclasses.dataclass(frozen=True, eq=False)
class Integer(_Range):
    """A whole number, or an array of them: an `int` on the host, and an integer array when compiled.

    Attributes:
        lower: The least value.
        upper: The greatest value, which is included.
        log: Search the logarithm, so that 1 to 10 gets about as much attention as 100 to 1,000.
    """

    lower: Any
    upper: Any
    _: dataclasses.KW_ONLY
    log: bool = False

    def __post_init__(self) -> None:
        lower, upper = self._known_ends()
        if np.isinf(lower).any() or np.isinf(upper).any():
            raise ValueError(f"{self!r} needs finite ends. Give a generous one, perhaps with log=True.")
        if self.log and np.any(lower <= 0):
            raise ValueError(f"{self!r} has a log scale, which needs positive values. Begin at 1.")
        vars(self)["_scale"] = Scale.LOG if self.log else Scale.LINEAR


@dataclasses.dataclass(frozen=True, eq=False)
class Categorical:
    """One of several choices, which have no order. The functions get the choice itself.

    Attributes:
        choices: Any objects on the host. In a compiled search, numbers or arrays of one shape.

    Examples:
        >>> import jaxde
        >>> space = {"join": Categorical([min, max, sum]), "count": Integer(1, 9)}
        >>> miss = lambda p: abs(p["join"](range(p["count"])) - 21)
        >>> jaxde.minimize(miss, space, host=True, algorithm="jde", max_evals=1000).x
        {'join': <built-in function sum>, 'count': 7}
    """

    choices: Iterable[Any]

    def __post_init__(self) -> None:
        given = self.choices
        if isinstance(given, str | bytes | Mapping | Set) or not np.iterable(given):
            raise TypeError(f"Categorical takes a list of choices, as in ['cg', 'gmres'], got {given!r}.")
        is_vector = isinstance(given, np.ndarray | jax.Array) and given.ndim == 1 and not is_traced(given)
        choices = tuple(np.asarray(given).tolist() if is_vector else given)
        if not choices:
            raise ValueError("Categorical has no choices. Give at least one.")
        if is_traced(choices):
            raise TypeError(
                "A Categorical's choices cannot be traced. Use Categorical(range(n)), pass the n values in "
                "args, and index them in the objective."
            )
        if (position := Choices(choices).repeated()) is not None:
            raise ValueError(f"Categorical has {choices[position]!r} twice. List each choice once.")
        vars(self)["choices"] = choices


jax.tree_util.register_pytree_node(
    Categorical, lambda kind: ((), Choices(kind.choices)), lambda choices, _: Categorical(choices.objects)
)

Kind = Real | Integer | Categorical


def is_kind(node: object) -> bool:
    return isinstance(node, Kind)


def has_kinds(tree: Any) -> bool:
    """Whether this is a space of variables by kind, rather than a bound."""
    return any(map(is_kind, jax.tree.leaves(tree, is_leaf=is_kind)))


def as_kind(leaf: Any) -> Any:
    """A number or an array in a space is a variable with equal ends. Other leaves stay as they are."""
    if isinstance(leaf, bool) or not isinstance(leaf, int | float | np.ndarray | np.number | jax.Array):
        return leaf
    dtype = getattr(leaf, "dtype", None) or np.dtype(
        type(leaf) if type(leaf) is float else np.asarray(leaf).dtype
    )
    if jnp.issubdtype(dtype, np.floating):
        return Real._unflatten(Scale.LINEAR, (leaf, leaf, None))
    if not is_traced(leaf) and np.ndim(leaf) == 0 and abs(int(leaf)) > _LARGEST_EXACT:
        return int(leaf)
    return Integer._unflatten(Scale.LINEAR, (leaf, leaf, None))


def check_no_ranges(tree: Any) -> None:
    """(0, 1) or ["a", "b"] in a space is far more often meant to be searched than to be fixed."""

    def is_range(node: Any) -> bool:
        is_list = type(node) in (list, tuple, range) and len(node) > 1
        return is_list and all(isinstance(item, int | float | str | np.generic) for item in node)

    for path, node in jax.tree.leaves_with_path(tree, is_leaf=lambda node: is_kind(node) or is_range(node)):
        if is_range(node):
            raise TypeError(
                f"x{jax.tree_util.keystr(path)} is {node!r}. Write jaxde.Real(lower, upper) for a range, "
                "jaxde.Categorical([...]) for choices, or a NumPy array for fixed values."
            )
