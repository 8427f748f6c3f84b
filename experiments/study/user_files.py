"""Objects named as `file.py:name`."""

import ast
import contextlib
import hashlib
import importlib
import sys
import traceback
import types
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from jaxde._core.checks import suggest


@dataclass(frozen=True)
class UserObject:
    """An object from a user's file."""

    value: object
    path: Path
    name: str

    @property
    def reference(self) -> str:
        """What it is called, wherever its folder is moved."""
        return f"{self.path.name}:{self.name}"


def is_reference(text: object) -> bool:
    """Whether the text points into a Python file rather than at something built in."""
    return isinstance(text, str) and (":" in text or text.lower().endswith(".py"))


class UserFiles:
    """Runs each file once, however many of its objects a study names."""

    def __init__(self) -> None:
        self._loaded: dict[Path, types.ModuleType] = {}

    def get(self, reference: str, usual_name: str) -> UserObject:
        """The object that `file.py:name` names. A file alone stands for its `usual_name`."""
        file, _, name = (
            (reference, "", "") if reference.lower().endswith(".py") else reference.rpartition(":")
        )
        path, name = Path(file.strip()).expanduser().resolve(), name.strip() or usual_name
        if not path.is_file():
            raise ValueError(f"There is no file {path}. Name an object as path/to/file.py:{usual_name}.")
        if path not in self._loaded:
            self._loaded[path] = _execute(path)
        module = self._loaded[path]
        if not hasattr(module, name):
            defined = [
                key
                for key, value in vars(module).items()
                if key[0] != "_" and type(value) is not types.ModuleType
            ]
            hint = suggest(name, defined) if defined else "It defines nothing."
            raise ValueError(f"{path.name} has no {name!r}. {hint}")
        return UserObject(getattr(module, name), path, name)


def explain(error: BaseException) -> str:
    """An error in one line, with the last place in the user's own code that it passed through."""
    text = str(error).strip().split("\n\n")[0]
    if "Traceback (most recent call last)" in text:
        # XLA passes a callback's error on as text.
        text = text.splitlines()[-1]
    cause = f"{type(error).__name__}: {text}" if text else type(error).__name__
    frames = [
        f"{Path(frame.f_code.co_filename).name}, line {line}"
        for link in (error, error.__cause__)
        for frame, line in traceback.walk_tb(getattr(link, "__traceback__", None))
        if str(frame.f_globals.get("__name__")).startswith(_MODULE_PREFIX)
    ]
    return f"{cause} ({frames[-1]})" if frames else cause


_MODULE_PREFIX = "_jaxde_user_"


def _execute(path: Path) -> types.ModuleType:
    try:
        tree = ast.parse(path.read_bytes(), path.name)
    except (SyntaxError, ValueError) as error:
        raise ValueError(f"{path} is not valid Python: {error}.") from error
    module = types.ModuleType(_MODULE_PREFIX + hashlib.sha256(bytes(path)).hexdigest()[:8])
    module.__file__ = str(path)
    # Dataclasses look their module up. The file's neighbours stay importable, for imports inside functions.
    sys.modules[module.__name__] = module
    try:
        with _NEIGHBOURS.of(path.parent):
            exec(compile(tree, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(f"Running {path.name} failed. {explain(error)}") from error
    return module


class _Neighbours:
    """The modules that users' files import from beside them.

    Python would keep the first `helper` for ever, even once it is edited, or another study has its own.
    """

    def __init__(self) -> None:
        self._sources: dict[str, tuple[Path, Path, bytes | None]] = {}
        self._added_folders: list[str] = []

    @contextlib.contextmanager
    def of(self, folder: Path) -> Iterator[None]:
        """The time in which a file of that folder is run."""
        if any(home != folder or _content(file) != old for home, file, old in self._sources.values()):
            # They may have taken names from each other, so all go together.
            for name in self._sources:
                sys.modules.pop(name, None)
            self._sources.clear()
        if str(folder) not in sys.path or str(folder) in self._added_folders:
            sys.path[:] = [entry for entry in sys.path if entry not in self._added_folders]
            self._added_folders = list(dict.fromkeys([str(folder), *self._added_folders]))
            sys.path += self._added_folders
        importlib.invalidate_caches()
        before, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
        # Cached bytecode would hide an edit that is made within a second and keeps the file's length.
        sys.dont_write_bytecode = True
        try:
            yield
        finally:
            sys.dont_write_bytecode = wrote_bytecode
            for name in set(sys.modules) - before:
                file = Path(getattr(sys.modules[name], "__file__", None) or "")
                top = folder / name.partition(".")[0]
                is_beside = file == top.with_suffix(".py") or file.is_relative_to(top)
                if is_beside and file.suffix == ".py" and top.name != "jaxde":
                    self._sources[name] = folder, file, _content(file)


def _content(file: Path) -> bytes | None:
    return file.read_bytes() if file.is_file() else None


_NEIGHBOURS = _Neighbours()
