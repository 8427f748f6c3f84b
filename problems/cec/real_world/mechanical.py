"""The mechanical designs among RC15 to RC32 that are closed formulas."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.problems._engineering import beam_cost, spring_limits, spring_weight, vessel_cost, vessel_limits
from jaxde.problems._math import add, log, look_up, power, round_away
from jaxde.problems.cec.cec2006_first import g04
from jaxde.problems.cec.constrained import Values
from jaxde.problems.cec.real_world.design import Design, up_to, whole

# In inches. The 25th is 0.105 in the literature, and 0.0105 in the organisers' code.
_WIRES = np.concatenate(
    [
        [0.009, 0.0095, 0.0104, 0.0118, 0.0128, 0.0132, 0.014, 0.015, 0.0162, 0.0173, 0.018, 0.02, 0.023],
        [0.025, 0.028, 0.032, 0.035, 0.041, 0.047, 0.054, 0.063, 0.072, 0.08, 0.092, 0.0105, 0.12, 0.135],
        [0.148, 0.162, 0.177, 0.192, 0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394],
        [0.4375, 0.5],
    ]
)


def speed_reducer(x: Array) -> Values:
    """The weight of a pair of gears and their two shafts."""
    face, module, teeth, span1, span2, shaft1, shaft2 = x
    pitch = module * teeth
    weight = (
        0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
        - 1.508 * face * (shaft1**2 + shaft2**2)
        + 7.477 * (shaft1**3 + shaft2**3)
        + 0.7854 * (span1 * shaft1**2 + span2 * shaft2**2)
    )
    g = [
        27 - face * module * pitch,
        397.5 - face * pitch**2,
        1.93 - pitch * shaft1**4 / span1**3,
        1.93 - pitch * shaft2**4 / span2**3,
        10 * jnp.sqrt(16.91e6 + (745 * span1 / pitch) ** 2) / shaft1**3 - 1100,
        10 * jnp.sqrt(157.5e6 + (745 * span2 / pitch) ** 2) / shaft2**3 - 850,
        pitch - 40,
        5 - face / module,
        face / module - 12,
        1.5 * shaft1 - span1 + 1.9,
        1.1 * shaft2 - span2 + 1.9,
    ]
    return weight, g, []


def refrigeration(x: Array) -> Values:
    """The cost of an industrial refrigeration plant. The suite gives its 14 variables no meanings."""
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14 = x
    first_loss, second_loss = power(x7, 1.893) * power(x11, 0.316), power(x8, 1.8812) * power(x12, 0.3424)

    def shell(size: Array, wall: Array, end: Array, length: Array) -> Array:
        sides = (63098.88 * size * wall + 5441.5 * size**2) * length
        return sides + (115055.5 * power(size, 1.664) + 6172.27 * size**2) * end

    cost = (
        shell(x2, x4, x6, x12)
        + shell(x1, x3, x5, x11)
        + (140.53 * x1 + 281.29 * x3) * x11
        + 70.26 * x1**2
        + 281.29 * (x1 + x3) * x3
        + (14437 * second_loss * x10 / (x14 * x9) + 20470.2 * first_loss) * x1**2 * x7
    )
    ratios = [
        1.524 / x7,
        1.524 / x8,
        0.07789 * x1 - 2 * x9 / x7,
        7.05305 * x1**2 * x10 / (x9 * x8 * x2 * x14),
        0.0833 * x14 / x13,
        0.04771 * x10 * second_loss,
        0.0488 * x9 * first_loss,
        0.0099 * x1 / x3,
        0.0193 * x2 / x4,
        0.0298 * x1 / x5,
        47.136 * power(x2, 0.333) * x12 / x10
        + power(x13, 2.1195) * (62.08 * power(x8, 0.2) / (x12 * x10) - 1.333 * x8),
        0.056 * x2 / x6,
        2 / x9,
        2 / x10,
        x12 / x11,
    ]
    return cost, [ratio - 1 for ratio in ratios], []


def spring(x: Array) -> Values:
    """The weight of a coil spring, under limits on deflection, shear, surge and size."""
    return spring_weight(x), spring_limits(x), []


def pressure_vessel(x: Array) -> Values:
    """The cost of a cylindrical vessel, whose plates are whole sixteenths of an inch."""
    sizes = jnp.concatenate([0.0625 * round_away(x[:2]), x[2:]])
    return vessel_cost(sizes), vessel_limits(sizes), []


def welded_beam(x: Array) -> Values:
    """The cost of a bar welded to a wall. Its moment, deflection and buckling differ from the usual ones."""
    weld, length, height, thickness = x
    load, overhang, young, shear_modulus = 6000.0, 14.0, 30e6, 12e6
    throat, radius = math.sqrt(2) * weld * length, jnp.sqrt(length**2 + (weld + height) ** 2) / 2
    direct, twisting = load / throat, load * (overhang + length / 2) / (2 * throat * radius)
    shear = jnp.sqrt(direct**2 + direct * twisting * length / radius + twisting**2)
    bending = 6 * load * overhang / (thickness * height**2)
    slenderness = 1 - height / (2 * overhang) * math.sqrt(young / (4 * shear_modulus))
    buckling = 4.013 * young / (math.sqrt(30) * overhang**2) * height * thickness**3 * slenderness
    deflection = bending * overhang**2 / young
    return (
        beam_cost(x),
        [shear - 13600, bending - 30000, weld - thickness, deflection - 0.25, load - buckling],
        [],
    )


def three_bar_truss(x: Array) -> Values:
    """The volume of a symmetric truss, under a limit on each bar's stress."""
    outer, middle = x
    stiffness = math.sqrt(2) * outer**2 + 2 * outer * middle
    stresses = [
        (math.sqrt(2) * outer + middle) / stiffness,
        middle / stiffness,
        1 / (math.sqrt(2) * middle + outer),
    ]
    return 100 * (2 * math.sqrt(2) * outer + middle), [2 * stress - 2 for stress in stresses], []


