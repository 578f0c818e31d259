"""A first look at a table: its rows' periods and values, and the series that they belong to."""

from collections.abc import Sequence

import numpy as np

from epimodels.support.errors import so_many, warn
from epimodels.tables.cells import Cells
from epimodels.tables.meaning import hours, total_rows
from epimodels.tables.meaning.labels import (
    candidates,
    combined,
    groups_of,
    holds_labels,
    named_labels,
    repeats,
    telling_apart,
)
from epimodels.tables.meaning.rows import Tally, periods_frame
from epimodels.tables.time.timing import Timing
from epimodels.translation import tr

# Weather services write these for a reading that they lack.
_SENTINELS = (-9999, -999, -9999.9, -999.9, -99.99, -99.9)


def surveyed(table: Cells, timing: Timing, columns: Sequence[str], counts: bool) -> Tally:
    """Each of the table's own series as a group, without any rows of totals."""
    columns = [table.header(column) for column in columns]
    rows = periods_frame(timing.periods)
    for value, column in enumerate(columns):
        rows[value] = _values(table, column, counts)
    found = Tally(
        table, timing, rows, columns, named_labels(table), [timing.note] if timing.note else []
    )
    clocks = hours.clock_columns(table, timing)
    others = candidates(table, {*timing.columns, *columns, *clocks, *found.labels})
    _find_series(found, others, clocks)
    if timing.doubt:
        warn(f"{table.name}: {timing.doubt}")
    _leave_out_totals(found, others, counts)
    return found


def _values(table: Cells, column: str, counts: bool) -> np.ndarray:
    values = table.numbers(column, missing=True, counts=counts)
    least = np.nanmin(values, initial=0)
    if counts or least not in _SENTINELS or table.options.missing is not None:
        return values
    warn(
        tr(
            "{file}: '{column}' is {least:g} in {rows}, which was taken as missing. Set missing = "
            "[{least:g}] if so, or missing = [] to keep it.",
            file=table.name,
            column=column,
            least=least,
            rows=so_many((values == least).sum(), "row"),
        )
    )
    return np.where(values == least, np.nan, values)


def _find_series(found: Tally, others: list[str], clocks: list[str]) -> None:
    """A clock counts only if labels alone leave rows that share a day."""
    table, known = found.table, found.labels

    def repeated(times: np.ndarray) -> int:
        return repeats(combined([times, groups_of(table, found.labels)], len(table)))

    times = combined([found.rows["last"].to_numpy()], len(table))
    found.labels = telling_apart(table, times, known, others, numbers=not clocks)
    if clocks and (left := repeated(times)):
        moments = hours.moments_of(table, times, clocks)
        found.labels = telling_apart(table, moments, known, others)
        found.is_hourly = repeated(moments) < left
        times = moments if found.is_hourly else times
    groups = groups_of(table, found.labels)
    found.rows = found.rows.assign(group=groups, row=np.arange(len(table)), moment=times)


def _leave_out_totals(found: Tally, others: list[str], counts: bool) -> None:
    table, times, options = found.table, found.rows["moment"].to_numpy(), found.table.options
    if (named := total_rows.named_totals(table, times, found.labels)).any():
        rows = tr(
            "{rows}, from row {row}",
            rows=so_many(named.sum(), "row"),
            row=table.cells.index[named.argmax()],
        )
        found.notes.append(tr("Left out as totals of other rows: {rows}.", rows=rows))
    kept = np.flatnonzero(~named)
    if found.columns and found.labels != named_labels(table) and (counts or options.summed):
        chosen = {table.header(column) for column in options.where or () if table.has(column)}
        columns = [
            h for h in others if h not in chosen and (h in found.labels or holds_labels(table, h))
        ]
        values, parts = found.rows[0].to_numpy(), table.take(kept) if named.any() else table
        # A table may have a total of places and one of ages.
        while (sums := total_rows.unnamed_totals(parts, times[kept], values[kept], columns)).any():
            kept, parts = kept[~sums], parts.take(~sums)
    found.rows = found.rows.iloc[kept]
