"""What a search returns."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.checks import is_traced
from jaxde._core.finds import Finds, Minima
from jaxde._core.fitness import choose
from jaxde._core.modes import lenient_jit
from jaxde._core.module import Module
from jaxde._core.space import Variable
from jaxde._core.state import Best, Limits, State, Status
from jaxde._driver import display
from jaxde._engine.records import cautious, reaches

_MESSAGES = {
    Status.RUNNING: "The run has not finished.",
    Status.INVALID_BOUNDS: "The bounds are reversed, not finite, or hold no point of the grid.",
    Status.NO_FINITE_VALUE: "The objective never gave a finite value. Check it at a point inside the box.",
    Status.INFEASIBLE: (
        "No feasible point was found; x is the least violating. Check the constraints, or raise max_evals."
    ),
    Status.TARGET: "The target was reached.",
    Status.STOPPED: "The run was stopped early.",
    Status.CONVERGED: "The population converged.",
    Status.MAX_EVALS: "The budget of evaluations was spent.",
    Status.MAX_GENERATIONS: "The last generation was reached.",
    Status.CONFIRMED: "Independent searches agreed on the best value.",
}


class Optima(NamedTuple):
    """Distinct minima, best first, along an axis that follows any axis of runs. A place not filled is NaN."""

    x: Any
    fun: jax.Array


class Result(Module):
    """The outcome of a search, as a pytree. With `runs`, every field has a leading axis of runs.

    Attributes:
        x: The best point, shaped like the bounds. Any feasible point beats every infeasible one.
        fun: The objective there, without any penalty; +inf if it was never finite.
        violation: The summed constraint violation there.
        feasible: Whether that is 0.
        num_evals: The points evaluated.
        num_generations: The generations finished after the first sample.
        status: Why the run ended, as a `Status` code.
        history: If asked for, `fun` as it stood after each of `history_evals` evaluations. A run that has
            ended keeps its last value; NaN marks a count that has not been reached.
        history_violation: `violation` at the same counts.
        state: What `solve(..., state=)` needs to go on.
    """

    x: Any
    fun: jax.Array
    violation: jax.Array
    feasible: jax.Array
    num_evals: jax.Array
    num_generations: jax.Array
    status: jax.Array
    history: jax.Array | None
    history_violation: jax.Array | None
    state: State

    @property
    def times_found(self) -> jax.Array:
        """How many searches within the run, each from a fresh start, ended at `fun`; at least 1."""
        with _in_own_precision(self.fun):
            return _like(self.fun, _verdict(self.state.finds, self.state.best, self.state.limits)[0])

    @property
    def success(self) -> jax.Array:
        """Whether `fun` is feasible, finite, and at the `target` or found twice (or `confirm` times)."""
        with _in_own_precision(self.fun):
            return _like(self.fun, _verdict(self.state.finds, self.state.best, self.state.limits)[1])

    @property
    def num_failed(self) -> jax.Array:
        """The evaluations that gave no finite value."""
        return 0 * self.num_evals if self.state.num_failed is None else self.state.num_failed

    @property
    def optima(self) -> Optima | None:
        """The distinct minima that `optima=` asked for, led by `x`; otherwise None."""
        if self.state.minima is None:
            return None
        with _in_own_precision(self.fun):
            points, values = (_like(self.fun, leaf) for leaf in _optima(self.state.minima, self.state.best))
        return Optima(self.state.layout.unflatten(points), values)

    def __getitem__(self, run: Any) -> Self:
        """One run of a batch, or several."""
        if not np.ndim(self.fun):
            raise TypeError("This result is a single run, so it has no index. Use result.x and result.fun.")
        if not is_traced(run):
            np.empty(np.shape(self.fun))[run]  # JAX would clamp an index that is out of range.
        return jax.tree.map(lambda leaf: leaf[run], self)  # type: ignore[no-any-return]

    def __iter__(self) -> Iterator[Self]:
        return (self[run] for run in range(len(self[:].fun)))

    @property
    def fun_stderr(self) -> jax.Array | None:
        """The standard error of `fun`, where `auto` has averaged a noisy objective; otherwise None.

        It is NaN if the search was stopped while `fun` was still a single draw.
        """
        return self.state.best.stderr

    @property
    def history_evals(self) -> jax.Array | None:
        """The evaluation counts of the history. All runs share them, so they have no axis of runs."""
        history = self.state.history
        return None if history is None else history.evals[(0,) * (history.evals.ndim - 1)]

    @property
    def records(self) -> dict[str, jax.Array]:
        """What `record=` asked for, by name, at the counts of the history. NaN marks a count not reached."""
        return dict(self.state.records or {})

    @property
    def message(self) -> str:
        """The status in words; for several runs, how many ended each way."""
        if is_traced(self.status):
            raise TypeError("A result has no message inside a JAX transformation. Use result.status.")
        codes, counts = np.unique(np.asarray(self.status), return_counts=True)
        if np.ndim(self.status) == 0:
            return _MESSAGES[Status(codes[0])]
        total = counts.sum()
        return " ".join(
            f"{n} of {total} runs: {_MESSAGES[Status(c)]}" for c, n in zip(codes, counts, strict=True)
        )

    def plot(self, ax: Any = None, *, optimum: float | None = None, label: str | None = None) -> Any:
        """Draw the best feasible value against the evaluations; for several runs, their median and quartiles.

        Args:
            ax: The Matplotlib axes to draw on, so that results can be compared; new ones by default.
            optimum: A known minimum to subtract.
            label: The name in the legend; the algorithm's by default.

        Returns:
            The axes.
        """
        if is_traced(self):
            raise TypeError("A result cannot be plotted inside a JAX transformation. Return it first.")
        if self.history is None:
            raise ValueError("This result has no history to plot. Search with history=True.")
        return display.plot_history(self, ax, optimum, label)

    def __repr__(self) -> str:
        if self._has_values():
            return display.as_text(self)
        return f"Result(x={self.x!r}, fun={self.fun!r}, status={self.status!r}, ...)"

    def _repr_html_(self) -> str | None:
        return display.as_html(self) if self._has_values() else None

    def _has_values(self) -> bool:
        """False for a tree of tracers, shapes, means or tangents, and for no runs at all."""
        status = self.status
        is_array = isinstance(status, jax.Array | np.ndarray | np.generic) and not is_traced(self)
        return is_array and status.dtype == np.int32 and status.size > 0

    def _flatten(self) -> tuple[list[tuple[Any, Any]], Any]:
        # An Equinox module holds functions as leaves, which could not leave a compiled program.
        children, description = super()._flatten()
        layout = getattr(self.state, "layout", None)
        if (
            layout is None
            or self.x is None
            or (len(layout.variables) == len(layout.leaves) and not layout.order)
        ):
            return children, (description, None)
        pairs = zip(layout.treedef.flatten_up_to(self.x), layout.leaves, strict=True)
        arrays = [leaf for leaf, kind in pairs if isinstance(kind, Variable)]
        return [(key, arrays if key.name == "x" else child) for key, child in children], (description, layout)

    @classmethod
    def _unflatten(cls, description: Any, children: Iterable[Any]) -> Self:
        description, layout = description
        result = super()._unflatten(description, children)
        if layout is not None:
            arrays = iter(result.x)
            leaves = (next(arrays) if isinstance(kind, Variable) else kind for kind in layout.leaves)
            vars(result)["x"] = layout.build(leaves)
        return result


def _in_own_precision(fun: Any) -> contextlib.AbstractContextManager[Any]:
    """A host result is in float64, whatever JAX's mode."""
    return jax.enable_x64(True) if fun.dtype == np.float64 else contextlib.nullcontext()


