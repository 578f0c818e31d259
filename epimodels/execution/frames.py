"""Results as pandas tables."""

import pandas as pd
import xarray as xr

from epimodels.execution.results import FLOW_DATE, STRATUM, VECTOR_STRATUM
from epimodels.support.arguments import check_type


def to_frame(result: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    """Turn a result into a tidy pandas table.

    A row's flows happened during the day before its `date`. A variable that lacks some strata, as
    vectors lack the hosts', stands in the first stratum's rows alone, so that sums are right.

    Args:
        result: Any xarray Dataset or DataArray, as a run, a sweep or `rt` gives.

    Returns:
        A DataFrame whose first columns label each row (`replicate`, `day`, and any `date`, `place`,
        `stratum`, `variant` or swept parameter). A column for each compartment and flow follows.
    """
    check_type("result", result, xr.Dataset | xr.DataArray, "an xarray dataset, as a run gives")
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    for dim in (dim for dim in (STRATUM, VECTOR_STRATUM) if dim in result.dims):
        first = result[dim] == result[dim][0]
        result = result.assign({n: v.where(first) for n, v in result.items() if dim not in v.dims})
    dims = list(dict.fromkeys(dim for variable in result.values() for dim in variable.dims))
    if not dims:
        return to_frame(result.expand_dims("row")).drop(columns="row")
    # A date follows its day; a place's coordinates would only repeat.
    labels = [
        name
        for dim in dims
        for name in (dim, *(c for c in result.coords if result[c].dims == (dim,)))
        if name == dim or dim != "place"
    ]
    table = result.to_dataframe(dims).reset_index()
    return table[[*dict.fromkeys(name for name in labels if name != FLOW_DATE), *result.data_vars]]
