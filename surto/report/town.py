"""The part of a report that shows a town."""

import functools
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from agents.town import Survey
from agents.town.map.building_uses import PLURALS
from agents.town.map.drawing import MAP_SIZE, plot_plan
from agents.town.map.plan import Plan
from agents.town.map.residents import Errand
from epimodels.display import plots
from epimodels.execution import results
from epimodels.translation import marked, tr
from surto.report.page import Figure, Image, Section, Table, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plan_section(plan: Plan) -> Section:
    people = plan.residents
    walk = people.minutes[Errand.CLINIC]
    facts = tr(
        "{count:,} people in {households:,} households, all generated. The walk to the nearest "
        "clinic "
        "takes {walk:.0f} minutes for the median person, and {most:.0f} at most.",
        count=len(people.age),
        households=people.household.max() + 1,
        walk=np.median(walk),
        most=walk.max(),
    )
    return Section(tr("The town"), [facts, " ".join(plan.notes), plan_figure(plan)])


def plan_figure(plan: Plan) -> Figure:
    return Figure(tr("Buildings by use."), functools.partial(plot_plan, plan), MAP_SIZE)


def infections_section(found: Survey, frames: int = 25) -> Section:
    table, title = found.table(), tr("Where infections happened, in one run")
    if not (total := table["infections"].sum()):
        film = Image(tr("Female mosquitoes."), functools.partial(found.gif, "females", frames))
        return Section(title, [tr("Nobody was infected."), *[film] * (frames > 0)])
    by_use = table.groupby("use")["infections"].agg(["size", "sum"])
    rows = [
        [
            tr(PLURALS.get(str(use), marked("breeding sites"))).capitalize(),
            size,
            cases,
            100 * cases / total,
        ]
        for use, size, cases in by_use.sort_values("sum", ascending=False).itertuples()
    ]
    worst = table["infections"].nlargest(max(1, len(table) // 10)).sum() / total
    film = Image(tr("The outbreak on the map."), functools.partial(found.gif, "infections", frames))
    return Section(
        title,
        [
            tr(
                "The worst tenth of the buildings saw {worst:.0%} of {total:,} infections.",
                worst=worst,
                total=total,
            ),
            Figure(tr("Infections over the whole run."), found.plot, MAP_SIZE),
            *[film] * (frames > 0),
            Table(
                tr("By kind of building."),
                [tr("Kind"), tr("Buildings"), tr("Infections"), "%"],
                rows,
            ),
        ],
    )


def weekly_catches(result: xr.Dataset, traps: int) -> np.ndarray:
    """`[replicate, week]`: females for each trap, over whole weeks from day 0."""
    daily = result["trap_catches"].values[:, 1:]
    weeks = daily.shape[1] // 7
    return daily[:, : 7 * weeks].reshape(len(daily), weeks, 7).sum(2) / traps


def plot_catches(result: xr.Dataset, traps: int, *, ax: "Axes") -> None:
    ax = plots.styled_axes(ax)
    weekly = weekly_catches(result, traps)
    plots.band(
        ax,
        plots.time_axis(ax, result, flows=True)[4::7][: weekly.shape[1]],
        weekly,
        plots.PALETTE[0],
    )
    plots.count_axis(ax, tr("Females a trap a week"))


def traps_and_clinics(plan: Plan, result: xr.Dataset) -> Section:
    result = results.total(result)
    catches, visits, refused = (
        number(result[name].sum("day").mean())
        for name in ("trap_catches", "clinic_visits", "turned_away")
    )
    traps, beds = len(plan.traps), number(result["in_beds"].max("day").mean())
    curve = Figure(tr("Virtual trap catches."), functools.partial(plot_catches, result, traps))
    return Section(
        tr("Traps and clinics"),
        [
            tr(
                "Virtual traps: {traps:,}. Gravid females counted: {catches}. Visits to the "
                "clinics: {visits}. The most beds in use at once: {beds}. Mornings on which "
                "someone ill went without care, for want of a visit or a bed: {refused}.",
                traps=traps,
                catches=catches,
                visits=visits,
                beds=beds,
                refused=refused,
            ),
            *[curve] * (result.sizes["day"] > 14),
        ],
    )
