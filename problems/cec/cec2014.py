"""CEC 2014."""

from jaxde.problems._entry import Entry
from jaxde.problems.cec import basic as b
from jaxde.problems.cec.forms import Form, composition, entry, hybrid, unrotated

CITATION = (
    "Liang, Qu and Suganthan (2013). Problem definitions and evaluation criteria for the CEC 2014 special "
    "session and competition on single objective real-parameter numerical optimization."
)

_HYBRIDS = {
    17: hybrid((b.SCHWEFEL, 3), (b.RASTRIGIN, 3), (b.ELLIPTIC, 4)),
    18: hybrid((b.CIGAR, 3), (b.HGBAT, 3), (b.RASTRIGIN, 4)),
    19: hybrid((b.GRIEWANK, 2), (b.WEIERSTRASS, 2), (b.ROSENBROCK, 3), (b.SCHAFFER_F6, 3)),
    20: hybrid((b.HGBAT, 2), (b.DISCUS, 2), (b.GRIEWANK_ROSENBROCK, 3), (b.RASTRIGIN, 3)),
    21: hybrid((b.SCHAFFER_F6, 1), (b.HGBAT, 2), (b.ROSENBROCK, 2), (b.SCHWEFEL, 2), (b.ELLIPTIC, 3)),
    22: hybrid((b.KATSUURA, 1), (b.HAPPY_CAT, 2), (b.GRIEWANK_ROSENBROCK, 2), (b.SCHWEFEL, 2), (b.ACKLEY, 3)),
}

_FUNCTIONS: dict[int, Form] = {
    1: b.ELLIPTIC,
    2: b.CIGAR,
    3: b.DISCUS,
    4: b.ROSENBROCK,
    5: b.ACKLEY,
    6: b.WEIERSTRASS,
    7: b.GRIEWANK,
    8: unrotated(b.RASTRIGIN),
    9: b.RASTRIGIN,
    10: unrotated(b.SCHWEFEL),
    11: b.SCHWEFEL,
    12: b.KATSUURA,
    13: b.HAPPY_CAT,
    14: b.HGBAT,
    15: b.GRIEWANK_ROSENBROCK,
    16: b.SCHAFFER_F6,
    **_HYBRIDS,
    23: composition(
        (b.ROSENBROCK, 1, 10),
        (b.ELLIPTIC, 1e-6, 20),
        (b.CIGAR, 1e-26, 30),
        (b.DISCUS, 1e-6, 40),
        (unrotated(b.ELLIPTIC), 1e-6, 50),
    ),
    24: composition((unrotated(b.SCHWEFEL), 1, 20), (b.RASTRIGIN, 1, 20), (b.HGBAT, 1, 20)),
    25: composition((b.SCHWEFEL, 0.25, 10), (b.RASTRIGIN, 1, 30), (b.ELLIPTIC, 1e-7, 50)),
    26: composition(
        (b.SCHWEFEL, 0.25, 10),
        (b.HAPPY_CAT, 1, 10),
        (b.ELLIPTIC, 1e-7, 10),
        (b.WEIERSTRASS, 2.5, 10),
        (b.GRIEWANK, 10, 10),
    ),
    27: composition(
        (b.HGBAT, 10, 10),
        (b.RASTRIGIN, 10, 10),
        (b.SCHWEFEL, 2.5, 10),
        (b.WEIERSTRASS, 25, 20),
        (b.ELLIPTIC, 1e-6, 20),
    ),
    28: composition(
        (b.GRIEWANK_ROSENBROCK, 2.5, 10),
        (b.HAPPY_CAT, 10, 20),
        (b.SCHWEFEL, 2.5, 30),
        (b.SCHAFFER_F6, 5e-4, 40),
        (b.ELLIPTIC, 1e-6, 50),
    ),
    29: composition((_HYBRIDS[17], 1, 10), (_HYBRIDS[18], 1, 30), (_HYBRIDS[19], 1, 50)),
    30: composition((_HYBRIDS[20], 1, 10), (_HYBRIDS[21], 1, 30), (_HYBRIDS[22], 1, 50)),
}


def entries() -> list[Entry]:
    return [
        entry(2014, k, form, optimum=100 * k, dims=_dims(k), citation=CITATION)
        for k, form in _FUNCTIONS.items()
    ]


def _dims(k: int) -> tuple[int, ...]:
    return (10, 20, 30, 50, 100) if k in _HYBRIDS or k >= 29 else (2, 10, 20, 30, 50, 100)
