"""Calling a problem's functions on some points, in this process or in a worker."""

import copy
import dataclasses
import math
import time
import traceback
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from jaxde._core.space import Layout
from jaxde._core.squares import SumOfSquares, WithoutScale
from jaxde._host.outputs import as_points, read_constraints, read_value, read_values
from jaxde._host.run import Floats

_NUMBERS = (float, np.float64)
ADVICE = 'To rank a failed point last and go on, pass on_error="worst".'


@dataclasses.dataclass(frozen=True)
class Chunk:
    """Flat points, with the words of a random key for each if the problem is noisy."""

    points: Floats
    keys: Any = None

    def __len__(self) -> int:
        return len(self.points)

    def split(self, size: int) -> list["Chunk"]:
        parts = (slice(start, start + size) for start in range(0, len(self), size))
        return [Chunk(self.points[part], None if self.keys is None else self.keys[part]) for part in parts]


@dataclasses.dataclass
class Answers:
    """The outputs at a chunk's points, the first failure among them in words, and the time they took."""

    values: list[float] = dataclasses.field(default_factory=list)
    ineq: list[Floats | None] = dataclasses.field(default_factory=list)
    eq: list[Floats | None] = dataclasses.field(default_factory=list)
    failure: str | None = None
    seconds: float = 0.0
    # For a fit. They are None where the function failed.
    residuals: list[Floats | None] = dataclasses.field(default_factory=list)

    @classmethod
    def failed(cls, points: int, failure: str) -> "Answers":
        return cls([math.nan] * points, [None] * points, [None] * points, failure, 0.0, [None] * points)

    @classmethod
    def joined(cls, parts: Iterable["Answers"]) -> "Answers":
        whole = cls()
        for part in parts:
            whole.add(part)
        return whole

    def add(self, more: "Answers") -> None:
        self.values += more.values
        self.ineq += more.ineq
        self.eq += more.eq
        self.residuals += more.residuals
        self.failure = self.failure or more.failure
        self.seconds += more.seconds


@dataclasses.dataclass(frozen=True)
class Task:
    """A problem's functions. At each point they are called in turn: `fun`, `ineq`, `eq`.

    Attributes:
        forgives: Whether an exception makes a failed point, rather than ending the search.
        x64: The caller's JAX mode, which threads and other processes do not inherit.
    """

    fun: Callable[..., Any]
    ineq: Callable[..., Any] | None
    eq: Callable[..., Any] | None
    args: tuple[Any, ...]
    layout: Layout
    batched: bool
    forgives: bool
    x64: bool

    def __call__(self, chunk: Chunk) -> Answers:
        began = time.perf_counter()
        with jax.enable_x64(self.x64):
            answers = self._at_once(chunk) if self.batched else self._one_by_one(chunk)
        answers.seconds = time.perf_counter() - began
        return answers

    @property
    def _squares(self) -> SumOfSquares | None:
        return self.fun if isinstance(self.fun, SumOfSquares) else None

    @property
    def _fun(self) -> Callable[..., Any]:
        """What is called first at each point: the objective, or a fit's residuals."""
        return self.fun if self._squares is None else WithoutScale(self._squares.residuals)

    def _one_by_one(self, chunk: Chunk) -> Answers:
        # Each function has its own copy of the points, which it may keep or change.
        xs, ineq_xs, eq_xs = (
            as_points(self.layout, chunk.points.copy()) if needed else ()
            for needed in (True, self.ineq is not None, self.eq is not None)
        )
        answers, args, squares, fun = Answers(), self.args, self._squares, self._fun
        for row, x in enumerate(xs):
            try:
                value = fun(x, *args) if chunk.keys is None else fun(x, _key(chunk.keys[row]), *args)
                value = value if type(value) in _NUMBERS else _kept(value)
                ineq = None if self.ineq is None else _kept(self.ineq(ineq_xs[row], *args))
                eq = None if self.eq is None else self.eq(eq_xs[row], *args)
            except Exception as error:
                if not self.forgives:
                    error.add_note(f"The point was {self.layout.unflatten(chunk.points[row])!r}. {ADVICE}")
                    raise
                answers.add(Answers.failed(1, traceback.format_exc()))
                continue
            if squares is not None:
                value = _sum_of_squares(squares, value, args[0], answers.residuals)
            answers.values.append(read_value(value))
            answers.ineq.append(None if self.ineq is None else read_constraints("ineq", ineq))
            answers.eq.append(None if self.eq is None else read_constraints("eq", eq))
        return answers

    def _at_once(self, chunk: Chunk) -> Answers:
        rows, keys = len(chunk), () if chunk.keys is None else (_key(chunk.keys),)
        try:
            values, ineq, eq = (
                None
                if function is None
                else _kept(function(self.layout.unflatten(chunk.points.copy()), *more))
                for function, more in (
                    (self._fun, keys + self.args),
                    (self.ineq, self.args),
                    (self.eq, self.args),
                )
            )
        except Exception:
            if not self.forgives:
                raise
            return Answers.failed(rows, traceback.format_exc())
        residuals: list[Floats | None] = []
        if self._squares is not None:
            values = _sum_of_squares(self._squares, values, self.args[0], residuals)
        return Answers(
            read_values("With batched=True, what fun returns", values, rows).tolist(),
            [None] * rows if self.ineq is None else list(read_constraints("ineq", ineq, rows)),
            [None] * rows if self.eq is None else list(read_constraints("eq", eq, rows)),
            residuals=residuals,
        )


def _sum_of_squares(squares: SumOfSquares, output: Any, scale: Any, kept: list[Floats | None]) -> Floats:
    """The value of one point's residuals, or of a batch's, which are added to `kept`."""
    with np.errstate(all="ignore"):
        flat = squares.shrunk(np, squares.flattened(np, output), scale)
        kept.extend(np.atleast_2d(flat))
        return np.sum(flat**2, axis=-1)  # type: ignore[no-any-return]


def _kept(output: Any) -> Any:
    """A copy of an output, since the next function may write into the same array or list."""
    return (
        output.copy()
        if isinstance(output, np.ndarray)
        else copy.deepcopy(output)
        if _may_change(output)
        else output
    )


def _may_change(output: object) -> bool:
    return isinstance(output, list | tuple | dict) or (
        hasattr(output, "__array__") and hasattr(output, "copy") and not isinstance(output, jax.Array)
    )


def _key(words: Any) -> jax.Array:
    words = np.asarray(words)
    key: jax.Array = jax.random.wrap_key_data(words, impl="threefry2x32")
    return key
