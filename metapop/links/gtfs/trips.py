"""Links from a GTFS feed."""

import dataclasses
import datetime
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import scipy

from epimodels.support.arguments import each_of, whole_number
from epimodels.support.errors import InputError, listed, warn
from epimodels.tables import Table
from epimodels.translation import tr
from metapop.links.gtfs.calendar import choose_week, parse_week, read_calendar
from metapop.links.gtfs.feed import Feed, field, lookup, rows_of, seconds, warn_of_repeats
from metapop.links.links import Links
from metapop.places.borders import Borders
from metapop.places.places import Places

_KM_PER_RADIAN = 6371.0088
_FLEX_FIELDS = ("location_id", "location_group_id", "start_pickup_drop_off_window")
# The reference's route types, and the hundreds of the extended ones.
_VEHICLES = {
    "tram": (0, 900),
    "metro": (1, 400),
    "rail": (2, 100),
    "bus": (3, 700),
    "coach": (200,),
    "ferry": (4, 1000, 1200),
    "cable tram": (5,),
    "aerial lift": (6, 1300),
    "funicular": (7, 1400),
    "trolleybus": (11, 800),
    "monorail": (12,),
    "air": (1100,),
    "taxi": (1500,),
}
_UNSTATED = -1


def read_gtfs(
    feed: str | os.PathLike[str],
    places: Places,
    *,
    borders: Borders | None = None,
    within_km: float = 30,
    week: object = None,
    route_type: int | Iterable[int] | None = None,
) -> Links:
    """Read travel links from a GTFS feed, by counting one week's trips between places.

    Places that follow one another on a trip are linked, and a link gets the mean of its two
    directions. Stops in no place, and calls on demand, are passed over with a warning.

    Args:
        feed: The path of a zip file or a folder.
        places: The places, from `read_places`.
        borders: The places' outlines, from `read_borders`. A stop belongs to the place whose border
            holds it. With None, it belongs to the nearest seat.
        within_km: Without borders, the furthest that a stop may lie from a seat, in km.
        week: The first of the seven days to count, as a date or as text such as `"2024-02-05"`. A
            week over an end of the feed is moved within it, with a warning. With None, it is the
            median of the weeks in full service.
        route_type: The GTFS code of the routes to keep, or several, such as 3 for buses or `[2, 3]`
            with trains. With None, all are kept, and a mixture draws a warning.

    Returns:
        The `Links`, for a `Region`. Their `week` says which week was counted, and `unmatched` lists
        the stops that were passed over.
    """
    asked = None if week is None else parse_week(week)
    files = Feed(Path(feed))
    calls = _scheduled(files.table("stop_times"))
    stops, trips = files.table("stops"), files.table("trips")
    warn_of_repeats(stops, "stop_id")
    warn_of_repeats(trips, "trip_id")
    types = _route_types(files, trips, required=route_type is not None)
    kept = _of_types(types, route_type)
    stop_of, trip_of = rows_of(calls, stops, "stop_id"), rows_of(calls, trips, "trip_id")
    boards, alights = (
        field(calls, name, optional=True) != "1" for name in ("pickup_type", "drop_off_type")
    )
    order = np.lexsort((calls.numbers("stop_sequence"), trip_of))
    served = order[(kept[trip_of] & (boards | alights))[order]]
    x, y = _coordinates(stops)
    located = borders.locate(x, y) if borders else _nearest(places, x, y, within_km)
    order = served[located[stop_of[served]] >= 0]
    trip, a, b = _hops(trip_of[order], located[stop_of[order]], boards[order], alights[order])

    daily = _runs_a_day(files, trips) * kept
    services = np.unique(field(trips, "service_id")[kept])
    # Trips that are not kept run 0 times, so any service will do for them.
    service_of = np.searchsorted(services, field(trips, "service_id")) * kept
    pairs, link = np.unique(np.minimum(a, b) * len(places) + np.maximum(a, b), return_inverse=True)
    serving = scipy.sparse.csr_array(
        (daily[trip], (link, service_of[trip])), (len(pairs), len(services))
    )
    calendar = read_calendar(files, services, asked)
    first, days = choose_week(calendar, np.bincount(service_of, daily), serving, asked)
    if route_type is None:
        _warn_of_mixed_types(types[trip[days[service_of[trip]] > 0]])
    names = stops.text("stop_name" if stops.has("stop_name") else "stop_id")
    links = Links.summing(
        zip(*np.divmod(pairs, len(places)), serving @ days / 2, strict=True),
        (names[stop] for stop in np.unique(stop_of[served]) if located[stop] < 0),
    )
    return dataclasses.replace(links, week=datetime.date.fromisoformat(str(first)))


def _scheduled(calls: Table) -> Table:
    """Without the calls of GTFS-Flex, which happen only if someone books them."""
    flexible = np.any([field(calls, name, optional=True) != "" for name in _FLEX_FIELDS], axis=0)
    if flexible.all():
        raise InputError(
            f"{calls.name}: every trip runs on demand (GTFS-Flex), so there are no departures to "
            "count. Give the links as a table."
        )
    if not flexible.any():
        return calls
    warn(
        tr(
            "Calls on demand (GTFS-Flex) have no departures, and were left out: {count:,}.",
            count=flexible.sum(),
        )
    )
    return calls.take(~flexible)


