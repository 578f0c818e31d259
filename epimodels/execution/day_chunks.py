"""Runs one batch of replicates, in chunks of some days, and words any failure."""

import functools
import math
import mmap
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.engines.base import Days, Kernel, State, Status
from epimodels.engines.ode.engine import OdeKernel
from epimodels.execution import batches
from epimodels.execution.checkpoints import Journal
from epimodels.support.compiling import program
from epimodels.support.errors import ComputeError
from epimodels.support.random_keys import replicate_keys
from epimodels.system.validation import check_values

# A few seconds' work: longer runs return to the host between chunks, to show progress.
_CHUNK_WORK, _CHUNK_RECORDS = 2**34, 2**25
_SHORT_BATCH, _SHORT_SOLVE = 2**26, 2**22  # in bytes touched
_SMALL_BATCH = 2**18

_FAILURES = {
    Status.SOLVER_FAILED: "the ODE solver failed by day {day}. The solution may grow without "
    "bound, turn negative, or be very stiff: check the rates, or use Ode(stiff=True).",
    Status.NO_ROOM: "the agents outgrew the room set aside for them by day {day}. "
    "Give the engine a larger capacity.",
    Status.TOO_MANY_EVENTS: "there were too many events to follow one by one on day {day}. "
    "Use the counts engine.",
    Status.NO_VECTOR_ROOM: "the mosquitoes outgrew the slots set aside for them by day {day}. "
    "Give the town's mosquitoes more `slots`.",
    Status.IMPOSSIBLE_BITE: "by day {day}, one bite would have to infect with a chance above 1. "
    "Lower the rate of infection, or name the biting rate in the mosquitoes' `bites`.",
    Status.TOO_MANY_INFECTIONS: "on day {day}, people were infected again so often that the record "
    "overflowed. Lower the rates, or run without `record`.",
    Status.BAD_RATE: "a rate became negative or infinite by day {day}. Check the rates.",
}
_STUCK = (
    " Or a count has stuck at a threshold that turns it back: "
    "smooth `I > K` to `(1 + tanh((I - K) / width)) / 2`, or use an intervention's `when`."
)


class Watch(NamedTuple):
    """Shows a batch's replicates, a day and their state then, which must not be kept."""

    show: Callable[[range, int, State], object]
    is_daily: bool  # or on day 0, the last, and any others that suit the run


class BatchPlan(NamedTuple):
    """What all batches of an ensemble share."""

    kernel: Kernel
    days: int
    places: tuple[str, ...]
    names: tuple[str, ...]
    seed: int
    size: int  # of a batch; the last has spare replicates, so that it does not recompile
    # In the caller's own process: told of finished days, and all replicates' arrays to fill.
    advance: Callable[[float], object] | None = None
    into: dict[str, np.ndarray] | None = None
    watch: Watch | None = None
    journal: Journal | None = None
    # As `settled` finds them: the days of a chunk, and how it is compiled.
    length: int = 1
    effort: int | None = None
    one_core: bool = False

    def settled(self, has_rivals: bool = False) -> "BatchPlan":
        """`has_rivals` tells that other batches take the other cores."""
        is_small = self.kernel.working_bytes() * self.size <= batches.ONE_CORE_BYTES
        length = 1 if self.watch and self.watch.is_daily else _chunk_length(self)
        return self._replace(length=length, effort=_effort(self), one_core=has_rivals or is_small)


def empty_arrays(
    kernel: Kernel,
    names: tuple[str, ...],
    replicates: int,
    days: int,
    make: Callable[..., Any] = np.empty,
) -> dict[str, np.ndarray]:
    shape = (replicates, days + 1, *kernel.system.shape)
    whole = {*names} - {*kernel.drift_outputs} if kernel.whole_numbers else ()
    return {name: make(shape, np.int64 if name in whole else float) for name in names}


