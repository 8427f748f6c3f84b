"""RC22, RC26 and RC31: gear trains."""

import itertools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde.problems._math import add, cos, like, look_up, round_away, sin
from jaxde.problems.cec.constrained import Values
from jaxde.problems.cec.real_world.design import Design, whole

# What the organisers put in place of a constraint that has no value.
_UNDEFINED = 1e6
_MODULES = np.array([1.75, 2, 2.25, 2.5, 2.75, 3])
_FACE_WIDTHS = np.array([3.175, 5.715, 8.255, 12.7])
_GRID = np.array([12.7, 25.4, 38.1, 50.8, 63.5, 76.2, 88.9, 101.6, 114.3])
# The face widths in turn allow from _PITCHES[k + 1] to _PITCHES[k] teeth for each millimetre between shafts.
_PITCHES = (1.812, 0.945, 0.646, 0.504, 0.0)


def planetary_gears(x: Array) -> Values:
    """The largest signed error in the three ratios of a transmission. A gear stands for its teeth."""
    sun1, planet2, planet3, sun4, planet5, ring = round_away(jnp.abs(x[:6]))
    planets, module1, module2 = round_away(x[6]) + 2, look_up(_MODULES, x[7]), look_up(_MODULES, x[8])
    errors = [
        ring / sun4 - 3.11,
        ring * (sun1 * planet3 + planet2 * sun4) / (sun1 * planet3 * (ring - sun4)) - 1.84,
        3.11 - planet2 * ring / (sun1 * planet3),
    ]
    orbit2, orbit3, orbit5, mesh = sun1 + planet2, ring - planet3, sun4 + planet5, planet3 + planet5
    half_sector = math.pi / planets
    # The angle between planets 3 and 5, by the law of cosines, if they can mesh at all.
    adjacent, hypotenuse = orbit3**2 + orbit5**2 - mesh**2, 2 * orbit3 * orbit5
    can_mesh = (jnp.abs(adjacent) <= jnp.abs(hypotenuse)) & (hypotenuse != 0)
    opposite = jnp.sign(hypotenuse) * jnp.sqrt(jnp.abs((hypotenuse - adjacent) * (hypotenuse + adjacent)))
    next_distance = orbit3**2 + orbit5**2 - adjacent * cos(2 * half_sector) - opposite * sin(2 * half_sector)
    g = [
        module2 * (ring + 2.5) - 220,
        module1 * (orbit2 + planet2 + 2) - 220,
        module2 * (orbit5 + planet5 + 2) - 220,
        jnp.abs(module1 * orbit2 - module2 * orbit3) - module1 - module2,
        planet2 + 2.5 - orbit2 * sin(half_sector),
        planet3 + 2.5 - orbit3 * sin(half_sector),
        planet5 + 2.5 - orbit5 * sin(half_sector),
        jnp.where(can_mesh, (mesh + 2.5) ** 2 - next_distance, _UNDEFINED),
        2 * planet3 + sun4 + 5 - ring,
        2 * planet5 + sun4 + 5 - ring,
    ]
    return jnp.maximum(jnp.maximum(errors[0], errors[1]), errors[2]), g, [lax.rem(ring - sun4, planets)]


def gearbox(x: Array) -> Values:
    """The volume of four pairs of gears on a grid of shafts, which slow 5,000 rpm to about 250.

    Each vector has an entry for each stage. The five shafts are the first pinion's, then the four gears'.
    """
    pinion, gear, width = round_away(x[0:8:2]), round_away(x[1:8:2]), look_up(_FACE_WIDTHS, x[8:12])
    across, up = look_up(_GRID, x[12:17]), look_up(_GRID, x[17:])
    sine, cosine, duty = math.sin(math.radians(20)), math.cos(math.radians(20)), 0.0167 * 55.9 * 1.5 * 1.6
    # With whole products, an output of exactly 245 or 255 rpm is not lost to rounding.
    driving, driven = (itertools.accumulate(teeth, jnp.multiply) for teeth in (pinion, gear))
    *inner_speeds, output = (5000 * a / b for a, b in zip(driving, driven, strict=True))
    speed = jnp.stack([like(x, 5000), *inner_speeds])
    # The organisers measure every stage from the first shaft.
    distance, teeth = jnp.sqrt((across[1:] - across[0]) ** 2 + (up[1:] - up[0]) ** 2), pinion + gear
    half_module = distance / teeth
    bending = (366000 / (math.pi * speed) + 2 * half_module * pinion) / (4 * width * half_module**2 * pinion)
    contact = add([jnp.sqrt((n * sine / 2) ** 2 + n + 1) for n in (pinion, gear)]) - sine * teeth / 2
    limits = [
        bending - 2090 * 0.2 / duty,
        bending * teeth / (pinion * gear) - (3290 / 464) ** 2 * sine * cosine / (2 * duty),
        1.4 * math.pi * cosine - contact,
        25.4 - 2 * half_module * pinion,
        25.4 - 2 * half_module * gear,
    ]
    for count, shafts in [(pinion, np.array([0, 2, 3, 4])), (gear, np.arange(1, 5))]:
        radius = (count + 2) * half_module
        limits += [wall for at in (across[shafts], up[shafts]) for wall in (at + radius - 127, radius - at)]
    # For the third width, the organisers' last two stages count the pinion of the stage before.
    counted = [teeth, teeth, pinion[np.array([0, 1, 1, 2])] + gear, teeth]
    limits += [(_PITCHES[k + 1] * distance - teeth) * _is_width(width, k) for k in range(4)]
    limits += [(counted[k] - _PITCHES[k] * distance) * _is_width(width, k) for k in range(4)]
    g = jnp.concatenate([*limits, jnp.stack([245 - output, output - 255])])
    volume = math.pi / 1000 * jnp.sum(width * half_module**2 * (pinion**2 + gear**2))
    return volume, jnp.where(jnp.isinf(g), _UNDEFINED, g), []


def _is_width(width: Array, index: int) -> Array:
    """Positive for the face width with this index, and 0 for the others."""
    first, second, third = np.delete(_FACE_WIDTHS, index).tolist()
    product: Array = (-1) ** (index + 1) * (width - first) * (width - second) * (width - third)
    return product


def compound_train(x: Array) -> Values:
    """The squared error of a ratio of two pairs of gears. The organisers do not round the teeth."""
    driver1, driver2, follower1, follower2 = x
    return (1 / 6.931 - driver1 * driver2 / (follower1 * follower2)) ** 2, [], []


_PLANETARY = [
    *[whole(17, 96), whole(14, 54), whole(14, 51), whole(17, 46), whole(14, 51), whole(48, 124)],
    *[whole(1, 3), whole(1, 6), whole(1, 6)],
]
_GEARBOX = [whole(7, 76)] * 8 + [whole(1, 4)] * 4 + [whole(1, 9)] * 10

DESIGNS = {
    22: Design("Planetary gear train", planetary_gears, _PLANETARY, 10, 1, 0.52576870748),
    26: Design("Four-stage gearbox", gearbox, _GEARBOX, 86, 0, 35.359231973),
    31: Design("Gear train", compound_train, [(12, 60)] * 4, 0, 0, 0.0),
}
