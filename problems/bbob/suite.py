"""BBOB's entries in the catalogue."""

import functools
from collections.abc import Callable

import numpy as np
from jax import Array

from jaxde.problems._benchmark import Protocol
from jaxde.problems._entry import Definition, Entry, Request
from jaxde.problems._math import like
from jaxde.problems.bbob.formulas import FORMULAS
from jaxde.problems.bbob.instances import LAST_INSTANCE, Instance, draw, minimum

CITATION = (
    "Hansen, Finck, Ros and Auger (2009). Real-parameter black-box optimization benchmarking 2009: "
    "noiseless functions definitions."
)


def entries() -> list[Entry]:
    return [
        Entry(
            name=f"bbob/f{number}",
            title=title,
            citation=CITATION,
            dims=None,
            default_dim=None,
            min_dim=2,
            num_instances=LAST_INSTANCE,
            protocol=lambda dim: Protocol(runs=15, max_evals=10_000 * dim, zero_below=1e-8, success_tol=1e-8),
            define=functools.partial(_define, number, formula),
        )
        for number, (title, formula) in enumerate(FORMULAS.items(), 1)
    ]


def _define(number: int, formula: Callable[[Array, Instance], Array], request: Request) -> Definition:
    optimum, data = minimum(number, request.instance), draw(number, request.instance, request.dim)
    return {
        "fun": functools.partial(_value, formula, data, optimum),
        "lower": np.full(request.dim, -5.0),
        "upper": np.full(request.dim, 5.0),
        "optimum": optimum,
    }


def _value(formula: Callable[[Array, Instance], Array], data: Instance, optimum: float, x: Array) -> Array:
    return formula(x, Instance(*(like(x, part) for part in data))) + optimum
