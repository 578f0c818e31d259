"""Dates, and values that are given day by day."""

import datetime
import re

import numpy as np
import pandas as pd

from epimodels.errors import InputError, warn

_DATE = re.compile(r"\d{4}-\d\d?-\d\d?([T ][\d:]+)?")


def is_date(value: object) -> bool:
    if isinstance(value, str):
        return bool(_DATE.fullmatch(value.strip()))
    return isinstance(value, datetime.date | np.datetime64)


def as_date(what: str, value: object) -> datetime.date:
    try:
        return datetime.date.fromisoformat(str(value).strip()[:10])
    except ValueError:
        raise InputError(f"{what} must be a date like 2024-01-31, not '{value}'.") from None


def day_of(date: object, first_date: datetime.date | None) -> int:
    """The number of the day that begins on `date`."""
    if first_date is None:
        raise InputError(f"{str(date)[:10]} is a date, but day 0 has none. Set `start`.")
    return (as_date("it", date) - first_date).days


def is_over_time(value: object, has_groups: bool) -> bool:
    """Whether this is a pandas table over dates or days, rather than over places or strata."""
    if not isinstance(value, pd.Series | pd.DataFrame) or value.empty:
        return False
    numbered = pd.api.types.is_integer_dtype(value.index)
    return is_date(value.index[0]) or (numbered and (value.index.name == "day" or not has_groups))


def daily_table(
    given: pd.Series | pd.DataFrame, first_date: datetime.date | None, days: int
) -> np.ndarray:
    """`[day, column]` for days 0 to `days`. A row's value holds until the next row."""
    try:
        table = pd.DataFrame(given).astype(float)
    except (TypeError, ValueError):
        raise InputError("its series holds something other than numbers.") from None
    dated = is_date(table.index[0])

    def label(day: int) -> str:
        return str(first_date + datetime.timedelta(day)) if dated and first_date else f"day {day}"

    if dated:
        table.index = pd.Index([day_of(date, first_date) for date in table.index])
    table = table.sort_index().replace([np.inf, -np.inf], np.nan)
    if table.index.has_duplicates:
        twice = label(int(table.index[table.index.duplicated()][0]))
        raise InputError(f"its series has two rows for {twice}. Keep one, or take their mean.")
    known = table.dropna().index
    if known.empty:
        raise InputError("its series has no numbers.")
    spacing = int(np.diff(table.index)[-12:].max(initial=1)) if len(table) > 12 else 1
    spacing = max(spacing, int(np.diff(table.index)[-1:].max(initial=1)))
    if known[0] > 0 or known[-1] + spacing < days:
        raise InputError(
            f"its series runs from {label(int(known[0]))} to {label(int(known[-1]))}, but the run "
            f"from {label(0)} to {label(days)}. Extend the series, or shorten the run."
        )
    gaps = [day for day in table.index.difference(known) if 0 <= day < days]
    if gaps:
        warn(
            f"A series has {len(gaps)} empty rows from {label(gaps[0])}; earlier values fill them."
        )
    return table.ffill().reindex(range(days + 1), method="ffill").to_numpy()
