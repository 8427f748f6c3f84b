"""What a user's Python code can read, without running it: closures, globals, defaults and attributes."""

import dis
import functools
import hashlib
import os
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxde._core.module import Module
from jaxde._core.random import unwrap_key

_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_MOST_STEPS = 20_000


class Reach:
    """Digests of all that some values lead to. Installed libraries count as fixed, and are not entered.

    Attributes:
        code: Of the instructions and constants of the functions that are reached.
        data: Of the numbers and arrays, without those that look like a tally or a log of calls.
        rest: Of everything else that can be read.
        is_complete: Whether all that was reached could be read.
    """

    def __init__(self, functions: object, data: object = ()) -> None:
        self._digests = {name: hashlib.sha256() for name in ("code", "data", "rest")}
        self._seen: dict[int, object] = {}
        self._steps = 0
        self.is_complete = True
        self._visit(data, role="argument")
        self._visit(functions, role="captured")
        self.code, self.data, self.rest = (digest.hexdigest()[:16] for digest in self._digests.values())

    def _note(self, digest: str, content: object) -> None:
        self._digests[digest].update(content if isinstance(content, bytes) else ascii(content).encode())

    def _visit(self, value: object, role: str) -> None:
        """`role` is how the value was reached: "argument", "captured", "attribute" or "tally"."""
        self._steps += 1
        if self._steps > _MOST_STEPS or isinstance(value, jax.core.Tracer):
            self.is_complete = False
        elif value is None or isinstance(value, str | bytes | os.PathLike):
            self._note("rest", value)
        elif isinstance(value, int | float | complex):
            is_tally = role == "tally" or (role == "attribute" and isinstance(value, int))
            self._note("rest" if is_tally else "data", value)
        elif isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype != object:
            array = np.asarray(unwrap_key(value))
            self._note("rest" if role == "tally" else "data", repr(array.shape).encode() + array.tobytes())
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            for inner, inner_role in self._contents(value, role):
                self._visit(inner, "tally" if role == "tally" else inner_role)

    def _contents(self, value: Any, role: str) -> Iterator[tuple[object, str]]:
        changeable = "argument" if role == "argument" else "attribute"
        if isinstance(value, tuple):
            yield from ((item, role) for item in value)
        elif isinstance(value, list):
            yield from ((item, "argument" if role == "argument" else "tally") for item in list(value))
        elif isinstance(value, dict):
            yield from ((part, changeable) for item in list(value.items()) for part in item)
        elif isinstance(value, functools.partial):
            yield (value.func, value.args, tuple(value.keywords.items())), "captured"
        elif isinstance(value, types.MethodType):
            yield (value.__func__, value.__self__), "captured"
        elif isinstance(value, types.FunctionType):
            yield from self._read_by(value)
        elif isinstance(value, types.ModuleType):
            self._note("rest", value.__name__)
        elif isinstance(value, type):
            self._note("code", value.__qualname__)
            for owner in filter(is_users, value.__mro__):
                own = (item for name, item in vars(owner).items() if name[:2] != "__" or callable(item))
                yield tuple(own), "captured"
        elif isinstance(value, property | staticmethod | classmethod):
            yield value.fget if isinstance(value, property) else value.__func__, role
        elif callable(getattr(type(value), "to_numpy", None)):
            yield value.to_numpy(), role
        elif callable(value) and not is_users(value) and not isinstance(value, Module):
            self._note("code", getattr(value, "__name__", type(value).__name__))
            yield getattr(value, "__wrapped__", None), role
        elif hasattr(value, "__dict__") and (
            is_users(value) or isinstance(value, Module | types.SimpleNamespace)
        ):
            yield from ((type(value), role), (vars(value), role))
        else:
            self.is_complete = False

    def _read_by(self, function: types.FunctionType) -> Iterator[tuple[object, str]]:
        if not is_users(function):
            self._note("code", function.__qualname__)
            if "<locals>" not in function.__qualname__ and not hasattr(function, "__wrapped__"):
                return
        text, names, assigned = _read_code(function.__code__)
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        read = {name: cell.cell_contents for name, cell in cells if _is_filled(cell)}
        if is_users(function):
            self._note("code", text)
            read = {name: function.__globals__[name] for name in names if name in function.__globals__} | read
        for name, value in read.items():
            yield value, "tally" if name in assigned else "captured"
            if isinstance(value, types.ModuleType) and is_users(value):
                yield tuple(vars(value)[name] for name in names if name in vars(value)), "captured"
        yield (function.__defaults__, tuple((function.__kwdefaults__ or {}).items())), "captured"


def is_users(value: object) -> bool:
    """Whether a module, function, class or instance comes from neither jaxde nor an installed library."""
    if isinstance(value, types.ModuleType):
        name = value.__name__
    else:
        name = str((value if isinstance(value, type | types.FunctionType) else type(value)).__module__)
    if name.partition(".")[0] in ("jaxde", *sys.builtin_module_names):
        return False
    return not str(getattr(sys.modules.get(name), "__file__", None)).startswith(_LIBRARIES)


@functools.lru_cache(maxsize=1024)
def _read_code(code: types.CodeType) -> tuple[bytes, tuple[str, ...], frozenset[str]]:
    """Its instructions and constants, the names that it uses, and the outer names that it assigns to."""
    text, names = code.co_code + ascii(code.co_names).encode(), code.co_names
    stores = ("STORE_GLOBAL", "STORE_DEREF")
    assigned = frozenset(step.argval for step in dis.get_instructions(code) if step.opname in stores)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            inner = _read_code(constant)
            text, names, assigned = text + inner[0], names + inner[1], assigned | inner[2]
        else:
            text += ascii(
                sorted(map(ascii, constant)) if isinstance(constant, frozenset) else constant
            ).encode()
    return text, names, assigned


def _is_filled(cell: types.CellType) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True
