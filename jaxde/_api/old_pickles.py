"""Pickles of release 0.1.0 name modules that have since moved. These stand-ins answer to those names."""

import functools
import sys
import types
from typing import Any

from jaxde._api.ask_tell import AskTell
from jaxde._core.space import Layout
from jaxde._engine.algorithm import Algorithm
from jaxde._saving import first_release, names, structure
from jaxde._saving.checkpoint_file import Record
from jaxde._saving.resume import Unopened


def answer_to_old_names() -> None:
    """Enter a module for each one that is gone, and let those that remain supply what they have lost."""
    for module in first_release.MODULES:
        vars(_module(module)).setdefault("__getattr__", functools.partial(_old_definition, module))
    _module("jaxde.algorithms._rivals")
    vars(_module("jaxde._driver.checkpoint_file")).update(Record=Record)
    vars(_module("jaxde._driver.resume")).update(Unopened=Unopened)
    vars(_module("jaxde._host.saved_search")).update(restore_search=_restore_search)


def _module(name: str) -> types.ModuleType:
    return sys.modules.setdefault(name, types.ModuleType(name))


def _old_definition(module: str, attribute: str) -> object:
    name = first_release.stored_name(f"{module}:{attribute}")
    if name in first_release.UPGRADES:
        return type(attribute, (), {"__setstate__": functools.partialmethod(_become_upgraded, name)})
    if name in names.definitions():
        return names.definitions()[name]
    raise AttributeError(f"module {module!r} has no attribute {attribute!r}")


def _become_upgraded(blank: object, name: str, fields: dict[str, Any]) -> None:
    # Pickle has already handed out the blank object, so it must itself turn into the new one.
    upgraded = first_release.UPGRADES[name](**fields)
    vars(blank).update(vars(upgraded))
    blank.__class__ = type(upgraded)


def _restore_search(record: Record, layout: Layout, algorithm: Algorithm | str, polish: Any) -> AskTell:
    try:
        # A class that has kept its place was unpickled with its old fields, which the record upgrades.
        algorithm = structure.decode(record.header["ask_tell"]["algorithm"])
    except structure.UnknownStructureError:
        if "evolution" in vars(algorithm) and record.header["algorithm"] == "auto":
            algorithm = first_release.upgraded_auto(**vars(algorithm))
    return object.__new__(AskTell)._restore(record, layout, algorithm, polish)
