"""Curves, in one colour-blind-safe palette. Matplotlib loads on first use."""

import base64
import io
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from epimodels import results
from epimodels.errors import unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, with grey for their yellow, which is faint on white.
PALETTE = ("#0072B2", "#E69F00", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#000000", "#888888")
FIGURE_SIZE = (7.2, 3.8)


def styled_axes(ax: "Axes | None" = None, size: tuple[float, float] = FIGURE_SIZE) -> "Axes":
    """`ax`, or new axes, in the house style."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e6e6e6", linewidth=0.7)
    ax.set_axisbelow(True)
    return ax


def data_uri(draw: Callable[..., object], size: tuple[float, float], dpi: int = 200) -> str:
    """What `draw(ax=...)` draws, as a PNG to embed in a page."""
    from matplotlib.figure import Figure

    canvas, png = Figure(size, layout="constrained"), io.BytesIO()
    draw(ax=canvas.add_subplot())
    canvas.savefig(png, format="png", dpi=dpi, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def literal(text: object) -> str:
    """Users' text as a label: Matplotlib would read what stands between dollars as TeX."""
    return str(text).replace("$", r"\$")


def time_axis(ax: "Axes", result: xr.Dataset | xr.DataArray) -> np.ndarray:
    """Label the x axis for a result, and return its dates, or its days if it has none."""
    from matplotlib import dates

    ax.margins(x=0)
    if "date" not in result.coords:
        ax.set_xlabel("Day")
        return result["day"].values
    locator = dates.AutoDateLocator()
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return result["date"].values


def count_axis(ax: "Axes", label: str) -> None:
    """Label a y axis of counts, from zero and with thousands marks."""
    ax.set_ylabel(literal(label))
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter("{x:,.10g}")


def plot(
    result: xr.Dataset, variables: str | Iterable[str] | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Plot a result summed over places: the mean, and the middle 95% of any replicates.

    `variables` are compartments or flows; by default, the hosts' compartments.
    """
    compartments = results.select(result, kind="compartment")
    if variables is None:
        variables = results.select(result, kind="compartment", host=True) or map(str, result)
    names = [variables] if isinstance(variables, str) else list(variables)
    for name in names:
        if name not in result:
            raise unknown("compartment or flow", name, map(str, result))
    ax = styled_axes(ax)
    summed = results.total(result[names])
    times = time_axis(ax, result)
    for index, name in enumerate(names):
        skip = 0 if name in compartments else 1  # no day ends on day 0
        runs = np.atleast_2d(summed[name].values)[:, skip:]
        lap, shade = divmod(index, len(PALETTE))
        style = ("-", "--", ":")[lap % 3]
        ax.plot(times[skip:], runs.mean(0), style, color=PALETTE[shade], label=literal(name))
        if len(runs) > 1:
            low, high = np.quantile(runs, [0.025, 0.975], axis=0)
            ax.fill_between(times[skip:], low, high, color=PALETTE[shade], alpha=0.18, linewidth=0)
    unit = "People" if all(result[name].attrs.get("host") for name in names) else "Individuals"
    count_axis(ax, unit + ("" if set(names) & set(compartments) else " per day"))
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