def clutch_brake(x: Array) -> Values:
    """The mass of a stack of friction discs that must stop a shaft within 15 seconds."""
    inner, outer, thickness, force, surfaces = x
    spin, cubes, squares = 250 * math.pi / 30, outer**3 - inner**3, outer**2 - inner**2
    pressure = force / (math.pi * squares)
    # The literature divides by the difference of the squares, and the organisers by their product.
    sliding_speed = spin * 2 / 3 * cubes / (outer**2 * inner**2)
    torque = 2 / 3 * 0.6 * force * surfaces * cubes / squares
    stopping_time = 55 * spin / (torque + 3)
    g = [
        inner + 20 - outer,
        (surfaces + 1) * (thickness + 0.5) - 30,
        pressure - 1,
        pressure * sliding_speed - 10,
        sliding_speed - 10,
        stopping_time - 15,
        1.5 * 40 - torque,
        -stopping_time,
    ]
    return math.pi * squares * thickness * (surfaces + 1) * 7.8e-6, g, []


def step_cone_pulley(x: Array) -> Values:
    """The weight of four pulleys that give four speeds with one belt, and each carry 0.75 horsepower."""
    *diameters, width = 1e-3 * x
    distance, friction, belt_force = 3.0, 0.35, 1.75e6 * 8e-3 * width
    faces, belts, grips, powers = [], [], [], []
    for diameter, speed in zip(diameters, (750, 450, 250, 150), strict=True):
        ratio = speed / 350
        slope = (ratio - 1) * diameter / (2 * distance)
        # In the box the slope is below 0.012, where this series of the arcsine is exact, and much faster.
        angle = slope * (1 + slope**2 * (1 / 6 + slope**2 * (3 / 40 + slope**2 * 15 / 336)))
        tension_ratio = jnp.exp(friction * (math.pi - 2 * angle))
        faces.append(math.pi / 4 * (1 + ratio**2) * diameter**2)
        belts.append(math.pi / 2 * (1 + ratio) * diameter + distance * (slope**2 + 2))
        grips.append(2 - tension_ratio)
        powers.append(
            0.75 * 745.6998 - belt_force * (1 - 1 / tension_ratio) * math.pi * diameter * speed / 60
        )
    return 7200 * width * add(faces), grips + powers, [belts[0] - belt for belt in belts[1:]]


def thrust_bearing(x: Array) -> Values:
    """The power lost in a hydrostatic bearing under 101,000 pounds. Each 1e-5 is the organisers' guard."""
    step, recess, viscosity, flow = x
    density, spin, decade = 0.0307, 2 * math.pi * 750 / 60, math.log(10)
    exponent = (10.04 - log(log(8.122e6 * viscosity + 0.8) / decade) / decade) / 3.55
    warming = 2 * (jnp.exp(decade * exponent) - 560)
    friction = 9336 * 0.5 * density * flow * warming
    film = spin**2 * 2 * math.pi * viscosity / friction * (step**4 - recess**4) / 4 - 1e-5
    spread, area = log(step / recess), math.pi * (step - recess) * (step + recess)
    pressure = 6 * viscosity * flow / (math.pi * film**3) * spread
    load = pressure / 2 * area / (spread - 1e-5)
    g = [
        101000 - load,
        pressure - 1000,
        warming - 50,
        0.001 - film,
        recess - step,
        density / (386.4 * pressure) * flow / (2 * math.pi * step * film) - 0.001,
        load / (area + 1e-5) - 5000,
    ]
    return (flow * pressure / 0.7 + friction) / 12, g, []


