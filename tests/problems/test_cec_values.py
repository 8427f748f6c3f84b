"""CEC 2013 to 2022 against values from the organisers' C code."""

import json
from pathlib import Path

import jax
import minionpy
import numpy as np
import pytest

import jaxde
from jaxde import problems
from jaxde.problems.cec.data import load_frames

YEARS = (2013, 2014, 2017, 2019, 2022)
REFERENCE = {year: json.loads((Path(__file__).parent / f"data/cec{year}.json").read_text()) for year in YEARS}


def cases():
    for year, reference in REFERENCE.items():
        for dim, table in reference["dims"].items():
            for number in map(int, table["functions"]):
                is_slow = int(dim) >= 20 or (year < 2017 and number >= 25)
                yield pytest.param(year, number, int(dim), marks=[pytest.mark.slow] if is_slow else [])


def reference_points(year, number, dim):
    """The points of the reference file, their values and their relative tolerances."""
    table = REFERENCE[year]["dims"][str(dim)]
    row, offsets = table["functions"][str(number)], np.array(table["offsets"])
    components = row.get("components", [])
    if "x_opt" in row:
        best, others = np.array(row["x_opt"]), []
    else:
        first, *others = load_frames(year, number, dim, 1 + len(components), False, None)
        best = first.shift
        if (year, number) == (2017, 9):
            best = best + np.linalg.solve(first.matrix, np.ones(dim))
    points = np.array([*table["points"], *(best + offsets), *(frame.shift + offsets[2] for frame in others)])
    values = np.array(row["points"] + row["offsets"] + components)
    rtol = np.full(len(values), REFERENCE[year]["rtol"])
    rtol[: len(row["points"])] = row.get("points_rtol", REFERENCE[year]["rtol"])
    return points, values, rtol


@pytest.mark.parametrize(("year", "number", "dim"), list(cases()))
def test_reference_values(year, number, dim, quick_jit):
    problem = problems.get(f"cec{year}/f{number}", dim)
    points, values, rtol = reference_points(year, number, dim)
    got = (quick_jit if dim < 20 else jax.jit)(jax.vmap(problem.objective))(points)
    np.testing.assert_array_less(np.abs(got - values), rtol * np.abs(values))
    low, high = REFERENCE[year]["dims"][str(dim)]["bounds"]
    assert (problem.lower == low).all()
    assert (problem.upper == high).all()
    assert problem.optimum == REFERENCE[year]["f_star"][str(number)]
    # A run can only be solved if the minimiser is well within 1e-8 of the optimum.
    at_minimiser = len(REFERENCE[year]["dims"][str(dim)]["points"])
    assert abs(got[at_minimiser] - problem.optimum) < 2e-10


@pytest.mark.parametrize(
    ("name", "dim"),
    [("cec2014/f16", 2), ("cec2017/f9", 2), ("cec2017/f20", 20), ("cec2022/f9", 2)],
)
def test_dimensions_without_reference_values_against_minionpy(name, dim, quick_jit):
    year, number = map(int, name.removeprefix("cec").split("/f"))
    points = np.random.default_rng(0).uniform(-100, 100, (20, dim))
    want = getattr(minionpy, f"CEC{year}Functions")(number, dim)(points.tolist())
    np.testing.assert_allclose(quick_jit(jax.vmap(problems.get(name, dim).fun))(points), want, rtol=1e-9)


def test_composition_at_each_shift_and_far_outside_the_box(quick_jit):
    shifts = [frame.shift for frame in load_frames(2017, 21, 10, 3, False, None)]
    points = np.array([*shifts, np.full(10, 1e5)])
    got = quick_jit(jax.vmap(problems.get("cec2017/f21", 10).fun))(points)
    np.testing.assert_allclose(got[:3], [2100, 2200, 2300], rtol=1e-15)
    assert got[3] == pytest.approx(minionpy.CEC2017Functions(21, 10)(points[3:].tolist())[0], rel=1e-9)


def test_2013_f8_has_no_plateau_where_its_angles_are_huge():
    """SHADE's published mean error is 20.7 after 300,000 evaluations. Cosines of exactly 1 would give 20."""
    problem = problems.get("cec2013/f8", 30)
    result = jaxde.solve(problem, algorithm="shade", max_evals=60_000)
    assert 20.5 < result.fun - problem.optimum < 21.2
