"""BBOB against IOHexperimenter's C++."""

import ioh
import jax
import numpy as np
import pytest

from jaxde import problems
from jaxde.problems.bbob.instances import LAST_INSTANCE, draw, minimum

CASES = [
    pytest.param(
        function, *case, marks=[] if function in (4, 22) and case[1] == 2 else [pytest.mark.thorough]
    )
    for function in range(1, 25)
    for case in [(1, 2), (7, 70)]
]


def reference(function, instance, dim):
    return ioh.get_problem(function, instance, dim, ioh.ProblemClass.BBOB)


@pytest.mark.parametrize("instance", [1, 2, 15, 101, LAST_INSTANCE])
def test_optima(instance):
    for function in range(1, 25):
        optimum = reference(function, instance, 5).optimum
        assert minimum(function, instance) == optimum.y
        np.testing.assert_allclose(draw(function, instance, 5).minimiser, optimum.x, rtol=1e-12)


@pytest.mark.parametrize(("function", "instance", "dim"), CASES)
def test_values_near_and_far_from_the_optimum(function, instance, dim, quick_jit):
    problem = problems.get(f"bbob/f{function}", dim, instance=instance)
    theirs = reference(function, instance, dim)
    best, far = theirs.optimum.x, np.random.default_rng(0).uniform(-6, 6, (14, dim))
    points = best + np.append(np.geomspace(1, 1e-6, 13), 0)[:, None] * (far - best)
    errors = quick_jit(jax.vmap(problem.objective))(points) - problem.optimum
    np.testing.assert_allclose(errors, np.array(theirs(points)) - theirs.optimum.y, rtol=1e-7, atol=1e-10)


def test_an_instance_is_part_of_the_name():
    assert problems.get("bbob/f8", 10).name == problems.get("bbob/f8", 10, instance=1).name == "bbob/f8"
    third = problems.suite("bbob", 10, instance=3)[7]
    assert (third.name, third.optimum) == ("bbob/f8_i3", reference(8, 3, 10).optimum.y)
    assert problems.get("BBOB/f8_i3", 10).optimum == third.optimum


@pytest.mark.parametrize(
    ("name", "instance", "message"),
    [
        ("bbob/f8", 0, "instance must be"),
        ("bbob/f8", 1.5, "instance must be"),
        ("bbob/f8", LAST_INSTANCE + 1, "instances from 1 to 200000"),
        ("bbob/f8_i3", 4, "names instance 3"),
        ("classical/sphere", 2, "has no instances"),
        ("classical/sphere_i2", None, "has no instances"),
    ],
)
def test_bad_instance(name, instance, message):
    with pytest.raises(ValueError, match=message):
        problems.get(name, 10, instance=instance)
