"""What tells one search from another, so that a checkpoint resumes only the search that it came from."""

import functools
import hashlib
import importlib.util
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.modes import lenient_jit
from jaxde._core.problem import Problem, exact_space
from jaxde._core.random import unwrap_key
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.binding import has_user_code
from jaxde._engine.checksum import Checksum
from jaxde._engine.model import Model
from jaxde._saving import structure
from jaxde._saving.refresh import HostMarks

Origin = dict[str, Any]

OTHER_FUNCTIONS = "another objective, other args or other constraints"
_DIFFERENCES = {
    "bounds": "other bounds, integers or grids",
    "starts": "another key, x0 or starting state",
    "settings": "other settings of the algorithm or the polish",
    "args": "other args",
    "outputs": OTHER_FUNCTIONS,
    "computation": OTHER_FUNCTIONS,
    "parts": "other code or data in the algorithm's own parts",
}
# An upgrade may trace the same code differently.
_OF_A_TRACE = ("computation", "parts")


def origin_of(
    algorithm: Algorithm,
    problem: Problem,
    model: Model,
    start: object,
    args: tuple[object, ...],
    marks: Checksum | HostMarks,
) -> Origin:
    """The marks of a search. `marks` is the checksum of a traced problem, or the `HostMarks` of another."""
    space = exact_space(problem)
    spacing = 0 * space.lower if space.spacing is None else space.spacing
    origin: Origin = {
        "bounds": _digest([space.lower, space.upper, spacing, *jax.tree.leaves(space.start)]),
        "starts": [_digest(jax.tree.leaves(start))],
        "settings": _digest([json.dumps(structure.encode(algorithm))]),
        "tracer": tracer_digest(),
    }
    if isinstance(model.user_code, tuple) and has_user_code(algorithm):
        origin["parts"] = model.user_code[0].digest
    if not isinstance(marks, HostMarks):
        outputs = [str(output) for output in np.asarray(_sample_outputs(model)).tolist()]
        return origin | {"outputs": outputs, "computation": np.asarray(marks).tolist()}
    # A host objective may not be called to see what it is. Names, text and containers are only hints,
    # since a function may be wrapped, and an argument may be a scratch folder or a log.
    names = [getattr(f, "__name__", type(f).__name__) for f in (problem.fun, problem.ineq, problem.eq)]
    return origin | {
        "args": _digest(list(filter(_is_data, args))),
        "hints": _digest(names + _hints(args)),
    }


def first_release_settings(algorithm: Algorithm) -> str:
    """What release 0.1.0 recorded as the "settings" of this algorithm."""
    return _digest([json.dumps(structure.encode(algorithm, as_first_release=True))])


@functools.cache
def tracer_digest() -> str:
    """Changes with JAX's version and with any edit of jaxde's source, whatever its version says."""
    specs = (importlib.util.find_spec(name) for name in ("jaxde", "jaxde.problems"))
    folders = {Path(folder) for spec in specs if spec for folder in spec.submodule_search_locations or ()}
    sources = sorted({path.read_bytes() for folder in folders for path in folder.rglob("*.py")})
    return hashlib.sha256(b"\0".join([jax.__version__.encode(), *sources])).hexdigest()[:16]


def difference(saved: Origin, wanted: Origin) -> str | None:
    """In words, what shows that these are two searches."""
    for name, words in _DIFFERENCES.items():
        if name in _OF_A_TRACE and saved.get("tracer") != wanted["tracer"]:
            continue
        if name in saved and name in wanted and not _agree(name, saved[name], wanted[name]):
            return words
    return None


def is_doubtful(saved: Origin, wanted: Origin) -> bool:
    """Whether host functions or their arguments look different, which they may without being so."""
    return "hints" in saved and "hints" in wanted and saved["hints"] != wanted["hints"]


def _agree(name: str, saved: Any, wanted: Any) -> bool:
    if name == "starts":
        return wanted[0] in saved
    if name == "outputs":
        # Another machine rounds differently.
        return len(saved) == len(wanted) and np.allclose(
            np.array(saved, float), np.array(wanted, float), rtol=1e-5, atol=0, equal_nan=True
        )
    return bool(saved == wanted)


@lenient_jit
def _sample_outputs(model: Model) -> jax.Array:
    """The outputs at a few fixed points of the box, which stand for the functions and all their data."""
    lower, upper = model.space.box()
    shares = (np.arange(1, 3 * len(lower) + 1).reshape(3, -1) * 0.6180339887498949 % 1).astype(lower.dtype)
    points = model.space.decode(jnp.clip(lower + shares * (upper - lower), lower, upper))
    key = jax.random.key(0, impl="threefry2x32") if model.noisy else None
    outputs = jax.vmap(model.at_point, (0, None))(points, key)
    return jnp.concatenate([output.ravel() for output in outputs])


def _is_data(value: object) -> bool:
    return isinstance(value, int | float | jax.Array | np.ndarray | np.generic) and (
        getattr(value, "dtype", None) != np.dtype(object)
    )


def _hints(value: Any, depth: int = 4) -> list[object]:
    """The numbers and text inside plain containers and tables."""
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        return [hint for item in items for hint in _hints(item, depth - 1)] if depth else []
    if isinstance(value, str | os.PathLike):
        return [str(value)]
    if callable(getattr(type(value), "to_numpy", None)):
        value = value.to_numpy()
    return [value] if _is_data(value) else []


def _digest(values: Iterable[object]) -> str:
    digest = hashlib.sha256()
    for value in values:
        value = unwrap_key(value)
        if isinstance(value, str | int):
            digest.update(ascii(value).encode())
            continue
        array = np.asarray(value)
        digest.update((array.astype("<f8") + 0.0 if array.dtype.kind in "biuf" else array).tobytes())
    return digest.hexdigest()
