"""`least_squares` on fits that played no part in its tuning, beside SciPy's restarts and lmfit's DE.

    python -m benchmarks.quality.own_fits [--runs 10] [--alone]

Each run has its own noise. It is right if its sum of squares is within a relative 1e-5 of SciPy's from the
true parameters, or below it. The bounds are as one would type them. The peers get the same compiled
residuals: SciPy's `least_squares` from 20 uniform starts with the exact Jacobian, and lmfit's DE followed by
its `leastsq`.
"""

import argparse
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

import jaxde
from benchmarks.quality.applied_problems import decays, gaussians, lorentzians, span, trajectory
from benchmarks.timing import header, row


def oscillations(x, t):
    amplitude, rate, frequency, phase = x.reshape(-1, 4).T[..., None]
    return jnp.sum(amplitude * jnp.exp(-rate * t) * jnp.cos(2 * np.pi * frequency * t + phase), axis=0)


def impedance(x, frequencies):
    """A resistor in series with two parallel RC pairs, in SI units."""
    omega = 2j * np.pi * frequencies
    z = x[0] + x[1] / (1 + omega * x[1] * x[2]) + x[3] / (1 + omega * x[3] * x[4])
    return jnp.concatenate([z.real, z.imag])


def reactions(y, k):
    """A + B to C and back, and C to D."""
    net = k[0] * y[0] * y[1] - k[1] * y[2]
    return jnp.stack([-net, -net, net - k[2] * y[2]])


# The model, the true parameters, the abscissae, and the lower and upper bounds.
FITS = {
    "three overlapping Gaussians": (
        gaussians,
        [0.2, 3, 40, 6, 1.5, 50, 4, 2.2, 61, 8],
        span(0, 100, 150),
        [-5, *[0, 0, 0.1] * 3],
        [5, *[20, 100, 50] * 3],
    ),
    "four Lorentzians": (
        lorentzians,
        [50, 900, 1330, 25, 400, 1410, 40, 1200, 1585, 18, 300, 1620, 12],
        span(1100, 1800, 200),
        [0, *[0, 1100, 1] * 4],
        [1000, *[1e4, 1800, 200] * 4],
    ),
    "three exponentials": (
        decays,
        [500, 8, 120, 0.9, 15, 0.05],
        np.geomspace(0.01, 60, 80),
        [0] * 6,
        [1e4, 100] * 3,
    ),
    "two damped oscillations": (
        oscillations,
        [2, 0.3, 1.1, 0.4, 0.8, 0.15, 3.7, -1.2],
        span(0, 8, 200),
        [0, 0, 0, -np.pi] * 2,
        [10, 5, 10, np.pi] * 2,
    ),
    "impedance in SI units": (
        impedance,
        [47, 1200, 3e-9, 8200, 2e-6],
        np.geomspace(0.1, 1e6, 50),
        [0] * 5,
        [1e4, 1e6, 1e-3, 1e6, 1e-3],
    ),
    "kinetics through an ODE": (
        trajectory(reactions, [1.0, 0.8, 0.0]),
        [2.5, 0.4, 0.15],
        span(0, 10, 60),
        [0] * 3,
        [100] * 3,
    ),
}


def restarts(residuals, jacobian, lower, upper, rng, count=20):
    best = np.inf
    for start in rng.uniform(lower, upper, (count, len(lower))):
        if np.isfinite(residuals(start)).all():
            best = min(
                best,
                2 * optimize.least_squares(residuals, start, jacobian, (lower, upper), x_scale="jac").cost,
            )
    return best


def lmfit_de(residuals, lower, upper, rng):
    import lmfit

    def of_parameters(parameters):
        return np.nan_to_num(residuals(np.array(parameters)), nan=1e50, posinf=1e50, neginf=-1e50)

    parameters = lmfit.Parameters()
    for number, (low, high) in enumerate(zip(lower, upper, strict=True)):
        parameters.add(f"x{number}", (low + high) / 2, min=low, max=high)
    options = {"seed": int(rng.integers(2**31)), "max_nfev": 10_000 * len(lower), "calc_covar": False}
    found = lmfit.minimize(of_parameters, parameters, "differential_evolution", **options)
    return min(found.chisqr, lmfit.minimize(of_parameters, found.params).chisqr)


def one_run(model, truth, times, lower, upper, seed, compiled, has_peers):
    rng, clean = np.random.default_rng(seed), np.asarray(model(np.array(truth, float), times))
    data = clean + 0.005 * np.std(clean) * rng.normal(size=clean.shape)
    residuals, jacobian = (
        lambda x, function=function: np.asarray(function(x, data)) for function in compiled
    )
    least = 2 * optimize.least_squares(residuals, truth, jacobian, (lower, upper), x_scale="jac").cost
    fit = jaxde.least_squares(compiled[0], lower, upper, args=(data,), key=seed)
    values = [fit.fun]
    if has_peers:
        values += [restarts(residuals, jacobian, lower, upper, rng), lmfit_de(residuals, lower, upper, rng)]
    return [*(np.array(values) <= least * (1 + 1e-5)), fit.num_evals]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    peers = [] if options.alone else ["20 restarts of SciPy", "lmfit's DE"]
    header(f"Right, of {options.runs}", "D", "`least_squares`", *peers, "Median evaluations")
    counts = []
    for name, case in FITS.items():

        def residuals(x, data, model=case[0], times=case[2]):
            return (model(x, times) - data).ravel()

        compiled = jax.jit(residuals), jax.jit(jax.jacfwd(residuals))
        runs = np.array([one_run(*case, seed, compiled, bool(peers)) for seed in range(options.runs)], int)
        counts.append(runs[:, :-1].sum(axis=0))
        row(name, len(case[1]), *counts[-1], f"{np.median(runs[:, -1]):,.0f}")
    row("All", "", *(f"{mean / options.runs:.0%}" for mean in np.mean(counts, axis=0)), "")


if __name__ == "__main__":
    main()
