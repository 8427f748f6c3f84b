"""Writing a study's folder, so that a kill at any moment loses only unfinished batches."""

import contextlib
import csv
import io
import json
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from jaxde._saving.origin import tracer_digest
from jaxde.experiments.study import layout
from jaxde.experiments.study.entries import Design
from jaxde.experiments.study.layout import Arrays, Record
from jaxde.experiments.study.plan import Batch, Configuration
from jaxde.experiments.study.sharing import Claim
from jaxde.experiments.study.stock import Stock

_PARTIAL = ".partial"
_GO_ON = "Finished batches are kept; once that is mended, run the study again to go on."
_SECONDS_BETWEEN_TABLES = 10.0


def write_atomically(path: Path, content: bytes, advice: str = _GO_ON) -> None:
    """Readers see the old file or the whole new one."""
    partial = path.with_name(path.name + _PARTIAL)
    try:
        with partial.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write {path}: {error.strerror or error}. {advice}") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink(missing_ok=True)


class Store:
    """A claimed folder, set up for a study. It is made and closed during the claim's turn.

    Attributes:
        configurations: The study's, with batches that fit those already stored.
        notes: What the user should know about the results that were already there.
    """

    def __init__(self, claim: Claim, study: Design, planned: list[Configuration], overwrite: bool) -> None:
        self.folder = folder = claim.folder
        previous = self._previous_manifest()
        stock = Stock(folder, planned, overwrite)
        self.configurations, self.notes = stock.configurations, stock.notes
        self._own, self._is_shared = claim.shard.batches(self.configurations), claim.shard.count > 1
        self._study, self._environment = study, layout.environment()
        self._rows: dict[Batch, str] = {}
        # Those of batches that are made again to record more. Until then, their stored runs stand.
        self._earlier_rows: dict[Batch, str] = {}
        self._failures = {c: c.failure for c in self.configurations if c.failure}
        # As it is before any run. What a run itself changes, such as a count of calls, is no input.
        self._reads = {c: c.reads() for c in self.configurations}
        records = [configuration.record for configuration in self.configurations]
        if not claim.is_alone and previous.get("configurations") != records:
            raise ValueError(
                f"Another study's shards are running in {folder}. Give every shard the same study, or use "
                "another folder."
            )
        self._keep(stock)
        self._seconds = float(previous.get("seconds", 0.0)) if self._rows else 0.0
        if self._rows and not self.missing:
            self._environment = {name: previous.get(name, value) for name, value in self._environment.items()}
        is_same = previous.get("configurations") == records and previous.get("control") == study.control
        if self.missing or not is_same:
            _remove_report(folder)
        for path in stock.stale:
            path.unlink(missing_ok=True)
        (folder / layout.BATCHES).mkdir(exist_ok=True)
        self._write_manifest(previous)
        self._write_runs()

    @property
    def missing(self) -> list[Batch]:
        """The batches that are still to compute."""
        batches = (batch for c in self.configurations if c not in self._failures for batch in c.batches)
        return [batch for batch in batches if batch not in self._rows]

    @property
    def to_do(self) -> list[Batch]:
        """Those of them that fall to this shard."""
        return [batch for batch in self.missing if batch in self._own]

    @property
    def stored(self) -> int:
        """The number of finished batches."""
        return len(self._rows)

    def add(self, batch: Batch, arrays: Arrays) -> bool:
        """Keep a finished batch, and say whether it replaced other results of the same runs."""
        path = self.folder / layout.BATCHES / batch.file
        earlier = layout.read_batch(path) if batch in self._earlier_rows else None
        configuration, now = batch.configuration, batch.configuration.reads()
        reads = {name: old for name, old in self._reads[configuration].items() if now.get(name) == old}
        origin = configuration.names | {
            **batch.record,
            "sizes": [*configuration.earlier_sizes, configuration.task.runs],
            "reads": reads,
            "record": configuration.recorded,
            **self._environment,
        }
        self._write_batch(batch, origin, arrays)
        self._rows[batch] = _csv_rows(batch, arrays)
        if not self._is_shared and time.monotonic() - self._runs_written > _SECONDS_BETWEEN_TABLES:
            # A spreadsheet may hold the file open. It is made from the batches, and `close` tries again.
            with contextlib.suppress(OSError):
                self._write_runs()
        return earlier is not None and not np.array_equal(earlier[1]["best"], arrays["best"])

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
            for configuration in self.configurations:
                batches = {batch.file: batch for batch in configuration.batches}
                for record, arrays in layout.stored_batches(self.folder, configuration.record):
                    batch = batches[record["file"]]
                    has_records = len(record["record"]) == len(configuration.recorded)
                    if has_records or batch not in self._earlier_rows:
                        self._rows[batch] = _csv_rows(batch, arrays)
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

    def _keep(self, stock: Stock) -> None:
        for batch, stored in stock.kept.items():
            if (content := layout.read_batch(stored.path)) is None:
                continue
            rows = self._earlier_rows if batch in stock.unrecorded else self._rows
            rows[batch] = _csv_rows(batch, content[1])
            if stored.verdict.is_restamped:
                now = self._reads[batch.configuration]
                reads = {name: now[name] for name in stored.origin.get("reads", now) if name in now}
                self._write_batch(batch, stored.origin | {"sizes": stored.sizes, "reads": reads}, content[1])
        releases = {_releases(stored.origin) for stored in stock.kept.values()}
        if self.missing and (others := releases - {_releases(self._environment)}):
            self.notes.append(
                f"The stored runs were computed with {'; '.join(sorted(others))}. New runs follow the same "
                "settings, but their bits may differ from what those releases would give."
            )

    def _write_batch(self, batch: Batch, origin: Record, arrays: Arrays) -> None:
        configuration = batch.configuration
        origin = origin | {
            "format_version": layout.FORMAT_VERSION,
            "settings": configuration.settings,
            "tracer": tracer_digest(),
            "python": layout.environment()["versions"]["python"],
            **({} if configuration.successor is None else {"compared_with": configuration.successor}),
        }
        content = io.BytesIO()
        contents: dict[str, Any] = {"origin": np.frombuffer(json.dumps(origin).encode(), np.uint8), **arrays}
        np.savez_compressed(content, **contents)
        write_atomically(self.folder / layout.BATCHES / batch.file, content.getvalue())

    def _write_manifest(self, previous: Record) -> None:
        failed = []
        for c in self.configurations:
            if c in self._failures:
                failed.append(c.names | {"message": self._failures[c]})
            elif any(batch not in self._own and batch not in self._rows for batch in c.batches):
                # What another shard found stands until that one tries again.
                failed += [old for old in previous.get("failures", []) if c.names.items() <= old.items()]
        dtype = self.configurations[0].task.dtype
        manifest = {
            "format": layout.FORMAT,
            "format_version": layout.FORMAT_VERSION,
            "title": self._study.title + ("" if dtype == "float64" else f" ({dtype})"),
            "control": self._study.control,
            "sweeps": _sweeps(self.configurations),
            "seed": self.configurations[0].settings["seed"],
            "dtype": dtype,
            **self._environment,
            "complete": not (self.missing or failed),
            "seconds": round(self._seconds, 1),
            "failures": failed,
            "configurations": [configuration.record for configuration in self.configurations],
        }
        write_atomically(self.folder / layout.MANIFEST, json.dumps(manifest, indent=1).encode() + b"\n")

    def _write_runs(self) -> None:
        self._runs_written = time.monotonic()
        known = self._earlier_rows | self._rows
        rows = (known.get(batch, "") for c in self.configurations for batch in c.batches)
        write_atomically(self.folder / layout.RUNS, "".join([",".join(layout.COLUMNS), "\n", *rows]).encode())


