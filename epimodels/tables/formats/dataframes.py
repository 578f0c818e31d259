"""A DataFrame as rows of text. Other formats whose columns have types come through here."""

import datetime
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epimodels.tables.formats.layout import EDGE_ROWS, Grid, Rows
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


def text_frame(frame: pd.DataFrame, first: int) -> pd.DataFrame:
    columns = (_text_column(column) for _, column in frame.items())
    return pd.DataFrame(dict(enumerate(columns)), pd.RangeIndex(first, first + len(frame)))


def text_rows(frame: pd.DataFrame, first: int) -> Rows:
    rows = map(as_texts, frame.itertuples(index=False, name=None))
    return {number: row for number, row in enumerate(rows, first) if any(row)}


def frame_grid(frame: pd.DataFrame) -> Grid:
    """An index of names or dates counts as a column."""
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        repeats = all(name in frame.columns for name in frame.index.names)
        frame = frame.reset_index(drop=repeats, allow_duplicates=True)
    grid = Grid({}, ",", headers=as_texts(frame.columns))
    if (last := len(frame) - EDGE_ROWS) < 10 * EDGE_ROWS:
        grid.rows = text_rows(frame, 1)
    else:
        grid.rows = text_rows(frame[:EDGE_ROWS], 1) | text_rows(frame[last:], last + 1)
        grid.rest = lambda kept: text_frame(frame.iloc[EDGE_ROWS:last, kept], EDGE_ROWS + 1)
    return grid
