"""Each run in a few numbers, and what one variant averts beside another."""

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from epimodels.execution import results
from epimodels.support.errors import InputError, check_known


def outcomes(result: xr.Dataset) -> xr.Dataset:
    """Sum up each run by its cases, deaths and peak, over all places, strata and days.

    Args:
        result: The result of a run, of variants or of a sweep.

    Returns:
        An `xarray.Dataset` over `replicate` and any variants or swept values, with those of these
        variables that the model has.

        - `cases` is the number of infections of hosts. Seeds and births are left out.
        - `deaths` is the number of hosts who leave the model or enter a `dead` compartment, of any
          cause.
        - `peak` is the most hosts at once who infect, or who shed into a reservoir.
        - `peak_day` is the day of that peak.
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
    """Count the cases and deaths that each variant averts, pairing run with run.

    The intervals hold chance alone, not doubt about the parameters. With one run they are NaN.

    Args:
        result: The result of `run_variants`.
        against: The name of the variant that the others are compared with.

    Returns:
        A DataFrame with a row for each other `variant` and each `outcome`, which is `cases`
        (infections of hosts) or `deaths` (of any cause). It has these columns.

        - `total` is the variant's mean.
        - `averted` is the mean fall from `against`, and `share` is that fall as a share.
        - `low` and `high` are a 95% confidence interval of the mean fall. More replicates narrow
          it.
        - `runs_low` and `runs_high` hold the middle 95% of the falls in single runs, which is what
          one epidemic may see.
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
