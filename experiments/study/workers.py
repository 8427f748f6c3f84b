"""Worker threads compute whole batches, and the calling thread stores them.

Threads suffice, since JAX compiles and runs without the interpreter's lock, and they share compiled programs.
"""

import threading
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

import jax
from jax.sharding import Mesh

from jaxde._core.checks import check_count
from jaxde._core.hardware import on_cpu
from jaxde._driver.cores import usable_cores
from jaxde._driver.devices import read_devices
from jaxde._engine.memory import memory_size
from jaxde.experiments.study.compute import compute, compute_together
from jaxde.experiments.study.external import cautions
from jaxde.experiments.study.layout import Arrays
from jaxde.experiments.study.plan import Batch
from jaxde.experiments.study.programs import Program
from jaxde.experiments.study.progress import Display
from jaxde.experiments.study.schedule import Wave, waves
from jaxde.experiments.study.store import Store
from jaxde.experiments.study.tasks import in_mode
from jaxde.experiments.study.user_files import explain

_SECONDS_BETWEEN_UPDATES = 0.25
_CHANGED = (
    "ended at other values when its runs were made again to record more, as it may on another machine or "
    "release, or with a noisy simulator. The new runs replace the old ones."
)

Devices = int | Sequence[jax.Device] | Mesh | None


def read_hardware(workers: int | None, devices: Devices) -> tuple[int | None, Mesh | None]:
    """The workers, if their number is settled, and the devices that share each batch."""
    workers = None if workers is None else check_count("workers", workers)
    if devices is None and workers is None and not on_cpu() and jax.local_device_count() > 1:
        devices = jax.local_devices()
    mesh = read_devices(devices)
    if mesh is None or mesh.size == 1:
        return workers, mesh
    # Two programs that each wait for all devices could wait for each other.
    if workers not in (None, 1):
        raise ValueError(
            f"workers is {workers}, but several devices take one batch at a time. Leave one out."
        )
    return 1, mesh


def default_workers(batches: list[Batch]) -> int:
    """One for each core that this process may use, as far as memory allows. One feeds an accelerator."""
    if not on_cpu() or not batches:
        return 1
    return max(1, int(min(usable_cores(), memory_size() / max(batch.memory for batch in batches))))


class _Stopped(BaseException):
    """Ends a worker's batch when the study is interrupted."""


class Workers:
    """Computes the batches that a store has to do. Workers without a batch lend their cores to the rest."""

    def __init__(self, count: int, store: Store, display: Display, mesh: Mesh | None) -> None:
        self._count, self._store, self._display, self._mesh = count, store, display, mesh
        self._batches = store.to_do
        self._stopping = threading.Event()
        self._running: dict[Future[list[Arrays]], tuple[Program, list[Batch]]] = {}
        self._shares: dict[Batch, float] = {}
        self._total_weight = sum(batch.weight for batch in self._batches)
        self._cautions = set[str]()
        self._ended, self._ended_weight = 0, 0.0

    def run(self, programs: list[Program]) -> None:
        """Return when each batch is stored or has failed. Any exception stops all workers."""
        pool = ThreadPoolExecutor(self._count, "jaxde-study")
        with self._display.running():
            try:
                for wave in waves(programs, self._batches, min(self._count, len(self._batches))):
                    if self._ended:
                        jax.clear_caches()
                    self._run_wave(wave, pool)
            finally:
                self._stopping.set()
                # A compilation cannot be interrupted. Workers write nothing, so it is left to end by itself.
                pool.shutdown(wait=False)

    def _run_wave(self, wave: Wave, pool: ThreadPoolExecutor) -> None:
        while wave.waiting or self._running:
            while len(self._running) < self._count and (taken := self._take(wave)):
                self._running[pool.submit(self._work, wave, *taken)] = taken
            for future in wait(self._running, _SECONDS_BETWEEN_UPDATES, FIRST_COMPLETED).done:
                self._collect(wave, future)
            self._show()

    @property
    def _under_way(self) -> list[Batch]:
        return [batch for _, batches in self._running.values() for batch in batches]

    def _cores(self) -> int:
        return max(1, min(self._count, usable_cores()) // max(len(self._running), 1))

    def _take(self, wave: Wave) -> tuple[Program, list[Batch]] | None:
        # One problem's runs do not fill an accelerator. A CPU gains nothing from more.
        room = 0 if on_cpu() else memory_size() / 2 / self._count
        return wave.take(beside_python=any(b.configuration.runs_alone for b in self._under_way), room=room)

    def _work(self, wave: Wave, program: Program, batches: list[Batch]) -> list[Arrays]:
        def progress(share: float) -> None:
            if self._stopping.is_set():
                raise _Stopped
            # The first report comes before the search's loop is compiled.
            if batches[0] in self._shares:
                wave.compiled.add(program)
            self._shares.update(dict.fromkeys(batches, share))

        tasks = [batch.configuration.task for batch in batches]
        try:
            with in_mode(tasks[0].dtype):
                if len(batches) == 1:
                    return [
                        compute(
                            batches[0],
                            program.objectives.problem(tasks[0]),
                            progress,
                            self._mesh,
                            self._cores,
                        )
                    ]
                problems = [program.objectives.apart(task) for task in tasks]
                return compute_together(batches, problems, progress, self._mesh)
        finally:
            # After a failure too, or the program's other batches would wait for ever.
            wave.compiled.add(program)

    def _collect(self, wave: Wave, future: Future[list[Arrays]]) -> None:
        (program, batches), error = self._running.pop(future), future.exception()
        if error is None:
            for batch, arrays in zip(batches, future.result(), strict=True):
                for caution in cautions(arrays) + [_CHANGED] * self._store.add(batch, arrays):
                    self._warn_once(f"{batch.configuration.label} {caution}")
                self._end(batch, str(batch.configuration))
        elif isinstance(error, KeyboardInterrupt):
            raise error
        elif len(batches) > 1:
            self._warn_once(f"A search of several problems failed, so each goes alone. {explain(error)}")
            wave.retry_apart(program, batches)
        else:
            if self._store.fail(batches[0].configuration, explain(error)):
                self._display.warn(f"{batches[0].configuration} failed. {explain(error)}")
            self._end(batches[0], None)

    def _warn_once(self, message: str) -> None:
        if message not in self._cautions:
            self._cautions.add(message)
            self._display.warn(message)

    def _end(self, batch: Batch, finished: str | None) -> None:
        self._ended += 1
        self._ended_weight += batch.weight
        self._show(finished)

    def _show(self, finished: str | None = None) -> None:
        partly = sum(batch.weight * self._shares.get(batch, 0.0) for batch in self._under_way)
        share = (self._ended_weight + partly) / self._total_weight
        self._display.update(share, self._ended, len(self._batches), finished)
