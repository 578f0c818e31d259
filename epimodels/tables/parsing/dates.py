"""Dates as people write them."""

import datetime
import re

from epimodels.tables.parsing.words import fold

ORDERS = ("day-first", "month-first", "year-first")

_MONTH_NAMES = (
    "january janeiro enero",
    "february fevereiro febrero",
    "march marco marzo",
    "april abril",
    "may maio mayo",
    "june junho junio",
    "july julho julio",
    "august agosto",
    "september setembro septiembre sept",
    "october outubro octubre",
    "november novembro noviembre",
    "december dezembro diciembre",
)
MONTHS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for spelling in (name, name[:3])
}
_CLOCK = re.compile(
    r"(?<=\d)(t|,? )\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+][\d:]{2,5})?$"
)
_PARTS = re.compile(r"(\w{1,10})[-/., ]+(\w{1,10})[-/., ]+(\d{1,4})\.?", re.ASCII)
_COMPACT = re.compile(r"((?:1[89]|2[01])\d\d)(\d\d)(\d\d)", re.ASCII)
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th|o)\b| de(?= )|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_FIRST_SHORT_YEAR = 1969  # as POSIX has it


def readings(cell: str) -> dict[str, datetime.date]:
    """The date that a cell means under each order that makes sense of it. Any time is dropped."""
    text = _FILLER.sub("", _CLOCK.sub("", fold(cell)))
    if not (found := _PARTS.fullmatch(text) or _COMPACT.fullmatch(text)):
        return {}
    a, b, c = found.groups()
    if a.isdecimal() and len(a) == 4:
        options = dict.fromkeys(ORDERS, (a, b, c))
    elif a in MONTHS or b in MONTHS:
        options = dict.fromkeys(ORDERS, (c, a, b) if a in MONTHS else (c, b, a))
    else:
        options = dict(zip(ORDERS, [(c, b, a), (c, a, b), (a, b, c)], strict=True))
    return {order: date for order, parts in options.items() if (date := _date(*parts))}


def full_year(year: str) -> int:
    return int(year) if len(year) == 4 else _FIRST_SHORT_YEAR + (int(year) - 69) % 100


def _date(year: str, month: str, day: str) -> datetime.date | None:
    if len(year) not in (2, 4):
        return None
    try:
        return datetime.date(full_year(year), MONTHS.get(month) or int(month), int(day))
    except ValueError:
        return None


def plausible_orders(cells: list[dict[str, datetime.date]]) -> list[str]:
    """The orders that make sense of every cell."""
    orders = [order for order in ORDERS if all(order in cell for cell in cells)]

    def span(order: str) -> datetime.timedelta:
        return max(cell[order] for cell in cells) - min(cell[order] for cell in cells)

    # Two-digit years seldom come first: that is a rival only where it packs the dates closer.
    others = [order for order in orders if order != "year-first"]
    return others if others and min(map(span, others)) <= min(map(span, orders)) else orders
