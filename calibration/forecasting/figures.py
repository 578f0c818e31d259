"""Plots of a forecast, and of a track record."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from calibration.forecasting.cases.history import History
from calibration.forecasting.cases.late_reports import Lateness
from calibration.forecasting.scoring import ALL
from calibration.forecasting.wording import ahead, model_name, overall
from epimodels.display import plots
from epimodels.display.plots import PALETTE
from epimodels.translation import tr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BANDS = {"90%": (0.05, 0.95, 0.2), "50%": (0.25, 0.75, 0.4)}
_LEAST_SHOWN = 30  # periods of the past


def fan(
    quantiles: xr.DataArray, history: History, late: Lateness, threshold: float, ax: "Axes | None"
) -> "Axes":
    """Of one model and location. A backtest shows the origins that lie a horizon apart."""
    ax, horizon = plots.styled_axes(ax), quantiles.sizes["horizon"]
    location = history.locations.index(quantiles["location"].item())
    values, scaled = history.values[location], late.corrected(history).values[location]
    times = history.times(history.last_days)
    origins = times.searchsorted(quantiles["reference_date"].values)
    shown = origins[-1] + horizon
    for number, origin in reversed([*enumerate(origins)]):
        if origin > shown - horizon:
            continue
        own, is_first, shown = quantiles[number], origin == origins[-1], origin
        ends = own["target_end_date"].values
        if horizon == 1:  # a band needs a width
            ends = ends + (times[1] - times[0]) / 3 * np.array([-1, 1])
        along = np.broadcast_to(own.T, (own.sizes["quantile"], len(ends)))
        by_level = dict(zip(own["quantile"].values.tolist(), along, strict=True))
        ax.plot(ends, by_level[0.5], color=PALETTE[0], label=tr("Median") * int(is_first))
        for name, (low, high, alpha) in _BANDS.items():
            style = {
                "alpha": alpha,
                "linewidth": 0,
                "label": tr("{name} band", name=name) * int(is_first),
            }
            ax.fill_between(ends, by_level[low], by_level[high], color=PALETTE[0], **style)  # type: ignore[arg-type]
    before = max(_LEAST_SHOWN, 2 * horizon) if len(origins) == 1 else horizon + 4
    periods = np.arange(history.periods)[max(0, origins[0] - before) : origins[-1] + horizon + 1]
    is_late = periods >= history.periods - late.unfinished
    size = 3.5 if len(periods) < 80 else 2
    for label, chosen, face in (
        (tr("Reported"), ~is_late, "black"),
        (tr("Incomplete"), is_late, "white"),
    ):
        if chosen.any():
            points = times[periods[chosen]], values[periods[chosen]]
            ax.plot(*points, "o", color="black", mfc=face, markersize=size, label=label)
    is_scaled = is_late & (periods < history.periods - late.distrusted)
    if (raised := periods[is_scaled]).size:
        ax.plot(times[raised], scaled[raised], "+", color="black", label=tr("Scaled up"))
    if threshold < 1.5 * ax.get_ylim()[1]:  # or it would flatten the rest
        ax.axhline(threshold, color=PALETTE[2], linestyle=":", linewidth=1, label=tr("Threshold"))
    plots.time_axis(ax, xr.Dataset(coords={"date" if history.is_dated else "day": times}))
    ax.margins(x=0.02)
    target = tr("cases") if history.target == "cases" else history.target
    target = target[:1].upper() + target[1:]
    plots.count_axis(ax, tr("{target}, by {unit}", target=target, unit=tr(history.unit)))
    if not history.is_unnamed:
        ax.set_title(plots.literal(quantiles["location"].item()), loc="left", fontsize=10)
    plots.legend_beside(ax, fontsize=8)
    return ax


def skill(scores: pd.DataFrame, unit: str, ax: "Axes | None") -> "Axes":
    """Each model's score on logs over that of the flat baseline, by horizon."""
    from matplotlib.ticker import MaxNLocator, NullFormatter

    ax, rows = plots.styled_axes(ax), overall(scores).drop(ALL, level="horizon").reset_index()
    for number, (model, own) in enumerate(rows.groupby("model_id", sort=False)):
        horizons, ratio = own["horizon"].astype(int), "log_wis_vs_flat"
        colour = PALETTE[-1] if model == "flat" else PALETTE[number % len(PALETTE)]
        marker = "o" if len(own) < 15 else ""
        ax.plot(
            horizons,
            own[ratio],
            marker=marker,
            color=colour,
            label=plots.literal(model_name(model)),
        )
        band = own[f"{ratio}_low"], own[f"{ratio}_high"]
        ax.fill_between(horizons, *band, color=colour, alpha=0.12, linewidth=0)
    ax.set_yscale("log", base=2)
    ax.yaxis.set_major_formatter("{x:.3g}")
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=ahead(unit), ylabel=tr("Error, over that of flat"))
    plots.legend_beside(ax)
    return ax
