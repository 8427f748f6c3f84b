"""A study from start to end: check it, set up its folder, compute what is missing, and report."""

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path

from jaxde.experiments.results import Results
from jaxde.experiments.study.callbacks import float64_in_every_thread
from jaxde.experiments.study.entries import Design
from jaxde.experiments.study.loading import load
from jaxde.experiments.study.plan import make_configurations
from jaxde.experiments.study.programs import share_programs
from jaxde.experiments.study.progress import Display, counted
from jaxde.experiments.study.sharing import Claim, read_shard
from jaxde.experiments.study.store import Store
from jaxde.experiments.study.tasks import in_mode, read_dtype
from jaxde.experiments.study.user_files import explain
from jaxde.experiments.study.workers import Devices, Workers, default_workers, read_hardware


def run_study(
    study: Design,
    folder: Path,
    *,
    workers: int | None,
    overwrite: bool,
    progress: bool,
    report: bool,
    devices: Devices = None,
    shard: tuple[int, int] | None = None,
    more: Sequence[Design] = (),
) -> Results:
    """See `Study.run`. The configurations of `more` join the study's own in its folder."""
    (workers, mesh), part = read_hardware(workers, devices), read_shard(shard)
    dtype = read_dtype(study)
    with in_mode(dtype):
        planned = [c for design in (study, *more) for c in make_configurations(design)]
    has_callbacks = any(configuration.task.has_callbacks for configuration in planned)
    display = Display(progress)
    mode = float64_in_every_thread() if has_callbacks else contextlib.nullcontext()
    with mode, Claim(folder, part).held() as claim:
        with in_mode(dtype):
            store = Store(claim, study, planned, overwrite)
            programs = share_programs(store.configurations)
        claim.turn.release()
        for note in store.notes:
            display.warn(note)
        for configuration in store.configurations:
            if configuration.failure:
                display.warn(f"{configuration} cannot run. {configuration.failure}")
        batches = store.to_do
        workers = workers or default_workers(batches)
        total = counted(store.stored + len(store.missing), "batch", "batches")
        to_do = (
            f"{len(batches)} to compute with {counted(min(workers, len(batches)), 'worker')}"
            if batches
            else "all done"
        )
        where = f" in shard {part}" if part.count > 1 else ""
        display.say(f"{study.title}: {total} in {folder}, {to_do}{where}.")
        started = time.monotonic()
        try:
            if batches:
                Workers(workers, store, display, mesh).run(programs)
        except BaseException:
            # A full disk must not hide the first error behind a second.
            with contextlib.suppress(OSError), claim.turn:
                store.close(time.monotonic() - started)
            raise
        seconds = time.monotonic() - started
        claim.turn.acquire()
        store.close(seconds)
        results = load(folder)
        if left := _left_to_others(results, store):
            display.say(f"Other shards have {counted(left, 'batch', 'batches')} left. The last one reports.")
        elif report and len(results.runs):
            _write_report(results, folder, display)
    return results


def _left_to_others(results: Results, store: Store) -> int:
    failed = [failure.items() for failure in results.info["failures"]]
    return sum(not any(batch.configuration.names.items() <= f for f in failed) for batch in store.missing)


def _write_report(results: Results, folder: Path, display: Display) -> None:
    try:
        # It loads pandas, SciPy and Matplotlib.
        from jaxde.experiments.report import write_report

        write_report(results, folder)
    except Exception as error:
        display.warn(f"The results are stored, but the report failed. {explain(error)}")