def rolling_bearing(x: Array) -> Values:
    """The dynamic load rating of a ball bearing. The literature maximises it; the organisers minimise it."""
    pitch, ball, _, inner, outer, least_ball, most_ball, wall, play, width_share = x
    count, outside, bore = round_away(x[2]), 160.0, 90.0
    gap = outside - bore - 2 * ball
    offset, reach, ring = (outside - bore) / 2 - 0.75 * gap, outside / 2 - gap / 4 - ball, bore / 2 + gap / 4
    assembly_angle = 2 * math.pi - 2 * jnp.arccos((offset**2 + reach**2 - ring**2) / (2 * offset * reach))
    size = ball / pitch
    conformity = inner * (2 * outer - 1) / (outer * (2 * inner - 1))
    raceways = 1.04 * power((1 - size) / (1 + size), 1.72) * power(conformity, 0.41)
    factor = (
        37.91
        / power(1 + power(raceways, 10 / 3), 0.3)
        * (power(size, 0.3) * power(1 - size, 1.39) / power(1 + size, 1 / 3))
        * power(2 * inner / (2 * inner - 1), 0.41)
    )
    rating = factor * power(count, 2 / 3) * jnp.where(ball > 25.4, 3.647 * power(ball, 1.4), power(ball, 1.8))
    g = [
        count - 1 - assembly_angle / (2 * jnp.arcsin(size)),
        least_ball * (outside - bore) - 2 * ball,
        2 * ball - most_ball * (outside - bore),
        30 * width_share - ball,
        (outside + bore) / 2 - pitch,
        pitch - (0.5 + play) * (outside + bore),
        wall * ball - (outside - pitch - ball) / 2,
        0.515 - inner,
        0.515 - outer,
    ]
    return rating, g, []


def gas_compressors(x: Array) -> Values:
    """The yearly cost of a pipeline with a compressor station every `spacing` miles."""
    spacing, ratio, diameter, drop = x
    compression = 8.61e5 * jnp.sqrt(spacing / drop) * ratio / power(diameter, 2 / 3)
    stations = (7.72e8 * power(ratio, 0.219) - 765.43e6) / spacing
    return compression + 3.69e4 * diameter + stations, [(drop + 1) / ratio**2 - 1], []


def stock_spring(x: Array) -> Values:
    """The volume of a compression spring with whole turns, wound from one of 42 stock wires."""
    turns, coil, wire = round_away(x[0]), x[1], look_up(_WIRES, x[2])
    index = coil / wire
    curvature = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    stiffness = 11.5e6 * wire**4 / (8 * turns * coil**3)
    preload, travel, solid = 300 / stiffness, 700 / stiffness, 1.05 * (turns + 2) * wire
    free_length = 1000 / stiffness + solid
    g = [
        8000 * curvature * coil / (math.pi * wire**3) - 189000,
        free_length - 14,
        0.2 - wire,
        coil - 3,
        3 - index,
        preload - 6,
        # The organisers compute preload + travel + solid − free_length, which is 0 but for rounding.
        jnp.zeros_like(coil),
        1.25 - travel,
    ]
    return math.pi**2 / 4 * coil * wire**2 * (turns + 2), g, []


_REDUCER = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
_VESSEL = [whole(1, 99), whole(1, 99), (10, 200), (10, 200)]
_CLUTCH = [(60, 80), (90, 110), (1, 3), (0, 1000), (2, 9)]
_THRUST = [(1, 16), (1, 16), (1e-6, 16e-6), (1, 16)]
_ROLLING = [
    *[(125, 150), (10.5, 31.5), whole(5, 50), (0.515, 0.6), (0.515, 0.6)],
    *[(0.4, 0.5), (0.6, 0.7), (0.3, 0.4), (0.02, 0.1), (0.6, 0.85)],
]
_PIPELINE = [(20, 50), (1, 10), (20, 50), (0.1, 60)]

DESIGNS = {
    15: Design("Speed reducer", speed_reducer, _REDUCER, 11, 0, 2994.4244658),
    16: Design("Industrial refrigeration", refrigeration, [(0.001, 5)] * 14, 15, 0, 0.032213000814),
    17: Design("Spring 1", spring, [(0.05, 2), (0.25, 1.3), (2, 15)], 4, 0, 0.012665232788),
    18: Design("Pressure vessel", pressure_vessel, _VESSEL, 4, 0, 6059.714335),
    19: Design("Welded beam", welded_beam, [(0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 5, 0, 1.6702177263),
    20: Design("Three-bar truss", three_bar_truss, up_to(1, 1), 3, 0, 263.89584338),
    21: Design("Multiple-disc clutch brake", clutch_brake, _CLUTCH, 8, 0, 0.2352424579),
    23: Design("Step-cone pulley", step_cone_pulley, up_to(60, 60, 90, 90, 90), 8, 3, 16.069868725),
    25: Design("Hydrostatic thrust bearing", thrust_bearing, _THRUST, 7, 0, 1616.1197651),
    28: Design("Rolling-element bearing", rolling_bearing, _ROLLING, 9, 0, 16958.202),
    29: Design("Gas transmission compressors", gas_compressors, _PIPELINE, 1, 0, 2964895.4173),
    30: Design("Spring 2", stock_spring, [whole(1, 70), (0.6, 3), whole(1, 42)], 8, 0, 2.6585592),
    32: Design("Himmelblau's problem", g04, [(78, 102), (33, 45), *[(27, 45)] * 3], 6, 0, -30665.538672),
}
