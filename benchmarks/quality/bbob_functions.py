"""The 24 noiseless BBOB functions (Hansen, Finck, Ros and Auger 2009) in JAX, checked against `ioh`.

Calling `ioh` point by point would cost jaxde's algorithms ten times their own time. These copies refuse to be
differentiated, so a gradient is still taken by differences, as it would be through `ioh`.
"""

import ioh
import jax
import jax.numpy as jnp
import numpy as np

from jaxde.problems._math import cos, sin

FUNCTIONS = range(1, 25)
_PEAKS = 101


def reference(function, instance, dim):
    return ioh.get_problem(function, instance, dim, ioh.ProblemClass.BBOB)


def uniform(count, seed):
    """COCO's generator: Park and Miller's, with a Bays–Durham shuffle."""
    states = [seed := seed * 16807 % (2**31 - 1) for _ in range(40 + count)]
    table, drawn = states[39:7:-1], [states[39]]
    for state in states[40:]:
        slot = drawn[-1] // 67108865
        drawn.append(table[slot])
        table[slot] = state
    return np.array(drawn[1:]) / (2**31 - 1)


def rotation(dim, seed):
    radius, angle = uniform(2 * dim * dim, seed).reshape(2, dim, dim)
    q, r = np.linalg.qr((np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)).T)
    return q * np.sign(np.diag(r))


def peaks(count, dim, seed, q):
    """Gallagher's heights, rotated centres and curvatures, padded with peaks of no height."""
    order = np.argsort(uniform(count - 1, seed))
    conditions = np.append(1000 ** (0.5 if count == _PEAKS else 1), 1000 ** (order / (count - 2)))
    ranks = np.array([np.argsort(uniform(dim, seed + 1000 * peak)) for peak in range(count)])
    centres = (10 if count == _PEAKS else 9.8) * (uniform(dim * count, seed).reshape(count, dim) - 0.5) @ q.T
    centres[0] *= 0.8
    heights = np.append(10, np.linspace(1.1, 9.1, count - 1))
    parts = heights, centres, conditions[:, None] ** (ranks / (dim - 1) - 0.5)
    return tuple(np.concatenate([part, np.zeros((_PEAKS - count, *part.shape[1:]))]) for part in parts)


def instance_data(function, instance, dim):
    seed = {4: 3, 18: 17}.get(function, function) + 10_000 * instance
    optimum, q = reference(function, instance, dim).optimum, rotation(dim, seed)
    return {
        "index": np.int32(function - 1),
        "x": optimum.x,
        "f": np.float64(optimum.y),
        "r": rotation(dim, seed + 1_000_000),
        "q": q,
        "peaks": peaks({21: _PEAKS, 22: 21}.get(function, 3), dim, seed, q),
    }


def oscillate(x):
    log = jnp.log(jnp.abs(jnp.where(x == 0, 1, x)))
    waves = sin(jnp.where(x > 0, 10, 5.5) * log) + sin(jnp.where(x > 0, 7.9, 3.1) * log)
    return x * jnp.exp(0.049 * waves)


