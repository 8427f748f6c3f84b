"""Differential evolution in JAX."""

import importlib
import pkgutil
from typing import Any

from jaxde import algorithms, parts
from jaxde._api import old_pickles as _old_pickles
from jaxde._api.ask_tell import AskTell
from jaxde._api.checkpoint import load, save
from jaxde._api.least_squares import least_squares
from jaxde._api.solve import minimize, solve
from jaxde._core.kinds import Categorical, Integer, Real
from jaxde._core.problem import Problem
from jaxde._core.state import State, Status
from jaxde._core.version import RELEASE as _RELEASE
from jaxde._driver.result import Result
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.rounds import Batch
from jaxde._fitting.fit import Fit
from jaxde.algorithms import auto, cmaes, de, jade, jde, jso, lshade, shade

# An editable install keeps jaxde.problems and jaxde.experiments in other folders.
__path__ = pkgutil.extend_path(__path__, __name__)

_old_pickles.answer_to_old_names()

__version__ = _RELEASE
__all__ = [
    "Algorithm",
    "AskTell",
    "Batch",
    "Categorical",
    "Fit",
    "Integer",
    "Problem",
    "Real",
    "Result",
    "State",
    "Status",
    "algorithms",
    "auto",
    "cmaes",
    "de",
    "jade",
    "jde",
    "jso",
    "least_squares",
    "load",
    "lshade",
    "minimize",
    "parts",
    "save",
    "shade",
    "solve",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `import jaxde` stays light.
    if name in ("experiments", "problems", "scipy"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
