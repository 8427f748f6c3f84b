"""What a study asks for, as plain values."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from numpy.typing import ArrayLike

from jaxde import Algorithm, Problem
from jaxde._engine.recording import Record as Quantity


@dataclass(frozen=True)
class External:
    """An optimiser from outside jaxde, for a study's list of algorithms.

    The study calls `run(fun, lower, upper, max_evals, seed)` once for each run, and ignores what it returns.
    `fun` takes one NumPy point and returns a float. It counts the evaluations and notes the best point, and
    once the budget is spent it ends the call with an exception. `fun.constraints(x)` gives a problem's
    inequalities and equalities as two arrays.

    Attributes:
        run: That function, or `"file.py:name"`.
        label: Its name in the tables; by default the function's.
    """

    run: Callable[..., object] | str
    label: str | None = None


@dataclass(frozen=True)
class AlgorithmEntry:
    """An algorithm in a study.

    `options`, `max_evals` and `max_generations` may each be a function of the `Problem`, such as
    `lambda problem: {"population_size": 10 * problem.dim}`.

    Attributes:
        algorithm: A registered name, `"file.py:name"`, an algorithm, a function that builds one, or an
            `External`.
        label: Its name in the tables.
        options: The keyword arguments that build it, or that an `External`'s `run` receives.
        sweep: A list of values for each of some options. Every combination becomes an algorithm of the
            study, with a label such as `jade (top_share=0.1)`.
        max_evals: Its own budget. Giving this or `max_generations` replaces every other budget.
        max_generations: Its own budget in generations.
    """

    algorithm: str | Algorithm | Callable[..., Algorithm] | External
    _: KW_ONLY
    label: str | None = None
    options: Mapping[str, object] | Callable[[Problem], Mapping[str, object]] | None = None
    sweep: Mapping[str, Iterable[object]] | None = None
    max_evals: int | Callable[[Problem], int] | None = None
    max_generations: int | Callable[[Problem], int] | None = None


@dataclass(frozen=True)
class ProblemEntry:
    """A problem or a suite in a study. What is left out comes from the study, then from the protocol.

    Attributes:
        problem: The name of a built-in problem or suite, `"file.py:name"`, or a `Problem`.
        label: Its name in the tables. For a suite, it replaces the suite's part of each name.
        dim: One dimension or several.
        shift: As for `jaxde.problems.get`.
        runs: The number of runs.
        max_evals: The budget, or a function of the `Problem` that gives it. Giving this or
            `max_generations` replaces the study's budget.
        max_generations: The budget in generations, or a function that gives it.
        zero_below: An error this small counts as 0 and ends the run. 0 turns that off.
        success_tol: A feasible point with an error this small is a success; 1e-8 without a protocol.
        exclude: The functions of a suite to leave out, as in `["f2"]`.
        host: Call your problem's functions from Python as they are, as `jaxde.solve(host=True)` does.
        on_error: With `host`: "raise" (the default), or "worst" to rank a point last if a function raises.
    """

    problem: str | Problem
    _: KW_ONLY
    label: str | None = None
    dim: int | Sequence[int] | None = None
    shift: ArrayLike | None = None
    runs: int | None = None
    max_evals: int | Callable[[Problem], int] | None = None
    max_generations: int | Callable[[Problem], int] | None = None
    zero_below: float | None = None
    success_tol: float | None = None
    exclude: str | int | Sequence[str | int] | None = None
    host: bool = False
    on_error: str | None = None


@dataclass(frozen=True)
class Design:
    """The settings of a `Study`, which describes them. The code that runs a study needs nothing more."""

    algorithms: Sequence[AlgorithmEntry | str | Algorithm | Callable[..., Algorithm] | External]
    problems: Sequence[ProblemEntry | str | Problem]
    _: KW_ONLY
    dim: int | Sequence[int] | None = None
    runs: int | None = None
    max_evals: int | Callable[[Problem], int] | None = None
    max_generations: int | Callable[[Problem], int] | None = None
    seed: int = 0
    title: str = "Study"
    data_dir: str | os.PathLike[str] | None = None
    exclude: str | int | Sequence[str | int] | None = None
    control: str | None = None
    record: Quantity | Sequence[Quantity] | Mapping[str, Quantity] | None = None
    dtype: str = "float64"
