"""A row for each case, counted by period."""

import contextlib

import numpy as np
import pandas as pd

from epimodels.support.errors import InputError, warn
from epimodels.tables.cells import Cells
from epimodels.tables.meaning.choice import by_time, without_gaps_chosen
from epimodels.tables.meaning.labels import combined, first_rows, groups_of
from epimodels.tables.meaning.rows import Tally, as_days, every_period, periods_frame, with_zeros
from epimodels.tables.options import as_toml, omits_zeros, skipping
from epimodels.tables.parsing.headers import names_counts, says
from epimodels.tables.time.columns import holds_dates, time_column
from epimodels.tables.time.periods import LENGTHS, Periods, whole_months
from epimodels.tables.time.timing import MONDAY, SUNDAY, Timing, by_month, timing_of, weekdays
from epimodels.translation import tr

_STRAY_GAP, _STRAY_SHARE = 366, 0.01


def columns_in_use(sample: Cells) -> list[int]:
    """The positions of the columns that counting needs."""
    options = sample.options
    named = [time_column(sample), options.column, options.by_place, options.by_stratum]
    named += [*(options.where or ()), *(key for pairs in options.skips for key in pairs)]
    headers = {sample.header(name) for name in named if name}
    return [
        i
        for i, h in enumerate(sample.headers)
        if h in headers or says(h, "year", "month") or names_counts(h)
    ]


def counted(table: Cells, labels: list[str]) -> Tally:
    """Periods with no row are zero, from the file's first case to its last."""
    column, weight = time_column(table), table.options.column
    weights = _weights(table)
    timed, timing = _timing(table, column)
    if timing.doubt:
        warn(f"{table.name}: {timing.doubt}")
    kept = np.flatnonzero(_complete(table, {column: timed}, labels, weights))
    wider, others = by_time(table, timing.columns)
    whole = timing if wider is table else _timing_if_sound(wider, column) or timing
    origin = as_days(whole.periods.last).min()
    # Rows are counted by their own times first, so that each distinct time is placed only once.
    groups, positions = groups_of(table, labels), np.cumsum(timed)[kept] - 1
    keys = combined([groups[kept], as_days(timing.periods.last)[positions]], len(kept))
    rows = _in_periods(table, timing, positions[firsts := first_rows(keys)], origin)
    rows["group"] = groups[kept[firsts]]
    rows["row"], rows[0] = first_rows(groups)[rows["group"]], np.bincount(keys, weights[kept])
    rows = rows.groupby(["group", "first", "last", "row"], as_index=False).sum(skipna=False)
    what = tr("as many cases as its '{weight}'", weight=weight) if weight else tr("a case")
    notes = [timing.note, tr("Each row is {what}, dated by '{column}'.", what=what, column=column)]
    tally = Tally(table, timing, rows, [weight or "cases"], labels, list(filter(None, notes)))
    spans = _spans(table, whole, origin)
    tally.idle_days = int(spans["last"].max() - as_days(whole.periods.last).max())
    watched = every_period(_without_strays(tally, spans))
    if others and (away := _timing_if_sound(others, column)):
        lasts = _spans(table, away, origin)["last"].to_numpy()
        watched = without_gaps_chosen(watched, spans["last"].to_numpy(), lasts)
    if omits_zeros(table.options):
        tally.rows = with_zeros(tally, watched)
        tally.notes.append(tr("A period with no row is zero."))
    return tally


def _weights(table: Cells) -> np.ndarray:
    if column := table.options.column:
        return table.numbers(column, missing=True, counts=True)
    for header in (h for h in table.headers if names_counts(h) and says(h, "cases")):
        if table.is_numeric(header) and set(table.distinct(header)[1]) - {"", "0", "1"}:
            warn(
                tr(
                    "{file}: each row was counted as one case, though there is a column "
                    "'{header}'. If that gives each row's cases, set column = {setting}.",
                    file=table.name,
                    header=header,
                    setting=as_toml(header),
                )
            )
    return np.ones(len(table))


def _filled(table: Cells, column: str) -> np.ndarray:
    codes, cells = table.distinct(column)
    return ~np.array(list(map(table.is_empty, cells)))[codes]


def _complete(
    table: Cells, filled: dict[str, np.ndarray], labels: list[str], weights: np.ndarray
) -> np.ndarray:
    """The rows that have a time and all their labels."""
    complete = np.ones(len(table), bool)
    filled |= {label: _filled(table, label) for label in labels}
    if not np.all(list(filled.values()), axis=0).any():
        raise InputError(f"{table.name}: no row has a {' and a '.join(filled)}. Check the keys.")
    for column, own in filled.items():
        if (blank := complete & ~own).any():
            _warn_of_blanks(table, blank, weights, column)
        complete &= own
    return complete


