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
    """Find when the disease reached each place, when it peaked, and how many it infected.

    Args:
        result: The result of a run with a region, which must have kept a flow of infection.

    Returns:
        An `xarray.Dataset` over `replicate` and `place`, with these variables. Both days are NaN
        where the disease never arrives.

        - `arrival_day` is the first day by which the place's infected seeds and its cases add up to
          one person. A traveller who infects nobody is no arrival.
        - `peak_day` is the day with the most new infections.
        - `infections` is the number of infections of hosts in the whole run.
        - `attack_rate` is the infections per resident of day 0, so reinfection can take it above 1.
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
    """Sum up each place's arrival, peak and attack rate over the replicates.

    Args:
        result: The result of a run with a region, which must have kept a flow of infection.

    Returns:
        A DataFrame with a row for each place, in order of arrival. `reached` is the share of runs
        that reached it. `arrival_day`, `peak_day`, `infections` and `attack_rate` are the medians
        of what `by_place` gives, and each has its middle 95% in columns such as `peak_day_low` and
        `peak_day_high`. The days are over the runs that reached the place.
    """
    answers = by_place(result).reset_coords(drop=True).to_dataframe()
    groups = answers.groupby("place", sort=False)
    table = pd.DataFrame({"reached": groups["arrival_day"].count() / groups.size()})
    for name in answers:
        for suffix, level in ("", 0.5), ("_low", 0.025), ("_high", 0.975):
            table[name + suffix] = groups[name].quantile(level)
    return table.sort_values("arrival_day", kind="stable")


def places_infected(result: xr.Dataset) -> xr.Dataset:
    """Count the places that the disease has reached, and those where it is active, by day.

    A traveller who infects nobody makes a place active but not reached, so at first more places may
    be active than reached.

    Args:
        result: The result of a run with a region, which must have kept a flow of infection.

    Returns:
        An `xarray.Dataset` over `replicate` and `day`. `reached` counts the places where the
        disease has arrived, as in `by_place`, and `active` those with at least one infectious
        person.
    """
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
    """How often a day has each number of cases, as `case_frequencies` returns it.

    The bins are of equal width on a log scale, five to a decade, and empty ones are left out.

    Attributes:
        cases: The middle of each bin, in cases a day.
        frequency: For each bin, the share of the days with cases that fall in it, divided by the
            number of whole counts that it spans.
        slope: The slope of the least-squares line through log `frequency` against log `cases`. It
            is NaN with fewer than three bins.
        r_squared: How well that line fits, from 0 to 1; NaN likewise.
    """

    cases: np.ndarray
    frequency: np.ndarray
    slope: float
    r_squared: float

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the frequencies and their fitted line on log-log axes.

        Args:
            ax: The Matplotlib axes to draw on. With None, a new figure is made.

        Returns:
            The Matplotlib axes.
        """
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
    """Find the distribution of daily cases, to see whether it follows a power law.

    Counts are rounded to whole cases and pooled over all days, runs and places. Days with none are
    left out.

    Args:
        cases: The result of a run with a region, for its new infections; or any counts, such as
            `result.I.sum("place")`.

    Returns:
        A `CaseFrequencies`, with logarithmic bins, and their log-log `slope` and `r_squared`.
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
