"""A whole table as it is understood, with every doubt named."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epimodels.errors import InputError, warn
from epimodels.tables.dates import readings
from epimodels.tables.numbers import could_be_number
from epimodels.tables.periods import NoYearError
from epimodels.tables.words import fold_header, is_missing

if TYPE_CHECKING:
    from epimodels.tables.table import Table

_COUNT_HEADER = re.compile(
    r"((new|probable|notified|confirmed) )?(cases|casos|counts?|deaths|obitos)"
    r"( (novos|provaveis|notificados|confirmados))?|pop|population|populacao"
)
_LABEL_HEADER = re.compile(r"\b(id|code|cod|codigo|geocode|ibge|age|idade)\b")
_DATE_HEADER = re.compile(r"\b(date|data|dt|week start|week end)\b")
# A float would lose the leading zero of a code, or the last digits of a long one.
_CODE = re.compile(r"0\d+|\d{16,}")


def tidy(table: "Table") -> pd.DataFrame:
    columns = {header: _typed(table, header) for header in table.headers}
    frame = pd.DataFrame(columns)
    if "value" in table.roles and "cases" in frame:
        return frame  # TabNet's rows were checked and dated as they were laid out
    try:
        time = table.evident("time")
    except InputError:
        _warn_of_repeats(table, frame, "all its cells")
        return frame
    try:
        first, last = table.periods(time)
    except NoYearError as error:
        warn(str(error))
        return frame
    if first is not None and (last - first == 6).all():
        starts = pd.Series(first.astype("datetime64[s]"))
        if not (table.has("week_start") or starts.equals(frame[time])):
            frame.insert(table.headers.index(time) + 1, "week_start", starts)
    labels = [
        h for h in frame if frame[h].dtype.kind != "f" or _LABEL_HEADER.search(fold_header(h))
    ]
    _warn_of_repeats(table, frame[labels].assign(**{time: last}), f"the {time}")
    return frame.iloc[np.argsort(last, kind="stable")].reset_index(drop=True)


def _warn_of_repeats(table: "Table", keys: pd.DataFrame, what: str) -> None:
    groups = keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    if len(repeats := np.flatnonzero(pd.Series(groups).duplicated())):
        first = table.cells.index[np.argmax(groups == groups[repeats[0]])]
        message = f"it is a duplicate of row {first} in {what} ({len(repeats):,} such in all)."
        warn(str(table.error(repeats[0], f"{message} Check that this is meant.")))


def _typed(table: "Table", header: str) -> Any:
    """Dates or numbers where most cells are, and otherwise text."""
    text, name = table.text(header), fold_header(header)
    if _COUNT_HEADER.fullmatch(name):
        return table.numbers(header, minimum=0, missing=True, counts=True)
    cells = [cell for cell in dict.fromkeys(text) if not is_missing(cell)]
    sample = cells[:200]
    numeric = sum(map(could_be_number, sample)) >= len(sample) / 2
    if sample and (_DATE_HEADER.search(name) or not numeric):
        serial = all(re.fullmatch(r"[1-7]\d{4}(\.\d+)?", cell) for cell in sample)
        if serial or sum(bool(readings(cell)) for cell in sample) >= len(sample) / 2:
            present = np.array([not is_missing(cell) for cell in text])
            dates = np.full(len(text), "NaT", "datetime64[s]")
            dates[present] = table.take(present).dates(header)
            return dates
    if not numeric or any(map(_CODE.fullmatch, cells)):
        return text
    if table.is_numeric(header):
        return table.numbers(header, missing=True)
    row = next(row for row, cell in enumerate(text) if not could_be_number(cell))
    warn(str(table.error(row, f"{header} is '{text[row]}', so that column was read as text.")))
    return text
