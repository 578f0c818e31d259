"""Keeps XLA from working a value out again inside each of its consumers, in anyone's program.

An optimization barrier does that for nothing, but on a CPU it holds only under the options of
`compiling`. An ODE may be solved inside the user's own `jit`, which does not have them.
"""

from typing import TypeVar

import jax

from epimodels.support import machines

try:
    from jax.experimental.scheduling_groups import xla_metadata_call
except ImportError:  # If a later JAX moves it, only speed is lost.
    xla_metadata_call = None  # type: ignore[assignment]

Value = TypeVar("Value")


def apart(value: Value) -> Value:
    """`value`, computed once."""
    if machines.local_platform() != "cpu" or xla_metadata_call is None:
        return jax.lax.optimization_barrier(value)
    return xla_metadata_call(lambda: value, inlineable="false")()
