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
from jaxde._driver.devices import read_devices
from jaxde._engine.memory import memory_size
from jaxde.experiments.study.compute import compute
from jaxde.experiments.study.external import cautions
from jaxde.experiments.study.layout import Arrays
from jaxde.experiments.study.plan import Batch
from jaxde.experiments.study.programs import Program
from jaxde.experiments.study.progress import Display
from jaxde.experiments.study.schedule import Wave, waves
from jaxde.experiments.study.store import Store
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
    # It knows of affinity masks and containers' quotas.
    from loky import cpu_count

    return max(1, int(min(cpu_count(), memory_size() / max(batch.memory for batch in batches))))


class _Stopped(BaseException):
    """Ends a worker's batch when the study is interrupted."""


class Workers:
    """Computes the batches that a store has to do."""

    def __init__(self, count: int, store: Store, display: Display, mesh: Mesh | None) -> None:
        self._count, self._store, self._display, self._mesh = count, store, display, mesh
        self._batches = store.to_do
        self._stopping = threading.Event()
        self._running: dict[Future[Arrays], Batch] = {}
        self._shares: dict[Batch, float] = {}
        self._total_weight = sum(batch.weight for batch in self._batches)
        self._cautions = set[str]()
        self._ended, self._ended_weight = 0, 0.0

    def run(self, programs: list[Program]) -> None:
        """Return when each batch is stored or has failed. Any exception stops all workers."""
        pool = ThreadPoolExecutor(self._count, "jaxde-study")
        with self._display.running():
            try:
                for wave in waves(programs, self._batches, self._count):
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
                program, batch = taken
                self._running[pool.submit(self._work, wave, program, batch)] = batch
            for future in wait(self._running, _SECONDS_BETWEEN_UPDATES, FIRST_COMPLETED).done:
                self._collect(future)
            self._show()

    def _take(self, wave: Wave) -> tuple[Program, Batch] | None:
        return wave.take(beside_python=any(b.configuration.runs_alone for b in self._running.values()))

    def _work(self, wave: Wave, program: Program, batch: Batch) -> Arrays:
        def progress(share: float) -> None:
            if self._stopping.is_set():
                raise _Stopped
            # The first report comes before the search's loop is compiled.
            if batch in self._shares:
                wave.compiled.add(program)
            self._shares[batch] = share

        try:
            # JAX's mode belongs to the thread.
            with jax.enable_x64(True):
                problem = program.objectives.problem(batch.configuration.task)
                return compute(batch, problem, progress, self._mesh)
        finally:
            # After a failure too, or the program's other batches would wait for ever.
            wave.compiled.add(program)

    def _collect(self, future: Future[Arrays]) -> None:
        batch, error = self._running.pop(future), future.exception()
        if error is None:
            has_changed = self._store.add(batch, future.result())
            for caution in cautions(future.result()) + [_CHANGED] * has_changed:
                if (message := f"{batch.configuration.label} {caution}") not in self._cautions:
                    self._cautions.add(message)
                    self._display.warn(message)
        elif isinstance(error, KeyboardInterrupt):
            raise error
        elif self._store.fail(batch.configuration, explain(error)):
            self._display.warn(f"{batch.configuration} failed. {explain(error)}")
        self._ended += 1
        self._ended_weight += batch.weight
        self._show(None if error else str(batch.configuration))

    def _show(self, finished: str | None = None) -> None:
        partly = sum(batch.weight * self._shares.get(batch, 0.0) for batch in self._running.values())
        share = (self._ended_weight + partly) / self._total_weight
        self._display.update(share, self._ended, len(self._batches), finished)
