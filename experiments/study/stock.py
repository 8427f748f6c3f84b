"""Taking stock of a folder: which stored batches belong to a study, and how its other runs fit round them."""

import dataclasses
from collections import defaultdict
from pathlib import Path

from jaxde.experiments.study import layout
from jaxde.experiments.study.layout import Arrays, Record
from jaxde.experiments.study.plan import Batch, Configuration
from jaxde.experiments.study.recognition import Judge, Verdict
from jaxde.experiments.study.tasks import Task

_SHOWN_CHANGES = 3


@dataclasses.dataclass(frozen=True)
class Stored:
    """A batch's file, as it was judged. Its arrays are not held, since a study's may not fit in memory."""

    path: Path
    origin: Record
    verdict: Verdict

    @property
    def sizes(self) -> tuple[int, ...]:
        """The numbers of runs through which its configuration had grown."""
        return tuple(self.origin.get("sizes", [self.origin["settings"]["runs"]]))


class Stock:
    """What a folder holds for a study. Nothing is written.

    Attributes:
        configurations: The study's, with batches that fit the stored ones.
        kept: The stored batches that belong to them.
        unrecorded: Those of them that lack a quantity which the study now records, and are made again.
        stale: The files that must make way.
        notes: What the user should know.

    Raises:
        ValueError: If stored results have other settings, and may not be overwritten.
    """

    def __init__(self, folder: Path, configurations: list[Configuration], overwrite: bool) -> None:
        self.notes = list[str]()
        self.stale = list[Path]()
        self._changes: dict[Configuration, list[str]] = {}
        found = self._read(folder, configurations)
        revisions: dict[str, set[int | None]] = defaultdict(set)
        for configuration, batches in found.items():
            revisions[configuration.label] |= {_retired_revision(stored) for stored in batches}
        for configuration, batches in found.items():
            if overwrite or len(revisions[configuration.label]) > 1:
                for stored in [stored for stored in batches if stored.verdict.retired]:
                    was, now = _retired_revision(stored), configuration.settings["algorithm"]["revision"]
                    self._reject(configuration, stored.path, [f"its revision was {was}, and is now {now}"])
                    batches.remove(stored)
            self._check_runs(configuration, batches)
        if self._changes and not overwrite:
            raise ValueError(_refusal(folder, self._changes))
        self.configurations, self.kept = self._fit(found)
        self.unrecorded = {batch for batch, stored in self.kept.items() if _can_record_more(batch, stored)}
        if self.unrecorded:
            self.notes.append(
                f"{len(self.unrecorded)} stored batch(es) lack a quantity in record, or its function has "
                "changed. They are computed again, with the same keys."
            )
        self.notes += [note for stored in self.kept.values() for note in stored.verdict.notes]
        self.notes = list(dict.fromkeys(self.notes))

    def _read(self, folder: Path, configurations: list[Configuration]) -> dict[Configuration, list[Stored]]:
        files = defaultdict(list)
        for path in sorted((folder / layout.BATCHES).glob("*.npz")):
            files[path.stem.rpartition("_")[0]].append(path)
        judge = Judge(configurations)
        found: dict[Configuration, list[Stored]] = {configuration: [] for configuration in configurations}
        for configuration in configurations:
            paths = files.pop(configuration.stem, [])
            for path in [] if configuration.failure else paths:
                content: tuple[Record, Arrays] | None = layout.read_batch(path)
                if content is None:
                    self.notes.append(f"{path} is damaged, and is computed again.")
                elif (verdict := judge(configuration, *content)).changes:
                    self._reject(configuration, path, verdict.changes)
                else:
                    found[configuration].append(Stored(path, content[0], verdict))
            if configuration in self._changes:
                # One batch may show a change of a simulator that the points of another do not.
                self.stale += [stored.path for stored in found[configuration]]
                found[configuration] = []
        # So may one algorithm's points.
        changed = {c.task for c, lines in self._changes.items() if Judge.blames_problem(lines)}
        for configuration in (c for c in configurations if c.task in changed):
            while found[configuration]:
                self._reject(configuration, found[configuration].pop().path, ["its problem changed"])
        if files:
            self.notes.append(
                f"{len(files)} stored configuration(s) are not part of this study. They are left out of the "
                f"tables and kept in {layout.BATCHES}/; name them again to bring them back."
            )
        return found

    def _reject(self, configuration: Configuration, path: Path, changes: list[str]) -> None:
        self._changes.setdefault(configuration, changes)
        self.stale.append(path)

    def _check_runs(self, configuration: Configuration, batches: list[Stored]) -> None:
        """Runs may rise, or go back to a number that the study once had."""
        sizes, runs = _sizes(batches), configuration.task.runs
        if sizes and runs < sizes[-1] and runs not in sizes:
            while batches:
                self._reject(configuration, batches.pop().path, [f"runs was {sizes[-1]}, and is now {runs}"])

    def _fit(
        self, found: dict[Configuration, list[Stored]]
    ) -> tuple[list[Configuration], dict[Batch, Stored]]:
        # An algorithm that joins a grown study takes the others' batches, and so their keys.
        usual: dict[Task, tuple[int, ...]] = {}
        retired: dict[str, Record] = {}
        for configuration, batches in found.items():
            if batches:
                usual.setdefault(configuration.task, _sizes(batches))
                if batches[0].verdict.retired is not None:
                    retired[configuration.label] = batches[0].verdict.retired
        configurations, kept = [], dict[Batch, Stored]()
        for planned, batches in found.items():
            sizes = _sizes(batches) or usual.get(planned.task, ())
            earlier = tuple(size for size in sizes if size < planned.task.runs)
            configuration = dataclasses.replace(planned, earlier_sizes=earlier)
            by_runs = {(stored.origin["first_run"], stored.origin["runs"]): stored for stored in batches}
            if planned.label in retired and not planned.failure:
                is_whole = all((batch.first_run, batch.runs) in by_runs for batch in configuration.batches)
                record = batches[0].verdict.retired if batches else None
                configuration = self._retire(configuration, record or retired[planned.label], is_whole)
            configurations.append(configuration)
            kept |= {
                b: by_runs[b.first_run, b.runs]
                for b in configuration.batches
                if (b.first_run, b.runs) in by_runs
            }
        return configurations, kept

    def _retire(self, configuration: Configuration, stored: Record, is_whole: bool) -> Configuration:
        """Stored runs of an earlier revision stay as they are, and none of today's join them."""
        label, today = configuration.label, configuration.settings["algorithm"]
        revisions = (
            f"The stored runs of {label} are from revision {stored['revision']} of the algorithm, and this "
            f"release has revision {today['revision']}, which searches differently."
        )
        fix = f"--overwrite (in Python, overwrite=True) makes all runs of {label} again."
        self.notes.append(f"{revisions} They are kept as they are; {fix}")
        return dataclasses.replace(
            configuration,
            settings=configuration.settings | {"algorithm": stored},
            successor=today,
            failure=None if is_whole else f"{revisions} Their runs are never mixed: {fix}",
        )


def _can_record_more(batch: Batch, stored: Stored) -> bool:
    wanted = batch.configuration.recorded
    return stored.verdict.retired is None and len(layout.recorded(wanted, stored.origin)) < len(wanted)


def _sizes(batches: list[Stored]) -> tuple[int, ...]:
    return max((stored.sizes for stored in batches), key=len, default=())


def _retired_revision(stored: Stored) -> int | None:
    return None if stored.verdict.retired is None else int(stored.verdict.retired["revision"])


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
