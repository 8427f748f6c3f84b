"""`jax.jit` with the XLA options that suit small loops, where they exist and are allowed."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

from jaxde._core.checks import is_traced
from jaxde._core.hardware import on_cpu
from jaxde._core.modes import lenient
from jaxde._engine.model import Model
from jaxde._engine.suite import Suite

_Function = TypeVar("_Function", bound=Callable[..., Any])

_WIDE_VECTORS = ("xla_cpu_prefer_vector_width", 512)
# Handing half of a small kernel to another thread costs more than the kernel. The second pass would drop
# the barriers of `computed_apart` before they have any effect.
_SMALL_KERNELS = ("xla_disable_hlo_passes", "cpu-parallel-task-assigner,cse_barrier_expander")
# An objective whose arrays for one point are larger than this does gain from threads.
_SMALL_ARRAY = 2**14
# XLA's older code generator compiles in half the time, and on a tiny problem its code is about as fast.
_QUICK_TO_COMPILE = (("xla_cpu_use_fusion_emitters", False), ("xla_cpu_parallel_codegen_split_count", 1))


def in_transformation(*inputs: Any) -> bool:
    """Whether the caller is inside `jit`, `scan` and the like, or any input is traced by `vmap` or `grad`."""
    return is_traced(inputs) or is_traced(jax.device_put(0))


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    """Options come and go between JAX releases, and an unknown one is an error."""
    try:
        jax.jit(lambda x: jax.lax.optimization_barrier(x + 1)).lower(0).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def tuned_jit(*static_argnames: str, runs_once: bool = False) -> Callable[[_Function], _Function]:
    """A decorator like `jax.jit`. Inside a transformation the options are the caller's to choose."""

    def decorate(function: _Function) -> _Function:
        @functools.cache
        def jitted(*wanted: tuple[str, Any]) -> Any:
            options = dict(option for option in wanted if _is_known(*option))
            return jax.jit(function, static_argnames=static_argnames, compiler_options=options or None)

        @lenient
        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            if not on_cpu() or in_transformation(args, kwargs):
                return jitted()(*args, **kwargs)
            traces = [
                model.traces[0] for arg in args if isinstance(arg, Model | Suite) for model in arg.models
            ]
            small = () if any(trace.largest_array > _SMALL_ARRAY for trace in traces) else (_SMALL_KERNELS,)
            quick = (
                _QUICK_TO_COMPILE if runs_once or (traces and all(trace.is_tiny for trace in traces)) else ()
            )
            return jitted(_WIDE_VECTORS, *small, *quick)(*args, **kwargs)

        return cast(_Function, call)

    return decorate
