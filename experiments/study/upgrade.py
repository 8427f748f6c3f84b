"""Recognising stored results after an upgrade.

A user's problem or algorithm is identified by a digest of its trace, which includes whatever it uses of jaxde
and JAX. When either changes, a new digest proves nothing, so the first run of each batch is made again.
"""

import dataclasses
import functools
import hashlib
from pathlib import Path

import jax
import numpy as np

import jaxde
from jaxde import experiments, problems
from jaxde.experiments.study.compute import TRACE_POINTS, compute
from jaxde.experiments.study.layout import Arrays
from jaxde.experiments.study.plan import Batch
from jaxde.experiments.study.programs import Program

# Later on, a difference in rounding can grow into another search.
_COMPARED_POINTS = TRACE_POINTS // 10


@functools.cache
def tracer_digest() -> str:
    """Changes with JAX's version and with any edit of jaxde's source, whatever its version says."""
    folders = {Path(folder) for package in (jaxde, experiments, problems) for folder in package.__path__}
    sources = sorted({path.read_bytes() for folder in folders for path in folder.rglob("*.py")})
    return hashlib.sha256(b"\0".join([jax.__version__.encode(), *sources])).hexdigest()[:16]


def starts_alike(programs: list[Program], batch: Batch, stored: Arrays) -> bool:
    """Whether the batch's first run, made now, goes as the stored one did for a tenth of its budget."""
    configuration = batch.configuration
    objectives = next(program.objectives for program in programs if configuration in program.configurations)
    with jax.enable_x64(True):
        problem = objectives.problem(configuration.task)
        again = compute(dataclasses.replace(batch, runs=1), problem, lambda _: None, None)
    early = np.s_[0, :_COMPARED_POINTS]
    return again.keys() == stored.keys() and all(
        np.allclose(again[name][early], stored[name][early], rtol=1e-6, atol=1e-12, equal_nan=True)
        for name in again.keys() & {"trace_best", "trace_violation"}
    )
