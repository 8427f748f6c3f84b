"""`record=`: what a run notes about its population and its parameters at each count of its history."""

from collections.abc import Callable, Iterable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxde._core.checks import check_choice
from jaxde._core.fitness import choose
from jaxde._core.population import Population
from jaxde._core.state import State
from jaxde._engine.model import Model, Quantities

Record = str | Callable[[Population], ArrayLike]
Records = dict[str, jax.Array]

_OF_THE_ROUND = ("scale_factor", "crossover_rate", "success_rate", "strategy_shares")
NAMES = ("diversity", "population_size", *_OF_THE_ROUND)


def read_record(record: Record | Iterable[Record] | Mapping[str, Record] | None) -> Quantities:
    """The quantities that a `record` argument asks for."""
    if record is None:
        return ()
    if isinstance(record, str) or not isinstance(record, Iterable):
        record = [record]
    quantities: dict[str, Callable[[Population], object] | None] = {}
    for label, item in record.items() if isinstance(record, Mapping) else ((None, item) for item in record):
        if callable(item):
            name = str(getattr(item, "__name__", type(item).__name__) if label is None else label)
        elif label in (None, item):
            name = check_choice("record", item, NAMES)
        else:
            raise TypeError(f"record[{label!r}] must be a function of the population, got {item!r}.")
        if name in quantities:
            raise ValueError(
                f"record has two entries called {name!r}. Name each, as in {{'spread': function}}."
            )
        quantities[name] = item if callable(item) else None
    return tuple(quantities.items())


def of_population(model: Model, population: Population) -> Records:
    """The quantities that the members alone decide."""
    live = population.index < population.count
    x = model.space.decode(population.x)
    centre = jnp.mean(x, axis=0, where=live[:, None])
    built_in = {
        "diversity": jnp.sqrt(jnp.mean(jnp.sum((x - centre) ** 2, axis=1), where=live)),
        "population_size": population.count,
    }
    # A formula that forgets the dead rows then gives NaN, and not a plausible number.
    shown = population.replace(x=choose(live, x, np.nan), fitness=population.fitness.or_worst(live))
    values = {}
    for name, function in model.record:
        if function is not None:
            values[name] = _checked(name, function(shown))
        elif name in built_in:
            values[name] = built_in[name]
    return values


def blank(model: Model, state: State, of_round: Records) -> Records | None:
    """Records with nothing noted. `of_round` has the shapes of what the algorithm observes."""
    if not model.record:
        return None
    assert state.history is not None
    shapes = jax.eval_shape(lambda: _quantities(model, state.population, of_round))
    points, dtype = len(state.history.evals), state.best.x.dtype
    return {name: jnp.full((points, *shape.shape), np.nan, dtype) for name, shape in shapes.items()}


def note(model: Model, state: State, filled_before: int | jax.Array, observe: Callable[[], Records]) -> State:
    """Fill the entries whose counts the last round has passed."""
    if not model.record or state.records is None or state.history is None:
        return state
    records, filled = state.records, state.history.filled

    def fill() -> Records:
        index = lax.iota(np.int32, len(state.history.evals))  # type: ignore[union-attr]
        due = (filled_before <= index) & (index < filled)
        values = _quantities(model, state.population, observe())
        return records | {
            name: choose(due, jnp.asarray(value, records[name].dtype)[None], records[name])
            for name, value in values.items()
        }

    return state.replace(records=lax.cond(filled > filled_before, fill, lambda: records))


def _quantities(model: Model, population: Population, of_round: Records) -> Records:
    """What an algorithm does not have, such as a swarm's F, is NaN."""
    absent = {name: jnp.full((1,) * (name == "strategy_shares"), np.nan) for name in _OF_THE_ROUND}
    values = absent | of_round | of_population(model, population)
    return {name: values[name] for name, _ in model.record}


def _checked(name: str, value: object) -> jax.Array:
    if not isinstance(value, jax.Array | np.ndarray | np.generic | int | float) or jnp.iscomplexobj(value):
        raise TypeError(
            f"The record {name!r} must return a real number or array, got {type(value).__name__}."
        )
    return jnp.asarray(value)
