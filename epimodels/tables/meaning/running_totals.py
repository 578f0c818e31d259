"""Running totals, as what each period added."""

import contextlib

import numpy as np
import pandas as pd

from epimodels.support.errors import InputError, so_many, warn
from epimodels.tables.cells import before_where
from epimodels.tables.meaning.row_sums import lack_a_part
from epimodels.tables.meaning.rows import Tally, periods_frame
from epimodels.tables.parsing.headers import says
from epimodels.tables.time.timing import timing_of
from epimodels.translation import tr

_FEW_CASES = 10
_ENOUGH_RISES, _MANY_RISES = 5, 30
_FEW_FALLS, _CORRECTED = 0.03, 0.2  # beside the rises, in number and in size


def differenced(tally: Tally) -> pd.DataFrame:
    """Its rows that have a total, each covering the days since its group's last one."""
    if tally.rows[0].isna().all():
        raise InputError(f"{tally.table.name}: '{tally.columns[0]}' has no values. Check `column`.")
    rows = _with_periods(tally).sort_values(["group", "last"])
    opened = rows.groupby("group")["first"].transform("min")  # a first total may have been withheld
    rows = rows.assign(opened=opened).dropna(subset=0).reset_index(drop=True)
    by_group = rows.groupby("group")
    opening, after = by_group.cumcount() == 0, by_group["last"].shift() + 1
    tally.notes.append(tr("Running totals were turned into what each period added."))
    anew = ~opening & (_new_years(tally, rows) | _new_seasons(tally, rows))
    first = after.mask(anew, np.fmax(rows["first"], after)).mask(opening, rows["opened"])
    for value, column in enumerate(tally.columns):
        added = by_group[value].diff().mask(opening | anew, rows[value])
        # A first total holds all that came before, which only a small one can pass for.
        soon = np.fmax(*(added.groupby(rows["group"]).shift(-n) for n in (1, 2)))
        if (backlog := opening & (added > (2 * soon).clip(lower=_FEW_CASES))).any():
            tally.notes.append(
                tr(
                    "First totals of '{column}', {count:,.0f} in all, may hold earlier cases, so "
                    "their period's count is not known.",
                    column=column,
                    count=added[backlog].sum(),
                )
            )
        rows[value] = added.mask(backlog)
    return rows.assign(first=first).drop(columns="opened")


def _with_periods(tally: Tally) -> pd.DataFrame:
    """Where rows only have a date, each reaches to the file's neighbouring one."""
    rows, times = tally.rows, np.unique(tally.rows["last"])
    if tally.has_periods:
        return rows
    gaps = np.diff(times) if len(times) > 1 else np.ones(1)
    at = times.searchsorted(rows["last"])
    if tally.timing.side != "start":
        return rows.assign(first=rows["last"] - np.r_[gaps[0], gaps][at] + 1)
    first = rows["last"] + (not tally.is_dated)  # day 1 starts at t = 0
    return rows.assign(first=first, last=first + np.r_[gaps, gaps[-1]][at] - 1)


def _years(tally: Tally, rows: pd.DataFrame) -> pd.Series:
    return pd.Series(tally.times(rows[["first", "last"]].mean(axis=1)), rows.index).dt.year


def _new_years(tally: Tally, rows: pd.DataFrame) -> pd.Series:
    """Where totals are of the year to date, the first row of each year."""
    if (
        not tally.is_dated
        or not (turns := _years(tally, rows).groupby(rows["group"]).diff() > 0).any()
    ):
        return pd.Series(False, rows.index)
    if restart := rows[0][turns].sum() < rows[0].shift()[turns].sum() / 2 or _file_restarts(tally):
        tally.notes.append(tr("The totals start again with each year."))
    return turns & restart


def _file_restarts(tally: Tally) -> bool:
    """The chosen rows may have too few cases to show it."""
    with contextlib.suppress(InputError):  # a fault in the other rows is no matter
        if (whole := before_where(tally.table)) is not tally.table:
            rows = periods_frame(timing_of(whole, tally.timing.columns[0]).periods)
            totals = pd.Series(whole.numbers(tally.columns[0], missing=True, counts=True))
            means = totals.groupby([_years(tally, rows), rows["last"]]).mean().groupby(level=0)
            return bool(means.first()[1:].sum() < means.last()[:-1].sum() / 2)
    return False


def _new_seasons(tally: Tally, rows: pd.DataFrame) -> pd.Series:
    """The rows at which all the totals together fall to under a quarter, and stay low."""
    by_group = rows.groupby("group")[0]
    around = pd.DataFrame({"now": rows[0], "before": by_group.shift(), "next": by_group.shift(-1)})
    if tally.is_dated:
        around = around[_years(tally, rows).groupby(rows["group"]).diff() == 0]
    sums = around.dropna().groupby(rows["last"]).sum()
    falls = (
        (sums["before"] > _FEW_CASES)
        & (4 * sums["now"] < sums["before"])
        & (2 * sums["next"] < sums["before"])
    )
    if falls.any():
        warn(
            tr(
                "{file}: on {when} the totals of '{columns}' fall to under a quarter, so they "
                "were taken to start again, as with a new season. If they were revised instead, "
                "read the two parts apart.",
                file=tally.table.name,
                when=tally.when(falls.idxmax()),
                columns=tally.columns[0],
            )
        )
    return rows["last"].isin(sums.index[falls])


def added_up(tally: Tally, groups: np.ndarray) -> pd.DataFrame:
    """The differences of its series, as one row for each time and each of `groups`."""
    rows, name = tally.rows.assign(group=groups), tally.table.name
    parts = rows.groupby(["group", "last"])
    sums = parts.agg({"first": "max", "row": "first"} | dict.fromkeys(tally.values, "sum"))
    sums, sizes = sums.reset_index(), parts.size()
    by_group = sums.groupby("group")
    sums["first"] = np.fmin(sums["first"], by_group["last"].shift() + 1)
    unknown, opening = (sizes > parts[0].count()).to_numpy(), by_group.cumcount() == 0
    sums.loc[unknown & opening, tally.values] = np.nan
    if (late := unknown & ~opening).any():
        warn(
            tr(
                "{name}: a series joins the sum on {when} with a total that holds earlier cases. "
                "Only what it adds later is counted.",
                name=name,
                when=tally.when(sums["last"][late].min()),
            )
        )
    if (short := lack_a_part(tally.rows, groups, sizes).to_numpy()).any():
        warn(
            tr(
                "{name}: some of the series that are added up lack a total in {periods}, first on "
                "{when}. Their cases count when they next report.",
                name=name,
                periods=so_many(short.sum(), "period"),
                when=tally.when(sums["last"][short].min()),
            )
        )
    return sums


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
    seldom = tr("hardly ever") if len(falls) else tr("never")
    return tr(
        "{file}: '{column}' {seldom} falls, like a running total, but was taken as each period's "
        "own count. Set cumulative = true if it is a running total, or cumulative = false.",
        file=tally.table.name,
        column=column,
        seldom=seldom,
    )
