"""Telling whether two traces compute the same thing, so that they can share a compiled program."""

import hashlib
import re
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxde._core.random import unwrap_key

# These are wrapped afresh by every trace, and play no part in a value. `Trace.with_rules` looks inside them.
_RULES = {"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"}
# `lax.reduce` keeps the Python function beside its jaxpr.
_IGNORED = _RULES | {"computation"}
# Equinox gives each call of a primitive a new one of these, whose content follows from the other parameters.
_SCRATCH = "equinox.internal._primitive.Flatten"
# Memory addresses and source positions differ between processes and machines.
_PLACES = re.compile(r"0x[0-9a-fA-F]{6,}| at [^'\"<>]+:\d+")


def fingerprint(jaxpr: core.Jaxpr) -> Hashable:
    """A hashable value that is equal only for equal computations, whatever their hoisted constants."""
    numbers: dict[core.Var, int] = {}

    def name(variable: core.Var | core.Literal) -> Hashable:
        if isinstance(variable, core.Literal):
            return variable.aval, _array(variable.val)
        return variable.aval, numbers.setdefault(variable, len(numbers))

    inputs = tuple(map(name, [*jaxpr.constvars, *jaxpr.invars]))
    equations = tuple(
        (
            equation.primitive,
            tuple(map(name, [*equation.invars, *equation.outvars])),
            tuple((key, _parameter(key, v)) for key, v in equation.params.items() if key not in _IGNORED),
        )
        for equation in jaxpr.eqns
    )
    return inputs, equations, tuple(map(name, jaxpr.outvars))


def constants_fingerprint(closed: Any) -> Hashable:
    """As `fingerprint`, for the values of a closed jaxpr's constants."""
    return tuple(map(_array, closed.consts))


def stable_digest(*values: object) -> str:
    """A short hash of pytrees of numbers and text, such as fingerprints. It is the same in every process."""
    state = hashlib.sha256()
    for leaf in jax.tree.leaves(values):
        leaf = unwrap_key(leaf)
        if isinstance(leaf, np.ndarray | np.generic | jax.Array) and leaf.dtype != object:
            state.update(f"{leaf.dtype}{leaf.shape}".encode() + np.asarray(leaf).tobytes())
        else:
            state.update(_PLACES.sub("", repr(leaf)).encode() + b"\0")
    return state.hexdigest()[:16]


def primitives(jaxpr: core.Jaxpr) -> set[str]:
    """The names of all the operations in a jaxpr, at any depth."""
    own = {equation.primitive.name for equation in jaxpr.eqns}
    return own.union(*map(primitives, core.subjaxprs(jaxpr)))


def _array(value: object) -> Hashable:
    if isinstance(value, jax.core.Tracer):
        return object()
    value = unwrap_key(value)
    array = np.asarray(value)
    content = array.tobytes()
    return array.dtype, array.shape, content if len(content) < 64 else hashlib.blake2b(content).digest()


def _parameter(key: str, value: Any) -> Any:
    if f"{type(value).__module__}.{type(value).__name__}" == _SCRATCH:
        return None
    if key == "rule" and hasattr(value, "debug_info"):
        # A batching rule must agree with its function, so where it was written identifies it.
        return value.debug_info.func_src_info
    if isinstance(value, core.ClosedJaxpr):  # type: ignore[attr-defined, unused-ignore]
        return fingerprint(value.jaxpr), constants_fingerprint(value)
    if isinstance(value, core.Jaxpr):
        return fingerprint(value)
    if isinstance(value, tuple | list):
        return tuple(_parameter(key, item) for item in value)
    if isinstance(value, np.ndarray | jax.Array):
        return _array(value)
    try:
        hash(value)
    except TypeError:
        # Equal to nothing: compiling again is safe.
        return object()
    return value
