"""A notebook's calls of `minimize` on 10-D Rosenbrock with defaults, beside SciPy's default call.

    taskset -c 0 python -m benchmarks.speed.first_call [ALGORITHM]

Each repeat is a new process without a compilation cache. Imports are not timed. The table has the medians.
"""

import json
import os
import subprocess
import sys

import numpy as np

from benchmarks.timing import header, row

REPEATS = 5
TIMER = """
import json, time
def rosenbrock(weight):
    return lambda x: (weight * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()
def timed(search):
    start = time.perf_counter()
    value = float(search().fun)
    print(json.dumps([time.perf_counter() - start, value]))
"""
CALLS = {
    "the first call": "rosenbrock(100)",
    "an edited objective": "rosenbrock(90)",
    "another budget": "rosenbrock(90), max_evals=150_000",
    "the same again": "rosenbrock(90)",
}
SCIPY = """
from scipy.optimize import differential_evolution
timed(lambda: differential_evolution(rosenbrock(100), [(-5, 5)] * 10, rng=0))
"""


def run(script):
    environment = {name: value for name, value in os.environ.items() if "COMPILATION_CACHE" not in name}
    output = subprocess.check_output([sys.executable, "-c", TIMER + script], env=environment, text=True)
    return [json.loads(line) for line in output.splitlines()]


if __name__ == "__main__":
    common = f"lower=[-5] * 10, upper=5, algorithm={(sys.argv[1:] or ['auto'])[0]!r}"
    ours = "import jaxde\n" + "".join(
        f"timed(lambda: jaxde.minimize({call}, {common}))\n" for call in CALLS.values()
    )
    repeats = np.array([run(SCIPY) + run(ours) for _ in range(REPEATS)])
    ratios = np.median(repeats[..., 0] / repeats[:, :1, 0], axis=0)
    header("Call", "Seconds", "Share of SciPy's", "Value found")
    for name, (spent, value), ratio in zip(
        ["SciPy", *CALLS], np.median(repeats, axis=0), ratios, strict=True
    ):
        row(name, f"{spent:.2f}", f"{ratio:.2f}", f"{value:.0e}")
