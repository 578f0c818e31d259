"""What happened in each place: arrival, peak and attack rate."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.display import plots
from epimodels.execution import results
from epimodels.support.errors import InputError
from epimodels.translation import tr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS_PER_DECADE = 5


def by_place(result: xr.Dataset) -> xr.Dataset:
    """For each replicate and place: `arrival_day`, `peak_day`, `infections` and `attack_rate`.

    The disease has arrived once a place's infected seeds and its cases add up to one person. The
    peak is that of daily infections. Both days are NaN where it never arrives. The attack rate is
    infections per resident on day 0, so reinfection can take it above 1.
    """
    result, daily = _daily_infections(result)
    people = residents(result.isel(day=0, drop=True))
    arrived = _arrived(result, daily)
    reached = arrived.any("day")
    infections = daily.sum("day")
    return xr.Dataset(
        {
            "arrival_day": arrived.idxmax("day").where(reached),
            "peak_day": daily.idxmax("day").where(reached),
            "infections": infections,
            "attack_rate": infections / people.where(people > 0),
        }
    )


def residents(result: xr.Dataset) -> xr.DataArray:
    """The living hosts; in a result that has not kept them all, the places' population."""
    flows = results.select(result, kind="flow", host=True)
    ends = {result[flow].attrs.get(end) for flow in flows for end in ("source", "target")}
    if ends <= {*result.data_vars, "", None}:
        first, *rest = (result[name] for name in results.select(result, host=True, dead=False))
        return sum(rest, first)
    return result.coords.get("population", xr.DataArray(np.nan))


def place_summary(result: xr.Dataset) -> pd.DataFrame:
    """`by_place` over replicates, in order of arrival.

    Each answer has its median, and its middle 95% as `_low` and `_high`. The days are over the
    runs that reached the place, whose share is `reached`.
    """
    answers = by_place(result).reset_coords(drop=True).to_dataframe()
    groups = answers.groupby("place", sort=False)
    table = pd.DataFrame({"reached": groups["arrival_day"].count() / groups.size()})
    for name in answers:
        for suffix, level in ("", 0.5), ("_low", 0.025), ("_high", 0.975):
            table[name + suffix] = groups[name].quantile(level)
    return table.sort_values("arrival_day", kind="stable")


def places_infected(result: xr.Dataset) -> xr.Dataset:
    """For each replicate and day, how many places have been `reached`, and how many are `active`:
    they hold at least one infectious person."""
    result, daily = _daily_infections(result)
    ill = sum((result[name] for name in _infectious(result)), 0 * daily)
    return xr.Dataset({"reached": _arrived(result, daily), "active": ill >= 1}).sum("place")


def _daily_infections(result: xr.Dataset) -> tuple[xr.Dataset, xr.DataArray]:
    if "place" not in result.dims:
        raise InputError("this result has no places. Run the model with a region.")
    result = results.total(result, keep=("place",))
    if (daily := results.infections(result)) is None:
        raise InputError("this result has no infection flow to follow. Keep one in the run.")
    return result, daily


def _infectious(result: xr.Dataset) -> list[str]:
    return results.select(result, host=True, infectious=True)


def _arrived(result: xr.Dataset, daily: xr.DataArray) -> xr.DataArray:
    # Older results mark only the infectious.
    infected = {*results.select(result, host=True, infected=True), *_infectious(result)}
    seeds = sum(result[name].isel(day=0, drop=True) for name in sorted(infected))
    daily = sum((result[name] for name in results.select(result, host=True, seeding=True)), daily)
    so_far = daily.copy(data=np.cumsum(daily.values, daily.get_axis_num("day")))
    return so_far + seeds >= 1 - 1e-9  # one person shared among strata may not add up exactly


@dataclass(frozen=True, eq=False)
class CaseFrequencies:
    """How often a day has each number of cases, in bins of equal width on a log scale.

    Attributes:
        slope: Of the least-squares line through log `frequency` against log `cases`.
        r_squared: How well that line fits. Both are NaN with fewer than three bins.
    """

    cases: np.ndarray
    frequency: np.ndarray
    slope: float
    r_squared: float

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        ax = plots.styled_axes(ax)
        ax.loglog(self.cases, self.frequency, "o", color=plots.PALETTE[0], markersize=4)
        if not np.isnan(self.slope):
            x, y = np.log(self.cases), np.log(self.frequency)
            line = np.exp(y.mean() + self.slope * (x - x.mean()))
            label = tr(
                "Slope {slope:.2f}, R² {r_squared:.2f}", slope=self.slope, r_squared=self.r_squared
            )
            ax.plot(self.cases, line, color=plots.PALETTE[2], linewidth=1, label=label)
            ax.legend(frameon=False)
        ax.set(xlabel=tr("Cases in a day"), ylabel=tr("Share of the days with cases"))
        return ax


def case_frequencies(cases: xr.Dataset | xr.DataArray) -> CaseFrequencies:
    """The distribution of daily cases, rounded to whole ones, over all days, runs and places.

    Args:
        cases: A result, for its new infections; or any counts, such as `result.I.sum("place")`.
    """
    counts = _daily_infections(cases)[1] if isinstance(cases, xr.Dataset) else cases
    whole = np.round(np.asarray(counts)[np.asarray(counts) > 0.5])
    steps = np.arange(np.log10(whole.max(initial=1) + 1) * _BINS_PER_DECADE + 1)
    edges = np.unique(np.round(10 ** (steps / _BINS_PER_DECADE)))
    # The last bin ends with the data, or its density would be understated.
    edges = np.unique(edges.clip(whole.min(initial=edges[-1]), whole.max(initial=1) + 1))
    found = np.histogram(whole, edges - 0.5)[0] if len(whole) else np.zeros(0)
    middles = np.sqrt(edges[:-1] * (edges[1:] - 1))[found > 0]
    frequency = (found / np.diff(edges))[found > 0] / max(len(whole), 1)
    slope = r_squared = np.nan
    if len(middles) >= 3:
        (xx, xy), (_, yy) = np.cov(np.log(middles), np.log(frequency))
        slope, r_squared = xy / xx, xy**2 / (xx * yy) if yy > 1e-20 else 1.0
    return CaseFrequencies(middles, frequency, float(slope), float(r_squared))
