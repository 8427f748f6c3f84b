"""Reading the arguments that choose the algorithm, its first population and its random numbers."""

import functools
import inspect
import numbers
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import OptimizeResult

from jaxde import algorithms
from jaxde._core.checks import check_choice, check_count, check_number, suggest
from jaxde._core.state import largest_count
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.plan import Plan, Rules, make_plan
from jaxde._host.run import Floats
from jaxde.parts.mutation import MUTATIONS
from jaxde.scipy._box import Box, per_variable, unit_model
from jaxde.scipy._functions import Workers
from jaxde.scipy._strategies import STRATEGIES, Lampinen, Strategy

Rng = np.random.Generator | np.random.RandomState
# What `strategy` may be.
Choice = str | Algorithm | Callable[..., ArrayLike]
_Parameters = ParamSpec("_Parameters")
_Returned = TypeVar("_Returned")

_SAMPLINGS = ("latinhypercube", "sobol", "halton", "random")
_LEAST_MEMBERS, _DEFAULT_MAXITER = 5, 1000
_POSITION_OF_RNG = 9


def rng_by_keyword(function: Callable[_Parameters, _Returned]) -> Callable[_Parameters, _Returned]:
    """Make a Generator of an `rng` that is given by keyword. By position it has the old meaning of `seed`."""

    @functools.wraps(function)
    def call(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Returned:
        if "seed" in kwargs and ("rng" in kwargs or len(args) > _POSITION_OF_RNG):
            raise TypeError("rng and seed are two names for one argument. Give only rng.")
        if "rng" in kwargs:
            source: Any = kwargs["rng"]
            kwargs["rng"] = np.random.default_rng(source)
        return function(*args, **kwargs)

    return call


def read_seed(seed: object) -> Rng:
    """The generator for an old-style seed. None is NumPy's global one, which `np.random.seed` sets."""
    if seed is None or seed is np.random:
        return np.random.mtrand._rand
    if isinstance(seed, numbers.Integral):
        return np.random.RandomState(int(seed))
    if isinstance(seed, Rng):
        return seed
    raise ValueError(f"seed must be an integer, a Generator, a RandomState or None, got {seed!r}.")


def random_words(rng: Rng, count: int) -> NDArray[np.uint32]:
    """Uniform 32-bit words from either kind of generator."""
    return np.frombuffer(rng.bytes(4 * count), "<u4").astype(np.uint32)


def own_algorithm(strategy: Choice) -> Algorithm | None:
    """The jaxde algorithm that `strategy` stands for, or None if it is one of SciPy's forms."""
    if isinstance(strategy, Algorithm):
        return strategy
    if callable(strategy):
        if getattr(strategy, "__module__", "").startswith("jaxde.algorithms"):
            raise TypeError("strategy is an algorithm's constructor. Call it, as in strategy=jaxde.lshade().")
        return None
    if isinstance(strategy, str) and strategy in STRATEGIES:
        return None
    try:
        return algorithms.get(strategy)
    except ValueError:
        options = [*STRATEGIES, *algorithms.names()]
        raise ValueError(f"Unknown strategy {strategy!r}. {suggest(strategy, options)}") from None


def scipy_algorithm(
    strategy: Choice, members: int, mutation: float | tuple[float, float], recombination: float
) -> Strategy:
    """One of the twelve strategies. A callable's trials take the place of those of the default."""
    name = strategy if isinstance(strategy, str) else "best1bin"
    part, crossover = STRATEGIES[name]
    if members < (needed := MUTATIONS[part][1]):
        raise ValueError(f"{name} needs {needed} members, and has {members}. Raise popsize, or extend init.")
    scales = np.array(mutation, np.float64, ndmin=1)
    if scales.ndim > 1 or not scales.size or not all(0 <= scale < 2 for scale in scales.tolist()):
        raise ValueError(
            f"mutation must be a number in [0, 2), or a (min, max) pair of them, got {mutation!r}."
        )
    return Strategy(
        name="scipy",
        constraint_handling=Lampinen(),
        members=members,
        mutation=part,
        crossover=crossover,
        scale_range=np.array([scales[:2].min(), scales[:2].max()]),
        crossover_rate=np.float64(check_number("recombination", recombination)),
    )


def read_init(init: str | ArrayLike, box: Box) -> str | Floats:
    """The name of a sampling, or the given population in the cube."""
    if isinstance(init, str):
        return check_choice("init", init, _SAMPLINGS)
    points = np.array(init, np.float64)
    if points.shape[1:] != (box.dim,) or len(points) < _LEAST_MEMBERS:
        raise ValueError(
            f"init must have a row for each of at least {_LEAST_MEMBERS} members and a column for each "
            f"of the {box.dim} variables, got shape {points.shape}."
        )
    if np.isnan(points).any():
        raise ValueError("init holds NaN. Give every member a number for each variable.")
    return box.encode(points)


def count_members(init: str | Floats, popsize: float, box: Box) -> int:
    """The size of SciPy's population."""
    if not isinstance(init, str):
        return len(init)
    varying = max(1, np.count_nonzero(box.width))
    members = check_count(
        "popsize times the variables", max(_LEAST_MEMBERS, check_number("popsize", popsize) * varying)
    )
    return 1 << (members - 1).bit_length() if init == "sobol" else members


def plan_search(
    algorithm: Algorithm,
    box: Box,
    init: str | Floats,
    x0: ArrayLike | None,
    members: int,
    maxiter: float | None,
    rng: Rng,
) -> Plan:
    """The budget and the first population. A jaxde algorithm gets the evaluations that SciPy would allow."""
    generations = check_count(
        "maxiter", _DEFAULT_MAXITER if maxiter is None else max(check_number("maxiter", maxiter), 0), 0
    )
    with jax.enable_x64(True):
        rules = (
            Rules(max_generations=min(generations, largest_count()))
            if isinstance(algorithm, Strategy)
            else Rules(max_evals=min((generations + 1) * members, largest_count()))
        )
        plan = make_plan(algorithm, unit_model(box.dim).space, rules)
    points = _sample(init, plan.members, box.dim, rng) if isinstance(init, str) else init
    if len(points) < plan.members:
        points = np.concatenate([points, _sample("random", plan.members - len(points), box.dim, rng)])
    if x0 is not None:
        guess = per_variable("x0", np.asarray(x0, np.float64), box.dim)
        for index in np.flatnonzero(~box.contains(guess))[:1]:
            raise ValueError(
                f"x0[{index}] is {guess[index]}, outside [{box.lower[index]}, {box.upper[index]}]. "
                "Move it inside the bounds, or widen them."
            )
        points[0] = box.encode(guess)
    return plan.replace(x0=points)


def _sample(method: str, rows: int, dim: int, rng: Rng) -> Floats:
    generator = np.random.default_rng(random_words(rng, 4))
    if method == "random":
        return generator.random((rows, dim))
    if method == "latinhypercube":
        cells = generator.permuted(np.tile(np.arange(rows)[:, None], dim), axis=0)
        return np.asarray((cells + generator.random((rows, dim))) / rows)
    from scipy.stats import qmc  # Slow to import, and seldom needed.

    if method == "sobol":
        return np.array(qmc.Sobol(dim, rng=generator).random_base2((rows - 1).bit_length())[:rows])
    return np.array(qmc.Halton(dim, rng=generator).random(rows))


def read_modes(updating: str, workers: Workers, vectorized: bool, has_updating: bool) -> tuple[bool, bool]:
    """Whether updating is immediate and whether calls are vectorized, after one overrides another."""
    immediate = check_choice("updating", updating, ("immediate", "deferred")) == "immediate" and has_updating
    parallel = workers != 1
    overrides = (
        (parallel and immediate, "the 'workers' keyword needs whole generations, so updating is 'deferred'"),
        (parallel and vectorized, "the 'workers' keyword sends single points, so 'vectorized' is ignored"),
        (
            vectorized and immediate and not parallel,
            "the 'vectorized' keyword needs whole generations, so updating is 'deferred'",
        ),
    )
    for applies, message in overrides:
        if applies:
            warnings.warn(f"differential_evolution: {message}.", UserWarning, stacklevel=4)
    return immediate and not parallel and not vectorized, bool(vectorized) and not parallel


def read_callback(callback: Callable[..., object] | None) -> Callable[[OptimizeResult], object] | None:
    """Either form of callback, as a function of the result so far."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be a function, got {callback!r}.")
    try:
        names = list(inspect.signature(callback).parameters)
    except ValueError:  # Some built-in functions have no signature.
        names = []
    if names == ["intermediate_result"]:
        return lambda result: callback(intermediate_result=result)
    return lambda result: callback(result.x, result.convergence)
