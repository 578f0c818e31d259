"""Compiles surto's own programs, with the options that suit the device they run on.

JAX takes options only for a whole program, so nothing here can be called inside another `jit`.
"""

import contextlib
import functools
import gc
import os
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax

from epimodels.support import machines, program_cache

_PASSES = "xla_disable_hlo_passes"
_CPU_OPTIONS = {
    # Agent kernels are plain integer arithmetic, which gains from the widest vectors there are.
    "xla_cpu_prefer_vector_width": 512,
    # Keeps optimization barriers until after fusion, where they are needed. A GPU's compiler does
    # that by itself, and fails without this pass.
    _PASSES: "cse_barrier_expander",
    # The library that XLA would call for sums is several times slower on a few dozen strata.
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_DEBUGGING = "jax_disable_jit", "jax_debug_nans", "jax_debug_infs"


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Frame:
    """A pytree without its arrays."""

    structure: Any
    leaves: tuple[Any, ...]  # None for an array

    @classmethod
    def around(cls, tree: Any) -> tuple["_Frame", list[Any]]:
        leaves, structure = jax.tree.flatten(tree)
        fixed = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
        return cls(structure, fixed), [
            x for x, own in zip(leaves, fixed, strict=True) if own is None
        ]

    def filled(self, arrays: Iterable[Any]) -> Any:
        rest = iter(arrays)
        leaves = [next(rest) if leaf is None else leaf for leaf in self.leaves]
        return jax.tree.unflatten(self.structure, leaves)


class _Program:
    """A function of arrays, compiled once for each kind of them, whichever thread asks first."""

    def __init__(self, function: Callable[..., Any], *wishes: Any, **settings: Any) -> None:
        """`wishes` go to `options`, and `settings` to `jax.jit`."""
        self._function, self._wishes, self._settings = function, wishes, settings
        self._jitted, self._lock = functools.cache(self._jit), threading.RLock()
        # JAX tells which calls are alike, by giving them the same trace.
        self._compiled = weakref.WeakKeyDictionary[Any, jax.stages.Compiled]()

    def _jit(self, platform: str | None) -> Any:
        if platform is None:
            # The cache tells programs apart by their text, which must then name every argument.
            return jax.jit(self._function, keep_unused=True, **self._settings)
        own = options(platform, *self._wishes)
        return jax.jit(self._function, compiler_options=own, **self._settings)

    def taking(self, *arguments: Any) -> Callable[..., Any]:
        """What to call with arguments like these."""
        platform = machines.local_platform()
        is_plain = platform == jax.default_backend() and jax.device_count() == 1
        is_plain &= not any(jax.config.values[name] for name in _DEBUGGING)
        if not is_plain or any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(arguments)):
            return self._jitted(platform)
        with self._lock, _uncollected():
            traced = self._jitted(None).trace(*arguments)
            if (found := self._compiled.get(traced.jaxpr)) is None:
                found = program_cache.compiled(traced.lower(), options(platform, *self._wishes))
                self._compiled[traced.jaxpr] = found
        return found


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """Tracing makes so many objects that Python's collector would go over all there are, again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def program(
    function: Callable[..., Any],
    *,
    donates: bool = False,
    effort: int | None = None,
    one_core: bool = False,
) -> Callable[..., Any]:
    """Like `eqx.filter_jit`: arrays are traced, and all else is fixed.

    Args:
        donates: Whether the arrays of all arguments but the first are spent.
        effort: Lowers the optimisation level on a CPU.
        one_core: Keeps a CPU from sharing each long operation among its cores.
    """

    def flat(first: tuple[_Frame, list[Any]], rest: tuple[_Frame, list[Any]]) -> Any:
        return _Frame.around(function(*_Frame.filled(*first), *_Frame.filled(*rest)))

    flat.__name__ = function.__name__
    own = _Program(flat, effort, one_core, donate_argnums=(1,) * donates)

    @functools.wraps(function)
    def call(*given: Any) -> Any:
        parts = _Frame.around(given[:1]), _Frame.around(given[1:])
        return _Frame.filled(*own.taking(*parts)(*parts))

    return call


def quick_jit(function: Callable[..., Any], effort: int = 0) -> Callable[..., Any]:
    """A `program` that takes longer to optimise than to run, and so is compiled in haste."""
    return program(function, effort=effort)


def compiled(function: Callable[..., Any], subject: Any) -> Callable[..., Any]:
    """`function(subject, ...)` as a program that costs little to call, for a search that does so
    thousands of times. A subject that differs only in its arrays reuses it."""
    frame, arrays = _Frame.around(subject)
    own, arrays, found = _of_subject(function, frame), jax.device_put(arrays), dict[Any, Any]()

    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        if (kinds := (structure, *map(jax.typeof, leaves))) not in found:
            found[kinds] = own.taking(arrays, *arguments)
        return found[kinds](arrays, *arguments)

    return call


@functools.lru_cache(maxsize=64)
def _of_subject(function: Callable[..., Any], frame: _Frame) -> _Program:
    return _Program(lambda arrays, *arguments: function(frame.filled(arrays), *arguments))


def options(platform: str, effort: int | None = None, one_core: bool = False) -> dict[str, Any]:
    """The compiler's options for one of our programs. The user's `XLA_FLAGS` come first."""
    if platform != "cpu":
        return {}
    haste = {"xla_backend_optimization_level": effort, "xla_cpu_use_fusion_emitters": False}
    wanted = _CPU_OPTIONS | ({} if effort is None else haste)
    if one_core:
        wanted[_PASSES] = f"{wanted[_PASSES]},cpu-parallel-task-assigner"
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
