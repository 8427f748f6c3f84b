"""What the catalogue knows of a problem before any data is loaded."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxde.problems._benchmark import Protocol

Folder = str | os.PathLike[str]
# The keyword arguments of `Problem`.
Definition = dict[str, Any]


class Request(NamedTuple):
    """The caller's choices. Each suite reads those that concern it."""

    dim: int
    shift: Any
    data_dir: Folder | None
    instance: int


@dataclasses.dataclass(frozen=True, kw_only=True)
class Entry:
    """One line of the catalogue.

    Attributes:
        dims: The allowed dimensions; None allows any from `min_dim` up.
        default_dim: The dimension taken when the caller gives none; None if the caller must choose.
        num_instances: How many numbered instances there are; 0 if the suite has none.
    """

    name: str
    title: str
    citation: str
    dims: tuple[int, ...] | None
    default_dim: int | None
    min_dim: int = 1
    num_ineq: int = 0
    num_eq: int = 0
    num_instances: int = 0
    protocol: Callable[[int], Protocol]
    define: Callable[[Request], Definition]

    @property
    def suite(self) -> str:
        return self.name.partition("/")[0]

    @property
    def dims_text(self) -> str:
        return f"{self.min_dim} or more" if self.dims is None else ", ".join(map(str, self.dims))

    def allows(self, dim: int) -> bool:
        return dim >= self.min_dim if self.dims is None else dim in self.dims


def fixed_entry(
    name: str,
    title: str,
    citation: str,
    protocol: Protocol,
    box: list[tuple[float, float]],
    *,
    num_ineq: int = 0,
    num_eq: int = 0,
    **definition: Any,
) -> Entry:
    """The entry of a problem with one dimension and no data. `box` has a pair of bounds per variable."""
    lower, upper = np.array(box, float).T
    return Entry(
        name=name,
        title=title,
        citation=citation,
        dims=(len(box),),
        default_dim=len(box),
        num_ineq=num_ineq,
        num_eq=num_eq,
        protocol=lambda dim: protocol,
        define=lambda request: {"lower": lower.copy(), "upper": upper.copy(), **definition},
    )
