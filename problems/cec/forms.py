"""How the CEC suites shift, rotate, split and blend their basic functions."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde._core.hardware import call_apart
from jaxde.problems._benchmark import Protocol
from jaxde.problems._classical import sphere
from jaxde.problems._entry import Definition, Entry, Request
from jaxde.problems._math import add, members_last, rotate, times
from jaxde.problems.cec.basic import LUNACEK, SCHAFFER_F7, Basic, lunacek_scale
from jaxde.problems.cec.data import Frame, load_frames

BOUND = 100.0


class Part(NamedTuple):
    """A function of x − shift and of the data that go with that shift."""

    title: str
    formula: Callable[[Array, Frame], Array]
    permuted: bool = False


@dataclasses.dataclass(frozen=True)
class Composition:
    """Parts blended by nearness to their shifts, with the reports' factors λ, widths σ and biases."""

    parts: Sequence[Part]
    factors: Sequence[float]
    widths: Sequence[float]
    biases: Sequence[float]

    @property
    def title(self) -> str:
        return f"Composition of {len(self.parts)}"


Form = Basic | Part | Composition


def rotated(basic: Basic) -> Part:
    return Part(basic.title, functools.partial(_rotated, basic))


def unrotated(basic: Basic) -> Part:
    return Part(f"{basic.title}, unrotated", functools.partial(_unrotated, basic))


def hybrid(*shares: tuple[Basic, int]) -> Part:
    """Each basic function takes its share of the rotated and shuffled variables, given in tenths."""
    return Part(f"Hybrid of {len(shares)}", functools.partial(_hybrid, shares), permuted=True)


def composition(*rows: tuple[Basic | Part, float, float], biases: Sequence[float] = ()) -> Composition:
    """Blend rows of (part, λ, σ). A basic function is rotated, and the biases default to 0, 100, 200, …"""
    parts, factors, widths = zip(*rows, strict=True)
    return Composition(tuple(map(_as_part, parts)), factors, widths, biases or range(0, 100 * len(rows), 100))


def standard_protocol(dim: int) -> Protocol:
    return Protocol(runs=51, max_evals=10_000 * dim, zero_below=1e-8, success_tol=1e-8)


def entry(
    year: int,
    number: int,
    form: Form,
    *,
    optimum: float,
    dims: tuple[int, ...],
    citation: str,
    protocol: Callable[[int], Protocol] = standard_protocol,
) -> Entry:
    """The catalogue's line for a function that reads the organisers' data."""
    whole = form if isinstance(form, Composition) else _as_part(form)
    return Entry(
        name=f"cec{year}/f{number}",
        title=whole.title,
        citation=citation,
        dims=dims,
        default_dim=dims[0] if len(dims) == 1 else None,
        protocol=protocol,
        define=functools.partial(_define, year, number, whole, float(optimum)),
    )


def _as_part(form: Basic | Part) -> Part:
    return rotated(form) if isinstance(form, Basic) else form


def _define(year: int, number: int, form: Part | Composition, optimum: float, request: Request) -> Definition:
    parts = form.parts if isinstance(form, Composition) else [form]
    permuted = any(part.permuted for part in parts)
    frames = load_frames(year, number, request.dim, len(parts), permuted, request.data_dir)
    bound = np.full(request.dim, BOUND)
    fun = functools.partial(_objective, form, frames, optimum)
    return {"fun": fun, "lower": -bound, "upper": bound, "optimum": optimum}


def _objective(form: Part | Composition, frames: list[Frame], optimum: float, x: Array) -> Array:
    if isinstance(form, Composition):
        return _blend(form, frames, x) + optimum
    return form.formula(members_last(x, frames[0].shift), frames[0]) + optimum


def _rotated(basic: Basic, offset: Array, frame: Frame) -> Array:
    return basic.formula(rotate(basic.scale * frame.matrix, offset))


def _unrotated(basic: Basic, offset: Array, frame: Frame) -> Array:
    return basic.formula(times(basic.scale, offset))


def _hybrid(shares: Sequence[tuple[Basic, int]], offset: Array, frame: Frame) -> Array:
    dim = len(offset)
    sizes = [-(-tenths * dim // 10) for _, tenths in shares[:-1]]
    shuffled = frame.matrix[frame.order]
    ends = np.cumsum(sizes)
    # The shuffle and the scales go into the matrix, so they cost nothing at run time.
    blocks = []
    for (basic, _), rows in zip(shares, np.split(shuffled, ends), strict=True):
        if basic is SCHAFFER_F7:
            # The organisers' code reads the first variables here, not the part's own.
            rows = shuffled[: len(rows)]
        scale = lunacek_scale(frame.shift[: len(rows), None]) if basic is LUNACEK else basic.scale
        blocks.append(scale * rows)
    pieces = jnp.split(rotate(np.concatenate(blocks), offset), ends)
    return add([basic.formula(z) for (basic, _), z in zip(shares, pieces, strict=True)])


def _blend(form: Composition, frames: list[Frame], x: Array) -> Array:
    x = members_last(x)
    # At a part's own shift this lets its weight swamp the others, with no overflow in the gradient.
    closest = float(jnp.finfo(x.dtype).tiny) ** 0.5
    values, weights = [], []
    for part, frame, factor, width, bias in zip(
        form.parts, frames, form.factors, form.widths, form.biases, strict=True
    ):
        offset = members_last(x, frame.shift)
        values.append(factor * call_apart(functools.partial(_value, part, frame), offset) + bias)
        distance = call_apart(sphere, offset) + closest
        weights.append(jnp.exp(-0.5 / (len(x) * width**2) * distance) * lax.rsqrt(distance))
    # Far outside the box every weight underflows, and all then count alike.
    is_far = add(weights) == 0
    weights = [jnp.where(is_far, 1, weight) for weight in weights]
    return add([weight * value for weight, value in zip(weights, values, strict=True)]) / add(weights)


def _value(part: Part, frame: Frame, offset: Array) -> Array:
    return part.formula(offset, frame)
