"""Runs any engine for any number of replicates, within a memory budget."""

import contextlib
import math
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError

import jax
import numpy as np
import xarray as xr

from epimodels.engines.base import Engine, Kernel, State, check_run
from epimodels.execution import batches, results, troughs
from epimodels.execution.checkpoints import Journal
from epimodels.execution.day_chunks import BatchPlan, Watch, chunks, empty_arrays, run_batch
from epimodels.io.disk_arrays import DiskArray
from epimodels.io.storage import LARGE_BYTES
from epimodels.support import machines, progress
from epimodels.support.arguments import checked_seed, each_of, whole_number
from epimodels.support.errors import InputError, check_known
from epimodels.support.limits import check_result
from epimodels.system.setup import Setup


def run(
    setup: Setup,
    engine: Engine,
    *,
    replicates: int = 1,
    seed: int = 0,
    keep: Collection[str] | None = None,
    memory: int | None = None,
) -> xr.Dataset:
    """Run a setup on an engine, once or many times.

    Args:
        setup: The model with its values, as a `Setup`.
        engine: How to run it, such as `Ode()`, `Counts()`, `Gillespie()` or `agents.Agents()`.
        replicates: How many runs to make. Where nothing is random, there is one.
        seed: The seed of the random numbers. Replicate k depends on the seed and k alone, whatever
            `replicates` and `memory` are.
        keep: The names of the compartments and flows to return. With None, all are returned.
        memory: The bytes of working memory for the replicates that run together. With None, the
            budget is chosen to suit the device.

    Returns:
        An `xarray.Dataset` with a variable for each compartment and flow, over `replicate`, `day`
        and any `place` and `stratum` (for vectors, `vector_stratum`). Day 0 is the initial state. A
        compartment is counted each morning, and a flow's value is its count over the day just
        ended. If the setup has a `start`, `date` is that morning, and `flow_date`, one day earlier,
        is the date during which the flows happened.

    Example:
        >>> from epimodels import Counts, Setup, catalogue, run
        >>> setup = Setup(catalogue.sir, {}, {"S": 990, "I": 10}, days=60)
        >>> runs = run(setup, Counts(dt=0.5), replicates=20, seed=1, keep=["I", "infection"])
        >>> runs.infection.sum("day").dims
        ('replicate',)
    """
    setup = check_run(setup, engine)
    replicates, seed = whole_number("replicates", replicates), checked_seed(seed)
    return run_prepared(setup, engine, engine.prepare(setup), replicates, seed, keep, memory)


def run_prepared(
    setup: Setup,
    engine: Engine,
    kernel: Kernel,
    replicates: int,
    seed: int,
    keep: Collection[str] | None = None,
    memory: int | None = None,
    watch: Watch | None = None,
    may_use_disk: bool = False,
) -> xr.Dataset:
    """`run`, of the engine's kernel. To `watch` it, all of it runs now, and in this process.

    A large result that `may_use_disk` is kept in temporary files, and read as it is needed.
    """
    is_random = runs_differ(setup, engine)
    replicates = replicates if is_random else 1
    names = kept(setup, keep, kernel.outputs)
    daily_values = len(names) * math.prod(kernel.system.shape)
    check_result(replicates, setup.days, daily_values, kernel.working_bytes())
    each_bytes = 8 * daily_values * (setup.days + 1)
    on_disk = may_use_disk and replicates > 1 and replicates * each_bytes > LARGE_BYTES
    arrays = empty_arrays(kernel, names, replicates, setup.days, DiskArray if on_disk else np.empty)
    most = batches.room(
        kernel.working_bytes(), memory, record_bytes=kernel.record_bytes(setup.days)
    )
    most = max(1, min(most, LARGE_BYTES // (4 * each_bytes))) if on_disk else most
    lanes = 1 if watch else batches.lanes(kernel, memory)
    size = batches.even_size(kernel, replicates, most, lanes)
    with (
        Journal(arrays, kernel, seed, keeps=not watch) as journal,
        progress.bar(f"Running {engine.name}", (replicates - journal.done) * setup.days) as advance,
        _until_stopped(advance) as advance,
    ):
        plan = BatchPlan(kernel, setup.days, setup.places, names, seed, size)
        if here := bool(watch) or machines.client() is None:
            plan = plan._replace(advance=advance, into=None if on_disk else arrays, watch=watch)
            plan = plan._replace(journal=journal)
        parts = [range(n, min(n + size, replicates)) for n in range(journal.done, replicates, size)]
        lanes = min(lanes, len(parts))
        plan = plan.settled(has_rivals=lanes >= max(machines.cores(), 2))
        if lanes > 1:
            each = batches.side_by_side(run_batch, plan, parts, kernel.working_bytes(), lanes)
        else:
            each = batches.each(run_batch, plan, parts, here)
        for part, found in zip(parts, each, strict=True):
            if plan.into is None:
                for name in names:
                    arrays[name][part.start : part.stop] = found[name]
            if plan.advance is None:
                advance(len(part) * setup.days)
            journal.finished(part.stop)
    settings = {"engine": engine.name, **kernel.describe()}
    result = results.build(setup, arrays, settings | ({"seed": seed} if is_random else {}))
    if not engine.is_random:
        troughs.check_regrowth(result, setup.system)
    return result


@contextlib.contextmanager
def _until_stopped(advance: Callable[[float], object]) -> Iterator[Callable[[float], object]]:
    """`advance` for any thread. Once the run has failed, it ends the batches under way."""
    stopped, turn = threading.Event(), threading.Lock()

    def checked(work: float) -> None:
        if stopped.is_set():
            raise CancelledError
        with turn:
            advance(work)

    try:
        yield checked
    finally:
        stopped.set()


def follow(
    setup: Setup, kernel: Kernel, days: int, *, replicate: int = 0, seed: int = 0
) -> Iterator[tuple[int, State]]:
    """Each day from 0, and the whole state then of one replicate of `run`."""
    replicate = whole_number("replicate", replicate, minimum=0, maximum=2**31 - 1)
    # The names of `run`, so that one which goes day by day has compiled these programs already.
    plan = BatchPlan(
        kernel, days, setup.places, kept(setup, None, kernel.outputs), checked_seed(seed), 1
    ).settled()
    for day, state, _ in chunks(plan._replace(length=1), range(replicate, replicate + 1)):
        yield day, _only(state)


def runs_differ(setup: Setup, engine: Engine) -> bool:
    """Whether replicates differ. Travel in whole people makes even the ODE's do so."""
    return engine.is_random or bool(setup.system.coupling and setup.system.coupling.is_random)


@jax.jit
def _only(batch: State) -> State:
    return jax.tree.map(lambda leaf: leaf[0], batch)


def kept(setup: Setup, keep: Collection[str] | None, more: Collection[str] = ()) -> tuple[str, ...]:
    names = tuple(dict.fromkeys([*setup.system.model.variables, *more]))
    wanted = names if keep is None else each_of(keep)
    if not wanted:
        raise InputError("`keep` is empty. Name some compartments or flows, or leave it out.")
    for name in wanted:
        check_known("compartment or flow in keep:", name, names)
    return tuple(name for name in names if name in wanted)
