"""The many rows in the middle of a long text file, which Arrow parses far faster than Python.

Titles, headers, totals and footnotes are at a file's ends, and are read as in any other.
"""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from epimodels.support.errors import InputError
from epimodels.tables.formats.dataframes import as_texts, spread
from epimodels.tables.formats.encodings import decode
from epimodels.tables.formats.layout import EDGE_ROWS, check_size

LONG_FILE_BYTES = 4 * 10**6
_PIECE = 2**24
_MANY_CELLS = 50_000
_NOT_ASCII = re.compile(rb"[\x80-\xff]")


class IrregularError(Exception):
    """The middle is not plain rows of one width, so the file must be read row by row."""


class Parts(NamedTuple):
    """A long file: its ends as text, and the bytes between them with their count of lines."""

    head: str
    tail: str
    middle: memoryview
    lines: int
    encoding: str


def parted(content: bytes, name: str, encoding: str | None) -> Parts | None:
    """None for a file that is short, or cannot be cut safely."""
    if len(content) < LONG_FILE_BYTES or b"\x00" in content[:400]:
        return None
    begin, end = 0, len(content)
    for _ in range(EDGE_ROWS):
        begin, end = content.find(b"\n", begin) + 1, content.rfind(b"\n", 0, max(end - 1, 0)) + 1
        if not 0 < begin < end:
            return None
    # An odd count of quotation marks shows a cut within a cell of several lines.
    while content.count(b'"', 0, begin) % 2 and 0 < begin < min(end, LONG_FILE_BYTES):
        begin = content.find(b"\n", begin) + 1
    while content.count(b'"', end) % 2 and end > max(begin, len(content) - LONG_FILE_BYTES):
        end = content.rfind(b"\n", 0, end - 1) + 1
    if not 0 < begin < end or (content.count(b'"', 0, begin) | content.count(b'"', end)) % 2:
        return None
    try:
        _, codec = decode(
            content[:begin] + _accented(content, begin) + content[end:], name, encoding
        )
        head, tail = (decode(part, name, codec)[0] for part in (content[:begin], content[end:]))
    except InputError:
        return None
    return Parts(
        head, tail, memoryview(content)[begin:end], content.count(b"\n", begin, end), codec
    )


def _accented(content: bytes, begin: int) -> bytes:
    """The first later line that could show the encoding."""
    if content.isascii() or not (found := _NOT_ASCII.search(content, begin)):
        return b""
    at = found.start()
    return content[content.rfind(b"\n", 0, at) + 1 : content.find(b"\n", at) + 1]


def middle_rows(
    name: str, parts: Parts, delimiter: str, width: int, kept: list[int]
) -> pd.DataFrame:
    """The columns at the positions `kept`, indexed by their line in the file."""
    from pyarrow import csv

    check_size(name, parts.lines * len(kept))
    names = list(map(str, range(width)))
    if max(kept) >= width or not delimiter.isascii() or delimiter == " ":
        raise IrregularError
    try:
        # A block at a time: reading ahead on other threads would double the memory.
        table = csv.read_csv(
            pa.BufferReader(parts.middle),
            csv.ReadOptions(column_names=names, block_size=_PIECE // 4, use_threads=False),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.binary()),
                include_columns=[names[i] for i in kept],
            ),
        )
        lines = (
            np.arange(parts.lines) if len(table) == parts.lines else _lines(parts, delimiter, width)
        )
        if len(lines) != len(table):
            raise IrregularError
        columns = [_cleaned(column, name, parts.encoding) for column in table.columns]
    except (pa.ArrowInvalid, InputError):
        raise IrregularError from None
    return pd.DataFrame(dict(enumerate(columns)), lines + parts.head.count("\n") + 1, copy=False)


def _lines(parts: Parts, delimiter: str, width: int) -> np.ndarray:
    """The line on which each row begins, where some lines are empty or some cells have several."""
    content = np.frombuffer(parts.middle, np.uint8)
    breaks, within, quotes = [], [], 0
    for at in range(0, len(content), _PIECE):
        piece = content[at : at + _PIECE]
        own, marks = np.flatnonzero(piece == ord("\n")), np.flatnonzero(piece == ord('"'))
        breaks.append(at + own)
        within.append((quotes + marks.searchsorted(own)) % 2 == 1)
        quotes += len(marks)
    ends, continued = np.concatenate(breaks), np.r_[False, np.concatenate(within)[:-1]]
    starts = np.r_[0, ends[:-1] + 1]
    for line in np.flatnonzero(continued):
        quoted = bytes(parts.middle[starts[line] : ends[line]]).partition(b'"')[0]
        if quoted.count(delimiter.encode()) >= max(1, width - 1):  # a mark that is not closed
            raise IrregularError
    empty = ends - starts <= (content[starts] == ord("\r"))
    return np.flatnonzero(~continued & ~empty)


def _cleaned(column: pa.ChunkedArray, name: str, encoding: str) -> Any:
    """As cells of a short file are: decoded, composed and stripped."""
    unusual = r'[^\x20-\x7e]|^ +"'
    # Where cells seldom repeat, as with ids and times of day, none is visited.
    varied = len(pc.unique(column[: 2 * _MANY_CELLS])) > _MANY_CELLS
    if varied and not pc.any(pc.match_substring_regex(column, unusual)).as_py():
        return pd.array(pc.ascii_trim_whitespace(column.cast(pa.large_string())), "str")
    coded = column.dictionary_encode().combine_chunks()
    cells = coded.dictionary.to_pylist()
    if any(cell.startswith(b" ") and cell.lstrip().startswith(b'"') for cell in cells):
        raise IrregularError
    texts = decode(b"\x1b".join([b"", *cells, b" "]), name, encoding)[0].split("\x1b")[1:-1]
    if len(texts) != len(cells):
        raise IrregularError
    return spread(as_texts(texts), coded.indices.to_numpy())
