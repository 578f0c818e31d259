"""The one result that every engine returns, an `xarray.Dataset`, and ways to read it."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

from epimodels.binding import Setup
from epimodels.flows import Infection
from epimodels.model import Model

_PLACE_LABELS = ("latitude", "longitude", "population")


def variable_names(model: Model) -> tuple[str, ...]:
    return (*model.compartments, *(flow.name for flow in model.flows))


def trim(setup: Setup, array: Any) -> Any:
    """Drop the trailing `place` and `stratum` axes where the setup has none."""
    return array[..., slice(None) if setup.region else 0, 0]


def build(setup: Setup, arrays: Mapping[str, np.ndarray], settings: dict[str, Any]) -> xr.Dataset:
    """Label arrays of shape `[replicate, day, place, stratum]`."""
    replicates = len(next(iter(arrays.values())))
    days = np.arange(setup.days + 1)
    coords: dict[str, Any] = {"replicate": np.arange(replicates), "day": days}
    dims = ["replicate", "day"]
    if setup.first_date:
        coords["date"] = ("day", (np.datetime64(setup.first_date) + days).astype("datetime64[s]"))
    if setup.region:
        dims.append("place")
        coords["place"] = list(setup.places)
        columns = setup.region.columns
        coords |= {name: ("place", columns[name]) for name in _PLACE_LABELS if name in columns}
    notes = _describe(setup.model)
    return xr.Dataset(
        {name: (dims, trim(setup, array), notes[name]) for name, array in arrays.items()},
        coords,
        {"model": setup.model.name, "device": jax.default_backend(), **settings},
    )


def _describe(model: Model) -> dict[str, dict[str, Any]]:
    """Enough about each variable to plot and compare a result without its model."""
    infections = [flow for flow in model.flows if isinstance(flow, Infection)]
    infectious = {who for flow in infections for who, _ in flow.by}
    notes: dict[str, dict[str, Any]] = {
        name: {
            "kind": "compartment",
            "host": int(name in model.hosts),
            "infectious": int(name in infectious),
            "dead": int(name in model.dead),
        }
        for name in model.compartments
    }
    for flow in model.flows:
        notes[flow.name] = {
            "kind": "flow",
            "host": int(flow.ends[0] in model.hosts),
            "infection": int(flow in infections),
            "source": flow.source or "",
            "target": flow.target or "",
        }
    return notes


def select(result: xr.Dataset, **marks: object) -> list[str]:
    """The variables with these attributes, as in `select(result, kind="flow", host=True)`."""
    return [
        str(name)
        for name, variable in result.data_vars.items()
        if all(variable.attrs.get(mark) == wanted for mark, wanted in marks.items())
    ]


def total(result: xr.Dataset, keep: tuple[str, ...] = ()) -> xr.Dataset:
    """Sum over places and strata, except the dimensions in `keep`."""
    dims = [dim for dim in ("place", "stratum") if dim in result.dims and dim not in keep]
    return result.sum(dims, keep_attrs=True, skipna=False) if dims else result


def infections(result: xr.Dataset) -> xr.DataArray | None:
    """New infections of hosts each day; None if the result holds no such flow."""
    names = select(result, infection=True, host=True)
    return result[names].to_dataarray().sum("variable") if names else None
