"""Curves, in one colour-blind-safe palette. Matplotlib loads on first use."""

import base64
import io
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from epimodels.display.ticks import localise_ticks
from epimodels.execution import results
from epimodels.support.arguments import each_of
from epimodels.support.errors import InputError, listed, unknown
from epimodels.translation import formatted, marked, tr

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend

# Okabe and Ito's colours, with grey for their yellow, which is faint on white.
PALETTE = ("#0072B2", "#E69F00", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#000000", "#888888")
FIGURE_SIZE = (7.2, 3.8)
_DIMENSIONS = marked("place"), marked("stratum"), marked("vector_stratum"), marked("variant")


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
    localise_ticks(canvas)
    # The picture grows around a legend that is too large for it.
    canvas.savefig(png, format="png", dpi=dpi, bbox_inches="tight", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def legend_beside(ax: "Axes", *entries: Any, **style: Any) -> "Legend":
    """A legend to the right of the axes, where it hides nothing."""
    return ax.legend(*entries, frameon=False, loc="upper left", bbox_to_anchor=(1, 1), **style)


def animated(
    stage: Callable[["Axes"], Any], size: tuple[float, float], days: Any, a_second: int
) -> "FuncAnimation":
    """`stage` draws what stays the same, and returns the function that shows one day."""
    from matplotlib.animation import FuncAnimation
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    show = stage(figure.add_subplot())
    # The layout is settled once, or the picture would shift as the legend's numbers change.
    show(days[0])
    localise_ticks(figure)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    return FuncAnimation(figure, show, days, interval=1000 / a_second)


def gif(animation: "FuncAnimation", dpi: int) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        animation.save(draft := Path(folder, "draft.gif"), writer="pillow", dpi=dpi)
        return draft.read_bytes()


def literal(text: object) -> str:
    """Users' text as a label. Matplotlib would read what stands between dollars as TeX, and keep
    out of legends a label that starts with an underscore."""
    label = str(text).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + label if label.startswith("_") else label


def time_axis(ax: "Axes", result: xr.Dataset | xr.DataArray, flows: bool = False) -> np.ndarray:
    """Label the x axis for a result, and return its dates, or its days if it has none.

    With `flows`, the dates are those during which each day's flows happened.
    """
    from matplotlib import dates

    ax.margins(x=0)
    if "date" not in result.coords:
        ax.set_xlabel(tr("Day"))
        return result["day"].values
    locator = dates.AutoDateLocator()
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return result["date"].values - np.timedelta64(int(flows), "D")


def count_axis(ax: "Axes", label: str) -> None:
    """Label a y axis of counts, from zero and with thousands marks."""
    from matplotlib.artist import Artist

    ax.set_ylabel(literal(label))
    # Unlike a fixed limit, this lets later lines and shared axes still stretch it.
    ax.update_datalim([(0, 0)], updatex=False)
    ax.add_artist(Artist()).sticky_edges.y[:] = [0]
    ax.autoscale_view(scalex=False)
    ax.yaxis.set_major_formatter("{x:,.10g}")


def band(ax: "Axes", x: np.ndarray, runs: np.ndarray, color: Any, **line: Any) -> None:
    """The mean of `[replicate, x]`, and the middle 95% of several."""
    ax.plot(x, runs.mean(0), color=color, **line)
    if len(runs) > 1:
        low, high = np.quantile(runs, [0.025, 0.975], axis=0)
        ax.fill_between(x, low, high, color=color, alpha=0.18, linewidth=0)


def plot(
    result: xr.Dataset,
    variables: str | Iterable[str] | None = None,
    *,
    by: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot a result over time, summed over places and strata.

    Replicates are shown by their mean, and a band that holds their middle 95%.

    Args:
        result: The result of a run, of variants or of a sweep.
        variables: The compartment or flow to draw, or several. With None, they are the hosts'
            compartments; where lines are drawn `by` something, the infectious hosts.
        by: Add the variables up, and draw a line for each `"stratum"`, `"vector_stratum"` or
            `"place"`, or along a crossed axis such as `"age"`. With None, variants and swept values
            are drawn so, and any other result has a line for each variable.
        ax: The Matplotlib axes to draw on. With None, a new figure is made.

    Returns:
        The Matplotlib axes.

    Example:
        >>> from epimodels import catalogue, plot, solve
        >>> result = solve(catalogue.sir, {}, {"S": 990, "I": 10}, days=60)
        >>> ax = plot(result, ["I", "R"])
    """
    strata = results.STRATUM, results.VECTOR_STRATUM
    along = str(result[by].dims[0]) if by in result.coords and result[by].ndim else by
    by, crossed = (along, by) if along in strata else (by, None)
    by, of_hosts = _lines_by(result, by), along != results.VECTOR_STRATUM
    compartments = results.select(result, kind="compartment")
    if variables is None:
        variables = results.select(result, host=of_hosts, infectious=True) if by else []
        variables = variables or results.select(result, kind="compartment", host=of_hosts)
        variables = variables or map(str, result)
    names = each_of(variables)
    for name in names:
        if name not in result:
            raise unknown("compartment or flow", name, map(str, result))
    summed = results.total(result[names], keep=(by,) if by else ())
    are_hosts = all(result[name].attrs.get("host") for name in names)
    unit = tr("People") if are_hosts else tr("Individuals")
    unit += "" if set(names) & set(compartments) else tr(" per day")
    factors = results.select(result, kind="factor")
    unit = tr("Factor") if {*names} <= {*factors} else unit
    lines = [(name, summed[name], name in (*compartments, *factors)) for name in names]
    if by:
        if lacking := [name for name in names if by not in summed[name].dims]:
            raise InputError(
                f"{listed(lacking)} has no {by}. Plot other variables, or remove `by`."
            )
        added = summed.to_dataarray().sum("variable")
        if crossed and crossed != by:
            order = list(dict.fromkeys(added[crossed].values))
            added, by = added.groupby(crossed).sum().sel({crossed: order}), crossed
        lines = [(part[by].item(), part, lines[0][2]) for part in added.transpose(by, ...)]
        unit += f" ({results.sum_label(names)})"
    ax = styled_axes(ax)
    colours = _key(ax, by, [label for label, _, _ in lines])
    for index, (label, values, is_count) in enumerate(lines):
        skip = 0 if is_count else 1  # no day ends on day 0
        times = time_axis(ax, result, flows=not is_count)
        runs = np.atleast_2d(values.transpose(..., "day").values)[:, skip:]
        if colours is not None:
            ax.plot(times[skip:], runs.mean(0), color=colours[index], linewidth=1)
            continue
        lap, shade = divmod(index, len(PALETTE))
        text = formatted(label, ".4g") if isinstance(label, float) else literal(label)
        band(ax, times[skip:], runs, PALETTE[shade], label=text, ls=("-", "--", ":")[lap % 3])
    count_axis(ax, unit)
    if colours is None:
        legend_beside(ax, title=by and literal(dimension_name(by)))
    return ax


def dimension_name(name: str) -> str:
    """Ours are translated, and a swept parameter or a crossed axis keeps its own."""
    return tr(name) if name in _DIMENSIONS else name


def _lines_by(result: xr.Dataset, by: str | None) -> str | None:
    dims = [str(dim) for dim in result.dims if dim not in ("replicate", "day")]
    if by is not None and by not in dims:
        axes = [str(name) for name in result.coords if result[name].dims == (results.STRATUM,)]
        raise unknown("dimension", by, dict.fromkeys(dims + axes))
    wanted = [dim for dim in dims if dim == by or dim not in results.GROUPS]
    if len(wanted) > 1:
        raise InputError(
            f"lines can follow only one of {listed(wanted)}. "
            f"Pick a value of the others, as in result.isel({wanted[0]}=0)."
        )
    return wanted[0] if wanted else None


def _key(ax: "Axes", by: str | None, labels: list[Any]) -> np.ndarray | None:
    """For more lines than a legend can hold, their colours; numbers get a colour bar."""
    from matplotlib.cm import ScalarMappable

    shades = ScalarMappable(cmap="viridis")
    if by and len(labels) > len(PALETTE) and not isinstance(labels[0], str):
        colours = shades.to_rgba(np.array(labels, float))
        ax.figure.colorbar(shades, ax=ax, label=literal(by))
        return colours
    return shades.to_rgba(np.arange(len(labels))) if len(labels) > 3 * len(PALETTE) else None
