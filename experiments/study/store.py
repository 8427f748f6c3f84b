"""Writing a study's folder, so that a kill at any moment loses only unfinished batches."""

import contextlib
import csv
import importlib.metadata
import io
import json
import os
import platform
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxde.experiments.study import layout
from jaxde.experiments.study.identity import differences
from jaxde.experiments.study.layout import Arrays, Record
from jaxde.experiments.study.plan import Batch, Configuration
from jaxde.experiments.study.sharing import Claim
from jaxde.experiments.study.upgrade import tracer_digest

_PARTIAL = ".partial"
_SHOWN_CHANGES = 3
_SECONDS_BETWEEN_TABLES = 10.0


def write_atomically(path: Path, content: bytes) -> None:
    """Readers see the old file or the whole new one."""
    partial = path.with_name(path.name + _PARTIAL)
    try:
        with partial.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot write {path}: {error.strerror}. Finished batches are kept; "
            "once that is mended, run the study again to go on.",
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink(missing_ok=True)


class Store:
    """A claimed folder, set up for a study. It is made and closed during the claim's turn.

    `is_recognised` judges a stored batch whose computation was traced by other releases.

    Attributes:
        notes: What the user should know about the results that were already there.
    """

    def __init__(
        self,
        claim: Claim,
        title: str,
        configurations: list[Configuration],
        overwrite: bool,
        is_recognised: Callable[[Batch, Arrays], bool],
    ) -> None:
        self.folder = folder = claim.folder
        self.notes = list[str]()
        self._own, self._is_shared = claim.shard.batches(configurations), claim.shard.count > 1
        self._title, self._configurations = title, configurations
        self._environment, self._is_recognised = _environment(), is_recognised
        self._rows: dict[Batch, str] = {}
        self._failures = {c: c.failure for c in configurations if c.failure}
        previous = self._previous_manifest()
        records = [configuration.record for configuration in configurations]
        if not claim.is_alone and previous.get("configurations") != records:
            raise ValueError(
                f"Another study's shards are running in {folder}. Give every shard the same study, or use "
                "another folder."
            )
        stale = self._take_stock(overwrite)
        self._seconds = float(previous.get("seconds", 0.0)) if self._rows else 0.0
        if self._rows and not self.missing:
            self._environment = {name: previous.get(name, value) for name, value in self._environment.items()}
        if self.missing or previous.get("configurations") != records:
            _remove_report(folder)
        for path in stale:
            path.unlink(missing_ok=True)
        (folder / layout.BATCHES).mkdir(exist_ok=True)
        self._write_manifest(previous)
        self._write_runs()

    @property
    def missing(self) -> list[Batch]:
        """The batches that are still to compute."""
        batches = (batch for c in self._configurations if c not in self._failures for batch in c.batches)
        return [batch for batch in batches if batch not in self._rows]

    @property
    def to_do(self) -> list[Batch]:
        """Those of them that fall to this shard."""
        return [batch for batch in self.missing if batch in self._own]

    @property
    def stored(self) -> int:
        """The number of finished batches."""
        return len(self._rows)

    def add(self, batch: Batch, arrays: Arrays) -> None:
        """Keep a finished batch."""
        origin = batch.configuration.names | {
            "format_version": layout.FORMAT_VERSION,
            **batch.record,
            **self._environment,
        }
        self._write_batch(batch, origin, arrays)
        self._rows[batch] = _csv_rows(batch, arrays)
        if not self._is_shared and time.monotonic() - self._runs_written > _SECONDS_BETWEEN_TABLES:
            # A spreadsheet may hold the file open. It is made from the batches, and `close` tries again.
            with contextlib.suppress(OSError):
                self._write_runs()

    def fail(self, configuration: Configuration, message: str) -> bool:
        """Note a failure, and say whether it is the configuration's first."""
        is_first = configuration not in self._failures
        self._failures.setdefault(configuration, message)
        return is_first

    def close(self, seconds: float) -> None:
        """Record how the study stands, and the time spent on it."""
        previous: Record = {}
        if self._is_shared:
            previous = self._previous_manifest()
            self._seconds = float(previous.get("seconds", 0.0))
            self._take_stock(overwrite=False)
        self._seconds += seconds
        self._write_manifest(previous)
        self._write_runs()

    def _previous_manifest(self) -> Record:
        try:
            return layout.read_manifest(self.folder)
        except layout.DamagedManifest:
            if not any((self.folder / layout.BATCHES).glob("*.npz")):
                raise ValueError(
                    f"{self.folder} has a {layout.MANIFEST} of its own. Use another folder."
                ) from None
        except FileNotFoundError:
            for name in (layout.RUNS, layout.REPORT):
                if (self.folder / name).exists() and not (self.folder / layout.BATCHES).is_dir():
                    raise ValueError(
                        f"{self.folder} has a {name} that no study wrote. Move it, or use another folder."
                    ) from None
        return {}

    def _take_stock(self, overwrite: bool) -> list[Path]:
        """Find the stored batches that belong to this study, and return those that must make way."""
        files = defaultdict(list)
        for path in sorted((self.folder / layout.BATCHES).glob("*.npz")):
            files[path.stem.rpartition("_")[0]].append(path)
        stale, retraced, changes, versions = [], [], {}, set()
        for configuration in self._configurations:
            paths = files.pop(configuration.stem, [])
            batches = {batch.file: batch for batch in configuration.batches}
            for path in [] if configuration.failure else paths:
                stored = layout.read_batch(path)
                if stored is None:
                    self.notes.append(f"{path} is damaged, and is computed again.")
                    continue
                (origin, arrays), batch = stored, batches.get(path.name)
                change = differences(origin["settings"], configuration.settings)
                if batch and _has_old_trace(origin) and self._survives_upgrade(change, batch, arrays):
                    retraced.append((batch, origin, arrays))
                elif change:
                    changes[configuration] = change
                    stale.append(path)
                    continue
                if batch:
                    self._rows[batch] = _csv_rows(batch, arrays)
                    versions.add(_releases(origin))
        if changes and not overwrite:
            raise ValueError(_refusal(self.folder, changes))
        # With the new digests, any later edit is again refused outright.
        for found in retraced:
            self._write_batch(*found)
        if replayed := sum(old["settings"] != batch.configuration.settings for batch, old, _ in retraced):
            self.notes.append(
                f"Since jaxde or JAX changed, {replayed} stored batch(es) are traced differently. Their "
                "first runs were made again and start alike, so they are kept."
            )
        if files:
            self.notes.append(
                f"{len(files)} stored configuration(s) are not part of this study. They are left out of the "
                f"tables and kept in {layout.BATCHES}/; name them again to bring them back."
            )
        if self.missing and (others := versions - {_releases(self._environment)}):
            self.notes.append(
                f"The stored runs were computed with {'; '.join(sorted(others))}. New runs follow the same "
                "settings, but their bits may differ from what those releases would give."
            )
        return stale

    def _survives_upgrade(self, change: list[str], batch: Batch, arrays: Arrays) -> bool:
        only_traces = all(line.endswith(" computation changed") for line in change)
        return not change or (only_traces and self._is_recognised(batch, arrays))

    def _write_batch(self, batch: Batch, origin: Record, arrays: Arrays) -> None:
        origin = origin | {"settings": batch.configuration.settings, "tracer": tracer_digest()}
        content = io.BytesIO()
        contents: dict[str, Any] = {"origin": np.frombuffer(json.dumps(origin).encode(), np.uint8), **arrays}
        np.savez_compressed(content, **contents)
        write_atomically(self.folder / layout.BATCHES / batch.file, content.getvalue())

    def _write_manifest(self, previous: Record) -> None:
        failed = []
        for c in self._configurations:
            if c in self._failures:
                failed.append(c.names | {"message": self._failures[c]})
            elif any(batch not in self._own and batch not in self._rows for batch in c.batches):
                # What another shard found stands until that one tries again.
                failed += [old for old in previous.get("failures", []) if c.names.items() <= old.items()]
        manifest = {
            "format": layout.FORMAT,
            "format_version": layout.FORMAT_VERSION,
            "title": self._title,
            "seed": self._configurations[0].settings["seed"],
            "dtype": "float64",
            **self._environment,
            "complete": not (self.missing or failed),
            "seconds": round(self._seconds, 1),
            "failures": failed,
            "configurations": [configuration.record for configuration in self._configurations],
        }
        write_atomically(self.folder / layout.MANIFEST, json.dumps(manifest, indent=1).encode() + b"\n")

    def _write_runs(self) -> None:
        self._runs_written = time.monotonic()
        rows = (self._rows.get(batch, "") for c in self._configurations for batch in c.batches)
        write_atomically(self.folder / layout.RUNS, "".join([",".join(layout.COLUMNS), "\n", *rows]).encode())


