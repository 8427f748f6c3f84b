"""Where a host objective runs: in this process, in processes of our own, or on the user's executor."""

import collections
import concurrent.futures
import functools
import math
import operator
import os
import signal
import threading
import time
import traceback
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any

import jax

from jaxde._core.checks import check_count
from jaxde._driver.cores import usable_cores
from jaxde._host.task import ADVICE, Answers, Chunk, Task

# Cheap points travel together until they are worth the journey. Costly ones go alone, to balance the load.
_SECONDS_PER_CHUNK = 0.05
_SECONDS_BETWEEN_LOOKS = 0.5


class Workers:
    """Evaluates in this process."""

    def __init__(self, task: Task) -> None:
        self.task = task

    def evaluate(self, chunk: Chunk) -> Answers:
        """The answers, in the order of the points."""
        return self.task(chunk)

    def close(self) -> None:
        """Give up whatever is still under way."""


def hire(workers: Any, task: Task) -> Workers:
    """The workers that a `workers` argument asks for."""
    if isinstance(workers, Executor):
        return _OnExecutor(task, workers)
    if hasattr(workers, "get_executor"):
        raise TypeError(
            "workers must be a number or an Executor. For a Dask client, pass client.get_executor()."
        )
    if workers is not None and not hasattr(workers, "__float__"):
        raise TypeError(f"workers must be a number or a concurrent.futures.Executor, got {workers!r}.")
    count = 1 if workers is None else usable_cores() if workers == -1 else check_count("workers", workers)
    return Workers(task) if count == 1 else _Processes(task, count)


class _Parallel(Workers):
    def __init__(self, task: Task, count: int) -> None:
        super().__init__(task)
        self._count = count
        self._seconds_per_point = math.inf

    def evaluate(self, chunk: Chunk) -> Answers:
        size = -(-len(chunk) // self._count)
        if not self.task.batched:
            # A worker that dies takes its whole chunk along, so points that may fail go alone.
            worthwhile = 1 if self.task.forgives else int(_SECONDS_PER_CHUNK / self._seconds_per_point)
            size = max(1, min(size, worthwhile))
        answers = Answers.joined(self._map(chunk.split(size)))
        self._seconds_per_point = max(answers.seconds / len(chunk), 1e-9)
        return answers

    def _map(self, chunks: list[Chunk]) -> list[Answers]:
        raise NotImplementedError


class _Portable:
    """A task that any executor can send, lambdas and closures included. Threads call it as it is."""

    def __init__(self, task: Task) -> None:
        self._task = task

    def __call__(self, chunk: Chunk, ticket: str) -> Answers:
        return self._task(chunk)

    @functools.cached_property
    def pickled(self) -> bytes:
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(self._task))
        except Exception as error:
            raise TypeError(
                f"The functions or args cannot be sent to another process: {error}. Open files, locks and "
                "connections inside the function, or pass workers=ThreadPoolExecutor()."
            ) from error

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[bytes]]:
        return _unpack, (self.pickled,)


class _Arrived(_Portable):
    """The task in another process."""

    def __call__(self, chunk: Chunk, ticket: str) -> Answers:
        import cloudpickle

        if chunk.keys is not None:
            _keep_off_accelerators()
        try:
            return self._task(chunk)
        except Exception as error:
            # An exception that cannot be rebuilt at home would break the pool, and hide what happened.
            try:
                cloudpickle.loads(cloudpickle.dumps(error))
            except Exception:
                raise RuntimeError("".join(traceback.format_exception_only(error))) from error
            raise


@functools.cache
def _keep_off_accelerators() -> None:
    """Making a key starts JAX. Each process would claim most of a GPU, unless the user has limited that."""
    if not any(name.startswith(("XLA_PYTHON_CLIENT_", "XLA_CLIENT_")) for name in os.environ):
        jax.config.update("jax_platforms", "cpu")


@functools.lru_cache(maxsize=1)
def _unpack(pickled: bytes) -> _Arrived:
    import cloudpickle

    return _Arrived(cloudpickle.loads(pickled))


