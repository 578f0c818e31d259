"""A town's map in pictures. Matplotlib loads on first use."""

from typing import TYPE_CHECKING, Any

import numpy as np

from agents.town.map.building_uses import PLURALS
from agents.town.map.plan import Plan
from agents.town.map.town_map import TownMap
from epimodels.display import plots
from epimodels.translation import formatted, tr

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PolyCollection

MAP_SIZE = (7.2, 5.6)
PLAIN = "#d9d9d9"
_COLOURS = PLAIN, *plots.PALETTE[:2], *plots.PALETTE[4:1:-2]
_MARKERS = {"school": "s", "clinic": "P"}


def ground(ax: "Axes", town: TownMap) -> "PolyCollection":
    """Draw streets and buildings, and return the buildings to be coloured."""
    from matplotlib.collections import LineCollection, PolyCollection

    streets = LineCollection(town.streets, colors="#c4c4c4", linewidths=0.4, zorder=0)
    buildings = PolyCollection(town.outlines, facecolors=PLAIN, edgecolors="face", linewidths=0.3)
    ax.add_collection(streets, autolim=False)
    ax.add_collection(buildings)
    ax.margins(0.03)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    return buildings


def scale_bar(ax: "Axes", town: TownMap) -> None:
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    wanted = max(np.ptp(town.centres[:, 0]) / 5, 10)
    unit = 10 ** int(np.log10(wanted))
    metres = unit * max(step for step in (1, 2, 5) if step * unit <= wanted)
    place = {"bbox_to_anchor": (0, 0), "bbox_transform": ax.transAxes, "frameon": False}
    label = f"{formatted(metres, ',')} m"
    ax.add_artist(AnchoredSizeBar(ax.transData, metres, label, "upper left", **place))


def plot_plan(plan: Plan, *, ax: "Axes | None" = None) -> "Axes":
    """Buildings by use, with the breeding sites and traps."""
    ax = plots.styled_axes(ax, MAP_SIZE)
    colours = np.full(len(plan.map), PLAIN, object)

    def mark(name: str, count: int, buildings: Any, zorder: int = 3, **style: Any) -> None:
        x, y = plan.map.centres[buildings].T
        ax.scatter(x, y, label=f"{name}  {formatted(count, ',')}", zorder=zorder, **style)

    for use, colour in zip(PLURALS, _COLOURS, strict=True):
        own, marker = plan.uses[use], _MARKERS.get(use, "s")
        colours[own] = colour
        marked = own if use in _MARKERS else own[:0]
        mark(tr(PLURALS[use]).capitalize(), len(own), marked, s=50, c=colour, marker=marker)
    ground(ax, plan.map).set_facecolor(colours.tolist())
    sites, traps = plan.sites, plan.traps
    mark(
        tr("Breeding sites"),
        len(sites),
        sites,
        2,
        s=5,
        c=plots.PALETTE[3],
        marker="^",
        linewidths=0,
    )
    size = 22 if len(traps) < 100 else 4
    mark(tr("Traps"), len(traps), traps, s=size, c="none", edgecolors="black", linewidths=0.7)
    plots.legend_beside(ax)
    scale_bar(ax, plan.map)
    return ax
