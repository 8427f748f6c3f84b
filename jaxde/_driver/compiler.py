"""`jax.jit` with the XLA options that suit small loops, where they exist and are allowed."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import jax

from jaxde._core.checks import is_traced
from jaxde._core.hardware import on_cpu
from jaxde._core.modes import lenient
from jaxde._engine.model import Model
from jaxde._engine.suite import Suite

_Function = TypeVar("_Function", bound=Callable[..., Any])
Option = tuple[str, Any]

_WIDE_VECTORS = ("xla_cpu_prefer_vector_width", 512)
# Handing half of a small kernel to another thread costs more than the kernel. The second pass would drop
# the barriers of `computed_apart` before they have any effect.
_SMALL_KERNELS = ("xla_disable_hlo_passes", "cpu-parallel-task-assigner,cse_barrier_expander")
# An objective whose arrays for one point are larger than this does gain from threads.
_SMALL_ARRAY = 2**14
# XLA's older code generator compiles in half the time, and on a tiny problem its code is about as fast.
_QUICK_TO_COMPILE = (("xla_cpu_use_fusion_emitters", False), ("xla_cpu_parallel_codegen_split_count", 1))
# A third of the time again. The code is several times slower, and rounds differently: it fuses no products.
_UNOPTIMISED = ("xla_backend_optimization_level", 0)
_USE_ARCTAN = {"atan", "atan2", "asin", "acos", "complex", "real", "imag"}
_ALL = (_WIDE_VECTORS, _SMALL_KERNELS, *_QUICK_TO_COMPILE, _UNOPTIMISED)


def in_transformation(*inputs: Any) -> bool:
    """Whether the caller is inside `jit`, `scan` and the like, or any input is traced by `vmap` or `grad`."""
    return is_traced(inputs) or is_traced(jax.device_put(0))


def tuned_jit(*static_argnames: str, runs_once: bool = False) -> Callable[[_Function], _Function]:
    """A decorator like `jax.jit`. Inside a transformation the options are the caller's to choose."""

    def decorate(function: _Function) -> _Function:
        @functools.cache
        def jitted(*wanted: Option) -> Any:
            return jax.jit(function, static_argnames=static_argnames, compiler_options=_known(wanted))

        @lenient
        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            if not on_cpu() or in_transformation(args, kwargs):
                return jitted()(*args, **kwargs)
            models = [model for arg in args if isinstance(arg, Model | Suite) for model in arg.models]
            return jitted(*_options_for(models, runs_once))(*args, **kwargs)

        return cast(_Function, call)

    return decorate


def round_jit(function: Callable[..., Any], model: Model | None = None, *, optimised: bool = True) -> Any:
    """`jax.jit` for a program that Python calls in each round, outside any transformation.

    Args:
        function: The program.
        model: The problem, as far as the program knows it.
        optimised: False if the program will take longer to compile than to run.
    """
    wanted = _options_for([] if model is None else [model], runs_once=model is None or not model.traces)
    wanted = wanted if optimised else (*wanted, _UNOPTIMISED)
    return jax.jit(function, compiler_options=_known(wanted) if on_cpu() else None)


def _options_for(models: Sequence[Model], runs_once: bool) -> tuple[Option, ...]:
    traces = [trace for model in models for trace in model.traces[:1]]
    small = () if any(trace.largest_array > _SMALL_ARRAY for trace in traces) else (_SMALL_KERNELS,)
    is_quick = runs_once or (traces and all(trace.is_tiny for trace in traces))
    wide = (_WIDE_VECTORS,) if all(map(_may_be_wide, models)) else ()
    return (*wide, *small, *(_QUICK_TO_COMPILE if is_quick else ()))


def _may_be_wide(model: Model) -> bool:
    """With AVX-512 and wide vectors, the XLA of JAX 0.10 computes arctan wrongly, and says nothing."""
    if not isinstance(model.user_code, tuple | None):
        return False
    return not any(trace.primitives & _USE_ARCTAN for trace in (*model.traces, *(model.user_code or ())))


def _known(wanted: Sequence[Option]) -> dict[str, Any] | None:
    """Options come and go between JAX releases, and an unknown one is an error."""
    return dict(option for option in wanted if _are_known(*_ALL) or _are_known(option)) or None


@functools.cache
def _are_known(*options: Option) -> bool:
    try:
        jax.jit(lambda x: jax.lax.optimization_barrier(x + 1)).lower(0).compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return False
    return True
