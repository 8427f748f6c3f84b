"""`jaxde.scipy.differential_evolution` against SciPy's, once compiled."""

import argparse
import functools

import jax
import jax.numpy as jnp
from scipy import optimize

from benchmarks.timing import header, row, seconds
from jaxde.scipy import differential_evolution

MODES = {
    "immediate": {},
    "deferred": {"updating": "deferred"},
    "vectorized": {"updating": "deferred", "vectorized": True},
}


def sphere(x):
    """Cheap, so that the library's own cost shows."""
    return (x * x).sum(axis=0)


@jax.jit
def rosenbrock(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, axis=0)


def measure(function, func, dim, repeats, **options):
    """The seconds of the fastest call, and the microseconds for each point of its search."""
    results = []

    def work():
        results.append(function(func, [(-5, 5)] * dim, rng=0, **options))

    best = min(seconds(work) for _ in range(repeats))
    return best, 1e6 * best / (len(results[0].population) * (results[0].nit + 1))


def plain_functions(quick):
    header("Plain sphere", "D", "SciPy, µs a point", "jaxde", "jaxde / SciPy", "jaxde's first call, s")
    for dim in (2,) if quick else (1, 2, 10, 30):
        for mode, options in MODES.items():
            run = functools.partial(measure, func=sphere, dim=dim, maxiter=40, tol=0, polish=False, **options)
            first, _ = run(differential_evolution, repeats=1)
            (_, theirs), (_, ours) = (
                run(f, repeats=5) for f in (optimize.differential_evolution, differential_evolution)
            )
            row(mode, dim, f"{theirs:.1f}", f"{ours:.1f}", f"{ours / theirs:.2f}", f"{first:.2f}")


def jitted_function(quick):
    """Whole calls with the default arguments, polish included. SciPy is given its own NumPy `rosen`."""
    header(
        "Jitted Rosenbrock, D = 30", "SciPy, s", "jaxde", "Speed-up", "For a point", "jaxde's first call, s"
    )
    for mode in ("immediate", "deferred"):
        run = functools.partial(measure, dim=30, **MODES[mode], **({"maxiter": 5} if quick else {}))
        first, _ = run(differential_evolution, rosenbrock, repeats=1)
        ours, our_point = run(differential_evolution, rosenbrock, repeats=3)
        theirs, their_point = run(optimize.differential_evolution, optimize.rosen, repeats=1)
        ratios = (f"{ratio:.0f}×" for ratio in (theirs / ours, their_point / our_point))
        row(mode, f"{theirs:.2f}", f"{ours:.3f}", *ratios, f"{first:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    plain_functions(quick)
    jitted_function(quick)
