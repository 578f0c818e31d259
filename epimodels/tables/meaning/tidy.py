"""A whole table as it is understood, with every doubt named."""

import re
from typing import Any

import numpy as np
import pandas as pd

from epimodels.support.errors import InputError, listed, warn
from epimodels.tables.cells import Cells
from epimodels.tables.meaning import corrections
from epimodels.tables.meaning.first_look import surveyed
from epimodels.tables.meaning.labels import (
    combined,
    first_rows,
    holds_labels,
    named_labels,
    repeats,
)
from epimodels.tables.meaning.rows import Tally
from epimodels.tables.meaning.running_totals import doubt_of_totals
from epimodels.tables.meaning.summary import account, doubt_of_side
from epimodels.tables.meaning.tallying import settled, tally
from epimodels.tables.meaning.wide import lengthened, value_headers
from epimodels.tables.parsing.dates import readings
from epimodels.tables.parsing.headers import holds_cases, names_counts, says
from epimodels.tables.parsing.numbers import could_be_number
from epimodels.tables.parsing.words import fold_header
from epimodels.tables.time.columns import NoTimeError, named_time
from epimodels.tables.time.periods import NoYearError
from epimodels.tables.time.timing import Timing, timing_of
from epimodels.translation import marked, tr

_DATE_HEADER = re.compile(r"\b(date|data|dt|week start|week end)\b")
# A float would lose the leading zero of a code, or the last digits of a long one.
_CODE = re.compile(r"0\d+|\d{16,}")
_FRACTION = re.compile(r"[.,](?!\d{3}\b|0*$)|^-?0[.,]|[eE]-")
_RESHAPING = (
    "column",
    "by_place",
    "by_stratum",
    "summed",
    "cumulative",
    "negative",
    "daily",
    "omitted",
)
_LINE_LIST = marked("If each row is a case, set line_list = true.")


def tidy(table: Cells) -> pd.DataFrame:
    """All its columns; or, where it had to be reshaped, its times, labels and values."""
    options = (table := lengthened(table)).options
    if options.line_list:
        return _reshaped(tally(table, [], counts=True), counts=True)
    asked = any(getattr(options, key) for key in _RESHAPING)
    try:
        timing = timing_of(table)
    except InputError as error:
        if asked or (named_time(table) and not isinstance(error, NoYearError)):
            raise
        return _timeless(table, error)
    columns, counts = _value_columns(table, timing, asked)
    found = surveyed(table, timing, columns, counts)
    if not (asked or (found.is_hourly and columns)):
        return _as_written(found, counts)
    labels = named_labels(table) if options.summed else found.labels
    return _reshaped(settled(found, labels, counts), counts)


def _value_columns(table: Cells, timing: Timing, asked: bool) -> tuple[list[str], bool]:
    """The one that is named; else those of cases; else all numbers. And whether they are counts."""
    if named := table.options.column or table.roles.get("value"):
        columns = [table.header(named)]
    else:
        columns = [
            header
            for header in value_headers(table, timing)
            if _holds_amounts(table, header, asked)
        ]
        counted = [
            h for h in columns if names_counts(h) or (_is_whole(table, h) and not says(h, "rate"))
        ]
        if cases := list(filter(holds_cases, counted)):
            return cases, True
        if len(counted) == 1 and all(says(h, "rate") for h in columns if h not in counted):
            columns = counted
    if asked and not columns:
        raise InputError(
            f"{table.name}: which of {listed(table.headers)} holds the values? "
            f"Set `column`. {_LINE_LIST}"
        )
    is_weather = table.options.daily or any(says(header, "hour") for header in table.headers)
    alone = (
        len(columns) == 1
        and _is_whole(table, columns[0])
        and not (is_weather or says(columns[0], "weather"))
    )
    return columns, alone or (len(columns) == 1 and names_counts(columns[0]))


def _holds_amounts(table: Cells, header: str, asked: bool) -> bool:
    if (
        table.headers.count(header) > 1
        or says(header, "latitude", "longitude")
        or holds_labels(table, header)
    ):
        return False
    cells = {cell for cell in table.distinct(header)[1] if not table.is_empty(cell)}
    is_flag = cells <= {"0", "1"} and len(table.headers) > 4 and not names_counts(header)
    return (
        bool(cells) and not is_flag and (asked or names_counts(header) or table.is_numeric(header))
    )


def _is_whole(table: Cells, header: str) -> bool:
    """Even with a mark between thousands, or among marks for what is withheld."""
    return not any(
        could_be_number(cell) and _FRACTION.search(cell) for cell in table.distinct(header)[1]
    )


def _noted(frame: pd.DataFrame, *notes: str) -> pd.DataFrame:
    frame.attrs["notes"] = list(notes)
    return frame


def _summed_up(found: Tally, counts: bool) -> str:
    """Its account, with a warning for each doubt. Counts are read as a fit reads them, and
    measurements as a series does."""
    measured = (
        found.columns
        and not counts
        and ((found.rows[found.values] % 1 > 0).any(axis=None) or says(found.columns[0], "weather"))
    )
    assumed = "start" if measured else "end"
    totals = (doubt_of_totals(found, value) for value in found.values if not measured)
    for doubt in (
        doubt_of_side(found, assumed) if found.columns else None,
        next(filter(None, totals), None),
    ):
        if doubt:
            warn(doubt)
    return account(found, counts, assumed)


