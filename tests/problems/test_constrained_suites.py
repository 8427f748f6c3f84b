"""The constrained suites of CEC 2017 and 2020 against the organisers' values."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxde import problems
from jaxde.problems._catalogue import entries
from jaxde.problems.cec.constrained import input_data

ENTRIES = {entry.name: entry for entry in entries()}
FILES = {
    suite: json.loads((Path(__file__).parent / f"data/{suite}.json").read_text())
    for suite in ("cec2017c", "cec2020rw")
}
QUICK = {"C05_D10", "C18_D10", "C26_D30", "RC07", "RC22", "RC42", "RC48"}
# The organisers' best value cannot be reached on these, or an entry of the competition beat it.
FROM_RUNS = {"RC13", "RC18", "RC28", "RC30", "RC54"}
CASES = [
    pytest.param(suite, key, marks=[] if key in QUICK else [pytest.mark.thorough])
    for suite, file in FILES.items()
    for key in file["problems"]
]


def evaluate(problem, points, jit):
    return jit(jax.vmap(lambda x: (problem.objective(x), *problem.constraints(x))))(np.asarray(points, float))


@pytest.mark.parametrize(("suite", "key"), CASES)
def test_reference_values(suite, key, quick_jit):
    row, name = FILES[suite]["problems"][key], f"{suite}/{key.partition('_')[0].lower()}"
    problem, entry = problems.get(name, row["dim"]), ENTRIES[name]
    values = evaluate(problem, [point["x"] for point in row["points"]], quick_jit)
    for got, field in zip(values, "fgh", strict=True):
        tolerance = FILES[suite]["looser_tolerances"].get(key, {}).get(field, {"atol": 1e-7, "rtol": 1e-10})
        want = np.array([point[field] for point in row["points"]], float)
        np.testing.assert_allclose(got, want, strict=True, **tolerance)
    np.testing.assert_allclose([problem.lower, problem.upper], [row["lower"], row["upper"]], rtol=1e-15)
    assert (entry.num_ineq, entry.num_eq) == (row["n_ineq"], row["n_eq"])
    optimum, digits = (row["f_best_runs"], 2e-8) if key in FROM_RUNS else (row["f_best"], 1e-12)
    assert problem.optimum == (optimum and pytest.approx(optimum, rel=digits))


@pytest.mark.thorough
@pytest.mark.parametrize("dim", [50, 100])
@pytest.mark.parametrize(("number", "z"), [(2, 0.0), (5, 1.0), (22, 1.0)])
def test_the_minima_of_cec2017c_hold_in_the_larger_dimensions(number, z, dim, quick_jit):
    problem, data = problems.get(f"cec2017c/c{number:02}", dim), input_data("cec2017c")
    offset = np.linalg.solve(data[f"M_{dim}"], np.full(dim, z)) if number > 20 else z
    x = data["shift"][number - 1, :dim] + offset
    f, g, _ = evaluate(problem, [x], quick_jit)
    assert (np.abs(x) <= problem.upper).all()
    assert f[0] == pytest.approx(problem.optimum, abs=1e-15)
    assert (g <= 1e-9).all()


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name", ["cec2017c/c19", "cec2017c/c20", *(f"cec2020rw/rc{k:02}" for k in (1, 24, 27, 34, 42, 44, 45))]
)
def test_gradients_are_finite_where_roots_and_powers_meet_zero(name, quick_jit):
    problem = problems.get(name, 10 if "2017" in name else None)
    corners = np.where(np.random.default_rng(0).random((16, problem.dim)) < 0.5, problem.lower, problem.upper)
    is_shifted = "2017" in name
    special = input_data("cec2017c")["shift"][18, :10] if is_shifted else (problem.lower + problem.upper) / 2

    def total(x):
        return problem.objective(x) + sum(values.sum() for values in problem.constraints(x))

    values, gradients = quick_jit(jax.vmap(jax.value_and_grad(total)))(
        np.vstack([corners, problem.lower, special])
    )
    assert np.isfinite(values).sum() >= 16
    assert np.isfinite(gradients[np.isfinite(values)]).all()


def test_halves_round_away_from_zero():
    assert [float(problems.get("cec2020rw/rc08").objective([0, y])) for y in (0.5, -0.5)] == [1, -1]
