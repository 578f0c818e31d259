"""The days on which a GTFS feed's services run, and the week to count."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from epimodels.support.errors import InputError, listed, warn
from epimodels.tables import Table
from epimodels.tables.parsing.dates import readings
from epimodels.translation import tr
from metapop.links.gtfs.feed import Feed, dates, field

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_HORIZON = 3660  # days: feeds that never expire give an end in a far century
# An event of up to three days falls in nine of the weeks that start on each day.
_EVENT_WEEKS = 9
# A week is in full service if it has these shares of what the feed's full weeks have.
_FULL_LINKS, _FULL_SERVICES, _FULL_TRIPS = 0.9, 0.6, 0.6
_THIN = 0.75


class Calendar(NamedTuple):
    days: np.ndarray
    active: np.ndarray  # [service, day]
    reliable: np.ndarray  # [day]: within the dates that feed_info.txt vouches for


class _Period(NamedTuple):
    """A row of calendar.txt, or one of calendar_dates.txt."""

    service: int
    first: np.datetime64
    last: np.datetime64
    weekdays: np.ndarray  # on which it runs


def read_calendar(feed: Feed, services: np.ndarray, week: np.datetime64 | None) -> Calendar:
    """When each of `services` runs, over the feed's dates."""
    if not {"calendar.txt", "calendar_dates.txt"} & feed.files.keys():
        raise InputError(f"{feed.path} has no calendar.txt or calendar_dates.txt. Add one.")
    regular = _regular(feed.optional("calendar"), pd.Index(services))
    exceptions = _exceptions(feed.optional("calendar_dates"), pd.Index(services))
    running = [p for p in [*regular, *exceptions] if p.weekdays.any() and p.first <= p.last]
    if not running:
        raise InputError(f"no trip of {feed.path} runs on any date. Check its service_id.")
    if undated := sorted({*range(len(services))} - {p.service for p in [*regular, *exceptions]}):
        names = listed(services[undated], 5)
        warn(tr("Trips whose service is in no calendar were left out: {names}.", names=names))
    vouched = _vouched_dates(feed)
    first, ends = min(p.first for p in running), [p.last for p in running]
    starts = [first, *(p.first for p in regular or running)]
    wanted = [day for day in (*starts, vouched[0], week) if day is not None]
    days = np.arange(first, min(max(ends), max(wanted) + _HORIZON) + 1)
    active = np.zeros((len(services), len(days)), bool)
    weekday = pd.DatetimeIndex(days).day_of_week
    for service, start, end, on in regular:
        active[service] |= on[weekday] & (start <= days) & (days <= end)
    for service, day, _, on in exceptions:
        if days[0] <= day <= days[-1]:
            active[service, np.searchsorted(days, day)] = on[0]
    since, until = (
        days[end] if day is None else day for day, end in zip(vouched, (0, -1), strict=True)
    )
    return Calendar(days, active, (since <= days) & (days <= until))


def _regular(table: Table | None, services: pd.Index) -> list[_Period]:
    if table is None:
        return []
    weekdays = np.array([table.numbers(day) for day in _WEEKDAYS]).T > 0
    spans = dates(table, "start_date"), dates(table, "end_date")
    rows = zip(services.get_indexer(field(table, "service_id")), *spans, weekdays, strict=True)
    return [_Period(*row) for row in rows if row[0] >= 0]


def _exceptions(table: Table | None, services: pd.Index) -> list[_Period]:
    if table is None:
        return []
    kinds, days = table.numbers("exception_type"), dates(table, "date")
    for bad in np.flatnonzero(~np.isin(kinds, (1, 2))):
        raise table.error(bad, f"exception_type is {kinds[bad]:g}. Write 1 or 2.")
    weekdays = np.tile(kinds == 1, (7, 1)).T
    rows = zip(services.get_indexer(field(table, "service_id")), days, days, weekdays, strict=True)
    return [_Period(*row) for row in rows if row[0] >= 0]


def _vouched_dates(feed: Feed) -> list[np.datetime64 | None]:
    info = feed.optional("feed_info")
    return [
        dates(info.take(np.arange(1)), name)[0]
        if info and re.fullmatch(r"\d{8}", field(info, name, optional=True)[0])
        else None
        for name in ("feed_start_date", "feed_end_date")
    ]


