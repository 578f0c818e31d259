"""What a report says about places."""

import numpy as np
import xarray as xr

import metapop
from metapop import Region
from metapop.maps import MAP_SIZE
from surto.report.page import Figure, Section, Table


def spread(region: Region, result: xr.Dataset) -> tuple[str, Section]:
    """A headline on how far the disease went, and the section behind it."""
    answers = metapop.by_place(result)
    table = answers.reset_coords(drop=True).to_dataframe().groupby("place").median()
    table = table.sort_values("arrival_day")
    days = table["arrival_day"].dropna()
    headline = f"The disease reaches {len(days):,} of {len(table):,} places"
    headline += f", half of those by day {np.ceil(days.median()):,.0f}." if len(days) > 1 else "."
    blocks: list[str | Figure | Table] = [_travel(region)]
    if {"latitude", "longitude"} <= region.columns.keys():
        blocks.append(
            Figure(
                "The day by which a place has had one infection. Hollow points were not reached.",
                lambda ax: metapop.plot_map(answers["arrival_day"], region, ax=ax),
                MAP_SIZE,
            )
        )
    rows = [
        [str(place), row.arrival_day, row.peak_day, row.infections, f"{row.attack_rate:.1%}"]
        for place, row in table.iterrows()
    ]
    headers = ["Place", "Arrival day", "Peak day", "Infections", "Attack rate"]
    blocks.append(Table("Every place, in order of arrival", headers, rows, folded=True))
    return headline, Section("Across places", blocks)


def _travel(region: Region) -> str:
    if not (links := region.links):
        return "Nobody travels between the places."
    sentence = f"People travel over {len(links):,} links, {region.passengers:g} to a departure."
    if links.modelled_by:
        sentence += f" The links are modelled, not observed: they come from {links.modelled_by}."
    return sentence
