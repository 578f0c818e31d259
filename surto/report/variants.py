"""What a report says of variants and sweeps."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.display import plots
from epimodels.execution import results
from epimodels.translation import formatted, marked, tr, tr_as
from surto.report.page import Figure, Section, Table, number, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = {
    "cases": marked("Cases"),
    "deaths": marked("Deaths"),
    "peak": marked("Peak"),
    "peak_day": marked("Peak day"),
}
_MOST_ROWS = 200


def averted_sentences(table: pd.DataFrame) -> list[str]:
    """One for each variant, from the most cases averted down."""
    sentences = []
    for name, rows in table.reset_index().groupby("variant", sort=False):
        clauses = []
        for row in rows.to_dict("records"):
            sign = -1 if row["averted"] < 0 else 1
            notes = [] if np.isnan(row["share"]) else [f"{abs(row['share']):.0%}"]
            if not np.isnan(row["low"]):
                notes.append(
                    tr(
                        "95% interval {span}",
                        span=span(*sorted([sign * row["low"], sign * row["high"]])),
                    )
                )
            amount = f"{number(abs(row['averted']))} {tr(_NAMES[row['outcome']]).lower()}"
            change = (
                tr("averts {amount}", amount=amount)
                if sign > 0
                else tr("adds {amount}", amount=amount)
            )
            clauses.append(change + (f" ({'; '.join(notes)})" if notes else ""))
        sentences.append((rows["averted"].iloc[0], f"“{name}” {tr(' and ').join(clauses)}."))
    return [sentence for _, sentence in sorted(sentences, key=lambda pair: -pair[0])]


def variants_section(runs: xr.Dataset, table: pd.DataFrame) -> Section:
    """`runs` are summed over places."""
    several = runs.sizes["replicate"] > 1
    headers = [tr("Variant"), tr("Outcome"), tr("Total"), tr("Averted"), tr("Share")]
    headers += [tr("95% interval of the mean"), tr("Middle 95% of runs")] * several
    rows = []
    for row in table.reset_index().to_dict("records"):
        share = "–" if np.isnan(row["share"]) else formatted(row["share"], ".1%")
        spans = [span(row["low"], row["high"]), span(row["runs_low"], row["runs_high"])]
        cells = [row["variant"], tr(_NAMES[row["outcome"]]), row["total"], row["averted"], share]
        rows.append(cells + spans * several)
    caption = tr("Averted beside the baseline") + (
        tr(
            ", pairing runs that share their random numbers. The intervals hold chance alone, not "
            "doubt about the parameters."
        )
        if several
        else tr(". One run has no interval; for one, run replicates on a random engine.")
    )
    runs = runs.assign_coords(variant=[tr_as("variant", "baseline"), *runs["variant"].values[1:]])
    ill = tr("The infectious") if results.select(runs, host=True, infectious=True) else tr("People")
    blocks: list[Any] = [
        Figure(tr("{ill}, in each variant.", ill=ill), functools.partial(plots.plot, runs))
    ]
    return Section(tr("Variants"), blocks + ([Table(caption, headers, rows)] if rows else []))


def sweep_section(runs: xr.Dataset, totals: xr.Dataset) -> Section:
    """`totals` are the outcomes of `runs`, which are summed over places."""
    axes = [str(dim) for dim in runs.dims if dim not in ("replicate", "day")]
    fixed = [axis for axis in axes[1:] + axes[:1] if runs.sizes[axis] == 1][: len(axes) - 1]
    runs, axes = runs.squeeze(fixed), [axis for axis in axes if axis not in fixed]
    blocks: list[Any] = []
    if len(axes) == 1:
        blocks.append(
            Figure(tr("Over time, by {axes}.", axes=axes[0]), functools.partial(plots.plot, runs))
        )
    if not totals.data_vars:
        return Section(tr("Sweep"), [*blocks, tr("The runs are in sweep.nc.")])
    if len(axes) <= 2:
        for name in (name for name in ("cases", "deaths", "peak") if name in totals):
            values = totals[name].squeeze(fixed).sortby(axes)
            draw = functools.partial(_draw_line if len(axes) == 1 else _draw_grid, values)
            blocks.append(
                Figure(
                    tr(
                        "{names}, by {names_2}.",
                        names=tr(_NAMES[name]),
                        names_2=tr(" and ").join(axes),
                    ),
                    draw,
                    (7.2, 3.2),
                )
            )
    table = totals.mean("replicate").to_dataframe().reset_index()
    caption = tr("Each point, as means over any runs")
    if len(table) > _MOST_ROWS:
        caption = tr(
            "The first {most_rows} of {count:,} points; sweep.csv has all",
            most_rows=_MOST_ROWS,
            count=len(table),
        )
    headers = [tr(_NAMES.get(name, name)) for name in table]
    blocks.append(Table(caption, headers, table[:_MOST_ROWS].to_numpy().tolist(), folded=True))
    return Section(tr("Sweep"), blocks)


def _scale(values: np.ndarray) -> str:
    """Logarithmic, for values that span decades evenly."""
    wide = len(values) > 2 and values[0] > 0 and values[-1] > 30 * values[0]
    return "log" if wide and np.median(values) < values[-1] / 4 else "linear"


def _draw_line(values: xr.DataArray, *, ax: "Axes") -> None:
    axis = values[values.dims[0]]
    ax = plots.styled_axes(ax)
    plots.band(ax, axis.values, values.values.T, plots.PALETTE[0], marker=".")
    ax.set(xlabel=axis.name, xscale=_scale(axis.values))
    plots.count_axis(ax, tr("{names} (people)", names=tr(_NAMES[str(values.name)])))


def _draw_grid(values: xr.DataArray, *, ax: "Axes") -> None:
    means = values.mean("replicate")
    x, y = (means[dim].values for dim in means.dims)
    label = tr("{names} (people)", names=tr(_NAMES[str(values.name)]))
    ax.figure.colorbar(ax.imshow(means.T, origin="lower", aspect="auto"), ax=ax, label=label)
    for axis, ticks, name in zip((ax.xaxis, ax.yaxis), (x, y), means.dims, strict=True):
        shown = np.arange(0, len(ticks), 1 + len(ticks) // 11)
        axis.set_ticks(shown, [formatted(tick, ".3g") for tick in ticks[shown]])
        axis.set_label_text(str(name))
