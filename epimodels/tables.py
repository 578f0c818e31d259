"""The one reader for every table: cases, places, links. Cells stay text until asked for."""

import csv
import io
import os
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import charset_normalizer
import numpy as np
import pandas as pd

from epimodels.errors import InputError, suggestion

_MISSING = ("", "na", "nan", "n/a", "null")


def fold(text: object) -> str:
    """A name without its case, accents and stray spaces, for matching."""
    letters = unicodedata.normalize("NFKD", str(text))
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).casefold().split())


@dataclass(frozen=True)
class Table:
    """Text cells, indexed by their row in the file. Every error names the file and the row."""

    name: str
    cells: pd.DataFrame

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def headers(self) -> list[str]:
        return list(self.cells.columns)

    def error(self, position: int | np.integer, message: str) -> InputError:
        """An error about the row at `position`, counted from 0."""
        return InputError(f"{self.name}, row {self.cells.index[position]}: {message}")

    def has(self, column: str) -> bool:
        return fold(column) in map(fold, self.headers)

    def text(self, column: str) -> list[str]:
        matches = [i for i, header in enumerate(self.headers) if fold(header) == fold(column)]
        if not matches:
            hint = suggestion(column, self.headers)
            raise InputError(f"{self.name} has no column '{column}'. {hint}")
        if len(matches) > 1:
            raise InputError(f"{self.name} has {len(matches)} columns '{column}'. Rename them.")
        return list(self.cells.iloc[:, matches[0]])

    def numbers(
        self, column: str, *, minimum: float = -np.inf, missing: bool = False
    ) -> np.ndarray:
        """A column as floats. With `missing`, an empty cell is NaN and not an error."""
        cells = self.text(column)
        values = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").to_numpy(float)
        for row in np.flatnonzero(~np.isfinite(values)):
            if not (missing and cells[row].casefold() in _MISSING):
                raise self.error(row, f"{column} is '{cells[row]}'. Write a number there.")
        for row in np.flatnonzero(values < minimum):
            raise self.error(row, f"{column} is {cells[row]}; it must be {minimum:g} or more.")
        return values

    def is_numeric(self, column: str) -> bool:
        try:
            self.numbers(column, missing=True)
        except InputError:
            return False
        return True

    def dates(self, column: str) -> np.ndarray:
        """A column as `datetime64[D]`."""
        cells = self.text(column)
        dates = pd.to_datetime(pd.Series(cells), format="ISO8601", errors="coerce")
        for row in np.flatnonzero(dates.isna()):
            raise self.error(row, f"{column} is '{cells[row]}'. Write a date like 2024-01-31.")
        return dates.to_numpy().astype("datetime64[D]")


TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Table


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A file's content, or an error that offers the nearest file name."""
    path = Path(path)
    try:
        return path.read_bytes()
    except FileNotFoundError:
        hint = suggestion(path.name, [other.name for other in path.parent.glob("*.*")])
        hint = hint if hint.endswith("?") else "Check the path."
        raise InputError(f"file not found: {path}. {hint}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}.") from None


def read_text(path: str | os.PathLike[str]) -> str:
    content = read_bytes(path)
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        guess = charset_normalizer.from_bytes(content, cp_isolation=["utf_16", "cp1252"]).best()
    if guess is None:
        raise InputError(f"{path} is not text. Save it as UTF-8.")
    return str(guess)


def read_table(source: TableSource) -> Table:
    """Read a delimited text file, or take a DataFrame."""
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index() if any(source.index.names) else source
        cells = frame.astype(object).map(lambda cell: "" if pd.isna(cell) else str(cell).strip())
        return Table("the table", cells.rename(columns=str).set_axis(range(1, len(cells) + 1)))
    text = read_text(source)
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    try:
        rows = {n: [cell.strip() for cell in row] for n, row in enumerate(reader, 1) if any(row)}
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: {error}. Save it as CSV.") from None
    if len(rows) < 2:
        raise InputError(f"{source} has no data. It needs a header and at least one row.")
    headers = rows.pop(min(rows))
    for line, row in rows.items():
        if len(row) != len(headers):
            raise InputError(
                f"{source}, row {line}: {len(row)} cells under {len(headers)} headers. "
                f"Quote any cell that holds '{delimiter}'."
            )
    return Table(str(source), pd.DataFrame(list(rows.values()), list(rows), headers, dtype=object))
