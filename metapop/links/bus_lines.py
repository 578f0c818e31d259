"""Links from bus lines as AGERBA lists them: ordered stops, and a timetable or a frequency."""

import functools
import itertools
import os
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from epimodels.support.errors import InputError, listed, warn
from epimodels.tables import Table, TableSource, fold, read_table, read_text
from epimodels.translation import tr
from metapop.links.links import Links, headers_for
from metapop.places.places import Places, find_place

_ROLES = ("line", "stop", "stops", "order", "departures", "direction")
# Junction, district, village, farm, municipality: whole or cut short.
_PREFIX = re.compile(
    r"(ent|entr|entronc|entroncamento|dist|distr|distrito|pov|povoado|faz|fazenda|mun|municipio)"
    r"(\.\s*|\s+)((de|para|p/)\s+)?"
)
_WEEKDAY = re.compile(
    r"(seg(unda)?|ter(ca)?|qua(rta)?|qui(nta)?|sex(ta)?)([- ]feira)?|sab(ado)?|dom(ingo)?"
    r"|(mon|tue|tues|wed|wednes|thu|thurs|fri|sat|satur|sun)(day)?"
)
_TIME = re.compile(r"\d{1,2}[:h]\d\d(?::\d\d)?")
_PAGE_TITLE = re.compile(r"\blinhas?:\s*(\w*\d[\w.]*)", re.IGNORECASE)


@dataclass
class _Listing:
    stops: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    # Weekly departures by line and direction.
    weekly: dict[str, dict[str, float]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(float))
    )


def read_lines(
    source: TableSource,
    places: Places,
    columns: Mapping[str, str] | None = None,
    *,
    timetable: TableSource | None = None,
) -> Links:
    """Read travel links from bus lines, by linking the places that follow one another on each.

    Lines over one link add up. A stop counts for the place in its brackets, or else for the one
    that it names after prefixes such as `ent`, `dist`, `pov` and `faz`. Stops that match no place
    are passed over, with a warning.

    Args:
        source: A file's path, a DataFrame, or a `Table` from `read_table`. It has a row for each
            `line` and `stop` (and any `order`), or a line's `stops` in one cell, parted by `;`, `|`
            or `>`. A `.txt` file may instead hold AGERBA's pages as copied.
        places: The places, from `read_places`.
        columns: The tables' headers for `line`, `stop`, `stops`, `order`, `departures` and
            `direction`, where they differ. With None, the headers are those names.
        timetable: A table with each `line` and its weekly `departures` each way, or a column of
            times or counts for each weekday. Rows may be by `direction`, and a link then gets their
            mean. With None, these columns stand in `source`.

    Returns:
        The `Links`, for a `Region`. Their `unmatched` lists the stops that were passed over.
    """
    headers = headers_for(_ROLES, columns)
    listing = _read(source, headers)
    if not listing.stops:
        raise InputError(
            'the lines have no stops. Name their column, as in columns = { stop = "..." }.'
        )
    weekly = listing.weekly if timetable is None else _read(timetable, headers).weekly
    if missing := [line for line in listing.stops if line not in weekly]:
        raise InputError(
            f"line {listed(missing)} has no departures. Give a `departures` column, a column for "
            "each weekday, or a timetable that lists the line."
        )
    place_of = functools.cache(functools.partial(_place_of, places))
    services = []
    for line, stops in listing.stops.items():
        route = [place for place in map(place_of, stops) if place is not None]
        departures = float(np.mean(list(weekly[line].values())))
        pairs = {(min(pair), max(pair)) for pair in itertools.pairwise(route)}
        services += [(a, b, departures) for a, b in pairs]
    every_stop = itertools.chain(*listing.stops.values())
    return Links.summing(services, (stop for stop in every_stop if place_of(stop) is None))


