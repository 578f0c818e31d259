"""A table's values by period and group, as the steps of this package hand them on."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epimodels.support.errors import InputError
from epimodels.support.limits import MAX_CELLS
from epimodels.tables.cells import Cells
from epimodels.tables.time.periods import Periods
from epimodels.tables.time.timing import Timing
from epimodels.translation import formatted, tr


@dataclass
class Tally:
    """A row for each period and group, such as a place or a place's age group.

    Attributes:
        table: The cells behind it.
        rows: `group`, from 0; the period's `first` and `last` day, where `first` is NaN if the
            length is not known; `row`, a position in `table` that has the group's labels; and
            then the values, under their columns' positions in `columns`.
        labels: The headers that tell the groups apart.
        notes: What was done to the values.
        is_hourly: A group has several rows a day, told apart by a further column, `moment`.
        idle_days: Of a line list's last period, those after its last case.
    """

    table: Cells
    timing: Timing
    rows: pd.DataFrame
    columns: list[str]
    labels: list[str]
    notes: list[str] = field(default_factory=list)
    is_hourly: bool = False
    idle_days: int = 0

    @property
    def is_dated(self) -> bool:
        return self.timing.periods.last.dtype.kind == "M"

    @property
    def has_periods(self) -> bool:
        return not self.rows["first"].isna().any()

    @property
    def values(self) -> list[int]:
        return list(range(len(self.columns)))

    def times(self, days: pd.Series | np.ndarray) -> np.ndarray:
        """Days as the table gives them: dates, or numbers."""
        found = np.asarray(days, float)
        return found.astype(np.int64).astype("datetime64[D]") if self.is_dated else found

    def when(self, day: float) -> str:
        return (
            formatted(self.times(np.array([day]))[0])
            if self.is_dated
            else tr("day {day:g}", day=day)
        )

    def labelled(self) -> Cells:
        """The table's cells for each of `rows`."""
        return self.table.take(self.rows["row"].to_numpy())

    def at(self, position: int) -> str:
        """One of `rows`, for a message."""
        row = self.rows.iloc[position]
        cells = self.table.take(np.array([int(row["row"])]))
        labels = ", ".join(filter(None, (cells.text(label)[0] for label in self.labels)))
        return self.when(row["last"]) + tr(" in {place}", place=labels) * bool(labels)


def as_days(times: np.ndarray) -> np.ndarray:
    return (times.astype(np.int64) if times.dtype.kind == "M" else times).astype(float)


def periods_frame(periods: Periods) -> pd.DataFrame:
    first, last = periods
    return pd.DataFrame(
        {"first": np.nan if first is None else as_days(first), "last": as_days(last)}
    )


def every_period(periods: pd.DataFrame) -> pd.DataFrame:
    """These periods, and those between them where they are all as long, in days or in months."""
    periods = periods[["first", "last"]].drop_duplicates().sort_values("last", ignore_index=True)
    for unit in "D", "M":
        first, after = (periods[end].to_numpy(np.int64).astype("datetime64[D]") for end in periods)
        starts, ends = (day.astype(f"datetime64[{unit}]") for day in (first, after + 1))
        lengths = np.unique(ends - starts)
        whole = (starts == first).all() and (ends == after + 1).all()
        if whole and len(lengths) == 1 and not ((starts - starts[0]) % lengths[0]).any():
            edges = as_days(np.arange(starts[0], ends[-1] + 1, lengths[0]).astype("datetime64[D]"))
            return pd.DataFrame({"first": edges[:-1], "last": edges[1:] - 1})
    return periods


def with_zeros(tally: Tally, periods: pd.DataFrame) -> pd.DataFrame:
    """Its rows, and one of zero for each group in each of these periods that it lacks."""
    rows = tally.rows
    groups = rows.drop_duplicates("group")[["group", "row"]]
    if len(groups) * len(periods) > MAX_CELLS // 2:
        raise InputError(
            f"{tally.table.name}: {len(groups):,} groups in {len(periods):,} periods are too many. "
            'Choose rows with `where`, or count a line list by period = "week".'
        )
    zeros = groups.merge(periods, how="cross")
    zeros[tally.values] = 0.0
    rows = pd.concat([rows, zeros]).drop_duplicates(["group", "last"])
    return rows.sort_values(["group", "last"], ignore_index=True)
