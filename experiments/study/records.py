"""`record=` in a study: what is asked for, and what identifies a user's own quantity."""

from collections.abc import Callable, Mapping
from typing import cast

import jax
import numpy as np

from jaxde import Algorithm
from jaxde._core.population import Population
from jaxde._core.reach import Reach
from jaxde._engine import recording
from jaxde._engine.fingerprint import stable_digest
from jaxde._engine.model import Quantities, Trace
from jaxde._engine.tracing import outline
from jaxde._saving.origin import tracer_digest
from jaxde.experiments.study.contenders import Budget, stand_in
from jaxde.experiments.study.entries import Design
from jaxde.experiments.study.layout import Record
from jaxde.experiments.study.tasks import Task, as_list, check_label
from jaxde.experiments.study.user_files import UserFiles, is_reference


def read_quantities(study: Design, files: UserFiles) -> Quantities:
    """Each name that the study records, with the user's function unless it is built in."""
    given = [] if study.record is None else study.record
    pairs = given.items() if isinstance(given, Mapping) else ((None, item) for item in as_list(given))
    quantities: dict[str, Callable[..., object] | None] = {}
    for label, item in pairs:
        if is_reference(item):
            found = files.get(str(item), "record")
            if not callable(found.value):
                raise TypeError(f"To be recorded, {found.reference} must be a function of the population.")
            label, item = label or found.name, found.value
        wanted = cast(recording.Record, item)
        ((name, function),) = recording.read_record([wanted] if label is None else {label: wanted})
        if check_label(name) in quantities:
            raise ValueError(f"record has two entries called {name!r}. Give each a name of its own.")
        quantities[check_label(name)] = function
    return tuple(quantities.items())


def identify_quantities(quantities: Quantities, algorithm: Algorithm, task: Task, budget: Budget) -> Record:
    """For each name, what `layout.recorded` compares. Raises if a user's function cannot be traced."""
    identities: Record = {name: {} for name, _ in quantities}
    if all(function is None for _, function in quantities):
        return identities
    model = outline(task.problem)
    problem = stand_in(model.space.dim, task.is_constrained)
    population: Population = jax.eval_shape(lambda: algorithm.init(np.int32(0), problem, **budget)).population
    for name, function in quantities:
        if function is not None:
            own, reach = model.replace(record=((name, function),)), Reach(function)
            traced = jax.make_jaxpr(lambda *inputs: recording.of_population(*inputs))(own, population)
            identities[name] = {
                "tracer": tracer_digest(),
                "computation": Trace.of(traced).digest,
                "code": stable_digest(reach.code, reach.data, reach.rest),
            }
    return identities
