"""Small problems that several benchmarks share: peak fits, a noisy quadratic and a pendulum's policy."""

import jax
import jax.numpy as jnp
import numpy as np

TIMES = np.linspace(0, 100, 64)
PEAK_LOWER, PEAK_UPPER = np.array([0, 0, 0.5, 0]), np.array([10.0, 100, 20, 2])
SHAPES = {"Gaussian": lambda z: jnp.exp(-(z**2) / 2), "Lorentzian": lambda z: 1 / (1 + z**2)}


def peak_residuals(x, data, shape="Gaussian"):
    """Height, centre, width and background, at 64 points."""
    return x[0] * SHAPES[shape]((TIMES - x[1]) / x[2]) + x[3] - data


def peak_misfit(x, data, shape="Gaussian"):
    return jnp.sum(peak_residuals(x, data, shape) ** 2)


def peak_data(count, shape="Gaussian", seed=0):
    """True parameters, data with noise of 0.05, and the misfit that a right fit does not exceed."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform([0.5, 10, 1, 0], [5, 90, 4, 1], (count, 4))
    noise = 0.05 * rng.normal(size=(count, len(TIMES)))
    data = np.asarray(jax.vmap(lambda x: peak_residuals(x, 0, shape))(truth)) + noise
    return truth, data, np.sum(noise**2, axis=1)


QUADRATIC_OPTIMUM = np.array([1.2, -2.1, 0.7, 3.0, -1.4, 2.2, -0.6, -3.1])


def quadratic(x):
    return jnp.sum(np.linspace(1, 10, 8) * (x - QUADRATIC_OPTIMUM) ** 2)


def noisy_quadratic(x, key):
    return quadratic(x) + 3 * jax.random.normal(key)


POLICY_WEIGHTS = 3 * 32 + 32 + 32 + 1


def pendulum_cost(weights, key):
    """Sixty steps of a swing-up from a random start, under a 3-32-1 tanh network."""
    first, bias, second, offset = jnp.split(weights, [96, 128, 160])

    def step(state, _):
        angle, speed = state
        seen = jnp.stack([jnp.cos(angle), jnp.sin(angle), speed / 4])
        torque = 2 * jnp.tanh(jnp.tanh(seen @ first.reshape(3, 32) + bias) @ second + offset[0])
        wrapped = (angle + np.pi) % (2 * np.pi) - np.pi
        cost = wrapped**2 + 0.1 * speed**2 + 0.001 * torque**2
        speed = jnp.clip(speed + 0.1 * (15 * jnp.sin(angle) + 3 * torque), -8, 8)
        return (angle + 0.1 * speed, speed), cost

    angle, speed = jax.random.uniform(key, (2,), minval=-1, maxval=1)
    return jnp.sum(jax.lax.scan(step, (np.pi * angle, speed), length=60)[1])


@jax.jit
def true_pendulum_cost(weights):
    """The mean over 2,000 starts that no search has seen."""
    return jax.vmap(pendulum_cost, (None, 0))(
        weights, jax.random.split(jax.random.key(2**31 - 1), 2000)
    ).mean()
