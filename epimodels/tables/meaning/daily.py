"""A tally as the values that hold day by day, for a parameter."""

import numpy as np
import pandas as pd

from epimodels.tables.meaning.rows import Tally
from epimodels.tables.meaning.summary import spacing
from epimodels.translation import tr

_LONG_GAP = 35  # days


def daily_frame(found: Tally, interpolate: bool) -> pd.DataFrame:
    """A column for each group, and a row for each day on which a value begins to hold."""
    rows, options = found.rows, found.table.options
    for position in np.flatnonzero(rows["last"] % 1):
        raise found.table.error(
            rows["row"].iloc[position],
            f"day {rows['last'].iloc[position]:g} is not whole. Give one row a day at most.",
        )
    first, last = (days.astype(int) for days in _covered(found))
    if not found.is_dated and (found.has_periods or found.timing.side == "end"):
        first, last = first - 1, last - 1  # the day that ends at t = 1 begins at 0
    values = rows[0].to_numpy()
    if options.cumulative or options.line_list:
        if (first != last).any():
            found.notes.append(tr("Each period's count is spread evenly over its days."))
        values = values / (last - first + 1)
    days = (first + last) // 2 if interpolate else first
    frame = pd.DataFrame({"day": days, "group": rows["group"], "value": values})
    frame = frame.pivot(index="day", columns="group", values="value")
    every = pd.RangeIndex(first.min(), last.max() + 1, name="day")
    if interpolate:
        frame = frame.reindex(every).interpolate(limit_direction="both")
    elif (first != last).any() or found.has_periods:
        # Each group's value lasts to its own next row, whatever rows the others have.
        given = pd.crosstab(days, rows["group"]).reindex(every, fill_value=0) > 0
        frame = frame.fillna(np.inf).where(given).reindex(every).ffill().replace(np.inf, np.nan)
    frame = frame if interpolate else _with_holes(frame, found, first, last)
    cells = found.table.take(rows.groupby("group")["row"].first().to_numpy())
    named = {"place": options.by_place, "stratum": options.by_stratum}
    labels = {kind: cells.text(column) for kind, column in named.items() if column}
    if len(labels) == 2:
        return frame.set_axis(pd.MultiIndex.from_frame(pd.DataFrame(labels)), axis=1)
    for kind, names in labels.items():
        frame = frame.set_axis(pd.Index(names, name=kind), axis=1).sort_index(axis=1)
    return frame


def _with_holes(
    frame: pd.DataFrame, found: Tally, first: np.ndarray, last: np.ndarray
) -> pd.DataFrame:
    """With an empty row where a daily or weekly series breaks off for long, so that a run there is
    told."""
    starts, ends = np.unique(first), np.unique(last)
    if (
        len(starts) != len(ends)
        or len(starts) < 4
        or not (found.has_periods or 0 < spacing(found) <= 7)
    ):
        return frame
    for end, start in zip(ends, starts[1:], strict=False):
        if start - end > _LONG_GAP:
            hole = pd.RangeIndex(end + 7, start, name="day")
            frame = frame.reindex(frame.index.union(hole))
            frame.loc[hole] = np.nan
    return frame


def _covered(found: Tally) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first and last day. A row that only starts on a date has that as both."""
    first, last = found.rows["first"].to_numpy(), found.rows["last"].to_numpy()
    if found.has_periods:
        return first, last
    period, ends = found.table.options.period, found.timing.side == "end"
    if isinstance(period, int):
        return (last - period + 1, last) if ends else (last, last + period - 1)
    if not ends or len(days := np.unique(last)) == 1:
        return last, last
    return np.r_[2 * days[0] - days[1], days][days.searchsorted(last)] + 1, last
