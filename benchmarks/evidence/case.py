"""What `evidence.py` compares: one algorithm under one protocol, against one published column."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Column:
    """A column of published figures.

    Attributes:
        file: A table of `jaxde.experiments.published`, "minionpy" for runs of that package, or
            "authors" for the runs of an author's program in authors_runs.csv.
        table: The value in that file's `table` field.
        algorithm: The column's heading.
        runs: The number of runs behind each figure.
        source: How the evidence table cites it.
        values: "error", "f" for raw values, or "-f" for their negatives.
        keeps_doubted: Whether a problem with a suspect figure is still compared, on its other figures.
    """

    file: str
    table: str
    algorithm: str
    runs: int
    source: str
    values: str = "error"
    keeps_doubted: bool = False


@dataclass(frozen=True)
class Case:
    """One row of the evidence table.

    Attributes:
        name: What the command line and the stored summary call it. It starts with the algorithm's name.
        algorithm: A registered name.
        column: What it is set beside. Every problem with a sound mean or median there is run.
        runs: The number of jaxde's runs.
        dim: The dimension, if the column has several.
        options: The constructor's arguments, or a function of the problem that gives them.
        max_evals: The budget, or a function of the problem. By default it is the one printed beside each
            figure, or else the suite's.
        max_generations: The same, in generations.
        problems: If given, only these, spelt as in the column.
        names: Problems that jaxde spells otherwise, such as `{"reactor": "engineering/reactor_network"}`.
        note: What the table says about the protocol.
    """

    name: str
    algorithm: str
    column: Column
    _: KW_ONLY
    runs: int
    dim: int | None = None
    options: Any = None
    max_evals: Any = None
    max_generations: Any = None
    problems: Sequence[str] = ()
    names: Mapping[str, str] = field(default_factory=dict)
    note: str = ""
