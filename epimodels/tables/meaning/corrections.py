"""Negative counts, by which a later report takes cases back."""

import numpy as np
import pandas as pd

from epimodels.support.errors import InputError, so_many, warn
from epimodels.tables.meaning.rows import Tally

_DONE = {
    "earlier": "taken from the periods before",
    "zero": "made zero",
    "missing": "left as missing",
    "keep": "kept",
}
ADVICE = (
    'If it corrects earlier reports, set negative = "earlier" to take it from them, which keeps '
    'the total; or negative = "zero", or negative = "missing".'
)


def corrected(tally: Tally, counts: bool) -> pd.DataFrame:
    """Its rows, as `negative` says. Without that option, a negative count is refused."""
    rows, table, how = tally.rows.copy(), tally.table, tally.table.options.negative
    for value, column in enumerate(tally.columns):
        if not (below := rows[value] < 0).any() or not (how or counts):
            continue
        if how is None:
            raise InputError(f"{first_negative(tally, value)} {ADVICE}")
        tally.notes.append(
            f"'{column}' has {so_many(below.sum(), 'negative value')}, "
            f"{rows[value][below].sum():,.15g} in all: {_DONE[how]}."
        )
        if how == "earlier":
            before = rows[value].sum()
            rows[value] = _taken_from_earlier(rows[value], rows["group"])
            if (left := rows[value].sum() - before) > 1e-6:
                warn(f"{table.name}: corrections take back {left:,g} more than came before them.")
        elif how != "keep":
            rows[value] = rows[value].mask(below, 0 if how == "zero" else np.nan)
    return rows


def first_negative(tally: Tally, value: int) -> str:
    table, values = tally.table, tally.rows[value].to_numpy()
    position = int(np.argmax(values < 0))
    is_own = not (table.options.summed or table.options.line_list)
    row = f", row {table.cells.index[tally.rows['row'].iloc[position]]}" * is_own
    change = (
        f"falls by {-values[position]:,.15g}"
        if table.options.cumulative
        else f"is {values[position]:.15g}"
    )
    return f"{table.name}{row}: {tally.columns[value]} {change} on {tally.at(position)}."


def _taken_from_earlier(values: pd.Series, groups: pd.Series) -> pd.Series:
    """No running total may exceed a later one, so the latest cases are the first taken back."""
    totals = values.fillna(0).groupby(groups).cumsum()
    lowered = totals[::-1].groupby(groups).cummin()[::-1].clip(lower=0)
    return lowered.groupby(groups).diff().fillna(lowered).where(values.notna())
