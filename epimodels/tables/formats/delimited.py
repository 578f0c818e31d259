"""CSV, and text with other delimiters."""

import csv
import functools
import io
import itertools
import re
from collections import Counter

from epimodels.support.errors import InputError
from epimodels.tables.formats import long_csv
from epimodels.tables.formats.encodings import decode
from epimodels.tables.formats.layout import FOOTNOTE, Grid, Rows, check_size
from epimodels.translation import marked, tr

DELIMITERS = {
    "\t": marked("tabs"),
    ";": marked("semicolons"),
    ",": marked("commas"),
    "|": marked("bars"),
}
_SAMPLE_LINES = 300
_SPACED_NUMBERS = re.compile(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?( +[-+]?[\d.]+([eE][-+]?\d+)?)+\s*")


def delimited_grid(path: str, content: bytes, encoding: str | None, row_by_row: bool) -> Grid:
    if row_by_row or not (parts := long_csv.parted(content, path, encoding)):
        return _text_grid(path, *decode(content, path, encoding))
    grid = _text_grid(path, parts.head, parts.encoding)
    if not (grid.rows and grid.delimiter):
        raise long_csv.IrregularError
    width = len(grid.rows[max(grid.rows)])
    grid.rows |= _split(path, parts.tail, grid.delimiter, parts.head.count("\n") + parts.lines)
    grid.rest = functools.partial(long_csv.middle_rows, path, parts, grid.delimiter, width)
    return grid


def _text_grid(path: str, text: str, encoding: str) -> Grid:
    if re.match(r"\s*(<(!doctype|html|\?xml|table)|[\[{]\s*[\"{])", text, re.IGNORECASE):
        raise InputError(f"{path} is a web page, XML or JSON, not a table. Export it as CSV.")
    if declared := re.match(r'"?sep=([^\w\s"]|\t)"?(?=[\r\n])', text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _delimiter(text)
    check_size(path, text.count(delimiter) + text.count("\n"))
    parting = tr((DELIMITERS | {" ": marked("spaces")}).get(delimiter, delimiter))
    return Grid(
        _split(path, text, delimiter),
        delimiter,
        [tr("Text in {encoding}, parted by {parting}.", encoding=encoding, parting=parting)],
    )


def _delimiter(text: str) -> str:
    """The mark that cuts the most lines into the same number of cells."""
    lines = list(itertools.islice(io.StringIO(text[: 2**20], newline=None), _SAMPLE_LINES))
    ends = (n for n, line in enumerate(lines) if n > 1 and FOOTNOTE.match(line.strip('" ')))
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]
    samples = bare[: next(ends, None)], bare

    def agreement(mark: str) -> list[int]:
        tallies = (Counter(line.count(mark) for line in s if mark in line) for s in samples)
        above, anywhere = (max(tally.values(), default=0) for tally in tallies)
        return [above if above > 1 else 0, anywhere and 1 + (above <= 1) * anywhere]

    best = max(DELIMITERS, key=agreement)
    if any(agreement(best)):
        return best
    # As NumPy and R write a matrix. Under a header of one word, 1 234 is one number.
    spaced = [line for line in lines if line.strip()]
    is_matrix = len(spaced) > 1 and all(map(_SPACED_NUMBERS.fullmatch, spaced))
    return " " if is_matrix else ","


def _split(name: str, text: str, delimiter: str, above: int = 0) -> Rows:
    """The rows that hold anything, by their line in a file that has `above` lines before them."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, line = {}, 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, delimiter):
                raise csv.Error
            if any(cells := list(map(str.strip, row))):
                rows[above + line] = cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, row {above + line}: a cell runs on, as when a quotation mark is not "
            "closed. Mend it."
        ) from None
    return rows


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like further rows."""
    later = (line for cell in row for line in cell.splitlines()[1:])
    return any(line.count(delimiter) >= max(1, len(row) - 1) for line in later)
