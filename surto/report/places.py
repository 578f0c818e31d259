"""What a report says about places."""

import datetime
import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

import epimodels
import metapop
from epimodels.execution import results
from epimodels.support.errors import listed, so_many
from metapop import Region
from metapop.analysis.arrivals import residents
from metapop.maps.static_map import MAP_SIZE, can_map
from surto.report.page import Figure, Html, Section, Table, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Block = str | Figure | Html | Table

_HOW = {
    "continuous": "spread evenly in time",
    "weekly": "all on every seventh day",
    "commuting": "as visitors who return home",
}
_BENEFITS = {"delay": "Days of delay", "cases": "Infections avoided"}


def spread(
    region: Region, result: xr.Dataset, summary: dict[str, Any] | None = None
) -> tuple[str, Section]:
    """A headline on how far the disease went, and the section behind it."""
    summary, table = summary or {}, metapop.place_summary(result)
    days = table["arrival_day"][table["reached"] >= 0.5]
    headline = f"The disease reaches {len(days):,} of {len(table):,} places"
    headline += f", half of those by day {np.ceil(days.median()):,.0f}." if len(days) > 1 else "."
    blocks = [
        *(_maps(region, result) if can_map(region) else ()),
        Figure(
            "Places that have had one infection, and those with an infectious person that day.",
            functools.partial(plot_places_infected, metapop.places_infected(result)),
        ),
        Figure(
            "How often a place has each number of new infections in a day.",
            metapop.case_frequencies(result).plot,
        ),
        answers_table(table, result.sizes["replicate"]),
        *_network(region, summary.get("network")),
        *_ranking(summary.get("ranking")),
    ]
    return headline, Section("Across places", blocks)


def plot_places_infected(infected: xr.Dataset, ax: "Axes") -> None:
    epimodels.plot(infected, ["reached", "active"], ax=ax).set_ylabel("Places")


def _maps(region: Region, result: xr.Dataset) -> list[Block]:
    result = results.total(result, keep=("place",))
    arrival = metapop.by_place(result)["arrival_day"]

    def slider() -> str:
        ill = sum(result[name] for name in results.select(result, host=True, infectious=True))
        people = residents(result)
        share = 1000 * ill / people.where(people > 0)
        return metapop.time_map(share, region, label="Infectious per 1,000 people").markup

    blocks: list[Block] = [
        Figure(
            "The day by which a place has had one infection. Blank places were not reached.",
            functools.partial(metapop.plot_map, arrival, region),
            MAP_SIZE,
        )
    ]
    if results.select(result, host=True, infectious=True):
        blocks.append(Html("The epidemic over time. Point at a place for its value.", slider))
    return blocks


def answers_table(table: pd.DataFrame, runs: int) -> Table:
    """`metapop.place_summary`, folded away."""

    def cell(row: pd.Series, name: str, show: Any = number) -> str:
        if runs == 1 or np.isnan(row[name]):
            return "–" if np.isnan(row[name]) else show(row[name])
        return f"{show(row[name])} ({show(row[name + '_low'])}–{show(row[name + '_high'])})"

    whole, percent = "{:,.0f}".format, "{:.1%}".format
    rows = [
        [
            str(place),
            *(cell(row, name, whole) for name in ("arrival_day", "peak_day", "infections")),
            cell(row, "attack_rate", percent),
            *[f"{row['reached']:.0%}"] * (runs > 1),
        ]
        for place, row in table.iterrows()
    ]
    headers = ["Place", "Arrival day", "Peak day", "Infections", "Attack rate"]
    caption = "Every place, in order of arrival"
    if runs > 1:
        headers, caption = [*headers, "Runs reached"], f"{caption}: median (middle 95% of runs)"
    return Table(caption, headers, rows, folded=True)


def network_sentences(region: Region, network: dict[str, Any] | None) -> list[str]:
    if not (links := region.links):
        return ["Nobody travels between the places."]
    over = so_many(len(links), "link")
    sentences = [
        f"People travel over {over}, "
        f"{region.passengers:g} to a departure, {_HOW.get(region.kind, region.kind)}."
        if links.commuters is None
        else f"The table has {so_many(links.commuters.sum(), 'commuter')} a day over {over}, each "
        "direction with its own number. They spend part of the day at work, and return home."
    ]
    if links.modelled_by:
        sentences += [f"The links are modelled, not observed: they come from {links.modelled_by}."]
    if links.week:
        last = links.week + datetime.timedelta(6)
        sentences += [f"The departures are those of the week from {links.week} to {last}."]
    if unlinked := region.unlinked:
        sentences += [f"Places with no link ({len(unlinked):,}): {listed(unlinked)}."]
    if network:
        ours, random = network["observed"], network["random"]
        sentences += [
            f"The mean degree is {ours['mean_degree']:.2f}, clustering {ours['clustering']:.3f} "
            f"and the mean path {ours['mean_path']:.2f}; a random graph of the same size has "
            f"clustering {random['clustering']:.3f} and a mean path of {random['mean_path']:.2f}."
        ]
    return sentences


def _network(region: Region, network: dict[str, Any] | None) -> list[Block]:
    blocks: list[Block] = [" ".join(network_sentences(region, network))]
    if region.links and (strays := region.links.unmatched):
        what = "Stop" if region.links.commuters is None else "Name"
        blocks.append(Table(f"{what}s in no place", [what], [[s] for s in strays], folded=True))
    return blocks


def _link_name(row: dict[str, Any]) -> str:
    if "home" in row:
        return f"{row['name_home']} → {row['name_work']}"
    return f"{row['name_a']} – {row['name_b']}"


def _ranking(ranking: dict[str, Any] | None) -> list[Block]:
    if not ranking:
        return []
    gain = f"{_BENEFITS[ranking['by']]} for a tenth less travel"
    links = [[_link_name(row), row["benefit"] / 10] for row in ranking["links"]]
    places = [[row["place"], row["benefit"] / 10] for row in ranking["places"]]
    return [
        Table("Where cutting a link helps most, from the ODE's gradient.", ["Link", gain], links),
        Table("Where cutting all of a place's links helps most.", ["Place", gain], places),
    ]
