"""Runs that carry a fit's uncertainty: each replicate takes another draw."""

from collections.abc import Collection, Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

from calibration.problem.simulator import Simulator
from epimodels import ComputeError, Setup
from epimodels.execution import results
from epimodels.execution.ensemble import kept
from epimodels.support import limits, progress
from epimodels.support.errors import listed, warn
from epimodels.translation import tr


def _run(subject: tuple[Simulator, tuple[str, ...]], values: Any, key: jax.Array) -> Any:
    simulator, names = subject
    variables, solved = simulator.run(values, key)
    return {name: variables[name] for name in names}, solved


def _cause(simulator: Simulator, failed: Mapping[str, np.ndarray]) -> str:
    """Why a draw may have failed on agents, who are laid out once."""
    if names := simulator.changing_head_count(failed):
        return tr(
            " The draws of {names} change how many agents there are, so the spread is too narrow. "
            'Project onto Counts(), or fit with S = "1000 - seeds" and I = "seeds".',
            names=listed(names),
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
    names = kept(setup, keep, kernel.outputs)
    limits.check_result(len(seeds), setup.days, len(names) * int(np.prod(kernel.system.shape)))
    with progress.bar("Projecting", len(seeds)) as advance:
        arrays, solved = simulator.over_runs(_run, (simulator, names), dict(draws), seeds, advance)
    if not solved.all():
        failed = {name: own[~solved][0] for name, own in draws.items()}
        cause = _cause(simulator, failed)
        if not solved.any():
            mend = cause or " Run `fit.setup` to see why."
            raise ComputeError(f"the projection failed for every draw.{mend}")
        warn(
            tr(
                "The projection failed for {count} of {count_2} draws; they are left out.{cause}",
                count=(~solved).sum(),
                count_2=len(seeds),
                cause=cause,
            )
        )
    dtype = np.int64 if kernel.whole_numbers else np.float64
    runs = {name: arrays[name][solved].astype(dtype, copy=False) for name in names}
    result = results.build(setup, runs, settings | kernel.describe())
    return result.assign_coords(replicate=np.flatnonzero(solved))
