"""An observation from a file or a DataFrame."""

from typing import Any

import numpy as np
import pandas as pd

from calibration.noise import NOISES
from calibration.observations import Observation
from epimodels import InputError
from epimodels.errors import listed, within
from epimodels.tables import Table, TableSource, read_table
from metapop import Region


def read_observation(
    source: TableSource,
    *,
    time: str | None = None,
    column: str | None = None,
    by_place: str | None = None,
    trials: str | float | None = None,
    where: dict[str, Any] | None = None,
    summed: bool = False,
    region: Region | None = None,
    **options: Any,
) -> Observation:
    """Read an `Observation`; the other keywords are its own.

    TabNet and InfoDengue files need no column named. Rows labelled by week, month or year bring
    their own periods. For the reader's other options, pass what `read_table` returns.

    Args:
        time, column, by_place, trials: The columns of these.
        where: Keep the rows with these values, as in `{"place": "Salvador"}`.
        summed: Add up the rows that share a time.
        region: The run's places, to match the file's codes or names with.
    """
    table = read_table(source).where(where or {})
    if by_place is None and "place" in table.roles:
        if region is None and (chosen := options.pop("places", None)) is not None:
            table, summed = table.for_place(chosen), True
        elif summed and options.get("places") is not None:
            table = table.for_place(options["places"])
        if not summed and (region or len(set(_labels(table, table.roles["place"], None))) > 1):
            by_place = table.roles["place"]
    if summed and by_place:
        raise InputError("give either `by_place` or `summed`.")
    if not (column := column or table.roles.get("value")):
        raise InputError(
            f"{table.name}: which of {listed(table.headers)} is observed? Set `column`."
        )
    rows = _rows(table, time, column, trials, options)
    if by_place and region and options.get("outside") != "drop":
        found = region.places.locate(table, by_place)
        rows["by_place"] = np.where(found < 0, None, np.array(region.names)[found])
        table, rows = table.take(found >= 0), rows[found >= 0]
    elif by_place:
        rows["by_place"] = _labels(table, by_place, region)
    if summed:
        keys = list(rows.columns.intersection(["times", "period"]))
        rows = rows.groupby(keys).sum(skipna=False).reset_index()
    else:
        keys = rows["times"].astype(str).str.removesuffix(".0")
        table.refuse_repeats(keys + " in " + rows["by_place"] if by_place else keys, "the time")
    if options.get("omitted") == "zero" and not by_place and table.origin:
        rows = _over_whole_file(rows, table.origin, time)
    if "period" in rows:
        options |= {"dated": "end"}
    with within(table.name):
        return Observation(**options | {str(name): rows[name].to_numpy() for name in rows})


def _periods(table: Table, time: str | None) -> pd.DataFrame:
    first, last = table.periods(time)
    rows = pd.DataFrame({"times": last})
    return rows if first is None else rows.assign(period=(last - first).astype(int) + 1)


def _rows(
    table: Table, time: str | None, column: str, trials: str | float | None, options: dict[str, Any]
) -> pd.DataFrame:
    noise = NOISES.get(options.get("noise", "poisson"))
    counts, rows = bool(noise and noise.counts), _periods(table, time)
    rows["values"] = table.numbers(
        column, minimum=0 if counts else -np.inf, missing=True, counts=counts
    )
    if isinstance(trials, str):
        rows["trials"] = table.numbers(trials, minimum=0, missing=True, counts=True)
    elif trials is not None:
        rows["trials"] = trials
    given = options.get("period")
    if "period" in rows and given not in (None, "uneven") and (rows["period"] != given).any():
        raise InputError(
            f"{table.name} gives its own periods, not of {given} days. Remove `period`."
        )
    return rows


def _labels(table: Table, column: str, region: Region | None) -> list[str]:
    """Codes where the file has them, as a name could find a namesake in another state."""
    if column == table.roles.get("place") and "code" in table.roles:
        codes = table.text(table.roles["code"])
        if region is None or any(code in region.places for code in set(codes)):
            return codes
    return table.text(column)


def _over_whole_file(rows: pd.DataFrame, whole: Table, time: str | None) -> pd.DataFrame:
    """A file that omits zeros speaks of its whole span, whichever of its rows are chosen."""
    ends = _periods(whole, time).sort_values("times").iloc[[0, -1]].assign(values=0.0)
    return pd.concat([rows, ends]).drop_duplicates("times")
