"""Maps of a quantity by place."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from epimodels.display import plots
from epimodels.support.errors import InputError
from epimodels.translation import tr
from metapop.places.borders import Borders
from metapop.region import Region

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAP_SIZE = (7.2, 6.4)
_NAMED_PLACES = 6


def plot_map(
    values: xr.DataArray, region: Region, *, label: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw a map in which each place is coloured by a value, such as its arrival day.

    A place is filled within its border if the region has borders. Otherwise it is a point over the
    links, sized by its population.

    Args:
        values: An `xarray.DataArray` over `place`, such as `by_place(result).attack_rate`. Any
            replicates are reduced to their median. A place whose value is NaN is left blank.
        region: The `Region` that was run. Its places need latitudes and longitudes, or borders.
        label: The title of the colour scale. With None, it is the name of `values`.
        ax: The Matplotlib axes to draw on. With None, a new figure is made.

    Returns:
        The Matplotlib axes.
    """
    from matplotlib.cm import ScalarMappable

    if set(values.dims) - {"replicate"} != {"place"}:
        raise InputError("a map takes one value for each place. Pick a day, as in .sel(day=100).")
    title = title_of(values, label)
    if "replicate" in values.dims:
        values = values.to_pandas().median(axis=values.get_axis_num("replicate")).to_xarray()
    shades = np.ma.masked_invalid(values.reindex(place=list(region.names)).values.astype(float))
    scale = ScalarMappable(cmap="viridis")
    scale.set_clim(*((shades.min(), shades.max()) if shades.count() else (0, 1)))
    ax = plots.styled_axes(ax, MAP_SIZE)
    ax.figure.colorbar(scale, ax=ax, shrink=0.6, label=plots.literal(title))
    colours = np.where(np.ma.getmaskarray(shades)[:, None], 1.0, scale.to_rgba(shades))
    (x, y), sizes = centres(region), point_areas(region)
    order = np.argsort(-sizes)
    if region.borders:
        _draw_borders(ax, region.borders, colours)
    else:
        _draw_links(ax, region, np.column_stack([x, y]))
    dots = [place for place in order if not (region.borders and region.borders.rings[place])]
    rims = np.where(np.ma.getmaskarray(shades), "#777777", "white")[dots].tolist()
    ax.scatter(x[dots], y[dots], sizes[dots], colours[dots], edgecolors=rims, linewidths=0.5)
    if region.links and region.links.modelled_by:
        note = tr(
            "Links are modelled ({modelled_by}), not observed",
            modelled_by=tr(region.links.modelled_by),
        )
        ax.text(0, 0, note, transform=ax.transAxes, fontsize=8, color="#555555")
    _name_largest(ax, region, order, x, y)
    ax.set_aspect(1 / np.cos(np.radians(y.mean())))
    ax.set_axis_off()
    return ax


def title_of(values: xr.DataArray, label: str | None) -> str:
    name = str(values.name or "").replace("_", " ")
    return label or name[:1].upper() + name[1:]


def can_map(region: Region) -> bool:
    try:
        centres(region)
    except InputError:
        return False
    return True


def centres(region: Region) -> np.ndarray:
    """Longitudes and latitudes: of the seats, or else of the middles of the borders."""
    if region.borders and all(region.borders.rings) and "longitude" not in region.columns:
        return np.array([max(rings, key=len).mean(0) for rings in region.borders.rings]).T
    return np.array([region.places.column(name, "a map") for name in ("longitude", "latitude")])


def point_areas(region: Region) -> np.ndarray:
    """In square points; they shrink on a crowded map."""
    population = np.nan_to_num(region.columns.get("population", np.ones(len(region.names))))
    crowding = min(1, 500 / len(population)) ** 0.5
    return crowding * (8 + 340 * np.sqrt(population / max(population.max(), 1)))


def _draw_borders(ax: "Axes", borders: Borders, colours: np.ndarray) -> None:
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    outlines = [
        Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
        for rings in borders.rings
    ]
    ax.add_collection(
        PathCollection(outlines, facecolors=colours, edgecolors="#b5bcc4", linewidths=0.25)
    )
    ax.autoscale_view()


def _draw_links(ax: "Axes", region: Region, points: np.ndarray) -> None:
    from matplotlib.collections import LineCollection

    if links := region.links:
        widths = 0.15 + 1.5 * links.departures / links.departures.max()
        segments = list(np.stack([points[links.a], points[links.b]], axis=1))
        ax.add_collection(LineCollection(segments, linewidths=widths, colors="#b5bcc4", zorder=0))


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
