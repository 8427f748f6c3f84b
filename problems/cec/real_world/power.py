"""RC34 to RC43: power flow in electrical networks, in per-unit quantities.

The variables start with the real and then the imaginary parts of the buses' voltages. The equalities are
Kirchhoff's law at each bus, and the balance of its generation and load. Complex numbers are kept as pairs of
real arrays, which vectorise and differentiate better.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxde.problems._math import dot, like, log, root, times
from jaxde.problems.cec.constrained import Values, input_data
from jaxde.problems.cec.real_world.design import Design

_PHASES = np.exp(2j * np.pi / 3 * np.array([0, 2, 1]))
# The buses with a generator, counted from 0.
_PHASE_GENERATORS = [8, 15, 20, 23, 29]
_GRID_GENERATORS = [1, 12, 21, 22, 26]
_FEEDER_GENERATORS = [33, 34, 35, 36, 37]


class _Pair(NamedTuple):
    """Real and imaginary parts; for power, active and reactive."""

    real: Array
    imag: Array

    def without(self, count: int) -> "_Pair":
        return _Pair(self.real[count:], self.imag[count:])


def _data(key: str) -> np.ndarray[tuple[int, ...], np.dtype[np.float64]]:
    return input_data("cec2020rw")[key]


def _pairs(x: Array, *sizes: int) -> list[_Pair]:
    """The leading variables, cut into pairs of vectors."""
    starts = 2 * np.cumsum([0, *sizes])
    return [_Pair(x[at : at + n], x[at + n : at + 2 * n]) for at, n in zip(starts, sizes, strict=False)]


def _at_buses(values: Array, buses: list[int], count: int, first: int) -> Array:
    """The generators' values among the buses from `first` on, with 0 at the others."""
    return dot(np.eye(count)[first:, buses], values)


def _currents(network: str, sources: ArrayLike, voltage: _Pair) -> _Pair:
    """What flows into the network at each bus. The first buses are sources, held at the given voltages."""
    admittance, fixed = _data(f"{network}_G") + 1j * _data(f"{network}_B"), np.size(sources)
    from_sources, free = admittance[:, :fixed] @ np.asarray(sources), admittance[:, fixed:]
    return _Pair(
        dot(free.real, voltage.real) - dot(free.imag, voltage.imag) + like(voltage.real, from_sources.real),
        dot(free.imag, voltage.real) + dot(free.real, voltage.imag) + like(voltage.real, from_sources.imag),
    )


def _stray_currents(current: _Pair, voltage: _Pair, injected: _Pair) -> _Pair:
    """The network's currents less those that the injected power implies."""
    square = voltage.real**2 + voltage.imag**2
    return _Pair(
        current.real - (injected.real * voltage.real + injected.imag * voltage.imag) / square,
        current.imag - (injected.real * voltage.imag - injected.imag * voltage.real) / square,
    )


def _squared_stray_power(current: _Pair, voltage: _Pair, injected: _Pair) -> Array:
    active = injected.real - voltage.real * current.real - voltage.imag * current.imag
    reactive = injected.imag - voltage.imag * current.real + voltage.real * current.imag
    return jnp.sum(active**2 + reactive**2)


def _feeder_loads(voltage: _Pair) -> _Pair:
    """The loads at the feeder's last buses, which are powers of the voltage; its nominal value is 1."""
    level = log(voltage.real**2 + voltage.imag**2) / 2
    tables = (_data(key)[-len(level) :] for key in ("PS2_P", "PS2_Q"))
    return _Pair(*(times(table[:, 0], jnp.exp(times(table[:, 5], level))) for table in tables))


def phase_balancing(x: Array) -> Values:
    """The zero- and negative-sequence currents at a three-phase source, for five generators to cancel."""
    voltage, injected, generated = _pairs(x, 27, 27, 5)
    current = _currents("PS1", _PHASES, voltage)
    sequences, source = np.array([np.ones(3), _PHASES]), _Pair(current.real[:3], current.imag[:3])
    real = dot(sequences.real, source.real) - dot(sequences.imag, source.imag)
    imag = dot(sequences.imag, source.real) + dot(sequences.real, source.imag)
    balances = [
        net - _at_buses(made, _PHASE_GENERATORS, 30, 3) - like(x, _data(key)[3:])
        for net, made, key in zip(injected, generated, ("PS1_P", "PS1_Q"), strict=True)
    ]
    h = jnp.concatenate([*_stray_currents(current.without(3), voltage, injected), *balances])
    return jnp.sum(root(real**2 + imag**2)), [], h


def generator_sizing(x: Array) -> Values:
    """The active loss of a feeder with five generators; with five capacitors too, the mean of both losses."""
    voltage, injected = _pairs(x, 37, 37)
    current, loads = _currents("PS2", [1], voltage), _feeder_loads(voltage)
    loss = current.real[0] + jnp.sum(injected.real)
    active = injected.real - _at_buses(x[148:153], _FEEDER_GENERATORS, 38, 1) + loads.real
    reactive = injected.imag + loads.imag
    if len(capacitors := x[153:]):
        reactive -= _at_buses(capacitors, _FEEDER_GENERATORS, 38, 1)
        loss = (loss - current.imag[0] + jnp.sum(injected.imag)) / 2
    return (
        loss,
        [],
        jnp.concatenate([*_stray_currents(current.without(1), voltage, injected), active, reactive]),
    )


