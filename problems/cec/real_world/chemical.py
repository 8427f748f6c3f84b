"""RC01 to RC07: industrial chemical processes."""

import math

import jax.numpy as jnp
from jax import Array

from jaxde.problems._math import add, log, power, root
from jaxde.problems.cec.constrained import Values
from jaxde.problems.cec.real_world.design import Design, up_to


def _log_gap(difference: Array) -> Array:
    """The logarithm of a difference of temperatures, with the organisers' guard against 0."""
    return log(jnp.abs(difference) + 1e-8)


def two_heat_exchangers(x: Array) -> Values:
    """The cost of two exchangers that heat one stream. A `mean` is a log-mean temperature difference."""
    area1, area2, duty1, mean1, duty2, mean2, between, hot_out1, hot_out2 = x
    h = [
        200 * area1 * mean1 - duty1,
        200 * area2 * mean2 - duty2,
        duty1 - 1e4 * (between - 100),
        duty2 - 1e4 * (300 - between),
        duty1 - 1e4 * (600 - hot_out1),
        duty2 - 1e4 * (900 - hot_out2),
        mean1 * (_log_gap(hot_out1 - 100) - _log_gap(600 - between)) - hot_out1 + between + 500,
        mean2 * (_log_gap(hot_out2 - between) - math.log(600)) - hot_out2 + between + 600,
    ]
    return 35 * (power(area1, 0.6) + power(area2, 0.6)), [], h


def three_heat_exchangers(x: Array) -> Values:
    """The cost of three exchangers in a row, which take a cold stream from 100 to 500 degrees."""
    duty1, duty2, duty3, mean1, mean2, mean3, cold1, cold2, hot1, hot2, hot3 = x
    areas = [duty1 / (120 * mean1), duty2 / (80 * mean2), duty3 / (40 * mean3)]
    h = [
        duty1 - 1e4 * (cold1 - 100),
        duty2 - 1e4 * (cold2 - cold1),
        duty3 - 1e4 * (500 - cold2),
        duty1 - 1e4 * (300 - hot1),
        duty2 - 1e4 * (400 - hot2),
        duty3 - 1e4 * (600 - hot3),
        mean1 * (_log_gap(hot1 - 100) - _log_gap(300 - cold1)) - hot1 - cold1 + 400,
        mean2 * (_log_gap(hot2 - cold1) - _log_gap(400 - cold2)) - hot2 + cold1 - cold2 + 400,
        mean3 * (_log_gap(hot3 - cold2) - math.log(100)) - hot3 + cold2 + 100,
    ]
    return add([power(area, 0.6) for area in areas]), [], h


def alkylation(x: Array) -> Values:
    """The profit, negated, of a unit that makes alkylate from olefin, isobutane and acid."""
    olefin, acid, alkylate, strength, octane, ratio, performance = x
    cost = 1.715 * olefin + 0.035 * olefin * ratio + 4.0565 * alkylate + 10 * acid
    spent_acid, fresh_acid = alkylate * strength, acid * strength
    g = [
        0.0059553571 * ratio**2 * olefin + 0.88392857 * alkylate - 0.1175625 * ratio * olefin - olefin,
        1.1088 * olefin + 0.1303533 * olefin * ratio - 0.0066033 * olefin * ratio**2 - alkylate,
        6.66173269 * ratio**2 + 172.39878 * octane - 56.596669 * strength - 191.20592 * ratio - 1e4,
        1.08702 * ratio + 0.32175 * strength - 0.03762 * ratio**2 - octane + 56.85075,
        0.006198 * performance * spent_acid + 2462.3121 * acid - 25.125634 * fresh_acid - spent_acid,
        161.18996 * spent_acid + 5000 * fresh_acid - 489510 * acid - spent_acid * performance,
        0.33 * performance - octane + 44.333333,
        0.022556 * octane - 0.007595 * performance - 1,
        0.00061 * alkylate - 0.0005 * olefin - 1,
        0.819672 * olefin - alkylate + 0.819672,
        24500 * acid - 250 * fresh_acid - spent_acid,
        1020.4082 * fresh_acid + 1.2244898 * spent_acid - 1e5 * acid,
        6.25 * olefin * ratio + 6.25 * olefin - 7.625 * alkylate - 1e5,
        1.22 * alkylate - ratio * olefin - olefin + 1,
    ]
    return 0.063 * alkylate * octane - cost, g, []


