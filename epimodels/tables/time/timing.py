"""Which days each row covers: by the options, then the headers, then the cells."""

import contextlib
import re
from dataclasses import dataclass

import numpy as np

from epimodels.support.errors import InputError
from epimodels.tables.cells import Cells, before_where
from epimodels.tables.parsing.dates import readings
from epimodels.tables.parsing.headers import says, side_of
from epimodels.tables.parsing.words import fold
from epimodels.tables.time import periods
from epimodels.tables.time.columns import (
    date_columns,
    first_cell,
    is_month,
    time_column,
    week_columns,
)
from epimodels.tables.time.periods import Periods
from epimodels.translation import marked, tr

SUNDAY, MONDAY, SATURDAY = 0, 1, 6
_CALENDARS = {"sunday": marked("epidemiological, from Sunday"), "iso": marked("ISO's, from Monday")}
_RUNS_OF_MONTHS = {
    1: marked("months"),
    3: marked("quarters"),
    6: marked("half-years"),
    12: marked("years"),
}


@dataclass(frozen=True)
class Timing:
    """What a table says of its rows' times.

    Attributes:
        columns: The headers that it was read from, the chief one first.
        side: For dates, whether they are known to `"start"` or `"end"` their periods.
        note: What settled it.
        doubt: What had to be assumed.
    """

    periods: Periods
    columns: tuple[str, ...]
    side: str | None = None
    note: str | None = None
    doubt: str | None = None


def weekdays(dates: np.ndarray) -> np.ndarray:
    return (dates.astype(int) + 4) % 7


def timing_of(table: Cells, column: str | None = None) -> Timing:
    column = table.header(column) if column else time_column(table)
    sample, year = fold(first_cell(table, column)), periods.year_column(table)
    with_year = (column, year) if year else (column,)
    if readings(sample):
        return _dated(table, table.dates(column), (column,))
    if says(column, "week", "weekly") or periods.WEEK_LABEL.search(sample):
        return _weeks(table, with_year, sample)
    if says(column, "month", "yearmonth") or (is_month(sample) and not _are_seasons(table, column)):
        return Timing(periods.months_of(table, column), with_year)
    if says(column, "year"):
        return Timing(periods.years_of(table, column), (column,))
    if re.fullmatch(r"[-+]?[\d.,e+]+", sample):
        days, has_year = table.numbers(column), bool(year or table.options.year)
        month = next((header for header in table.headers if says(header, "month")), None)
        if has_year and says(column, "day of year"):
            return _dated(table, periods.days_within(table, column, None), with_year)
        if has_year and month and says(column, "day") and 1 <= days.min() <= days.max() <= 31:
            dates = periods.days_within(table, column, periods.months_of(table, month))
            return _dated(table, dates, (*with_year, month))
        if table.has("start day") and table.has("end day") and side_of(column):
            ends = table.header("start day"), table.header("end day")
            return Timing(Periods(*map(table.numbers, ends)), ends)
        if not (says(column, "date") and days.min() > 10_000):
            doubt = tr(
                "'{column}' was taken as days since the start, from {least:g}. If these are a "
                "spreadsheet's dates, format the column as dates.",
                column=column,
                least=days.min(),
            )
            are_serials = days.min() > 30_000 and days.max() < 60_000
            side = table.options.dated
            return Timing(
                Periods(None, days), (column,), side, doubt=doubt if are_serials else None
            )
    return _dated(table, table.dates(column), (column,))