def _route_types(files: Feed, trips: Table, required: bool) -> np.ndarray:
    """Each trip's route type."""
    if required:
        routes = files.table("routes")
        return routes.numbers("route_type").astype(int)[rows_of(trips, routes, "route_id")]
    found = files.optional("routes")
    if found is None or not (found.has("route_id") and trips.has("route_id")):
        return np.full(len(trips), _UNSTATED)
    cells = field(found, "route_type", optional=True)
    types = np.array([*(int(cell) if cell.isdecimal() else _UNSTATED for cell in cells), _UNSTATED])
    return types[lookup(field(trips, "route_id"), found, "route_id")]


def _of_types(types: np.ndarray, wanted: int | Iterable[int] | None) -> np.ndarray:
    if wanted is None:
        return np.ones(len(types), bool)
    codes = [whole_number("route_type", code, minimum=0) for code in each_of(wanted)]
    absent = [code for code in codes if code not in types]
    if absent or not codes:
        what = f"no trip has route_type {listed(absent)}" if codes else "route_type is empty"
        raise InputError(f"{what}. Choose from: {_described(types)}.")
    return np.isin(types, codes)


def _vehicle(code: int) -> str:
    family = code if code < 100 else code // 100 * 100
    return next((name for name, codes in _VEHICLES.items() if family in codes), "other")


def _described(types: np.ndarray) -> str:
    return listed(f"{code} ({_vehicle(code)})" for code in np.unique(types))


def _warn_of_mixed_types(types: np.ndarray) -> None:
    codes = np.unique(types[types != _UNSTATED]).tolist()
    if len(set(map(_vehicle, codes))) > 1:
        warn(
            tr(
                "The links mix the route types {codes}, and every departure carries the same "
                "`passengers`. Choose, as in route_type = {codes_2}, or keep them all with "
                "route_type = {codes_3}.",
                codes=_described(np.array(codes)),
                codes_2=codes[-1],
                codes_3=codes,
            )
        )


def _coordinates(stops: Table) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes. A platform that has none stands at its station."""
    points = np.column_stack([stops.numbers(n, missing=True) for n in ("stop_lon", "stop_lat")])
    parent = lookup(field(stops, "parent_station", optional=True), stops, "stop_id")
    lacking = np.isnan(points).any(1) & (parent >= 0)
    points[lacking] = points[parent[lacking]]
    return points[:, 0], points[:, 1]


def _nearest(places: Places, x: np.ndarray, y: np.ndarray, within_km: float) -> np.ndarray:
    def on_globe(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        east, north = np.radians(longitude), np.radians(latitude)
        return np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]

    seats = on_globe(*(places.column(c, "placing stops") for c in ("longitude", "latitude")))
    chord, nearest = scipy.spatial.KDTree(seats).query(np.nan_to_num(on_globe(x, y)))
    return np.where((chord * _KM_PER_RADIAN <= within_km) & np.isfinite(x + y), nearest, -1)


def _hops(
    trip: np.ndarray, place: np.ndarray, boards: np.ndarray, alights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The trip and the two places of each shortest ride, from calls in the order they are made.

    A place where people board is joined to the next where they may alight, and a place where
    they alight to the last where they may have boarded.
    """
    arrives = (np.diff(trip, prepend=-1) != 0) | (np.diff(place, prepend=-1) != 0)
    visit, trip, place = arrives.cumsum() - 1, trip[arrives], place[arrives]
    on, off = np.unique(visit[boards]), np.unique(visit[alights])
    after, before = np.searchsorted(off, on, "right"), np.searchsorted(on, off) - 1
    origins = np.r_[on[after < len(off)], on[before[before >= 0]]]
    destinations = np.r_[off[after[after < len(off)]], off[before >= 0]]
    start, end = np.divmod(np.unique(origins * len(trip) + destinations), max(len(trip), 1))
    ridden = (trip[start] == trip[end]) & (place[start] != place[end])
    return trip[start[ridden]], place[start[ridden]], place[end[ridden]]


def _runs_a_day(files: Feed, trips: Table) -> np.ndarray:
    """Once for each trip, unless frequencies.txt repeats it."""
    runs = np.ones(len(trips))
    if headways := files.optional("frequencies"):
        start, end = seconds(headways, "start_time"), seconds(headways, "end_time")
        for row in np.flatnonzero(end < start):
            raise headways.error(
                row, "end_time is before start_time. After midnight, write 25:00:00 for 01:00:00."
            )
        trip_of = rows_of(headways, trips, "trip_id")
        order = np.lexsort((start, trip_of))
        overlaps = (np.diff(trip_of[order]) == 0) & (start[order][1:] < end[order][:-1])
        if overlaps.any():
            warn(
                tr(
                    "{file}: {count:,} rows overlap another of the same trip, first in row {row}. "
                    "All were counted.",
                    file=headways.name,
                    count=overlaps.sum(),
                    row=headways.cells.index[order[1:][overlaps].min()],
                )
            )
        repeats = np.ceil((end - start) / headways.numbers("headway_secs", minimum=1))
        runs[trip_of] = np.bincount(trip_of, repeats)[trip_of]
    return runs
