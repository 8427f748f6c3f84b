"""The names and structures of release 0.1.0, whose files held modules, classes and fields."""

import dataclasses
import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxde import algorithms, parts
from jaxde.algorithms._de.idebd import IndividualDependentDE, IndividualMutation
from jaxde.algorithms._de.jde100 import TwoPopulationDE
from jaxde.algorithms._de.trade import TradingDE
from jaxde.parts import success_rate
from jaxde.parts.mutation import rand_1
from jaxde.parts.success_parts import Rates

Fields = dict[str, Any]

# The modules that held parts or memories. The stored names were derived from theirs.
MODULES = [
    f"jaxde.{package}.{module}"
    for package, modules in {
        "_core": "fitness population",
        "_driver": "polish",
        "_engine": "constraints newton rounds",
        "algorithms": "_cde _dedmna _hde _idebw _mde",
        "algorithms._auto": "episodes evolution schedule sweep",
        "algorithms._rivals": "_arrde _cjade _cobide _idebd _imode _jde100 _rdex _stores _strategies "
        "_success_rate _trade",
        "algorithms._swarms": "base brain_storm gravity jaya manta_rays particles spherical "
        "stall_search wolves",
        "parts": "_descent adaptation archive combinators control crossover de local_search mutation "
        "repair size",
    }.items()
    for module in modules.split()
]
_COMMON = ("name", "sampling", "constraint_handling")


class EigenTrials(parts.Module):
    """CoBiDE's mutation and crossover in one, for a recipe that changed the parts around it."""

    probability: ArrayLike
    top_share: ArrayLike

    def __call__(self, pool: parts.Pool) -> jax.Array:
        mutants = parts.reflect(rand_1(pool), pool.current, pool.context)
        return parts.EigenCrossover(self.probability, self.top_share)(pool.current, mutants, pool)


def every_coordinate(rate: jax.Array, context: parts.Context) -> jax.Array:
    """The crossover that went with `EigenTrials`."""
    return jnp.asarray(True)


def stored_name(place: str) -> str | None:
    """Today's stored name for a "module:name" of that release."""
    module, _, name = place.partition(":")
    return f"{_hyphenated(module.rpartition('.')[2])}/{_hyphenated(name)}" if module in MODULES else None


def old_place(name: str, definition: Any) -> str:
    """The reverse of `stored_name`. What that release lacked keeps its stored name."""
    attribute = "_every_coordinate" if definition is every_coordinate else definition.__qualname__
    places = (f"{module}:{attribute}" for module in MODULES)
    return next((place for place in places if stored_name(place) == name), name)


def _hyphenated(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", "-", name.strip("_")).lower()


def _de(**fields: Any) -> parts.DE:
    old = fields["mutation"]
    if isinstance(old, EigenTrials) and (fields["crossover"], fields["repair"]) == (
        every_coordinate,
        parts.reflect,
    ):
        fields.update(mutation=rand_1, crossover=parts.EigenCrossover(old.probability, old.top_share))
    return parts.DE(**fields)


def _success_rate_de(slots: int, **fields: Any) -> parts.SuccessRateDE:
    return parts.SuccessRateDE(control=parts.SuccessRateControl(slots), **fields)


def _success_rate_memory(
    newest: parts.Population, centres: Any, successes: "_Retired", **fields: Any
) -> success_rate.Memory:
    made = successes.fields["parameters"]
    return success_rate.Memory(
        newest=newest.replace(traits=success_rate.QueueTraits(newest.traits, None)),
        rates=Rates(centres, fields.pop("success_rate")),
        control=None,
        trials=success_rate.Trials(
            made.replace(strategy=None), made.strategy, successes.fields["gain"], None
        ),
        successes=successes.fields["count"],
        **fields,
    )


def _idebd(best_probability: float, **fields: Any) -> parts.DE:
    return algorithms.idebd(best_probability=best_probability).replace(**fields)


def _trade(preset: parts.Control, **fields: Any) -> parts.DE:
    return algorithms.trade().replace(control=preset, **fields)


def upgraded_auto(evolution: object, **fields: Any) -> parts.Algorithm:
    """The default, whose only settings were the first sample and the constraint handling."""
    is_default = repr(fields["constraint_handling"]) == repr(parts.Epsilon())
    return algorithms.auto(
        init=fields["sampling"], constraint_handling=None if is_default else fields["constraint_handling"]
    ).replace(name=fields["name"])


class _Retired:
    """The fields of a class that is gone, for the upgrade of whatever held it."""

    def __init__(self, **fields: Any) -> None:
        self.fields = fields


# Each class whose fields have changed, with the function from its old fields to today's object.
UPGRADES: dict[str, Callable[..., object]] = {
    "de/de": _de,
    "episodes/episodes": upgraded_auto,
    "evolution/box-evolution": _Retired,
    "idebd/individual-dependent-de": _idebd,
    "jde100/two-population-de": lambda **fields: algorithms.jde100().replace(**fields),
    "schedule/schedule": _Retired,
    "success-rate/memory": _success_rate_memory,
    "success-rate/success-rate-de": _success_rate_de,
    "success-rate/successes": _Retired,
    "trade/trading-de": _trade,
}


def old_fields(part: Any) -> Fields:
    """A part's fields as that release had them, followed by any setting that it could not have held.

    Its checkpoints hold only a digest of these, so today's algorithm is compared in that form.
    """
    fields = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
    if (
        type(part) is parts.DE
        and type(eigen := part.crossover) is parts.EigenCrossover
        and part.mutation is rand_1
    ):
        return fields | {
            "mutation": EigenTrials(eigen.probability, eigen.top_share),
            "crossover": every_coordinate,
        }
    if isinstance(part, parts.SuccessRateDE) and type(part.control) is parts.SuccessRateControl:
        usual: Any = parts.SuccessRateDE(control=parts.SuccessRateControl(part.control.slots))
        fields["slots"], kept = part.control.slots, ["size", "slots", "batch", "ordered", "perturbation"]
        kept += ["schedule"] * ("schedule" in fields)
    elif isinstance(part, IndividualDependentDE) and isinstance(part.mutation, IndividualMutation):
        usual = algorithms.idebd(best_probability=part.mutation.best_probability)
        fields["best_probability"], kept = (
            part.mutation.best_probability,
            ["first", "largest", "best_probability"],
        )
    elif isinstance(part, TwoPopulationDE):
        usual, kept = algorithms.jde100(), ["big", "small", "control"]
    elif isinstance(part, TradingDE) and isinstance(part.size.first, int):
        usual, kept = algorithms.trade().replace(control=part.control), ["size", "preset"]
        fields.update(size=part.size.first, preset=part.control)
    else:
        return fields
    old = {name: fields.pop(name) for name in (*_COMMON, *kept)}
    return old | {name: value for name, value in fields.items() if repr(value) != repr(getattr(usual, name))}
