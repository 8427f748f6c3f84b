"""CEC 2017, numbered as in the organisers' code, which keeps the F2 that the contest dropped."""

from jax import Array

from jaxde.problems._entry import Entry
from jaxde.problems._math import members_last, rotate, times
from jaxde.problems.cec import basic as b
from jaxde.problems.cec.data import Frame
from jaxde.problems.cec.forms import Form, Part, composition, entry, hybrid, unrotated

CITATION = (
    "Awad, Ali, Liang, Qu and Suganthan (2016). Problem definitions and evaluation criteria for the CEC 2017 "
    "special session and competition on single objective real-parameter numerical optimization."
)


def _lunacek(offset: Array, frame: Frame) -> Array:
    t = times(b.lunacek_scale(frame.shift), offset)
    return b.lunacek(t, rotate(frame.matrix, members_last(t)))


_HYBRIDS = {
    11: hybrid((b.ZAKHAROV, 2), (b.ROSENBROCK, 4), (b.RASTRIGIN, 4)),
    12: hybrid((b.ELLIPTIC, 3), (b.SCHWEFEL, 3), (b.CIGAR, 4)),
    13: hybrid((b.CIGAR, 3), (b.ROSENBROCK, 3), (b.LUNACEK, 4)),
    14: hybrid((b.ELLIPTIC, 2), (b.ACKLEY, 2), (b.SCHAFFER_F7, 2), (b.RASTRIGIN, 4)),
    15: hybrid((b.CIGAR, 2), (b.HGBAT, 2), (b.RASTRIGIN, 3), (b.ROSENBROCK, 3)),
    16: hybrid((b.SCHAFFER_F6, 2), (b.HGBAT, 2), (b.ROSENBROCK, 3), (b.SCHWEFEL, 3)),
    17: hybrid((b.KATSUURA, 1), (b.ACKLEY, 2), (b.GRIEWANK_ROSENBROCK, 2), (b.SCHWEFEL, 2), (b.RASTRIGIN, 3)),
    18: hybrid((b.ELLIPTIC, 2), (b.ACKLEY, 2), (b.RASTRIGIN, 2), (b.HGBAT, 2), (b.DISCUS, 2)),
    19: hybrid(
        (b.CIGAR, 2), (b.RASTRIGIN, 2), (b.GRIEWANK_ROSENBROCK, 2), (b.WEIERSTRASS, 2), (b.SCHAFFER_F6, 2)
    ),
    20: hybrid(
        (b.HGBAT, 1), (b.KATSUURA, 1), (b.ACKLEY, 2), (b.RASTRIGIN, 2), (b.SCHWEFEL, 2), (b.SCHAFFER_F7, 2)
    ),
}

_FUNCTIONS: dict[int, Form] = {
    1: b.CIGAR,
    2: b.SUM_OF_POWERS,
    3: b.ZAKHAROV,
    4: b.ROSENBROCK,
    5: b.RASTRIGIN,
    6: unrotated(b.SCHAFFER_F7),
    7: Part(b.LUNACEK.title, _lunacek),
    # The report calls this one non-continuous, but the code's rounding has no effect.
    8: b.RASTRIGIN,
    9: b.OFF_CENTRE_LEVY,
    10: b.SCHWEFEL,
    **_HYBRIDS,
    21: composition((b.ROSENBROCK, 1, 10), (b.ELLIPTIC, 1e-6, 20), (b.RASTRIGIN, 1, 30)),
    22: composition((b.RASTRIGIN, 1, 10), (b.GRIEWANK, 10, 20), (b.SCHWEFEL, 1, 30)),
    23: composition((b.ROSENBROCK, 1, 10), (b.ACKLEY, 10, 20), (b.SCHWEFEL, 1, 30), (b.RASTRIGIN, 1, 40)),
    24: composition((b.ACKLEY, 10, 10), (b.ELLIPTIC, 1e-6, 20), (b.GRIEWANK, 10, 30), (b.RASTRIGIN, 1, 40)),
    25: composition(
        (b.RASTRIGIN, 10, 10),
        (b.HAPPY_CAT, 1, 20),
        (b.ACKLEY, 10, 30),
        (b.DISCUS, 1e-6, 40),
        (b.ROSENBROCK, 1, 50),
    ),
    26: composition(
        (b.SCHAFFER_F6, 5e-4, 10),
        (b.SCHWEFEL, 1, 20),
        (b.GRIEWANK, 10, 20),
        (b.ROSENBROCK, 1, 30),
        (b.RASTRIGIN, 10, 40),
    ),
    27: composition(
        (b.HGBAT, 10, 10),
        (b.RASTRIGIN, 10, 20),
        (b.SCHWEFEL, 2.5, 30),
        (b.CIGAR, 1e-26, 40),
        (b.ELLIPTIC, 1e-6, 50),
        (b.SCHAFFER_F6, 5e-4, 60),
    ),
    28: composition(
        (b.ACKLEY, 10, 10),
        (b.GRIEWANK, 10, 20),
        (b.DISCUS, 1e-6, 30),
        (b.ROSENBROCK, 1, 40),
        (b.HAPPY_CAT, 1, 50),
        (b.SCHAFFER_F6, 5e-4, 60),
    ),
    29: composition((_HYBRIDS[15], 1, 10), (_HYBRIDS[16], 1, 30), (_HYBRIDS[17], 1, 50)),
    30: composition((_HYBRIDS[15], 1, 10), (_HYBRIDS[18], 1, 30), (_HYBRIDS[19], 1, 50)),
}


def entries() -> list[Entry]:
    return [
        entry(2017, k, form, optimum=100 * k, dims=_dims(k), citation=CITATION)
        for k, form in _FUNCTIONS.items()
    ]


def _dims(k: int) -> tuple[int, ...]:
    if 11 <= k <= 19 or k >= 29:
        return (10, 30, 50, 100)
    return (10, 20, 30, 50, 100) if 20 <= k <= 22 else (2, 10, 20, 30, 50, 100)
