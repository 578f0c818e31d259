"""Rt, the effective reproduction number along a run, by the next-generation method."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

from epimodels.analysis import eigensolver, next_generation
from epimodels.analysis.r0_and_growth import check_recovery
from epimodels.analysis.roles import roles_of
from epimodels.execution import batches, results
from epimodels.support import progress
from epimodels.support.errors import InputError, listed
from epimodels.system.setup import Setup
from epimodels.system.triggers import Since

_ENTRIES_AT_ONCE = 2**20


def rt(setup: Setup, result: xr.Dataset) -> xr.DataArray:
    """Find the effective reproduction number on each morning of a run.

    It is the next-generation number at that morning's counts and rates, with interventions and
    drifts. Each place is taken alone. With strains, it is that of the one that spreads best.

    Args:
        setup: The `Setup` that was run.
        result: Its whole result from any engine, with all its variables and dimensions.

    Returns:
        An `xarray.DataArray` named `Rt`, over `replicate`, `day` and any `place`.
    """
    system = next_generation.isolated(next_generation.baseline(setup))
    model = system.model
    entries = system.shape[0] * (len(roles_of(model).infected) * system.shape[1]) ** 2
    _check_result(setup, result)
    # Stages do not change what a new case will do, so each count goes whole to its first part.
    counts = _stacked(setup, result, {n: model.index(n) for n in model.parts}, model.compartments)
    drifts = _drifts(setup, result)
    since = _triggers(setup, result, counts, drifts)
    times = np.tile(result["day"].values.astype(float), len(counts))
    moments = times, *jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), (counts, since, drifts))
    size = min(len(times), max(1, _ENTRIES_AT_ONCE // entries))

    def leading(*chosen: Any) -> np.ndarray:
        new, lost = jax.device_get(next_generation.matrices_along(system, *chosen))
        check_recovery(lost)
        return eigensolver.leading_values(new, lost)

    with progress.bar("Finding Rt", len(times)) as advance:
        values = batches.padded_map(leading, size, *moments, advance=advance)
    layout = results.total(result[[model.compartments[0]]], keep=("place",))[model.compartments[0]]
    layout = layout.transpose("replicate", "day", ...)
    return xr.DataArray(values.reshape(layout.shape), layout.coords, layout.dims, name="Rt")


def _check_result(setup: Setup, result: xr.Dataset) -> None:
    system = setup.system
    needed = system.model.variables if system.plan.triggers else system.model.parts
    if "seed" in result.attrs and result.attrs.get("engine") != "ode":
        needed = (*needed, *(each.output for each in system.plan.drifts))
    if missing := [name for name in needed if name not in result]:
        raise InputError(f"Rt needs the whole result, and this lacks {listed(missing)}.")
    sizes = dict(result.sizes)
    shape = (
        sizes.pop("place", 1),
        sizes.pop(results.STRATUM, 1) + sizes.pop(results.VECTOR_STRATUM, 0),
    )
    if shape != system.shape or sizes.keys() != {"replicate", "day"}:
        raise InputError("Rt needs the result of running this setup, with all its dimensions.")


def _stacked(
    setup: Setup, result: xr.Dataset, rows: Mapping[str, int], every: tuple[object, ...]
) -> np.ndarray:
    """`[replicate, day, row, place, stratum]`, with these variables in these of `every` row."""
    system = setup.system
    runs = result.sizes["replicate"], result.sizes["day"]
    array = np.zeros((*runs, len(every), *system.shape))
    for name, row in rows.items():
        ordered = result[name].transpose("replicate", "day", ...).values
        ordered = ordered.reshape(*runs, system.shape[0], -1)
        first = system.sides.first_vector * (results.VECTOR_STRATUM in result[name].dims)
        array[:, :, row, :, first : first + ordered.shape[-1]] = ordered
    return array


def _drifts(setup: Setup, result: xr.Dataset) -> Any:
    """The ODE's result has none."""
    names = [each.output for each in setup.system.plan.drifts]
    if not {*names} <= result.keys():
        return ()
    return tuple(np.log(_stacked(setup, result, {n: 0}, (n,))[:, :, 0, :, :1]) for n in names)


def _triggers(setup: Setup, result: xr.Dataset, counts: np.ndarray, drifts: Any) -> Since:
    """A result does not hold its thresholds' states, so they are worked out again."""
    if not (system := setup.system).plan.triggers:
        return ()
    model, tallies = system.model, dict(system.model.tallies)
    rows = {name: found[0] for name, found in model.counted.items() if name not in tallies}
    flows = _stacked(setup, result, rows, model.flows)
    return jax.device_get(
        next_generation.triggers_along(system, result["day"].values, counts, flows, drifts)
    )
