"""`least_squares` on NIST's 27 nonlinear regressions, each in a box of ±10 times its larger starting value.

    python -m benchmarks.quality.nist_fits [PROBLEM ...] [--runs 20] [--key 1]

A run is right if its sum of squares is within a relative 1e-6 of the certified one. Its standard errors are
right if they are within 1% of the certified ones, in any order, since terms of one form can change places.
"""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.numpy import exp

import jaxde
from benchmarks.timing import header, row

FOLDER = Path(__file__).parent / "nist"


def ratio(b, x):
    split = len(b) // 2 + 1
    return jnp.polyval(b[:split][::-1], x) / (1 + x * jnp.polyval(b[split:][::-1], x))


def cycles(b, x):
    waves = ((12, b[1], b[2]), (b[3], b[4], b[5]), (b[6], b[7], b[8]))
    angles = [(2 * np.pi * x / period, cos, sin) for period, cos, sin in waves]
    return b[0] + sum(cos * jnp.cos(angle) + sin * jnp.sin(angle) for angle, cos, sin in angles)


MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut1 Chwirut2": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": cycles,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1 Gauss2 Gauss3": lambda b, x: (
        b[0] * exp(-b[1] * x)
        + b[2] * exp(-(((x - b[3]) / b[4]) ** 2))
        + b[5] * exp(-(((x - b[6]) / b[7]) ** 2))
    ),
    "Hahn1 Kirby2 Thurber": ratio,
    "Lanczos1 Lanczos2 Lanczos3": lambda b, x: sum(b[i] * exp(-b[i + 1] * x) for i in (0, 2, 4)),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - jnp.arctan(b[2] / (x - b[3])) / np.pi,
}
MODELS = {name: model for names, model in MODELS.items() for name in names.split()}


def regression(name):
    """The residuals, the box's half-widths, and the certified table."""
    data, certified = (
        pd.read_csv(FOLDER / file).query("problem == @name", local_dict={"name": name})
        for file in ("data.csv", "certified.csv")
    )
    x, y = data.x.to_numpy(), data.y.to_numpy()
    if name == "Nelson":
        x, y = np.stack([x, data.x2]), np.log(y)
    reach = 10 * certified[["start1", "start2"]].abs().max(axis=1).to_numpy()
    return lambda b: MODELS[name](b, x) - y, reach, certified


def judged(fit, certified):
    """For each run, whether its sum of squares is right, and whether its standard errors are too."""
    # Lanczos1's residuals are about 1e-13, a thousand times their own rounding.
    is_right = np.asarray(fit.fun) <= certified.sum_of_squares.iloc[0] * (1 + 1e-6) + 1e-27
    gaps = np.sort(fit.stderr, axis=-1) / np.sort(certified.deviation) - 1
    return is_right, is_right & np.all(np.abs(gaps) <= 0.01, axis=-1)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", default=sorted(MODELS))
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--key", type=int, default=1)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    header(
        "Problem",
        "D",
        f"Right, of {options.runs}",
        "With right errors",
        "Wrong, but `success`",
        "Median evaluations",
    )
    counts = []
    for name in options.problems:
        residuals, reach, certified = regression(name)
        keys = jax.random.split(jax.random.key(options.key), options.runs)
        # One run at a time compiles little but the model.
        fits = [jaxde.least_squares(residuals, -reach, reach, key=key) for key in keys]
        right, errors = np.transpose([judged(fit, certified) for fit in fits])
        counts.append([right.sum(), errors.sum(), np.sum(~right & np.array([fit.success for fit in fits]))])
        row(name, len(reach), *counts[-1], f"{np.median([fit.num_evals for fit in fits]):,.0f}")
    row("All", "", *(f"{mean / options.runs:.1%}" for mean in np.mean(counts, axis=0)), "")


if __name__ == "__main__":
    main()
