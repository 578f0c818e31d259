"""School terms, holidays and other sets of days."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epimodels.language import series
from epimodels.support.arguments import is_number, whole_number
from epimodels.support.errors import InputError

# One date; a month and day, as "12-25", of every year; or a number as `day_of_year` counts.
Day = datetime.date | str | int

_LEAP_YEAR = 2000


def yearly_day(given: Any) -> str | int:
    """A month and day, written `MM-DD`, or a whole number of days."""
    if is_number(given):
        return whole_number("a day of the year", given, minimum=0, maximum=366)
    try:
        if found := re.fullmatch(r"(\d\d?)-(\d\d?)", str(given).strip()):
            return datetime.date(_LEAP_YEAR, *map(int, found.groups())).strftime("%m-%d")
    except ValueError:
        pass
    raise InputError(f"'{given}' is no day of the year. Write the month, then the day: \"12-25\".")


def _counted_like(day: Day, first_date: datetime.date | None, days: int) -> np.ndarray:
    """Days 0 to `days`, in terms that can be compared with this one."""
    if isinstance(day, int):
        return series.days_of_year(first_date, days)
    if first_date is None:
        raise InputError(f"{day} is a date, but day 0 has none. Set `start`.")
    dates = pd.DatetimeIndex(np.datetime64(first_date) + np.arange(days + 1))
    return np.array(dates.strftime("%m-%d") if isinstance(day, str) else dates.date)


def anniversaries(day: str | int, first_date: datetime.date | None, days: int) -> np.ndarray:
    """The days from 1 to `days` that a month and day falls on; or a number, and every 365th."""
    if isinstance(day, int):
        return np.arange(day or 365, days + 1, 365)
    each = _counted_like(day, first_date, days)
    before, now = each[:-1], each[1:]
    # In a year without 29 February, it is passed on 1 March.
    return 1 + np.flatnonzero((now == day) | ((before < day) & (now > day)))


@dataclass(frozen=True, init=False)
class Calendar:
    """A parameter's value that is 1 on some days and 0 on the others, for terms and holidays.

    Args:
        periods: A list in which each entry is one day, or a pair of a first and a last day, which
            both count. A whole date holds once. `"MM-DD"`, or a whole number as `day_of_year`
            counts, holds in every year, and such a period may pass New Year. Dates and `"MM-DD"`
            need the setup's `start`.

    Example:
        >>> from epimodels import Calendar, catalogue, solve
        >>> term = Calendar([("02-03", "06-30"), ("08-01", "12-15")])
        >>> rates = {"beta": "0.2 + 0.1 * term", "term": term}
        >>> result = solve(catalogue.sir, rates, {"S": 990, "I": 10}, days=60, start="2025-01-15")
    """

    periods: tuple[tuple[Day, Day], ...]

    def __init__(self, periods: Iterable[Any]) -> None:
        wanted = 'a list of days and periods, as in [("02-03", "06-30"), "12-25"]'
        if isinstance(periods, str) or not isinstance(periods, Iterable):
            raise InputError(f"a calendar must be {wanted}, not {periods!r}.")
        if isinstance(periods, tuple) and len(periods) == 2 and not any(map(_is_pair, periods)):
            raise InputError(
                f"{periods} could be two days or one period. Give a list: "
                f"{list(periods)} or {[periods]}."
            )
        vars(self).update(periods=tuple(map(_period, periods)))

    def by_day(self, first_date: datetime.date | None, days: int) -> np.ndarray:
        """For days 0 to `days`."""
        holds, counted = np.zeros(days + 1, bool), {}
        for first, last in self.periods:
            if type(first) not in counted:
                counted[type(first)] = _counted_like(first, first_date, days)
            each = counted[type(first)]
            after, before = each >= first, each <= last
            holds |= after | before if _passes_new_year(first, last) else after & before
        return holds.astype(float)


def _is_pair(entry: Any) -> bool:
    return np.iterable(entry) and not isinstance(entry, str)


def _passes_new_year(first: Any, last: Any) -> bool:
    return first > last


def _period(entry: Any) -> tuple[Day, Day]:
    ends = list(entry) if _is_pair(entry) else [entry, entry]
    if len(ends) != 2:
        raise InputError(f"a calendar's entry is one day, or a first and a last; not {entry!r}.")
    first, last = (
        series.as_date("a day", end) if series.is_date(end) else yearly_day(end) for end in ends
    )
    if type(first) is not type(last):
        raise InputError(f"write {first} and {last} alike: as dates, as MM-DD, or as numbers.")
    if isinstance(first, datetime.date) and _passes_new_year(first, last):
        raise InputError(f"the period from {first} to {last} ends before it begins.")
    return first, last


def weekdays(first_date: datetime.date | None, days: int) -> np.ndarray:
    """For days 0 to `days`: 0 on Mondays. With no dates, day 0 is one."""
    return (np.arange(days + 1) + (first_date.weekday() if first_date else 0)) % 7
