"""Links from an origin-destination table: a list of pairs, or a matrix."""

import dataclasses
from collections.abc import Mapping

from epimodels.support.arguments import check_flags
from epimodels.support.errors import InputError
from epimodels.tables.parsing.words import fold
from epimodels.tables.reading import TableSource, read_table
from epimodels.tables.table import Table
from metapop.links.links import Links, headers_for
from metapop.places.places import Places, find_place


def read_links(
    source: TableSource,
    places: Places,
    columns: Mapping[str, str] | None = None,
    *,
    directed: bool = False,
    skip_unknown: bool = False,
) -> Links:
    """Read an origin-destination table: a row for each pair, or a matrix with places on both sides.

    Args:
        columns: The file's headers for `a`, `b` (ids or names) and `departures`.
        directed: A row is one direction, as a cell of a matrix always is. The link then gets the
            mean of its two directions, so that places keep their sizes.
        skip_unknown: Pass over rows that name other places, and report those names.
    """
    check_flags(directed=directed, skip_unknown=skip_unknown)
    table = read_table(source)
    headers = headers_for(("a", "b", "departures"), columns)
    if not columns and table.headers == [f"column {n + 1}" for n in range(len(table))]:
        table = _with_names(table, places)
    if not columns and _is_matrix(table):
        trips, directed = _cells(table), True
    else:
        ends = table.text(headers["a"]), table.text(headers["b"])
        counts = table.numbers(headers["departures"], minimum=0)
        trips = list(zip(range(len(table)), *ends, counts, strict=True))
    positions = {
        label: find_place(places, label) for label in {e for trip in trips for e in trip[1:3]}
    }
    rows: dict[tuple[int, int], int] = {}
    services, unmatched = [], []
    for row, origin, destination, departures in trips:
        strays = [label for label in (origin, destination) if positions[label] is None]
        if strays and skip_unknown:
            unmatched += strays
            continue
        try:
            a, b = places.index(origin), places.index(destination)
        except InputError as error:
            raise table.error(row, str(error)) from None
        if a == b and not directed:
            raise table.error(row, f"it links {places.names[a]} to itself. Remove it.")
        if (first := rows.setdefault((a, b) if directed or a < b else (b, a), row)) != row:
            raise table.error(
                row,
                f"{places.names[a]} and {places.names[b]} are already linked in row "
                f"{table.cells.index[first]}. List a link once"
                + ("." if directed else ", or set `directed` if each row is one direction."),
            )
        services.append((a, b, departures / 2 if directed else departures))
    return Links.summing(services, unmatched)


def _with_names(table: Table, places: Places) -> Table:
    """A matrix with no header is in the order of the places."""
    if len(table) != len(places):
        raise InputError(
            f"{table.name} has {len(table)} rows and no names, and there are {len(places)} places. "
            "Give each place a row and a column, in their order."
        )
    cells = table.cells.set_axis(list(places.ids), axis=1)
    cells.insert(0, "", places.ids)
    return dataclasses.replace(table, cells=cells)


def _is_matrix(table: Table) -> bool:
    return set(map(fold, table.headers[1:])) == set(map(fold, table.cells.iloc[:, 0]))


def _cells(table: Table) -> list[tuple[int, str, str, float]]:
    return [
        (row, table.cells.iloc[row, 0], destination, departures)
        for destination in table.headers[1:]
        for row, departures in enumerate(table.numbers(destination, minimum=0, missing=True))
        if departures > 0
    ]
