"""The order in which batches are computed. It changes the time that a study takes, and nothing else."""

from collections.abc import Iterator

from jaxde.experiments.study.plan import Batch
from jaxde.experiments.study.programs import Program

# In units of `Program.size`: some 600 MB.
_PROGRAMS_AT_ONCE = 14


class Wave:
    """Batches whose compiled programs fit in memory together."""

    def __init__(self) -> None:
        self.waiting: dict[Program, list[Batch]] = {}
        self.compiled: set[Program] = set()
        self._started: set[Program] = set()

    def take(self, *, beside_python: bool = False) -> tuple[Program, Batch] | None:
        """The next batch, unless all that wait need a program that a worker is still compiling.

        `beside_python` says that a batch which Python code drives is running, so that no second one may.
        """
        ready = (p for p in self.waiting if p in self.compiled or p not in self._started)
        ready = (p for p in ready if not (beside_python and p.configurations[0].runs_alone))
        if (program := next(ready, None)) is None:
            return None
        self._started.add(program)
        # Suites end with their costliest problems, which would leave other workers idle at the end.
        batch = self.waiting[program].pop()
        if not self.waiting[program]:
            del self.waiting[program]
        return program, batch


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
