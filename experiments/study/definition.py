"""A study: its settings, and the way to read and to run them."""

import os
from dataclasses import dataclass
from pathlib import Path

from jaxde.experiments.results import Results
from jaxde.experiments.study.entries import Design
from jaxde.experiments.study.runner import run_study
from jaxde.experiments.study.study_file import read_study
from jaxde.experiments.study.workers import Devices


@dataclass(frozen=True)
class Study(Design):
    """Algorithms × problems × runs, computed into a folder from which it can go on.

    Attributes:
        algorithms: Each an `AlgorithmEntry`, or just its `algorithm`.
        problems: Each a `ProblemEntry`, or just its `problem`.
        dim: One dimension or several, for the problems that have a choice.
        runs: The number of runs; by default each problem's protocol, or 25.
        max_evals: The budget, or a function of the `Problem` that gives it; by default each problem's
            protocol, or 10,000 × dimension.
        max_generations: The budget in generations. Given alone, it lifts the default `max_evals`.
        seed: With a problem's label and dimension, it decides all random numbers on that problem.
        title: The heading of the report.
        data_dir: A folder of a suite's official data files, as for `jaxde.problems.get`.
        exclude: Functions to leave out of the suites, as in `["f2"]` or `["cec2017/f2"]`.
        control: The label of the algorithm that the report tests the others against; by default the best.
        record: What to note during each run, as for `jaxde.solve`; a function may also be `"file.py:name"`.
            The report plots it, and `Results.records` holds it.
        dtype: "float64", or "float32" for an accelerator that is slow in float64. The title then says so.
    """

    @staticmethod
    def from_file(source: str | os.PathLike[str]) -> "Study":
        """Read a TOML file, or the built-in study of that name."""
        return Study(**vars(read_study(source)))

    def run(
        self,
        folder: str | os.PathLike[str],
        *,
        workers: int | None = None,
        devices: Devices = None,
        shard: tuple[int, int] | None = None,
        overwrite: bool = False,
        progress: bool = True,
        report: bool = True,
    ) -> Results:
        """Compute what the folder still lacks, and return all of the study's results.

        A configuration that fails is reported, listed in `info["failures"]`, and tried again next time.

        Args:
            folder: Where the results are kept.
            workers: The number of batches computed at once; by default one for each usable core.
            devices: As for `jaxde.solve`: they share the runs of each batch. By default all accelerators.
            shard: `(index, count)` computes only that part, while other processes compute the rest in the
                same folder. By default this process's part if `jax.distributed` has been started.
            overwrite: Replace stored results whose settings or code have changed, rather than refuse.
            progress: Show progress on standard error. Without it, failures are warnings.
            report: Write `report.html` at the end.

        Raises:
            ValueError: If the study is not valid, or the folder is in use or holds other settings.
            OSError: If the folder cannot be written. Finished batches are kept.
        """
        return run_study(
            self,
            Path(folder),
            workers=workers,
            devices=devices,
            shard=shard,
            overwrite=overwrite,
            progress=progress,
            report=report,
        )
