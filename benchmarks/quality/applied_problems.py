"""Problems of the kind that engineers bring: curve fits, rate constants of ODEs, and clusters of atoms.

A fit's data are its model at the true parameters, plus seeded noise. Its box is ±10 times a rough guess,
which is off by a factor of up to 2. Its optimum comes from SciPy's least squares, started at the truth.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares

import jaxde

# The least Lennard-Jones energies, from the Cambridge Cluster Database (Wales and Doye 1997).
CLUSTER_ENERGIES = {7: -16.505384, 10: -28.422532, 13: -44.326801}


@dataclasses.dataclass(frozen=True)
class Case:
    problem: jaxde.Problem
    optimum: float

    @property
    def target(self) -> float:
        return self.optimum + 1e-6 * abs(self.optimum)


def fit(model: Callable, truth: list[float], times: np.ndarray, *, positive: bool = False) -> Case:
    """With `positive`, each range instead runs from a thousandth of the guess to a thousand times it."""
    rng, truth = np.random.default_rng(0), np.array(truth, float)
    clean = np.asarray(model(truth, times))
    data = clean + 0.002 * np.std(clean) * rng.normal(size=clean.shape)
    guess = np.abs(truth) * 2 ** rng.uniform(-1, 1, len(truth))
    lower, upper = (guess / 1e3, guess * 1e3) if positive else (-10 * guess, 10 * guess)

    def residuals(x):
        return (model(x, times) - data).ravel()

    jacobian, tolerances = jax.jit(jax.jacfwd(residuals)), {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
    best = least_squares(jax.jit(residuals), truth, jacobian, (lower, upper), x_scale=guess, **tolerances)
    return Case(jaxde.Problem(lambda x: jnp.sum(residuals(x) ** 2), lower, upper), 2 * best.cost)


def decays(x, t):
    return jnp.sum(x[0::2, None] * jnp.exp(-x[1::2, None] * t), axis=0)


def peaks(shape):
    return lambda x, t: x[0] + jnp.sum(x[1::3, None] * shape((t - x[2::3, None]) / x[3::3, None]), axis=0)


def rational(x, t):
    split = len(x) // 2 + 1
    return jnp.polyval(x[:split][::-1], t) / (1 + t * jnp.polyval(x[split:][::-1], t))


def trajectory(rates, start):
    def model(x, times):
        h = times[1] - times[0]

        def runge_kutta(y, _):
            a = rates(y, x)
            b = rates(y + h / 2 * a, x)
            c = rates(y + h / 2 * b, x)
            y = y + h / 6 * (a + 2 * b + 2 * c + rates(y + h * c, x))
            return y, y

        return jax.lax.scan(runge_kutta, jnp.array(start), length=len(times))[1]

    return model


def predation(y, x):
    return jnp.stack([y[0] * (x[0] - x[1] * y[1]), y[1] * (x[2] * y[0] - x[3])])


def epidemic(y, x):
    infection, onset, recovery = x[0] * y[0] * y[2], x[1] * y[1], x[2] * y[2]
    return jnp.stack([-infection, infection - onset, onset - recovery])


def enzyme(y, x):
    first, second = x[0] * y[0] / (x[1] + y[0]), x[2] * y[1] / (x[3] + y[1])
    return jnp.stack([-first, first - second])


def cluster(atoms: int) -> Case:
    first, second = np.triu_indices(atoms, 1)

    def energy(x):
        sixth = jnp.sum((x[first] - x[second]) ** 2, axis=1) ** -3
        return 4 * jnp.sum(sixth * (sixth - 1))

    return Case(jaxde.Problem(energy, np.full((atoms, 3), -2.0), 2.0), CLUSTER_ENERGIES[atoms])


def span(start, stop, count=40):
    return np.linspace(start, stop, count)


gaussians, lorentzians = peaks(lambda z: jnp.exp(-(z**2))), peaks(lambda z: 1 / (1 + z**2))

FITS = {
    "two decays": lambda: fit(decays, [300, 0.9, 20, 0.06], span(0, 30)),
    "three decays": lambda: fit(decays, [0.4, 0.7, 1.1, 4, 1.6, 15], span(0, 2)),
    "thermistor": lambda: fit(
        lambda x, t: x[0] * jnp.exp(x[1] / (t + x[2])), [0.006, 6000, 340], span(50, 125)
    ),
    "growth": lambda: fit(
        lambda x, t: x[0] / (1 + jnp.exp(x[1] - x[2] * t)) ** (1 / x[3]), [700, 5, 0.8, 1.3], span(1, 15)
    ),
    "ringing": lambda: fit(
        lambda x, t: x[0] * jnp.exp(-x[1] * t) * jnp.cos(x[2] * t + x[3]) + x[4],
        [3, 0.3, 4, 1, 0.5],
        span(0, 6),
    ),
    "narrow peak": lambda: fit(gaussians, [0.02, 0.4, 450, 6], span(400, 500)),
    "two peaks": lambda: fit(gaussians, [5, 100, 65, 20, 70, 150, 18], span(0, 250)),
    "three peaks": lambda: fit(lorentzians, [0.1, 2, 2, 0.4, 1.2, 5, 0.6, 3, 7.5, 0.5], span(0, 10, 64)),
    "quadratic ratio": lambda: fit(rational, [1.7, -0.14, 0.0026, -0.0017, 2.2e-5], span(10, 370)),
    "cubic ratio": lambda: fit(rational, [1290, 1490, 580, 75, 0.97, 0.4, 0.05], span(-3, 2.2)),
    "predation": lambda: fit(trajectory(predation, [10.0, 5.0]), [1.1, 0.4, 0.1, 0.4], span(0, 16)),
    "epidemic": lambda: fit(trajectory(epidemic, [0.99, 0.0, 0.01]), [0.9, 0.25, 0.12], span(0, 60)),
}
OTHERS = {
    "two decays, six decades": lambda: fit(decays, [300, 0.9, 20, 0.06], span(0, 30), positive=True),
    "two peaks, six decades": lambda: fit(
        gaussians, [5, 100, 65, 20, 70, 150, 18], span(0, 250), positive=True
    ),
    "enzymes, six decades": lambda: fit(
        trajectory(enzyme, [10.0, 0.0]), [2, 3, 0.9, 1.5], span(0, 16), positive=True
    ),
    **{f"{atoms} atoms": lambda atoms=atoms: cluster(atoms) for atoms in CLUSTER_ENERGIES},
}
