"""The default on noisy problems, in 20,000 evaluations: how good `x` truly is, and how honest `fun`.

    python -m benchmarks.quality.auto_noise

The constants were chosen with key 0, and this uses key 1.
"""

import jax
import numpy as np

import jaxde
from benchmarks.quality import small_problems as small
from benchmarks.timing import header, row

BUDGET = 20_000


def report(name, result, truth):
    errors = np.asarray(result.fun - truth)
    stderr = result.fun_stderr
    covered = "" if stderr is None else f"{np.mean(np.abs(errors) <= 2 * stderr):.0%}"
    spread = f"{np.min(truth):.3g} to {np.max(truth):.3g}"
    row(name, len(truth), f"{np.median(truth):.3g}", spread, f"{errors.mean():+.2f}", covered)


def on_eight_seeds(weights):
    return jax.vmap(small.pendulum_cost, (None, 0))(weights, jax.random.split(jax.random.key(0), 8)).mean()


def main():
    header("Search", "Runs", "True value, median", "Range", "Mean error of `fun`", "Within 2 standard errors")
    for name in ("auto", "jde"):
        options = {"algorithm": name, "noisy": True, "max_evals": BUDGET, "runs": 200, "key": 1}
        result = jaxde.minimize(small.noisy_quadratic, [-5] * 8, 5, **options)
        report(f"quadratic, `{name}`", result, jax.vmap(small.quadratic)(result.x))
    box = {"lower": [-2] * small.POLICY_WEIGHTS, "upper": 2, "runs": 10, "key": 1}
    for noisy in (True, "common"):
        result = jaxde.minimize(small.pendulum_cost, noisy=noisy, max_evals=BUDGET, **box)
        report(f"pendulum, `noisy={noisy!r}`", result, jax.lax.map(small.true_pendulum_cost, result.x))
    result = jaxde.minimize(on_eight_seeds, algorithm="jde", max_evals=BUDGET // 8, **box)
    report("pendulum, `jde` on eight fixed seeds", result, jax.lax.map(small.true_pendulum_cost, result.x))


if __name__ == "__main__":
    main()
