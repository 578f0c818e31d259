"""Compiles surto's own programs, with the options that suit the device they run on.

JAX takes options only for a whole program, so nothing here can be called inside another `jit`.
"""

import functools
import os
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax

from epimodels.support import machines

_CPU_OPTIONS = {
    # Agent kernels are plain integer arithmetic, which gains from the widest vectors there are.
    "xla_cpu_prefer_vector_width": 512,
    # Keeps optimization barriers until after fusion, where they are needed. A GPU's compiler does
    # that by itself, and fails without this pass.
    "xla_disable_hlo_passes": "cse_barrier_expander",
    # The library that XLA would call for sums is several times slower on a few dozen strata.
    "xla_cpu_experimental_ynn_fusion_type": "",
}


def program(
    function: Callable[..., Any], *, donate: str = "none", effort: int | None = None
) -> Callable[..., Any]:
    """Like `eqx.filter_jit`. `effort` lowers the optimisation level on a CPU."""

    @functools.cache
    def on(platform: str) -> Callable[..., Any]:
        jit: Any = eqx.filter_jit  # which passes on more keywords than it declares
        return jit(function, donate=donate, compiler_options=options(platform, effort))

    return functools.wraps(function)(lambda *given: on(machines.local_platform())(*given))


def quick_jit(function: Callable[..., Any], effort: int = 0) -> Callable[..., Any]:
    """A `program` that takes longer to optimise than to run, and so is compiled in haste."""
    return program(function, effort=effort)


def options(platform: str, effort: int | None = None) -> dict[str, Any]:
    """The compiler's options for one of our programs. The user's `XLA_FLAGS` come first."""
    if platform != "cpu":
        return {}
    haste = {"xla_backend_optimization_level": effort, "xla_cpu_use_fusion_emitters": False}
    wanted = _CPU_OPTIONS | ({} if effort is None else haste)
    given = os.environ.get("XLA_FLAGS", "")
    return dict(_known(*(pair for pair in wanted.items() if pair[0] not in given)))


@functools.cache
def _known(*pairs: tuple[str, Any]) -> tuple[tuple[str, Any], ...]:
    """Those that this XLA takes. Its options come and go between versions."""
    try:
        jax.jit(lambda: 0, compiler_options=dict(pairs)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return tuple(pair for pair in pairs if len(pairs) > 1 and _known(pair))
    return pairs
