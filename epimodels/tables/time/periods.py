"""Weeks, months and years that a table gives by number or name, as the dates that they cover."""

import datetime
import re
from collections.abc import Callable
from typing import NamedTuple

import epiweeks
import numpy as np
import pandas as pd

from epimodels.support.errors import InputError
from epimodels.tables.cells import Cells
from epimodels.tables.options import skipping
from epimodels.tables.parsing.dates import MONTHS, full_year
from epimodels.tables.parsing.headers import says
from epimodels.tables.parsing.words import fold, without_point

_WORD = r"(?:w|wk|kw|se|ew|sem|semana|week)"
WEEK_LABEL = re.compile(rf"(?<![a-z]){_WORD} ?\d")
ISO_WEEK = re.compile(r"\d{4}-?k?w\d\d")
YEAR_AND_WEEK = (
    re.compile(rf"(?P<year>\d{{4}})[-/ _]*{_WORD}? ?(?P<part>\d\d?)"),
    re.compile(rf"{_WORD}? ?(?P<part>\d\d?)[-/ ]+(?P<year>\d{{4}})"),
    re.compile(rf"{_WORD}? ?(?P<part>\d\d?)(?P<year>)"),
)
YEAR_AND_MONTH = (
    re.compile(r"(?P<year>\d{4})(?:[-/ ]|m(?=\d))(?P<part>\d\d?|[a-z]+)"),
    re.compile(r"(?P<part>\d\d?|[a-z]+)[-/ ](?P<year>\d{4})"),
    re.compile(r"(?P<part>\d\d?|[a-z]+)(?P<year>)"),
    re.compile(r"(?P<year>\d{4})(?P<part>\d\d)"),
    re.compile(r"(?P<part>[a-z]+)[-/ ](?P<year>\d\d)"),
)
_DAY = (re.compile(r"(?P<part>\d{1,3})(?P<year>)"),)
LENGTHS = {
    "day": {1},
    "week": {7},
    "month": {28, 29, 30, 31},
    "quarter": {90, 91, 92},
    "year": {365, 366},
}


class NoYearError(InputError):
    """Weeks or months are numbered, but nothing says of which year."""


class Periods(NamedTuple):
    """Each row's first and last day, both included: dates, or days since the start.

    `first` is None where rows are only stamped with a day, which says nothing of their length.
    """

    first: np.ndarray | None
    last: np.ndarray


def weeks_in(year: int, system: str | None = None) -> int:
    return epiweeks.Year(year, "iso" if system == "iso" else "cdc").totalweeks()


def week_start(year: int, week: int, system: str | None = None) -> datetime.date:
    """The Sunday that starts an epidemiological week, or the Monday of an `"iso"` one."""
    if not 1 <= week <= (most := weeks_in(year, system)):
        kind, other = ("ISO", "sunday") if system == "iso" else ("epidemiological", "iso")
        if week == 53 == weeks_in(year, other):
            mend = f'If the file counts weeks the other way, set weeks = "{other}".'
        elif week == 53 == weeks_in(year - 1, system):
            mend = f"If it is the last of {year - 1}, change its year."
        else:
            mend = "Mend it."
        raise InputError(f"{year} has {most} {kind} weeks, and no week {week}. {mend}")
    return epiweeks.Week(year, week, "iso" if system == "iso" else "cdc").startdate()


def whole_months(first: np.ndarray, months: int = 1) -> Periods:
    return Periods(first, (first.astype("datetime64[M]") + months).astype("datetime64[D]") - 1)


def year_column(table: Cells) -> str | None:
    """Beside a calendar year, that of the week comes first."""
    found = [header for header in table.headers if says(header, "year")]
    return max(found, key=lambda header: says(header, "iso", "sunday"), default=None)


def weeks_of(table: Cells, column: str, system: str | None) -> Periods:
    years, weeks = _numbered(table, column, YEAR_AND_WEEK, int)
    first = _each(
        table, column, _years_of_weeks(years, weeks), weeks, lambda y, w: week_start(y, w, system)
    )
    return Periods(first, first + 6)


def _years_of_weeks(years: np.ndarray, weeks: np.ndarray) -> np.ndarray:
    """Weeks in order may stand beside the calendar's year, which turns within a week."""
    before, own, after = (slice(None, -2), slice(1, -1), slice(2, None))
    turns = (years[after] == years[before] + 1) & (weeks[before] >= 51) & (weeks[after] <= 2)
    late = turns & (years[own] == years[after]) & (weeks[own] == weeks[before] + 1)
    early = turns & (years[own] == years[before]) & (weeks[own] == 1) & (weeks[before] > 51)
    years = years.copy()
    years[own] += early.astype(int) - (late & (weeks[after] == 1))
    return years


