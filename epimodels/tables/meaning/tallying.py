"""From a table's cells to its values by period and group, whatever its shape."""

import contextlib
import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from epimodels.errors import InputError, listed, so_many, warn
from epimodels.tables.cells import Cells, before_where
from epimodels.tables.headers import is_total, says
from epimodels.tables.meaning import corrections, hours, line_lists, running_totals, totals
from epimodels.tables.meaning.labels import (
    candidates,
    combined,
    first_rows,
    groups_of,
    holds_labels,
    repeats,
    telling_apart,
)
from epimodels.tables.meaning.rows import Tally, every_period, periods_frame, with_zeros
from epimodels.tables.options import as_toml, keeping
from epimodels.tables.time_columns import holds_dates
from epimodels.tables.timing import timing_of

# Weather services write these for a reading that they lack.
_SENTINELS = (-9999, -999, -9999.9, -999.9, -99.99, -99.9)


def tally(table: Cells, columns: Sequence[str], *, counts: bool) -> Tally:
    """The values of `columns`, as the table's options say. A line list needs none.

    Args:
        counts: They are numbers of people, so none is a fraction or below zero.
    """
    options, named = table.options, named_labels(table)
    if options.line_list:
        found = line_lists.counted(table, named)
        _warn_of_calendar(found)
        found.rows = corrections.corrected(found, counts=True)
        return found
    return settled(surveyed(table, columns, counts), named, counts)


def named_labels(table: Cells) -> list[str]:
    """The columns of places and strata. Where places have codes, namesakes stay apart."""
    options = table.options
    labels = [table.header(name) for name in (options.by_place, options.by_stratum) if name]
    coded = "code" in table.roles and table.roles.get("place") in labels
    return list(dict.fromkeys([table.roles["code"], *labels] if coded else labels))


def surveyed(table: Cells, columns: Sequence[str], counts: bool) -> Tally:
    """Each of the table's own series as a group, without any rows of totals."""
    timing, known = timing_of(table), named_labels(table)
    columns = [table.header(column) for column in columns]
    rows = periods_frame(timing.periods)
    for value, column in enumerate(columns):
        rows[value] = _values(table, column, counts)
    times, clocks = (
        combined([rows["last"].to_numpy()], len(table)),
        hours.clock_columns(table, timing),
    )
    others = candidates(table, {*timing.columns, *columns, *clocks, *known})
    labels = telling_apart(table, times, known, others, numbers=not clocks)
    hourly = False
    if clocks and (left := repeats(combined([times, groups_of(table, labels)], len(table)))):
        moments = hours.moments_of(table, times, clocks)
        labels = telling_apart(table, moments, known, others)
        hourly = repeats(combined([moments, groups_of(table, labels)], len(table))) < left
        times = moments if hourly else times
    found = Tally(
        table, timing, rows, columns, labels, [timing.note] if timing.note else [], hourly
    )
    found.rows = rows.assign(
        group=groups_of(table, labels), row=np.arange(len(table)), moment=times
    )
    _warn_of_calendar(found)
    _leave_out_totals(found, others, counts)
    return found


def _values(table: Cells, column: str, counts: bool) -> np.ndarray:
    values = table.numbers(column, missing=True, counts=counts)
    if (
        (marks := np.isin(values, _SENTINELS) & (values == np.nanmin(values, initial=0))).any()
        and table.options.missing is None
        and not counts
    ):
        mark = f"{values[marks][0]:g}"
        warn(
            f"{table.name}: {marks.sum():,} values of '{column}' are {mark}, and were taken as "
            f"missing. Set missing = [{mark}] if so, or missing = [] to keep them."
        )
        return np.where(marks, np.nan, values)
    return values


def _warn_of_calendar(found: Tally) -> None:
    if found.timing.doubt:
        warn(f"{found.table.name}: {found.timing.doubt}")


def _leave_out_totals(found: Tally, others: list[str], counts: bool) -> None:
    table, times = found.table, found.rows["moment"].to_numpy()
    if (named := totals.named_totals(table, times, found.labels)).any():
        first = table.cells.index[named.argmax()]
        found.notes.append(
            f"Left out as totals of other rows: {so_many(named.sum(), 'row')}, from row {first}."
        )
    kept = np.flatnonzero(~named)
    apart = named_labels(table)
    if found.columns and len(found.labels) > len(apart) and (counts or table.options.summed):
        listed_out = {
            table.header(column) for column in table.options.where or () if table.has(column)
        }
        columns = [
            h
            for h in others
            if h not in listed_out and (h in found.labels or holds_labels(table, h))
        ]
        values, parts = found.rows[0].to_numpy(), table.take(kept) if named.any() else table
        # A table may have a total of places and one of ages.
        while (sums := totals.unnamed_totals(parts, times[kept], values[kept], columns)).any():
            kept, parts = kept[~sums], parts.take(~sums)
    found.rows = found.rows.iloc[kept]


def settled(found: Tally, labels: list[str], counts: bool) -> Tally:
    """A survey's rows as one for each period and group of `labels`."""
    options = found.table.options
    if not options.summed:
        _refuse_repeats(found, labels)
    found.rows = found.rows.drop(columns="moment")
    if found.is_hourly or options.daily:
        found.rows = hours.by_day(found, counts)
    if options.summed:
        _warn_of_sum(found, labels)
        found.rows = _added_up(found, found.rows["group"])
        if options.cumulative:
            found.rows = running_totals.held(found)
    groups = groups_of(found.table, labels)[found.rows["row"]]
    found.labels, found.rows = labels, found.rows.assign(group=groups)
    found.rows = (
        _added_up(found, found.rows["group"])
        if options.summed
        else found.rows.sort_values(["group", "last"], ignore_index=True)
    )
    if options.cumulative:
        found.rows = running_totals.differenced(found)
    _refuse_overlaps(found)
    found.rows = corrections.corrected(found, counts or bool(options.cumulative))
    if options.omitted == "zero" and not options.cumulative:
        found.rows = with_zeros(found, _every_time(found))
    return found


