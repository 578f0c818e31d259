"""Where work runs: a kind of device, all devices of that kind, or a Dask cluster."""

import contextlib
import re
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import jax

from epimodels.errors import InputError, listed

_CONNECT_SECONDS = 10

_device: ContextVar[str | None] = ContextVar("device", default=None)
_client: ContextVar[Any] = ContextVar("client", default=None)


@contextlib.contextmanager
def running_on(device: str | None = None, *, cluster: Any = None) -> Iterator[None]:
    """Run the ensembles, sweeps and fits inside this block elsewhere, with the same results.

    Args:
        device: `"cpu"` or `"gpu"`, whose devices then share the replicates; or one, as `"gpu:1"`.
            By default, JAX's first choice.
        cluster: A Dask client, or a scheduler's address. `device` then applies to its workers.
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


def devices() -> list[Any]:
    """This process's devices of the chosen kind."""
    return jax.local_devices() if client() or not device_name() else _named(str(device_name()))


def _named(name: str) -> list[Any]:
    parts = re.fullmatch(r"(cpu|gpu|cuda|rocm|tpu)(?::(\d+))?", name.lower())
    if not parts:
        raise InputError(f"device must be cpu or gpu, or one such as gpu:0; not '{name}'.")
    try:
        found = jax.local_devices(backend=parts[1])
    except RuntimeError:
        raise InputError(
            f"there is no {parts[1]} device here, only {listed(jax.local_devices())}. Set "
            'device = "cpu", or for an NVIDIA GPU: pip install "surto[cuda]"'
        ) from None
    if parts[2] and int(parts[2]) >= len(found):
        raise InputError(f"there is no device {name}. Choose from: {listed(found)}.")
    return [found[int(parts[2])]] if parts[2] else found


def _platform_of(name: str | None) -> str:
    return (_named(name) if name else jax.local_devices())[0].platform


def platform() -> str:
    """The kind of device that batches run on: `"cpu"`, `"gpu"` or `"tpu"`."""
    if client():
        return client().submit(_platform_of, device_name(), pure=False).result()
    return _platform_of(device_name())
