"""What happened in each place."""

import xarray as xr

from epimodels import results
from epimodels.errors import InputError


def by_place(result: xr.Dataset) -> xr.Dataset:
    """For each replicate and place: `arrival_day`, `peak_day`, `infections` and `attack_rate`.

    The disease has arrived once a place's seeds and infections add up to one person. The peak is
    that of daily infections. Both days are NaN where it never arrives. The attack rate is
    infections per resident on day 0, so reinfection can take it above 1.
    """
    if "place" not in result.dims:
        raise InputError("this result has no places. Run the model with a region.")
    result = results.total(result, keep=("place",))
    daily = results.infections(result)
    if daily is None:
        raise InputError("this result has no infection flow to follow. Keep one in the run.")
    start = result.isel(day=0, drop=True)
    seeds = sum(start[name] for name in results.select(result, host=True, infectious=True))
    residents = sum(start[name] for name in results.select(result, host=True, dead=False))
    arrived = daily.cumsum("day") + seeds >= 1
    reached = arrived.any("day")
    infections = daily.sum("day")
    return xr.Dataset(
        {
            "arrival_day": arrived.idxmax("day").where(reached),
            "peak_day": daily.idxmax("day").where(reached),
            "infections": infections,
            "attack_rate": infections / xr.where(residents > 0, residents, float("nan")),
        }
    )
