"""Runs that carry a fit's uncertainty: each replicate takes another draw."""

from collections.abc import Collection, Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

from calibration.problem import programs
from calibration.problem.simulator import Simulator
from epimodels import ComputeError, Setup
from epimodels.execution import batches, results
from epimodels.support import limits, progress
from epimodels.support.errors import listed, unknown, warn
from epimodels.support.random_keys import root_key


def _runs(subject: tuple[Simulator, tuple[str, ...]], values: Any, seeds: jax.Array) -> Any:
    simulator, names = subject

    def one(own: Mapping[str, Any], seed: jax.Array) -> Any:
        variables, solved = simulator.run(own, root_key(seed))
        return {name: variables[name] for name in names}, solved

    return batches.over(one, values, seeds, adaptive=not simulator.is_random)


def _cause(simulator: Simulator, failed: Mapping[str, np.ndarray]) -> str:
    """Why a draw may have failed on agents, who are laid out once."""
    if names := simulator.changing_head_count(failed):
        return (
            f" The draws of {listed(names)} change how many agents there are, so the spread is too "
            'narrow. Project onto Counts(), or fit with S = "1000 - seeds" and I = "seeds".'
        )
    return ""


def project(
    simulator: Simulator,
    setup: Setup,
    draws: Mapping[str, np.ndarray],
    seeds: np.ndarray,
    keep: Collection[str] | None,
    settings: dict[str, Any],
) -> xr.Dataset:
    """One run for each draw and seed, as `epimodels.run` would return them."""
    kernel = simulator.kernel
    offered = (*setup.system.model.variables, *kernel.extra_outputs)
    names = offered if keep is None else (keep,) if isinstance(keep, str) else tuple(keep)
    for name in names:
        if name not in offered:
            raise unknown("compartment or flow in keep:", name, offered)
    limits.check_result(len(seeds), setup.days, len(names) * int(np.prod(kernel.system.shape)))
    program = programs.compiled(_runs, (simulator, names))
    with progress.bar("Projecting", len(seeds)) as advance:
        size = programs.batch_size(kernel, setup.days, simulator.is_random)
        arrays, solved = programs.in_batches(program, size, dict(draws), seeds, advance=advance)
    if not solved.all():
        failed = {name: own[~solved][0] for name, own in draws.items()}
        cause = _cause(simulator, failed) if settings["engine"] in ("agents", "hybrid") else ""
        if not solved.any():
            mend = cause or " Run `fit.setup` to see why."
            raise ComputeError(f"the projection failed for every draw.{mend}")
        warn(
            f"The projection failed for {(~solved).sum()} of {len(seeds)} draws; they are left "
            f"out.{cause}"
        )
    dtype = np.int64 if kernel.whole_numbers else np.float64
    kept = {name: arrays[name][solved].astype(dtype, copy=False) for name in names}
    result = results.build(setup, kept, settings | kernel.describe())
    return result.assign_coords(replicate=np.flatnonzero(solved))
