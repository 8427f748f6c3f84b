"""The base of an algorithm whose rounds are of several kinds."""

from jaxde._core.finds import Ends, one_end
from jaxde._core.population import Estimate
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.phases import BETWEEN, Phase, Phased, ended, observed

__all__ = ["BETWEEN", "Ends", "Estimate", "Phase", "Phases", "ended", "observed", "one_end"]


class Phases(Phased, Algorithm, kw_only=True):
    """An algorithm that passes through phases, such as a DE and a local search.

    In place of `propose` and `update`, define `phases`, `current` and, if a phase needs setting up,
    `hand_over`. All phases share the population and the memory. Each is compiled as a loop of its own, so a
    round costs only its own phase, also under `vmap` and on a GPU. There, a run that has finished a phase
    waits for the rest of its batch.
    """