def _timing(table: Cells, column: str) -> tuple[np.ndarray, Timing]:
    """Which rows have a time, and those times."""
    if holds_dates(table, column) and not says(column, "week", "weekly"):
        dates = table.dates(column, missing=True)
        dates = dates[timed := ~np.isnat(dates)]
        # A case's date is that one day, unless the list only gives months.
        monthly = by_month(table, dates, (column,), None)
        return timed, monthly or Timing(Periods(None, dates), (column,))
    if not (timed := _filled(table, column)).any():
        raise InputError(f"{table.name}: no row has a {column}. Name another column as `time`.")
    return timed, timing_of(table if timed.all() else table.take(timed), column)


def _timing_if_sound(table: Cells, column: str) -> Timing | None:
    """Of rows that are not counted, in which a fault is no matter."""
    with contextlib.suppress(InputError):
        timed, timing = _timing(table, column)
        return timing if timed.any() else None
    return None


def _warn_of_blanks(table: Cells, rows: np.ndarray, weights: np.ndarray, column: str) -> None:
    cells = sorted(set(table.take(rows).distinct(column)[1]))
    warn(
        tr(
            "{file}: {count:,.0f} of {count_2:,.0f} cases have no {column}, and were left out; "
            "the first is in row {row}. Set {setting} to say so.",
            file=table.name,
            count=np.nansum(weights[rows]),
            count_2=np.nansum(weights),
            column=column,
            row=table.cells.index[rows.argmax()],
            setting=skipping(table.options, {column: cells}),
        )
    )


def _in_periods(table: Cells, timing: Timing, positions: np.ndarray, origin: float) -> pd.DataFrame:
    """The periods that hold these of the times. Runs of days begin with the file, at `origin`."""
    period, last = table.options.period, timing.periods.last[positions]
    is_dated = last.dtype.kind == "M"
    if timing.periods.first is not None:
        first = timing.periods.first[positions]
        fitting = LENGTHS.get(str(period), {period})
        if period is not None and not set((last - first).astype(int) + 1) <= fitting:
            raise InputError(
                f"{table.name}: '{timing.columns[0]}' gives its own periods. Remove `period`."
            )
        return periods_frame(Periods(first, last))
    if period == "month" and is_dated:
        return periods_frame(whole_months(last.astype("datetime64[M]").astype("datetime64[D]")))
    if period in ("uneven", "month"):
        raise InputError(f'{table.name} cannot be counted by period = "{period}". Give its days.')
    length = 7 if period == "week" else int(period or 1)
    if not is_dated:
        origin = 1  # day 1 lasts from t = 0 to 1
    elif length % 7 == 0:
        origin -= (
            weekdays(np.array(origin)) - (MONDAY if table.options.weeks == "iso" else SUNDAY)
        ) % 7
    starts = origin + (np.ceil(as_days(last)) - origin) // length * length
    return pd.DataFrame({"first": starts, "last": starts + length - 1})


def _spans(table: Cells, timing: Timing, origin: float) -> pd.DataFrame:
    """The period of each distinct time, and how many `cases` have that time."""
    times = combined([as_days(timing.periods.last)], len(timing.periods.last))
    return _in_periods(table, timing, first_rows(times), origin).assign(cases=np.bincount(times))


def _without_strays(tally: Tally, spans: pd.DataFrame) -> pd.DataFrame:
    """A few cases dated years from the rest are slips, and the years between were not watched."""
    spans = spans.sort_values("last")
    runs = (spans["first"] - spans["last"].shift() > _STRAY_GAP).cumsum()
    shares = spans.groupby(runs)["cases"].transform("sum") / spans["cases"].sum()
    if not (bulk := spans[shares > _STRAY_SHARE]).size:
        return spans
    low, high = bulk["first"].min(), bulk["last"].max()
    if (strays := tally.rows[~tally.rows["last"].between(low, high)]).size:
        warn(
            tr(
                "{file}: the cases run from {when} to {when_2}, except for {count:,.0f} over a "
                "year away, as on {when_3}. Check those dates.",
                file=tally.table.name,
                when=tally.when(low),
                when_2=tally.when(high),
                count=strays[0].sum(),
                when_3=tally.when(strays["last"].iloc[0]),
            )
        )
    return spans[spans["last"].between(low, high)]
