"""CEC 2022."""

from jaxde.problems._benchmark import Protocol
from jaxde.problems._entry import Entry
from jaxde.problems.cec import basic as b
from jaxde.problems.cec.forms import Form, composition, entry, hybrid, unrotated

CITATION = (
    "Kumar, Price, Mohamed, Hadi and Suganthan (2021). Problem definitions and evaluation criteria for the "
    "CEC 2022 special session and competition on single objective bound constrained numerical optimization."
)

_FUNCTIONS: dict[int, Form] = {
    1: b.ZAKHAROV,
    2: b.ROSENBROCK,
    3: unrotated(b.SCHAFFER_F7),
    4: b.RASTRIGIN,
    5: b.LEVY,
    6: hybrid((b.CIGAR, 4), (b.HGBAT, 4), (b.RASTRIGIN, 2)),
    7: hybrid(
        (b.HGBAT, 1), (b.KATSUURA, 2), (b.ACKLEY, 2), (b.RASTRIGIN, 2), (b.SCHWEFEL, 1), (b.SCHAFFER_F7, 2)
    ),
    8: hybrid((b.KATSUURA, 3), (b.HAPPY_CAT, 2), (b.GRIEWANK_ROSENBROCK, 2), (b.SCHWEFEL, 1), (b.ACKLEY, 2)),
    9: composition(
        (b.ROSENBROCK, 1, 10),
        (b.ELLIPTIC, 1e-6, 20),
        (b.CIGAR, 1e-26, 30),
        (b.DISCUS, 1e-6, 40),
        (unrotated(b.ELLIPTIC), 1e-6, 50),
        biases=(0, 200, 300, 100, 400),
    ),
    10: composition(
        (unrotated(b.SCHWEFEL), 1, 20), (b.RASTRIGIN, 1, 10), (b.HGBAT, 1, 10), biases=(0, 200, 100)
    ),
    11: composition(
        (b.SCHAFFER_F6, 5e-4, 20),
        (b.SCHWEFEL, 1, 20),
        (b.GRIEWANK, 10, 30),
        (b.ROSENBROCK, 1, 30),
        (b.RASTRIGIN, 10, 20),
        biases=(0, 200, 300, 400, 200),
    ),
    12: composition(
        (b.HGBAT, 10, 10),
        (b.RASTRIGIN, 10, 20),
        (b.SCHWEFEL, 2.5, 30),
        (b.CIGAR, 1e-26, 40),
        (b.ELLIPTIC, 1e-6, 50),
        (b.SCHAFFER_F6, 5e-4, 60),
        biases=(0, 300, 500, 100, 400, 200),
    ),
}
_OPTIMA = (300, 400, 600, 800, 900, 1800, 2000, 2200, 2300, 2400, 2600, 2700)
# D = 2 is for plots and has no official budget.
_BUDGETS = {2: 20_000, 10: 200_000, 20: 1_000_000}


def entries() -> list[Entry]:
    return [
        entry(
            2022,
            k,
            form,
            optimum=_OPTIMA[k - 1],
            dims=(10, 20) if 6 <= k <= 8 else (2, 10, 20),
            citation=CITATION,
            protocol=_protocol,
        )
        for k, form in _FUNCTIONS.items()
    ]


def _protocol(dim: int) -> Protocol:
    return Protocol(runs=30, max_evals=_BUDGETS[dim], zero_below=1e-8, success_tol=1e-8)
