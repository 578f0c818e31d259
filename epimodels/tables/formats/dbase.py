"""dBase files, as DATASUS publishes them."""

import io
import re
import struct
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from epimodels.support.errors import InputError
from epimodels.tables.formats.dataframes import spread
from epimodels.tables.formats.encodings import decode
from epimodels.tables.formats.layout import EDGE_ROWS, Grid, check_size
from epimodels.tables.parsing.numbers import EITHER_WAY
from epimodels.translation import tr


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
    return Grid(rows, ",", [tr("A dBase file.")], headers, rest if len(live) > EDGE_ROWS else None)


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
