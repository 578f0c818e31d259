"""Plots of a fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from calibration.problem.unknowns import BY_DAY, BY_PLACE
from epimodels import InputError
from epimodels.display import plots
from epimodels.display.plots import PALETTE, literal
from epimodels.support.errors import check_known, unknown
from epimodels.tables import fold
from epimodels.translation import tr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PAIRED = 6
_MOST_LABELLED_PLACES = 30


def _series(rows: pd.DataFrame, series: int) -> pd.DataFrame:
    if series not in rows["series"].values:
        raise InputError(f"series must be from 0 to {rows['series'].max()}, not {series!r}.")
    return rows[rows["series"] == series]


def _times(ax: "Axes", rows: pd.DataFrame) -> np.ndarray:
    coords = {name: ("row", rows[name].to_numpy()) for name in ("day", "date") if name in rows}
    times = plots.time_axis(ax, xr.Dataset(coords=coords))
    ax.margins(x=0.02)
    return times


def _curve(rows: pd.DataFrame) -> str:
    return tr("Predicted from the rows before") if "ess" in rows else tr("Fitted model")


def against_data(
    rows: pd.DataFrame, series: int, wanted: dict[str, str | None], ax: "Axes | None"
) -> "Axes":
    rows, ax = _series(rows, series), plots.styled_axes(ax)
    label, data = rows["of"].iloc[0], tr("Data")
    for kind, name in wanted.items():
        if name is not None:
            names = rows[kind] if kind in rows else pd.Series("", rows.index)
            if not (chosen := names.map(fold) == fold(name)).any():
                raise unknown(f"observed {kind}", name, filter(None, names.unique()))
            rows = rows[chosen]
    if chosen_names := [literal(name) for name in wanted.values() if name is not None]:
        ax.set_title(", ".join(chosen_names), loc="left", fontsize=10)
    if rows["day"].duplicated().any() or rows["place"].nunique() > 1:
        # The bands of places do not add up to that of their sum.
        kept = dict.fromkeys(rows.columns.intersection(["date", "period", "ess"]), "first")
        summed = rows.groupby("day").agg({"observed": "sum", "expected": "sum", **kept})
        rows, data = summed.reset_index(), tr("Data, summed where observed")
    lengths = rows["period"].to_numpy()
    uneven = lengths.min() != lengths.max()
    per = lengths if uneven else 1
    times = _times(ax, rows)
    if "low" in rows:
        band = rows["low"] / per, rows["high"] / per
        ax.fill_between(
            times, *band, color=PALETTE[0], alpha=0.18, linewidth=0, label=tr("95% predictive band")
        )
    ax.plot(times, rows["expected"] / per, color=PALETTE[0], label=_curve(rows))
    size = 4 if len(rows) < 80 else 2.5
    ax.plot(times, rows["observed"] / per, "o", color="black", markersize=size, label=data)
    unit = {0: "", 1: tr(" per day"), 7: tr(" per week")}.get(
        1 if uneven else lengths[0], tr(" per period")
    )
    plots.count_axis(ax, label + unit if unit else tr("Observed {label}", label=label))
    if (rows["observed"] < 0).any():
        ax.autoscale(axis="y")
    ax.legend(frameon=False)
    return ax


def residuals(rows: pd.DataFrame, series: int, ax: "Axes | None") -> "Axes":
    rows, ax = _series(rows, series), plots.styled_axes(ax)
    ax.axhspan(-2, 2, color=PALETTE[0], alpha=0.1, linewidth=0)
    ax.axhline(0, color=PALETTE[0], linewidth=1)
    size, alpha = (4, 1) if len(rows) < 400 else (2, 0.25)
    ax.plot(_times(ax, rows), rows["residual"], "o", color="black", markersize=size, alpha=alpha)
    if rows["residual"].abs().max() > 20:
        ax.set_yscale("symlog", linthresh=2)
    ax.set_ylabel(tr("Residual, in standard deviations"))
    return ax


def reproduction(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    ax = plots.styled_axes(ax)
    times = _times(ax, table)
    ax.axhline(1, color="grey", linestyle=":")
    ax.fill_between(times, table["low"], table["high"], color=PALETTE[0], alpha=0.25, linewidth=0)
    ax.plot(times, table["value"], color=PALETTE[0])
    plots.count_axis(ax, tr("Rt, with its 95% band"))
    return ax


def pairs(draws: xr.Dataset, names: Sequence[str] | None, ax: "Axes | None") -> "Axes":
    offered = [str(name) for name in draws if draws[name].ndim == 2]
    # Under `mle`, a spread is held at its estimate.
    varied = [name for name in offered if np.ptp(draws[name].values)] or offered
    names = varied[:_MOST_PAIRED] if names is None else list(names)
    for name in names:
        check_known("unknown", name, offered)
    side = min(9, 2 + 1.5 * len(names))
    ax = plots.styled_axes(ax, (side, side))
    ax.set_axis_off()
    values, cell = [draws[name].values.ravel() for name in names], 1 / len(names)
    for row, column in zip(*np.tril_indices(len(names)), strict=True):
        panel = ax.inset_axes((column * cell, 1 - (row + 1) * cell, 0.92 * cell, 0.92 * cell))
        panel.spines[["top", "right"]].set_visible(False)
        panel.locator_params(nbins=3)
        panel.tick_params(labelsize=7, labelbottom=row == len(names) - 1, labelleft=not column)
        if row == column:
            panel.hist(values[row], 25, color=PALETTE[0])
            panel.set_yticks([])
        else:
            panel.plot(values[column], values[row], ".", color=PALETTE[0], markersize=2, alpha=0.3)
        if row == len(names) - 1:
            panel.set_xlabel(literal(names[column]), fontsize=9)
        if row and not column:
            panel.set_ylabel(literal(names[row]), fontsize=9)
    return ax


def varying(best: xr.Dataset, draws: xr.Dataset, name: str, ax: "Axes | None") -> "Axes":
    key = next((name + suffix for suffix in (BY_DAY, BY_PLACE) if name + suffix in best), None)
    if key is None:
        offered = [str(n).rpartition("_by_")[0] for n in best if best[n].ndim]
        raise unknown("smooth or pooled unknown", name, offered)
    ax, value = plots.styled_axes(ax), best[key].values
    low, high = np.quantile(draws[key].values, [0.025, 0.975], (0, 1))
    ax.set_ylabel(literal(name))
    if key.endswith(BY_DAY):
        days = plots.time_axis(ax, best)
        ax.fill_between(days, low, high, color=PALETTE[0], alpha=0.18, linewidth=0)
        ax.plot(days, value, color=PALETTE[0])
        return ax
    order, ranks = np.argsort(value), np.arange(len(value))
    ax.axhline(best[name].item(), color=PALETTE[1], label=tr("Common value"))
    ax.vlines(ranks, low[order], high[order], color=PALETTE[0], alpha=0.4)
    ax.plot(ranks, value[order], "o", color=PALETTE[0], markersize=3)
    if len(value) <= _MOST_LABELLED_PLACES:
        ax.set_xticks(ranks, map(literal, best["place"].values[order]), rotation=45, ha="right")
    else:
        ax.set_xlabel(tr("Places, from the lowest up"))
    ax.legend(frameon=False)
    return ax
