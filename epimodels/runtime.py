"""Process-wide JAX settings, applied when `epimodels` is imported."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import equinox
import jax

_XLA_FLAGS = {
    # Compiles a small solver loop as one kernel, not as a chain of separately launched ones.
    "--xla_backend_extra_options": "xla_cpu_small_while_loop_byte_threshold=65536",
    # Agent kernels are plain integer arithmetic, which gains from the widest vectors there are.
    "--xla_cpu_prefer_vector_width": "512",
    # Keeps optimization barriers until after fusion, which is where agent kernels need them.
    "--xla_disable_hlo_passes": "cse_barrier_expander",
}


def configure() -> None:
    """Turn on float64, and add the XLA flags that the user has not set."""
    given = os.environ.get("XLA_FLAGS", "")
    ours = [f"{flag}={value}" for flag, value in _XLA_FLAGS.items() if flag not in given]
    os.environ["XLA_FLAGS"] = " ".join([given, *ours]).strip()
    jax.config.update("jax_enable_x64", True)


@contextmanager
def without_callbacks() -> Iterator[None]:
    """Trace Diffrax without its run-time checks, which call back to Python.

    A callback stalls a GPU, and keeps a program out of the cache. The checks are of the times
    that we pass. Equinox's only public switch is for the whole process, which is not ours to set.
    """
    errors = getattr(equinox, "_errors", None)
    before = getattr(errors, "EQX_ON_ERROR", None)
    if errors is None or before is None:
        yield
        return
    errors.EQX_ON_ERROR = "off"
    try:
        yield
    finally:
        errors.EQX_ON_ERROR = before