def formulas(x, data):
    """The functions without their offsets, in order."""
    dim, best, r, q = len(x), data["x"], data["r"], data["q"]
    ramp, stretch = np.linspace(0, 1, dim), max(1, dim**0.5 / 8)

    def shifted():
        return x - best

    def outside(point=x, edge=5):
        return jnp.sum(jnp.maximum(jnp.abs(point) - edge, 0) ** 2)

    def skew(z, beta):
        positive = jnp.where(z > 0, z, 1)
        return z * jnp.exp(beta * ramp * jnp.sqrt(positive) * jnp.log(positive))

    def scale(z, condition):
        return condition ** (ramp / 2) * z

    def mix(z, condition):
        return r @ scale(q @ z, condition)

    def ripple(z):
        return 10 * jnp.sum(1 - cos(2 * np.pi * z))

    def rastrigin(z):
        return ripple(z) + z @ z

    def valley(z):
        return 100 * (z[:-1] ** 2 - z[1:]) ** 2 + (z[:-1] - 1) ** 2

    def bueche():
        z = scale(oscillate(shifted()), 10)
        return rastrigin(jnp.where((z > 0) & (np.arange(dim) % 2 == 0), 10 * z, z)) + 100 * outside()

    def sector():
        z = mix(shifted(), 10)
        return oscillate(jnp.sum(jnp.where(z * best > 0, 100 * z, z) ** 2)) ** 0.9

    def steps():
        z = scale(q @ shifted(), 10)
        rounded = r @ jnp.where(jnp.abs(z) > 0.5, jnp.floor(z + 0.5), jnp.floor(10 * z + 0.5) / 10)
        # In ioh the lowest step is flat, where the report gives it a slight slope.
        return 0.1 * 100**ramp @ rounded**2 + outside()

    def ridge():
        z = mix(shifted(), 10)
        return z[0] ** 2 + 100 * jnp.linalg.norm(z[1:])

    def weierstrass():
        z, k = mix(oscillate(r @ shifted()), 0.01), np.arange(12)
        waves = jnp.sum(0.5**k * (1 + cos(2 * np.pi * 3.0**k * (z[:, None] + 0.5))))
        return 10 * (waves / dim) ** 3 + 10 / dim * outside()

    def schaffer(condition):
        z = scale(q @ skew(r @ shifted(), 0.5), condition)
        s = jnp.sqrt(z[:-1] ** 2 + z[1:] ** 2)
        return jnp.mean(jnp.sqrt(s) * (1 + sin(50 * s**0.2) ** 2)) ** 2 + 10 * outside()

    def griewank():
        s = valley(stretch * q @ x + 0.5)
        return 10 * jnp.mean(s / 4000 - cos(s)) + 10

    def schwefel():
        z, centre = 2 * jnp.sign(best) * x, 2 * jnp.abs(best)
        z = z.at[1:].add(0.25 * (z - centre)[:-1])
        z = 100 * (scale(z - centre, 10) + centre)
        return 4.189828872724339 - jnp.mean(z * sin(jnp.sqrt(jnp.abs(z)))) / 100 + outside(z, 500) / 100

    def gallagher():
        heights, centres, curvatures = data["peaks"]
        distances = jnp.sum(curvatures * (q @ x - centres) ** 2, axis=1)
        return oscillate(10 - jnp.max(heights * jnp.exp(-distances / (2 * dim)))) ** 2 + outside()

    def katsuura():
        powers = 2.0 ** np.arange(1, 33)
        z = mix(shifted(), 100)[:, None] * powers
        terms = 1 + np.arange(1, dim + 1) * jnp.sum(jnp.abs(z - jnp.floor(z + 0.5)) / powers, axis=1)
        return 10 / dim**2 * (jnp.prod(terms) ** (10 / dim**1.2) - 1) + outside()

    def lunacek():
        z, s = 2 * jnp.sign(best) * x, 1 - 1 / (2 * (dim + 20) ** 0.5 - 8.2)
        funnels = jnp.minimum(jnp.sum((z - 2.5) ** 2), dim + s * jnp.sum((z + (5.25 / s) ** 0.5) ** 2))
        return funnels + ripple(mix(z - 2.5, 100)) + 1e4 * outside()

    first = np.arange(dim) == 0
    return [
        lambda: jnp.sum(shifted() ** 2),
        lambda: 1e6**ramp @ oscillate(shifted()) ** 2,
        lambda: rastrigin(scale(skew(oscillate(shifted()), 0.2), 10)),
        bueche,
        lambda: 10**ramp @ (5 - jnp.sign(best) * x),
        sector,
        steps,
        lambda: jnp.sum(valley(stretch * shifted() + 1)),
        lambda: jnp.sum(valley(stretch * q @ x + 0.5)),
        lambda: 1e6**ramp @ oscillate(r @ shifted()) ** 2,
        lambda: np.where(first, 1e6, 1) @ oscillate(r @ shifted()) ** 2,
        lambda: np.where(first, 1, 1e6) @ (r @ skew(r @ shifted(), 0.5)) ** 2,
        ridge,
        lambda: jnp.sqrt(jnp.sum(jnp.exp((2 + 4 * ramp) * jnp.log(jnp.abs(r @ shifted()))))),
        lambda: rastrigin(mix(skew(oscillate(r @ shifted()), 0.2), 10)),
        weierstrass,
        lambda: schaffer(10),
        lambda: schaffer(1000),
        griewank,
        schwefel,
        gallagher,
        gallagher,
        katsuura,
        lunacek,
    ]


@jax.custom_jvp
def _opaque(x):
    return x


@_opaque.defjvp
def _refuse(primals, tangents):
    raise NotImplementedError("BBOB is a black box.")


def objective(x, data):
    return jax.lax.switch(data["index"], formulas(_opaque(x), data)) + data["f"]


def checked_instances(instances, dim):
    """The data of all instances, stacked. Each agrees with `ioh` near and far from its optimum."""
    rng, evaluate, rows = np.random.default_rng(0), jax.jit(jax.vmap(objective, (0, None))), []
    for function in FUNCTIONS:
        for instance in instances:
            data = instance_data(function, instance, dim)
            nearness = np.geomspace(1, 1e-6, 13)[:, None]
            points = data["x"] + nearness * (rng.uniform(-5, 5, (13, dim)) - data["x"])
            expected = np.array(reference(function, instance, dim)(points))
            errors = evaluate(points, data) - data["f"], expected - data["f"]
            np.testing.assert_allclose(*errors, rtol=1e-6, atol=1e-10, err_msg=f"f{function}")
            rows.append(data)
    return jax.tree.map(lambda *leaves: np.stack(leaves), *rows)
