"""Links from a GTFS feed."""

import io
import os
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from epimodels.errors import InputError, within
from epimodels.tables import Options, Table, open_archive
from metapop.borders import Borders
from metapop.links import Links
from metapop.places import Places

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_KM_PER_RADIAN = 6371.0088


def read_gtfs(
    feed: str | os.PathLike[str],
    places: Places,
    *,
    borders: Borders | None = None,
    within_km: float = 30,
    week: object = None,
) -> Links:
    """Link the places that follow one another on the feed's trips, over one week.

    A link gets the mean of its two directions. Stops in no place are passed over, and reported.

    Args:
        feed: A zip file, or a folder.
        borders: A stop belongs to the place whose border holds it. Without borders, it belongs
            to the nearest seat, if that is no further than `within_km`.
        week: The first date of the week to count. By default, the feed's median week.
    """
    files = _Feed(Path(feed))
    stops, calls = files.table("stops"), files.table("stop_times")
    x, y = (stops.numbers(name, missing=True) for name in ("stop_lon", "stop_lat"))
    located = borders.locate(x, y) if borders else _nearest(places, x, y, within_km)
    stop_of = _rows_of(calls, stops, "stop_id")
    trips = files.table("trips")
    trip_of = _rows_of(calls, trips, "trip_id")
    order = np.lexsort((calls.numbers("stop_sequence"), trip_of))
    order = order[located[stop_of[order]] >= 0]
    place, trip = located[stop_of[order]], trip_of[order]
    hops = np.flatnonzero((trip[1:] == trip[:-1]) & (place[1:] != place[:-1]))
    weekly = _runs_a_week(files, trips, week)
    names = stops.text("stop_name" if stops.has("stop_name") else "stop_id")
    return Links.summing(
        zip(place[hops], place[hops + 1], weekly[trip[hops]] / 2, strict=True),
        (names[stop] for stop in np.unique(stop_of) if located[stop] < 0),
    )


class _Feed:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: dict[str, Path | zipfile.Path]
        if path.is_dir():
            self.files = {file.name: file for file in path.iterdir()}
            return
        archive = open_archive(path)
        self.files = {Path(name).name: zipfile.Path(archive, name) for name in archive.namelist()}

    def optional(self, name: str) -> Table | None:
        # The standard fixes the format, and a feed may have millions of rows: nothing is sniffed.
        if (file := self.files.get(f"{name}.txt")) is None:
            return None
        try:
            cells = pd.read_csv(
                io.BytesIO(file.read_bytes()),
                dtype=object,
                na_filter=False,
                index_col=False,
                skipinitialspace=True,
                encoding_errors="replace",
            )
        except pd.errors.EmptyDataError:
            return None
        except (pd.errors.ParserError, zipfile.BadZipFile) as error:
            raise InputError(f"{self.path}, {name}.txt: {error}. Get the feed again.") from None
        cells = cells.rename(columns=str.strip).set_axis(cells.index + 2)
        return (
            Table(f"{self.path}, {name}.txt", cells, Options(decimal=".")) if len(cells) else None
        )

    def table(self, name: str) -> Table:
        if (table := self.optional(name)) is None:
            raise InputError(f"{self.path} has no {name}.txt. Give a whole GTFS feed.")
        return table


def _rows_of(table: Table, other: Table, key: str) -> np.ndarray:
    """For each row of `table`, the row of `other` with its `key`."""
    rows = {value.strip(): row for row, value in enumerate(other.text(key))}
    values = table.text(key)
    found = np.array([rows.get(value.strip(), -1) for value in values])
    for row in np.flatnonzero(found < 0):
        raise table.error(row, f"{key} '{values[row]}' is not in {other.name}. Add it there.")
    return found


def _nearest(places: Places, x: np.ndarray, y: np.ndarray, within_km: float) -> np.ndarray:
    def on_globe(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        east, north = np.radians(longitude), np.radians(latitude)
        return np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]

    seats = on_globe(*(places.column(c, "placing stops") for c in ("longitude", "latitude")))
    chord, nearest = KDTree(seats).query(np.nan_to_num(on_globe(x, y)))
    return np.where((chord * _KM_PER_RADIAN <= within_km) & np.isfinite(x + y), nearest, -1)


