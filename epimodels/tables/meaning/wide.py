"""Tables with dates, places or strata across the columns, as a row for each value."""

import dataclasses
import re
from collections.abc import Container
from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import InputError, listed
from epimodels.tables.cells import AnyCells, Cells
from epimodels.tables.dates import readings
from epimodels.tables.headers import is_total, says
from epimodels.tables.numbers import could_be_number
from epimodels.tables.time_columns import NoTimeError, first_cell, is_month, is_week, time_column
from epimodels.tables.timing import timing_of
from epimodels.tables.words import fold

_MARK = re.compile(r"[xX*.-]+|[<>≤≥]=? ?\d+")
_ROLES = {"places": "place", "strata": "stratum"}
_OF_TIME = ("week", "year", "month", "yearmonth", "day", "day of year", "date", "hour")


def lengthened(
    table: AnyCells, places: Container[str] | None = None, strata: Container[str] | None = None
) -> AnyCells:
    """The table itself, if it has a row for each value already.

    Args:
        places, strata: A run's. Headers that name them need no `across`.
    """
    options = table.options
    if "value" in table.roles or options.line_list:
        return table
    if across := options.across or _evident_across(table, places=places, strata=strata):
        role = _ROLES[across]
        if not (headers := value_headers(table)):
            raise InputError(f"{table.name} has no columns of numbers. Remove `across`.")
        return _melted(table, dict(zip(headers, headers, strict=True)), role)
    if any(table.has(name) for name in (options.time, options.column) if name):
        return table
    labels = {header: re.sub(r"^X(?=\d)", "", header) for header in table.headers}  # as R has them
    for kind, fits in (
        ("date", readings),
        ("week", is_week),
        ("month", is_month),
        ("year", _is_year),
    ):
        found = {header: label for header, label in labels.items() if fits(label)}
        if len(found) > 1 and (kind == "date" or not _has_time(table, kind)):
            return _melted(table, found, kind)
    return table


def _is_year(label: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d", label))


def _has_time(table: Cells, kind: str) -> bool:
    """Besides the year of the weeks or months that stand across the columns."""
    try:
        column = time_column(table)
    except NoTimeError:
        return False
    return kind == "year" or not says(column, "year")


def value_headers(table: Cells) -> list[str]:
    """The columns of numbers that are neither a time nor a total."""
    used = timing_of(table).columns
    named = [
        table.header(h)
        for h in (table.options.by_place, table.options.by_stratum)
        if h and table.has(h)
    ]
    return [
        header
        for header in table.headers
        if header not in (*used, *named, "column 1")
        and not (_is_of_time(table, header) or is_total(header))
        and _has_numbers(table, header)
    ]


def _is_of_time(table: Cells, header: str) -> bool:
    """SE is Sergipe as well as a week, and MO Missouri as well as a month."""
    is_year_and_week = re.fullmatch(r"(19|20)\d\d[0-5]\d", first_cell(table, header))
    return says(header, *_OF_TIME) and (len(header) > 2 or bool(is_year_and_week))


def _has_numbers(table: Cells, header: str) -> bool:
    """A mark such as `<5` among them is named later, with its mend."""
    cells = [cell for cell in table.distinct(header)[1] if not table.is_empty(cell)]
    return not cells or any(could_be_number(cell) or _MARK.fullmatch(cell) for cell in cells)


def _evident_across(table: Cells, **names: Container[str] | None) -> str | None:
    if table.options.column and table.has(table.options.column):
        return None
    counts = {
        across: sum(h in known for h in table.headers)
        for across, known in names.items()
        if known is not None
    }
    return next((across for across, count in counts.items() if count > 1), None)


def _melted(table: AnyCells, labels: dict[str, str], header: str) -> AnyCells:
    """`labels` gives each column that is melted its cell in the new column `header`."""
    for twice in (h for h in labels if table.headers.count(h) > 1):
        raise InputError(f"{table.name} has 2 columns '{twice}'. Keep one.")
    value = table.options.column or "value"
    kept = [i for i, h in enumerate(table.headers) if h not in labels and not is_total(h)]
    names = [table.headers[i] for i in kept]
    for taken in {fold(header), fold(value)} & set(map(fold, names)):
        raise InputError(
            f"{table.name} has a column '{taken}' beside those across it. Rename that one."
        )
    rows, across = np.divmod(np.arange(len(table) * len(labels)), len(labels))
    columns = [pd.Categorical(table.cells.iloc[:, i])[rows] for i in kept]
    columns.append(pd.Categorical(list(labels.values()))[across])
    columns.append(
        pd.Series(table.cells[list(labels)].to_numpy(object).ravel(), dtype=object).array
    )
    cells = pd.DataFrame(dict(enumerate(columns)), table.cells.index[rows])
    note = f"Each of these columns is a {header}: {listed(labels, 3)}."
    keys: dict[str, Any] = {"time": header}
    if header in _ROLES.values():
        keys = {} if table.options.summed else {f"by_{header}": header}
    return dataclasses.replace(
        table,
        cells=cells.set_axis([*names, header, value], axis=1),
        options=dataclasses.replace(table.options, across=None, **keys),
        roles={**table.roles, "value": value},
        notes=(*table.notes, note),
        origin=None,
    )
