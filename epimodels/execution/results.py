"""The one result that every engine returns, an `xarray.Dataset`, and ways to read it."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from epimodels.io.disk_arrays import DiskArray
from epimodels.language.flows import visible
from epimodels.language.model import Model
from epimodels.support import machines
from epimodels.system.setup import Setup

_PLACE_LABELS = ("latitude", "longitude", "population")
FLOW_DATE = "flow_date"
STRATUM, VECTOR_STRATUM = "stratum", "vector_stratum"
GROUPS = ("place", STRATUM, VECTOR_STRATUM)
_EXTRA_OUTPUT = {"kind": "gauge", "host": 0}
_FEW_TERMS = 3
_FACTOR = {"kind": "factor", "host": 0}


def trim(setup: Setup, name: str, array: Any) -> Any:
    """Drop the trailing `place` and `stratum` axes where the variable has none."""
    first = setup.stratification.first_vector
    strata = {STRATUM: slice(first), VECTOR_STRATUM: slice(first, None), None: 0}
    kept = slice(None) if setup.region else 0, strata[strata_dim(setup, name)]
    if isinstance(array, DiskArray):
        return array.lazily((slice(None), slice(None), *kept))
    return array[(..., *kept)]


def strata_dim(setup: Setup, name: str) -> str | None:
    """The dimension along which a variable has strata, if any."""
    notes = _describe(setup.system.model).get(name)
    if notes is None:
        return None
    if notes["host"] or notes.get("among_hosts"):
        return STRATUM if setup.strata else None
    return VECTOR_STRATUM if setup.vector_strata else None


def build(setup: Setup, arrays: Mapping[str, np.ndarray], settings: dict[str, Any]) -> xr.Dataset:
    """Label arrays of shape `[replicate, day, place, stratum]`."""
    replicates = len(next(iter(arrays.values())))
    days = np.arange(setup.days + 1)
    coords: dict[str, Any] = {"replicate": np.arange(replicates), "day": days}
    dims = ["replicate", "day"]
    if setup.first_date:
        coords["date"] = ("day", (np.datetime64(setup.first_date) + days).astype("datetime64[s]"))
        if FLOW_DATE not in arrays:
            coords[FLOW_DATE] = ("day", coords["date"][1] - np.timedelta64(1, "D"))
    if setup.region:
        dims.append("place")
        coords["place"] = list(setup.places)
        columns = setup.region.columns
        coords |= {name: ("place", columns[name]) for name in _PLACE_LABELS if name in columns}
    for whole in setup.stratification.wholes:
        dim = STRATUM if whole.of_hosts else VECTOR_STRATUM
        coords[dim] = list(whole.names)
        crossed = setup.stratification.side(whole.of_hosts)[1:]
        for label, axis in zip(whole.strata.axes, crossed, strict=True):
            coords[label] = dim, np.array(axis.names)[axis.codes[axis.codes >= 0]]
    notes = _describe(setup.system.model) | {d.output: _FACTOR for d in setup.system.plan.drifts}

    def labelled(name: str) -> tuple[Any, ...]:
        own = [*dims, *filter(None, [strata_dim(setup, name)])]
        return own, trim(setup, name, arrays[name]), notes.get(name, _EXTRA_OUTPUT)

    return xr.Dataset(
        {name: labelled(name) for name in arrays},
        coords,
        {"model": setup.model.name, "device": machines.platform(), **settings},
    )


@functools.lru_cache(maxsize=256)
def _describe(model: Model) -> dict[str, dict[str, Any]]:
    """Enough about each variable to plot and compare a result without its model."""
    disease = model.disease

    def home(compartment: str) -> dict[str, int]:
        if compartment in model.hosts and compartment not in model.people:
            return {"host": 0, "among_hosts": 1}  # a reservoir with no population of its own
        return {"host": int(compartment in model.hosts)}

    notes: dict[str, dict[str, Any]] = {
        name: {
            "kind": "compartment",
            **home(name),
            "infectious": int(name in disease.infectious),
            "infected": int(name in disease.infected),
            "dead": int(name in model.dead),
        }
        for name in model.parts
    }
    for flow in model.flows:
        notes[visible(flow.name)] = {
            "kind": "flow",
            **home(flow.ends[0]),
            "infection": int(visible(flow.name) in disease.cases),
            "seeding": int(visible(flow.name) in disease.seedings),
            "source": visible(flow.source or ""),
            "target": visible(flow.target or ""),
        }
    for name, _ in model.tallies:
        of_hosts = all(model.flows[i].ends[0] in model.hosts for i in model.counted[name])
        notes[name] = {"kind": "tally", "host": int(of_hosts)}
    return notes


def select(result: xr.Dataset, **marks: object) -> list[str]:
    """The variables with these attributes, as in `select(result, kind="flow", host=True)`."""
    return list(_marked({str(name): x.attrs for name, x in result.data_vars.items()}, marks))


def named(model: Model, **marks: object) -> tuple[str, ...]:
    """What `select` would give from a result of this expanded model."""
    return _marked(_describe(model), marks)


def _marked(notes: Mapping[str, Any], marks: Mapping[str, object]) -> tuple[str, ...]:
    return tuple(name for name, own in notes.items() if marks.items() <= own.items())


def sum_label(names: Sequence[str]) -> str:
    """A short name for a sum of variables. Many copies of `I`, as strains make, are `I_*`."""
    stems = [name.partition("_")[0] for name in names]
    if len(names) > _FEW_TERMS:
        pairs = zip(names, stems, strict=True)
        names = [*{f"{stem}_*" if stems.count(stem) > 1 else name: 0 for name, stem in pairs}]
    return " + ".join(names)


def total(result: xr.Dataset, keep: tuple[str, ...] = ()) -> xr.Dataset:
    """Sum over places and strata, except the dimensions in `keep`. A drift takes its mean."""
    dims = [dim for dim in GROUPS if dim in result.dims and dim not in keep]
    if not dims:
        return result
    summed = result.sum(dims, keep_attrs=True, skipna=False)
    factors = select(result, kind="factor") if "place" in dims else []
    return summed.assign({name: result[name].mean("place", keep_attrs=True) for name in factors})


def infections(result: xr.Dataset) -> xr.DataArray | None:
    """New infections of hosts each day; None if the result holds no such flow."""
    names = select(result, infection=True, host=True)
    return result[names].to_dataarray().sum("variable") if names else None
