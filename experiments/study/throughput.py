"""One study on an accelerator and on the CPU: how fast each is, and whether the two agree."""

import dataclasses
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

from jaxde import problems
from jaxde.experiments.study.definition import Study
from jaxde.experiments.study.layout import environment
from jaxde.experiments.study.loading import Key, load_points
from jaxde.experiments.study.points import Floats

# How far two devices' values at one point may differ, as a share of the value.
TOLERANCES = {"float64": 1e-9, "float32": 1e-3}
# The chance that some problem's test fails although the devices search alike.
_FALSE_ALARMS = 1e-3


@dataclasses.dataclass(frozen=True)
class Trial:
    """A study of built-in problems on one device.

    Attributes:
        compilation: The seconds that a first pass took beyond the second, which is the timed one.
        best: Each run's best value.
        points: Each run's best point.
    """

    device: str
    evals_per_second: float
    compilation: float
    best: dict[Key, Floats]
    points: dict[Key, Floats]


def time_here(study: Study) -> Trial:
    """Run the study twice on this process's default device, in folders that are then removed."""
    with tempfile.TemporaryDirectory() as scratch:
        seconds = []
        for name in ("first", "second"):
            began = time.perf_counter()
            results = study.run(Path(scratch, name), progress=False, report=False)
            seconds.append(time.perf_counter() - began)
            for failure in results.info["failures"]:
                raise ValueError("{algorithm} failed on {problem}. {message}".format(**failure))
        points = load_points(Path(scratch, name))
    best = {key: trace.best[:, -1] for key, trace in results.traces.items()}
    rate = float(results.runs["num_evals"].sum()) / seconds[1]
    return Trial(environment()["device"], rate, max(seconds[0] - seconds[1], 0), best, points)


def time_on_cpu(study: Study, other: Trial) -> tuple[Trial, list[str]]:
    """The CPU's trial, and where the other disagrees with it. JAX's default device belongs to a process."""
    import loky

    variables = {"JAX_PLATFORMS": "cpu", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    with loky.ProcessPoolExecutor(1, env=variables) as process:
        own = process.submit(time_here, study).result()
        return own, process.submit(disagreements, own, other, study.dtype).result()


def disagreements(own: Trial, other: Trial, dtype: str) -> list[str]:
    """Where the other device's values are wrong, or its results come from another distribution.

    Rounding sends two devices' searches different ways, so their runs cannot be compared one by one.
    """
    from scipy.stats import mannwhitneyu

    found, tolerance = [], TOLERANCES[dtype]
    for key, best in other.best.items():
        with jax.enable_x64(True):
            values = np.asarray(jax.jit(jax.vmap(problems.get(*key[1:]).fun))(other.points[key]))
        if not np.allclose(best, values, rtol=tolerance, atol=0):
            worst = np.max(np.abs(best / values - 1))
            found.append(
                f"{key[0]} on {key[1]}: values at the same points differ by {worst:.1e} of their size."
            )
        # Runs that end at one minimum tie, whatever their rounding.
        step = tolerance * np.abs(own.best[key]).min()
        ours, theirs = (np.round((sample - own.best[key].min()) / step) for sample in (own.best[key], best))
        if (p := mannwhitneyu(ours, theirs).pvalue) < _FALSE_ALARMS / len(other.best):
            found.append(f"{key[0]} on {key[1]}: the final results differ (rank-sum test, p = {p:.1e}).")
    return found
