"""Many peak fits under `vmap`, beside jDE; and one warm fit, beside ten restarts of SciPy's `least_squares`.

    taskset -c 0 python -m benchmarks.speed.fits [--fits 2000] [--shape Lorentzian]

A peak fit is right if its misfit is no greater than the true parameters'. They run in float32. Warm times are
the best of three. One table shows whether `times_found` points out the wrong fits, on a budget cut short.
"""

import argparse
import functools

import jax
import numpy as np

import jaxde
from benchmarks.quality import small_problems as small
from benchmarks.quality.applied_problems import decays
from benchmarks.quality.own_fits import FITS, restarts
from benchmarks.timing import header, row, seconds, warm_seconds

BOX = small.PEAK_LOWER, small.PEAK_UPPER


def batches(count, shape):
    truth, data, misfits = small.peak_data(count, shape)
    misfit, residuals = (
        functools.partial(each, shape=shape) for each in (small.peak_misfit, small.peak_residuals)
    )
    jde, keys = jaxde.jde(population_size=30), jax.random.split(jax.random.key(0), count)
    searches = {
        "`jde`, 3,000 evaluations": functools.partial(jaxde.minimize, misfit, algorithm=jde, max_evals=3000),
        "the default, 3,000 evaluations": functools.partial(jaxde.minimize, misfit, max_evals=3000),
        "`least_squares`": functools.partial(jaxde.least_squares, residuals),
    }
    header(f"{count:,} fits", "Right", "First call, s", "Warm, s", "Times jDE's")
    peer = None
    for name, search in searches.items():
        batch = jax.jit(jax.vmap(lambda data, key, search=search: search(*BOX, args=(data,), key=key)))
        first = seconds(functools.partial(batch, data, keys))
        warm, fit = min(seconds(functools.partial(batch, data, keys)) for _ in range(3)), batch(data, keys)
        peer = peer or warm
        row(name, f"{np.mean(fit.fun <= misfits):.2%}", f"{first:.1f}", f"{warm:.2f}", f"{warm / peer:.1f}")

    header("Truth within one standard error", "Height", "Centre", "Width", "Background")
    inside = np.ma.array(np.abs(fit.x - truth) <= fit.stderr, mask=fit.at_bound)
    row("off the bounds", *(f"{share:.1%}" for share in inside.mean(axis=0)))

    header("`times_found` at 400 evaluations", "Fits", "Wrong")
    short = functools.partial(jaxde.least_squares, residuals, *BOX, max_evals=400)
    fit = jax.jit(jax.vmap(lambda data, key: short(args=(data,), key=key)))(data, keys)
    times, is_wrong = np.minimum(fit.times_found, 3), np.asarray(fit.fun > misfits)
    for number in (1, 2, 3):
        row(
            f"{number}" + " or more" * (number == 3),
            np.sum(times == number),
            np.sum(is_wrong & (times == number)),
        )


def one_fit():
    _, truth, times, lower, upper = FITS["three exponentials"]
    clean = np.asarray(decays(np.array(truth), times))
    data = clean + 0.005 * np.std(clean) * np.random.default_rng(0).normal(size=clean.shape)

    def residuals(x):
        return decays(x, times) - data

    def in_numpy(x):
        return x[0::2] @ np.exp(-x[1::2, None] * times) - data

    ours = warm_seconds(lambda: jaxde.least_squares(residuals, lower, upper).fun)
    theirs = warm_seconds(lambda: restarts(in_numpy, "2-point", lower, upper, np.random.default_rng(0), 10))
    header("Three exponentials, warm", "Seconds", "Times SciPy's")
    row("ten restarts of SciPy, in NumPy", f"{theirs:.3f}", "")
    row("`least_squares`", f"{ours:.3f}", f"{ours / theirs:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--fits", type=int, default=2000)
    parser.add_argument("--shape", choices=small.SHAPES, default="Gaussian")
    options = parser.parse_args()
    batches(options.fits, options.shape)
    jax.config.update("jax_enable_x64", True)
    one_fit()
