"""All that surto sets outside its own programs. `compiling` holds the options of those."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import equinox
import jax

from epimodels.support.errors import InputError

# Compiles a small solver loop as one kernel, not as a chain of separately launched ones. JAX takes
# it only for the whole process, where it changes the speed of loops on a CPU and no result.
# From JAX 0.12 XLA's own has no limit, which slows the agents' large loops.
_EXTRA_OPTIONS = "--xla_backend_extra_options"
SMALL_LOOP_BYTES = 2**16
_SMALL_LOOPS = f"xla_cpu_small_while_loop_byte_threshold={SMALL_LOOP_BYTES}"

_unchecked = jax.make_user_context(False)
_switching = threading.RLock()


def configure() -> None:
    """Turn on float64, and the small-loop threshold unless the user has extra options."""
    if _EXTRA_OPTIONS not in (given := os.environ.get("XLA_FLAGS", "")):
        os.environ["XLA_FLAGS"] = f"{given} {_EXTRA_OPTIONS}={_SMALL_LOOPS}".strip()
    jax.config.update("jax_enable_x64", True)


def check() -> None:
    """Refuse to compute under settings of the user's that would give a wrong answer, or none."""
    if not jax.enable_x64.value:
        raise InputError(
            "surto needs JAX's float64, which has been turned off. Leave jax_enable_x64 on, "
            "and put your own float32 code inside `with jax.enable_x64(False):`."
        )
    try:
        jax.local_devices()
    except (RuntimeError, AssertionError):
        if not (asked := jax.config.values["jax_platforms"]):
            raise
        raise InputError(
            f"JAX_PLATFORMS is '{asked}', which JAX cannot start here. Unset it, or for an "
            'NVIDIA GPU: pip install "surto[cuda]"'
        ) from None


@contextmanager
def without_callbacks() -> Iterator[None]:
    """Trace Diffrax without its run-time checks, which call back to Python.

    A callback stalls a GPU, and keeps a program out of the cache. The checks are of the times
    that we pass. Equinox's only public switch is for the whole process, so this leans on a
    private name, for which its version is bounded.
    """
    errors: Any = equinox._errors
    # JAX remembers what it has traced. In its own context, ours never stands in for the user's.
    with _switching, _unchecked(True):
        original = errors.branched_error_if_impl_jit

        def in_other_threads(value: Any, *arguments: Any, **options: Any) -> Any:
            return value if _unchecked.value else original(value, *arguments, **options)

        errors.branched_error_if_impl_jit = in_other_threads
        try:
            yield
        finally:
            errors.branched_error_if_impl_jit = original