def _runs_a_week(files: _Feed, trips: Table, week: object) -> np.ndarray:
    services, service_of = np.unique(np.char.strip(trips.text("service_id")), return_inverse=True)
    runs = np.ones(len(trips))
    if headways := files.optional("frequencies"):
        span = _seconds(headways, "end_time") - _seconds(headways, "start_time")
        repeats = np.ceil(span / headways.numbers("headway_secs", minimum=1))
        trip_of = _rows_of(headways, trips, "trip_id")
        runs[trip_of] = np.bincount(trip_of, repeats)[trip_of]
    dates, active = _calendar(files, list(services))
    if week is not None:
        with within("week"):
            first = _date(week)
        chosen = (first <= dates) & (dates < first + 7)
    else:
        daily = np.bincount(service_of, runs) @ active
        weeks = np.convolve(daily, np.ones(min(7, len(dates))), "valid")
        ranked = np.argsort(weeks, kind="stable")[(weeks == 0).sum() :]
        start = ranked[len(ranked) // 2] if len(ranked) else 0
        chosen = (dates[start] <= dates) & (dates < dates[start] + 7)
    if not active[:, chosen].any():
        raise InputError(f"nothing runs that week. The feed covers {dates[0]} to {dates[-1]}.")
    return runs * active[:, chosen].sum(1)[service_of]


def _date(value: object) -> np.datetime64:
    try:
        return np.datetime64(pd.Timestamp(str(value)).date())
    except ValueError:
        raise InputError(f"'{value}' is not a date. Write one like 2024-01-31.") from None


def _calendar(files: _Feed, services: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The feed's dates, and whether each service runs on each."""
    regular, exceptions = files.optional("calendar"), files.optional("calendar_dates")
    if regular is None and exceptions is None:
        raise InputError(f"{files.path} has no calendar.txt or calendar_dates.txt. Add one.")
    spans = [_dates(regular, column) for column in ("start_date", "end_date")] if regular else []
    changed = [_dates(exceptions, "date")] if exceptions else []
    named = np.concatenate(spans + changed)
    # Feeds that never expire give an end in a far century.
    dates = np.arange(named.min(), min(named.max(), (spans or changed)[0].max() + 3660) + 1)
    active = {service: np.zeros(len(dates), bool) for service in services}
    if regular:
        on_day = np.array([regular.numbers(day) for day in _WEEKDAYS]).T > 0
        weekday = pd.DatetimeIndex(dates).day_of_week
        for service, days, start, end in zip(
            regular.text("service_id"), on_day, *spans, strict=True
        ):
            active[service.strip()] = days[weekday] & (start <= dates) & (dates <= end)
    if exceptions:
        added = exceptions.numbers("exception_type") == 1
        for service, date, runs in zip(exceptions.text("service_id"), *changed, added, strict=True):
            if service.strip() in active:
                active[service.strip()][dates == date] = runs
    return dates, np.array([active[service] for service in services])


def _dates(table: Table, column: str) -> np.ndarray:
    cells = [cell.strip() for cell in table.text(column)]
    dates = pd.to_datetime(pd.Series(cells), format="%Y%m%d", errors="coerce")
    for row in np.flatnonzero(dates.isna()):
        raise table.error(row, f"{column} is '{cells[row]}'. Write a date like 20240131.")
    return dates.to_numpy().astype("datetime64[D]")


def _seconds(table: Table, column: str) -> np.ndarray:
    cells = table.text(column)
    times = pd.to_timedelta(pd.Series(cells), errors="coerce")
    for row in np.flatnonzero(times.isna()):
        raise table.error(row, f"{column} is '{cells[row]}'. Write a time like 06:20:00.")
    return times.dt.total_seconds().to_numpy()
