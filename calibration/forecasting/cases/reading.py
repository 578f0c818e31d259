"""A bare table of cases, with what had to be assumed of it."""

import dataclasses
from typing import Any

import pandas as pd

from calibration.observations.alignment import known_places
from calibration.observations.observation import Observation, TableObservation, with_rows
from calibration.observations.reading import observation_of
from epimodels import InputError
from epimodels.support.errors import listed, so_many, warn
from epimodels.tables import Table, read_table
from epimodels.tables.meaning import lengthened
from epimodels.tables.parsing.headers import holds_cases
from epimodels.translation import tr
from metapop import Region

CASES = "cases"
_PLACES = "location place state uf region province district city town municipality municipio"
_PLACES += " ibge_code geocode"


def cases_in(table: Table, region: Region | None = None, **options: Any) -> Observation:
    """Where one column says that it holds cases, or places, it need not be named."""
    given, assumed = table.options, {}
    long = lengthened(table, region.places if region else None)
    if "place" in long.roles and options.get("places") and not region:
        table = long.for_place(options.pop("places"))  # each by itself, unless they are `summed`
    elif long is table and not table.roles:
        counts = [header for header in table.headers if holds_cases(header)]
        if len(counts) == 1 and not (given.column or given.line_list):
            assumed["column"] = counts[0]
        places = [table.header(name) for name in _PLACES.split() if table.has(name)]
        if len(places) == 1 and not (given.by_place or given.summed or given.line_list):
            assumed["by_place"] = places[0]
    table = read_table(table, **assumed) if assumed else table
    found = observation_of(table, region, None, **{"of": CASES} | options)
    assert isinstance(found, TableObservation)
    for key, by in ("places", "by_place"), ("strata", "by_stratum"):
        if options.get(key) and getattr(found, by) is None and not (region and key == "places"):
            raise InputError(f"{table.name}: `{key}` chooses among those of `{by}`. Set that too.")
    found = _within(found, region) if region and found.by_place is not None else found
    kinds = {"column": tr("cases"), "by_place": tr("places")}
    notes = [
        tr("The {kinds} were taken from '{header}'.", kinds=kinds[key], header=header)
        for key, header in assumed.items()
    ]
    return dataclasses.replace(found, notes=(*notes, *found.notes))


def _within(found: TableObservation, region: Region) -> TableObservation:
    """The rows of the region's places, under its names."""
    names = {label: region.names[n] for label, n in known_places(found, region).items()}
    places = pd.Series(found.by_place).map(names)
    if not (kept := places.notna().to_numpy()).any():
        raise InputError(
            "no row belongs to the places given. Check that both files name them alike."
        )
    present = {*names.values()}
    if found.places is None and (silent := [n for n in region.names if n not in present]):
        warn(
            tr(
                "The data have no row for {places}: {names}.",
                places=so_many(len(silent), "place"),
                names=listed(silent, 5),
            )
        )
    return with_rows(found, kept, by_place=places[kept].to_numpy())


def as_observation(data: Any) -> Observation:
    return data if isinstance(data, Observation) else cases_in(read_table(data))
