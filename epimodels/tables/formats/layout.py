"""Finds the table among a file's titles, totals and footnotes."""

import itertools
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import pandas as pd

from epimodels.support.errors import InputError
from epimodels.support.limits import MAX_CELLS
from epimodels.tables.parsing.dates import readings
from epimodels.tables.parsing.numbers import plain
from epimodels.translation import tr

Rows: TypeAlias = dict[int, list[str]]

FOOTNOTE = re.compile(
    r"(fontes?|fuentes?|sources?|notas?|notes?|obs\.?|observa\w+|legenda?)\s*(\(s\)|\d+)?\s*[:–]"
    r"|(fontes?|sources?|notas?|notes?) - |\*+ ?\w|\(\d\) |# |©",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(grand |sub-?)?tota(l|ls|is|les)(:| [^\d]{1,40})?", re.IGNORECASE)
_FIGURES = re.compile(r"[-+−]?[\d.,]*\d[\d.,:/\sTZeE+%-]*|-")
_FRACTION = re.compile(r"-?\d{1,3}[.,]\d+")
_YEAR = re.compile(r"(19|20)\d\d")
_SAMPLE_ROWS = 200
_METADATA_ROWS = 20
EDGE_ROWS = 400  # at each end of a long table: enough for any titles and footnotes


class NoHeadersError(InputError):
    """The first row is data."""


@dataclass
class Grid:
    """The rows that hold anything, by their number in the file.

    Attributes:
        delimiter: A workbook has none.
        headers: Where the source keeps them apart from its rows.
        rest: Reads the columns at these positions, for the rows of a long table that `rows` lacks.
    """

    rows: Rows
    delimiter: str | None
    notes: list[str] = field(default_factory=list)
    headers: list[str] | None = None
    rest: Callable[[list[int]], pd.DataFrame] | None = None


@dataclass
class Layout:
    headers: list[str]
    rows: Rows
    titles: list[str] = field(default_factory=list)
    totals: Rows = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    used: list[int] = field(default_factory=list)  # each column's position in the grid


def check_size(name: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{name} has over {MAX_CELLS:,} cells. Keep the part you need; or, if each row is a "
            "case, set line_list = true, and only the columns in use are read."
        )


def find_table(name: str, grid: Grid, header_row: int | None) -> Layout:
    rows = grid.rows
    if grid.headers is not None:
        return _trim(name, Layout(grid.headers, rows))
    if len(rows) < (1 if header_row == 0 else 2):
        raise InputError(f"{name} has no data. It needs a header and at least one row.")
    top = header_row or _header_row(rows)
    body = {number: row for number, row in rows.items() if number >= top}
    if header_row == 0 or (header_row is None and _is_bare_matrix(body)):
        body = body if _is_data(rows[top]) else rows
        note = tr(
            "There are no headers, so the columns are numbered. The data begin in row {least}.",
            least=min(body),
        )
        return _trim(name, Layout([""] * max(map(len, body.values())), body, notes=[note]))
    if header_row is None and _is_data(rows[top]):
        raise NoHeadersError(
            f"{name}, row {top}: it holds data where headers should be. If the table has none, "
            f"set header_row = 0; if these are they, header_row = {top}."
        )
    if top not in rows:
        raise InputError(f"{name}, row {top}: it is empty. Change `header_row`.")
    titles = [" ".join(filter(None, row)) for number, row in rows.items() if number < top]
    notes = (
        [
            tr(
                "Row {top} holds the headers; {count} above it passed over.",
                top=top,
                count=len(titles),
            )
        ]
        if titles
        else []
    )
    body = {number: row for number, row in rows.items() if number > top}
    return _trim(name, Layout(rows[top], body, titles, notes=notes))


def _is_data(row: list[str]) -> bool:
    """Figures alone; or fractions for the most part, which are no names of columns."""
    cells = [plain(cell) for cell in row if cell]
    if sum(bool(_FRACTION.fullmatch(cell)) for cell in cells) > len(cells) / 2 and row[0]:
        return True
    return bool(row[0]) and all(map(_FIGURES.fullmatch, cells))


def _is_bare_matrix(rows: Rows) -> bool:
    """Figures in a square. Two by two could as well be two rows of days and cases."""
    square = list(itertools.takewhile(_is_data, rows.values()))
    is_square = len(square) > 2 and all(_filled(row) == len(square) for row in square)
    return is_square and not any(map(readings, square[0]))


def _trim(name: str, layout: Layout) -> Layout:
    """Set totals and footnotes aside, and square off what is left."""
    headers, rows = layout.headers, layout.rows
    totals = _total_rows(rows)
    footnotes = _footnotes(rows, totals, _filled(headers))
    again = {number for number, row in rows.items() if row == headers}
    aside = {
        tr("a total"): (summed := set(totals) - footnotes),
        tr("footnotes"): footnotes,
        tr("headers again"): again,
        tr("units"): _units_row(rows),
    }
    notes = [
        tr("Left out as {why}: {rows}.", why=why, rows=_span(found))
        for why, found in aside.items()
        if found
    ]
    left_out = set().union(*aside.values())
    body = {number: row for number, row in rows.items() if number not in left_out}
    if not body:
        raise InputError(f"{name} has no data. It needs a header and at least one row.")
    named = max((i + 1 for i, header in enumerate(headers) if header), default=0)
    for number, row in body.items():
        if len(row) < named or any(row[len(headers) :]):
            mend = "Quote any cell that holds the delimiter"
            mend = "Complete the row; the file may be cut short" if len(row) < named else mend
            raise InputError(
                f"{name}, row {number}: {len(row)} cells under {named} headers. {mend}."
            )
    used = [
        i
        for i, header in enumerate(headers)
        if header or any(i < len(row) and row[i] for row in body.values())
    ]

    def squared(part: Rows) -> Rows:
        if len(used) == len(headers) and all(len(row) == len(used) for row in part.values()):
            return part
        return {n: [row[i] if i < len(row) else "" for i in used] for n, row in part.items()}

    headers = [" ".join(headers[i].split()) or f"column {n}" for n, i in enumerate(used, 1)]
    sums = {number: rows[number] for number in sorted(summed)}
    return Layout(headers, squared(body), layout.titles, squared(sums), layout.notes + notes, used)


def _span(numbers: set[int]) -> str:
    first, last = min(numbers), max(numbers)
    return (
        tr("row {first}", first=first)
        if first == last
        else tr("{count} rows from {first} to {last}", count=len(numbers), first=first, last=last)
    )


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _first(row: list[str]) -> str:
    return next(filter(None, row), "")


def _has_figures(row: list[str]) -> bool:
    return any(map(_FIGURES.fullmatch, row))


def _could_head(row: list[str]) -> bool:
    """Words, perhaps with a run of years or of dates."""
    figures = list(filter(_FIGURES.fullmatch, row))
    dates = len(figures) > 2 and all(map(readings, figures))
    return dates or (len(figures) != 1 and all(map(_YEAR.fullmatch, figures)))


def _header_row(rows: Rows) -> int:
    sample = dict(itertools.islice(rows.items(), _SAMPLE_ROWS))
    proper = {n: row for n, row in sample.items() if not FOOTNOTE.match(_first(row))}
    sample = proper if len(proper) > 1 else sample
    filled = {n: _filled(row) for n, row in sample.items()}
    wide = sorted((count for count in filled.values() if count > 1), reverse=True)
    width = wide[max(min(1, len(wide) - 1), len(wide) // 4)] if wide else 1
    top = next(n for n in sample if filled[n] >= width)
    if not _could_head(sample[top]):
        # Headers can be fewer than the cells below them, as over an index or a margin note.
        above = [n for n in sample if n < top and (filled[n] > 1 or _lacks_corner(sample, n, top))]
        top = max(reversed(above), key=filled.__getitem__, default=top)
    elif top - 1 in sample and _lacks_corner(sample, top - 1, top):
        top -= _has_figures(sample[top]) or not _has_figures(sample.get(top + 1, []))
    if width == 2:
        top = _below_metadata(sample, top)
    comment = rows.get(top - 1, [])
    if _is_data(rows[top]) and FOOTNOTE.match(_first(comment)) and _filled(comment) >= width:
        comment[0] = comment[0].lstrip("# ")  # as NumPy writes headers
        return top - 1
    return top


def _lacks_corner(rows: Rows, upper: int, lower: int) -> bool:
    """Whether one row is filled wherever the other is, except in the first cell."""
    above, below = ([i for i, cell in enumerate(rows[n]) if cell] for n in (upper, lower))
    return bool(above) and above == below[1:]


def _below_metadata(rows: Rows, top: int) -> int:
    """Pairs such as `Exported by:, Ana` are as wide as a table of two columns."""
    for above, number, below in zip(
        rows, list(rows)[1:_METADATA_ROWS], list(rows)[2:], strict=False
    ):
        parted = number > above + 1 or _first(rows[above]).endswith(":")
        heads = _filled(rows[number]) > 1 and not _has_figures(rows[number])
        if number > top and parted and heads and _has_figures(rows[below]):
            same_kind = _has_figures(rows[above]) and not _FIGURES.fullmatch(_first(rows[below]))
            if rows[number] != rows[top] and not (same_kind and above > top + 5):
                return number
    return top


def _units_row(rows: Rows) -> set[int]:
    """A first row such as `-, (mm), °C`, over figures."""
    for (number, row), (_, below) in itertools.islice(itertools.pairwise(rows.items()), 1):
        unlabelled = row[0] in ("", "-") or row[0].startswith(("(", "["))
        if unlabelled and not any(map(str.isdecimal, "".join(row))) and _has_figures(below):
            return {number} if row[0] or _has_figures(below[:1]) else set()
    return set()


def _total_rows(rows: Rows) -> dict[int, str]:
    """Rows of figures beside a label such as `Total`. A label that recurs is a category."""
    labels = {}
    for number, row in rows.items():
        if "tota" in "".join(row).lower():
            words = [cell for cell in row if cell and not _FIGURES.fullmatch(cell)]
            if words and all(map(_TOTAL.fullmatch, words)):
                labels[number] = words[0].lower()
    uses = Counter(labels.values())
    return {n: label for n, label in labels.items() if uses[label] == 1 or label.startswith("sub")}


def _footnotes(rows: Rows, totals: dict[int, str], width: int) -> set[int]:
    """The closing rows of prose. A short last row with no sign of being prose stays as data."""
    numeric = any(map(_has_figures, itertools.islice(rows.values(), _SAMPLE_ROWS)))
    closing = []
    for number in reversed(rows):
        row, first = rows[number], _first(rows[number])
        is_data = _has_figures(row) if numeric else _filled(row) > 1 or width == 1
        is_prose = FOOTNOTE.match(first) or (len(row) < width and len(first.split()) > 5)
        if number in totals or (is_data and not is_prose):
            break
        closing.append(number)
    for number in reversed(closing):
        first = _first(rows[number])
        above = next((n for n in range(number - 1, 0, -1) if n in rows), 0)
        words = len(first.split())
        alone = _filled(rows[number]) == 1
        if (
            FOOTNOTE.match(first)
            or (above in totals and (alone or words > 2))
            or (0 < above < number - 1 and words > 2 and (alone or words > 4))
            or (alone and words > 2 and (words > 7 or first.endswith(".") or ": " in first))
        ):
            return {n for n in closing if n >= number}
    return set()
