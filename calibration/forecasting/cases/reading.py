"""A bare table of cases, with what had to be assumed of it."""

import dataclasses
from typing import Any

from calibration.observations.observation import Observation, TableObservation
from calibration.observations.reading import observation_of
from epimodels.tables import Table, read_table
from epimodels.tables.meaning import lengthened
from epimodels.tables.parsing.headers import holds_cases
from metapop import Region

CASES = "cases"
_PLACES = "location", "place", "state", "uf", "region", "province", "district", "city", "town"
_PLACES += "municipality", "municipio"  # type: ignore[assignment]


def cases_in(table: Table, region: Region | None = None, **options: Any) -> Observation:
    """Where one column says that it holds cases, or places, it need not be named."""
    given, assumed = table.options, {}
    if lengthened(table, region.places if region else None) is table and not table.roles:
        counts = [header for header in table.headers if holds_cases(header)]
        if len(counts) == 1 and not (given.column or given.line_list):
            assumed["column"] = counts[0]
        places = [table.header(name) for name in _PLACES if table.has(name)]
        if len(places) == 1 and not (given.by_place or given.summed or given.line_list):
            assumed["by_place"] = places[0]
    table = read_table(table, **assumed) if assumed else table
    found = observation_of(table, region, None, **{"of": CASES} | options)
    assert isinstance(found, TableObservation)
    notes = [f'`{key}` was taken to be "{header}".' for key, header in assumed.items()]
    return dataclasses.replace(found, notes=(*notes, *found.notes))


def as_observation(data: Any) -> Observation:
    return data if isinstance(data, Observation) else cases_in(read_table(data))
