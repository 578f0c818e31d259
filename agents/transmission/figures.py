"""Plots of a record of infections."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from epimodels.display.plots import PALETTE, count_axis, legend_beside, literal, styled_axes
from epimodels.translation import marked, tr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NO_LAYER = marked("no infector")
_MOST_DRAWN = 150
_FEWEST_CASES, _OVER = 5, 0.95


def _colours(table: pd.DataFrame) -> dict[str, str]:
    names = table["layer"].cat.categories
    return {name: PALETTE[n % (len(PALETTE) - 1)] for n, name in enumerate(names)} | {
        _NO_LAYER: PALETTE[-1]
    }


def _label(layer: object) -> str:
    return tr(_NO_LAYER) if layer == _NO_LAYER else literal(layer)


def _layers(table: pd.DataFrame) -> pd.Series:
    return table["layer"].cat.add_categories(_NO_LAYER).fillna(_NO_LAYER)


def by_layer(table: pd.DataFrame, sizes: Mapping[Any, int], ax: "Axes | None") -> "Axes":
    ax, days, colours = styled_axes(ax), np.arange(1, sizes["day"]), _colours(table)
    daily = table.groupby(["day", _layers(table)], observed=False).size().unstack()
    daily = daily.reindex(days, fill_value=0) / sizes["replicate"]
    daily = daily.loc[:, daily.any()]
    if len(daily.columns):
        areas = ax.stackplot(days, daily.to_numpy().T, colors=[colours[name] for name in daily])
        legend_beside(ax, areas[::-1], [*map(_label, daily)][::-1])
    ax.set(xlabel=tr("Day"), xlim=(0, sizes["day"] - 1))
    count_axis(ax, tr("Infections a day"))
    return ax


def intervals(days: pd.Series, ax: "Axes | None") -> "Axes":
    ax = styled_axes(ax)
    if len(days):
        ax.hist(days, [*np.linspace(0, days.quantile(0.995), 41)], density=True, color=PALETTE[0])
        ax.axvline(
            days.mean(),
            color="black",
            linewidth=1,
            label=tr("Mean, {days:.3g} days", days=days.mean()),
        )
        ax.legend(frameon=False)
    ax.set(xlabel=tr("Days from the infector's infection"), ylabel=tr("Density"))
    return ax


def offspring(counts: pd.Series, k: float, ax: "Axes | None") -> "Axes":
    ax = styled_axes(ax)
    if len(counts):
        most, mean = int(np.clip(counts.quantile(0.999), 4, 30)), counts.mean()
        shown = np.arange(most + 1)
        shares = np.bincount(counts.clip(upper=most), minlength=most + 1) / len(counts)
        ax.bar(shown, shares, color=PALETTE[0], label=tr("Recorded"))
        fitted = (
            scipy.stats.nbinom(k, k / (k + mean)) if np.isfinite(k) else scipy.stats.poisson(mean)
        )
        name = tr("Negative binomial, k = {k:.2g}", k=k) if np.isfinite(k) else tr("Poisson")
        expected = np.append(fitted.pmf(shown[:-1]), fitted.sf(most - 1))
        ax.plot(shown, expected, "o", color=PALETTE[2], markersize=4, label=name)
        ticks = shown[:: -(1 + most // 16)][::-1]
        ax.set_xticks(ticks, [*map(str, ticks[:-1]), f"{most}+"])
        ax.legend(frameon=False)
    ax.set(xlabel=tr("People infected by one case"), ylabel=tr("Share of cases"))
    return ax


def reproduction_number(by_day: pd.DataFrame, ax: "Axes | None") -> "Axes":
    ax, own = styled_axes(ax), by_day[by_day["cases"] >= _FEWEST_CASES]
    ax.fill_between(own.index, own["low"], own["high"], color=PALETTE[0], alpha=0.2, linewidth=0)
    ax.plot(own["mean"].where(own["over"] >= _OVER), color=PALETTE[0], marker=".", markersize=2)
    if (own["over"] < _OVER).any():
        ax.plot(
            own["mean"], ":", color=PALETTE[0], label=tr("Some are still ill, so it is too low")
        )
        ax.legend(frameon=False)
    ax.axhline(1, color="black", linewidth=0.8)
    top = 1.5 * max(own["mean"].quantile(0.98), 1) if len(own) else None
    ax.set(xlabel=tr("Day of infection"), ylabel=tr("People infected by one case"), ylim=(0, top))
    return ax


def chains(table: pd.DataFrame, parent: np.ndarray, ax: "Axes | None") -> "Axes":
    """The first cases of the first replicate's chain that soonest grows large."""
    ax, colours = styled_axes(ax), _colours(table)
    members: dict[int, list[int]] = {}
    roots: list[int] = []
    for row, above in enumerate(parent[: (table["replicate"] == 0).sum()].tolist()):
        roots.append(row if above < 0 else roots[above])
        members.setdefault(roots[row], []).append(row)
        if len(members[roots[row]]) == _MOST_DRAWN:
            break
    rows = max(members.values(), key=len, default=[])
    children = {row: [each for each in rows if parent[each] == row] for row in rows}
    height, waiting = dict[int, int](), rows[:1]
    while waiting:
        height[row := waiting.pop()] = len(height)
        waiting += children[row]
    own = table.iloc[rows].assign(height=[height[row] for row in rows])
    for row in rows[1:]:
        start, end = own.loc[parent[row]], own.loc[row]
        corner = (
            [start["time"], start["time"], end["time"]],
            [start["height"], *[end["height"]] * 2],
        )
        ax.plot(*corner, color="#c8c8c8", linewidth=0.6, zorder=1)
    groups = dict(iter(own.groupby(_layers(own), observed=True)))
    dots = [
        ax.scatter(g["time"], g["height"], 10, colours[str(name)]) for name, g in groups.items()
    ]
    legend_beside(ax, dots, [*map(_label, groups)])
    ax.set(
        xlabel=tr("Day of infection"),
        ylabel=tr("The first {count} cases of one chain", count=len(rows)),
        yticks=[],
    )
    ax.invert_yaxis()
    ax.spines["left"].set_visible(False)
    return ax
