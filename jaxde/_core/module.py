"""Immutable dataclasses that are also pytrees."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, Self, dataclass_transform

import jax

_MISSING: object = dataclasses.MISSING


def static(*, default: object = _MISSING) -> Any:
    """Mark a field of a `Module` as structure: hashable, never traced, and compiled again when it changes."""
    return dataclasses.field(default=default, metadata={"static": True})


@functools.cache
def _fields(cls: Any) -> list[tuple[str, jax.tree_util.GetAttrKey, bool]]:
    """Each field's name, its key in a tree's paths, and whether it is static."""
    fields = dataclasses.fields(cls)
    return [(f.name, jax.tree_util.GetAttrKey(f.name), bool(f.metadata.get("static"))) for f in fields]


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Module:
    """Base of states, parts and algorithms: each subclass is a frozen dataclass and a pytree.

    Numbers, arrays and other modules are leaves. Strings, plain functions and fields declared with
    `static()` are structure.
    """

    def __init_subclass__(cls, kw_only: bool = False) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr="__repr__" not in vars(cls), kw_only=kw_only)(cls)
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    def replace(self, **changes: object) -> Self:
        """Return a copy with the given fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _flatten(self) -> tuple[list[tuple[Any, Any]], Any]:
        children, names, structure = [], [], []
        for name, key, is_static in _fields(type(self)):  # type: ignore[arg-type]
            value = getattr(self, name)
            if is_static or isinstance(value, str) or (callable(value) and jax.tree_util.all_leaves([value])):
                structure.append((name, value))
            else:
                children.append((key, value))
                names.append(name)
        return children, (tuple(names), tuple(structure))

    @classmethod
    def _unflatten(cls, description: Any, children: Iterable[Any]) -> Self:
        # JAX rebuilds trees around placeholders, so the constructor's checks must not run.
        names, structure = description
        module = object.__new__(cls)
        vars(module).update(zip(names, children, strict=True))
        vars(module).update(structure)
        return module
