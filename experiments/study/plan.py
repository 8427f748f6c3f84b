"""A checked study as configurations, and each configuration's runs as batches."""

import hashlib
import itertools
import json
from dataclasses import dataclass
from functools import cached_property

from jaxde import Algorithm
from jaxde._core.checks import check_count, suggest
from jaxde._core.problem import exact_space
from jaxde._core.state import largest_count
from jaxde._engine.model import Quantities
from jaxde._engine.plan import Rules, read_limits
from jaxde.experiments.study.contenders import Budget, Contender, ExternalCall, read_contenders
from jaxde.experiments.study.entries import Design
from jaxde.experiments.study.layout import Record, configuration_stem
from jaxde.experiments.study.python_code import Survey
from jaxde.experiments.study.records import identify_quantities, read_quantities
from jaxde.experiments.study.tasks import Task, read_tasks, survey
from jaxde.experiments.study.user_files import UserFiles, explain

BATCH_RUNS = 64
# With traces and best points, results of this size take some 10 GB to load.
MOST_RUNS = 5_000_000
# The state going in and coming out, its archive, and the trials.
_BYTES_PER_COORDINATE = 64


@dataclass(frozen=True, eq=False)
class Configuration:
    """One algorithm on one task.

    Attributes:
        contender: What built the algorithm.
        budget: The `max_evals` and `max_generations` of a run.
        settings: All that its results depend on, as JSON.
        failure: Why it cannot run, if that is known beforehand.
        quantities: What its runs record beside their traces.
        recorded: What identifies each of those, as JSON.
        earlier_sizes: The smaller numbers of runs that it had, whose batches stay as they were.
        successor: Today's record of the algorithm, if `settings` holds that of an earlier revision.
    """

    contender: Contender
    algorithm: Algorithm | ExternalCall
    task: Task
    budget: Budget
    settings: Record
    failure: str | None
    quantities: Quantities
    recorded: Record
    earlier_sizes: tuple[int, ...] = ()
    successor: Record | None = None

    @property
    def label(self) -> str:
        return self.contender.label

    @property
    def runs_alone(self) -> bool:
        """Whether Python code drives its runs. That may share files or NumPy's generator with its like."""
        return self.task.entry.host or isinstance(self.algorithm, ExternalCall)

    def reads(self) -> dict[str, str]:
        """A digest of each value that its untraced Python code can read now."""
        reads = survey(self.task.given).reads if self.task.is_python else {}
        if isinstance(self.algorithm, ExternalCall):
            return reads | self.algorithm.survey().reads
        has_callbacks = "code" in (self.settings["algorithm"] or {})
        return reads | (Survey(algorithm=self.algorithm).reads if has_callbacks else {})

    def __str__(self) -> str:
        return f"{self.label} on {self.task.label} (D = {self.task.problem.dim})"

    @property
    def names(self) -> Record:
        """What tells it from the others in a table."""
        return {"algorithm": self.label, "problem": self.task.label, "dim": self.task.problem.dim}

    @property
    def stem(self) -> str:
        return configuration_stem(**self.names)

    @cached_property
    def members(self) -> int:
        """The size of the first population."""
        if isinstance(self.algorithm, ExternalCall):
            return 1
        return self.algorithm.first_size(exact_space(self.task.problem).dim, self.budget["max_evals"])

    @property
    def expected_evals(self) -> int:
        """The evaluations of a run, taking a generation to cost one for each member."""
        generations = self.budget["max_generations"]
        by_generations = None if generations is None else self.members * (generations + 1)
        return min(end for end in (self.budget["max_evals"], by_generations, largest_count()) if end)

    @cached_property
    def batches(self) -> list["Batch"]:
        """Each growth's runs, split as evenly as can be, so that its batches share a compiled program."""
        batches = []
        for start, end in itertools.pairwise((0, *self.earlier_sizes, self.task.runs)):
            size = -(-(end - start) // -(-(end - start) // BATCH_RUNS))
            batches += [Batch(self, first, min(size, end - first)) for first in range(start, end, size)]
        return batches

    @property
    def record(self) -> Record:
        """Its entry in `study.json`."""
        batches = [batch.record for batch in self.batches]
        return self.names | {"settings": self.settings, "record": self.recorded, "batches": batches}


@dataclass(frozen=True, eq=False)
class Batch:
    """Runs that are computed by one call and stored in one file."""

    configuration: Configuration
    first_run: int
    runs: int

    @property
    def key(self) -> int:
        """The key of its runs: the same for every algorithm, whatever else is in the study."""
        task = self.configuration.task
        text = json.dumps([self.configuration.settings["seed"], task.label, task.problem.dim, self.first_run])
        # Any JSON reader holds 48 bits exactly.
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6], "big")

    @property
    def file(self) -> str:
        return f"{self.configuration.stem}_{self.first_run}.npz"

    @property
    def record(self) -> Record:
        return {"file": self.file, "first_run": self.first_run, "runs": self.runs, "key": self.key}

    @property
    def weight(self) -> float:
        """A rough measure of its cost, for the time remaining."""
        configuration = self.configuration
        return float(self.runs * configuration.expected_evals * (configuration.task.problem.dim + 10))

    @property
    def memory(self) -> int:
        """Roughly the bytes that it takes while it is computed."""
        configuration = self.configuration
        return _BYTES_PER_COORDINATE * self.runs * configuration.members * configuration.task.problem.dim


