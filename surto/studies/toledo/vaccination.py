"""The campaigns of Table 2, and the least doses that would do."""

import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from epimodels import Setup
from epimodels.display import plots
from epimodels.engines.base import Engine
from epimodels.experiments.critical_value import Threshold
from epimodels.experiments.vaccine_search import least_rate, least_stock
from epimodels.support import progress
from surto.report.page import Figure, Section, Table
from surto.studies.study import Finding, mean_curves
from surto.studies.toledo.rules import scenario
from surto.studies.toledo.runs import (
    ILL,
    NODES,
    SIGMAS,
    Part,
    Settings,
    cleared,
    interval,
    repeated,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ORDERS = {"random": "at random", "degree": "by degree", "neighbours": "to hubs' neighbours"}
# By order and first day: doses a day, and in all.
TABLE_2 = {
    ("random", 0): (900, 9500),
    ("degree", 0): (850, 6900),
    ("neighbours", 0): (850, 8800),
    ("random", 10): (900, 8900),
    ("degree", 10): (850, 6000),
    ("neighbours", 10): (850, 7500),
}

# The lowest and highest share of runs that these clear in an independent NumPy program.
REFERENCE_CLEARED = (0.73, 0.84)


def _campaign(order: str, first_day: int, **values: float) -> Setup:
    daily, stock = TABLE_2[order, first_day]
    values = {"daily": daily, "stock": stock, "first_day": first_day} | values
    return scenario(NODES, ILL, 60, order).with_values(values)


def table_2(engine: Engine, settings: Settings) -> Part:
    # Three times the runs, as a share is a coarse measure.
    more = settings.model_copy(update={"replicates": 3 * settings.replicates})
    low, high = (
        share + side * SIGMAS * math.sqrt(share * (1 - share) / more.replicates)
        for share, side in zip(REFERENCE_CLEARED, (-1, 1), strict=True)
    )
    rule = f"the reference's 73–84%, with sampling error: {low:.0%} to {min(high, 1):.0%}"
    findings, curves = [], {}
    for (order, first_day), (_, stock) in TABLE_2.items():
        result = repeated(_campaign(order, first_day), engine, more)
        share = cleared(result) / more.replicates
        what = f"Cleared by {stock:,} doses {ORDERS[order]}, from day {first_day}"
        findings.append(Finding(what, "10 of 10", f"{share:.0%}", low <= share <= high, rule))
        if first_day:
            curves[f"{stock:,} doses {ORDERS[order]}"] = result["I"][:, 5:]
    slow = repeated(_campaign("random", 0, daily=400, stock=1e12), engine, settings)
    found = f"{cleared(slow)} of {settings.replicates}"
    what = "Cleared by 400 doses a day, without end"
    findings.append(Finding(what, "endemic", found, not cleared(slow), "no run clears"))
    curves["400 a day from day 0"] = slow["I"][:, 5:]
    caption = (
        "Mean numbers ill under Table 2's campaigns from day 10, and under too slow a one. The "
        "rebound after day 20 is that of the runs which were not cleared."
    )
    text = (
        "Under the program's rules. The thesis took ten clear runs in a row for eradication, which "
        "can happen by luck at doses that fail one time in five."
    )
    figure = Figure(caption, functools.partial(mean_curves, curves, "People ill"))
    return findings, Section("Table 2", [text, figure])


def least_doses(engine: Engine, settings: Settings) -> Part:
    rate, stock = (
        functools.partial(
            search, chance=settings.chance, replicates=settings.replicates, seed=settings.seed
        )
        for search in (least_rate, least_stock)
    )
    findings, rows, stocks, paces = [], [], {}, {}
    for (order, first_day), (daily, total) in TABLE_2.items():
        progress.announce(f"The least doses {ORDERS[order]}, from day {first_day}")
        found = stock(_campaign(order, first_day), engine, (4000, 13_600), step=200)
        if not first_day:
            paces[order] = rate(_campaign(order, 0, stock=1e12), engine, (400, 1200), step=50)
        stocks[order, first_day] = found
        pace = None if first_day else interval(paces[order])
        rows.append([ORDERS[order], first_day, daily, pace, total, interval(found)])
    for first_day in 0, 10:
        ranked = sorted(ORDERS, key=lambda order: stocks[order, first_day].value)
        findings.append(
            Finding(
                f"Orders by the least stock, from day {first_day}",
                "degree, neighbours, random",
                ", ".join(ranked),
                (ranked[0], ranked[-1]) == ("degree", "random"),
                "degree needs the fewest doses, and random the most",
            )
        )
    headers = [
        "Given",
        "From day",
        "A day, published",
        "Least a day",
        "Stock, published",
        "Least stock",
    ]
    caption = (
        f"The least that clears {settings.chance:.0%} of runs by day 60, with 95% intervals. The "
        "daily rate is found with no limit on stock, so dosing may go on for all 60 days where the "
        "thesis's campaigns last 8 to 11. The stock is found at the published rate."
    )
    figure = Figure("The least stock, beside Table 2.", functools.partial(_stocks, stocks))
    return findings, Section("The least doses", [figure, Table(caption, headers, rows)])


def _stocks(found: Mapping[tuple[str, int], Threshold], *, ax: "Axes") -> None:
    plots.styled_axes(ax)
    labels = [f"{ORDERS[order].capitalize()}, from day {day}" for order, day in found]
    value, low, high = np.array([(f.value, f.low, f.high) for f in found.values()]).T
    errors = np.nan_to_num([value - low, high - value], posinf=0)
    ax.errorbar(value, labels, xerr=errors, fmt="o", color=plots.PALETTE[0], label="Obtained")
    ax.plot(
        [TABLE_2[key][1] for key in found],
        labels,
        "x",
        color=plots.PALETTE[2],
        label="Published",
        zorder=3,
    )
    ax.set_xlabel("Doses in all")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.invert_yaxis()
    plots.legend_beside(ax)
