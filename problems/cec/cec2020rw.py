"""The real-world constrained suite of CEC 2020: its names and its protocol."""

import functools

from jax import Array

from jaxde.problems._benchmark import Protocol
from jaxde.problems._entry import Entry, fixed_entry
from jaxde.problems._math import members_last
from jaxde.problems.cec.constrained import Formula, Values, functions
from jaxde.problems.cec.real_world import (
    chemical,
    feed,
    gears,
    gripper,
    inverters,
    mechanical,
    power,
    structures,
    synthesis,
    wind_farm,
)
from jaxde.problems.cec.real_world.design import Design

CITATION = (
    "Kumar, Wu, Ali, Mallipeddi, Suganthan and Das (2020). A test-suite of non-convex constrained "
    "optimization problems from the real-world and some baseline results. Swarm and Evolutionary Computation."
)
_FIELDS = (chemical, synthesis, mechanical, gears, gripper, structures, power, wind_farm, inverters, feed)
# The budget up to each dimension.
_BUDGETS = {10: 100_000, 30: 200_000, 50: 400_000, 150: 800_000}


def entries() -> list[Entry]:
    designs = {number: design for field in _FIELDS for number, design in field.DESIGNS.items()}
    return [_entry(number, designs[number]) for number in sorted(designs)]


def _values(formula: Formula, x: Array) -> Values:
    return formula(members_last(x))


def _entry(number: int, design: Design) -> Entry:
    budget = next((budget for dim, budget in _BUDGETS.items() if len(design.box) <= dim), 1_000_000)
    return fixed_entry(
        f"cec2020rw/rc{number:02}",
        design.title,
        CITATION,
        Protocol(runs=25, max_evals=budget, zero_below=None, success_tol=1e-4),
        list(design.box),
        num_ineq=design.num_ineq,
        num_eq=design.num_eq,
        optimum=design.optimum,
        **functions(functools.partial(_values, design.formula), design.num_ineq, design.num_eq),
    )
