"""What was understood of a table, in words; and what had to be assumed."""

import numpy as np
import pandas as pd

from epimodels.support.errors import listed, so_many
from epimodels.tables.meaning.labels import codes_of
from epimodels.tables.meaning.rows import Tally
from epimodels.tables.parsing.headers import says
from epimodels.tables.time.periods import LENGTHS
from epimodels.tables.time.timing import MONDAY, SATURDAY, weekdays
from epimodels.translation import formatted, marked, spanned, tr

_DAYS = (
    marked("Sunday"),
    marked("Monday"),
    marked("Tuesday"),
    marked("Wednesday"),
    marked("Thursday"),
    marked("Friday"),
    marked("Saturday"),
)


def spacing(tally: Tally) -> int:
    """The days that a row stands for where only its date is given; 0 if they vary widely."""
    if isinstance(period := tally.table.options.period, int):
        return period
    gaps = np.diff(np.unique(tally.rows["last"]))
    if not len(gaps):
        return 1
    if period == "uneven" and np.ptp(gaps):
        return 0
    usual = pd.Series(gaps).mode()[0]
    is_other = (gaps[2:] == gaps[1:-1]) & (gaps[2:] == gaps[:-2]) & (gaps[2:] > usual)
    return (
        max(1, int(usual))
        if 2 * (gaps == usual).sum() > len(gaps) - (usual == 1) and not is_other.any()
        else 0
    )


def doubt_of_side(tally: Tally, assumed: str) -> str | None:
    """Where dates several days apart could start or end their periods, and `assumed` is taken."""
    if tally.has_periods or tally.timing.side or not tally.is_dated:
        return None
    days = np.unique(tally.rows["last"])
    # A series with uneven rows is one of changes, each from its date.
    if spacing(tally) == 1 or (not spacing(tally) and assumed == "start"):
        return None
    on = set(weekdays(days))
    if spacing(tally) == 7 and on == {SATURDAY if assumed == "end" else MONDAY}:
        return None  # no calendar has such weeks the other way round
    dates = (
        tr("are {weekday}s", weekday=tr(_DAYS[min(on)]))
        if len(on) == 1
        else tr("are several days apart")
    )
    other, taken = ("start", tr("ends")) if assumed == "end" else ("end", tr("starts"))
    return tr(
        "{file}: the dates in '{columns}' {dates}, and nothing says whether each starts or ends "
        'its period. They were taken as {taken}. Set dated = "{assumed}" if so, or dated = '
        '"{other}".',
        file=tally.table.name,
        columns=tally.timing.columns[0],
        dates=dates,
        taken=taken,
        assumed=assumed,
        other=other,
    )


def account(tally: Tally, counts: bool, assumed: str = "end") -> str:
    """How much, from which date to which, in which periods and places."""
    rows, side = tally.rows, tally.timing.side or assumed
    first, last = rows["first"], rows["last"]
    if not tally.has_periods:
        length = spacing(tally)
        first = last - max(length - 1, 0) * (side == "end" and tally.is_dated)
        last = first + max(length - 1, 0) * tally.is_dated
    lengths = set(last - first + 1) if tally.has_periods else {spacing(tally)}
    unit = next((unit for unit, days in LENGTHS.items() if lengths <= days), "period")
    many = so_many(last.nunique(), unit)
    if unit == "week" and tally.is_dated and len(starts := set(weekdays(first.to_numpy()))) == 1:
        start = starts.pop()
        many += tr(" ({first} to {last})", first=tr(_DAYS[start]), last=tr(_DAYS[start - 1]))
    elif unit == "period" and 0 not in lengths:
        days = (
            spanned(min(lengths), max(lengths), "g")
            if len(lengths) > 1
            else formatted(min(lengths), "g")
        )
        many += tr(" of {days} days", days=days)
    start, end = tally.when(first.min()), tally.when(last.max())
    span = tr("{many}, from {start} to {end}", many=many, start=start, end=end) + _groups(tally)
    is_our_name = tally.columns == ["cases"] == [tally.table.roles.get("value")]  # as in TabNet's
    names = [tr("cases")] if is_our_name else tally.columns[:4]
    amounts = [_amount(rows[value], name, counts) for value, name in enumerate(names)]
    told = "; ".join(amounts) + ";" * (len(amounts) > 1)
    return (
        tr("{told} in {span}.", told=told, span=span)
        if amounts
        else tr("The rows cover {span}.", span=span)
    )


def _amount(values: pd.Series, column: str, counts: bool) -> str:
    gaps = tr(" ({count:,} missing)", count=values.isna().sum()) * bool(values.isna().any())
    total = tr("adds up to {total:,.15g}", total=values.sum())
    if counts or values.isna().all():
        return f"'{column}' {total}{gaps}"
    may_be_counts = (values.dropna() % 1 == 0).all() and not says(column, "weather")
    span = tr(
        "'{column}' runs from {low:,.7g} to {high:,.7g}",
        column=column,
        low=values.min(),
        high=values.max(),
    )
    return (
        tr("{span} and {total}{gaps}", span=span, total=total, gaps=gaps)
        if may_be_counts
        else span + gaps
    )


def _groups(tally: Tally) -> str:
    table, words = tally.table, []
    cells = table.take(np.sort(tally.rows.drop_duplicates("group")["row"].to_numpy()))
    place, code = table.options.by_place or table.roles.get("place"), table.roles.get("code")
    nouns = {
        place: (marked("place"), marked("places")),
        table.options.by_stratum: (marked("stratum"), marked("strata")),
    }
    nouns = {table.header(column): pair for column, pair in nouns.items() if column}
    # Places with codes are counted by those, and shown by name.
    shown = {
        table.roles["place"] if label == code else label: label for label in tally.labels[::-1]
    }
    for column, label in reversed(shown.items()):
        count = codes_of(cells, label).max() + 1
        one, many = nouns.get(
            column,
            (tr("value of '{column}'", column=column), tr("values of '{column}'", column=column)),
        )
        names = [name or tr("none") for name in cells.distinct(column)[1]]
        words.append(f"{so_many(count, one, many)} ({listed(names, 3)})")
    return tr(", for {groups}", groups=tr(" and ").join(words)) * bool(words)
