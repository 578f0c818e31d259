"""Numbers as people write them: with a decimal point or comma, and marks between thousands."""

import math
import re
import unicodedata
from collections.abc import Iterable

from epimodels.tables.parsing.words import is_missing

MARKS = (".", ",")
# 1.234 and 1,234 are each about one or over a thousand, depending on who wrote them.
EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '’])\d{{3}}(?:(?P=mark)\d{{3}})*"
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def plain(cell: str) -> str:
    """With ordinary digits, spaces and minus signs. A footnote's raised digit is not a digit."""
    if cell.isascii():
        return cell
    narrow = (unicodedata.normalize("NFKC", c) if c.isdecimal() or c.isspace() else c for c in cell)
    return "".join(narrow).translate(str.maketrans("−－．", "--."))


def to_float(cell: str, decimal: str) -> float:
    """NaN unless the cell is a finite number with this decimal mark."""
    cell = plain(cell)
    if not _PATTERNS[decimal].fullmatch(cell):
        return math.nan
    value = float(cell.translate(_TO_PYTHON[decimal]))
    return value if math.isfinite(value) else math.nan


def could_be_number(cell: str) -> bool:
    return is_missing(cell) or not all(math.isnan(to_float(cell, mark)) for mark in MARKS)


def evidence(cells: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that some cell requires, with the first such cell."""
    found: dict[str, str] = {}
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark in MARKS if _PATTERNS[mark].fullmatch(plain(cell))]
            if len(fitting) == 1:
                found.setdefault(fitting[0], cell)
    return found


def presumed_mark(
    cells: list[str], elsewhere: set[str], delimiter: str | None, counts: bool
) -> str | None:
    """The decimal mark of a column whose own cells could be read either way; None if in doubt.

    Args:
        cells: Its distinct cells.
        elsewhere: The marks that the file's other columns require.
        counts: The values should be whole, which speaks for thousands.
    """
    written = {mark for mark in MARKS for cell in cells if mark in cell}
    if len(elsewhere) == 1:
        (mark,) = elsewhere
    elif elsewhere or len(written) > 1:
        return None
    elif counts:
        mark = "," if delimiter == ";" else "."
        if delimiter not in (",", ";"):
            return None
    else:
        # Programs write commas between cells and points within them. But 987 beside 1.234 is
        # how thousands look.
        uniform = not any(cell.isdecimal() and int(cell[:9]) > 9 for cell in cells)
        return "." if delimiter == "," and written == {"."} and uniform else None
    return None if counts and mark in written else mark