def _remove_report(folder: Path) -> None:
    """Tables and figures of the old results must not lie beside new ones."""
    if (folder / layout.REPORT).exists():
        # The report's package loads pandas and SciPy.
        from jaxde.experiments.report._folder import write_files

        write_files(folder, {})
        (folder / layout.REPORT).unlink(missing_ok=True)


def _sweeps(configurations: list[Configuration]) -> Record:
    swept = (contender for c in configurations if (contender := c.contender).swept)
    return {one.label: {"base": one.base, "options": one.swept_record} for one in swept}


def _releases(record: Record) -> str:
    return " and ".join(f"{name} {record['versions'].get(name)}" for name in ("jaxde", "jax"))


def _csv_rows(batch: Batch, arrays: Arrays) -> str:
    columns = layout.run_columns(batch.configuration.names, batch.record, arrays)
    columns["success_evals"] = [
        count if np.isnan(count) else int(count) for count in columns["success_evals"]
    ]
    text = io.StringIO()
    rows = zip(*(map(spreadsheet_cell, columns[name]) for name in layout.COLUMNS), strict=True)
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def spreadsheet_cell(value: object) -> object:
    """A value for a CSV file: empty for NaN, and never a formula."""
    if isinstance(value, str):
        return f"'{value}" if value.startswith(("=", "+", "-", "@")) else value
    return "" if isinstance(value, float) and np.isnan(value) else value
