"""CEC 2006 g14 to g24. Each gives the objective, inequalities and equalities, in the report's order."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.problems._math import cos, dot, like, log, power, sin, total
from jaxde.problems.cec.constrained import Values

_G14_ENERGIES = (-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179)

# The ranges of y1 to y17.
_G16_RANGES = np.array(
    [
        (213.1, 405.23),
        (17.505, 1053.6667),
        (11.275, 35.03),
        (214.228, 665.585),
        (7.458, 584.463),
        (0.961, 265.916),
        (1.612, 7.046),
        (0.146, 0.222),
        (107.99, 273.366),
        (922.693, 1286.105),
        (926.832, 1444.046),
        (18.766, 537.141),
        (1072.163, 3247.039),
        (8961.448, 26844.086),
        (0.063, 0.386),
        (71084.33, 140000),
        (2802713, 12146108),
    ]
)

_G19_A = (
    (-16, 0, -3.5, 0, 0, 2, -1, -1, 1, 1),
    (2, -2, 0, -2, -9, 0, -1, -2, 2, 1),
    (0, 0, 2, 0, -2, -4, -1, -3, 3, 1),
    (1, 0.4, 0, -4, 1, 0, -1, -2, 4, 1),
    (0, 2, 0, -1, -2.8, 0, -1, -1, 5, 1),
)
_G19_B = (-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1)
_G19_C = (
    (30, -20, -10, 32, -10),
    (-20, 39, -6, -31, 32),
    (-10, -6, 10, -6, -10),
    (32, -31, -6, 39, -20),
    (-10, 32, -10, -20, 30),
)
_G19_D = (4, 8, 10, 6, 2)
_G19_E = (-15, -27, -36, -18, -12)

_G20_A = (0.0693, 0.0577, 0.05, 0.2, 0.26, 0.55, 0.06, 0.1, 0.12, 0.18, 0.1, 0.09)
_G20_B = (44.094, 58.12, 58.12, 137.4, 120.9, 170.9, 62.501, 84.94, 133.425, 82.507, 46.07, 60.097)
_G20_C = (123.7, 31.7, 45.7, 14.7, 84.7, 27.7, 49.7, 7.1, 2.1, 17.7, 0.85, 0.64)
_G20_D = (31.244, 36.12, 34.784, 92.7, 82.7, 91.6, 56.708, 82.7, 80.8, 64.517, 49.4, 49.1)
_G20_E = (0.1, 0.3, 0.4, 0.3, 0.6, 0.3)


def g14(x: Array) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    h = [x1 + 2 * x2 + 2 * x3 + x6 + x10 - 2, x4 + 2 * x5 + x6 + x7 - 1, x3 + x7 + x8 + 2 * x9 + x10 - 1]
    # `log` is finite at 0, so such a term takes its limit, 0, where the organisers' code gives NaN.
    return total(x * (like(x, _G14_ENERGIES) + log(x) - log(jnp.sum(x)))), [], h


def g15(x: Array) -> Values:
    x1, x2, x3 = x
    f = 1000 - x1**2 - 2 * x2**2 - x3**2 - x1 * x2 - x1 * x3
    return f, [], [x1**2 + x2**2 + x3**2 - 25, 8 * x1 + 14 * x2 + 7 * x3 - 56]


def g16(x: Array) -> Values:
    x1, x2, x3, x4, x5 = x
    y1 = x2 + x3 + 41.6
    y2 = 12.5 / (0.024 * x4 - 4.62) + 12
    y3 = (0.0003535 * x1**2 + 0.5311 * x1 + 0.08705 * y2 * x1) / (0.052 * x1 + 78 + 0.002377 * y2 * x1)
    y4 = 19 * y3
    c4 = 0.04782 * (x1 - y3) + 0.1956 * (x1 - y3) ** 2 / x2 + 0.6376 * y4 + 1.594 * y3
    y5 = (x1 - y3 - y4) * (0.95 - c4 / (100 * x2))
    y6 = x1 - y5 - y4 - y3
    c8 = 0.995 * (y5 + y4)
    y7, y8 = c8 / y1, c8 / 3798
    y9 = 96.82 / (y7 - 0.0663 * y7 / y8 - 0.3153) + 0.321 * y1
    y10 = 1.29 * y5 + 1.258 * y4 + 2.29 * y3 + 1.71 * y6
    y11 = 1.71 * x1 - 0.452 * y4 + 0.58 * y3
    c12 = 0.995 * y10 + 1998
    y12 = 12.3 / 752.3 * x1 + 1.75 * y2 * 0.995 * x1 / c12
    y13 = c12 - 1.75 * y2
    y14 = 3623 + 64.4 * x2 + 58.4 * x3 + 146312 / (y9 + x5)
    y15 = y13 / (0.995 * y10 + 60.8 * x2 + 48 * x4 - 0.1121 * y14 - 5095)
    y16 = 148000 - 331000 * y15 + 40 * y13 - 61 * y15 * y13
    y17 = 14130000 - 1328 * y10 - 531 * y11 + (2324 * y10 - 28740000 * y2) / c12
    f = 0.000117 * y14 + 0.1365 + 0.00002358 * y13 + 0.000001502 * y16 + 0.0321 * y12 + 0.004324 * y5
    f += 0.0001 * (y13 / y15 - y13 / 0.52) / (1.104 - 0.72 * y15) + 37.48 * y2 / c12 - 0.0000005843 * y17
    g = [0.28 / 0.72 * y5 - y4, x3 - 1.5 * x2, 3496 * y2 / c12 - 21, 110.6 + y1 - 62212 / (y9 + x5)]
    y = jnp.stack([y1, y2, y3, y4, y5, y6, y7, y8, y9, y10, y11, y12, y13, y14, y15, y16, y17])
    beyond = like(x, [[-1, 1]]) * (y[:, None] - like(x, _G16_RANGES))
    return f, jnp.concatenate([jnp.stack(g), beyond.ravel()]), []


def g17(x: Array) -> Values:
    x1, x2, x3, x4, x5, x6 = x
    cross, first, second = x3 * x4 / 131.078, 0.90798 / 131.078 * x3**2, 0.90798 / 131.078 * x4**2
    cosine, sine = math.cos(1.47588), math.sin(1.47588)
    p = 300 - cross * cos(1.48477 - x6) + first * cosine
    q = second * cosine - cross * cos(1.48477 + x6)
    # The code applies the rates to p and q, the report to x1 and x2. The best known value is the code's.
    f = jnp.where(x1 < 300, 30 * p, 31 * p) + jnp.where(x2 < 100, 28 * q, jnp.where(x2 < 200, 29 * q, 30 * q))
    h3 = second * sine - cross * sin(1.48477 + x6) - x5
    h4 = 200 - cross * sin(1.48477 - x6) + first * sine
    return f, [], [p - x1, q - x2, h3, h4]


def g18(x: Array) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    g = [
        x3**2 + x4**2 - 1,
        x9**2 - 1,
        x5**2 + x6**2 - 1,
        x1**2 + (x2 - x9) ** 2 - 1,
        (x1 - x5) ** 2 + (x2 - x6) ** 2 - 1,
        (x1 - x7) ** 2 + (x2 - x8) ** 2 - 1,
        (x3 - x5) ** 2 + (x4 - x6) ** 2 - 1,
        (x3 - x7) ** 2 + (x4 - x8) ** 2 - 1,
        x7**2 + (x8 - x9) ** 2 - 1,
        x2 * x3 - x1 * x4,
        -x3 * x9,
        x5 * x9,
        x6 * x7 - x5 * x8,
    ]
    return -0.5 * (x1 * x4 - x2 * x3 + x3 * x9 - x5 * x9 + x5 * x8 - x6 * x7), g, []


def g19(x: Array) -> Values:
    u, z = x[:10], x[10:]
    coupled, squares = dot(_G19_C, z), like(x, _G19_D) * z**2
    f = jnp.sum(z * (coupled + 2 * squares)) - dot(_G19_B, u)
    return f, dot(_G19_A, u) - 2 * coupled - 3 * squares - like(x, _G19_E), []


def g20(x: Array) -> Values:
    both, amount = x[:12] + x[12:], jnp.sum(x)
    first, second = x[:12] / like(x, _G20_B), x[12:] / like(x, _G20_B)
    g = jnp.concatenate([both[:3], both[6:9]]) / (amount + like(x, _G20_E))
    balances = second / jnp.sum(second) - like(x, _G20_C) * first / (40 * jnp.sum(first))
    volume = jnp.sum(x[:12] / like(x, _G20_D)) + 0.7302 * 530 * 14.7 / 40 * jnp.sum(second)
    return dot(_G20_A, both), g, jnp.concatenate([balances, jnp.stack([amount - 1, volume - 1.671])])


def g21(x: Array) -> Values:
    x1, x2, x3, x4, x5, x6, x7 = x
    h = [
        -300 * x3 + (7500 - 25 * x4) * (x5 - x6) + x3 * x4,
        100 * x2 + 155.365 * x4 + 2500 * x7 - x2 * x4 - 25 * x4 * x7 - 15536.5,
        jnp.log(900 - x4) - x5,
        jnp.log(x4 + 300) - x6,
        jnp.log(700 - 2 * x4) - x7,
    ]
    return x1, [35 * total(power(x[1:3], 0.6)) - x1], h


def g22(x: Array) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14, x15, x16, x17, x18, x19, x20, x21, x22 = x
    h = [
        x5 - 1e5 * x8 + 1e7,
        x6 + 1e5 * x8 - 1e5 * x9,
        x7 + 1e5 * x9 - 5e7,
        x5 + 1e5 * x10 - 3.3e7,
        x6 + 1e5 * x11 - 4.4e7,
        x7 + 1e5 * x12 - 6.6e7,
        x5 - 120 * x2 * x13,
        x6 - 80 * x3 * x14,
        x7 - 40 * x4 * x15,
        x8 - x11 + x16,
        x9 - x12 + x17,
        jnp.log(x10 - 100) - x18,
        jnp.log(300 - x8) - x19,
        jnp.log(x16) - x20,
        jnp.log(400 - x9) - x21,
        jnp.log(x17) - x22,
        400 - x8 - x10 + x13 * (x18 - x19),
        400 + x8 - x9 - x11 + x14 * (x20 - x21),
        100 + x9 - x12 + x15 * (x22 - 4.60517),
    ]
    return x1, [total(power(x[1:4], 0.6)) - x1], h


def g23(x: Array) -> Values:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    g = [x9 * x3 + 0.02 * x6 - 0.025 * x5, x9 * x4 + 0.02 * x7 - 0.015 * x8]
    h = [x1 + x2 - x3 - x4, 0.03 * x1 + 0.01 * x2 - x9 * (x3 + x4), x3 + x6 - x5, x4 + x7 - x8]
    return 6 * x1 + 16 * x2 - 9 * x5 + 10 * (x6 + x7) - 15 * x8, g, h


def g24(x: Array) -> Values:
    x1, x2 = x
    g = [
        -2 * x1**4 + 8 * x1**3 - 8 * x1**2 + x2 - 2,
        -4 * x1**4 + 32 * x1**3 - 88 * x1**2 + 96 * x1 + x2 - 36,
    ]
    return -x1 - x2, g, []
