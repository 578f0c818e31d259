"""Runs any engine for any number of replicates, within a memory budget."""

import math
from collections.abc import Callable, Collection, Iterator
from typing import Any, NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from epimodels import progress, results
from epimodels.binding import Setup
from epimodels.checkpoints import Journal
from epimodels.engine import Days, Engine, Kernel, State, Status
from epimodels.errors import ComputeError, InputError, unknown, whole_number
from epimodels.keys import root_key
from epimodels.limits import check_result
from epimodels.soundness import check_values

# On a CPU, a batch beyond the cache is slower than its replicates one by one.
_BATCH_BYTES = {"cpu": 2**25}
_ACCELERATOR_BATCH_BYTES = 2**31
# A few seconds' work: longer runs return to the host between legs, to show progress.
_LEG_WORK = 2**34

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
    Status.BAD_RATE: "a rate became negative or infinite by day {day}. Check the rates.",
}


def run(
    setup: Setup,
    engine: Engine,
    *,
    replicates: int = 1,
    seed: int = 0,
    keep: Collection[str] | None = None,
    memory: int | None = None,
) -> xr.Dataset:
    """Run a setup on an engine.

    Args:
        replicates: How many runs; ignored where nothing is random.
        seed: Fixes everything. Replicate k is the same whatever `replicates` and `memory` are.
        keep: The compartments and flows to return; all by default.
        memory: Bytes of working memory for the replicates that run together.

    Returns:
        A variable for each compartment and flow, over `replicate`, `day` and any `place`
        and `stratum`.
    """
    replicates = whole_number("replicates", replicates)
    seed = whole_number("seed", seed, minimum=0, maximum=2**63 - 1)
    # Travel in whole people makes even the ODE's replicates differ.
    is_random = engine.is_random or getattr(setup.system.coupling, "is_random", False)
    replicates = replicates if is_random else 1
    kernel = engine.prepare(setup)
    names = kept(setup, keep, kernel.gauges)
    if kernel.system.plan.areas and not kernel.knows_areas:
        raise InputError("an intervention acts on a town's map. Run it with Agents(Town(...)).")
    daily_values = len(names) * math.prod(kernel.system.shape)
    check_result(replicates, setup.days, daily_values, kernel.working_bytes())
    dtype = np.int64 if kernel.whole_numbers else np.float64
    shape = (replicates, setup.days + 1, *kernel.system.shape)
    arrays = {name: np.empty(shape, dtype) for name in names}
    size = _batch_size(kernel, replicates, memory)
    with (
        Journal(arrays, kernel, seed) as journal,
        progress.bar(f"Running {engine.name}", (replicates - journal.done) * setup.days) as advance,
    ):
        for first in range(journal.done, replicates, size):
            batch = {name: array[first : first + size] for name, array in arrays.items()}
            _fill(batch, setup, kernel, replicate_keys(seed, first + np.arange(size)), advance)
            journal.finished(first + size)
    settings = {"engine": engine.name, **kernel.describe()}
    return results.build(setup, arrays, settings | ({"seed": seed} if is_random else {}))


def follow(
    setup: Setup, kernel: Kernel, days: int, *, replicate: int = 0, seed: int = 0
) -> Iterator[tuple[int, State]]:
    """Each day from 0, and the whole state then of one replicate of `run`."""
    replicate = whole_number("replicate", replicate, minimum=0, maximum=2**31 - 1)
    seed = whole_number("seed", seed, minimum=0, maximum=2**63 - 1)
    keys = replicate_keys(seed, np.array([replicate]))
    # The names of `run`, so that one which goes day by day has compiled these programs already.
    names = kept(setup, None, kernel.gauges)
    state, _ = _start(kernel, keys, names)
    for day in range(days + 1):
        if day:
            before = np.asarray(state.counts)[:, None]
            state, _, status, _ = _leg(kernel, keys, state, np.asarray(day - 1), 1, names)
            if (status := np.asarray(status)).any():
                _raise(setup, kernel, day - 1, status, before)
        yield day, _only(state)


@jax.jit
def _only(batch: State) -> State:
    return jax.tree.map(lambda leaf: leaf[0], batch)


