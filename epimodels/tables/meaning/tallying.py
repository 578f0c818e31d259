"""From a table's cells to its values by period and group, whatever its shape."""

import contextlib
import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from epimodels.support.errors import InputError, listed
from epimodels.tables.cells import Cells
from epimodels.tables.meaning import corrections, hours, line_lists, row_sums, running_totals
from epimodels.tables.meaning.choice import by_time, without_gaps_chosen
from epimodels.tables.meaning.first_look import surveyed
from epimodels.tables.meaning.labels import combined, first_rows, groups_of, named_labels, repeats
from epimodels.tables.meaning.rows import Tally, as_days, every_period, periods_frame, with_zeros
from epimodels.tables.options import keeping
from epimodels.tables.time.timing import timing_of


def tally(table: Cells, columns: Sequence[str], *, counts: bool) -> Tally:
    """The values of `columns`, as the table's options say. A line list needs none.

    Args:
        counts: They are numbers of people, so none is a fraction or below zero.
    """
    if not table.options.line_list:
        return settled(
            surveyed(table, timing_of(table), columns, counts), named_labels(table), counts
        )
    found = line_lists.counted(table, named_labels(table))
    found.rows = corrections.corrected(found, counts=True)
    return found


def settled(found: Tally, labels: list[str], counts: bool) -> Tally:
    """A survey's rows as one for each period and group of `labels`."""
    options = found.table.options
    if options.summed:
        row_sums.check_parts(found, labels)
    else:
        _refuse_repeats(found, labels)
    found.rows = found.rows.drop(columns="moment")
    if found.is_hourly or options.daily:
        found.rows = hours.by_day(found, counts)
    group_of = groups_of(found.table, labels)
    if options.summed and options.cumulative:
        # Each series has its own gaps, and its own first total.
        found.rows = row_sums.added_up(found, found.rows["group"])
        found.rows = running_totals.differenced(found)
        found.rows = running_totals.added_up(found, group_of[found.rows["row"]])
    elif options.summed:
        found.rows = row_sums.added_up(found, group_of[found.rows["row"]])
    else:
        rows = found.rows.assign(group=group_of[found.rows["row"]])
        found.rows = rows.sort_values(["group", "last"], ignore_index=True)
        found.rows = running_totals.differenced(found) if options.cumulative else found.rows
    found.labels = labels
    _refuse_overlaps(found)
    found.rows = corrections.corrected(found, counts or bool(options.cumulative))
    if options.omitted == "zero" and not options.cumulative:
        found.rows = with_zeros(found, _every_time(found))
    return found


def _every_time(found: Tally) -> pd.DataFrame:
    """The periods that a file which omits zeros speaks of."""
    span, step, away = found.rows, found.table.options.period, np.zeros(0)
    whole, others = by_time(found.table, found.timing.columns)
    with contextlib.suppress(InputError):  # a fault in the other rows is no matter
        wider = periods_frame(timing_of(whole, found.timing.columns[0]).periods)
        span = wider if wider["first"].notna().all() == found.has_periods else span
        if others:
            away = as_days(timing_of(others, found.timing.columns[0]).periods.last)
    days = np.unique(span["last"])
    if found.has_periods:
        return without_gaps_chosen(every_period(span), days, away)
    if not isinstance(step, int):
        step = int(np.gcd.reduce(np.diff(days).astype(int), initial=0)) or 1
    every = pd.DataFrame({"first": np.nan, "last": np.arange(days[0], days[-1] + 1, step)})
    return without_gaps_chosen(every, days, away)


def _refuse_repeats(found: Tally, labels: list[str]) -> None:
    table, rows = found.table, found.rows
    if table.options.daily and not found.is_hourly and labels == found.labels:
        return  # the rows of a day are its readings, though no clock says so
    keys = combined([rows["moment"].to_numpy(), groups_of(table, labels)[rows["row"]]], len(rows))
    if not repeats(keys):
        return
    second = int(pd.Series(keys).duplicated().argmax())
    first, row = rows["row"].iloc[[first_rows(keys)[keys[second]], second]]
    cells = {label: table.take(np.array([first])).text(label)[0] for label in found.labels}
    if blank := [label for label in labels if not cells[label]]:
        mend = f"Fill in every row's {blank[0]}, which merged cells leave empty."
    elif apart := {label: cell for label, cell in cells.items() if label not in labels}:
        mend = (
            f"The rows differ in {listed(apart)}. Choose some, as in "
            f"{keeping(table.options, apart)}; add them up with summed = true; or name that column "
            "as `by_place` or `by_stratum`."
        )
    else:
        mend = "Keep one row, or add them up with summed = true."
    at = dataclasses.replace(found, labels=labels).at(second).removeprefix("day ")
    raise table.error(
        row, f"the time {at} comes twice, here and in row {table.cells.index[first]}. {mend}"
    )


def _refuse_overlaps(found: Tally) -> None:
    rows = found.rows
    for position in np.flatnonzero(rows["first"] <= rows.groupby("group")["last"].shift()):
        raise InputError(
            f"{found.table.name}: the period up to {found.at(int(position))} overlaps the one "
            "before. If the rows are running totals, set cumulative = true; otherwise choose "
            "periods of one kind with `where`."
        )
