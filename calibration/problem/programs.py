"""Compiled programs that a search calls thousands of times, with little cost for each call."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from epimodels.engines.base import Kernel
from epimodels.execution import batches
from epimodels.support import compiling, machines

_MOST_TOGETHER, _MOST_SOLVES = 256, 16


def compiled(function: Callable[..., Any], subject: Any) -> Callable[..., Any]:
    """`function(subject, ...)`, jitted. A subject that differs only in its arrays reuses it."""
    leaves, structure = jax.tree.flatten(subject)
    fixed = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
    arrays = jax.device_put([leaf for leaf in leaves if eqx.is_array(leaf)])
    return functools.partial(
        _program(function, structure, fixed, machines.local_platform()), arrays
    )


@functools.lru_cache(maxsize=64)
def _program(
    function: Callable[..., Any], structure: Any, fixed: tuple[Any, ...], platform: str
) -> Any:
    def call(arrays: list[jax.Array], *arguments: Any) -> Any:
        traced = iter(arrays)
        leaves = [next(traced) if leaf is None else leaf for leaf in fixed]
        return function(jax.tree.unflatten(structure, leaves), *arguments)

    return jax.jit(call, compiler_options=compiling.options(platform))


def batch_size(kernel: Kernel, days: int, is_random: bool) -> int:
    """How many runs go to the devices at once. One size serves all calls, so that one program does.

    On a CPU, solves take turns, and gain from a batch only if too small to hide a call's cost.
    """
    room = batches.room(kernel.working_bytes(), record_bytes=kernel.record_bytes(days))
    together = is_random or machines.platform() != "cpu"
    each = min(room, _MOST_TOGETHER) if together else _MOST_SOLVES if room > 1000 else 1
    return len(machines.devices()) * 2 ** int(np.log2(each))


def in_batches(
    program: Callable[..., Any],
    size: int,
    *arrays: Any,
    advance: Callable[[float], object] = lambda _: None,
) -> Any:
    """Map a batched program over the first axis. The last batch is padded: nothing recompiles."""
    count, parts = len(jax.tree.leaves(arrays)[0]), []
    for first in range(0, count, size):
        batch = np.minimum(first + np.arange(size), count - 1)
        parts.append(jax.device_get(program(*jax.tree.map(lambda a, at=batch: a[at], arrays))))
        advance(min(size, count - first))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *parts)
