"""The places, strata and times that `where` and `skip` choose away: not zero, but unobserved."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from epimodels.tables.cells import Cells
from epimodels.tables.meaning.labels import first_rows, groups_of
from epimodels.tables.options import Options
from epimodels.tables.parsing.headers import says


class PassedOver(NamedTuple):
    """A row for each label that is chosen away; and whether those that the file lacks are too."""

    cells: Cells
    with_all_others: bool


def passed_over(table: Cells, column: str) -> PassedOver | None:
    """A choice of sex or year leaves a town with no cases. One of towns or states leaves it out."""
    if (whole := table.origin) is None:
        return None
    labels, options = groups_of(whole, [column]), table.options

    def follows_label(other: str) -> bool:
        return whole.has(other) and groups_of(whole, [column, other]).max() == labels.max()

    kept = _kept(whole, options, follows_label)
    firsts = first_rows(labels)
    is_named = any(
        whole.has(key) and whole.header(key) == whole.header(column) for key in options.where or ()
    )
    return (
        PassedOver(whole.take(firsts[~kept[firsts]]), is_named)
        if is_named or not kept.all()
        else None
    )


def _kept(whole: Cells, options: Options, counts: Callable[[str], bool]) -> np.ndarray:
    """The rows that pass the choices on the columns that count."""
    kept = np.ones(len(whole), bool)
    for key, value in (options.where or {}).items():
        kept &= whole.matches(key, value) if counts(key) else True
    for pairs in (pairs for pairs in options.skips if pairs and all(map(counts, pairs))):
        kept &= ~np.all([whole.matches(*pair) for pair in pairs.items()], axis=0)
    return kept


def by_time(table: Cells, time: tuple[str, ...]) -> tuple[Cells, Cells | None]:
    """A file speaks of its whole span, whichever places are chosen: so these are all its rows of
    the times that are chosen, and any of the other times."""
    if table.origin is None:
        return table, None
    whole = dataclasses.replace(table.origin, options=table.options)

    def is_of_time(key: str) -> bool:
        kinds = "year", "season", "month", "yearmonth", "week", "date"
        return whole.has(key) and (whole.header(key) in time or says(whole.header(key), *kinds))

    timely = _kept(whole, table.options, is_of_time)
    unskipped = _kept(whole, Options(skip=table.options.skip), whole.has)
    rows = timely & unskipped
    wider = whole.take(rows) if rows.sum() > len(table) else table
    return wider, None if timely.all() else whole.take(~timely)


def without_gaps_chosen(periods: pd.DataFrame, kept: np.ndarray, away: np.ndarray) -> pd.DataFrame:
    """Without the periods between two `kept` times that have a time between them chosen `away`."""
    kept = np.unique(kept)
    gaps = kept.searchsorted(np.setdiff1d(away, kept))
    return periods[periods["last"].isin(kept) | ~np.isin(kept.searchsorted(periods["last"]), gaps)]
