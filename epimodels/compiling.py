"""Compiling in haste, for programs that take longer to optimise than to run."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax


def quick_jit(function: Callable[..., Any], effort: int = 0) -> Callable[..., Any]:
    """Like `eqx.filter_jit`, but it compiles several times as fast on a CPU. It cannot be called
    from inside another jitted function. `effort` is the compiler's optimisation level."""

    @functools.cache
    def compiled() -> Callable[..., Any]:
        jit: Any = eqx.filter_jit  # which passes on more keywords than it declares
        return jit(function, compiler_options=_options(effort))

    return functools.wraps(function)(lambda *arguments: compiled()(*arguments))


@functools.cache
def _options(effort: int) -> dict[str, Any]:
    options = {"xla_backend_optimization_level": effort, "xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:  # XLA's options come and go between versions
        return {}
    return options