def _like(fun: Any, array: Any) -> jax.Array:
    """A host result gives NumPy."""
    return np.asarray(array)[()] if isinstance(fun, np.ndarray | np.generic) else array  # type: ignore[return-value]


@lenient_jit
def _verdict(finds: Finds | None, best: Best, limits: Limits) -> tuple[jax.Array, jax.Array]:
    fitness = jax.lax.stop_gradient(best.fitness)
    times = jnp.ones_like(fitness.value, np.int32) if finds is None else finds.times_found(fitness)
    is_enough = times >= (2 if limits.confirm is None else limits.confirm)
    if limits.target is not None:
        is_enough |= reaches(cautious(best), limits.target)
    return times, is_enough & reaches(fitness, np.inf)


@lenient_jit
def _optima(minima: Minima, best: Best) -> tuple[jax.Array, jax.Array]:
    if best.x.ndim > 1:
        return jax.vmap(_optima)(minima, best)
    minima = minima.including(best.x, jnp.where(reaches(best.fitness, np.inf), best.fitness.value, np.inf))
    return minima.points, jnp.where(minima.values < np.inf, minima.values, np.nan)


def summarise(state: State, stopped: Any = False) -> Result:
    """The result of one run or many. `stopped` says that the user has ended them."""
    outranked = (state.stop == Status.RUNNING.value) | (state.stop > Status.STOPPED.value)
    stop = jnp.where(stopped & outranked, Status.STOPPED.value, state.stop)
    history = history_violation = None
    if state.history is not None:
        ahead = jnp.arange(state.history.evals.shape[-1]) >= state.history.filled[..., None]
        last = jax.tree.map(lambda leaf: leaf[..., None], state.best.fitness)
        last = choose(
            stop == Status.RUNNING.value, jax.tree.map(lambda leaf: jnp.full_like(leaf, np.nan), last), last
        )
        entries = choose(ahead, last, state.history.fitness)
        history = entries.value
        no_violation = jnp.where(jnp.isnan(history), history, 0)
        history_violation = no_violation if entries.violation is None else entries.violation
    return Result(
        x=state.best_x,
        fun=state.best_fun,
        violation=state.violation,
        feasible=(state.violation == 0) & (stop != Status.INVALID_BOUNDS.value),
        num_evals=state.num_evals,
        num_generations=state.num_generations,
        status=state.status_after(stop),
        history=history,
        history_violation=history_violation,
        state=state,
    )