def _are_seasons(table: Cells, column: str) -> bool:
    """`2009-10` and `2010-11` are no months."""
    pairs = [re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", cell) for cell in table.distinct(column)[1]]
    return len(pairs) > 1 and all(pair and int(pair[1]) + 1 == int(pair[2]) for pair in pairs)


def _weeks(table: Cells, columns: tuple[str, ...], sample: str) -> Timing:
    column, year = columns[0], columns[-1]
    signs = [
        (says(column, "iso"), "iso"),
        (says(column, "sunday") or table.roles.get("time") == column, "sunday"),
        (re.search(r"(?<![a-z])(se|ew) ?\d", sample), "sunday"),
        (periods.ISO_WEEK.fullmatch(sample) or says(year, "iso"), "iso"),
        (says(year, "sunday"), "sunday"),
    ]
    said = table.options.weeks or next((system for sign, system in signs if sign), None)
    system = said or _calendar_by_dates(table, column)
    found = periods.weeks_of(table, column, system)
    if system:
        return Timing(
            found, columns, note=tr("Weeks are {calendars}.", calendars=tr(_CALENDARS[system]))
        )
    doubt = tr(
        "nothing says how the weeks in '{column}' are counted, so they were taken as "
        'epidemiological weeks, from Sunday. Set weeks = "sunday" if so, or weeks = "iso" for ISO '
        "weeks, from Monday.",
        column=column,
    )
    return Timing(found, columns, doubt=doubt)


def _calendar_by_dates(table: Cells, column: str) -> str | None:
    """The calendar in whose weeks the dates beside them fall."""
    for other in date_columns(table):
        fitting = []
        for system in _CALENDARS:
            with contextlib.suppress(InputError):
                (first, last), dates = periods.weeks_of(table, column, system), table.dates(other)
                fitting += [system] if ((first <= dates) & (dates <= last)).all() else []
        if len(fitting) == 1:
            return fitting[0]
        # Only a Sunday parts the two; but Mondays start ISO's weeks, and Saturdays end the others.
        if fitting and (days := set(weekdays(table.dates(other)))) in ({MONDAY}, {SATURDAY}):
            return "iso" if days == {MONDAY} else "sunday"
    return None


def _dated(table: Cells, dates: np.ndarray, columns: tuple[str, ...]) -> Timing:
    column = columns[0]
    if side_of(column) and (paired := _between_columns(table, column, dates)):
        return paired
    if says(column, "week", "weekly"):
        first = dates - 6 * (_side_of_weeks(table, column, dates) == "end")
        return Timing(Periods(first, first + 6), columns)
    side = table.options.dated or side_of(column)
    if monthly := by_month(table, dates, columns, side):
        return monthly
    if side is None and (side := _side_by_weeks(table, dates)):
        note = (
            tr("By the weeks beside them, the dates start their periods.")
            if side == "start"
            else tr("By the weeks beside them, the dates end their periods.")
        )
        return Timing(Periods(None, dates), columns, side, note)
    return Timing(Periods(None, dates), columns, side)


def _between_columns(table: Cells, column: str, dates: np.ndarray) -> Timing | None:
    side = side_of(column)
    others = [header for header in date_columns(table) if side_of(header) not in (None, side)]
    if len(others) != 1 or np.isnat(other := table.dates(others[0], missing=True)).any():
        return None
    start, end = (column, others[0]) if side == "start" else (others[0], column)
    first, last = (dates, other) if side == "start" else (other, dates)
    for row in np.flatnonzero(last < first):
        raise table.error(row, f"{end} comes before {start}. Mend it.")
    # Where each period ends on the day that begins the next, that day is the next one's.
    touching = np.isin(np.unique(last), first).mean() >= 0.5 and not np.isin(last + 1, first).any()
    shared = bool(touching and (last > first).all())
    note = (
        tr("Each row runs from '{start}' to the day before '{end}'.", start=start, end=end)
        if shared
        else tr("Each row runs from '{start}' to '{end}'.", start=start, end=end)
    )
    return Timing(Periods(first, last - int(shared)), (column, others[0]), note=note)


def _side_of_weeks(table: Cells, column: str, dates: np.ndarray) -> str:
    days = set(weekdays(np.unique(dates)))
    usual = "end" if days == {SATURDAY} else "start" if days in ({SUNDAY}, {MONDAY}) else None
    if days == {SUNDAY} and (table.options.weeks == "iso" or says(column, "iso")):
        usual = "end"
    if side := side_of(column) or table.options.dated or usual:
        return side
    raise InputError(
        f"{table.name}: the dates in '{column}' could start or end their weeks. "
        'Set dated = "start" or dated = "end".'
    )


def by_month(
    table: Cells, dates: np.ndarray, columns: tuple[str, ...], side: str | None
) -> Timing | None:
    """Dates that are all the first of a month, or all the last, stand for runs of months."""
    column, options, distinct = columns[0], table.options, np.unique(dates)
    named = says(column, "month", "yearmonth", "year")
    # A running total is that of its date, and a `period` that is given needs no finding.
    if not named and (options.cumulative or options.period not in (None, "uneven", "month")):
        return None
    if not (found := _side_in_month(distinct)) or side not in (None, found):
        return None
    if len(columns) == 1:  # a few chosen rows could be so by chance
        with contextlib.suppress(InputError):
            whole = before_where(table).dates(column, missing=True)
            distinct = np.unique(whole[~np.isnat(whole)])
    steps = np.diff(distinct.astype("datetime64[M]").astype(int))
    step = int(np.gcd.reduce(steps, initial=0))
    months = 12 if says(column, "year") else step if step in _RUNS_OF_MONTHS and not named else 1
    if not (named or (step and _side_in_month(distinct) and np.median(steps) <= months)):
        return None
    starts = dates.astype("datetime64[M]") - (months - 1) * (found == "end")
    spans = tr(_RUNS_OF_MONTHS[months])
    note = (
        tr(
            "Every date is the first of a month, so the rows are the {spans} that they start.",
            spans=spans,
        )
        if found == "start"
        else tr(
            "Every date is the last of a month, so the rows are the {spans} that they end.",
            spans=spans,
        )
    )
    return Timing(
        periods.whole_months(starts.astype("datetime64[D]"), months), columns, found, note
    )


def _side_in_month(dates: np.ndarray) -> str | None:
    months = dates.astype("datetime64[M]")
    return (
        "start" if (dates == months).all() else "end" if (dates + 1 == months + 1).all() else None
    )


def _side_by_weeks(table: Cells, dates: np.ndarray) -> str | None:
    """Where each date is the first day of the week that is numbered beside it, or the last."""
    if len(set(weekdays(np.unique(dates)))) > 1:
        return None
    for column in week_columns(table):
        for system in _CALENDARS:
            with contextlib.suppress(InputError):
                first, last = periods.weeks_of(table, column, system)
                if (dates == first).all() or (dates == last).all():
                    return "start" if (dates == first).all() else "end"
    return None
