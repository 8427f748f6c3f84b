"""What a paper ran."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypedDict, Unpack

from jaxde import algorithms
from jaxde.experiments.study.entries import ProblemEntry


@dataclass(frozen=True)
class Entrant:
    """A column of a paper's table: its heading there, its name here, and the paper's settings."""

    label: str
    name: str
    options: Mapping[str, object] = field(default_factory=dict)

    @property
    def is_available(self) -> bool:
        return self.name in algorithms.names()


@dataclass(frozen=True, eq=False)
class Experiment:
    """Algorithms × problems under one set of rules.

    Attributes:
        name: The folder of its own report.
        entrants: The paper's own method comes first.
        quick: The problems that the quick reduction keeps.
        statistic: What the paper ranks by.
        timed: The problem on which the entrants are timed, if the paper prints their times.
    """

    name: str
    title: str
    entrants: Sequence[Entrant]
    problems: Sequence[ProblemEntry]
    runs: int
    quick: slice
    statistic: str = "mean"
    timed: str = ""


class _Rules(TypedDict, total=False):
    dim: int
    max_evals: int
    max_generations: int
    zero_below: float


def functions(suite: str, numbers: Iterable[int], **rules: Unpack[_Rules]) -> list[ProblemEntry]:
    return [ProblemEntry(f"{suite}/f{number}", **rules) for number in numbers]
