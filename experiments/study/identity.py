"""Records of problems and algorithms that change when what they compute changes."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from jaxde._core.problem import Problem
from jaxde._engine.fingerprint import fingerprint, stable_digest
from jaxde._engine.model import Model


def box_digest(problem: Problem) -> str:
    """A digest of the bounds, the grid and the tolerance of equalities."""
    space = problem._space
    return stable_digest(space.lower, space.upper, space.spacing, problem.eq_tol)


def function_digests(model: Model) -> tuple[str, str]:
    """Digests of what the problem's functions compute: without, and with, all the data that they read."""
    formula = repr(model.traces[0]._fingerprint)
    return stable_digest(formula), stable_digest(formula, model.constants)


def program_digest(closed_jaxpr: core.ClosedJaxpr) -> str:
    """A digest of a traced computation."""
    return stable_digest(repr(fingerprint(closed_jaxpr.jaxpr)), closed_jaxpr.consts)


class Description:
    """A value as plain JSON.

    Attributes:
        record: The JSON.
        is_complete: Whether it says everything; not so if the value holds a closure or a user's code.
    """

    def __init__(self, value: object) -> None:
        self.is_complete = True
        self.record = self._describe(value)

    def _describe(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            return self._describe(value.tolist()) if value.size <= 16 else stable_digest(value)
        if isinstance(value, float):
            return value if math.isfinite(value) else repr(value)
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, Mapping):
            return {str(key): self._describe(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._describe(item) for item in value]
        named = value if hasattr(value, "__qualname__") else type(value)
        is_ours = str(named.__module__).startswith("jaxde.") and "<" not in named.__qualname__
        if dataclasses.is_dataclass(value) and named is not value:
            self.is_complete &= is_ours
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            return {"type": named.__qualname__, **self._describe(fields)}
        self.is_complete &= is_ours and named is value
        return {"function" if named is value else "type": named.__qualname__}


class Change(NamedTuple):
    """A place where two records differ. As text, such as `max_evals was 1000, and is now 2000`."""

    path: tuple[str, ...]
    old: object
    new: object

    def __str__(self) -> str:
        place = " ".join(self.path)
        is_digest = len(self.path) == 2 and self.path[1] in ("code", "data", "bounds", "computation")
        if is_digest or isinstance(self.old, dict) or isinstance(self.new, dict):
            return f"the {place} changed"
        was, now = ("not set" if value is None else repr(value) for value in (self.old, self.new))
        return f"{place} was {was}, and is now {now}"


def differences(old: object, new: object, path: tuple[str, ...] = ()) -> list[Change]:
    """How two records differ."""
    if isinstance(old, dict) and isinstance(new, dict):
        keys = dict.fromkeys([*old, *new])
        return [change for key in keys for change in differences(old.get(key), new.get(key), (*path, key))]
    return [] if old == new else [Change(path, old, new)]
