"""Where work runs: a kind of device, all devices of that kind, or a Dask cluster."""

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import jax

from epimodels.support import runtime
from epimodels.support.errors import InputError, listed

_CONNECT_SECONDS = 10

Answer = TypeVar("Answer")

_device: ContextVar[str | None] = ContextVar("device", default=None)
_client: ContextVar[Any] = ContextVar("client", default=None)


@contextlib.contextmanager
def running_on(device: str | None = None, *, cluster: Any = None) -> Iterator[None]:
    """Choose the device or cluster for the runs, sweeps and fits inside a `with` block.

    Replicate k depends on the seed and k alone, so a cluster gives the answer of a single process.
    A GPU can round differently, and need not repeat a CPU's run exactly.

    Args:
        device: `"cpu"` or `"gpu"`, for all devices of that kind, which share the replicates; or one
            device, such as `"gpu:1"`. An absent device is an error. With None, it is JAX's first
            choice, or that of an enclosing block.
        cluster: A Dask client, or a scheduler's address. `device` then applies to its workers. With
            None, the work stays in this process, or on an enclosing block's cluster.

    Returns:
        A context manager, as in `with running_on("cpu")`.
    """
    with contextlib.ExitStack() as stack:
        if cluster is not None:
            stack.callback(_client.reset, _client.set(stack.enter_context(_connected(cluster))))
        if device is not None:
            stack.callback(_device.reset, _device.set(device))
            if client() is None:
                stack.enter_context(jax.default_device(devices()[0]))
            else:
                platform()
        yield


@contextlib.contextmanager
def _connected(cluster: Any) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a cluster needs Dask: pip install "surto[cluster]"') from None
    if isinstance(cluster, Client):
        yield cluster
        return
    try:
        own = Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"no Dask scheduler answers at {cluster!r}. Start one, or check its address."
        ) from None
    with contextlib.closing(own):
        yield own


def client() -> Any:
    """The Dask client in use, or None."""
    return _client.get()


def device_name() -> str | None:
    return _device.get()


def workers() -> int:
    """How many batches can run at once."""
    return max(1, sum(client().nthreads().values())) if client() else 1


def cores() -> int:
    """Those that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)  # which only Linux has
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def devices() -> list[Any]:
    """This process's devices of the chosen kind; or the one that the user made JAX's default."""
    runtime.check()  # every program asks for its device, and so passes here
    if device_name() and not client():
        return _named(str(device_name()))
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    if default is None or isinstance(default, str):
        return jax.local_devices(backend=default)
    return [default]


def all_devices() -> dict[str, Any]:
    """This process's CPUs and then its accelerators, by the names that `running_on` takes."""
    runtime.check()
    kinds = dict.fromkeys(["cpu", jax.default_backend()])
    return {f"{kind}:{n}": device for kind in kinds for n, device in enumerate(_named(kind))}


def _named(name: str) -> list[Any]:
    parts = re.fullmatch(r"(cpu|gpu|cuda|rocm|tpu)(?::(\d+))?", name.lower())
    if not parts:
        raise InputError(f"device must be cpu or gpu, or one such as gpu:0; not '{name}'.")
    try:
        found = jax.local_devices(backend=parts[1])
    except RuntimeError:
        mend = 'Set device = "cpu", or for an NVIDIA GPU: pip install "surto[cuda]"'
        if asked := jax.config.values["jax_platforms"]:
            mend = f"JAX_PLATFORMS is '{asked}', which hides any others: unset it."
        raise InputError(
            f"there is no {parts[1]} device here, only {listed(jax.local_devices())}. {mend}"
        ) from None
    if parts[2] and int(parts[2]) >= len(found):
        raise InputError(f"there is no device {name}. Choose from: {listed(found)}.")
    return [found[int(parts[2])]] if parts[2] else found


def local_platform() -> str:
    """The kind of device that this process compiles for: `"cpu"`, `"gpu"` or `"tpu"`."""
    return devices()[0].platform


def platform() -> str:
    """The kind of device that batches run on, here or on the cluster."""
    return _where_batches_run(local_platform)


def device_memory() -> int | None:
    """The free bytes of the fullest device that batches run on. None for a CPU, which shares
    the machine's memory, and for a device that does not tell."""
    return _where_batches_run(_free_bytes)


def _free_bytes() -> int | None:
    found = [device.memory_stats() or {} for device in devices()]
    if local_platform() == "cpu" or not all(stats.get("bytes_limit") for stats in found):
        return None
    return min(stats["bytes_limit"] - stats.get("bytes_in_use", 0) for stats in found)


def _where_batches_run(ask: Callable[[], Answer]) -> Answer:
    if client():
        return client().submit(_asked_on, device_name(), ask, pure=False).result()
    return ask()


def _asked_on(device: str | None, ask: Callable[[], Answer]) -> Answer:
    with running_on(device):
        return ask()