def months_of(table: Cells, column: str) -> Periods:
    years, months = _numbered(table, column, YEAR_AND_MONTH, _month_number)
    return whole_months(_each(table, column, years, months, lambda y, m: datetime.date(y, m, 1)))


def years_of(table: Cells, column: str) -> Periods:
    return whole_months(
        (_years(table, column) - 1970).astype("datetime64[Y]").astype("datetime64[D]"), 12
    )


def days_within(table: Cells, column: str, periods: Periods | None) -> np.ndarray:
    """The dates of days that are numbered within these months, or else within their year."""
    years, days = _numbered(table, column, _DAY, int)
    first, last = periods or whole_months(
        (years - 1970).astype("datetime64[Y]").astype("datetime64[D]"), 12
    )
    dates = first + days - 1
    for row in np.flatnonzero((days < 1) | (dates > last)):
        raise table.error(
            row, f"there is no day {days[row]} in a period that ends on {last[row]}. Mend it."
        )
    return dates


def _month_number(month: str) -> int:
    number = int(month) if month.isdecimal() else MONTHS.get(month, 0)
    if not 1 <= number <= 12:
        raise InputError(f"there is no month '{month}'. Write one like 2024-01.")
    return number


def _years(table: Cells, column: str) -> np.ndarray:
    codes, cells = table.distinct(column)
    for position, cell in enumerate(cells):
        if not re.fullmatch(r"[12]\d{3}", without_point(cell), re.ASCII):
            raise table.error(
                np.argmax(codes == position), f"the year is '{cell}'. Write one like 2024."
            )
    return np.array([int(cell[:4]) for cell in cells])[codes]


def _numbered(
    table: Cells, column: str, forms: tuple[re.Pattern[str], ...], number: Callable[[str], int]
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's year, and its week or month. The year is in the cell, beside it, or given."""
    codes, cells = table.distinct(column)
    pairs = []
    for position, cell in enumerate(cells):
        text = without_point(fold(cell))
        try:
            if not (found := next(filter(None, (form.fullmatch(text) for form in forms)), None)):
                raise InputError(f"{column} is '{cell}'. Write a number, or one like 2024-05.")
            if (
                year := full_year(found["year"]) if found["year"] else 0
            ) and not 1000 <= year < 3000:
                raise InputError(f"the year is '{found['year']}'. Write one like 2024.")
            pairs.append((year, number(found["part"])))
        except InputError as error:
            raise _refusal(table, np.argmax(codes == position), error, column) from None
    years, parts = np.array(pairs)[codes].T
    if (bare := years == 0).any():
        if beside := year_column(table):
            years[bare] = _years(table.take(bare), beside)
        elif table.options.year:
            years[bare] = table.options.year + _after_new_year(parts[bare], forms is YEAR_AND_WEEK)
        else:
            row, mend = bare.argmax(), "Add a year column, or set year = 2024, say."
            raise NoYearError(table.error(row, f"{column} {cells[codes[row]]} has no year. {mend}"))
    return years, parts


def _after_new_year(parts: np.ndarray, weekly: bool) -> np.ndarray:
    """Weeks or months that run on, oldest or newest first, from one year's end into the next."""
    for order in pd.unique(parts), pd.unique(parts)[::-1]:
        turns = np.flatnonzero(np.diff(order) < 0)
        wraps = len(turns) == 1 and order[-1] < order[0] and len(order) > 2
        if wraps and order[turns[0]] - order[turns[0] + 1] >= (48 if weekly else 10):
            return parts < order[0]
    return np.zeros(len(parts), bool)


def _each(
    table: Cells,
    column: str,
    years: np.ndarray,
    parts: np.ndarray,
    start: Callable[[int, int], datetime.date],
) -> np.ndarray:
    codes, pairs = pd.factorize(100 * years + parts)
    starts = []
    for position, pair in enumerate(pairs.tolist()):
        try:
            starts.append(start(*divmod(pair, 100)))
        except InputError as error:
            raise _refusal(
                table, np.argmax(codes == position), error, year_column(table), column
            ) from None
    return np.array(starts, "datetime64[D]")[codes]


def _refusal(table: Cells, row: np.integer, error: InputError, *columns: str | None) -> InputError:
    cells = {column: table.take(np.array([row])).text(column)[0] for column in columns if column}
    return table.error(row, f"{error} Or leave it out with {skipping(table.options, cells)}.")
