"""What a report says of Rt, the endemic state and elasticities."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from epimodels.display import plots
from epimodels.translation import marked, tr
from surto.report.page import Figure, Section, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OUTCOME_NAMES = {"r0": "R0", "peak": marked("Peak"), "final_size": marked("Final size")}


def analysis_sections(rt: xr.DataArray | None, summary: dict[str, Any]) -> list[Section]:
    blocks: list[Any] = []
    if growth := summary.get("growth_rate"):
        change, days = tr("double") if growth > 0 else tr("halve"), np.log(2) / abs(growth)
        blocks.append(
            tr(
                "With everyone susceptible, a few cases {change} every {days:.3g} days: a growth "
                "rate of {growth:.3g} a day.",
                change=change,
                days=days,
                growth=growth,
            )
        )
    if rt is not None:
        blocks.append(_rt_sentence(rt.mean("replicate").values))
        caption = tr("The reproduction number at each day's counts and rates. Below 1, cases wane.")
        blocks.append(Figure(caption, functools.partial(_draw_rt, rt), (7.2, 2.8)))
    blocks += [summary[key] for key in ("endemic_note", "elasticities_note") if key in summary]
    if endemic := summary.get("endemic"):
        fate = tr("stable: small disturbances die away") if endemic["stable"] else tr("unstable")
        rows = [list(pair) for pair in endemic["state"].items()]
        blocks.append(
            Table(
                tr("The endemic equilibrium. It is {fate}.", fate=fate),
                [tr("Compartment"), tr("Size")],
                rows,
            )
        )
    if summary.get("elasticities"):
        table = pd.DataFrame(summary["elasticities"], dtype=float).T
        table = table.rename(columns={key: tr(name) for key, name in OUTCOME_NAMES.items()})
        table = table[(table.abs() > 0.01).any(axis=1)]
        caption = tr(
            "Elasticities: the per cent by which each outcome of the ODE moves when a parameter "
            "rises by one per cent. Parameters whose every elasticity is under 0.01 are left out."
        )
        size = (7.2, 1.1 + 0.36 * len(table))
        if len(table):
            blocks.append(Figure(caption, functools.partial(_draw_elasticities, table), size))
    return [Section(tr("Transmission"), blocks)] if blocks else []


def _rt_sentence(rt: np.ndarray) -> str:
    crossed = np.flatnonzero((rt < 1) != (rt[0] < 1))
    side, other = (tr("below"), tr("above"))[:: 1 if rt[0] < 1 else -1]
    course = (
        tr("is first {other} 1 on day {crossed:,}", other=other, crossed=crossed[0])
        if len(crossed)
        else tr("stays {side} 1", side=side)
    )
    return tr("Rt is {rt:.3g} on day 0, and {course}.", rt=rt[0], course=course)


def _draw_rt(rt: xr.DataArray, *, ax: "Axes") -> None:
    ax = plots.styled_axes(ax)
    plots.band(ax, plots.time_axis(ax, rt), rt.values, plots.PALETTE[0])
    ax.axhline(1, color=plots.PALETTE[7], linestyle="--", linewidth=1)
    plots.count_axis(ax, "Rt")


def _draw_elasticities(table: pd.DataFrame, *, ax: "Axes") -> None:
    ax = plots.styled_axes(ax)
    table = table.loc[table.abs().max(axis=1).sort_values(ascending=False).index]
    rows = np.arange(len(table))
    for index, name in enumerate(table):
        ax.barh(
            rows + 0.26 * (index - 1), table[name], 0.26, color=plots.PALETTE[index], label=name
        )
    ax.set_yticks(rows, table.index)
    ax.invert_yaxis()
    ax.grid(axis="y", visible=False)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_xlabel(tr("Elasticity"))
    plots.legend_beside(ax)
