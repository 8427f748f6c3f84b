"""Python structure as JSON, in place of pickle.

Reading imports nothing and runs no code that the file names. It rebuilds plain containers, and named
tuples and `Module`s whose classes are already loaded. The only functions that it refers to are jaxde's parts.
"""

import dataclasses
import functools
import sys
import types
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.module import Module

_FUNCTION_HOMES = ("jaxde.parts.", "jaxde.algorithms.")
_PARTIALS: dict[str, Any] = {"jax": jax.tree_util.Partial, "functools": functools.partial}


class UnknownStructureError(Exception):
    """A part that cannot be written, or whose type is not known here."""


def encode(value: Any) -> Any:
    """The JSON for a value, or `{"unknown": ...}` in the place of any part that has none."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic | jax.Array) and str(value.dtype.name).startswith(
        ("bool", "int", "uint", "float")
    ):
        return {"array": np.ravel(value).tolist(), "dtype": value.dtype.name, "shape": list(value.shape)}
    if type(value) in (tuple, list):
        return {type(value).__name__: list(map(encode, value))}
    if type(value) is dict:
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if type(value) in _PARTIALS.values():
        kind = next(name for name, kind in _PARTIALS.items() if type(value) is kind)
        return {"partial": kind, "of": encode((value.func, value.args, value.keywords))}
    if (fields := _fields(type(value))) is not None:
        return {
            "class": _name(type(value)),
            "fields": {name: encode(getattr(value, name)) for name in fields},
        }
    if isinstance(value, types.FunctionType) and _find(_name(value)) is value and _is_part(value):
        return {"function": _name(value)}
    return {"unknown": _name(value if isinstance(value, types.FunctionType) else type(value))}


def decode(data: Any) -> Any:
    """The value that `encode` was given."""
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
        case {"class": name, "fields": fields} if _fields(kind := _find(name)) == list(fields):
            if issubclass(kind, tuple):
                return tuple.__new__(kind, map(decode, fields.values()))
            module = object.__new__(kind)
            vars(module).update({field: decode(item) for field, item in fields.items()})
            return module
        case {"partial": flavour, "of": call}:
            function, args, keywords = decode(call)
            return _PARTIALS[flavour](function, *args, **keywords)
        case {"function": name} if _is_part(function := _find(name)):
            return function
        case {"class": name} | {"function": name} | {"unknown": name}:
            raise UnknownStructureError(name)
    raise UnknownStructureError(repr(data))


def encode_treedef(treedef: Any) -> Any:
    """The JSON for a pytree's structure."""
    try:
        return encode(treedef.unflatten(range(treedef.num_leaves)))
    except Exception:  # A custom node may refuse numbers for its leaves.
        return {"unknown": str(treedef)}


def decode_treedef(data: Any) -> Any:
    """The structure that `encode_treedef` was given."""
    return jax.tree.structure(decode(data))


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


def _is_part(function: Any) -> bool:
    return isinstance(function, types.FunctionType) and function.__module__.startswith(_FUNCTION_HOMES)


def _name(definition: Any) -> str:
    return f"{definition.__module__}:{definition.__qualname__}"


def _find(name: str) -> Any:
    module, _, path = name.partition(":")
    found: Any = sys.modules.get(module)
    for attribute in path.split("."):
        found = getattr(found, "__dict__", {}).get(attribute)
    return found
