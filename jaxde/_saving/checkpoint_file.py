"""The checkpoint as a file: NumPy's .npz with a JSON header, written atomically and read without pickle."""

import contextlib
import dataclasses
import io
import json
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxde._core.version import RELEASE

FORMAT, VERSION = "jaxde-checkpoint", 2

# What reading raises for bytes or entries that are not what they should be.
_DAMAGE = (
    AttributeError,
    EOFError,
    IndexError,
    KeyError,
    NotImplementedError,
    OSError,  # A wrong offset makes a seek fail.
    RuntimeError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)


class CheckpointError(ValueError):
    """A file that cannot be used, with the reason and the way out."""


@dataclasses.dataclass
class Record:
    """The contents of a checkpoint."""

    header: dict[str, Any]
    arrays: dict[str, Any]


def read_path(name: str, path: object) -> Path:
    """The file that an argument names."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, such as 'run.npz', got {type(path).__name__}.")
    file = Path(path).expanduser()
    if file.is_dir():
        raise ValueError(f"{name} is the folder {file}. Name a file, such as {file / 'run.npz'}.")
    return file


def _version(record: Record) -> int:
    """The earliest format that holds a record. Version 2 adds variables by kind."""
    leaves = record.header.get("variables", {}).get("leaves", ())
    return 2 if any("kind" in leaf for leaf in leaves) else 1


def release() -> str:
    """This release of jaxde."""
    return RELEASE


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report whatever a damaged file causes as such."""
    try:
        yield
    except CheckpointError:
        raise
    except _DAMAGE as error:
        raise CheckpointError(
            f"{path} is truncated or damaged ({type(error).__name__}: {error}). It was left as it is. "
            "Restore it from a copy, or delete it to start again."
        ) from error


def read(path: Path) -> Record:
    """The file's contents, if it is a whole checkpoint in a format that this release knows."""
    foreign = CheckpointError(f"{path} is not a jaxde checkpoint. It was left as it is. Use another path.")
    if path.exists() and not path.is_file():
        raise foreign
    with path.open("rb") as file, reading(path):
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise foreign
        with zipfile.ZipFile(file) as archive:

            def entry(name: str) -> np.ndarray:
                # Reading the bytes first compares their checksum before anything believes them.
                return np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)

            if "jaxde.npy" not in archive.namelist():
                raise foreign
            header = json.loads(entry("jaxde").item())
            if header["format"] != FORMAT:
                raise foreign
            if header["version"] > VERSION:
                raise CheckpointError(
                    f"{path} has format version {header['version']}, and jaxde {release()} reads up to "
                    f"{VERSION}. It was left as it is. Upgrade jaxde to open it."
                )
            return Record(header, {name: entry(name) for name in header["arrays"]})


def write(path: Path, record: Record) -> None:
    """Replace the file in one step, if it is absent, empty or a checkpoint."""
    if path.exists() and not (path.is_file() and path.stat().st_size == 0):
        read(path)
    header = record.header | {
        "format": FORMAT,
        "version": _version(record),
        "release": release(),
        "arrays": list(record.arrays),
    }
    target = path.resolve()
    draft = _draft_beside(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            np.savez(file, jaxde=np.array(json.dumps(header).encode()), **record.arrays)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(
            error.errno, f"{error.strerror or error}; the checkpoint was not written", str(path)
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def check_writable(path: Path) -> None:
    """Fail now, rather than after the first costly evaluations."""
    target = path.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = _draft_beside(target)
        draft.touch(exist_ok=False)
        draft.unlink()
    except OSError as error:
        raise ValueError(
            f"checkpoint {path} cannot be written: {error.strerror}. Use another path."
        ) from error


def _draft_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:8]}.tmp")
