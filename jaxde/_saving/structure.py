"""Python structure as JSON, in place of pickle.

Reading imports nothing and runs no code that the file names. It rebuilds plain containers, jaxde's own parts
by their stored names, and a user's named tuples and `Module`s whose classes are already loaded.
"""

import contextlib
import contextvars
import dataclasses
import functools
import sys
import types
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.module import Module
from jaxde._saving import first_release, names

_PARTIALS: dict[str, Any] = {"jax": jax.tree_util.Partial, "functools": functools.partial}
_KEPT: contextvars.ContextVar[list[Any] | None] = contextvars.ContextVar("kept", default=None)


class UnknownStructureError(Exception):
    """A part that cannot be written, or whose type is not known here."""


@contextlib.contextmanager
def keeping(objects: list[Any]) -> Iterator[None]:
    """Within this, a user's own classes and objects are entries of the list, which a pickle can carry."""
    token = _KEPT.set(objects)
    try:
        yield
    finally:
        _KEPT.reset(token)


def encode(value: Any, *, as_first_release: bool = False) -> Any:
    """The JSON for a value, or `{"unknown": ...}` in the place of any part that has none.

    jaxde's parts become `{"part": stored name, "fields": ...}`, which is the same in every release.
    `as_first_release` gives what release 0.1.0 wrote instead, for comparing with its records.
    """
    inner = functools.partial(encode, as_first_release=as_first_release)
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic | jax.Array) and str(value.dtype.name).startswith(
        ("bool", "int", "uint", "float")
    ):
        return {"array": np.ravel(value).tolist(), "dtype": value.dtype.name, "shape": list(value.shape)}
    if type(value) in (tuple, list):
        return {type(value).__name__: list(map(inner, value))}
    if type(value) is dict:
        return {"dict": [[inner(key), inner(item)] for key, item in value.items()]}
    if type(value) in _PARTIALS.values():
        kind = next(name for name, kind in _PARTIALS.items() if type(value) is kind)
        return {"partial": kind, "of": inner((value.func, value.args, value.keywords))}

    definition = value if isinstance(value, types.FunctionType) else type(value)
    name, fields = names.stored_name(definition), _fields(type(value))
    if fields is None:
        if name is None:
            return _keep(value) or {"unknown": _place(definition)}
        return {"function": first_release.old_place(name, value)} if as_first_release else {"part": name}
    contents = {field: getattr(value, field) for field in fields}
    if name is None:
        head = _keep(definition) or {"class": _place(definition)}
    elif as_first_release:
        head, contents = {"class": first_release.old_place(name, definition)}, first_release.old_fields(value)
    else:
        head = {"part": name}
        contents = {names.stored_field(definition, field): item for field, item in contents.items()}
    return head | {"fields": {field: inner(item) for field, item in contents.items()}}


def decode(data: Any) -> Any:
    """The value that `encode` was given, in this release or an earlier one."""
    match data:
        case None | bool() | int() | float() | str():
            return data
        case {"array": entries, "dtype": dtype, "shape": shape}:
            return np.array(entries, jnp.dtype(dtype)).reshape(shape)
        case {"tuple": items}:
            return tuple(map(decode, items))
        case {"list": items}:
            return list(map(decode, items))
        case {"dict": pairs}:
            return {decode(key): decode(item) for key, item in pairs}
        case {"partial": flavour, "of": call}:
            function, args, keywords = decode(call)
            return _PARTIALS[flavour](function, *args, **keywords)
        case {"fields": stored}:
            return _rebuilt(data, {field: decode(item) for field, item in stored.items()})
        case {"kept": number} if (kept := _KEPT.get()) is not None:
            return kept[number]
        case {"part": name} | {"function": name}:
            function = names.definitions().get(first_release.stored_name(name) or name)
            if isinstance(function, types.FunctionType):
                return function
            raise UnknownStructureError(name)
        case {"unknown": name}:
            raise UnknownStructureError(name)
    raise UnknownStructureError(repr(data))


def encode_treedef(treedef: Any) -> Any:
    """The JSON for a pytree's structure. Its leaves are their numbers."""
    try:
        return encode(treedef.unflatten(range(treedef.num_leaves)))
    except Exception:  # A custom node may refuse numbers for its leaves.
        return _keep(treedef) or {"unknown": str(treedef)}


def decode_treedef(data: Any) -> Any:
    """The structure that `encode_treedef` was given."""
    tree = decode(data)
    return tree if isinstance(tree, jax.tree_util.PyTreeDef) else jax.tree.structure(tree)


def leaf_paths(treedef: Any) -> list[str]:
    """Where each leaf is, as in `['w'].bias`."""
    placeholders = treedef.unflatten([np.zeros(())] * treedef.num_leaves)
    return [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(placeholders)]


def _fields(kind: Any) -> list[str] | None:
    if isinstance(kind, type) and issubclass(kind, Module) and dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    if isinstance(kind, type) and issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return list(kind._fields)
    return None


def _rebuilt(data: dict[str, Any], stored: dict[str, Any]) -> Any:
    """The object with these fields. A field that was added since it was stored takes its default."""
    label = data.get("part") or data.get("class", "")
    name = data.get("part") or first_release.stored_name(label)
    if "class" in data and name in first_release.UPGRADES:
        return first_release.UPGRADES[name](**stored)
    if "kept" in data:
        kind = decode({"kept": data["kept"]})
    else:
        kind = _find(label) if name is None else names.definitions().get(name)
    own = {old: field for field, old in names.RENAMED_FIELDS.get(name or "", {}).items()}
    contents, fields = {own.get(field, field): item for field, item in stored.items()}, _fields(kind)
    if name is not None and fields is not None:
        defaults = {field.name: field.default for field in dataclasses.fields(kind)}
        contents = {
            field: item for field, item in defaults.items() if item is not dataclasses.MISSING
        } | contents
    if fields is None or set(fields) != set(contents):
        raise UnknownStructureError(label)
    if issubclass(kind, tuple):
        return tuple.__new__(kind, (contents[field] for field in fields))
    module = object.__new__(kind)
    vars(module).update({field: contents[field] for field in fields})
    return module


def _keep(value: object) -> dict[str, Any] | None:
    if (kept := _KEPT.get()) is None:
        return None
    kept.append(value)
    return {"kept": len(kept) - 1}


def _place(definition: Any) -> str:
    return f"{definition.__module__}:{definition.__qualname__}"


def _find(name: str) -> Any:
    module, _, path = name.partition(":")
    found: Any = sys.modules.get(module)
    for attribute in path.split("."):
        found = getattr(found, "__dict__", {}).get(attribute)
    return found
