"""Pictures of a comparison."""

from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from calibration.comparison.equivalence.gaps import Gaps
from calibration.comparison.equivalence.wording import sides
from epimodels.display import plots
from epimodels.support.arguments import each_of
from epimodels.support.errors import check_known
from epimodels.translation import tr

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _coloured(comparison: Gaps, variables: str | Iterable[str] | None) -> dict[str, str]:
    """Each curve keeps its colour, whichever others are drawn."""
    colours = dict(zip(comparison.ours.curves, cycle(plots.PALETTE)))
    names = each_of(() if variables is None else variables) or list(colours)
    for name in names:
        check_known("compared curve", name, colours)
    return {name: colours[name] for name in names}


def times(ax: "Axes", comparison: Gaps) -> np.ndarray:
    """Days and never dates, as the sentences speak of days."""
    return plots.time_axis(ax, xr.Dataset(coords={"day": comparison.ours.days}))


def legend(ax: "Axes") -> "Axes":
    plots.legend_beside(ax)
    return ax


def curves(comparison: Gaps, variables: str | Iterable[str] | None, ax: "Axes | None") -> "Axes":
    colours, ax = _coloured(comparison, variables), plots.styled_axes(ax)
    days = times(ax, comparison)
    for name, colour in colours.items():
        ours, theirs = (side.curves[name][..., 0] for side in (comparison.ours, comparison.theirs))
        plots.band(ax, days, ours, colour, label=plots.literal(name))
        ax.plot(days, theirs.mean(0), "--", color=colour)
    for label, style in zip(sides(comparison), ("-", "--"), strict=True):
        ax.plot([], [], style, color="grey", label=label[0].upper() + label[1:])
    plots.count_axis(ax, tr("Number"))
    return legend(ax)


def gaps(comparison: Gaps, variables: str | Iterable[str] | None, ax: "Axes | None") -> "Axes":
    colours, ax = _coloured(comparison, variables), plots.styled_axes(ax)
    days, tolerance = times(ax, comparison), 100 * comparison.tolerance
    for name, colour in colours.items():
        gap, _, unit, _ = comparison.measures[name]
        size, reach = (100 * x[:, 0] / unit[0] for x in (gap.size, comparison.critical * gap.error))
        ax.plot(days, size, color=colour, label=plots.literal(name))
        ax.fill_between(days, size - reach, size + reach, color=colour, alpha=0.2, linewidth=0)
    ax.axhspan(
        -tolerance, tolerance, fc="#eef0f3", ec="#5b6673", ls=":", zorder=0, label=tr("Tolerance")
    )
    ax.set_ylabel(tr("Gap, % of the {theirs}'s peak", theirs=sides(comparison)[1]))
    return legend(ax)
