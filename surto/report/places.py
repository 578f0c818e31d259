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
from epimodels.translation import formatted, marked, tr
from metapop import Region
from metapop.analysis.arrivals import residents
from metapop.maps.static_map import MAP_SIZE, can_map
from surto.report.page import Figure, Html, Section, Table, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Block = str | Figure | Html | Table

_HOW = {
    "continuous": marked("spread evenly in time"),
    "weekly": marked("all on every seventh day"),
    "commuting": marked("as visitors who return home"),
}
_BENEFITS = {"delay": marked("Days of delay"), "cases": marked("Infections avoided")}


def spread(
    region: Region, result: xr.Dataset, summary: dict[str, Any] | None = None
) -> tuple[str, Section]:
    """A headline on how far the disease went, and the section behind it."""
    summary, table = summary or {}, metapop.place_summary(result)
    days = table["arrival_day"][table["reached"] >= 0.5]
    reached = len(days)
    headline = tr(
        "The disease reaches {reached:,} of {count:,} places", reached=reached, count=len(table)
    )
    headline += (
        tr(", half of those by day {days:,.0f}.", days=np.ceil(days.median()))
        if len(days) > 1
        else "."
    )
    blocks = [
        *(_maps(region, result) if can_map(region) else ()),
        Figure(
            tr("Places that have had one infection, and those with an infectious person that day."),
            functools.partial(plot_places_infected, metapop.places_infected(result)),
        ),
        Figure(
            tr("How often a place has each number of new infections in a day."),
            metapop.case_frequencies(result).plot,
        ),
        answers_table(table, result.sizes["replicate"]),
        *_network(region, summary.get("network")),
        *_ranking(summary.get("ranking")),
    ]
    return headline, Section(tr("Across places"), blocks)


def plot_places_infected(infected: xr.Dataset, ax: "Axes") -> None:
    names = {"reached": tr("reached"), "active": tr("active")}
    epimodels.plot(infected.rename(names), names.values(), ax=ax).set_ylabel(tr("Places"))


def _maps(region: Region, result: xr.Dataset) -> list[Block]:
    result = results.total(result, keep=("place",))
    arrival = metapop.by_place(result)["arrival_day"]

    def slider() -> str:
        ill = sum(result[name] for name in results.select(result, host=True, infectious=True))
        people = residents(result)
        share = 1000 * ill / people.where(people > 0)
        return metapop.time_map(share, region, label=tr("Infectious per 1,000 people")).markup

    blocks: list[Block] = [
        Figure(
            tr("The day by which a place has had one infection. Blank places were not reached."),
            functools.partial(metapop.plot_map, arrival, region, label=tr("Arrival day")),
            MAP_SIZE,
        )
    ]
    if results.select(result, host=True, infectious=True):
        blocks.append(Html(tr("The epidemic over time. Point at a place for its value."), slider))
    return blocks


def answers_table(table: pd.DataFrame, runs: int) -> Table:
    """`metapop.place_summary`, folded away."""

    def cell(row: pd.Series, name: str, show: Any = number) -> str:
        if runs == 1 or np.isnan(row[name]):
            return "–" if np.isnan(row[name]) else show(row[name])
        return f"{show(row[name])} ({show(row[name + '_low'])}–{show(row[name + '_high'])})"

    whole, percent = (functools.partial(formatted, spec=spec) for spec in (",.0f", ".1%"))
    rows = [
        [
            str(place),
            *(cell(row, name, whole) for name in ("arrival_day", "peak_day", "infections")),
            cell(row, "attack_rate", percent),
            *[f"{row['reached']:.0%}"] * (runs > 1),
        ]
        for place, row in table.iterrows()
    ]
    headers = [tr("Place"), tr("Arrival day"), tr("Peak day"), tr("Infections"), tr("Attack rate")]
    caption = tr("Every place, in order of arrival")
    if runs > 1:
        headers, caption = (
            [*headers, tr("Runs reached")],
            tr("{caption}: median (middle 95% of runs)", caption=caption),
        )
    return Table(caption, headers, rows, folded=True)


def network_sentences(region: Region, network: dict[str, Any] | None) -> list[str]:
    if not (links := region.links):
        return [tr("Nobody travels between the places.")]
    over = so_many(len(links), "link")
    sentences = [
        tr(
            "People travel over {over}, {passengers:g} to a departure, {kind}.",
            over=over,
            passengers=region.passengers,
            kind=tr(_HOW.get(region.kind, region.kind)),
        )
        if links.commuters is None
        else tr(
            "The table has {commuters} a day over {over}, each direction with its own number. "
            "They spend part of the day at work, and return home.",
            commuters=so_many(links.commuters.sum(), "commuter"),
            over=over,
        )
    ]
    if links.modelled_by:
        sentences += [
            tr(
                "The links are modelled, not observed: they come from {modelled_by}.",
                modelled_by=tr(links.modelled_by),
            )
        ]
    if links.week:
        last = links.week + datetime.timedelta(6)
        sentences += [
            tr(
                "The departures are those of the week from {week} to {last}.",
                week=links.week,
                last=last,
            )
        ]
    if unlinked := region.unlinked:
        sentences += [
            tr(
                "Places with no link ({count:,}): {names}.",
                count=len(unlinked),
                names=listed(unlinked),
            )
        ]
    if network:
        ours, random = network["observed"], network["random"]
        random_clustering, random_path = random["clustering"], random["mean_path"]
        sentences += [
            tr(
                "The mean degree is {mean_degree:.2f}, clustering {clustering:.3f} and the mean "
                "path {mean_path:.2f}; a random graph of the same size has clustering "
                "{random_clustering:.3f} and a mean path of {random_path:.2f}.",
                mean_degree=ours["mean_degree"],
                clustering=ours["clustering"],
                mean_path=ours["mean_path"],
                random_clustering=random_clustering,
                random_path=random_path,
            )
        ]
    return sentences


def _network(region: Region, network: dict[str, Any] | None) -> list[Block]:
    blocks: list[Block] = [" ".join(network_sentences(region, network))]
    if region.links and (strays := region.links.unmatched):
        are_stops = region.links.commuters is None
        what, caption = (
            (tr("Stop"), tr("Stops in no place"))
            if are_stops
            else (tr("Name"), tr("Names in no place"))
        )
        blocks.append(Table(caption, [what], [[s] for s in strays], folded=True))
    return blocks


def _link_name(row: dict[str, Any]) -> str:
    if "home" in row:
        return f"{row['name_home']} → {row['name_work']}"
    return f"{row['name_a']} – {row['name_b']}"


def _ranking(ranking: dict[str, Any] | None) -> list[Block]:
    if not ranking:
        return []
    gain = tr("{benefits} for a tenth less travel", benefits=tr(_BENEFITS[ranking["by"]]))
    links = [[_link_name(row), row["benefit"] / 10] for row in ranking["links"]]
    places = [[row["place"], row["benefit"] / 10] for row in ranking["places"]]
    return [
        Table(
            tr("Where cutting a link helps most, from the ODE's gradient."),
            [tr("Link"), gain],
            links,
        ),
        Table(tr("Where cutting all of a place's links helps most."), [tr("Place"), gain], places),
    ]