@jax.jit
def replicate_keys(seed: Any, replicates: Any) -> jax.Array:
    """The random key of each numbered replicate."""
    return jax.vmap(jax.random.fold_in, (None, 0))(root_key(seed), replicates)


def kept(setup: Setup, keep: Collection[str] | None, more: Collection[str] = ()) -> tuple[str, ...]:
    names = tuple(dict.fromkeys([*setup.system.model.variables, *more]))
    wanted = names if keep is None else [keep] if isinstance(keep, str) else keep
    for name in wanted:
        if name not in names:
            raise unknown("compartment or flow in keep:", name, names)
    return tuple(name for name in names if name in wanted)


def _batch_size(kernel: Kernel, replicates: int, memory: int | None) -> int:
    if memory is None:
        memory = _BATCH_BYTES.get(jax.default_backend(), _ACCELERATOR_BATCH_BYTES)
    fits = max(1, whole_number("memory", memory) // kernel.working_bytes())
    return math.ceil(replicates / math.ceil(replicates / fits))


def _leg_length(days: int, daily_work: int) -> int:
    """The most days to run between progress reports; a divisor, so one program serves all."""
    longest = min(days, max(1, _LEG_WORK // daily_work))
    return next(length for length in range(longest, 0, -1) if days % length == 0)


def _over_replicates(function: Callable[..., Any], keys: jax.Array, *batched: Any) -> Any:
    if len(keys) > 1:
        return jax.vmap(function)(keys, *batched)
    # vmap would turn the conditionals and scatters of a lone replicate into slower forms.
    alone = function(*jax.tree.map(lambda leaf: leaf[0], (keys, *batched)))
    return jax.tree.map(lambda leaf: jnp.expand_dims(leaf, 0), alone)


def _named(kernel: Kernel, record: Days, names: tuple[str, ...]) -> dict[str, jax.Array]:
    variables = kernel.read(record)
    return {name: variables[name] for name in names}


@eqx.filter_jit
def _start(kernel: Kernel, keys: jax.Array, names: tuple[str, ...]) -> tuple[Any, ...]:
    state, record = _over_replicates(kernel.start, keys)
    return state, _named(kernel, record, names)


@eqx.filter_jit
def _leg(
    kernel: Kernel, keys: jax.Array, state: State, day: Any, days: int, names: tuple[str, ...]
) -> tuple[Any, ...]:
    state, record = _over_replicates(lambda k, s: kernel.advance(s, day, days, k), keys, state)
    return state, _named(kernel, record, names), record.status, record.counts


def _fill(
    batch: dict[str, np.ndarray],
    setup: Setup,
    kernel: Kernel,
    keys: jax.Array,
    advance: Callable[[float], object],
) -> None:
    """Run one batch into `batch`. The last one has spare keys, so that it does not recompile."""
    names = tuple(batch)
    wanted = len(batch[names[0]])
    length = _leg_length(setup.days, kernel.daily_work() * len(keys))
    state, variables = _start(kernel, keys, names)
    for name in names:
        batch[name][:, :1] = np.asarray(variables[name])[:wanted]
    for day in range(0, setup.days, length):
        before = state.counts
        state, variables, status, counts = _leg(kernel, keys, state, np.asarray(day), length, names)
        if (status := np.asarray(status)[:wanted]).any():
            mornings = np.concatenate([np.asarray(before)[:, None], counts], axis=1)
            _raise(setup, kernel, day, status, mornings)
        for name in names:
            batch[name][:, day + 1 : day + 1 + length] = np.asarray(variables[name])[:wanted]
        advance(wanted * length)


def _raise(
    setup: Setup, kernel: Kernel, first_day: int, status: np.ndarray, mornings: np.ndarray
) -> NoReturn:
    replicate, offset = np.argwhere(status)[0]
    cause, day = Status(status[replicate, offset]), first_day + int(offset)
    if cause == Status.BAD_RATE:
        check_values(kernel.system, setup.places, {}, day, mornings[replicate, offset])
    raise ComputeError(_FAILURES[cause].format(day=day + 1))
