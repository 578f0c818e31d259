"""Running totals, as what each period added."""

import numpy as np
import pandas as pd

from epimodels.errors import warn
from epimodels.tables.headers import says
from epimodels.tables.meaning.rows import Tally

_FEW_CASES = 10
_ENOUGH_RISES, _MANY_RISES = 5, 30
_FEW_FALLS, _CORRECTED = 0.03, 0.2  # beside the rises, in number and in size


def held(tally: Tally) -> pd.DataFrame:
    """Its rows, where a series with no total for a time keeps its last, so that sums do not dip."""
    rows = tally.rows
    periods = rows[["first", "last"]].drop_duplicates("last").sort_values("last")
    full = rows.drop_duplicates("group")[["group", "row"]].merge(periods, how="cross")
    full = full.merge(rows[["group", "last", *tally.values]], how="left", on=["group", "last"])
    given = full[tally.values].notna()
    anyone = given.groupby(full["last"]).transform("any")
    kept = full.groupby("group")[tally.values].ffill()
    if (stale := (kept[0] > 0) & ~given[0] & anyone[0]).any():
        warn(
            f"{tally.table.name}: {full['group'][stale].nunique():,} of the series that are added "
            f"up lack a total at some time, first on {tally.when(full['last'][stale].min())}. "
            "Each keeps its last total, so its cases count when it next reports."
        )
    full[tally.values] = kept.fillna(0).where(anyone)
    return full


def differenced(tally: Tally) -> pd.DataFrame:
    """Each row covers the days since its group's last total, or else since the file's last."""
    rows = tally.rows.dropna(subset=0).sort_values(["group", "last"], ignore_index=True)
    times = np.unique(tally.rows["last"])
    # A group's first total covers any rows before it that have none.
    openings = tally.rows.loc[tally.rows.groupby("group")["last"].idxmin()].set_index("group")
    since = times.searchsorted(rows["group"].map(openings["last"]))
    if tally.timing.side == "start" and not tally.has_periods and len(times) > 1:
        ends = np.r_[times[1:], 2 * times[-1] - times[-2]] - 1
        rows["first"], rows["last"] = rows["last"], ends[times.searchsorted(rows["last"])]
        times = ends
    by_group = rows.groupby("group")
    opening = by_group.cumcount() == 0
    earlier = np.r_[times[0] - (times[1] - times[0] if len(times) > 1 else 1), times]
    own = rows["first"].fillna(pd.Series(earlier[times.searchsorted(rows["last"])] + 1))
    anew = _starts_anew(tally, rows, opening)
    after = by_group["last"].shift() + 1
    earliest = np.fmin(
        own, rows["group"].map(openings["first"]).fillna(pd.Series(earlier[since] + 1))
    )
    rows["first"] = after.where(~anew, np.fmax(own, after)).where(~opening, earliest)
    for value, column in enumerate(tally.columns):
        added = by_group[value].diff().where(~(opening | anew), rows[value])
        # The file's first total holds all that came before, which only a small one can pass for.
        soon = pd.concat([added.groupby(rows["group"]).shift(-n) for n in (1, 2)], axis=1).max(
            axis=1
        )
        backlog = opening & (since == 0) & (added > (2 * soon).clip(lower=_FEW_CASES))
        if backlog.any():
            tally.notes.append(
                f"The first totals of '{column}' hold {added[backlog].sum():,.0f} from before the "
                "table began, so their period is missing."
            )
        rows[value] = added.mask(backlog)
    return rows


def _starts_anew(tally: Tally, rows: pd.DataFrame, opening: pd.Series) -> pd.Series:
    """Where totals are of the year to date, the first row of each later year."""
    tally.notes.append("Running totals were turned into what each period added.")
    if not tally.is_dated:
        return pd.Series(False, rows.index)
    middles = rows[["first", "last"]].mean(axis=1)
    turns = ~opening & (pd.Series(tally.times(middles)).dt.year.diff() > 0)
    if not turns.any() or rows[0][turns].sum() >= rows[0].shift()[turns].sum() / 2:
        return pd.Series(False, rows.index)
    tally.notes.append("The totals start again with each year.")
    return turns


def doubt_of_totals(tally: Tally, value: int = 0) -> str | None:
    """Why the values, taken for each period's own, look like running totals."""
    column, options = tally.columns[value], tally.table.options
    if options.cumulative is not None or options.line_list or says(column, "new"):
        return None
    rows = tally.rows.dropna(subset=value).sort_values(["group", "last"])
    steps = rows[value].groupby(rows["group"]).diff()
    if tally.is_dated:  # totals of the year to date fall each New Year
        turns = pd.Series(tally.times(rows["last"] - 3), rows.index).dt.year.diff() > 0
        steps = steps.mask(turns & (steps < 0) & (2 * turns.sum() < len(rows)))
    rises, falls = steps[steps > 0], -steps[steps < 0]
    longest = rises.groupby(rows["group"]).size().max() if len(rises) else 0
    # The longer it goes on rising, the more corrections a running total may have had.
    allowed = _CORRECTED if longest >= _MANY_RISES or says(column, "cumulative") else _FEW_FALLS
    if longest < (1 if says(column, "cumulative") else _ENOUGH_RISES):
        return None
    if len(falls) > max(1, allowed * len(rises)) or falls.sum() > allowed * rises.sum():
        return None
    return (
        f"{tally.table.name}: '{column}' {'hardly ever' if len(falls) else 'never'} falls, like a "
        "running total, but was taken as each period's own count. Set cumulative = true if it is "
        "a running total, or cumulative = false."
    )