def make_configurations(study: Design) -> list[Configuration]:
    """Check a whole study, computing nothing. Its configurations come problem by problem."""
    if not isinstance(study.title, str):
        raise TypeError(f"title must be text, got {study.title!r}.")
    seed = check_count("seed", study.seed, 0)
    files = UserFiles()
    contenders, tasks = read_contenders(study, files), read_tasks(study, files)
    labels = [contender.label for contender in contenders]
    if study.control is not None and study.control not in labels:
        hint = suggest(study.control, labels)
        raise ValueError(f"control is {study.control!r}, which is no algorithm's label in this study. {hint}")
    total = len(contenders) * sum(task.runs for task in tasks)
    if total > MOST_RUNS:
        raise ValueError(
            f"The study has {total:,} runs in all, and its results would not fit in memory. "
            f"Lower runs, or split it into studies of at most {MOST_RUNS:,}."
        )
    quantities = read_quantities(study, files)
    configurations = [_configure(one, task, study, seed, quantities) for task in tasks for one in contenders]
    if all(configuration.failure for configuration in configurations):
        raise ValueError(f"{configurations[0]} cannot run. {configurations[0].failure}")
    return configurations


def _configure(
    contender: Contender, task: Task, study: Design, seed: int, quantities: Quantities
) -> Configuration:
    budget = _budget(contender, task, study)
    algorithm, options = contender.build(task.problem)
    if isinstance(algorithm, ExternalCall) and task.dtype != "float64":
        raise ValueError(f"{contender.label} is an External, which works in float64. Leave dtype out.")
    record, recorded, failure = None, {}, task.failure
    try:
        record = contender.identify(algorithm, options, task, min(task.runs, BATCH_RUNS), budget)
        if isinstance(algorithm, ExternalCall):
            quantities = ()
        else:
            recorded = identify_quantities(quantities, algorithm, task, budget)
    except Exception as error:
        failure = failure or explain(error)
    settings = {
        "algorithm": record,
        "problem": task.record,
        "runs": task.runs,
        **budget,
        "seed": seed,
        "zero_below": task.zero_below,
        "success_tol": task.success_tol,
        **({} if task.dtype == "float64" else {"dtype": task.dtype}),
    }
    # As it will be read back, so that the two compare equal.
    settings = json.loads(json.dumps(settings))
    return Configuration(contender, algorithm, task, budget, settings, failure, quantities, recorded)


def _budget(contender: Contender, task: Task, study: Design) -> Budget:
    """The most specific budget that is given, taken whole."""
    names = ("max_evals", "max_generations")
    for level in (contender.entry, task.entry, study, getattr(task.problem, "protocol", None)):
        given = {name: getattr(level, name, None) for name in names}
        given = {name: value(task.problem) if callable(value) else value for name, value in given.items()}
        if any(value is not None for value in given.values()):
            break
    limits = read_limits(exact_space(task.problem), Rules(given["max_evals"], given["max_generations"]))
    evals, generations = (
        None if end is None else int(end) for end in (limits.max_evals, limits.max_generations)
    )
    return {"max_evals": evals, "max_generations": generations}
