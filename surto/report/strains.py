"""What a report says of a model with strains, whose copies are too many to draw one by one."""

import functools

import xarray as xr

import epimodels
from epimodels import Model
from epimodels.execution import results
from epimodels.translation import tr
from surto.report.page import Figure, Section, Table


def _cases(model: Model) -> list[str]:
    """The flows by which hosts are infected, in a model of one strain."""
    return list(results.named(model, host=True, infection=True))


def strain_totals(model: Model) -> list[str]:
    """The variables that hold each strain's infections, first and later ones together."""
    if not (strains := model.strains):
        return []
    return [f"{flow}_{name}_total" for flow in _cases(strains.original) for name in strains.names]


def over_strains(model: Model, result: xr.Dataset) -> xr.Dataset:
    """The compartments and infections under their names in the model of one strain."""
    if not model.strains:
        return result
    found = {}
    for name in model.strains.original.compartments:
        first, *rest = (result[part] for part in model.copies(name))
        found[name] = sum(rest, first).assign_attrs(first.attrs)
    added = [n for n in results.select(result, kind="compartment") if n not in model.compartments]
    found |= {name: result[name] for name in added}
    for name in _cases(model.strains.original):
        found[name] = result[name].assign_attrs(kind="flow", infection=1)
    return xr.Dataset(found, attrs=result.attrs)


def by_strain(model: Model, result: xr.Dataset) -> list[Section]:
    if not (model.strains and (cases := _cases(model.strains.original))):
        return []
    daily, rows = {}, []
    for strain in model.strains.names:
        summed = results.total(result[[f"{n}_{strain}{e}" for n in cases for e in ("", "_total")]])
        first, every = (sum(summed[f"{n}_{strain}{e}"] for n in cases) for e in ("", "_total"))
        assert isinstance(first, xr.DataArray) and isinstance(every, xr.DataArray)
        daily[tr("Strain {strain}", strain=strain)] = every.assign_attrs(kind="tally", host=1)
        mean, naive = every.mean("replicate").values, first.mean("replicate").values.sum()
        rows.append([strain, mean.sum(), naive, mean.sum() - naive, mean.argmax()])
    headers = [
        tr("Strain"),
        tr("Infections"),
        tr("First infections"),
        tr("Later infections"),
        tr("Day of most"),
    ]
    draw = functools.partial(epimodels.plot, xr.Dataset(daily), list(daily))
    figure = Figure(tr("New infections each day, by strain."), draw)
    return [
        Section(
            tr("Strains"), [figure, Table(tr("Strains, as means over any runs."), headers, rows)]
        )
    ]
