"""Each run in a few numbers, and what one variant averts beside another."""

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from epimodels.execution import results
from epimodels.support.errors import InputError, check_known


def outcomes(result: xr.Dataset) -> xr.Dataset:
    """The hosts' totals in each run, over all places, strata and days.

    As far as the model has them: `cases` (infections, seeds left out), `deaths` (of any cause),
    `peak` (the most who infect or shed at once) and `peak_day`.
    """
    summed = results.total(result)
    ends = ["", *results.select(summed, dead=True)]
    leaving = [n for end in ends for n in results.select(summed, host=True, target=end)]
    flows = {
        "cases": results.select(summed, host=True, infection=True),
        "deaths": [name for name in leaving if summed[name].attrs["source"] not in ends],
    }
    found = {key: _added(summed, names).sum("day") for key, names in flows.items() if names}
    if "deaths" not in found and results.select(summed, among_hosts=True, target=""):
        found["deaths"] = 0 * _added(summed, results.select(summed, target="")).sum("day")
    if infectious := results.select(summed, host=True, infectious=True):
        ill = _added(summed, infectious)
        found |= {"peak": ill.max("day"), "peak_day": ill.idxmax("day").astype(int)}
    return xr.Dataset(found).drop_attrs()


def _added(result: xr.Dataset, names: list[str]) -> xr.DataArray:
    return result[names].to_dataarray().sum("variable")


def averted(result: xr.Dataset, *, against: str = "baseline") -> pd.DataFrame:
    """The cases and deaths that each variant of `run_variants` averts, pairing run with run.

    A row for each variant and outcome. `total` is its mean, and `averted` the mean fall from
    `against`, which `share` gives as a share. `low` and `high` bound that mean with 95%
    confidence; `runs_low` and `runs_high` hold the middle 95% of single runs. With one run there
    are no intervals, and they are NaN.
    """
    if "variant" not in result.dims:
        raise InputError("this result has no variants. Get one from run_variants().")
    names = result["variant"].values.tolist()
    check_known("variant", against, names)
    totals, rows = outcomes(result), []
    for name in (name for name in names if name != against):
        for outcome in (key for key in ("cases", "deaths") if key in totals):
            before, after = (totals[outcome].sel(variant=v).values.ravel() for v in (against, name))
            fall, base = before - after, before.mean()
            fall = np.where(abs(fall) > 1e-13 * before, fall, 0 * fall)  # less is rounding
            share = fall.mean() / base if base else np.nan
            rows.append([name, outcome, after.mean(), fall.mean(), share, *_intervals(fall)])
    columns = ["total", "averted", "share", "low", "high", "runs_low", "runs_high"]
    table = pd.DataFrame(rows, columns=["variant", "outcome", *columns])
    return table.set_index(["variant", "outcome"])


def _intervals(falls: np.ndarray) -> list[float]:
    if len(falls) < 2:
        return [np.nan] * 4
    margin = scipy.special.stdtrit(len(falls) - 1, 0.975) * falls.std(ddof=1) / np.sqrt(len(falls))
    return [falls.mean() - margin, falls.mean() + margin, *np.quantile(falls, [0.025, 0.975])]
