"""Delimited text, workbooks and DataFrames, each as rows of text."""

import csv
import datetime
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import InputError, listed, unknown
from epimodels.limits import MAX_CELLS
from epimodels.tables.containers import open_archive, read_expanded
from epimodels.tables.layout import FOOTNOTE, Rows
from epimodels.tables.numbers import EITHER_WAY
from epimodels.tables.options import Options
from epimodels.tables.sources import decode
from epimodels.tables.words import fold, uniform

DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "a NetCDF or HDF5 file",
}
_SAMPLE_LINES = 300


@dataclass
class Grid:
    """The rows that hold anything, by their number in the file. A workbook has no delimiter."""

    rows: Rows
    delimiter: str | None
    notes: list[str] = field(default_factory=list)


def read_grid(path: str, options: Options) -> Grid:
    content, _ = read_expanded(path)
    for mark, what in _NOT_TABLES.items():
        if content.startswith(mark):
            raise InputError(f"{path} is {what}. Save the table as CSV or plain xlsx.")
    if content.startswith(b"PK\x03\x04"):
        return _workbook(path, content, options.sheet)
    if options.sheet is not None:
        raise InputError(f"{path} is not a workbook. Remove `sheet`.")
    text, encoding = decode(content, path, options.encoding)
    if re.match(r"\s*(<(!doctype|html|\?xml|table)|[\[{]\s*[\"{])", text, re.IGNORECASE):
        raise InputError(f"{path} is a web page, XML or JSON, not a table. Export it as CSV.")
    if declared := re.match(r'"?sep=([^\w\s"]|\t)"?(?=[\r\n])', text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _delimiter(text)
    _check_size(path, text.count(delimiter) + text.count("\n"))
    note = f"Text in {encoding}, parted by {DELIMITERS.get(delimiter, delimiter)}."
    return Grid(_split(path, text, delimiter), delimiter, [note])


def _check_size(name: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{name} has over {MAX_CELLS:,} cells. Keep the part you need.")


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
    return best if any(agreement(best)) else ","


def _split(name: str, text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, line = {}, 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, delimiter):
                raise csv.Error
            if any(cells := list(map(str.strip, row))):
                rows[line] = cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, row {line}: a cell runs on, as when a quotation mark is not closed. Mend it."
        ) from None
    return rows


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like further rows."""
    later = (line for cell in row for line in cell.splitlines()[1:])
    return any(line.count(delimiter) >= max(1, len(row) - 1) for line in later)


def _workbook(path: str, content: bytes, wanted: str | None) -> Grid:
    import openpyxl

    members = open_archive(path, content).namelist()
    if not any(member.startswith("xl/") for member in members):
        raise InputError(f"{path} is an archive of {listed(members, 4)}. Give a CSV or xlsx file.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            if wanted is None:
                sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            elif not (sheets := [s for s in book.worksheets if fold(s.title) == fold(wanted)]):
                raise unknown(f"sheet of {path}:", wanted, book.sheetnames)
            grids = {sheet.title: _sheet_rows(path, sheet) for sheet in sheets}
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zlib, XML or openpyxl, in many ways
        raise InputError(f"{path} is a damaged workbook ({error}). Save it again.") from None
    tables = [title for title, rows in grids.items() if _has_columns(rows)]
    if len(tables) > 1:
        raise InputError(
            f'{path} has tables on sheets {listed(tables)}. Choose, as in sheet = "{tables[0]}".'
        )
    title = tables[0] if tables else max(grids, key=lambda title: len(grids[title]), default="")
    return Grid(grids.get(title, {}), None, [f"Sheet '{title}' of a workbook."])


def _has_columns(rows: Rows) -> bool:
    return sum(sum(map(bool, row)) > 1 for row in rows.values()) > 1


def _sheet_rows(path: str, sheet: Any) -> Rows:
    sheet.reset_dimensions()  # some programs declare too small a sheet, which would lose rows
    rows, size = {}, 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        _check_size(path, size := size + len(row) + 1)
        if any(cells := as_texts(row)):
            rows[number] = cells
    width = max(map(len, rows.values()), default=0)
    _check_size(path, width * len(rows))
    return {number: row + [""] * (width - len(row)) for number, row in rows.items()}


def frame_grid(frame: pd.DataFrame) -> tuple[list[str], Rows]:
    """The headers and rows of a DataFrame. An index of names or dates counts as a column."""
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        repeats = all(name in frame.columns for name in frame.index.names)
        frame = frame.reset_index(drop=repeats, allow_duplicates=True)
    rows = map(as_texts, frame.itertuples(index=False, name=None))
    return as_texts(frame.columns), {n: row for n, row in enumerate(rows, 1) if any(row)}


def as_texts(values: Iterable[Any]) -> list[str]:
    return list(map(_as_text, values))


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return uniform(value).strip()
    if isinstance(value, Sequence | np.ndarray):
        return str(value)
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        text = str(value).removesuffix(".0")
        # A fourth decimal keeps a true 1.234 from looking like thousands.
        return text + "0" if EITHER_WAY.fullmatch(text) else text
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value).strip()
