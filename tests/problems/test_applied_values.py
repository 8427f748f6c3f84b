"""The engineering, CEC 2006 and CEC 2011 problems against their reference values."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxde import problems
from jaxde.problems._catalogue import entries
from jaxde.problems.cec import stirred_tank as _stirred_tank

REFERENCE = {
    f"{suite}/{name}": row
    for suite in ("engineering", "cec2006", "cec2011")
    for name, row in json.loads((Path(__file__).parent / f"data/{suite}.json").read_text())[
        "problems"
    ].items()
}
TOLERANCES = {
    "cec2011/fm_sound": {"atol": 1e-9, "rtol": 0},
    "cec2011/radar_polyphase": {"atol": 1e-9, "rtol": 0},
    "cec2011/stirred_tank": {"atol": 0, "rtol": 1e-7},
}


def column(name, field):
    return np.array([point[field] for point in REFERENCE[name]["points"]])


def evaluate(problem, points, jit):
    return jit(jax.vmap(lambda x: (problem.objective(x), *problem.constraints(x))))(points)


def test_every_problem_has_reference_values():
    listed = [name for suite in ("engineering", "cec2006", "cec2011") for name in problems.names(suite)]
    assert listed == list(REFERENCE)


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name, quick_jit):
    problem, row = problems.get(name), REFERENCE[name]
    for got, field in zip(evaluate(problem, column(name, "x"), quick_jit), "fgh", strict=True):
        tolerance = TOLERANCES.get(name, {"atol": 1e-7, "rtol": 1e-10})
        np.testing.assert_allclose(got, column(name, field), strict=True, **tolerance)
    np.testing.assert_array_equal(problem.lower, row["lower"])
    np.testing.assert_array_equal(problem.upper, row["upper"])
    assert problem.optimum == pytest.approx(row["f_best"], rel=1e-14)
    (entry,) = (entry for entry in entries() if entry.name == name)
    assert (problem.dim, entry.num_ineq, entry.num_eq) == (row["dim"], row["n_ineq"], row["n_eq"])
    spacing = problem._space.spacing
    assert (None if spacing is None else spacing.tolist()) == row.get("step")


def test_g17_differs_from_the_report_by_its_first_two_equalities(quick_jit):
    x = column("cec2006/g17", "x")
    f, _, h = evaluate(problems.get("cec2006/g17"), x, quick_jit)
    rates = np.stack([30 + (x[:, 0] >= 300), 28 + (x[:, 1] >= 100) + (x[:, 1] >= 200)], axis=1)
    np.testing.assert_allclose(f - (rates * h[:, :2]).sum(1), column("cec2006/g17", "f_report"), rtol=1e-10)


def test_g14_takes_its_limit_on_the_bound():
    problem, x = problems.get("cec2006/g14"), np.eye(10)[0]
    assert problem.objective(x) == pytest.approx(-6.089)
    assert problem.objective(0 * x) == 0


def test_g03_scales():
    problem = problems.get("cec2006/g03", dim=20)
    best = np.full(20, np.sqrt((1 + 1e-4) / 20))
    assert problem.objective(best) == pytest.approx(problem.optimum, rel=1e-13)
    assert problem.constraints(best)[1] == pytest.approx([1e-4])
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([0] * 20, [1] * 20)


def test_g02_has_no_known_optimum_in_other_dimensions():
    assert problems.get("cec2006/g02", dim=50).optimum is None


def test_stirred_tank_takes_the_steps_of_ode45():
    name = "cec2011/stirred_tank"
    flows = np.concatenate([column(name, "x")[:, 0], np.linspace(0, 5, 1001), [np.nan]])
    end = jax.jit(jax.vmap(_stirred_tank.integrate))(flows)
    known = len(column(name, "x"))
    np.testing.assert_array_equal(end.accepted[:known], column(name, "accepted_steps"))
    np.testing.assert_array_equal(end.rejected[:known], column(name, "rejected_steps"))
    assert np.isfinite(end.cost[:-1]).all()
    assert (end.accepted + end.rejected)[:-1].max() <= 70
    assert not end.finished[-1]


def test_stirred_tank_equations_against_an_accurate_solver():
    name, slope = "cec2011/stirred_tank", jax.jit(_stirred_tank.slope)
    times = np.linspace(0, 0.78, 41)
    for (flow,), want in zip(column(name, "x"), column(name, "f_smooth"), strict=True):
        path = solve_ivp(
            lambda t, y, u: slope(u, y),
            (0, 0.78),
            [0.09, 0.09],
            "LSODA",
            times,
            args=(flow,),
            rtol=1e-9,
            atol=1e-11,
        )
        assert _stirred_tank.cost_rate(flow, path.y).sum() == pytest.approx(want, rel=1e-5)
