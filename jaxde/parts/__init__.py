"""The parts that algorithms are made of, for writing new ones.

The built-in algorithms use nothing else. Rarer tools are in this package's modules, such as `arrays`,
`checks` and `draws`.
"""

from jaxde._core.fitness import Fitness, Order
from jaxde._core.module import Module, static
from jaxde._core.population import Context, Population, Probe, Proposal, Slope
from jaxde._core.random import Draws
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.constraints import Epsilon, FeasibilityRules, Penalty
from jaxde.parts.adaptation import RunningMeans, SuccessHistory
from jaxde.parts.archive import Archive
from jaxde.parts.arrays import choose, computed_once, live_mean, live_moments, take, when
from jaxde.parts.combinators import Choice, Hunting, Nearest, PerCoordinate, Switch
from jaxde.parts.control import Control, Dither, Outcome, Parameters, Preset, RandomStrategy, SelfAdaptive
from jaxde.parts.crossover import binomial, exponential
from jaxde.parts.de import DE, SecondTrial
from jaxde.parts.eigen import EigenCrossover, VectorCrossover
from jaxde.parts.local_search import Descent, LocalSearch
from jaxde.parts.mutation import CurrentToPbest, RandToPbest
from jaxde.parts.phases import BETWEEN, Phases
from jaxde.parts.pool import Pool
from jaxde.parts.relaxed import RelaxedSuccessRateDE
from jaxde.parts.repair import clip, midpoint, near_redraw, redraw, reflect, wrap
from jaxde.parts.size import Size
from jaxde.parts.success_parts import OrderedBranch, Perturbation, SuccessRateControl
from jaxde.parts.success_rate import SuccessRateDE

__all__ = [
    "BETWEEN",
    "DE",
    "Algorithm",
    "Archive",
    "Choice",
    "Context",
    "Control",
    "CurrentToPbest",
    "Descent",
    "Dither",
    "Draws",
    "EigenCrossover",
    "Epsilon",
    "FeasibilityRules",
    "Fitness",
    "Hunting",
    "LocalSearch",
    "Module",
    "Nearest",
    "Order",
    "OrderedBranch",
    "Outcome",
    "Parameters",
    "Penalty",
    "PerCoordinate",
    "Perturbation",
    "Phases",
    "Pool",
    "Population",
    "Preset",
    "Probe",
    "Proposal",
    "RandToPbest",
    "RandomStrategy",
    "RelaxedSuccessRateDE",
    "RunningMeans",
    "SecondTrial",
    "SelfAdaptive",
    "Size",
    "Slope",
    "SuccessHistory",
    "SuccessRateControl",
    "SuccessRateDE",
    "Switch",
    "VectorCrossover",
    "binomial",
    "choose",
    "clip",
    "computed_once",
    "exponential",
    "live_mean",
    "live_moments",
    "midpoint",
    "near_redraw",
    "redraw",
    "reflect",
    "static",
    "take",
    "when",
    "wrap",
]
