"""Compiled programs that a search calls thousands of times, with little cost for each call."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from epimodels.engine import Kernel

# On a CPU, a batch beyond the cache is slower than its members one by one.
_BATCH_BYTES = {"cpu": 2**25}
_ACCELERATOR_BATCH_BYTES = 2**31


def compiled(function: Callable[..., Any], subject: Any) -> Callable[..., Any]:
    """`function(subject, ...)`, jitted. A subject that differs only in its arrays reuses it."""
    leaves, structure = jax.tree.flatten(subject)
    fixed = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
    arrays = jax.device_put([leaf for leaf in leaves if eqx.is_array(leaf)])
    return functools.partial(_program(function, structure, fixed), arrays)


@functools.lru_cache(maxsize=64)
def _program(function: Callable[..., Any], structure: Any, fixed: tuple[Any, ...]) -> Any:
    def call(arrays: list[jax.Array], *arguments: Any) -> Any:
        traced = iter(arrays)
        leaves = [next(traced) if leaf is None else leaf for leaf in fixed]
        return function(jax.tree.unflatten(structure, leaves), *arguments)

    return jax.jit(call)


def batch_size(kernel: Kernel, is_random: bool) -> int:
    """How many runs go to the device at once: a power of two."""
    memory = _BATCH_BYTES.get(jax.default_backend(), _ACCELERATOR_BATCH_BYTES)
    most = 256 if is_random else 16
    return 2 ** int(np.log2(np.clip(memory // kernel.working_bytes(), 1, most)))


def over_batch(function: Callable[..., Any], is_random: bool, *batched: Any) -> Any:
    """Random runs march in step. Solves of an ODE take turns, as each picks its own steps."""
    if is_random and len(jax.tree.leaves(batched)[0]) > 1:
        return jax.vmap(function)(*batched)
    return jax.lax.map(lambda each: function(*each), batched)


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
