"""Maps of a quantity by place."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from epimodels import plots
from epimodels.errors import InputError
from metapop.region import Region

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAP_SIZE = (7.2, 6.4)
_NAMED_PLACES = 6


def plot_map(
    values: xr.DataArray, region: Region, *, label: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw each place as a point, sized by population and coloured by `values`, over the links.

    Replicates are reduced to their median. Places whose value is NaN are left hollow.
    """
    from matplotlib.collections import LineCollection

    if set(values.dims) - {"replicate"} != {"place"}:
        raise InputError("a map takes one value for each place. Pick a day, as in .sel(day=100).")
    x, y = (region.places.column(name, "a map") for name in ("longitude", "latitude"))
    title = label or str(values.name or "").replace("_", " ").capitalize()
    if "replicate" in values.dims:
        values = values.to_pandas().median(axis=values.get_axis_num("replicate")).to_xarray()
    shades = values.sel(place=list(region.names)).values
    population = np.nan_to_num(region.columns.get("population", np.ones(len(x))))
    sizes = 8 + 340 * np.sqrt(population / max(population.max(), 1))
    ax = plots.styled_axes(ax, MAP_SIZE)
    if links := region.links:
        points = np.column_stack([x, y])
        widths = 0.15 + 1.5 * links.departures / links.departures.max()
        segments = list(np.stack([points[links.a], points[links.b]], axis=1))
        ax.add_collection(LineCollection(segments, linewidths=widths, colors="#b5bcc4", zorder=1))
        if links.modelled_by:
            note = f"Links are modelled ({links.modelled_by}), not observed"
            ax.text(0, 0, note, transform=ax.transAxes, fontsize=8, color="#555555")
    known = ~np.isnan(shades)
    order = np.argsort(-sizes)
    filled = order[known[order]]
    ax.scatter(x[~known], y[~known], sizes[~known], c="white", edgecolors="#777777", linewidths=0.6)
    dots = ax.scatter(
        x[filled], y[filled], sizes[filled], shades[filled], edgecolors="white", linewidths=0.4
    )
    ax.figure.colorbar(dots, ax=ax, shrink=0.6, label=plots.literal(title))
    _name_largest(ax, region, order, x, y)
    ax.set_aspect(1 / np.cos(np.radians(y.mean())))
    ax.set_axis_off()
    return ax


def _name_largest(
    ax: "Axes", region: Region, order: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    from matplotlib.patheffects import withStroke

    named: list[int] = []
    for place in order:
        clear_x = np.abs(x[named] - x[place]) > np.ptp(x) / 4
        clear_y = np.abs(y[named] - y[place]) > np.ptp(y) / 20
        if len(named) < _NAMED_PLACES and (clear_x | clear_y).all():
            named.append(place)
            ax.annotate(
                plots.literal(region.names[place]),
                (x[place], y[place]),
                xytext=(8, -3),
                textcoords="offset points",
                fontsize=8,
                path_effects=[withStroke(linewidth=2.5, foreground="white")],
            )
