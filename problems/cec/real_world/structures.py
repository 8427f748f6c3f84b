"""RC27 and RC33: structures that are analysed by finite elements."""

import functools
import itertools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve, solve_triangular

from jaxde.problems._math import dot, like
from jaxde.problems.cec.constrained import Floats, Values
from jaxde.problems.cec.real_world.design import Design

# The last two joints are fixed to the wall.
_JOINTS = 9.144 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])
_BARS = [(2, 4), (0, 2), (3, 5), (1, 3), (2, 3), (0, 1), (3, 4), (2, 5), (1, 2), (0, 3)]
_FREE = 8
_COLUMNS, _ROWS = 3, 10


@functools.cache
def _truss() -> tuple[Floats, Floats, Floats]:
    """For a unit area of each bar: its mass, and its parts of the stiffness and mass matrices."""
    masses, stiffness, inertia = np.zeros(len(_BARS)), *np.zeros((2, 12, 12, len(_BARS)))
    for bar, (start, end) in enumerate(_BARS):
        span = _JOINTS[end] - _JOINTS[start]
        length, moves = np.hypot(*span), [2 * start, 2 * start + 1, 2 * end, 2 * end + 1]
        stretch, place = np.concatenate([-span, span]) / length, np.ix_(moves, moves)
        masses[bar] = 2770 * length
        stiffness[..., bar][place] = 6.98e10 / length * np.outer(stretch, stretch)
        inertia[..., bar][place] = masses[bar] / 6 * np.kron([[2, 1], [1, 2]], np.eye(2))
    return masses, stiffness[:_FREE, :_FREE], inertia[:_FREE, :_FREE]


def ten_bar_truss(areas: Array) -> Values:
    """The mass of a truss whose lowest natural frequencies must be at least 7, 15 and 20 Hz."""
    masses, stiffness, inertia = _truss()
    mass_root = jnp.linalg.cholesky(dot(inertia, areas) + like(areas, 454 * np.eye(_FREE)))
    half = solve_triangular(mass_root, dot(stiffness, areas), lower=True)
    squares = jnp.linalg.eigvalsh(solve_triangular(mass_root, half.T, lower=True))
    return (
        dot(masses, areas),
        like(areas, 2 * math.pi * np.array([7, 15, 20])) / jnp.sqrt(squares[:3]) - 1,
        [],
    )


def _square_element() -> Floats:
    """The stiffness of a unit square in plane stress, by Gauss's rule, which is exact for it."""
    young, poisson = 206e6, 0.3
    elasticity = (
        young / (1 - poisson**2) * np.array([[1, poisson, 0], [poisson, 1, 0], [0, 0, (1 - poisson) / 2]])
    )
    right, top = np.array([-1, 1, 1, -1]), np.array([-1, -1, 1, 1])
    stiffness = np.zeros((8, 8))
    for u, v in itertools.product(np.array([-1, 1]) / math.sqrt(3), repeat=2):
        strain = np.zeros((3, 8))
        strain[0, ::2] = strain[2, 1::2] = right * (1 + top * v) / 2
        strain[1, 1::2] = strain[2, ::2] = top * (1 + right * u) / 2
        stiffness += strain.T @ elasticity @ strain / 4
    return stiffness


@functools.cache
def _plate() -> tuple[Floats, Floats, Floats]:
    """For each element: its part of the stiffness, the root of its energy, and its neighbours' weights."""
    cells = np.array(list(itertools.product(range(_COLUMNS), range(_ROWS))))
    height, element = _ROWS + 1, _square_element()
    # The three motions of a rigid body store no energy.
    energies, modes = np.linalg.eigh(element)
    deformations = (modes[:, 3:] * np.sqrt(energies[3:])).T
    selections = np.zeros((len(cells), 8, 2 * height * (_COLUMNS + 1)))
    for selection, (column, row) in zip(selections, cells, strict=True):
        nodes = column * height + row + np.array([0, height, height + 1, 1])
        selection[np.arange(8), (2 * nodes[:, None] + [0, 1]).ravel()] = 1
    free = selections[:, :, 2 * height :]  # The first column of nodes is clamped.
    weights = np.maximum(1.5 - np.linalg.norm(cells[:, None] - cells, axis=-1), 0)
    stiffness = np.moveaxis(free.transpose(0, 2, 1) @ element @ free, 0, -1)
    return stiffness, deformations @ free, weights / weights.sum(axis=1, keepdims=True)


def topology(densities: Array) -> Values:
    """The compliance of a plate of 3 × 10 elements. The constraints are its smoothed sensitivities."""
    stiffness, deformations, weights = _plate()
    load = like(densities, -1e4 * np.eye(len(stiffness))[-1])
    displacements = cho_solve(cho_factor(dot(stiffness, densities**3), lower=True), load)
    compliances = densities**3 * jnp.sum(dot(deformations, displacements) ** 2, axis=1)
    return jnp.sum(compliances), -3 * dot(weights, compliances) / densities, []


DESIGNS = {
    27: Design("Ten-bar truss", ten_bar_truss, [(0.645e-4, 50e-4)] * 10, 3, 0, 524.45076066),
    33: Design("Topology optimisation", topology, [(0.001, 1)] * 30, 30, 0, 2.639346497),
}
