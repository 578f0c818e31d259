"""Filtered and smoothed states, as draws of whole particles.

Holding every particle's every day would take gigabytes. So a filter runs twice on the same random
numbers: once to learn who descends from whom, and once to record the particles that were drawn.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from calibration.filtering import passes
from calibration.filtering.bootstrap import Filter
from epimodels import ComputeError
from epimodels.engines.base import Status

# Smoothing looks ahead only while the particles have so many effective ancestors.
_FEWEST_LINEAGES = 20


def _lineages(members: np.ndarray) -> float:
    return len(members) ** 2 / (np.bincount(members) ** 2.0).sum()


def traced_back(ancestors: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From one block's `[stop, particle]`: for each stop, the forebears of these later particles,
    and the stop at which they lived.

    All lineages merge if followed far enough. Where too few are left, they begin anew from halfway.
    """
    stops, count = ancestors.shape
    fewest = min(_FEWEST_LINEAGES, count / 10)
    found, horizons = np.zeros((stops, len(draws)), int), np.zeros(stops, int)
    members, horizon = np.arange(count), stops - 1
    for stop in reversed(range(stops)):
        members = ancestors[stop, members]
        while horizon > stop and _lineages(members) < fewest:
            members, horizon = np.arange(count), (horizon + stop) // 2
            for later in range(horizon, stop - 1, -1):
                members = ancestors[later, members]
        found[stop], horizons[stop] = members[draws], horizon
    return found, horizons


def _replayed(shared: tuple[Filter, int], item: tuple[Mapping[str, Any], int]) -> Any:
    (filter, count), (values, seed) = shared, item
    runner, (stops, blocks, _) = passes.Runner(filter), filter.schedule.weighs.shape
    nobody = np.zeros((stops, blocks, 2 * count), np.int32)
    particles, _, trace, _ = runner.whole(values, seed, wanted=nobody)
    assert trace is not None
    # Before the last row, such runs are dropped. After it, nothing weighs them.
    if (particles.state.status != Status.OK).any():
        raise ComputeError(
            f"some of the particles' runs failed by day {filter.last_day}, so there are no states. "
            "Run the setup to see why, or shorten `days`."
        )
    ancestors, rng = np.asarray(trace.ancestors), np.random.default_rng(seed)
    # Siblings lie together, so evenly spaced draws cover the most families.
    draws = ((np.arange(count) + rng.random()) * filter.particles / count).astype(int)
    back = [traced_back(ancestors[:, block], draws) for block in range(blocks)]
    forebears, horizons = (np.stack(each, 1) for each in zip(*back, strict=True))
    wanted = np.concatenate([ancestors[..., draws], forebears], -1).astype(np.int32)
    trace = runner.whole(values, seed, wanted=wanted).trace
    assert trace is not None
    return jax.device_get(trace.states), horizons.min(1)


def states(
    filter: Filter, values: Mapping[str, Any], seeds: Sequence[int], draws: int
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], np.ndarray]:
    """The filtered and the smoothed states, by name as `[draw, day, place, stratum]`; and for
    each day, the last whose rows all its smoothed states have seen."""
    count, items = -(-draws // len(seeds)), [(values, seed) for seed in seeds]
    with passes.reporting("Smoothing", 2 * len(seeds)):
        found, horizons = zip(*passes.each(_replayed, filter, items, 2, [count]), strict=True)

    def joined(part: slice) -> dict[str, np.ndarray]:
        whole = {name: np.concatenate([x[name][..., part] for x in found], -1) for name in found[0]}
        return {name: np.moveaxis(array[..., :draws], -1, 0) for name, array in whole.items()}

    days, stops = filter.schedule.days[1:], filter.schedule.stops
    seen = days[np.minimum(np.min(horizons, 0), stops - 1)]
    by_day = seen[days.searchsorted(np.arange(filter.last_day + 1))]
    return joined(slice(count)), joined(slice(count, None)), by_day
