"""Compiled programs that a search calls thousands of times, with little cost for each call."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax

from epimodels.support import compiling, machines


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