def _reshaped(found: Tally, counts: bool) -> pd.DataFrame:
    said = _summed_up(found, counts)
    found.rows = rows = found.rows.sort_values(["last", "group"], ignore_index=True)
    lengths = set(rows["last"] - rows["first"] + 1) if found.has_periods else {1}
    if lengths == {1}:
        times = {
            found.timing.columns[0] if len(found.timing.columns) == 1 else "date": rows["last"]
        }
    elif lengths == {7} and found.is_dated:
        times = {"week_start": rows["first"]}
    else:
        unit = "date" if found.is_dated else "day"
        times = {f"start_{unit}": rows["first"], f"end_{unit}": rows["last"]}
    columns: dict[str, Any] = {
        header: found.times(days).astype("datetime64[s]" if found.is_dated else float)
        for header, days in times.items()
    }
    positions, order = np.unique(rows["row"], return_inverse=True)
    cells = found.table.take(positions)
    columns |= {label: pd.array(cells.text(label), "str")[order] for label in found.labels}
    columns |= {column: rows[value] for value, column in enumerate(found.columns)}
    return _noted(pd.DataFrame(columns), *found.table.notes, *found.notes, said)


def _as_written(found: Tally, counts: bool) -> pd.DataFrame:
    table, rows, time = found.labelled(), found.rows, found.timing.columns[0]
    frame = _typed_frame(table)
    for value, column in enumerate(found.columns):
        if frame[column].dtype.kind == "f":
            frame[column] = rows[value].to_numpy()
        if counts and (rows[value] < 0).any() and says(column, "cases"):
            message = f"{corrections.first_negative(found, value)} {tr(corrections.ADVICE)}"
            if names_counts(column):
                raise InputError(message)
            warn(message)
    if found.is_dated and (rows["last"] - rows["first"] == 6).all():
        starts = pd.Series(found.times(rows["first"]).astype("datetime64[s]"))
        if not (table.has("week_start") or starts.equals(frame[time])):
            frame.insert(table.headers.index(time) + 1, "week_start", starts)
    keys = combined([rows["moment"].to_numpy(), rows["group"].to_numpy()], len(rows))
    _warn_of_repeats(
        table, keys, tr("the {time}", time=time), "" if counts else f" {tr(_LINE_LIST)}"
    )
    frame = frame.iloc[np.argsort(rows["last"].to_numpy(), kind="stable")].reset_index(drop=True)
    return _noted(frame, *table.notes, *found.notes, _summed_up(found, counts))


def _timeless(table: Cells, why: InputError) -> pd.DataFrame:
    frame = _typed_frame(table)
    if not isinstance(why, NoTimeError):
        warn(str(why))
    else:
        keys = frame.groupby(list(frame), dropna=False, sort=False).ngroup().to_numpy()
        _warn_of_repeats(table, keys, tr("all its cells"))
    serials = [header for header in table.headers if re.fullmatch(r"[345]\d{4}", header)]
    if len(serials) > 2 and not {*serials} & {*table.cells.iloc[:, 0]}:
        warn(
            tr(
                "{file}: the headers {names} were taken as names. If they are a spreadsheet's "
                "dates, format them as dates.",
                file=table.name,
                names=listed(serials, 3),
            )
        )
    dated = isinstance(why, NoTimeError) and any(
        frame[header].dtype.kind == "M" for header in frame
    )
    return _noted(
        frame,
        *table.notes,
        *[
            tr(
                "No column is evidently the time; name one with `time`. {line_list}",
                line_list=tr(_LINE_LIST),
            )
        ]
        * dated,
    )


def _warn_of_repeats(table: Cells, keys: np.ndarray, what: str, advice: str = "") -> None:
    if count := repeats(keys):
        row = int(pd.Series(keys).duplicated().argmax())
        first = table.cells.index[first_rows(keys)[keys[row]]]
        message = tr(
            "it is a duplicate of row {first} in {what} ({count:,} such in all).",
            first=first,
            what=what,
            count=count,
        )
        table.warn(
            row, tr("{message} Check that this is meant.{advice}", message=message, advice=advice)
        )


def _typed_frame(table: Cells) -> pd.DataFrame:
    """A column with a stray cell stays text, unless its header says what it must hold."""
    columns, faults = {}, {}
    for header in table.headers:
        try:
            columns[header] = _typed(table, header)
        except InputError as error:
            if (
                names_counts(header)
                or says(header, "date")
                or table.is_numeric(header)
                or "date_order =" in str(error)
            ):
                raise
            columns[header], faults[header] = table.text(header), error
    for fault in list(faults.values())[:1]:
        warn(
            tr(
                "{fault} Until then, these columns are text: {names}.",
                fault=fault,
                names=listed(faults, 5),
            )
        )
    return pd.DataFrame(columns)


def _typed(table: Cells, header: str) -> Any:
    """Dates or numbers where most cells are, and otherwise text."""
    text, name = table.text(header), fold_header(header)
    if names_counts(header):
        least = 0 if name.startswith("pop") else -np.inf
        return table.numbers(header, minimum=least, missing=True, counts=True)
    cells = [cell for cell in table.distinct(header)[1] if not table.is_empty(cell)]
    sample = cells[:200]
    numeric = sum(map(could_be_number, sample)) >= len(sample) / 2
    if sample and (_DATE_HEADER.search(name) or not numeric):
        serial = all(re.fullmatch(r"[1-7]\d{4}(\.\d+)?", cell) for cell in sample)
        if serial or sum(bool(readings(cell)) for cell in sample) >= len(sample) / 2:
            return table.dates(header, missing=True).astype("datetime64[s]")
    if not numeric or any(map(_CODE.fullmatch, cells)):
        return text
    return table.numbers(header, missing=True)