def reactor_network(x: Array) -> Values:
    """The concentration of B, negated, after two tanks in which A turns into B, and B into C."""
    a1, a2, b1, b2, volume1, volume2 = x
    forming, decaying = 0.09755988, 0.0391908
    h = [
        a1 + forming * a2 * volume1 - 1,  # The organisers have a2 here, where the literature has a1.
        a2 - a1 + 0.99 * forming * a2 * volume2,
        b1 + a1 + decaying * b1 * volume1 - 1,
        b2 - b1 + a2 - a1 + 0.9 * decaying * b2 * volume2,
    ]
    return -b2, [root(volume1) + root(volume2) - 4], h


def haverly_pooling(x: Array) -> Values:
    """The profit, negated, of two products under limits on sulphur, blended from a pool and a third feed."""
    product1, product2, sour, sweet, direct1, direct2, pooled1, pooled2, sulphur = x
    profit = 9 * product1 + 15 * product2 - 6 * sour - 16 * sweet - 10 * (direct1 + direct2)
    g = [sulphur * pooled1 + 2 * direct1 - 2.5 * product1, sulphur * pooled2 + 2 * direct2 - 1.5 * product2]
    h = [
        pooled1 + pooled2 - sour - sweet,
        product1 - pooled1 - direct1,
        product2 - pooled2 - direct2,
        sulphur * (pooled1 + pooled2) - 3 * sour - sweet,
    ]
    return -profit, g, h


class _TwoColumns:
    """The 20 flows of two columns that split an even mixture of three components into two products.

    The lists follow the streams that leave the columns: the first's top and bottom, then the second's.
    """

    def __init__(self, x: Array) -> None:
        flow = [x[0], *x[:20]]  # Counted from 1, as in the flow sheet.
        self.inflows = flow[5], flow[13]
        self.outflows = [flow[6], flow[9], flow[14], flow[18]]
        self.splitters = [
            flow[1] + flow[2] + flow[3] + flow[4] - 300,
            flow[6] - flow[7] - flow[8],
            flow[9] - flow[10] - flow[11] - flow[12],
            flow[14] - flow[15] - flow[16] - flow[17],
            flow[18] - flow[19] - flow[20],
        ]
        self._fresh, self._crossing = (flow[1], flow[2]), (flow[15], flow[10])
        self._bypass, self._to_product = flow[3], [flow[7], flow[11], flow[16], flow[19]]

    def outlets(self, feeds: list[list[Array]], shares: list[list[Array]]) -> list[Array]:
        """For each column and component, what is fed less what leaves. `shares` are the streams' contents."""
        return [
            feeds[column][k] - add([self.outflows[s] * shares[s][k] for s in (2 * column, 2 * column + 1)])
            for column in range(2)
            for k in range(3)
        ]

    def inlets(self, feeds: list[list[Array]], shares: list[list[Array]]) -> list[Array]:
        """For each column and component, what comes fresh or from the other column, less what is fed."""
        return [
            self._fresh[column] / 3 + self._crossing[column] * shares[source][k] - feeds[column][k]
            for column, source in enumerate((2, 1))
            for k in range(3)
        ]

    def product(self, shares: list[list[Array]]) -> list[Array]:
        """Each component's excess in the first product."""
        return [
            self._bypass / 3 + add([self._to_product[s] * shares[s][k] for s in range(4)]) - wanted
            for k, wanted in enumerate((30, 50, 30))
        ]


def _pick(x: Array, *groups: tuple[int, ...]) -> list[list[Array]]:
    """Groups of variables, by their numbers from 1."""
    return [[x[number - 1] for number in group] for group in groups]


def sharp_separation(x: Array) -> Values:
    """The cost of blending, pooling and separating, where each column makes a clean cut."""
    plant = _TwoColumns(x)
    fed = _pick(x, (21, 24, 27), (30, 33, 36))
    shares = top1, bottom1, top2, bottom2 = _pick(x, (22, 25, 28), (23, 26, 29), (31, 34, 37), (32, 35, 38))
    feeds = [[inflow * share for share in stream] for inflow, stream in zip(plant.inflows, fed, strict=True)]
    h = [
        *plant.splitters,
        *plant.outlets(feeds, shares),
        *plant.inlets(feeds, shares),
        *plant.product(shares),
        *(add(stream) - 1 for stream in (fed[0], top1, bottom1, fed[1], top2, bottom2)),
        *(top1[1], top1[2], bottom1[0], top2[2], bottom2[0], bottom2[1]),
    ]
    return 0.9979 + 0.00432 * plant.inflows[0] + 0.01517 * plant.inflows[1], [], h