def _place_of(places: Places, stop: str) -> int | None:
    text = fold(stop)
    for name in text, *re.findall(r"\((.*?)\)", text), text.partition("(")[0]:
        name = name.strip()
        # A place's own name may begin like a prefix, so each is dropped only on a miss.
        while (place := find_place(places, name)) is None and (prefix := _PREFIX.match(name)):
            name = name[prefix.end() :]
        if place is not None:
            return place
    return None


def _line_name(text: str) -> str:
    """A spreadsheet turns line 095 into 95."""
    return text.lstrip("0") or text


def _read(source: TableSource, headers: Mapping[str, str]) -> _Listing:
    is_text = isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".txt"
    if is_text and _PAGE_TITLE.search(text := read_text(str(source))):
        return _read_pages(text)
    table, listing = read_table(source), _Listing()
    lines = [_line_name(line) for line in table.text(headers["line"])]
    for row in (row for row, line in enumerate(lines) if not line):
        # A spreadsheet often names a line on its first row alone.
        if not row:
            raise table.error(row, "the line has no name. Give it one.")
        lines[row] = lines[row - 1]
    by_stop = table.has(headers["stop"])
    if by_stop:
        order = (
            table.numbers(headers["order"]) if table.has(headers["order"]) else range(len(lines))
        )
        stops = table.text(headers["stop"])
        for row in np.argsort(order, kind="stable"):
            listing.stops[lines[row]].append(stops[row])
    elif table.has(headers["stops"]):
        for line, cell in zip(lines, table.text(headers["stops"]), strict=True):
            listing.stops.setdefault(line, [stop.strip() for stop in re.split(r"[;|>\n]", cell)])
    has_directions = table.has(headers["direction"])
    directions = table.text(headers["direction"]) if has_directions else [""] * len(lines)
    for row, departures in enumerate(_weekly(table, headers["departures"])):
        if np.isnan(departures):
            continue
        known = listing.weekly[lines[row]]
        if not by_stop:
            known[directions[row]] += departures
        elif known.setdefault(directions[row], departures) != departures:
            raise table.error(
                row, f"line {lines[row]} has other departures above. Give one figure."
            )
    return listing


def _weekly(table: Table, header: str) -> np.ndarray:
    """Each row's departures in a week; NaN where it gives none."""
    if table.has(header):
        return table.numbers(header, minimum=0, missing=True)
    weekly = np.full(len(table), np.nan)
    for day in (day for day in table.headers if _WEEKDAY.fullmatch(fold(day))):
        for row, cell in enumerate(table.text(day)):
            count = int(cell) if cell.isdecimal() else len(_TIME.findall(cell))
            if not count and cell.strip("0-–"):
                raise table.error(row, f"{day} is '{cell}'. Write times like 06:20, or a count.")
            if cell:
                weekly[row] = np.nan_to_num(weekly[row]) + count
    return weekly


def _read_pages(text: str) -> _Listing:
    """Pages copied from the agency's site: a title that names the line, then numbered stops or
    rows of times, seven for each direction."""
    listing, line, uneven = _Listing(), None, []
    for row in text.splitlines():
        cells = row.split()
        if title := _PAGE_TITLE.search(row):
            line = _line_name(title[1])
        elif line is None or not cells:
            continue
        elif all(cell == "-" or _TIME.fullmatch(cell) for cell in cells):
            weeks = {"out": cells[:7]} | ({"back": cells[7:][-7:]} if len(cells) > 7 else {})
            uneven += [line] * (len(cells) not in (7, 14))
            for direction, week in weeks.items():
                listing.weekly[line][direction] += len(week) - week.count("-")
        elif cells[0].isdecimal() and len(cells) > 1:
            listing.stops[line].append(" ".join(cells[1:]))
    if uneven:
        warn(
            tr(
                "The timetable of line {names} has rows of neither 7 nor 14 cells. The first "
                "seven were read as one direction and the last seven as the other.",
                names=listed(dict.fromkeys(uneven)),
            )
        )
    return listing