def choose_week(
    calendar: Calendar,
    trips: np.ndarray,
    links: "scipy.sparse.csr_array",
    week: np.datetime64 | None,
) -> tuple[np.datetime64, np.ndarray]:
    """The first day of the week to count, and on how many of its days each service runs.

    Args:
        trips: Each service's trips on a day when it runs.
        links: `[link, service]`, positive where the service runs on the link.
    """
    days, active, reliable = calendar
    if (length := min(7, len(days))) < 7:
        warn(
            tr(
                "The feed covers only {days} to {days_2}, so no other day of the week has trips.",
                days=days[0],
                days_2=days[-1],
            )
        )
    # [service, first day], for every week that lies wholly within the feed.
    runs = np.lib.stride_tricks.sliding_window_view(active, length, axis=1).sum(2, dtype=np.int8)
    volume, reach = np.einsum("s,sd->d", trips, runs), _links_served(links, runs)
    vouched = reliable[: len(volume)] & reliable[length - 1 :]
    usual = _usual_week(volume, reach, (runs > 0).sum(0), vouched)
    if week is None:
        return days[usual], runs[:, usual]
    asked = active[:, (week <= days) & (days < week + 7)].sum(1)
    if not asked.any():
        raise InputError(
            f"nothing runs in the week of {week}. The feed covers {days[0]} to {days[-1]}: set "
            f'week = "{days[usual]}", or remove `week`.'
        )
    start = int(np.clip((week - days[0]).astype(int), 0, len(volume) - 1))
    if (runs[:, start] != asked).any():
        warn(
            tr(
                "The feed covers {days} to {days_2}, and only part of the week of {week}. The "
                "week of {days_3} was counted instead.",
                days=days[0],
                days_2=days[-1],
                week=week,
                days_3=days[start],
            )
        )
        week = days[start]
    if volume[start] < _THIN * volume[usual] or reach[start] < _THIN * reach[usual]:
        warn(
            tr(
                "The week of {week} has {volume:,.0f} trips on {reach:,} links, where the feed's "
                "usual week has {volume_2:,.0f} on {reach_2:,}. For that one, set week = "
                '"{days!s}".',
                week=week,
                volume=volume[start],
                reach=reach[start],
                volume_2=volume[usual],
                reach_2=reach[usual],
                days=days[usual],
            )
        )
    elif vouched.any() and not vouched[start]:
        warn(
            tr(
                "The week of {week} is outside the dates that feed_info.txt calls reliable.",
                week=week,
            )
        )
    return week, runs[:, start]


def _links_served(links: "scipy.sparse.csr_array", runs: np.ndarray) -> np.ndarray:
    running = runs > 0
    # Most weeks have the same services as the week that starts a day earlier.
    changed = np.r_[True, (running[:, 1:] != running[:, :-1]).any(0)]
    return (links @ running[:, changed] > 0).sum(0)[changed.cumsum() - 1]


def _usual_week(
    volume: np.ndarray, reach: np.ndarray, services: np.ndarray, vouched: np.ndarray
) -> int:
    """The median week of those in full service: a service listed long past the rest makes many
    weeks that are not."""
    if not volume.any():
        raise InputError("no trip runs on any date of the feed. Check its calendar.")
    weeks = np.flatnonzero((volume > 0) & (vouched | ~vouched[volume > 0].any()))
    weeks = weeks[2 * reach[weeks] >= reach[weeks].max()]
    for measure, share in (reach, _FULL_LINKS), (services, _FULL_SERVICES), (volume, _FULL_TRIPS):
        full = np.sort(measure[weeks])[::-1][min(_EVENT_WEEKS, len(weeks) // 2)]
        weeks = weeks[measure[weeks] >= share * full]
    median = np.sort(volume[weeks])[len(weeks) // 2]
    return int(weeks[volume[weeks] == median][0])


def parse_week(value: object) -> np.datetime64:
    text = f"{value}-01" if re.fullmatch(r"\d{4}-\d\d", str(value)) else str(value)
    meanings = sorted(set(readings(text).values()))
    if len(meanings) > 1:
        options = " or ".join(f'week = "{meaning}"' for meaning in meanings)
        raise InputError(f"week is '{value}', which could be more than one date. Set {options}.")
    if not meanings:
        raise InputError(f"week: '{value}' is not a date. Write one like 2024-01-31.")
    return np.datetime64(meanings[0])
