"""A file of any kind as rows of text; and the splitting of delimited text."""

import csv
import functools
import io
import itertools
import re
from collections import Counter

from epimodels.support.errors import InputError
from epimodels.tables.formats import dataframes, long_csv
from epimodels.tables.formats.archives import ZIP, read_expanded
from epimodels.tables.formats.encodings import decode
from epimodels.tables.formats.layout import FOOTNOTE, Grid, Rows, check_size
from epimodels.tables.formats.xlsx import workbook_grid
from epimodels.tables.options import Options

DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF",
    b"\x89HDF": "a NetCDF or HDF5 file",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
}
_SAMPLE_LINES = 300
_SPACED_NUMBERS = re.compile(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?( +[-+]?[\d.]+([eE][-+]?\d+)?)+\s*")


def read_grid(path: str, options: Options, row_by_row: bool = False) -> Grid:
    content, _ = read_expanded(path, options.member)
    for mark, what in _NOT_TABLES.items():
        if content.startswith(mark):
            raise InputError(f"{path} is {what}. Save the table as CSV or plain xlsx.")
    if content.startswith(ZIP):
        return workbook_grid(path, content, options.sheet)
    if options.sheet is not None:
        raise InputError(f"{path} is not a workbook. Remove `sheet`.")
    if content.startswith(b"PAR1\x15") or content[:4] == b"PAR1" == content[-4:]:
        return dataframes.parquet_grid(path, content)
    if dataframes.is_dbase(content):
        return dataframes.dbase_grid(path, content, options.encoding)
    if row_by_row or not (parts := long_csv.parted(content, path, options.encoding)):
        return _text_grid(path, *decode(content, path, options.encoding))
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
    parting = (DELIMITERS | {" ": "spaces"}).get(delimiter, delimiter)
    return Grid(
        _split(path, text, delimiter), delimiter, [f"Text in {encoding}, parted by {parting}."]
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