def _every_time(found: Tally) -> pd.DataFrame:
    """A file that omits zeros speaks of its whole span, whichever of its rows are chosen."""
    span, period = found.rows, found.table.options.period
    with contextlib.suppress(InputError):  # a fault in the other rows is no matter
        whole = periods_frame(timing_of(before_where(found.table), found.timing.columns[0]).periods)
        span = whole if whole["first"].notna().all() == found.has_periods else span
    if found.has_periods:
        return every_period(span)
    days = np.unique(span["last"])
    step = (
        period if isinstance(period, int) else np.gcd.reduce(np.diff(days).astype(int), initial=0)
    )
    return pd.DataFrame({"first": np.nan, "last": np.arange(days[0], days[-1] + 1, step or 1)})


def _refuse_repeats(found: Tally, labels: list[str]) -> None:
    table, rows = found.table, found.rows
    if table.options.daily and not found.is_hourly and labels == found.labels:
        return  # the rows of a day are its readings, though no clock says so
    keys = combined([rows["moment"].to_numpy(), groups_of(table, labels)[rows["row"]]], len(rows))
    if not repeats(keys):
        return
    second = int(pd.Series(keys).duplicated().argmax())
    first, row = rows["row"].iloc[first_rows(keys)[keys[second]]], rows["row"].iloc[second]
    at = dataclasses.replace(found, labels=labels).at(second).removeprefix("day ")
    if apart := [label for label in found.labels if label not in labels]:
        one = keeping(
            table.options, {label: table.take(np.array([first])).text(label)[0] for label in apart}
        )
        mend = (
            f"The rows differ in {listed(apart)}. Choose some, as in {one}; add them up "
            "with summed = true; or name that column as `by_place` or `by_stratum`."
        )
    else:
        mend = "Keep one row, or add them up with summed = true."
    raise table.error(
        row, f"the time {at} comes twice, here and in row {table.cells.index[first]}. {mend}"
    )


def _refuse_overlaps(found: Tally) -> None:
    rows = found.rows
    for position in np.flatnonzero(rows["first"] <= rows.groupby("group")["last"].shift()):
        raise InputError(
            f"{found.table.name}: the period up to {found.at(position)} overlaps the one before. "
            "If the rows are running totals, set cumulative = true; otherwise choose periods of "
            "one kind with `where`."
        )


def _warn_of_sum(found: Tally, labels: list[str]) -> None:
    """Rows that share a time may be versions, other measures or a finer time, and not parts."""
    table, cells, time = found.table, found.labelled(), found.timing.columns[0]
    options = table.options
    if over := [label for label in found.labels if label not in labels]:
        found.notes.append(f"Rows were added up over {listed(over)}.")
    for label in (h for h in over if h not in map(table.header, options.where or ())):
        kinds = cells.distinct(label)[1]
        added = f"{table.name}: rows were added up over '{label}' ({listed(kinds, 3)})."
        if says(label, "variable") or holds_dates(table, label):
            warn(
                f"{added} If they are not parts of one count, choose, as in "
                f"{keeping(options, {label: kinds[-1]})}."
            )
        elif total := _total_among_parts(table, cells, label):
            warn(f"{added} If '{total}' holds the others, set {keeping(options, {label: total})}.")
        elif says(time, "year") and not (options.time or holds_labels(table, label)):
            warn(
                f"{added} If that is a finer time, head it week or month; "
                f"if not, set time = {as_toml(time)}."
            )
    if found.rows.duplicated(["group", "last"]).any() and (twice := cells.cells.duplicated()).any():
        message = f"it repeats an earlier row in all its cells ({twice.sum():,} such in all)"
        warn(
            str(
                cells.error(
                    twice.argmax(), f"{message}, and was added to it. Check that this is meant."
                )
            )
        )


def _total_among_parts(table: Cells, kept: Cells, label: str) -> str | None:
    """A label such as `Total` for which no parts were ever found, though it has neighbours."""
    kinds = kept.distinct(label)[1]
    if len(kinds) > 1 and (total := next(filter(is_total, kinds), None)):
        return (
            total if kept.matches(label, total).sum() == table.matches(label, total).sum() else None
        )
    return None


def _added_up(found: Tally, groups: pd.Series) -> pd.DataFrame:
    """A sum with a missing part is missing."""
    parts = found.rows.assign(group=groups).groupby(["group", "last"])
    if (mixed := parts["first"].max() > parts["first"].min()).any():
        day = mixed.idxmax()[1]
        raise InputError(
            f"{found.table.name}: periods of different lengths end on {found.when(day)}, so they "
            "cannot be added up. Choose one kind with `where`."
        )
    sums = parts[found.values].sum(skipna=False)
    if (lost := sums[0].isna() & (parts[0].count() > 0)).any():
        warn(
            f"{found.table.name}: '{found.columns[0]}' is missing in {so_many(lost.sum(), 'sum')} "
            f"because a part is, first on {found.when(lost.idxmax()[1])}. To count an empty cell "
            'as zero, set replace = { "" = 0 }.'
        )
    return parts[["first", "row"]].first().join(sums).reset_index()
