"""Objectives that call Python through `jax.pure_callback`, in a study's float64."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from jax.extend import core

from jaxde._core.problem import Problem

_CALLBACKS = ("pure_callback", "io_callback")


def calls_python(jaxpr: core.Jaxpr) -> bool:
    """Whether a traced function's values come from Python code, which its trace does not show."""
    return any(map(_is_callback, jaxpr.eqns)) or any(map(calls_python, core.subjaxprs(jaxpr)))


def _is_callback(equation: core.JaxprEqn) -> bool:
    function = getattr(equation.params.get("callback"), "callback_func", None)
    # Equinox, and so Diffrax, raises its errors from callbacks. They compute nothing.
    return equation.primitive.name in _CALLBACKS and getattr(function, "__module__", "") != "equinox._errors"


def with_cast_callbacks(problem: Problem) -> Problem:
    """The problem, with each callback's floats cast to the precision that was declared for them.

    In JAX's default mode every float is a float32. In float64, a simulator's precision and the declared one
    can come apart, which JAX refuses.
    """
    functions = {name: getattr(problem, name) for name in ("fun", "ineq", "eq")}
    cast = object.__new__(type(problem))
    vars(cast).update(vars(problem))
    vars(cast).update({name: _casting(f) for name, f in functions.items() if f is not None})
    return cast


def _casting(function: Callable[..., object]) -> Callable[..., object]:
    @functools.wraps(function)
    def call(*inputs: object) -> object:
        closed, shapes = jax.make_jaxpr(lambda: function(*inputs), return_shape=True)()
        outputs = jax.core.eval_jaxpr(_rewritten(closed.jaxpr), closed.consts)
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return call


def _rewritten(jaxpr: core.Jaxpr) -> core.Jaxpr:
    equations = []
    for equation in jaxpr.eqns:
        params = {name: _rewritten_parameter(value) for name, value in equation.params.items()}
        if _is_callback(equation):
            dtypes = tuple(declared.dtype for declared in equation.params["result_avals"])
            params["callback"] = _Cast(equation.params["callback"], dtypes)
        equations.append(equation.replace(params=params))
    rewritten: core.Jaxpr = jaxpr.replace(eqns=equations)
    return rewritten


def _rewritten_parameter(value: object) -> object:
    if type(value) is tuple:
        return tuple(map(_rewritten_parameter, value))
    if isinstance(value, core.Jaxpr):
        return _rewritten(value) if calls_python(value) else value
    if isinstance(value, core.ClosedJaxpr) and calls_python(value.jaxpr):
        return value.replace(jaxpr=_rewritten(value.jaxpr))
    return value


@dataclasses.dataclass(frozen=True)
class _Cast:
    callback: Callable[..., Sequence[object]]
    dtypes: tuple[np.dtype[np.generic], ...]

    def __call__(self, *inputs: object) -> list[object]:
        outputs: list[object] = list(self.callback(*inputs))
        for index, (output, dtype) in enumerate(zip(outputs, self.dtypes, strict=False)):
            if dtype.kind == "f" and np.asarray(output).dtype.kind in "fiu":
                outputs[index] = np.asarray(output, dtype)
        return outputs


@contextlib.contextmanager
def float64_in_every_thread() -> Iterator[None]:
    """XLA calls back on threads of its own, which know only the process's mode and would round to float32."""
    with ThreadPoolExecutor(1) as fresh:
        was_on = fresh.submit(lambda: jax.dtypes.canonicalize_dtype(np.float64) == np.float64).result()
    jax.config.update("jax_enable_x64", True)
    try:
        yield
    finally:
        jax.config.update("jax_enable_x64", bool(was_on))
