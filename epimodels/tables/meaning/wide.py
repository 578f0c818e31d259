"""Tables with dates, places or strata across the columns, as a row for each value."""

import dataclasses
import re
from collections.abc import Callable, Container
from typing import Any

import numpy as np
import pandas as pd

from epimodels.support.errors import InputError, listed, warn
from epimodels.tables.cells import AnyCells, Cells, chosen
from epimodels.tables.options import ACROSS, of_columns
from epimodels.tables.parsing.dates import MONTHS, readings
from epimodels.tables.parsing.headers import is_total, says
from epimodels.tables.parsing.numbers import could_be_number
from epimodels.tables.parsing.words import fold
from epimodels.tables.time.columns import NoTimeError, first_cell, is_month, is_week, time_column
from epimodels.tables.time.periods import NoYearError
from epimodels.tables.time.timing import Timing, timing_of
from epimodels.translation import tr

_MARK = re.compile(r"[xX*.-]+|[<>≤≥]=? ?\d+")
# R puts an X before a date, and a provisional one has a mark after it.
_DRESSING = re.compile(r"^X(?=\d)|\s*(\*+|\(\D*\)|\[.*\])$")
_TIMES: dict[str, Callable[[str], object]] = {
    "date": readings,
    "week": is_week,
    "month": lambda label: is_month(label) or fold(label) in MONTHS,
    "year": re.compile(r"(19|20)\d\d").fullmatch,
}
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
        numeric = value_headers(table, timing_of(table))
        if not (headers := [h for h in numeric if not says(h, "population")]):
            raise InputError(f"{table.name} has no columns of numbers. Remove `across`.")
        table = _melted(table, dict(zip(headers, headers, strict=True)), ACROSS[across])
        return chosen(table, of_columns(options)) if options.across else table
    if options.column and table.has(options.column):
        return table
    labels = {header: _DRESSING.sub("", header) for header in table.headers}
    for kind, fits in _TIMES.items():
        found = {header: label for header, label in labels.items() if fits(label)}
        if len(found) > 1 and _lacks(table, kind):
            _warn_of_strays(table, found, kind)
            return _melted(table, found, kind)
    return table


def _lacks(table: Cells, kind: str) -> bool:
    """Whether the rows leave this much of their time to the columns."""
    named = table.options.time
    if not table.has(named) if named else kind == "date":
        return True
    try:
        column = time_column(table)
    except NoTimeError:
        return True
    return _has_weeks_or_months(table) if kind == "year" else says(column, "year") and not named


def _has_weeks_or_months(table: Cells) -> bool:
    """Numbered ones, with no year."""
    try:
        timing_of(table)
    except InputError as error:
        return isinstance(error, NoYearError)
    return False


def _warn_of_strays(table: Cells, found: dict[str, str], kind: str) -> None:
    later = table.headers[table.headers.index(next(iter(found))) :]
    if strays := [h for h in later if h not in found and re.search(r"\d\d", h) and not is_total(h)]:
        warn(
            tr(
                "{file}: left out the columns {names}, which are no {kind}. Rename any that is.",
                file=table.name,
                names=listed(strays, 3),
                kind=tr(kind),
            )
        )


def value_headers(table: Cells, timing: Timing) -> list[str]:
    """The columns of numbers that are neither a time nor a total."""
    named = [
        table.header(h)
        for h in (table.options.by_place, table.options.by_stratum)
        if h and table.has(h)
    ]
    return [
        header
        for header in table.headers
        if header not in (*timing.columns, *named, "column 1")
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
    return table.is_numeric(header) or any(
        could_be_number(cell) or _MARK.fullmatch(cell) for cell in cells
    )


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
    note = tr(
        "Each of these columns is a {header}: {names}.", header=tr(header), names=listed(labels, 3)
    )
    keys: dict[str, Any] = {"time": header}
    if header == "year" and _has_weeks_or_months(table):
        # Years differ in their weeks, so the table has cells that are of none.
        cells, keys = cells[~cells[len(kept) + 1].map(table.is_empty).astype(bool)], {}
    if header in ACROSS.values():
        keys = {} if table.options.summed else {f"by_{header}": header}
    return dataclasses.replace(
        table,
        cells=cells.set_axis([*names, header, value], axis=1),
        options=dataclasses.replace(table.options, across=None, **keys),
        roles={**table.roles, "value": value},
        notes=(*table.notes, note),
        origin=None,
    )
