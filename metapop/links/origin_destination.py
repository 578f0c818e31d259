"""Links from an origin-destination table: a list of pairs, or a matrix."""

import dataclasses
import re
from collections.abc import Iterable, Mapping

import numpy as np

from epimodels.support.arguments import check_flags
from epimodels.support.errors import InputError, listed, warn
from epimodels.tables.parsing.words import fold
from epimodels.tables.reading import TableSource, read_table
from epimodels.tables.table import Table
from epimodels.translation import tr
from metapop.links.links import Links, headers_for
from metapop.places.places import Places, find_place

_TIME_AWAY = re.compile("stay|away|time|hour|duration|tempo|hora|permanencia")
_WORKPLACE = re.compile("work|workplace|destination|to|trabalho|destino")

Trip = tuple[int, str, str, float]  # a row of the table, two places as it names them, and a number


def read_links(
    source: TableSource,
    places: Places,
    columns: Mapping[str, str] | None = None,
    *,
    directed: bool = False,
    skip_unknown: bool = False,
) -> Links:
    """Read travel links from an origin-destination table.

    Args:
        source: A file's path, a DataFrame, or a `Table` from `read_table`. It has a row for each
            pair, with the places `a` and `b` by id or name, and their `departures` a week each way.
            Or it is a matrix with places on both sides; one with no header is in the order of the
            places.
        places: The places, from `read_places`.
        columns: The table's headers for `a`, `b` and `departures`, where they differ, as in
            `{"a": "origin"}`. With None, the headers are those names, or it is a matrix.
        directed: Take each row as one direction, as a cell of a matrix always is. A link then gets
            the mean of its two directions, so that places keep their sizes.
        skip_unknown: Pass over rows that name other places, with a warning, instead of refusing
            them.

    Returns:
        The `Links`, for a `Region`. Their `unmatched` lists the names that were passed over.
    """
    check_flags(directed=directed, skip_unknown=skip_unknown)
    table = read_table(source)
    headers = headers_for(("a", "b", "departures"), columns)
    table = table if columns else _with_names(table, places)
    if not columns and _is_matrix(table):
        trips, directed = _cells(table), True
    else:
        trips = _rows(table, headers["a"], headers["b"], headers["departures"])
    found, unmatched = _located(table, places, trips, directed, skip_unknown)
    services = [(a, b, count / 2 if directed else count) for _, a, b, count in found]
    return Links.summing(services, unmatched)


def read_commuters(
    source: TableSource,
    places: Places,
    columns: Mapping[str, str] | None = None,
    *,
    skip_unknown: bool = False,
) -> Links:
    """Read who lives in one place and works in another, with a flow for each direction.

    The table has a row for each direction, with these columns.

    - `home` and `work` are places, by id or name. A row from a place to itself is passed over.
    - `commuters` is the number of residents of `home` who go to `work` on a day.
    - `stay`, which is optional, is the share of a day spent there, from 0 to 1. Where it is blank
      or absent, the region's `stay` holds.

    Or it is a matrix with homes down the side and workplaces across, which need not be square.

    Args:
        source: A file's path, a DataFrame, or a `Table` from `read_table`.
        places: The places, from `read_places`.
        columns: The table's headers for `home`, `work`, `commuters` and `stay`, where they differ.
            With None, the headers are those names, or it is a matrix.
        skip_unknown: Pass over rows that name other places, with a warning, instead of refusing
            them. Those who work in such a place count as staying at home.

    Returns:
        The `Links`, with their `commuters` and `stay`, for a `Region`.
    """
    check_flags(skip_unknown=skip_unknown)
    table = read_table(source)
    headers = headers_for(("home", "work", "commuters", "stay"), columns)
    table = table if columns else _with_names(table, places)
    stays = np.full(len(table), np.nan)
    if not columns and (_is_matrix(table) or _has_workplaces_across(table, places)):
        trips = _cells(table, of_people=True)
        if _WORKPLACE.fullmatch(fold(corner := table.headers[0])):
            warn(
                tr(
                    "The first column of {file} is headed '{corner}', but is read as the homes. "
                    "If it holds the workplaces, transpose the matrix; if not, head it 'home'.",
                    file=table.name,
                    corner=corner,
                )
            )
    else:
        trips = _rows(table, headers["home"], headers["work"], headers["commuters"], of_people=True)
        if table.has("stay") or "stay" in (columns or {}):
            stays = _stays(table, headers["stay"])
        else:
            _note_unread_times(table, headers.values())
    if trips and 0 < max(count for *_, count in trips) < 1:
        warn(
            tr(
                "Every number in {file} is below 1, but commuters are counted in people. If these "
                "are shares, multiply each by the population of its home.",
                file=table.name,
            )
        )
    found, unmatched = _located(table, places, trips, True, skip_unknown)
    if strays := tuple(dict.fromkeys(unmatched)):
        warn(
            tr(
                "Names that match no place were passed over ({count}): {names}. Those who work "
                "there count as staying at home.",
                count=len(strays),
                names=listed(strays),
            )
        )
    links = Links.summing((home, work, count / 2) for _, home, work, count in found)
    positions = {pair: link for link, pair in enumerate(zip(links.a, links.b, strict=True))}
    commuters, away = np.zeros((2, len(links))), np.full((2, len(links)), np.nan)
    for row, home, work, count in found:
        if home != work and count > 0:
            cell = int(home > work), positions[min(home, work), max(home, work)]
            commuters[cell], away[cell] = count, stays[row]
    return dataclasses.replace(links, unmatched=strays, commuters=commuters, stay=away)


