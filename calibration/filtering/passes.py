"""Prepares a filter, and takes it through the data."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import numpy as np

from calibration.filtering import reports
from calibration.filtering.blocks import Partition
from calibration.filtering.bootstrap import Account, Filter, Pass, Values
from calibration.filtering.schedule import schedule
from calibration.problem.simulator import Simulator
from epimodels import InputError
from epimodels.execution import batches
from epimodels.support import limits, machines, progress
from epimodels.support.arguments import whole_number
from epimodels.support.compiling import compiled

# Of `Kernel.daily_work`, between two reports of progress.
_WORK_AT_ONCE = 2**33

Found = TypeVar("Found")

# Takes the share of a pass that has just been done.
_report: ContextVar[Callable[[float], object]] = ContextVar("report", default=lambda _: None)


def refusals(simulator: Simulator, values: Mapping[str, Any]) -> list[str]:
    scope = {**simulator.constants, **values}
    return [why for m in simulator.observation_models if (why := reports.refusal(m, scope))]


def prepared(
    simulator: Simulator,
    blocks: Partition,
    particles: int,
    last_day: int,
    values: Mapping[str, Any],
    heeded: np.ndarray | None = None,
) -> Filter:
    """`values` hold, along any axis, all that the filter must allow for in a delay."""
    models, kernel = simulator.observation_models, simulator.kernel
    scope = {**simulator.constants, **values}
    for reason in refusals(simulator, values):
        raise InputError(
            f'in a particle filter, {reason}. Use noise = "poisson"; or fit with method = "abc".'
        )
    if not simulator.is_random and kernel.system.coupling:  # as in the ODE's own fits
        system = dataclasses.replace(kernel.system, coupling=kernel.system.coupling.expected())
        simulator = dataclasses.replace(simulator, kernel=kernel.with_system(system))
    found = Filter(
        simulator,
        schedule(models, blocks, last_day, heeded),
        blocks.of_place,
        tuple(reports.slots(model, scope, simulator.days) for model in models),
        1,
        max(last_day, simulator.days),
    )
    return with_particles(found, particles) if simulator.is_random else found


def with_particles(filter: Filter, particles: int) -> Filter:
    particles = whole_number("particles", particles, 2, 10**7)
    mend = "Use fewer, or counts in place of agents."
    limits.check_memory(particles, particle_bytes(filter), "particles", mend)
    return dataclasses.replace(filter, particles=particles)


def particle_bytes(filter: Filter) -> int:
    """Resampling holds the old particles and the new."""
    kernel = filter.simulator.kernel
    return 3 * kernel.working_bytes() + 48 * sum(filter.slots) * int(np.prod(kernel.system.shape))


def most_particles(filter: Filter) -> int:
    """As many as leave half the memory free."""
    return int(limits.memory_limit() / (2 * particle_bytes(filter)))


class Runner:
    """A filter's programs, on the device of the thread that makes it."""

    def __init__(self, filter: Filter) -> None:
        self._begin = compiled(Filter.begin, filter)
        self._advance = compiled(Filter.advance, filter)
        self._days = filter.schedule.days
        work = filter.particles * filter.simulator.kernel.daily_work() * filter.simulator.days
        self._pieces = 1 + work // _WORK_AT_ONCE

    def whole(self, values: Values, seed: int, points: Any = None, wanted: Any = None) -> Pass:
        """Up to the last row; or if states are `wanted`, to the end of the run."""
        stops = len(self._days) - 1 - (wanted is None)
        cuts = np.unique(np.linspace(0, stops, min(self._pieces, stops) + 1).astype(int))
        now = self._begin(values, seed, points, wanted)
        for first, end in itertools.pairwise(cuts):
            now = jax.block_until_ready(self._advance(values, seed, now, first, end))
            _report.get()((end - first) / stops)
        return now

    def account(self, values: Mapping[str, Any], seed: int) -> Account:
        return Account(*map(np.asarray, self.whole(values, seed).account))


def account_of(filter: Filter, item: tuple[Mapping[str, Any], int]) -> Account:
    return Runner(filter).account(*item)


@contextlib.contextmanager
def reporting(label: str, passes: float) -> Iterator[None]:
    """Show the progress of the passes made inside this block."""
    with progress.bar(label, passes) as advance:
        token = _report.set(advance)
        try:
            yield
        finally:
            _report.reset(token)


def skipped(passes: float) -> None:
    """Count passes that were made elsewhere, or earlier."""
    _report.get()(passes)


def each(
    work: Callable[[Any, Any], Found],
    filter: Filter,
    items: Iterable[Any],
    passes: float = 1,
    others: Sequence[Any] | None = None,
) -> Iterator[Found]:
    """`work(filter, item)` for each item, side by side or on any cluster. With `others`, its first
    argument is the filter and these. `passes` is how many an item makes."""
    shared = filter if others is None else (filter, *others)
    size = filter.particles * particle_bytes(filter)
    for found in batches.side_by_side(work, shared, items, size):
        skipped(passes if machines.client() else 0)
        yield found


def seeds(count: int, *stream: int) -> list[int]:
    """Those of a stream of numbers that begins with the user's seed."""
    return np.random.default_rng(stream).integers(2**53, size=count).tolist()
