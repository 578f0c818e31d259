"""Keeps XLA from working a value out again inside each of its consumers."""

from typing import TypeVar

import jax

from epimodels.support import machines, runtime

try:
    from jax.experimental.scheduling_groups import xla_metadata_call
except ImportError:  # If a later JAX moves it, only speed is lost.
    xla_metadata_call = None  # type: ignore[assignment]

Value = TypeVar("Value")


def computed_once(value: Value, loop_bytes: int, *, in_any_program: bool = False) -> Value:
    """`value`, behind a barrier; unless its loop is compiled as one kernel, which allows none.

    Args:
        loop_bytes: What one turn of the loop around it touches, at least.
        in_any_program: On a CPU, a plain barrier holds only under the options of `compiling`.
            An ODE may be solved inside the user's own `jit`, which does not have them.
    """
    if loop_bytes < runtime.SMALL_LOOP_BYTES:
        return value
    if in_any_program and xla_metadata_call is not None and machines.local_platform() == "cpu":
        return xla_metadata_call(lambda: value, inlineable="false")()
    return jax.lax.optimization_barrier(value)
