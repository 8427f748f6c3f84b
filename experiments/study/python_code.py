"""Identifying Python code that JAX cannot trace: host objectives, callbacks and external optimisers.

A survey follows a function through the globals, closures and attributes that it names. So an edit of a helper
is seen, and an unused function beside it is not. Libraries are known by their versions, and are not entered.
"""

import ast
import dis
import functools
import importlib.util
import inspect
import os
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path

import jax
import numpy as np

import jaxde
from jaxde._engine.fingerprint import stable_digest

_MOST_DEPTH = 12
# A larger container gets one digest, in place of one for each item.
_MOST_ITEMS = 64
_SCALARS = (str, bytes, int, float, complex, type(None))
_OWN_FOLDERS = [
    Path(__file__).parents[1],
    Path(__file__).parents[2] / "problems",
    Path(jaxde.__file__).parent,
]
_LIBRARY_FOLDERS = [Path(sysconfig.get_path("stdlib")), *_OWN_FOLDERS]


class Survey:
    """What some functions are made of.

    Attributes:
        reads: A digest of each value that they can read, by the way to it.
    """

    def __init__(self, **roots: object) -> None:
        self.reads: dict[str, str] = {}
        self._code: set[str] = set()
        # Holding each object keeps its id from being used again.
        self._seen: dict[int, object] = {}
        for name, root in roots.items():
            self._visit(name, root, _MOST_DEPTH)

    @property
    def code(self) -> str:
        """A digest of all the user's code that they can reach. Comments and docstrings do not count."""
        return stable_digest(sorted(self._code))

    def _visit(self, path: str, value: object, depth: int) -> None:
        if (data := _as_data(value)) is not None:
            self.reads[path] = stable_digest(data)
        elif isinstance(value, types.ModuleType):
            self.reads[path] = _version(value.__name__)
        elif depth and id(value) not in self._seen:
            self._seen[id(value)] = value
            for name, inner in self._enter(path, value):
                self._visit(f"{path}.{name}", inner, depth - 1)

    def _enter(self, path: str, value: object) -> Iterator[tuple[str, object]]:
        if isinstance(value, types.FunctionType) and _is_users(value.__code__.co_filename):
            self.reads[path] = stable_digest(_instructions(value.__code__))
            self._code.add(self.reads[path])
            yield from _named_by(value)
        elif isinstance(value, types.MethodType):
            yield from (("function", value.__func__), ("self", value.__self__))
        elif isinstance(value, functools.partial):
            yield from (("function", value.func), ("args", value.args), ("keywords", value.keywords))
        elif isinstance(value, staticmethod | classmethod | property | functools.cached_property):
            yield from ((name, getattr(value, name, None)) for name in ("__func__", "fget", "func"))
        elif isinstance(value, Mapping | list | tuple | set | frozenset):
            items = _items(value)
            self.reads[path] = stable_digest([(name, _as_data(item)) for name, item in items])
            yield from (pair for pair in items if len(items) <= _MOST_ITEMS or callable(pair[1]))
        elif isinstance(value, type):
            self.reads[path] = value.__qualname__
            for owner in filter(_is_users_class, value.__mro__):
                for name, item in vars(owner).items():
                    if not name.startswith("__") or name in ("__call__", "__init__", "__getitem__"):
                        yield f"{owner.__name__}.{name}", item
        elif _is_users_class(type(value)) or isinstance(value, types.SimpleNamespace):
            yield "class", type(value)
            yield from _attributes(value)
        else:
            self.reads[path] = getattr(value, "__qualname__", type(value).__qualname__)
            for name, item in _attributes(value):
                # A wrapper, such as `jax.jit`, holds the user's function, and an interpolator holds arrays.
                if isinstance(item, np.ndarray | jax.Array | types.FunctionType) or name == "__wrapped__":
                    yield name, item


def _as_data(value: object) -> list[object] | None:
    """Numbers and text in a list, or None for anything else."""
    if isinstance(value, os.PathLike):
        return [str(value)]
    if not isinstance(value, type) and callable(to_numpy := getattr(type(value), "to_numpy", None)):
        value = to_numpy(value)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return [_as_data(item) for item in value.flat]
    if isinstance(value, jax.core.Tracer):
        return []
    return [repr(value) if value is None else value] if isinstance(value, _DATA) else None


_DATA = (*_SCALARS, np.ndarray, np.generic, jax.Array)


def _items(container: object) -> list[tuple[str, object]]:
    if isinstance(container, Mapping):
        return [(str(key), item) for key, item in list(container.items())]
    if isinstance(container, set | frozenset):
        container = sorted(container, key=repr)
    assert isinstance(container, list | tuple)
    return [(str(index), item) for index, item in enumerate(container)]


def _attributes(value: object) -> list[tuple[str, object]]:
    slots = [name for name, item in vars(type(value)).items() if inspect.ismemberdescriptor(item)]
    own = {name: getattr(value, name, None) for name in slots if not name.startswith("__")}
    return list((own | dict(getattr(value, "__dict__", {}))).items())


def _named_by(function: types.FunctionType) -> Iterator[tuple[str, object]]:
    """Its defaults and closure, the globals that it loads, and what it takes from the user's modules."""
    steps = list(_steps(function.__code__))
    names = dict.fromkeys(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    found = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:  # Not assigned yet.
            continue
    yield from (("defaults", function.__defaults__), ("keywords", function.__kwdefaults__))
    yield from vars(function).items()
    attributes = sorted({step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")})
    waiting = list(found.items())
    for name, value in waiting:
        yield name, value
        if isinstance(value, types.ModuleType) and _is_users(getattr(value, "__file__", None)):
            inner = [attribute for attribute in attributes if attribute in vars(value)]
            waiting += [(f"{name}.{a}", vars(value)[a]) for a in inner if name.count(".") < 3]
    for step in steps:
        if step.opname == "IMPORT_NAME" and step.argval:
            yield f"import {step.argval}", _imported(step.argval)


def _imported(name: str) -> str:
    """A module that a function imports when it is called, and that may not be loaded yet."""
    try:
        spec = importlib.util.find_spec(name)
        if spec is not None and spec.origin is not None and _is_users(spec.origin):
            return ast.dump(ast.parse(Path(spec.origin).read_bytes()))
    except (ImportError, OSError, SyntaxError, ValueError):
        pass
    return name


def _version(module: str) -> str:
    return f"{module} {getattr(sys.modules.get(module.partition('.')[0]), '__version__', '')}"


def _steps(code: types.CodeType) -> Iterator[dis.Instruction]:
    for step in dis.get_instructions(code):
        yield from _steps(step.argval) if isinstance(step.argval, types.CodeType) else [step]


def _instructions(code: types.CodeType) -> str:
    def argument(value: object) -> object:
        return sorted(map(repr, value)) if isinstance(value, frozenset) else value

    steps = [(step.opname, argument(step.argval)) for step in _steps(code) if step.opname != "NOP"]
    return repr((code.co_varnames[: code.co_argcount], steps))


def _is_users(file: str | None) -> bool:
    if file is None or file.startswith("<frozen") or file in ("built-in", "frozen"):
        return False
    path = Path(file)
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return not is_installed and not any(path.is_relative_to(folder) for folder in _LIBRARY_FOLDERS)


def _is_users_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    return kind.__module__ == "__main__" or _is_users(getattr(module, "__file__", None))
