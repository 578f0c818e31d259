"""Sources whose columns have names and types: DataFrames, Parquet and dBase. Cells become text."""

import datetime
import io
import re
import struct
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epimodels.support.errors import InputError
from epimodels.support.limits import MAX_EXPANDED_BYTES, in_bytes
from epimodels.tables.formats.encodings import decode
from epimodels.tables.formats.layout import EDGE_ROWS, Grid, Rows, check_size
from epimodels.tables.parsing.numbers import EITHER_WAY
from epimodels.tables.parsing.words import uniform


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


def spread(texts: Sequence[str], codes: np.ndarray) -> pd.Categorical:
    """A column from its distinct cells, which cleaning may have made equal. Code -1 is empty."""
    return pd.Categorical(pd.array([*texts, ""], "str"))[codes]


def _text_column(column: pd.Series) -> Any:
    if column.dtype.kind == "M" and (column.dt.second > 0).any():  # so nearly all cells differ
        return column.dt.tz_localize(None).astype("str").fillna("").array
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # cells that hold lists
        return as_texts(column)
    return spread(as_texts(distinct.to_numpy() if column.dtype.kind == "f" else distinct), codes)


def _text_frame(frame: pd.DataFrame, first: int) -> pd.DataFrame:
    columns = (_text_column(column) for _, column in frame.items())
    return pd.DataFrame(dict(enumerate(columns)), pd.RangeIndex(first, first + len(frame)))


def _rows(frame: pd.DataFrame, first: int) -> Rows:
    rows = map(as_texts, frame.itertuples(index=False, name=None))
    return {number: row for number, row in enumerate(rows, first) if any(row)}


def frame_grid(frame: pd.DataFrame) -> Grid:
    """An index of names or dates counts as a column."""
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        repeats = all(name in frame.columns for name in frame.index.names)
        frame = frame.reset_index(drop=repeats, allow_duplicates=True)
    grid = Grid({}, ",", headers=as_texts(frame.columns))
    if (last := len(frame) - EDGE_ROWS) < 10 * EDGE_ROWS:
        grid.rows = _rows(frame, 1)
    else:
        grid.rows = _rows(frame[:EDGE_ROWS], 1) | _rows(frame[last:], last + 1)
        grid.rest = lambda kept: _text_frame(frame.iloc[EDGE_ROWS:last, kept], EDGE_ROWS + 1)
    return grid


def parquet_grid(path: str, content: bytes) -> Grid:
    import pyarrow as pa
    from pyarrow import parquet

    def read(names: list[str], rows: int | None = None) -> pd.DataFrame:
        parts = (file.metadata.row_group(n) for n in range(file.num_row_groups))
        chunks = (part.column(n) for part in parts for n in range(part.num_columns))
        size = sum(c.total_uncompressed_size for c in chunks if c.path_in_schema in names)
        if rows is None and size > MAX_EXPANDED_BYTES:
            raise InputError(
                f"{path} expands to {in_bytes(size)}; the limit is "
                f"{in_bytes(MAX_EXPANDED_BYTES)}. Keep the part you need."
            )
        try:
            found = next(file.iter_batches(rows, columns=names)) if rows else file.read(names)
            columns = (column.to_pandas(date_as_object=False) for column in found.columns)
            return _text_frame(pd.DataFrame(dict(enumerate(columns))), 1)
        except (pa.ArrowException, OSError, ValueError) as error:
            raise InputError(f"{path} is a damaged Parquet file ({error}). Get it again.") from None

    def rest(kept: list[int]) -> pd.DataFrame:
        check_size(path, file.metadata.num_rows * len(kept))
        return read([names[i] for i in kept])[len(first) :]

    try:
        schema = parquet.read_schema(pa.BufferReader(content))
        # Text that repeats is never spelled out, so it cannot outgrow the size that is declared.
        file = parquet.ParquetFile(pa.BufferReader(content), read_dictionary=schema.names)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is a damaged Parquet file ({error}). Get it again.") from None
    names = [
        field.name
        for field in schema
        if not pa.types.is_nested(field.type)
        and not (field.name.startswith("__index_level") and pa.types.is_integer(field.type))
    ]
    size = file.metadata.num_rows if names else 0
    first = read(names, EDGE_ROWS) if size else pd.DataFrame()
    later = rest if size > len(first) else None
    return Grid(_rows(first, 1), ",", ["A Parquet file."], as_texts(names), later)


def is_dbase(content: bytes) -> bool:
    """By a version, a date and a first field of a known type, which no text begins with."""
    mark = rb"[\x03\x04\x30-\x32\x83\x8b\xf5].[\x00-\x0c][\x00-\x1f].{7}[\x00-\x7f].{31}[A-Z]"
    return bool(re.match(mark, content, re.DOTALL)) and b"\x00\x00" in content[12:32]


def dbase_grid(path: str, content: bytes, encoding: str | None) -> Grid:
    """PyShp reads the fields. Records have one width, so NumPy cuts millions of them at once."""
    import shapefile

    count, start, width = struct.unpack("<IHH", content[4:12])
    if len(content) < start + count * width:
        raise InputError(
            f"{path} is too short for its {count:,} records. Get it again; if it is a DATASUS "
            ".dbc, expand it to .dbf first, as TabWin and PySUS do."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the mark that may end the file
            fields = shapefile.Reader(dbf=io.BytesIO(content), encoding="latin-1").fields[1:]
        ends = np.cumsum([1, *(field.size for field in fields)])
        records = np.frombuffer(content, np.uint8, count * width, start).reshape(count, width)
    except Exception as error:  # PyShp, struct and the codecs each have their own
        raise InputError(f"{path} is a damaged dBase file ({error}). Get it again.") from None
    if ends[-1] > width:
        raise InputError(f"{path} is a damaged dBase file (its fields overrun). Get it again.")
    live = np.flatnonzero(records[:, 0] != ord("*"))  # a star marks a deleted record

    def read(kept: Iterable[int], rows: np.ndarray) -> pd.DataFrame:
        cut = (records[rows, ends[i] : ends[i + 1]] for i in kept)
        columns = (
            _dbase_column(cells, fields[i].field_type, f"{path}, {fields[i].name}", encoding)
            for i, cells in zip(kept, cut, strict=True)
        )
        return pd.DataFrame(dict(enumerate(columns)), rows + 1)

    def rest(kept: list[int]) -> pd.DataFrame:
        check_size(path, len(live) * len(kept))
        return read(kept, live[EDGE_ROWS:])

    sample = read(range(len(fields)), live[:EDGE_ROWS])
    rows = {n: list(row) for n, *row in sample.itertuples(name=None) if any(row)}
    headers = [field.name for field in fields]
    return Grid(rows, ",", ["A dBase file."], headers, rest if len(live) > EDGE_ROWS else None)


def _dbase_column(cells: np.ndarray, kind: str, name: str, encoding: str | None) -> pd.Categorical:
    if kind == "M" or not cells.size:  # a memo's text is in another file
        return spread([], np.full(len(cells), -1))
    distinct, codes = np.unique(
        np.ascontiguousarray(cells).view(f"S{cells.shape[1]}"), return_inverse=True
    )
    joined = b"\n".join(re.sub(rb"[\x00-\x1f]", b" ", cell) for cell in distinct)
    texts = [text.strip() for text in decode(joined, name, encoding)[0].split("\n")]
    if kind in "NF":
        texts = [text.strip("*") + "0" * bool(EITHER_WAY.fullmatch(text)) for text in texts]
    elif kind == "D":
        dated = (re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text) for text in texts)
        texts = [text if text.strip("0-") else "" for text in dated]
    return spread(texts, codes.ravel())