def nonsharp_separation(x: Array) -> Values:
    """The cost of separating propane, isobutane and n-butane, where each column recovers only a share."""
    plant = _TwoColumns(x)
    feeds, fed = _pick(x, (25, 29, 35), (37, 27, 32)), _pick(x, (33, 34, 36), (38, 39, 40))
    shares = top1, bottom1, top2, bottom2 = _pick(x, (21, 42, 43), (41, 23, 44), (45, 22, 48), (46, 47, 30))
    (light1, heavy1), (light2, heavy2) = _pick(x, (24, 28), (26, 31))
    rates = [
        -0.0139904 + 0.0093514 * light1 + 0.0077308 * heavy1 - 0.0005719 * fed[0][0] + 0.0042656 * fed[0][1],
        -0.0661588 + 0.0338147 * light2 + 0.0373349 * heavy2 + 0.0016371 * fed[1][0] + 0.0288996 * fed[1][1],
    ]
    h = [
        *plant.splitters,
        plant.outflows[0] * top1[0] - light1 * feeds[0][0],
        plant.outflows[2] * top2[1] - light2 * feeds[1][1],
        plant.outflows[1] * bottom1[1] - heavy1 * feeds[0][1],
        plant.outflows[3] * bottom2[2] - heavy2 * feeds[1][2],
        *(feeds[column][k] - plant.inflows[column] * fed[column][k] for column in range(2) for k in range(3)),
        *plant.outlets(feeds, shares),
        *plant.inlets(feeds, shares),
        *(add(stream) - 1 for stream in (fed[0], top1, bottom1, fed[1], top2, bottom2)),
        *(top1[2], bottom2[0]),
        *plant.product(shares),
    ]
    return 0.23947 + rates[0] * plant.inflows[0] + 0.75835 + rates[1] * plant.inflows[1], [], h


_TWO_EXCHANGERS = [*up_to(10, 200, 100, 200), (1000, 2e6), (0, 600), (100, 600), (100, 600), (100, 900)]
_THREE_EXCHANGERS = [
    *[(1e4, 0.819e6), (1e4, 1.131e6), (1e4, 2.05e6)],
    *[(0, 0.05074)] * 3,
    *[(100, upper) for upper in (200, 300, 300, 300, 400)],
]
_ALKYLATION = [(1000, 2000), (0, 100), (2000, 4000), *up_to(100, 100, 20, 200)]
_POOLING = up_to(100, 200, 100, 100, 100, 100, 200, 100, 200)
_SHARP = [
    *up_to(90, 150, 90, 150, 90, 90, 150, 90, 90, 90, 150, 150, 90, 90, 150, 90, 150, 90, 150, 90),
    *up_to(1, 1.2, 1, 1, 1, 0.5, 1, 1, 0.5, 0.5, 0.5, 1.2, 0.5, 1.2, 1.2, 0.5, 1.2, 1.2),
]
_SHARE, _RECOVERY, _FEED = (0, 1), (0.849999, 1), (0, 30)
_NONSHARP = [
    *up_to(35, 90, 90, 140, 90, *[35] * 7, 90, 90, 90, *[35] * 5),
    *[_SHARE] * 3,
    *[_RECOVERY, _FEED] * 3,
    *[_SHARE, _RECOVERY, _FEED, _SHARE, _SHARE, _FEED, _SHARE, _FEED],
    *[_SHARE] * 11,
]

DESIGNS = {
    1: Design("Heat exchanger network 1", two_heat_exchangers, _TWO_EXCHANGERS, 0, 8, 189.31162966),
    2: Design("Heat exchanger network 2", three_heat_exchangers, _THREE_EXCHANGERS, 0, 9, 7049.036954),
    3: Design("Alkylation unit", alkylation, _ALKYLATION, 14, 0, -4529.1197395),
    4: Design("Reactor network", reactor_network, [(0, 1)] * 4 + [(1e-5, 16)] * 2, 1, 4, -0.38826043623),
    5: Design("Haverly pooling", haverly_pooling, _POOLING, 2, 4, -400.0056),
    6: Design("Blending, pooling and separation", sharp_separation, _SHARP, 0, 32, 1.8638304088),
    7: Design("Propane and butane separation", nonsharp_separation, _NONSHARP, 0, 38, 1.5670451),
}
