"""What differentiating a search costs, beside the search itself.

python -m benchmarks.speed.derivatives [--dim 30]
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np

import jaxde
from benchmarks.timing import header, row, warm_seconds


def rastrigin(x, centre):
    return jnp.sum((x - centre) ** 2 + 10 - 10 * jnp.cos(2 * jnp.pi * (x - centre)))


def rosenbrock(x, centre):
    x = x - centre + 1
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def in_ball(x, centre):
    return jnp.mean(x**2) - 0.25


def measure(name, fun, ineq, dim):
    centre = jnp.linspace(-2, 2, dim)

    def search(centre, state=None):
        return jaxde.minimize(fun, np.full(dim, -5.0), 5, args=(centre,), ineq=ineq, state=state)

    forward = jax.jit(search)
    finished = forward(centre).state
    searching = warm_seconds(lambda: forward(centre))

    # Going on from a finished state searches no further. That times the derivative by itself, where
    # the difference between two whole searches would be mostly noise.
    @jax.jit
    @jax.grad
    def gradient(centre, state):
        result = search(centre, state)
        return result.fun + jnp.sum(jnp.sin(result.x))

    if not jnp.isfinite(gradient(centre, finished)).all():
        raise SystemExit(f"{name} has no finite derivative, so its time would mean nothing.")
    backward = warm_seconds(lambda: gradient(centre, finished), repeats=10)
    row(name, f"{1e3 * searching:.1f}", f"{1e3 * backward:.2f}", f"{backward / searching:.1%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dim", type=int, default=30)
    dim = parser.parse_args().dim
    jax.config.update("jax_enable_x64", True)
    header(f"D = {dim}, default budget", "Search (ms)", "Gradient through x and fun (ms)", "Share")
    measure("Rastrigin", rastrigin, None, dim)
    measure("Rosenbrock", rosenbrock, None, dim)
    measure("Rosenbrock in a ball", rosenbrock, in_ball, dim)


if __name__ == "__main__":
    main()
