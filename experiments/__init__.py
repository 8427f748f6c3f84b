"""Studies, their statistics and reports, and the command line."""

from jaxde.experiments.results import Results, Trace
from jaxde.experiments.study.definition import Study
from jaxde.experiments.study.entries import AlgorithmEntry, External, ProblemEntry
from jaxde.experiments.study.loading import load, load_points
from jaxde.experiments.tables.read import read_table

__all__ = [
    "AlgorithmEntry",
    "External",
    "ProblemEntry",
    "Results",
    "Study",
    "Trace",
    "load",
    "load_points",
    "read_table",
]
