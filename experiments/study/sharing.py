"""Several processes on one study: which batches each takes, and how they keep out of each other's way."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path

import filelock
import jax

from jaxde._core.checks import check_count
from jaxde.experiments.study.plan import Batch, Configuration


@dataclasses.dataclass(frozen=True)
class Shard:
    """One of `count` parts of a study. A whole study is its only part."""

    index: int = 0
    count: int = 1

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"

    def batches(self, configurations: Sequence[Configuration]) -> set[Batch]:
        """Its batches, finished or not. Each part gets a like share of every algorithm."""
        by_algorithm = sorted(configurations, key=lambda configuration: configuration.label)
        return set([batch for c in by_algorithm for batch in c.batches][self.index :: self.count])


def read_shard(shard: object) -> Shard:
    """The part that is asked for; by default this process's, if `jax.distributed` has been started."""
    if shard is None:
        return (
            Shard(jax.process_index(), jax.process_count()) if jax.distributed.is_initialized() else Shard()
        )
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise TypeError(f"shard must be a pair (index, count), such as (0, 4), got {shard!r}.")
    index, count = check_count("The shard's index", shard[0], 0), check_count("The count of shards", shard[1])
    if index > count:
        raise ValueError(
            f"There is no shard {index} of {count}. Number them 0 to {count - 1}, or 1 to {count}."
        )
    return Shard(index % count, count)


class Claim:
    """The right to compute a shard in a folder. The system frees its locks if the process dies.

    Attributes:
        is_alone: Whether no other shard was running when this one started.
    """

    def __init__(self, folder: Path, shard: Shard) -> None:
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{folder} is a file. Give a folder for the results.")
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.shard, self.is_alone = folder, shard, True
        self.turn = filelock.FileLock(folder / ".lock")
        self._own = filelock.FileLock(folder / f".running-{shard.index}-{shard.count}")

    @contextlib.contextmanager
    def held(self) -> Iterator["Claim"]:
        """Starts with the `turn` to write the folder's shared files, which the holder releases."""
        try:
            self.turn.acquire()
            for path in self.folder.glob(".running-*-*"):
                if _is_locked(path):
                    self._check_beside(Shard(*map(int, path.name.split("-")[1:])))
            with self._own:
                yield self
        finally:
            self.turn.release(force=True)

    def _check_beside(self, other: Shard) -> None:
        self.is_alone = False
        if other == self.shard or other.count != self.shard.count:
            what = "Another study" if other.count == 1 else f"Shard {other} of a study"
            raise ValueError(f"{what} is running in {self.folder}. Wait for it, or use another folder.")


def _is_locked(path: Path) -> bool:
    try:
        with filelock.FileLock(path, blocking=False):
            return False
    except filelock.Timeout:
        return True
