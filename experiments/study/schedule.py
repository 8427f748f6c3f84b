"""The order in which batches are computed. On a CPU it changes only the time that a study takes."""

from collections.abc import Iterator

from jaxde.experiments.study.plan import Batch
from jaxde.experiments.study.programs import Program, can_join

# In units of `Program.size`: some 600 MB.
_PROGRAMS_AT_ONCE = 14


class Wave:
    """Batches whose compiled programs fit in memory together."""

    def __init__(self) -> None:
        self.waiting: dict[Program, list[Batch]] = {}
        self.compiled: set[Program] = set()
        self._started: set[Program] = set()
        self._apart: set[Batch] = set()

    def take(self, *, beside_python: bool = False, room: float = 0) -> tuple[Program, list[Batch]] | None:
        """The next batches, unless all that wait need a program that a worker is still compiling.

        Args:
            beside_python: A batch which Python code drives is running, so no second one may.
            room: The bytes for batches that are searched together. One batch is taken whatever its size.
        """
        ready = (p for p in self.waiting if p in self.compiled or p not in self._started)
        ready = (p for p in ready if not (beside_python and p.configurations[0].runs_alone))
        if (program := next(ready, None)) is None:
            return None
        self._started.add(program)
        # Suites end with their costliest problems, which would leave other workers idle at the end.
        waiting = self.waiting[program]
        taken = [waiting.pop()]
        room -= taken[0].memory
        for batch in reversed(waiting if room > 0 and taken[0] not in self._apart else []):
            if batch.memory <= room and batch not in self._apart and can_join(taken[0], batch):
                taken.append(batch)
                room -= batch.memory
        self.waiting[program] = [batch for batch in waiting if batch not in taken]
        if not self.waiting[program]:
            del self.waiting[program]
        return program, taken

    def retry_apart(self, program: Program, batches: list[Batch]) -> None:
        """Take back batches that failed together, so that a fault costs only its own batch."""
        self._apart.update(batches)
        self.waiting.setdefault(program, []).extend(batches)


def waves(programs: list[Program], batches: list[Batch], workers: int) -> Iterator[Wave]:
    """Split the batches into waves, between which compiled programs can be dropped."""
    wanted = set(batches)
    wave, room = Wave(), _PROGRAMS_AT_ONCE * max(1, workers / 4)
    for program in programs:
        own = [batch for c in program.configurations for batch in c.batches if batch in wanted]
        if not own:
            continue
        if wave.waiting and sum(p.size for p in [*wave.waiting, program]) > room:
            yield wave
            wave = Wave()
        wave.waiting[program] = own
    if wave.waiting:
        yield wave