class _OnExecutor(_Parallel):
    """The executor is the user's, and is left open."""

    def __init__(self, task: Task, executor: Executor) -> None:
        super().__init__(task, getattr(executor, "_max_workers", None) or os.cpu_count() or 1)
        self._executor, self._portable = executor, _Portable(task)
        self._futures: list[Future[Answers]] = []

    def _map(self, chunks: list[Chunk]) -> list[Answers]:
        self._futures = []
        for chunk in chunks:
            # Dask would merge calls that look the same, so each carries a ticket.
            ticket = uuid.uuid4().hex
            self._futures.append(self._executor.submit(operator.call, self._portable, chunk, ticket))
        sizes = dict(zip(self._futures, map(len, chunks), strict=True))
        answers = {
            future: self._answers(future, sizes[future]) for future in concurrent.futures.as_completed(sizes)
        }
        return [answers[future] for future in self._futures]

    def _answers(self, future: Future[Answers], points: int) -> Answers:
        error = future.exception()
        # Dask replaces a dead worker, and names the call that killed it.
        if self.task.forgives and type(error).__name__ == "KilledWorker":
            return Answers.failed(points, f"Its worker died: {error}")
        return future.result()

    def close(self) -> None:
        for future in self._futures:
            future.cancel()


class _Processes(_Parallel):
    """Fresh processes, never forked ones. Each has its own executor, so a death costs only its own chunk."""

    def __init__(self, task: Task, count: int) -> None:
        super().__init__(task, count)
        self._pickled = _Portable(task).pickled
        self._executors: dict[int, Any] = {}

    def _map(self, chunks: list[Chunk]) -> list[Answers]:
        waiting, idle = collections.deque(enumerate(chunks)), list(range(self._count))[::-1]
        self._start(idle[-len(chunks) :])
        busy: dict[Future[Answers], tuple[int, int]] = {}
        answers = {}
        while waiting or busy:
            while waiting and idle:
                worker, (number, chunk) = idle.pop(), waiting.popleft()
                busy[self._submit(worker, chunk)] = worker, number
            for future in concurrent.futures.wait(busy, return_when=concurrent.futures.FIRST_COMPLETED).done:
                worker, number = busy.pop(future)
                answers[number] = self._answers(future, worker, len(chunks[number]))
                idle.append(worker)
        return [answers[number] for number in range(len(chunks))]

    def _start(self, workers: list[int]) -> None:
        import loky

        new = [worker for worker in workers if worker not in self._executors]
        self._executors.update(
            {
                worker: loky.ProcessPoolExecutor(
                    1, initializer=_settle, initargs=(self._pickled, os.getpid())
                )
                for worker in new
            }
        )
        # A task that cannot be unpacked is no point's fault, and is always raised.
        for future in [self._executors[worker].submit(_work, None) for worker in new]:
            future.result()

    def _submit(self, worker: int, chunk: Chunk) -> Future[Answers]:
        self._start([worker])
        try:
            return self._executors[worker].submit(_work, chunk)  # type: ignore[no-any-return]
        except BrokenExecutor:
            # It died while it had nothing to do.
            self._dismiss(worker)
            return self._submit(worker, chunk)

    def _answers(self, future: Future[Answers], worker: int, points: int) -> Answers:
        if isinstance(error := future.exception(), BrokenExecutor):
            if self.task.forgives:
                self._dismiss(worker)
                return Answers.failed(points, f"Its worker died: {error}")
            error.add_note(ADVICE)
        return future.result()

    def _dismiss(self, worker: int) -> None:
        self._executors.pop(worker).shutdown(kill_workers=True)

    def close(self) -> None:
        for worker in list(self._executors):
            self._dismiss(worker)


# In a worker process: the task, which is sent only once.
_settled: list[bytes] = []


def _settle(pickled: bytes, parent: int) -> None:
    _settled.append(pickled)
    # Ctrl-C is the parent's to answer. Unlike SIG_IGN, a handler is not passed on to an objective's programs.
    signal.signal(signal.SIGINT, lambda *_: None)
    if os.getppid() == parent:
        threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """A parent that is killed cannot dismiss its workers."""
    while os.getppid() == parent:
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)


def _work(chunk: Chunk | None) -> Answers | None:
    task = _unpack(_settled[0])
    return None if chunk is None else task(chunk, "")
