"""CEC 2006: the boxes and best known values of g01 to g24."""

import dataclasses
import functools
from typing import Any

from jaxde._core.problem import DEFAULT_EQ_TOL
from jaxde.problems._benchmark import Protocol
from jaxde.problems._entry import Definition, Entry, Request, fixed_entry
from jaxde.problems.cec import cec2006_first as first
from jaxde.problems.cec import cec2006_second as second
from jaxde.problems.cec.constrained import Formula, functions

CITATION = (
    "Liang, Runarsson, Mezura-Montes, Clerc, Suganthan, Coello Coello and Deb (2006). Problem definitions "
    "and evaluation criteria for the CEC 2006 special session on constrained real-parameter optimization."
)
_PROTOCOL = Protocol(runs=25, max_evals=500_000, zero_below=None, success_tol=1e-4)

Box = list[tuple[float, float]]

_G16_BOX: Box = [(704.4148, 906.3855), (68.6, 288.88), (0, 134.75), (193, 287.0966), (25, 84.1988)]
_G22_BOX: Box = [
    (0, 20000),
    *[(0, 1e6)] * 3,
    *[(0, 4e7)] * 3,
    *[(100, 299.99), (100, 399.99), (100.01, 300), (100, 400), (100, 600)],
    *[(0, 500)] * 3,
    *[(0.01, 300), (0.01, 400)],
    *[(-4.7, 6.25)] * 5,
]

# Formula, kind of objective, numbers of inequalities and equalities, best known value, box.
_TABLE: list[tuple[Formula, str, int, int, float, list[Any]]] = [
    (first.g01, "Quadratic", 9, 0, -15.0, [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)]),
    (first.g02, "Nonlinear", 2, 0, -0.8036191041255873, [(0, 10)] * 20),
    (first.g03, "Polynomial", 0, 1, -1.0005001000100013, [(0, 1)] * 10),
    (first.g04, "Quadratic", 6, 0, -30665.538671783317, [(78, 102), (33, 45)] + [(27, 45)] * 3),
    (first.g05, "Cubic", 2, 3, 5126.4967140071, [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2),
    (first.g06, "Cubic", 2, 0, -6961.813875580138, [(13, 100), (0, 100)]),
    (first.g07, "Quadratic", 8, 0, 24.30620906817991, [(-10, 10)] * 10),
    (first.g08, "Nonlinear", 2, 0, -0.09582504141803586, [(0, 10)] * 2),
    (first.g09, "Polynomial", 4, 0, 680.630057374402, [(-10, 10)] * 7),
    (first.g10, "Linear", 6, 0, 7049.248020528668, [(100, 1e4)] + [(1000, 1e4)] * 2 + [(10, 1000)] * 5),
    (first.g11, "Quadratic", 0, 1, 0.7499, [(-1, 1)] * 2),
    (first.g12, "Quadratic", 1, 0, -1.0, [(0, 10)] * 3),
    (first.g13, "Nonlinear", 0, 3, 0.05394151404189802, [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3),
    (second.g14, "Nonlinear", 0, 3, -47.764888459491466, [(0, 10)] * 10),
    (second.g15, "Quadratic", 0, 2, 961.7150222899609, [(0, 10)] * 3),
    (second.g16, "Nonlinear", 38, 0, -1.9051552585347862, _G16_BOX),
    (
        second.g17,
        "Nonlinear",
        0,
        4,
        8853.539674806483,
        [(0, 400), (0, 1000), (340, 420), (340, 420), (-1000, 1000), (0, 0.5236)],
    ),
    (second.g18, "Quadratic", 13, 0, -0.8660254037844387, [(-10, 10)] * 8 + [(0, 20)]),
    (second.g19, "Cubic", 5, 0, 32.65559295024632, [(0, 10)] * 15),
    (second.g20, "Linear", 6, 14, 0.204979400285636, [(0, 10)] * 24),
    (
        second.g21,
        "Linear",
        1,
        5,
        193.72451007003497,
        [(0, 1000), (0, 40), (0, 40), (100, 300), (6.3, 6.7), (5.9, 6.4), (4.5, 6.25)],
    ),
    (second.g22, "Linear", 1, 19, 236.43097550400105, _G22_BOX),
    (
        second.g23,
        "Linear",
        2,
        4,
        -400.0551,
        [(0, 300), (0, 300), (0, 100), (0, 200), (0, 100), (0, 300), (0, 100), (0, 200), (0.01, 0.03)],
    ),
    (second.g24, "Linear", 2, 0, -5.50801327159536, [(0, 3), (0, 4)]),
]


def entries() -> list[Entry]:
    return [_entry(*row) for row in _TABLE]


def _entry(formula: Formula, kind: str, num_ineq: int, num_eq: int, optimum: float, box: Box) -> Entry:
    entry = fixed_entry(
        f"cec2006/{formula.__name__}",
        f"{kind} objective",
        CITATION,
        _PROTOCOL,
        box,
        num_ineq=num_ineq,
        num_eq=num_eq,
        optimum=optimum,
        **functions(formula, num_ineq, num_eq),
    )
    if formula in (first.g02, first.g03):
        return dataclasses.replace(entry, dims=None, min_dim=2, define=functools.partial(_resized, entry))
    return entry


def _resized(official: Entry, request: Request) -> Definition:
    definition = official.define(request)
    if request.dim != official.default_dim:
        definition.update({end: definition[end][:1].repeat(request.dim) for end in ("lower", "upper")})
        # g03 is least where all variables are equal and use up the tolerance. g02's minimum is unknown.
        is_g03 = official.name.endswith("g03")
        definition["optimum"] = -((1 + DEFAULT_EQ_TOL) ** (request.dim / 2)) if is_g03 else None
    return definition
