"""Cuts many runs into batches, and spreads them over devices and workers."""

import collections
import contextlib
import contextvars
import math
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, PartitionSpec

from epimodels.engines.base import Kernel
from epimodels.support import machines, progress
from epimodels.support.arguments import whole_number
from epimodels.support.errors import ComputeError, InputError
from epimodels.support.limits import in_bytes, memory_limit

# On a CPU, a batch beyond the cache is slower than its runs one by one.
_CPU_BYTES = 2**25
ONE_CORE_BYTES = 2**22  # of a batch that stays near one core, and gains nothing from a second
_LANES_BYTES = 2**31
_UNTOLD_BYTES = 2**31  # taken to be free on a device that does not tell
# Kernels state what they need on a CPU. Compiled for a GPU, they are tested to need under:
ACCELERATOR_FACTOR = 3
_MOST_TOGETHER, _MOST_SOLVES = 256, 16
_AXIS = "runs"

Found = TypeVar("Found")

# The devices that share a batch. Not `jax.set_mesh`, under which Diffrax fails inside `shard_map`.
_mesh = jax.make_user_context(None)


def room(run_bytes: int, memory: int | None = None, *, record_bytes: int = 0) -> int:
    """How many runs of this size one device takes at once. An accelerator holds records too."""
    if machines.platform() == "cpu":
        budget = _CPU_BYTES
    else:
        if (free := machines.device_memory()) is not None and run_bytes > free:
            raise InputError(
                f"one run needs about {in_bytes(run_bytes)} of memory, and the device has "
                f'{in_bytes(free)} free. Use fewer agents or places, or the device "cpu".'
            )
        run_bytes = ACCELERATOR_FACTOR * run_bytes + record_bytes
        # A power of two, so that the batch, and with it the program, seldom changes.
        budget = 2 ** ((free or _UNTOLD_BYTES).bit_length() - 1)
    return max(1, (budget if memory is None else whole_number("memory", memory)) // run_bytes)


def lanes(kernel: Kernel, memory: int | None) -> int:
    """How many batches of random runs go at once on this machine's one CPU device, a core each.

    XLA shares only long vector operations among cores, and much of a run is something else.
    """
    if machines.client() or machines.platform() != "cpu" or len(machines.devices()) > 1:
        return 1
    fit = int(memory or min(_LANES_BYTES, memory_limit() / 4)) // kernel.working_bytes()
    return max(1, min(machines.cores(), fit)) if kernel.whole_numbers else 1


def even_size(kernel: Kernel, runs: int, most: int, lanes: int = 1) -> int:
    """The size of equal batches that cover `runs`, with at most `most` on each device."""
    if lanes > 1:
        each = max(1, min(most // lanes, ONE_CORE_BYTES // kernel.working_bytes()))
        most = math.ceil(runs / lanes / math.ceil(runs / lanes / each))
    elif kernel.whole_numbers:  # whose results do not depend on the batch, even in the last digit
        most = min(most, math.ceil(runs / machines.workers()))
    devices = len(machines.devices()) if runs > 1 else 1
    return devices * math.ceil(runs / math.ceil(runs / (most * devices)) / devices)


def reusable_size(kernel: Kernel, days: int, is_random: bool) -> int:
    """The size of batches when the number of runs varies, so that one program serves all calls.

    On a CPU, solves take turns, and gain from a batch only if too small to hide a call's cost.
    """
    most = room(kernel.working_bytes(), record_bytes=kernel.record_bytes(days))
    together = is_random or machines.platform() != "cpu"
    each = min(most, _MOST_TOGETHER) if together else _MOST_SOLVES if most > 1000 else 1
    return len(machines.devices()) * 2 ** int(np.log2(each))


def padded_map(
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


def over(function: Callable[..., Any], *batched: Any, adaptive: bool = False) -> Any:
    """`function` of each run of a batch, inside `jit`. Devices take equal shares of the runs.

    `adaptive` runs choose their own steps. In lockstep all would wait for the slowest, so on a
    CPU they take turns.
    """

    def on_one_device(*share: Any) -> Any:
        if len(jax.tree.leaves(share)[0]) == 1:
            # vmap would turn the conditionals and scatters of a lone run into slower forms.
            alone = function(*jax.tree.map(lambda leaf: leaf[0], share))
            return jax.tree.map(lambda leaf: jnp.expand_dims(leaf, 0), alone)
        if adaptive and machines.local_platform() == "cpu":
            return jax.lax.map(lambda each: function(*each), share)
        return jax.vmap(function)(*share)

    mesh, runs = _mesh.value, PartitionSpec(_AXIS)
    if mesh is None or len(jax.tree.leaves(batched)[0]) % mesh.size:
        return on_one_device(*batched)
    shared = jax.shard_map(on_one_device, mesh=mesh, in_specs=runs, out_specs=runs, check_vma=False)
    return shared(*batched)


@contextlib.contextmanager
def _sharing_devices() -> Iterator[None]:
    devices, ours = machines.devices(), None
    if len(devices) > 1:
        ours = jax.make_mesh((len(devices),), (_AXIS,), (AxisType.Auto,), devices=devices)
    with jax.set_mesh(None), _mesh(ours):  # the user's own mesh would clash with ours
        yield


def each(
    work: Callable[[Any, Any], Found], shared: Any, items: Iterable[Any], here: bool = False
) -> Iterator[Found]:
    """`work(shared, item)` for each item, in order: on any cluster in use, unless `here`.

    For a cluster, `work` must be a function of a module, and return NumPy arrays.
    """
    client = machines.client()
    if here or client is None:
        for item in items:
            with _sharing_devices():
                found = work(shared, item)
            yield found
        return
    from distributed import KilledWorker

    # As a task's result, it is sent once, and made again if the worker that holds it dies.
    parcel = client.submit(
        _Parcel.itself, _Parcel(work, shared, machines.device_name()), pure=False
    )
    ahead, waiting = 3 * machines.workers(), collections.deque[Any]()
    try:
        for item in items:
            waiting.append(client.submit(_Parcel.work_on, parcel, item, pure=False))
            if len(waiting) > ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except KilledWorker:
        raise ComputeError("workers keep dying on one batch. Give them more memory.") from None


def side_by_side(
    work: Callable[[Any, Any], Found],
    shared: Any,
    items: Iterable[Any],
    run_bytes: int,
    most: int | None = None,
) -> Iterator[Found]:
    """`each`, for items that cannot be cut up. Here, each takes a device of its own, or one of at
    `most` so many cores."""
    if machines.client() is not None:
        yield from each(work, shared, items)
        return
    devices, free = machines.devices(), queue.SimpleQueue[Any]()
    if machines.local_platform() == "cpu" and len(devices) == 1:
        # Naming the only device would compile every program a second time.
        devices = devices if jax.config.jax_default_device else [None]  # type: ignore[attr-defined]
        fit = int(memory_limit() // (2 * run_bytes))
        devices = devices * max(1, min(most or machines.cores(), fit))
    for device in devices:
        free.put(device)

    def on_a_device(item: Any) -> Found:
        device = free.get()
        try:
            with jax.default_device(device):
                return work(shared, item)
        finally:
            free.put(device)

    pool = ThreadPoolExecutor(len(devices))
    try:
        begun = collections.deque(
            pool.submit(contextvars.copy_context().run, on_a_device, item) for item in items
        )
        while begun:
            yield begun.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class _Parcel:
    """Opaque to Dask, which would otherwise search and rebuild the dataclasses inside."""

    def __init__(self, work: Callable[[Any, Any], Any], shared: Any, device: str | None) -> None:
        self.work, self.shared, self.device = work, shared, device

    def itself(self) -> "_Parcel":
        return self

    def work_on(self, item: Any) -> Any:
        with machines.running_on(self.device), progress.quiet(), _sharing_devices():
            return self.work(self.shared, item)