def optimal_power_flow(goal: str, x: Array) -> Values:
    """The active `loss` of a grid of 30 buses, its six generators' `fuel`, or `both`."""
    voltage, injected, generated = _pairs(x, 29, 29, 5)
    current = _currents("PS11", [1], voltage)
    balances = [
        net - _at_buses(made, _GRID_GENERATORS, 30, 1) + like(x, _data(key)[1:])
        for net, made, key in zip(injected, generated, ("PS11_P", "PS11_Q"), strict=True)
    ]
    slack = current.real[0]
    fuel = 2 * slack + 0.02 * slack**2 + dot([1.75, 1, 3.25, 3, 3], generated.real)
    fuel += dot([0.0175, 0.0625, 0.00834, 0.025, 0.0025], generated.real**2)
    surplus = slack + jnp.sum(generated.real) - float(_data("PS11_P").sum())
    f = {"loss": slack + jnp.sum(injected.real), "fuel": fuel, "both": fuel + 0.75 * surplus}[goal]
    return f, [], jnp.concatenate([*_stray_currents(current.without(1), voltage, injected), *balances])


def connected_microgrid(x: Array) -> Values:
    """The squared mismatch of power in the feeder, with a grid at its first bus and fixed generation."""
    (voltage,) = _pairs(x, 37)
    current, loads = _currents("PS2", [1], voltage).without(1), _feeder_loads(voltage)
    is_generator = np.isin(np.arange(1, 38), _FEEDER_GENERATORS)
    injected = _Pair(like(x, 0.2 * is_generator) - loads.real, like(x, 0.18 * is_generator) - loads.imag)
    h = jnp.concatenate(_stray_currents(current, voltage, injected))
    return _squared_stray_power(current, voltage, injected), [], h


def _island(x: Array, droop: _Pair) -> tuple[_Pair, _Pair, _Pair]:
    """The currents, voltages and injected power of the feeder cut off from the grid.

    Its frequency is then a variable. Each generator answers a fall in frequency with active power and a fall
    in voltage with reactive power, in proportion to `droop`.
    """
    frequency = x[74]
    voltage = _Pair(jnp.concatenate([x[75:76] + 1e-5, x[:37]]), jnp.pad(x[37:74], (1, 0)))
    # No line has a shunt or a transformer.
    start, end, resistance, reactance = _data("PS14_linedata")[:, :4].T
    incidence = np.eye(38)[start.astype(int) - 1] - np.eye(38)[end.astype(int) - 1]
    drop, r, s = (
        _Pair(*(dot(incidence, part) for part in voltage)),
        like(x, resistance),
        like(x, reactance) * frequency,
    )
    flows = [(r * drop.real + s * drop.imag), (r * drop.imag - s * drop.real)]
    current = _Pair(*(dot(incidence.T, flow / (r**2 + s**2)) for flow in flows))
    gains, loads = (
        _Pair(*(_at_buses(part, _FEEDER_GENERATORS, 38, 0) for part in droop)),
        _feeder_loads(voltage),
    )
    sag = 1 - root(voltage.real**2 + voltage.imag**2)
    return current, voltage, _Pair(gains.real * (1 - frequency) - loads.real, gains.imag * sag - loads.imag)


def islanded_microgrid(x: Array) -> Values:
    """The squared mismatch of power in the island, with fixed droop controllers."""
    slopes = np.array([[5.102e-3, 1.502e-3, 4.506e-3, 2.253e-3, 2.253e-3], [0.05, 0.03, 0.05, 0.01, 0.1]])
    state = _island(x, _Pair(*jnp.asarray(like(x, 1 / slopes))))
    return _squared_stray_power(*state), [], jnp.concatenate(_stray_currents(*state))


def droop_settings(reactive_share: float, x: Array) -> Values:
    """A weighted mean of the island's active and reactive loss, with the controllers' gains as variables."""
    current, voltage, injected = _island(x, _Pair(x[76:81], x[81:]))
    loss = jnp.sum((1 - reactive_share) * injected.real + reactive_share * injected.imag)
    return loss, [], jnp.concatenate(_stray_currents(current, voltage, injected))


_UNIT = [(-1.0, 1.0)]
_GRID = _UNIT * 116 + [(0, 1)] * 10
_ISLAND = _UNIT * 74 + [(0, 2)] * 2
_DROOP = _ISLAND + [(0, 500)] * 10
_LOSS, _FUEL, _BOTH = (functools.partial(optimal_power_flow, goal) for goal in ("loss", "fuel", "both"))
_ACTIVE, _REACTIVE = (functools.partial(droop_settings, share) for share in (0.0, 0.5))

DESIGNS = {
    34: Design("Distributed generation: phase balancing", phase_balancing, _UNIT * 118, 0, 108, 0.0),
    35: Design("Distributed generation: active loss", generator_sizing, _UNIT * 153, 0, 148, 0.079963854),
    36: Design("Distributed generation: reactive loss", generator_sizing, _UNIT * 158, 0, 148, 0.047733529),
    37: Design("Optimal power flow: active loss", _LOSS, _GRID, 0, 116, 0.018593563),
    38: Design("Optimal power flow: fuel cost", _FUEL, _GRID, 0, 116, 2.7139366),
    39: Design("Optimal power flow: loss and fuel cost", _BOTH, _GRID, 0, 116, 2.7515909),
    40: Design("Microgrid power flow: islanded", islanded_microgrid, _ISLAND, 0, 76, 0.0),
    41: Design("Microgrid power flow: grid-connected", connected_microgrid, _UNIT * 74, 0, 74, 0.0),
    42: Design("Droop control: active loss", _ACTIVE, _DROOP, 0, 76, 0.077027102),
    43: Design("Droop control: reactive loss", _REACTIVE, _DROOP, 0, 76, 0.07983597),
}