def _in_own_pages(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """`np.empty`, but given back when it is dropped. A thread's heap would keep the memory."""
    pages = mmap.mmap(-1, math.prod(shape) * np.dtype(dtype).itemsize)
    return np.frombuffer(pages, dtype).reshape(shape)


def run_batch(plan: BatchPlan, replicates: range) -> dict[str, np.ndarray]:
    """Each variable of these replicates, as `[replicate, day, place, stratum]`."""
    kernel, wanted = plan.kernel, len(replicates)
    if plan.into is None:
        found = empty_arrays(kernel, plan.names, wanted, plan.days, _in_own_pages)
    else:
        found = {name: a[replicates.start : replicates.stop] for name, a in plan.into.items()}
    length, done, kept, saved = plan.length, 0, None, None
    if plan.journal and length < plan.days:
        kept = plan.journal.under_way(replicates, plan.size, length)
    if kept and (stored := kept.load()):
        saved = _restored(stored, found)
        kept.announce(f"a run had reached day {saved.day:,}.")
        done = saved.day + 1
    for day, state, variables in chunks(plan, replicates, saved):
        if plan.watch:
            plan.watch.show(replicates, day, state)
        for name, array in found.items():
            array[:, done : day + 1] = np.asarray(variables[name])[:wanted]
        if kept and 0 < day < plan.days:
            kept.save(_to_store(day, state, found))
        if plan.advance and day:
            plan.advance(wanted * (day if saved and done == saved.day + 1 else length))
        done = day + 1
    if kept:
        kept.discard()
    return found


class _Saved(NamedTuple):
    day: int
    leaves: list[np.ndarray]  # of the state


def _to_store(day: int, state: State, found: dict[str, np.ndarray]) -> dict[str, Any]:
    records = {f"record{n}": array[:, : day + 1] for n, array in enumerate(found.values())}
    return records | {f"state{n}": leaf for n, leaf in enumerate(jax.tree.leaves(state))}


def _restored(stored: dict[str, np.ndarray], found: dict[str, np.ndarray]) -> _Saved:
    """The reverse of `_to_store`. The records go back into `found`."""
    days = stored["record0"].shape[1]
    for number, array in enumerate(found.values()):
        array[:, :days] = stored.pop(f"record{number}")
    return _Saved(days - 1, [stored.pop(f"state{n}") for n in range(len(stored))])


def chunks(
    plan: BatchPlan, replicates: range, saved: _Saved | None = None
) -> Iterator[tuple[int, State, dict[str, jax.Array]]]:
    """Day 0 and each chunk's last day, with the records and the state, which the next spends.

    From a `saved` state, only the chunks after it.
    """
    seeds = np.asarray(plan.seed), replicates.start + np.arange(plan.size)
    (start, chunk), length = _programs(plan.effort, plan.one_core), plan.length
    state, variables = start(plan.kernel, seeds, plan.names)
    if saved:
        state = jax.tree.unflatten(jax.tree.structure(state), saved.leaves)
    else:
        yield 0, state, variables
    for day in range(saved.day if saved else 0, plan.days, length):
        fixed = plan.kernel, seeds, np.asarray(day), length, plan.names
        state, variables, status, mornings = chunk(fixed, state)
        if (status := np.asarray(status)[: len(replicates)]).any():
            _raise(plan, day, status, np.asarray(mornings))
        yield day + length, state, variables


def _chunk_length(plan: BatchPlan) -> int:
    """The most days to run between progress reports; a divisor, so one program serves all."""
    kernel, days = plan.kernel, max(plan.days, 1)
    longest = min(days, max(1, _CHUNK_WORK // (kernel.daily_work() * plan.size)))
    if kernel.whole_numbers:
        longest = min(longest, max(1, _CHUNK_RECORDS // (kernel.record_bytes(0) * plan.size)))
    return next(length for length in range(longest, 0, -1) if days % length == 0)


def _named(kernel: Kernel, record: Days, names: tuple[str, ...]) -> dict[str, jax.Array]:
    variables = kernel.read(record)
    return {name: variables[name] for name in names}


def _effort(plan: BatchPlan) -> int | None:
    """Lower for a batch that takes longer to compile than to run, and least for such an ODE."""
    kernel = plan.kernel
    work = max(kernel.working_bytes(), kernel.daily_work()) * plan.size * plan.days
    if isinstance(kernel, OdeKernel):
        return 0 if work <= _SHORT_SOLVE else None
    is_small = kernel.working_bytes() * plan.size <= _SMALL_BATCH
    return 2 if is_small and work <= _SHORT_BATCH else None


@functools.cache
def _programs(effort: int | None, one_core: bool) -> tuple[Callable[..., Any], Callable[..., Any]]:
    start = program(_start, effort=None if effort is None else 0)
    return start, program(_chunk, donates=True, effort=effort, one_core=one_core)


def _start(kernel: Kernel, seeds: tuple[Any, Any], names: tuple[str, ...]) -> tuple[Any, ...]:
    state, record = batches.over(kernel.start, replicate_keys(*seeds))
    return state, _named(kernel, record, names)


def _chunk(fixed: tuple[Any, ...], state: State) -> tuple[Any, ...]:
    kernel, seeds, day, days, names = fixed

    def one(key: jax.Array, before: State) -> tuple[Any, ...]:
        now, record = kernel.reading(names).advance(before, day, days, key)
        # The counts on the morning of any failure, for its message.
        failed = jnp.argmax(record.status != Status.OK)
        morning = jnp.where(failed > 0, record.counts[failed - 1], before.counts)
        return now, _named(kernel, record, names), record.status, morning

    return batches.over(one, replicate_keys(*seeds), state)


def _raise(plan: BatchPlan, first_day: int, status: np.ndarray, mornings: np.ndarray) -> NoReturn:
    replicate, offset = np.argwhere(status)[0]
    cause, day = Status(status[replicate, offset]), first_day + int(offset)
    if cause == Status.BAD_RATE:
        check_values(plan.kernel.system, plan.places, {}, day, mornings[replicate])
    may_stick = cause == Status.SOLVER_FAILED and plan.kernel.system.has_thresholds
    raise ComputeError(_FAILURES[cause].format(day=day + 1) + _STUCK * may_stick)
