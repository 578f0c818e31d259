"""The stretch of time that each row covers: a day, an epidemiological week, a month or a year."""

import datetime
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import epiweeks
import numpy as np

from epimodels.errors import InputError
from epimodels.tables.dates import MONTHS, readings
from epimodels.tables.words import fold, fold_header

if TYPE_CHECKING:
    from epimodels.tables.table import Table

_WEEK_HEADER = re.compile(r"week|semana|^(se|ew|sem (pri|not))$|ini ?se$")
_START_HEADER = re.compile(r"start|begin|commenc|\bini")
_END_HEADER = re.compile(r"\bend|\bfim\b|\bfinal\b|termino")
_YEAR_HEADER = re.compile(r"(epi ?|iso ?|mmwr )?(year|ano)( epi\w*\.?| notificacao)?")
_MONTH_HEADER = re.compile(r"month|mes")
_DATE_HEADER = re.compile(r"\b(date|data|dt|fecha)\b")
_WORD = r"(?:w|se|ew|sem|semana|week)"
_YEAR_AND_WEEK = (
    re.compile(rf"(?P<year>\d{{4}})[-/ _]*{_WORD}? ?(?P<week>\d\d?)"),
    re.compile(rf"{_WORD}? ?(?P<week>\d\d?)[-/ ]+(?P<year>\d{{4}})"),
    re.compile(rf"{_WORD}? ?(?P<week>\d\d?)(?:[.,]0)?(?P<year>)"),
)
_YEAR_AND_MONTH = (
    re.compile(r"(?P<year>\d{4})[-/ ](?P<month>\d\d?|[a-z]+)"),
    re.compile(r"(?P<month>\d\d?|[a-z]+)[-/ ](?P<year>\d{4})"),
    re.compile(r"(?P<month>\d\d?|[a-z]+)(?P<year>)"),
)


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
            mend = f"If it is the last of {year - 1}, change its year; or leave it out with `skip`."
        else:
            mend = "Mend it, or leave it out with `skip`."
        raise InputError(f"{year} has {most} {kind} weeks, and no week {week}. {mend}")
    return epiweeks.Week(year, week, "iso" if system == "iso" else "cdc").startdate()


def periods_of(table: "Table", column: str) -> Periods:
    header, sample = fold_header(column), fold(table.text(column)[0])
    weekly = _WEEK_HEADER.search(header)
    if readings(sample):
        dates = table.dates(column)
        return _dated_weeks(table, column, dates) if weekly else Periods(None, dates)
    if weekly or re.search(rf"(?<![a-z]){_WORD} ?\d", sample):
        system = table.options.weeks or ("iso" if re.search(r"\biso", header) else None)
        first = _each(table, column, _YEAR_AND_WEEK, lambda y, w: week_start(y, int(w), system))
        return Periods(first, first + 6)
    if _MONTH_HEADER.fullmatch(header) or any(p.fullmatch(sample) for p in _YEAR_AND_MONTH[:2]):
        return _whole(_each(table, column, _YEAR_AND_MONTH, _month_start), "M")
    if _YEAR_HEADER.fullmatch(header):
        years = [_year(table, row, cell) for row, cell in enumerate(table.text(column))]
        return _whole(np.array(list(map(str, years)), "datetime64[D]"), "Y")
    if re.fullmatch(r"[-+]?[\d.,e+]+", sample):
        days = table.numbers(column)
        if not (_DATE_HEADER.search(header) and days.min() > 10_000):
            return Periods(None, days)
    return Periods(None, table.dates(column))


def _whole(first: np.ndarray, unit: str) -> Periods:
    return Periods(first, (first.astype(f"datetime64[{unit}]") + 1).astype("datetime64[D]") - 1)


def _dated_weeks(table: "Table", column: str, dates: np.ndarray) -> Periods:
    header = fold_header(column)
    weekdays = {date.strftime("%w") for date in np.unique(dates).tolist()}
    if _START_HEADER.search(header):
        return Periods(dates, dates + 6)
    if _END_HEADER.search(header) or weekdays == {"6"}:
        return Periods(dates - 6, dates)
    if weekdays in ({"0"}, {"1"}):
        return Periods(dates, dates + 6)
    raise InputError(
        f"{table.name}: the dates in '{column}' could start or end their weeks. "
        "Head the column week_start or week_end."
    )


def _month_start(year: int, month: str) -> datetime.date:
    number = int(month) if month.isdecimal() else MONTHS.get(month, 0)
    if not 1 <= number <= 12:
        raise InputError(f"there is no month '{month}'. Write one like 2024-01.")
    return datetime.date(year, number, 1)


def _year(table: "Table", row: int, cell: str) -> int:
    if not re.fullmatch(r"[12]\d{3}([.,]0)?", cell, re.ASCII):
        raise table.error(row, f"the year is '{cell}'. Write one like 2024.")
    return int(cell[:4])


def _each(
    table: "Table",
    column: str,
    forms: tuple[re.Pattern[str], ...],
    start: Callable[[int, str], datetime.date],
) -> np.ndarray:
    """The first day of each row's week or month. Its year is in the cell, beside it, or given."""
    beside = next((h for h in table.headers if _YEAR_HEADER.fullmatch(fold_header(h))), None)
    years = table.text(beside) if beside else [str(table.options.year or "")] * len(table)
    pairs = list(zip(table.text(column), years, strict=True))
    starts: dict[tuple[str, str], int] = {}
    for row, (cell, year) in enumerate(pairs):
        if (cell, year) in starts:
            continue
        found = next(filter(None, (form.fullmatch(fold(cell)) for form in forms)), None)
        if found is None:
            raise table.error(row, f"{column} is '{cell}'. Write a number, or one like 2024-05.")
        parts = found.groupdict()
        if not (written := parts.pop("year") or year):
            mend = "Add a year column, or set year = 2024, say."
            raise NoYearError(table.error(row, f"{column} {cell} has no year. {mend}"))
        number = _year(table, row, written)
        try:
            starts[cell, year] = np.datetime64(start(number, *parts.values())).astype(int)
        except InputError as error:
            raise table.error(row, str(error)) from None
    return np.array([starts[pair] for pair in pairs]).astype("datetime64[D]")
