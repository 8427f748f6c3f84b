"""Records of problems and algorithms that change when what they compute changes."""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
from jax.extend import core

from jaxde._core.problem import Problem
from jaxde._engine.fingerprint import fingerprint, stable_digest
from jaxde._engine.model import Model
from jaxde._saving import first_release, names


def box_digest(problem: Problem) -> str:
    """A digest of the bounds, the grid, the kinds of variables and the tolerance of equalities."""
    space = problem._space
    return stable_digest(
        space.lower, space.upper, space.spacing, problem.eq_tol, space.start, space.layout.outlines
    )


def function_digests(model: Model) -> tuple[str, str]:
    """Digests of what the problem's functions compute: without, and with, all the data that they read."""
    formula = repr(model.traces[0]._fingerprint)
    return stable_digest(formula), stable_digest(formula, model.constants)


def program_digest(closed_jaxpr: core.ClosedJaxpr) -> str:
    """A digest of a traced computation."""
    return stable_digest(repr(fingerprint(closed_jaxpr.jaxpr)), closed_jaxpr.consts)


class Description:
    """A value as plain JSON, with jaxde's parts under their stored names.

    Attributes:
        record: The JSON. With `as_format_1`, it is what the first release wrote, by class and field.
        is_complete: Whether it says everything; not so if the value holds a closure or a user's code.
    """

    def __init__(self, value: object, *, as_format_1: bool = False) -> None:
        self.is_complete, self._as_format_1 = True, as_format_1
        self.record = self._describe(value)

    def _describe(self, value: object) -> object:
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
        return self._describe_part(value)

    def _describe_part(self, value: object) -> object:
        definition = value if hasattr(value, "__qualname__") else type(value)
        stored, name = names.stored_name(definition), str(getattr(definition, "__qualname__", ""))
        has_fields = dataclasses.is_dataclass(value) and definition is not value
        fields = _fields(value) if has_fields else {}
        self.is_complete &= stored is not None and (has_fields or definition is value)
        if self._as_format_1:
            if stored is not None:
                name = first_release.old_place(stored, definition).rpartition(":")[2]
                fields = first_release.old_fields(value) if has_fields else {}
            return self._describe({"type": name, **fields}) if has_fields else name
        fields = {names.stored_field(definition, field): item for field, item in fields.items()}
        return self._describe({"part": stored or name, **fields})


def _fields(value: object) -> dict[str, object]:
    assert dataclasses.is_dataclass(value)
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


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
