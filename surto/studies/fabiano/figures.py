"""The study's plots."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.display import plots
from epimodels.experiments.variants import BASELINE
from surto.studies.fabiano import equations
from surto.studies.fabiano.outbreak import CONTROL, Outbreak
from surto.studies.fabiano.season import Match, Season

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE, _, _RED = plots.PALETTE[:3]


def _months(ax: "Axes") -> None:
    from matplotlib import dates

    ax.margins(x=0)
    ax.xaxis.set_major_locator(dates.MonthLocator())
    ax.xaxis.set_major_formatter(dates.DateFormatter("%b"))


def _weeks(season: Season) -> np.ndarray:
    return season.result["date"].values[4::7][: len(season.catches)]


def females(season: Season, *, ax: "Axes") -> None:
    ax = plots.styled_axes(ax)
    ax.plot(season.result["date"], season.females, color=_BLUE, label="Adult females")
    ax.plot([], [], color=_RED, linewidth=0.9, label="Temperature")
    plots.count_axis(ax, "Adult females")
    warmth = ax.twinx()
    warmth.plot(_weeks(season), season.temperature, color=_RED, linewidth=0.9)
    warmth.set_ylabel("Mean of the week, °C")
    warmth.spines["top"].set_visible(False)
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    _months(ax)


def catches(season: Season, profile: pd.Series | None, fit: Match | None, *, ax: "Axes") -> None:
    ax, weeks = plots.styled_axes(ax), _weeks(season)
    label = "Virtual traps" + (f" × {fit.scale:.2g}" if fit else "")
    ax.plot(weeks, season.catches * (fit.scale if fit else 1), color=_BLUE, label=label)
    if profile is not None:
        ax.plot(weeks[profile.index], profile, "o", color="black", ms=3.5, label="Real traps")
    plots.count_axis(ax, "Females a trap a week")
    ax.legend(frameon=False)
    _months(ax)


def _infectious(result: xr.Dataset) -> np.ndarray:
    return (result["Ah"] + result["Ih"]).values


def well_mixed(runs: xr.Dataset, curve: xr.Dataset, *, ax: "Axes") -> None:
    ax = plots.styled_axes(ax)
    days = plots.time_axis(ax, runs)
    plots.band(ax, days, _infectious(runs), _RED, label="Infectious people")
    plots.band(ax, days, runs["Iv"].values, _BLUE, label="Infectious mosquitoes")
    ax.plot(days, _infectious(curve)[0], "k--", linewidth=1, label="Zhao's equations")
    ax.plot(days, curve["Iv"][0], "k--", linewidth=1)
    plots.count_axis(ax, "Individuals")
    ax.legend(frameon=False)


def seasons(both: Outbreak, *, ax: "Axes") -> None:
    shown = BASELINE, CONTROL
    _beside(ax, both, shown, lambda result: equations.females(result).values, "Adult females")


def variants(both: Outbreak, *, ax: "Axes") -> None:
    _beside(ax, both, list(both.town["variant"].values), _infectious, "Infectious people")


def _beside(
    ax: "Axes",
    both: Outbreak,
    shown: Collection[str],
    count: Callable[[xr.Dataset], np.ndarray],
    counted: str,
) -> None:
    ax = plots.styled_axes(ax)
    dates = plots.time_axis(ax, both.town)
    for name, colour in zip(both.town["variant"].values, plots.PALETTE, strict=False):
        if name in shown:
            town, ode = (count(each.sel(variant=name)) for each in (both.town, both.ode))
            plots.band(ax, dates, town, colour, label=name, linewidth=1)
            ax.plot(dates, ode[0], "--", color=colour, linewidth=1.8)
    ax.plot([], [], "k--", linewidth=1.8, label="Zhao's equations, with the town's season")
    plots.count_axis(ax, counted)
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
