"""Several readings a day, such as hourly weather, as one value for each day."""

import numpy as np
import pandas as pd

from epimodels.support.errors import InputError, so_many, warn
from epimodels.tables.cells import Cells
from epimodels.tables.meaning.labels import combined
from epimodels.tables.meaning.rows import Tally
from epimodels.tables.parsing.headers import says
from epimodels.tables.time.timing import Timing
from epimodels.translation import marked, tr

_WORDS = {
    "mean": marked("mean"),
    "sum": marked("sum"),
    "min": marked("least"),
    "max": marked("greatest"),
}
_ENOUGH = 0.75  # of a day's readings, for its mean


def clock_columns(table: Cells, timing: Timing) -> list[str]:
    """The columns that could tell the rows of one day apart by their time."""
    if timing.periods.first is not None or timing.periods.last.dtype.kind != "M":
        return []
    hours = [h for h in table.headers if says(h, "hour") and h not in timing.columns]
    return hours + [timing.columns[0]] * any(
        ":" in cell for cell in table.distinct(timing.columns[0])[1][:5]
    )


def moments_of(table: Cells, days: np.ndarray, clocks: list[str]) -> np.ndarray:
    return combined([days, *(table.distinct(column)[0] for column in clocks)], len(table))


def by_day(tally: Tally, counts: bool) -> pd.DataFrame:
    """Its rows, where each group has several readings on a day."""
    table, options = tally.table, tally.table.options
    if counts and not (options.daily or options.cumulative or options.summed):
        raise InputError(
            f'{table.name} has several rows a day. Set daily = "sum" to add them up; or, if '
            'each is a level, daily = "max".'
        )
    days = tally.rows.groupby(["group", "last"], as_index=False, sort=False)
    rows = days[["first", "row"]].first()
    how = options.daily or ("max" if options.cumulative else "sum" if counts else "mean")
    summary = tr(_WORDS[how])
    tally.notes.append(tr("A day's value is the {summary} of its readings.", summary=summary))
    for value, column in enumerate(tally.columns):
        readings = days[value].count()[value]
        rows[value] = days[value].agg(how)[value].where(readings > 0)
        if not options.daily and how == "mean" and says(column, "rain"):
            warn(
                tr(
                    "{file}: a day's '{column}' is the mean of its readings. For the day's rain, "
                    'set daily = "sum"; for its mean, daily = "mean".',
                    file=table.name,
                    column=column,
                )
            )
        usual = readings[readings > 0].median()
        short = (readings > 0) & (readings < usual * (1 if how == "sum" else _ENOUGH))
        if short.any() and not (counts or options.cumulative):
            warn(
                tr(
                    "{file}: '{column}' has fewer than its usual {usual:g} readings on {days}, "
                    "first on {when}. Each has the {summary} of those that there are.",
                    file=table.name,
                    column=column,
                    usual=usual,
                    days=so_many(short.sum(), "day"),
                    when=tally.when(rows["last"][short].min()),
                    summary=summary,
                )
            )
    return rows
