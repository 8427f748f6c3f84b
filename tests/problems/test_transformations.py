"""Every problem in float32 and under `grad`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxde import problems
from jaxde.problems._catalogue import entries
from jaxde.problems.bbob.instances import draw
from jaxde.problems.cec.constrained import input_data
from jaxde.problems.cec.data import load_frames

ENTRIES = {entry.name: entry for entry in entries()}
QUICK = ("classical/ackley", "classical/schwefel_2_26", "cec2006/g21", "cec2013/f12", "cec2017/f21")
CASES = [pytest.param(name, marks=[] if name in QUICK else [pytest.mark.slow]) for name in ENTRIES]
# Differences cannot follow these: they hold a Weierstrass or Katsuura sum, or an adaptive solver.
ROUGH = {
    *(f"cec2013/f{k}" for k in (9, 16, 24, 25, 26, 27)),
    *(f"cec2014/f{k}" for k in (6, 12, 19, 22, 26, 27, 29, 30)),
    *(f"cec2017/f{k}" for k in (17, 19, 20, 29, 30)),
    "bbob/f16",
    "bbob/f23",
    "cec2011/stirred_tank",
    "cec2019/f6",
    "cec2022/f7",
    "cec2022/f8",
}


def build(name):
    return problems.get(name, 10 if len(ENTRIES[name].dims or ()) != 1 and "2006" not in name else None)


def all_values(problem):
    """The objective and the constraints as one vector, straight from the problem's functions."""
    key = [jax.random.key(0)] if problem.noisy else []
    constraints = [function for function in (problem.ineq, problem.eq) if function]
    return lambda x: jnp.concatenate([problem.fun(x, *key)[None], *(function(x) for function in constraints)])


def sample(problem):
    """Four ordinary points, then one where roots and logarithms often meet 0."""
    unit = np.random.default_rng(0).uniform(0.05, 0.95, (4, problem.dim))
    points = problem.lower + unit * (problem.upper - problem.lower)
    year, _, number = problem.name.removeprefix("cec").partition("/f")
    if year == "2020rw/rc12":
        points[:, 0] /= 10  # Its 22nd power overflows float32.
    if year == "bbob":
        return np.vstack([points, draw(int(number), 1, problem.dim).minimiser])
    if year.startswith("2017c"):
        shift = input_data("cec2017c")["shift"][int(year[-2:]) - 1, : problem.dim]
        # Far from the shift, float32 cannot resolve the sines of cubes.
        return np.vstack([shift + points / 50, shift])
    if number.isdigit() and problem.dim == 10:
        shift = load_frames(int(year), int(number), 10, 1, False, None)[0].shift
        # CEC 2013's skew overflows float32 far from the optimum.
        return np.vstack([shift + points / 20 if year == "2013" else points, shift])
    return np.vstack([points, np.zeros(problem.dim) if year.startswith("classical") else points[0]])


@pytest.mark.parametrize("name", CASES)
def test_float32_and_gradient(name, quick_jit):
    problem = build(name)
    function, points = all_values(problem), sample(problem)
    direction = np.random.default_rng(1).normal(size=problem.dim) * (problem.upper - problem.lower) * 1e-8

    single = quick_jit(jax.vmap(function))(points.astype(np.float32))
    both = quick_jit(jax.vmap(lambda x: (function(x), jax.grad(lambda x: function(x).sum())(x))))
    (values, gradients), (ahead, _), (behind, _) = (both(points + sign * direction) for sign in (0, 1, -1))

    assert single.dtype == np.float32
    # The noise is drawn in each dtype.
    np.testing.assert_allclose(single, values, rtol=2e-3, atol=1 if problem.noisy else 1e-2)
    assert np.isfinite(gradients).all()
    if name not in ROUGH:
        differences = (ahead - behind).sum(axis=1) / 2
        rounding = 1e-14 * np.abs(values).sum(axis=1)
        error = np.abs(gradients @ direction - differences)
        np.testing.assert_array_less(error[:4], (1e-3 * np.abs(differences) + rounding)[:4])


@pytest.mark.usefixtures("float32_mode")
@pytest.mark.parametrize("name", ["cec2022/f7", "cec2011/stirred_tank", "classical/quartic_noise"])
def test_without_64_bit_types(name, quick_jit):
    problem = build(name)
    values = quick_jit(jax.vmap(all_values(problem)))(sample(problem))
    assert values.dtype == np.float32
    assert np.isfinite(values).all()
