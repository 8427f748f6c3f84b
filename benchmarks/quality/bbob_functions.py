"""All of `jaxde.problems`' BBOB functions as one objective, so that an optimiser compiles once for the suite.

It refuses to be differentiated, so a gradient is taken by differences, as it would be through `ioh`.
"""

import ioh
import jax
import numpy as np

from jaxde.problems.bbob.formulas import FORMULAS
from jaxde.problems.bbob.instances import draw, minimum

FUNCTIONS = range(1, 25)
_PEAKS = 101


def reference(function, instance, dim):
    return ioh.get_problem(function, instance, dim, ioh.ProblemClass.BBOB)


def instance_data(function, instance, dim):
    """Peaks of no height give every function's data the same shapes."""
    data = draw(function, instance, dim)
    peaks = {name: getattr(data, name) for name in ("heights", "centres", "curvatures")}
    padded = {
        name: np.concatenate([p, np.zeros((_PEAKS - len(p), *p.shape[1:]))]) for name, p in peaks.items()
    }
    return {
        "index": np.int32(function - 1),
        "x": data.minimiser,
        "f": np.float64(minimum(function, instance)),
        "instance": data._replace(**padded),
    }


@jax.custom_jvp
def _opaque(x):
    return x


@_opaque.defjvp
def _refuse(primals, tangents):
    raise NotImplementedError("BBOB is a black box.")


def objective(x, data):
    return jax.lax.switch(data["index"], list(FORMULAS.values()), _opaque(x), data["instance"]) + data["f"]


def checked_instances(instances, dim):
    """The data of all instances, stacked. Each agrees with `ioh` near and far from its optimum."""
    rng, evaluate, rows = np.random.default_rng(0), jax.jit(jax.vmap(objective, (0, None))), []
    for function in FUNCTIONS:
        for instance in instances:
            data = instance_data(function, instance, dim)
            nearness = np.geomspace(1, 1e-6, 13)[:, None]
            points = data["x"] + nearness * (rng.uniform(-5, 5, (13, dim)) - data["x"])
            expected = np.array(reference(function, instance, dim)(points))
            errors = evaluate(points, data) - data["f"], expected - data["f"]
            np.testing.assert_allclose(*errors, rtol=1e-6, atol=1e-10, err_msg=f"f{function}")
            rows.append(data)
    return jax.tree.map(lambda *leaves: np.stack(leaves), *rows)
