"""CSV in which users' text cannot become a spreadsheet's formula."""

import contextlib
import functools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

_ROWS_AT_ONCE = 20_000
_FORMULA = re.compile(r"[\t\r]|\s*[-=+@＝＋－＠]")


def write_csv(
    table: pd.DataFrame | Iterable[pd.DataFrame], target: Path | TextIO, digits: int = 15
) -> None:
    """Write a table, or its consecutive blocks. A missing value is an empty cell."""
    with (
        target.open("w", encoding="utf-8", errors="replace", newline="")
        if isinstance(target, Path)
        else contextlib.nullcontext(target)
    ) as file:
        for number, block in enumerate([table] if isinstance(table, pd.DataFrame) else table):
            if number == 0:
                file.write(",".join(_text_cell(str(header)) for header in block) + "\n")
            _write_rows(block, file, f"%.{digits}g")


def _write_rows(table: pd.DataFrame, file: TextIO, number: str) -> None:
    # Formatting whole rows at once is several times as fast as pandas on a large table.
    forms, columns = zip(*(_column(column, number) for _, column in table.items()), strict=True)
    line = ",".join(forms) + "\n"
    for first in range(0, len(table), _ROWS_AT_ONCE):
        block = [column[first : first + _ROWS_AT_ONCE].tolist() for column in columns]
        file.writelines(line % row for row in zip(*block, strict=True))


def _column(column: pd.Series, number: str) -> tuple[str, np.ndarray]:
    numeric = pd.api.types.is_numeric_dtype(column)
    if numeric and not column.hasnans:
        return "%d" if column.dtype.kind in "iu" else number, column.to_numpy()
    codes, distinct = pd.factorize(column)
    texts = [number % n for n in distinct] if numeric else map(_text_cell, distinct.astype(str))
    return "%s", np.array([*texts, ""], object)[codes]


@functools.lru_cache(maxsize=2**16)
def _text_cell(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"\t\r\n') else text