def _remove_report(folder: Path) -> None:
    """Tables and figures of the old results must not lie beside new ones."""
    if (folder / layout.REPORT).exists():
        from jaxde.experiments.report._folder import write_files

        write_files(folder, {})
        (folder / layout.REPORT).unlink(missing_ok=True)


def _environment() -> Record:
    versions = {"python": platform.python_version()}
    for package in ("jaxde", "jax", "jaxlib", "numpy"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    device = jax.local_devices()[0]
    kind = platform.machine() if device.platform == "cpu" else device.device_kind
    return {"versions": versions, "device": f"{device.platform} ({kind})"}


def _has_old_trace(origin: Record) -> bool:
    is_traced = any("computation" in origin["settings"][part] for part in ("algorithm", "problem"))
    return is_traced and origin.get("tracer") != tracer_digest()


def _releases(record: Record) -> str:
    return " and ".join(f"{name} {record['versions'].get(name)}" for name in ("jaxde", "jax"))


def _refusal(folder: Path, changes: dict[Configuration, list[str]]) -> str:
    lines = [f"  {c}: {'; '.join(change)}" for c, change in list(changes.items())[:_SHOWN_CHANGES]]
    if len(changes) > _SHOWN_CHANGES:
        lines.append(f"  and {len(changes) - _SHOWN_CHANGES} more")
    return "\n".join(
        [
            f"{folder} holds results from other settings, which are never mixed with new ones:",
            *lines,
            "Use another folder, or replace just these with --overwrite (in Python, overwrite=True).",
        ]
    )


def _csv_rows(batch: Batch, arrays: Arrays) -> str:
    columns = layout.run_columns(batch.configuration.names, batch.record, arrays)
    columns["success_evals"] = [
        count if np.isnan(count) else int(count) for count in columns["success_evals"]
    ]
    text = io.StringIO()
    rows = zip(*(map(_cell, columns[name]) for name in layout.COLUMNS), strict=True)
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run such a label as a formula.
        return f"'{value}" if value.startswith(("=", "+", "-", "@")) else value
    return "" if isinstance(value, float) and np.isnan(value) else value
