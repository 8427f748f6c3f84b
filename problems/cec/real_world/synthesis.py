"""RC08 to RC14: process synthesis, in which rounded variables say which units are built, or how many."""

import jax.numpy as jnp
from jax import Array

from jaxde.problems._math import add, power, round_away
from jaxde.problems.cec.constrained import Values
from jaxde.problems.cec.real_world.design import BINARY, Design, up_to, whole


def one_unit(x: Array) -> Values:
    """The cost of one flow and one optional unit, under a non-convex limit."""
    flow, built = x[0], round_away(x[1])
    return 2 * flow + built, [1.25 - flow**2 - built, flow + built - 1.6], []


def synthesis_and_design(x: Array) -> Values:
    """The cost of two flows that an exponential law ties together, with one optional unit."""
    first, second, built = x[0], x[1], round_away(x[2])
    return 2 * first + second - built, [second + built - first], [first - 2 * jnp.exp(-second)]


def flow_sheeting(x: Array) -> Values:
    """A quadratic cost of a flow sheet with two settings and one optional unit."""
    first, second, built = x[0], x[1], round_away(x[2])
    g = [-jnp.exp(first - 0.2) - second, second + 1.1 * built + 1, first - built - 0.2]
    return 5 * (first - 0.5) ** 2 - 0.7 * built + 0.8, g, []


def two_reactors(x: Array) -> Values:
    """The cost of making 10 units of a product in one of two reactors."""
    feed1, feed2, volume1, volume2, _, _, feed = x
    built1, built2 = round_away(x[4:6])
    made1 = 0.9 * (1 - jnp.exp(-0.5 * volume1)) * feed1
    made2 = 0.8 * (1 - jnp.exp(-0.4 * volume2)) * feed2
    g = [volume1 - 10 * built1, volume2 - 10 * built2, feed1 - 20 * built1, feed2 - 20 * built2]
    h = [built1 + built2 - 1, made1 + made2 - 10, feed1 + feed2 - feed, made1 * built1 + made2 * built2 - 10]
    return 7.5 * built1 + 5.5 * built2 + 7 * volume1 + 6 * volume2 + 5 * feed, g, h


def four_units(x: Array) -> Values:
    """The distance of three flows and four optional units from their targets."""
    flow1, flow2, flow3 = x[:3]
    built1, built2, built3, built4 = round_away(x[3:])
    units = (built1 - 1) ** 2 + (built2 - 1) ** 2 + (built3 - 1) ** 2 - jnp.log(built4 + 1)
    # The exponent is 2 in the literature, and 22 in the organisers' code.
    f = units + (flow1 - 1) ** 22 + (flow2 - 2) ** 2 + (flow3 - 3) ** 2
    g = [
        flow1 + flow2 + flow3 + built1 + built2 + built3 - 5,
        built3**2 + flow1**2 + flow2**2 + flow3**2 - 5.5,
        flow1 + built1 - 1.2,
        flow2 + built2 - 1.8,
        flow3 + built3 - 2.5,
        flow1 + built4 - 1.2,
        built2**2 + flow2**2 - 1.64,
        built3**2 + flow3**2 - 4.25,
        built2**2 + flow3**2 - 4.64,
    ]
    return f, g, []


def process_design(x: Array) -> Values:
    """A relative of Himmelblau's problem: a fitted model of a process, with two whole settings."""
    a, b, c = x[:3]
    m, n = round_away(x[3:])
    g = [
        85.334407 + 0.0056858 * n * c + 0.0006262 * m * b - 0.0022053 * m**2 * c - 92,
        80.51249 + 0.0071317 * n * c + 0.0029955 * m * b + 0.0021813 * a**2 - 110,
        9.300961 + 0.0047026 * m * b + 0.0012547 * m * a + 0.0019085 * a * b - 25,
    ]
    return 40792.141 - 5.357854 * a**2 - 0.835689 * m * c - 37.29329 * m, g, []


def batch_plant(x: Array) -> Values:
    """The cost of three stages of parallel vessels that make two products in batches, within 6,000 hours."""
    vessels, volumes, cycles, batches = round_away(x[:3]), x[3:6], x[6:8], x[8:]
    size_factors, hours = ((2, 4), (3, 6), (4, 3)), ((8, 20, 8), (16, 4, 4))
    g = [
        40000 * cycles[0] / batches[0] + 20000 * cycles[1] / batches[1] - 6000,
        *(a * batches[0] + b * batches[1] - volumes[stage] for stage, (a, b) in enumerate(size_factors)),
        *(hours[k][stage] - vessels[stage] * cycles[k] for k in range(2) for stage in range(3)),
    ]
    return 250 * add([vessels[stage] * power(volumes[stage], 0.6) for stage in range(3)]), g, []


_REACTORS = [*up_to(20, 20, 10, 10), BINARY, BINARY, (0, 40)]
_PROCESS = [*[(27, 45)] * 3, whole(78, 102), whole(33, 45)]
_PLANT = [*[whole(1, 3)] * 3, *[(250, 2500)] * 3, (6, 20), (4, 16), (40, 700), (10, 450)]

DESIGNS = {
    8: Design("Process synthesis 1", one_unit, [(0, 1.6), BINARY], 2, 0, 2.0),
    9: Design(
        "Process synthesis and design",
        synthesis_and_design,
        [(0.5, 1.4), (0.5, 1.4), BINARY],
        1,
        1,
        2.557654574,
    ),
    10: Design(
        "Process flow sheeting", flow_sheeting, [(0.2, 1), (-2.22554, -1), BINARY], 3, 0, 1.0765430833
    ),
    11: Design("Two reactors", two_reactors, _REACTORS, 4, 4, 99.238463653),
    12: Design("Process synthesis 2", four_units, [(0, 100)] * 3 + [BINARY] * 4, 9, 0, 2.9248305537),
    13: Design("Process design", process_design, _PROCESS, 3, 0, 26887.422),
    14: Design("Multi-product batch plant", batch_plant, _PLANT, 10, 0, 53638.942722),
}
