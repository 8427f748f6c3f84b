"""What the CEC competitions ask to be recorded and timed."""

import math
from dataclasses import dataclass

_TENTHS = range(10, 101, 10)
_PERCENTAGES = {
    "cec2006": (1, 10, 100),
    "cec2013": (1, *_TENTHS),
    "cec2014": (1, 2, 3, 5, *_TENTHS),
    "cec2017": (1, 2, 3, 5, *_TENTHS),
    "cec2020rw": _TENTHS,
    "cec2017c": (10, 50, 100),
}
# CEC 2024 to 2026 reuse the constrained suite of 2017 at this dimension, and record every 10 D evaluations.
_U_SCORE_DIM, _U_SCORE_POINTS = 30, 2000


def recording_points(suite: str | None, dim: int, budget: int) -> list[int]:
    """The evaluation counts at which a suite's protocol records the best so far, scaled to this budget."""
    if suite == "cec2022":
        # Rounding first keeps a whole number from falling just short of itself.
        return [max(1, math.floor(round(dim ** (k / 5 - 3) * budget, 6))) for k in range(16)]
    if suite == "cec2011":
        return [-(-budget * k // 3) for k in (1, 2, 3)]
    if (suite, dim) == ("cec2017c", _U_SCORE_DIM):
        return [-(-budget * k // _U_SCORE_POINTS) for k in range(1, _U_SCORE_POINTS + 1)]
    return [-(-budget * percentage // 100) for percentage in _PERCENTAGES.get(suite or "", ())]


@dataclass(frozen=True)
class Timing:
    """A competition's measure of an algorithm's complexity.

    Attributes:
        function: The number of the function that is timed.
        dims: The dimensions in its table.
        loops: How often T0 repeats its arithmetic.
        restarts: Whether each repeat starts from `0.55 + i`, rather than from the last result.
    """

    function: int
    dims: tuple[int, ...]
    loops: int
    restarts: bool


TIMED_EVALS, TIMED_RUNS = 200_000, 5
TIMINGS = {
    "cec2013": Timing(14, (10, 30, 50), 1_000_000, restarts=True),
    "cec2014": Timing(18, (10, 30, 50), 1_000_000, restarts=True),
    "cec2017": Timing(18, (10, 30, 50), 1_000_000, restarts=False),
    "cec2022": Timing(1, (10, 20), 200_000, restarts=False),
}
