"""Undirected links between places, weighted by weekly departures."""

import dataclasses
import datetime
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from epimodels.support.errors import InputError, listed, unknown, warn
from epimodels.tables import Table, TableSource, fold, read_table
from metapop.places.places import Places


@dataclass(frozen=True, eq=False, repr=False)
class Links:
    """Each link once, as positions among the places, with its departures a week each way.

    Attributes:
        modelled_by: The model behind links that were not observed; outputs show it.
        unmatched: The stops in the source that belong to no place.
        week: The first day of the week that was counted in a GTFS feed.
    """

    a: np.ndarray
    b: np.ndarray
    departures: np.ndarray
    modelled_by: str | None = None
    unmatched: tuple[str, ...] = ()
    week: datetime.date | None = None

    def __len__(self) -> int:
        return len(self.a)

    def __repr__(self) -> str:
        origin = f", modelled by {self.modelled_by}" if self.modelled_by else ""
        return f"Links({len(self):,}{origin})"

    @classmethod
    def summing(
        cls, services: Iterable[tuple[int, int, float]], unmatched: Iterable[str] = ()
    ) -> Self:
        """Links from `(a, b, departures)` in any order, adding up those between one pair."""
        sums: dict[tuple[int, int], float] = defaultdict(float)
        for a, b, departures in services:
            if a != b and departures > 0:
                sums[min(a, b), max(a, b)] += departures
        pairs = sorted(sums)
        if strays := tuple(dict.fromkeys(unmatched)):
            warn(f"Stops that match no place were passed over ({len(strays)}): {listed(strays)}.")
        a_side, b_side = np.array(pairs, int).reshape(-1, 2).T
        return cls(a_side, b_side, np.array([sums[pair] for pair in pairs]), unmatched=strays)

    def only(self, kept: np.ndarray) -> "Links":
        """The links at which `kept` is true."""
        a, b, departures = self.a[kept], self.b[kept], self.departures[kept]
        return Links(a, b, departures, self.modelled_by, week=self.week)

    def by_place(self, values: np.ndarray, places: int) -> np.ndarray:
        """For each place, the sum of `values` over its links."""
        return np.bincount(np.r_[self.a, self.b], np.tile(values, 2), places)


def headers_for(roles: Iterable[str], columns: Mapping[str, str] | None) -> dict[str, str]:
    """The header of each role: its own name, unless `columns` gives another."""
    headers = {role: role for role in roles}
    for role in columns or {}:
        if role not in headers:
            raise unknown("key in columns:", role, headers)
    return headers | dict(columns or {})


def find_place(places: Places, label: str) -> int | None:
    """The position of the one place that `label` names, or None."""
    try:
        return places.index(label) if label in places else None
    except InputError:
        return None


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
