"""A whole script that minimises 10-D Rosenbrock with defaults, in jaxde and in SciPy.

taskset -c 0 python -m benchmarks.speed.first_call
"""

import os
import subprocess
import sys
import time

from benchmarks.timing import header, row

ROSENBROCK = "lambda x: (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()"
SCRIPTS = {
    "jaxde": f"import jaxde; print(jaxde.minimize({ROSENBROCK}, [-5] * 10, [5] * 10).fun)",
    "SciPy": "from scipy.optimize import differential_evolution as de; "
    f"print(de({ROSENBROCK}, [(-5, 5)] * 10, rng=0).fun)",
}


def run(script: str) -> tuple[float, float]:
    environment = {name: value for name, value in os.environ.items() if "COMPILATION_CACHE" not in name}
    start = time.perf_counter()
    value = float(subprocess.check_output([sys.executable, "-c", script], env=environment))
    return time.perf_counter() - start, value


if __name__ == "__main__":
    header("Script", "Seconds", "Value found")
    for name, script in SCRIPTS.items():
        spent, value = min(run(script) for _ in range(3))
        row(name, f"{spent:.1f}", f"{value:.1e}")
