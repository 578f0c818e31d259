"""Adding up the rows that share a time, and what can be wrong with that."""

import numpy as np
import pandas as pd

from epimodels.support.errors import InputError, listed, so_many, warn
from epimodels.tables.cells import Cells
from epimodels.tables.meaning.labels import holds_labels
from epimodels.tables.meaning.rows import Tally
from epimodels.tables.options import as_toml, keeping, skipping
from epimodels.tables.parsing.ages import age_groups
from epimodels.tables.parsing.headers import is_total, says
from epimodels.tables.time.columns import holds_dates
from epimodels.translation import tr


def check_parts(found: Tally, labels: list[str]) -> None:
    """Rows that differ in more than `labels` may be versions, other measures or a finer time."""
    table, cells = found.table, found.labelled()
    ours = {table.roles.get(role): tr("places") for role in ("code", "place")}  # as in TabNet's
    if over := [label for label in found.labels if label not in labels]:
        found.notes.append(
            tr("Rows were added up over {names}.", names=listed(map(ours.get, over, over)))
        )
    for label in (h for h in over if h not in map(table.header, table.options.where or ())):
        if doubt := _doubt_of_parts(found, cells, label):
            kinds = listed(cells.distinct(label)[1], 3)
            warn(
                tr(
                    "{file}: rows were added up over '{label}' ({kinds}). {doubt}",
                    file=table.name,
                    label=label,
                    kinds=kinds,
                    doubt=doubt,
                )
            )
    if found.rows.duplicated(["group", "last"]).any() and (twice := cells.cells.duplicated()).any():
        message = tr(
            "it repeats an earlier row in all its cells ({count:,} such in all), and was added to "
            "it. Check that this is meant.",
            count=twice.sum(),
        )
        cells.warn(twice.argmax(), message)


def _doubt_of_parts(found: Tally, cells: Cells, label: str) -> str | None:
    table, time, kinds = found.table, found.timing.columns[0], cells.distinct(label)[1]
    options = table.options
    if says(label, "variable") or holds_dates(table, label):
        one = keeping(options, {label: kinds[-1]})
        return tr("If they are not parts of one count, choose, as in {one}.", one=one)
    for total in filter(is_total, kinds if len(kinds) > 1 else ()):
        if cells.matches(label, total).sum() == table.matches(label, total).sum():  # none had parts
            return tr(
                "If '{total}' holds the others, set {setting}.",
                total=total,
                setting=keeping(options, {label: total}),
            )
    ages = age_groups(kinds)
    for wide, (low, high) in sorted(ages.items(), key=lambda pair: pair[1][0] - pair[1][1]):
        if others := [k for k, own in ages.items() if k != wide and own[0] < high and low < own[1]]:
            return tr(
                "'{wide}' overlaps other ages. Set {setting}.",
                wide=wide,
                setting=skipping(options, {label: others}),
            )
    if says(time, "year") and not (options.time or holds_labels(table, label)):
        return tr(
            "If that is a finer time, head it week or month; if not, set time = {setting}.",
            setting=as_toml(time),
        )
    return None


def added_up(found: Tally, groups: pd.Series) -> pd.DataFrame:
    """Its rows, as one for each time and each of `groups`. A sum with a missing part is missing."""
    rows, table = found.rows, found.table
    parts = rows.assign(group=groups).groupby(["group", "last"])
    if (mixed := parts["first"].max() > parts["first"].min()).any():
        raise InputError(
            f"{table.name}: periods of different lengths end on {found.when(mixed.idxmax()[1])}, "
            "so they cannot be added up. Choose one kind with `where`."
        )
    sums = parts[found.values].sum(skipna=False)
    if (lost := sums[0].isna() & (parts[0].count() > 0)).any():
        cells = table.take(rows["row"][rows[0].isna()].to_numpy()).distinct(found.columns[0])[1]
        zeros = {**(table.options.replace or {}), **dict.fromkeys(cells, 0)}
        warn(
            tr(
                "{file}: '{columns}' is missing in {sums} because a part is, first on {when}. To "
                "count such a part as zero, set replace = {setting}.",
                file=table.name,
                columns=found.columns[0],
                sums=so_many(lost.sum(), "sum"),
                when=found.when(lost.idxmax()[1]),
                setting=as_toml(zeros),
            )
        )
    if table.options.omitted != "zero" and (short := lack_a_part(rows, groups, parts.size())).any():
        if table.options.omitted:
            sums = sums.mask(short, axis=0)
        else:
            warn(
                tr(
                    "{file}: {sums} of '{columns}' took a part with no row as zero, first on "
                    '{when}. Set omitted = "zero" if so, or omitted = "missing" to leave those '
                    "sums out.",
                    file=table.name,
                    sums=so_many(short.sum(), "sum"),
                    columns=found.columns[0],
                    when=found.when(short.idxmax()[1]),
                )
            )
    return parts[["first", "row"]].first().join(sums).reset_index()


def lack_a_part(rows: pd.DataFrame, groups: np.ndarray | pd.Series, sizes: pd.Series) -> pd.Series:
    """The sums that have fewer parts than have begun by then."""
    openings = rows.assign(whole=groups).groupby("group").agg({"whole": "first", "last": "min"})
    begun = openings.value_counts().reindex(sizes.index, fill_value=0).groupby(level=0).cumsum()
    return sizes < begun
