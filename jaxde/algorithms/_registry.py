"""Algorithms by name, with where each comes from."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, Literal, TypeVar

from jaxde.parts import Algorithm
from jaxde.parts.checks import suggest

Basis = Literal["authors' code", "paper", "reconstruction", "jaxde's own"]
_Constructor = TypeVar("_Constructor", bound=Callable[..., Algorithm])


@dataclasses.dataclass(frozen=True)
class Description:
    """Where an algorithm comes from.

    Attributes:
        title: What it is, in a few words.
        citation: Its authors and year.
        basis: What the implementation follows: "authors' code", "paper", "reconstruction" or "jaxde's own".
        departures: Where it differs from that, or fills a gap.
        revision: Rises whenever the same settings would search differently.
    """

    title: str
    citation: str
    basis: Basis
    departures: str = ""
    revision: int = 1


_REGISTRY: dict[str, tuple[Callable[..., Algorithm], Description]] = {}


def register(name: str, description: Description, *arguments: Any) -> Callable[[_Constructor], _Constructor]:
    """A decorator that enters a constructor under a name, with the leading arguments that it implies."""

    def enter(constructor: _Constructor) -> _Constructor:
        _REGISTRY[name] = functools.partial(constructor, *arguments), description
        return constructor

    return enter


def names() -> list[str]:
    """The name of every algorithm."""
    return sorted(_REGISTRY)


def get(name: str, **options: Any) -> Algorithm:
    """The algorithm with that name, in any letter case. `options` go to its constructor.

    Examples:
        >>> get("DE/rand/1/bin", population_size=100, scale_factor=0.5).name
        'de/rand/1/bin'
    """
    constructor, _ = _entry(name)
    known = inspect.signature(constructor).parameters
    for option in options.keys() - known.keys():
        raise TypeError(f"{name} has no option {option!r}. {suggest(option, known)}")
    return constructor(**{option: value for option, value in options.items() if value is not None})


def describe(name: str) -> Description:
    """The algorithm's citation, what its implementation follows, and where it departs from that."""
    return _entry(name)[1]


def read_algorithm(algorithm: object) -> Algorithm:
    """The algorithm that an `algorithm` argument stands for."""
    if isinstance(algorithm, Algorithm):
        return algorithm
    if algorithm is None or isinstance(algorithm, str):
        return get("auto" if algorithm is None else algorithm)
    hint = " Call the constructor, as in jaxde.lshade()." if callable(algorithm) else ""
    raise TypeError(f"algorithm must be a name or an algorithm, got {algorithm!r}.{hint}")


def _entry(name: str) -> tuple[Callable[..., Algorithm], Description]:
    key = str(name).strip().lower()
    # Papers write L-SHADE and C-DE.
    for spelling in (key, key.replace("-", "")):
        if spelling in _REGISTRY:
            return _REGISTRY[spelling]
    raise ValueError(f"Unknown algorithm {name!r}. {suggest(key, names())}")
