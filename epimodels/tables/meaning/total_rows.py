"""Rows that are the sum of other rows, and would count their cases twice."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epimodels.support.errors import warn
from epimodels.tables.cells import Cells
from epimodels.tables.meaning.labels import codes_of, combined, groups_of
from epimodels.tables.options import keeping, skipping
from epimodels.tables.parsing.headers import is_total
from epimodels.translation import tr

_NEARLY = 0.03  # a nation's total may hold cases of no known state
_MOST_LEVELS = 4  # as with towns, counties and states under a nation
_ENOUGH_CASES = 30  # fewer could add up by chance


def named_totals(table: Cells, times: np.ndarray, labels: list[str]) -> np.ndarray:
    """The rows labelled `Total`, `All` or the like, whose parts are there too."""
    named = {}
    for label in labels:
        codes, cells = table.distinct(label)
        named[label] = np.array(
            [is_total(cell) or (cell == "T" and {"F", "M"} <= {*cells}) for cell in cells]
        )[codes]
    found = np.zeros(len(table), bool)
    if not any(own.any() for own in named.values()):
        return found
    for label, own in named.items():
        # Its parts have its other labels, or where those are totals too, any.
        others = [other for other in labels if other != label]
        kinds = combined((named[other] for other in others), len(table))
        for kind in np.unique(kinds[own]):
            rows = own & (kinds == kind)
            shared = [other for other in others if not named[other][rows].any()]
            keys = combined([times, groups_of(table, shared)], len(table))
            found |= rows & np.isin(keys, keys[~own])
    return found


def unnamed_totals(
    table: Cells, times: np.ndarray, values: np.ndarray, columns: list[str]
) -> np.ndarray:
    """The rows, such as a nation's among its states', that are the sum of the others at each time.

    Those that are so exactly are returned, with a warning. Those that nearly are get only that.
    """
    values, nearly = np.nan_to_num(values), None
    for column, rows in _largest_labels(table, values, columns):
        own, rest = (np.bincount(times, values * part) for part in (rows, ~rows))
        both = (np.bincount(times, rows) > 0) & (np.bincount(times, ~rows) > 0)
        own, rest = own[both], rest[both]
        parts = np.count_nonzero(values[~rows & both[times]]) > np.count_nonzero(
            values[rows & both[times]]
        )
        if not parts or own.sum() <= 0 or (own.sum() < _ENOUGH_CASES and np.count_nonzero(own) < 2):
            continue
        label = table.take(np.flatnonzero(rows)[:1]).text(column)[0]
        which = tr(
            "{file}: the rows whose {column} is '{label}'",
            file=table.name,
            column=column,
            label=label,
        )
        skip, keep = (key(table.options, {column: label}) for key in (skipping, keeping))
        if np.allclose(own, rest, rtol=1e-9):
            warn(
                tr(
                    "{which} are the sum of the others, so they were left out. Set {skip} to say "
                    "so, or {keep} to read them alone.",
                    which=which,
                    skip=skip,
                    keep=keep,
                )
            )
            return rows
        levels = round(rest.sum() / own.sum())
        close = np.abs(rest - levels * own).sum() <= _NEARLY * rest.sum()
        ahead = (
            own.sum()
            > 1.1 * np.bincount(codes_of(table, column), values * (~rows & both[times])).max()
        )
        if (
            close
            and ahead
            and 1 <= levels <= _MOST_LEVELS
            and own.sum() >= _ENOUGH_CASES
            and len(own) > 2 * (levels > 1)
        ):
            mend = tr("If so, set {keep} to read them alone, or {skip}.", keep=keep, skip=skip)
            if levels > 1:
                mend = tr(
                    "The others hold subtotals too. Set {keep} to read them alone.", keep=keep
                )
            nearly = nearly or tr(
                "{which} look like a total, and were added to the others. {mend}",
                which=which,
                mend=mend,
            )
    if nearly:
        warn(nearly)
    return np.zeros(len(table), bool)


def _largest_labels(
    table: Cells, values: np.ndarray, columns: list[str]
) -> Iterator[tuple[str, np.ndarray]]:
    """Two for each column, as with `level` of `state` and `town` the total ties with its parts."""
    for column in columns:
        codes = codes_of(table, column)
        sums = pd.Series(np.bincount(codes, values))
        for code in sums.nlargest(2).index:
            yield column, codes == code
