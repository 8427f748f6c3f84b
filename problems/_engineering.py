"""Constrained engineering design problems."""

import functools
import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxde.problems._benchmark import Protocol
from jaxde.problems._entry import Entry, fixed_entry

_BUJOK = (
    "As used by Bujok (2021). The real-life application of differential evolution with a distance-based "
    "mutation-selection. Mathematics 9(16), 1909."
)
_RYOO = (
    "Ryoo and Sahinidis (1995), as used by Tiwari, Mishra and Parouha (2023). Design optimization using "
    "modified differential evolution algorithm. Indian Journal of Science and Technology 16(43), 3917-3926."
)

# The reactor's rate constants: A → B in each tank, then B → C.
_K1 = 0.09755988
_K2 = 0.99 * _K1
_K3 = 0.0391908
_K4 = 0.9 * _K3


def vessel_cost(x: Array) -> Any:
    shell, head, radius, length = x
    return (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius
    )


def vessel_limits(x: Array) -> list[Array]:
    shell, head, radius, length = x
    volume = math.pi * radius**2 * length + 4 / 3 * math.pi * radius**3
    return [0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume, length - 240]


def spring_weight(x: Array) -> Any:
    wire, coil, turns = x
    return (turns + 2) * coil * wire**2


def spring_limits(x: Array) -> list[Array]:
    wire, coil, turns = x
    return [
        1 - coil**3 * turns / (71785 * wire**4),
        (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def beam_cost(x: Array) -> Any:
    weld, length, height, thickness = x
    return 1.10471 * weld**2 * length + 0.04811 * height * thickness * (14 + length)


def _beam_limits(polar_factor: float, x: Array) -> list[Array]:
    weld, length, height, thickness = x
    load, overhang, young, shear_modulus = 6000.0, 14.0, 30e6, 12e6
    radius = jnp.sqrt(length**2 + (weld + height) ** 2) / 2
    throat = math.sqrt(2) * weld * length
    polar_moment = polar_factor * throat * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct, torsion = load / throat, load * (overhang + length / 2) * radius / polar_moment
    slenderness = 1 - height / (4 * overhang) * math.sqrt(young / shear_modulus)
    buckling_load = 4.013 * young * height * thickness**3 / (6 * overhang**2) * slenderness
    return [
        jnp.sqrt(direct**2 + direct * torsion * length / radius + torsion**2) - 13600,
        6 * load * overhang / (thickness * height**2) - 30000,
        weld - thickness,
        0.10471 * weld**2 + 0.04811 * height * thickness * (14 + length) - 5,
        0.125 - weld,
        4 * load * overhang**3 / (young * height**3 * thickness) - 0.25,
        load - buckling_load,
    ]


def _reactor_loss(x: Array) -> Array:
    return -x[3]


def _reactor_balances(x: Array) -> list[Array]:
    a1, a2, b1, b2, volume1, volume2 = x
    return [
        a1 + _K1 * a1 * volume1 - 1,
        a2 - a1 + _K2 * a2 * volume2,
        b1 + a1 + _K3 * b1 * volume1 - 1,
        b2 - b1 + a2 - a1 + _K4 * b2 * volume2,
    ]


def _reactor_budget(x: Array) -> list[Array]:
    return [jnp.sqrt(x[-2]) + jnp.sqrt(x[-1]) - 4]


def _reduced_reactor_loss(x: Array) -> Any:
    volume1, volume2 = x
    r1, r2, r3, r4 = _K1 * volume1, _K2 * volume2, _K3 * volume1, _K4 * volume2
    return -(r2 * (1 + r3) + r1 * (1 + r2)) / ((1 + r1) * (1 + r2) * (1 + r3) * (1 + r4))


def _entry(name: str, title: str, citation: str, *, box: list[Any], **definition: Any) -> Entry:
    # These problems have no official rules, so they borrow CEC 2006's runs and tolerance.
    protocol = Protocol(runs=25, max_evals=10_000 * len(box), zero_below=None, success_tol=1e-4)
    return fixed_entry(f"engineering/{name}", title, citation, protocol, box, **definition)


def entries() -> list[Entry]:
    vessel = functools.partial(
        _entry,
        box=[(0.0625, 6.1875)] * 2 + [(10, 200)] * 2,
        fun=vessel_cost,
        ineq=vessel_limits,
        num_ineq=4,
    )
    beam = functools.partial(
        _entry, box=[(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], fun=beam_cost, num_ineq=7
    )
    reactor = functools.partial(_entry, ineq=_reactor_budget, num_ineq=1, optimum=-0.3888114342917203)
    volumes = [(1e-5, 16)] * 2
    return [
        vessel("pressure_vessel", "Pressure vessel", _BUJOK, optimum=5885.332773617939),
        vessel(
            "pressure_vessel_discrete",
            "Pressure vessel, plates in sixteenths of an inch",
            _BUJOK,
            grid=(0.0625, 0.0625, 0, 0),
            optimum=6059.714335048978,
        ),
        _entry(
            "spring",
            "Tension/compression spring",
            _BUJOK,
            box=[(0.05, 2), (0.25, 1.3), (2, 15)],
            fun=spring_weight,
            ineq=spring_limits,
            num_ineq=4,
            optimum=0.012665232788322928,
        ),
        beam(
            "welded_beam",
            "Welded beam",
            _BUJOK,
            ineq=functools.partial(_beam_limits, 2),
            optimum=1.7248523085976326,
        ),
        beam(
            "welded_beam_bujok",
            "Welded beam, polar moment halved",
            _BUJOK,
            ineq=functools.partial(_beam_limits, 1),
            optimum=2.218150861764867,
        ),
        reactor(
            "reactor_network",
            "Reactor network",
            _RYOO,
            box=[(0, 1)] * 4 + volumes,
            fun=_reactor_loss,
            eq=_reactor_balances,
            num_eq=4,
        ),
        reactor(
            "reactor_network_reduced",
            "Reactor network, equalities eliminated",
            _RYOO,
            box=volumes,
            fun=_reduced_reactor_loss,
        ),
    ]
