"""Dates, and values that are given day by day."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from epimodels.support.arguments import check_flags
from epimodels.support.errors import InputError, warn
from epimodels.tables import Table, TableSource
from epimodels.tables.meaning import account, doubt_of_side, lengthened, tally
from epimodels.tables.meaning.daily import daily_frame
from epimodels.tables.options import omits_zeros
from epimodels.tables.reading import read_over_time
from epimodels.translation import formatted, tr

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


def days_of_year(first_date: datetime.date | None, days: int) -> np.ndarray:
    """For days 0 to `days`. With no dates, years of 365 days begin at 0."""
    if first_date is None:
        return np.arange(days + 1) % 365
    dates = np.datetime64(first_date) + np.arange(days + 1)
    return (dates - dates.astype("datetime64[Y]")).astype(int) + 1


def is_over_time(value: object, has_groups: bool) -> bool:
    """Whether this is a pandas table over dates or days, rather than over places or strata."""
    if not isinstance(value, pd.Series | pd.DataFrame) or value.empty:
        return False
    numbered = pd.api.types.is_integer_dtype(value.index)
    by_day = value.index.name == "day" or value.ndim == 2 or not has_groups
    return is_date(value.index[0]) or (numbered and by_day)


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
        if dated and first_date:
            return formatted(first_date + datetime.timedelta(day))
        return tr("day {day}", day=day)

    if dated:
        table.index = pd.Index([day_of(date, first_date) for date in table.index])
    table = table.sort_index().replace([np.inf, -np.inf], np.nan)
    if table.index.has_duplicates:
        twice = label(int(table.index[table.index.duplicated()][0]))
        raise InputError(f"its series has two rows for {twice}. Keep one, or take their mean.")
    known = table.dropna().index
    if known.empty:
        raise InputError("its series has no numbers.")
    if given.attrs.get("repeat"):
        return _repeated(table.ffill(), first_date if dated else None, days)
    spacing = int(np.diff(table.index)[-2:].max(initial=1))
    if known[0] > 0 or known[-1] + spacing < days:
        raise InputError(
            f"its series runs from {label(int(known[0]))} to {label(int(known[-1]))}, but the run "
            f"from {label(0)} to {label(days)}. Extend the series, repeat it, or shorten the run."
        )
    gaps = [day for day in table.index.difference(known) if 0 <= day < days]
    if gaps:
        warn(
            tr(
                "A series has {count} empty rows from {gaps}; earlier values fill them.",
                count=len(gaps),
                gaps=label(gaps[0]),
            )
        )
    return table.ffill().reindex(range(days + 1), method="ffill").to_numpy()


def _repeated(table: pd.DataFrame, first_date: datetime.date | None, days: int) -> np.ndarray:
    """Cycle through numbered days. Give each date its mean over the years of a dated series."""
    first, last = table.index[0], table.index[-1]
    daily = table.reindex(range(first, last + 1), method="ffill").bfill()
    if first_date is None:
        return daily.to_numpy()[(np.arange(days + 1) - first) % len(daily)]

    def in_year(numbers: np.ndarray) -> np.ndarray:
        dates = pd.DatetimeIndex(np.datetime64(first_date) + numbers)
        return dates.month * 100 + dates.day

    if len(daily) < 358:
        raise InputError(f"its series covers {len(daily)} days; to repeat, it needs a whole year.")
    year = daily.groupby(in_year(daily.index.to_numpy())).mean()
    # The position before the first is the year's last day.
    return year.to_numpy()[year.index.searchsorted(in_year(np.arange(days + 1)), "right") - 1]


def read_series(
    source: TableSource,
    column: str,
    *,
    time: str | None = None,
    place: str | None = None,
    interpolate: bool = False,
    repeat: bool = False,
    **options: Any,
) -> pd.Series | pd.DataFrame:
    """Read a column over dates or days, such as the temperature, to use as a parameter's value.

    Counts from running totals or a line list are spread over their period's days, and so are per
    day.

    Args:
        source: A file's path, a DataFrame, or a `Table` from `read_table`.
        column: The header of the values. For a line list or a wide table, which have none, any name
            will do.
        time: The header of the dates, days, weeks or months. With None, it is the evident one.
        place: The header of a column of places, where each has values of its own. It is the same as
            the keyword `by_place`. With None, the values hold in all places.
        interpolate: Join the rows with straight lines. Otherwise each holds until the next.
        repeat: Let the series stand for every year of the run. Each date takes its mean over the
            file's years.
        **options: The keywords of `read_table`, such as `by_stratum`, `daily` and `cumulative`.

    Returns:
        A pandas Series over dates or days; or a DataFrame with a column for each place, each
        stratum, or each pair of the two. Its `attrs["notes"]` say what was understood.
    """
    check_flags(interpolate=interpolate, repeat=repeat)
    options |= {"time": time, "by_place": options.get("by_place") or place}
    return series_of(
        read_over_time(source, **options), column, interpolate=interpolate, repeat=repeat
    )


def series_of(
    table: Table, name: str, *, interpolate: bool, repeat: bool
) -> pd.Series | pd.DataFrame:
    """From a table whose options say what it means. `name` is its column, unless they give one."""
    if table.options.column is None and table.has(name) and not table.options.line_list:
        table = read_over_time(table, column=name)
    table = lengthened(table)
    options = table.options
    melted = table.roles.get("value") == "value"
    found = tally(table, [options.column or ("value" if melted else name)], counts=False)
    if doubt := doubt_of_side(found, "start"):
        warn(doubt)
    frame = daily_frame(found, interpolate)
    if found.is_dated:
        frame.index = pd.DatetimeIndex(found.times(frame.index), name="date")
    series = frame if found.labels else frame.iloc[:, 0].rename(name)
    is_counted = bool(options.cumulative or options.line_list)
    notes = [*table.notes, *found.notes, account(found, is_counted, "start")]
    series.attrs |= {"repeat": repeat, "notes": notes}
    if omits_zeros(options) and found.labels and not (options.where or options.skip):
        series.attrs["rest"] = 0
    return series
