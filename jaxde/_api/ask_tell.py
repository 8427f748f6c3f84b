"""A search that hands out points and takes their values back."""

import copy
from collections.abc import Iterator
from typing import Any, Self

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxde._api import saved_search
from jaxde._api.keywords import explains_options
from jaxde._api.options import Options
from jaxde._core.bounds import bounds_shaped_like
from jaxde._core.checks import unmasked
from jaxde._core.precision import check_precision
from jaxde._core.problem import Problem, exact_space
from jaxde._core.space import Layout
from jaxde._core.state import State
from jaxde._driver.compiler import in_transformation
from jaxde._driver.result import Result
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.binding import has_user_code
from jaxde._engine.model import Model
from jaxde._engine.plan import Counts, Key, Plan, Rules, check_size, make_plan, streams
from jaxde._host.outputs import Collector, as_points, read_constraints, read_values
from jaxde._host.run import Floats, Run, host_result
from jaxde._saving.checkpoint_file import Record
from jaxde._saving.resume import adopt
from jaxde.algorithms._registry import read_algorithm
from jaxde.parts._polish import polished

# As a share of a variable's size and range.
_ROUNDING = 1e-13


class AskTell:
    """A search whose points you evaluate yourself: in a lab, on a cluster, or with another program.

    It works in float64 and NumPy, whatever JAX's mode. `jaxde.save` and `jaxde.load` keep it between
    processes, also while points are out. The arguments are those of `minimize`.

    Examples:
        >>> search = AskTell([-5, -5], [5, 5], algorithm="lshade", max_evals=2000)
        >>> while not search.done:
        ...     search.tell([((x - 1) ** 2).sum() for x in search.ask()])
        >>> search.result.x.round(3)
        array([1., 1.])
    """

    _collector: Collector | None
    _out: Floats | None

    @explains_options
    def __init__(
        self,
        lower: Any,
        upper: Any = None,
        *,
        algorithm: Algorithm | str | None = None,
        key: Key | None = None,
        max_evals: int | None = None,
        max_generations: int | None = None,
        target: ArrayLike | None = None,
        xtol: ArrayLike | None = None,
        ftol: ArrayLike | None = None,
        x0: Any = None,
        spread: ArrayLike | None = None,
        history: Counts = None,
        integer: Any = None,
        grid: Any = None,
        eq_tol: ArrayLike | None = None,
        polish: Any = None,
    ) -> None:
        if in_transformation(lower, upper, algorithm, key, x0):
            raise ValueError(
                "AskTell runs on the host, so it cannot be used under jit, vmap or grad. "
                "Use algorithm.ask and algorithm.tell, which are pure."
            )
        rules = Rules(max_evals, max_generations, target, xtol, ftol, history=history)
        options = Options.read(rules, algorithm=algorithm, polish=polish, key=key, x0=x0)
        with jax.enable_x64(True):
            check_size(options.algorithm, rules, lower, upper, x0)
            if x0 is not None:
                lower, upper = bounds_shaped_like(lower, upper, x0)
            problem = Problem(float, lower, upper, integer=integer, grid=grid, eq_tol=eq_tol)
            space = exact_space(problem).in_float64()
            check_precision(space)
            self._prepare("auto" if algorithm is None else algorithm, polish, Model(space, problem.eq_tol))
            plan = make_plan(self._algorithm, space, rules, x0=x0, spread=spread)
            self._begin((plan, np.asarray(streams(options.key))))
        self._run.rehearse()

    @property
    def done(self) -> bool:
        """Whether a stopping rule has ended the search."""
        return not self._has_orphans and self._run.done

    @property
    def result(self) -> Result:
        """The best so far, from the first `tell` on. Its status is `RUNNING` until the search is done."""
        if not self._run.started:
            raise ValueError("There is no result yet. Call ask, and tell the values of its points, first.")
        return host_result(self._run.state)

    def ask(self) -> Any:
        """The points to evaluate next. Until they are told, asking again gives the same ones.

        Returns:
            A NumPy array with a row per point, or a list of points if the variables are a pytree,
            an `Integer` or a `Categorical`. There is always at least one point, and their number may
            change from round to round.
        """
        if self.done:
            raise ValueError("The search is done, so there is nothing to ask. Read search.result.")
        points = as_points(self._model.space.layout, self._pending().copy())
        self._asked = True
        return points

    def tell(self, values: Any, ineq: Any = None, eq: Any = None) -> None:
        """Give the outputs at the points of the last `ask`, in their order. An error changes nothing.

        Args:
            values: The objective at each point. NaN or None marks a failed point, which ranks last.
            ineq: For each point, a number or an array that must be at most 0, or None if it failed.
            eq: The same for constraints that must be 0. Give each of the two in every round, or in none.
        """
        if not self._asked:
            advice = "The search is done." if self.done else "Call ask first, and tell once for each ask."
            raise ValueError(f"tell is out of turn: no points are waiting for values. {advice}")
        count = len(self._pending())
        values = read_values(
            "values", [*map(copy.copy, values)] if isinstance(values, Iterator) else values, count
        )
        collector = self._collector or Collector(ineq is not None, eq is not None)
        constraints = (
            _read_rows(name, rows, count, width)
            for name, rows, width in zip(("ineq", "eq"), (ineq, eq), collector.widths, strict=True)
        )
        told = collector.collect(values, *constraints)
        self._collector = collector
        if self._has_orphans:
            with jax.enable_x64(True):
                self._begin(adopt(self._algorithm, self._model, self._run.state, self._out, told.outputs()))
        else:
            self._run.tell(told)
        self._asked, self._out = False, None
        self._skip_empty_rounds()

    def __repr__(self) -> str:
        told = int(np.asarray(self._run.state.num_evals)) if self._run.started else 0
        turn = (
            "done" if self.done else f"waiting for {len(self._pending())} values" if self._asked else "ready"
        )
        return (
            f"AskTell({self._algorithm.name!r}, dim={self._model.space.layout.size}, {told:,} told, {turn})"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # JAX arrays would come out of a pickle or a deep copy in 32 bits, so the saved layout stands in.
        return object.__new__, (saved_search.PublicName("jaxde:AskTell"),), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return saved_search.for_pickle(self._record(), self._model.space.layout, self._chosen, self._polish)

    def __setstate__(self, contents: dict[str, Any]) -> None:
        self._restore(*saved_search.from_pickle(contents))

    def __copy__(self) -> Self:
        return object.__new__(type(self))._restore(
            self._record(), self._model.space.layout, self._chosen, self._polish
        )

    def _record(self) -> Record:
        widths = None if self._collector is None else self._collector.widths
        asked = self._pending() if self._asked else None
        return saved_search.search_record(self._chosen, self._polish, self._model, self._run, widths, asked)

    def _restore(self, record: Record, layout: Layout, algorithm: Algorithm | str, polish: Any) -> Self:
        """Make a blank object the search in a record."""
        own, asked = record.header["ask_tell"], record.arrays.get("asked")
        with jax.enable_x64(True):
            self._prepare(algorithm, polish, saved_search.read_model(record, layout))
            self._begin(saved_search.read_start(record, self._algorithm, self._model))
        if own["constraints"] is not None:
            self._collector = Collector(False, False)
            self._collector.widths = own["constraints"]
        if asked is not None:
            self._has_orphans = self.done or not _agree(self._pending(), asked, self._model)
            self._out = asked
        self._asked = own["asked"]
        self._skip_empty_rounds()
        return self

    def _prepare(self, algorithm: Algorithm | str, polish: Any, model: Model) -> None:
        self._chosen, self._polish, self._model = algorithm, polish, model
        self._algorithm = polished(read_algorithm(algorithm), polish)
        if has_user_code(self._algorithm):
            # Its programs are traced as it goes, so they cannot be shared with another search.
            self._model = model.replace(user_code=object())
        self._collector = None
        self._asked = False

    def _begin(self, start: State | tuple[Plan, Any]) -> None:
        self._run = Run(self._algorithm, self._model, start)
        # The points that were out when the search was saved, and whether this release would ask for others.
        self._out, self._has_orphans = None, False

    def _pending(self) -> Floats:
        return self._run.ask().points if self._out is None else self._out

    def _skip_empty_rounds(self) -> None:
        while self._collector is not None and not self.done and not len(self._pending()):
            self._run.tell(self._collector.collect([], [], []))


def _agree(points: Floats, saved: Floats, model: Model) -> bool:
    """Whether only rounding parts two rounds, as it may on another machine or release."""
    lower, upper = np.asarray(model.space.lower), np.asarray(model.space.upper)
    size = np.abs(saved) + (upper - lower)
    return points.shape == saved.shape and bool(np.all(np.abs(points - saved) <= _ROUNDING * size))


def _read_rows(name: str, rows: Any, count: int, width: int | None) -> list[Floats | None]:
    if rows is None:
        if width != 0:
            raise ValueError(f"{name} was told in the first round, so it must be told in every round.")
        return []
    rows = unmasked(rows) if isinstance(rows, np.ndarray) else rows
    rows = (
        np.asarray(rows)
        if hasattr(rows, "__array__")
        else [*map(copy.deepcopy, rows)]
        if np.iterable(rows)
        else [rows]
    )
    rows = np.atleast_1d(rows) if isinstance(rows, np.ndarray) else rows
    if len(rows) != count:
        raise ValueError(f"{name} must have one row for each of the {count} points, got {len(rows)}.")
    read = [None if row is None else read_constraints(name, row) for row in rows]
    if width == 0 and any(row is not None and row.size for row in read):
        raise ValueError(
            f"{name} was not told in the first round, so it cannot be added. Start a new search."
        )
    return read