def _note_unread_times(table: Table, read: Iterable[str]) -> None:
    for header in table.headers:
        if _TIME_AWAY.search(fold(header)) and fold(header) not in map(fold, read):
            warn(
                tr(
                    "The column '{header}' is not read. If it is the share of a day spent at "
                    "work, name it stay, or give columns={{'stay': '{header}'}}.",
                    header=header,
                )
            )


def _stays(table: Table, header: str) -> np.ndarray:
    stays = table.numbers(header, minimum=0, missing=True)
    for row in np.flatnonzero(stays > 1):
        raise table.error(
            row,
            f"{header} is {stays[row]:g}, but it is the share of a day spent at work, from 0 to 1. "
            "Divide hours by 24.",
        )
    return stays


def _located(
    table: Table, places: Places, trips: list[Trip], directed: bool, skip_unknown: bool
) -> tuple[list[tuple[int, int, int, float]], list[str]]:
    """The trips with their ends as positions among the places, and the names that were skipped."""
    positions = {
        label: find_place(places, label) for label in {e for trip in trips for e in trip[1:3]}
    }
    rows: dict[tuple[int, int], int] = {}
    found, unmatched = [], []
    for row, origin, destination, count in trips:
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
            mend = "a link once, or set `directed` if each row is one direction"
            raise table.error(
                row,
                f"{places.names[a]} and {places.names[b]} are already linked in row "
                f"{table.cells.index[first]}. List {'each direction once' if directed else mend}.",
            )
        found.append((row, a, b, count))
    return found, unmatched


def _with_names(table: Table, places: Places) -> Table:
    """A matrix with no header is in the order of the places."""
    if table.headers != [f"column {n + 1}" for n in range(len(table))]:
        return table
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


def _has_workplaces_across(table: Table, places: Places) -> bool:
    """A census's matrix need not be square, as not every home is a workplace."""
    named = (find_place(places, header) is not None for header in table.headers[1:])
    return not table.has("commuters") and any(named)


def _rows(
    table: Table, origin: str, destination: str, count: str, *, of_people: bool = False
) -> list[Trip]:
    ends = table.text(origin), table.text(destination)
    counts = table.numbers(count, minimum=0, counts=of_people)
    return list(zip(range(len(table)), *ends, counts, strict=True))


def _cells(table: Table, *, of_people: bool = False) -> list[Trip]:
    return [
        (row, table.cells.iloc[row, 0], destination, count)
        for destination in table.headers[1:]
        for row, count in enumerate(
            table.numbers(destination, minimum=0, missing=True, counts=of_people)
        )
        if count > 0
    ]
