"""Problems 1, 7 and 4 of CEC 2011, as the organisers' MATLAB code computes them."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.problems._benchmark import Protocol
from jaxde.problems._entry import Entry, fixed_entry
from jaxde.problems._math import cos, dot, like, sin, total
from jaxde.problems.cec.stirred_tank import stirred_tank

CITATION = (
    "Das and Suganthan (2010). Problem definitions and evaluation criteria for CEC 2011 competition on "
    "testing evolutionary algorithms on real world optimization problems."
)
_PROTOCOL = Protocol(runs=25, max_evals=150_000, zero_below=None, success_tol=1e-8)


def fm_sound(x: Array) -> Array:
    """The squared error of a frequency-modulated wave against a target, over 101 samples."""
    phase = np.arange(101) * (2 * np.pi / 100)
    target = np.sin(5 * phase - 1.5 * np.sin(4.8 * phase + 2 * np.sin(4.9 * phase)))
    wave = jnp.zeros((), x.dtype)
    for amplitude, frequency in x.reshape(3, 2)[::-1]:
        wave = amplitude * sin(frequency * like(x, phase) + wave)
    return total((wave - like(x, target)) ** 2)


def radar_polyphase(x: Array) -> Array:
    """The largest sample of a polyphase code's autocorrelation.

    Sample m adds cos(S_j − S_|m − j|) over j > m/2, where S holds the running sums of x, and 1/2 if m is
    even. The code never forms the report's negated samples, and has the constant 1/2 in their place.
    """
    dim = len(x)
    sample, j = np.array([(m, j) for m in range(1, 2 * dim) for j in range(m // 2 + 1, dim + 1)]).T
    running = np.tri(dim + 1, dim, -1)
    cosines = cos(dot(running[j] - running[abs(sample - j)], x))
    samples = np.arange(1, 2 * dim)
    sums = dot(samples[:, None] == sample, cosines) + like(x, 0.5 * (samples % 2 == 0))
    return jnp.maximum(jnp.max(sums), 0.5)


def entries() -> list[Entry]:
    table = (
        ("fm_sound", "FM sound wave", fm_sound, [(-6.4, 6.35)] * 6, 0.0),
        ("radar_polyphase", "Radar polyphase code", radar_polyphase, [(0.0, 2 * math.pi)] * 20, 0.5),
        ("stirred_tank", "Stirred tank reactor", stirred_tank, [(0.0, 5.0)], 13.7707622367),
    )
    return [
        fixed_entry(f"cec2011/{name}", title, CITATION, _PROTOCOL, box, fun=fun, optimum=optimum)
        for name, title, fun, box, optimum in table
    ]
