"""Negative counts, by which a later report takes cases back."""

import numpy as np
import pandas as pd

from epimodels.support.errors import InputError, so_many, warn
from epimodels.tables.meaning.rows import Tally
from epimodels.translation import marked, tr

_DONE = {
    "earlier": marked("taken from the periods before"),
    "zero": marked("made zero"),
    "missing": marked("left as missing"),
    "keep": marked("kept"),
}
ADVICE = marked(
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
            raise InputError(f"{first_negative(tally, value)} {tr(ADVICE)}")
        tally.notes.append(
            tr(
                "'{column}' has {values}, {count:,.15g} in all: {done}.",
                column=column,
                values=so_many(below.sum(), "negative value"),
                count=rows[value][below].sum(),
                done=tr(_DONE[how]),
            )
        )
        if how == "earlier":
            before = rows[value].sum()
            rows[value] = _taken_from_earlier(rows[value], rows["group"])
            if (left := rows[value].sum() - before) > 1e-6:
                warn(
                    tr(
                        "{file}: corrections take back {left:,g} more than came before them.",
                        file=table.name,
                        left=left,
                    )
                )
        elif how != "keep":
            rows[value] = rows[value].mask(below, 0 if how == "zero" else np.nan)
    return rows


def first_negative(tally: Tally, value: int) -> str:
    table, values = tally.table, tally.rows[value].to_numpy()
    position = int(np.argmax(values < 0))
    is_own = not (table.options.summed or table.options.line_list)
    row = tr(", row {row}", row=table.cells.index[tally.rows["row"].iloc[position]]) * is_own
    change = (
        tr("falls by {fall:,.15g}", fall=-values[position])
        if table.options.cumulative
        else tr("is {value:.15g}", value=values[position])
    )
    column, when = tally.columns[value], tally.at(position)
    return tr(
        "{file}{row}: {column} {change} on {when}.",
        file=table.name,
        row=row,
        column=column,
        change=change,
        when=when,
    )


def _taken_from_earlier(values: pd.Series, groups: pd.Series) -> pd.Series:
    """No running total may exceed a later one, so the latest cases are the first taken back."""
    totals = values.fillna(0).groupby(groups).cumsum()
    lowered = totals[::-1].groupby(groups).cummin()[::-1].clip(lower=0)
    return lowered.groupby(groups).diff().fillna(lowered).where(values.notna())
