"""The people of a run, a row each, and reading them from a table."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from epimodels.expansion.stratification import Axis
from epimodels.support.errors import InputError, listed, so_many, warn
from epimodels.system.grouping import Census
from epimodels.tables import Table
from epimodels.tables.parsing.ages import Ages, age_groups
from epimodels.tables.parsing.words import without_point
from epimodels.translation import tr

NO_GROUP = -1
_OUTSIZE = 20  # times the next largest group


@dataclass(frozen=True, eq=False)
class People:
    """Rows stand in the order of their places, and within those, of their strata."""

    ids: pd.Index
    cell: np.ndarray  # place * strata + stratum
    groups: Mapping[str, np.ndarray]  # by column, each one's number, which no two places share
    numbers: Callable[..., np.ndarray]  # any other column, as `Table.numbers` gives it
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)  # of groups, as written
    _memo: dict[Any, Any] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.cell)

    def once(self, key: object, work: Callable[[], Any]) -> Any:
        if key not in self._memo:
            self._memo[key] = work()
        return self._memo[key]

    def rows_of(self, ids: Collection[Any]) -> np.ndarray:
        """-1 for a stranger. A number matches its text, as files do not tell them apart."""
        wanted = pd.Index(ids, tupleize_cols=False)
        if wanted.dtype.kind == self.ids.dtype.kind == "i":
            return self.ids.get_indexer(wanted)
        return self.ids.astype(str).get_indexer(wanted.astype(str))


def age_bands(census: Census) -> list[Ages] | None:
    """Each stratum's ages, if the strata, or one of their axes, are age groups from 0 up."""
    for axis in census.strata.side(of_hosts=True):
        if bands := _bands(axis):
            return [bands[code] for code in axis.codes[axis.codes >= 0]]
    return None


def _bands(axis: Axis) -> list[Ages] | None:
    found = age_groups(axis.names)
    low, high = np.reshape([*found.values()], (-1, 2)).T
    is_whole = len(found) == len(axis.names) and low[0] == 0 and (low[1:] == high[:-1]).all()
    # 0, 1, 2 may count anything.
    return [found[name] for name in axis.names] if is_whole and (high - low).max() > 1 else None


def from_table(
    table: Table,
    columns: Collection[str],
    census: Census,
    wanted: np.ndarray,
    place_column: str | None,
    strata_columns: Sequence[str],
) -> People:
    """The rows of the `wanted` places, with the groups in these `columns`."""
    place, strata = _places(table, census, place_column), census.hosts.shape[1]
    ids, rows = read_ids(table), np.flatnonzero(wanted[place])
    _check_counts(table, census, wanted, place[rows], by_stratum=False)
    if strata_columns or (census.strata.hosts and table.has("stratum")):
        stratum = _strata(table, census, strata_columns or ["stratum"])[rows]
    else:
        stratum = _dealt(table, census, wanted, place[rows])
    cell = (place[rows] * strata + stratum).astype(np.int32)
    _check_counts(table, census, wanted, cell, by_stratum=True)
    order = np.argsort(cell, kind="stable")
    rows, found = rows[order], {}
    for column in columns:
        found[column] = _groups(table, column, rows, place[rows])
    return People(
        ids[rows],
        cell[order],
        {column: numbers for column, (numbers, _) in found.items()},
        functools.partial(_numbers, table, rows),
        {column: labels for column, (_, labels) in found.items()},
    )


def _numbers(table: Table, rows: np.ndarray, column: str, missing: bool = False) -> np.ndarray:
    if is_flag(table, column):
        codes, cells = table.distinct(column)
        return np.array([cell.lower() == "true" for cell in cells], float)[codes[rows]]
    return table.numbers(column, missing=missing)[rows]


def is_flag(table: Table, column: str) -> bool:
    return all(cell.lower() in ("true", "false") for cell in table.distinct(column)[1])


def read_ids(table: Table) -> pd.Index:
    """The column `id`, as whole numbers if all are written so; without one, the rows from 0."""
    if not table.has("id"):
        return pd.RangeIndex(len(table))
    codes, texts = table.distinct("id")
    if "" in texts:
        raise table.error(np.argmax(codes == texts.index("")), "the id is blank. Give it one.")
    if len(texts) < len(codes):
        table.refuse_repeats(table.text("id"), "the id")
    ids = pd.Index(texts)[codes]
    return ids.astype(np.int64) if ids.str.fullmatch(r"0|[1-9]\d{0,17}").all() else ids


def _places(table: Table, census: Census, column: str | None) -> np.ndarray:
    region = census.region
    if region is None:
        if column is not None:
            raise InputError("`place` names a column of places, but the run has none. Remove it.")
        return np.zeros(len(table), np.int32)
    if column is None and not table.has("place"):
        if len(region.names) == 1:
            return np.zeros(len(table), np.int32)
        raise InputError(
            f"{table.name} does not say where each person lives. Name that column with `place`."
        )
    return _by_label(table, column or "place", region.index)


def _by_label(table: Table, column: str, position: Callable[[str], int]) -> np.ndarray:
    (codes, labels), found = table.distinct(column), []
    for number, label in enumerate(labels):
        try:
            if not label:
                raise InputError(f"its {column} is blank. Fill it in, or remove the row.")
            found.append(position(without_point(label)))
        except InputError as error:
            raise table.error(np.argmax(codes == number), str(error)) from None
    return np.array(found, np.int32)[codes]


def _strata(table: Table, census: Census, columns: Sequence[str]) -> np.ndarray:
    """From one column, or from one for each axis of crossed strata."""
    if not (axes := census.strata.side(of_hosts=True)):
        raise InputError("`strata` names a column, but the run has no strata. Remove it.")
    whole, *crossed = axes
    if len(columns) == 1 and not (crossed and table.is_numeric(columns[0])):
        return _on_axis(table, whole, columns[0])
    if len(columns) != len(crossed) or not crossed:
        wanted = f", or one for each of {listed(whole.strata.axes)}" * bool(crossed)
        raise InputError(f"`strata` must name a column of names such as {whole.names[0]}{wanted}.")
    pairs = zip(crossed, columns, strict=True)
    return np.sum([axis.stride * _on_axis(table, axis, column) for axis, column in pairs], 0)


def _on_axis(table: Table, axis: Axis, column: str) -> np.ndarray:
    """From the strata's names, or from ages."""
    if (bands := _bands(axis)) is None or not table.is_numeric(column):
        return _by_label(table, column, axis.index)
    ages, (low, high) = table.numbers(column, minimum=0), np.transpose(bands)
    for row in np.flatnonzero(ages >= high.max())[:1]:
        raise table.error(row, f"no stratum holds the age {ages[row]:g}. Add one for the oldest.")
    order = np.argsort(low)
    return order[np.searchsorted(low[order], ages, "right") - 1]


def _dealt(table: Table, census: Census, wanted: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Strata at random, as many of each as every place has."""
    stratum, hosts = np.zeros(len(place), np.int32), census.hosts[wanted]
    if census.strata.hosts is not None:
        warn(
            tr(
                "The strata are dealt to the people of {file} at random. If a column holds them, "
                "or their ages, name it with `strata`.",
                file=table.name,
            )
        )
        in_order = np.repeat(np.tile(np.arange(hosts.shape[1]), len(hosts)), hosts.ravel())
        stratum[np.lexsort((np.random.default_rng(0).random(len(place)), place))] = in_order
    return stratum


def _check_counts(
    table: Table, census: Census, wanted: np.ndarray, cell: np.ndarray, by_stratum: bool
) -> None:
    hosts = census.hosts if by_stratum else census.hosts.sum(1, keepdims=True)
    rows = np.bincount(cell, minlength=hosts.size).reshape(hosts.shape)
    for place, stratum in np.argwhere((rows != hosts) & wanted[:, None])[:1]:
        where = f" in {census.region.names[place]}" if census.region else ""
        mend = "Make them equal."
        if by_stratum and (strata := census.strata.hosts):
            where = f" of stratum '{strata.names[stratum]}'{where}"
            sizes = listed(rows[place, : len(strata)], 20)
            mend = f"Give the initial values by stratum, to add up to {sizes}."
        raise InputError(
            f"{table.name} has {so_many(rows[place, stratum], 'person', 'people')}{where}, but the "
            f"initial values add up to {hosts[place, stratum]:,}. {mend}"
        )


def _groups(
    table: Table, column: str, rows: np.ndarray, place: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, and each group's label. A blank cell is in none."""
    codes, cells = table.distinct(column)
    same, labels = pd.factorize(np.array([*map(without_point, cells)], object))
    code = same[codes[rows]]
    member = ~np.array([table.is_empty(label) for label in labels], bool)[code]
    numbers, keys = pd.factorize(place[member].astype(np.int64) * len(labels) + code[member])
    group, own = np.full(len(rows), NO_GROUP, np.int32), labels[keys % len(labels)]
    group[member] = numbers
    if (repeated := pd.Index(own).duplicated()).any():
        warn(
            tr(
                "The {column} {names} is in several places, and is taken as another group in "
                "each. Only the community joins places.",
                column=column,
                names=listed(dict.fromkeys(own[repeated]), 3),
            )
        )
    sizes = np.bincount(numbers)
    if not len(sizes) or sizes.max() < 2:
        warn(
            tr(
                "No two people of {file} share a {column}, so nobody meets there.",
                file=table.name,
                column=column,
            )
        )
    elif len(sizes) > 2 and sizes.max() > _OUTSIZE * np.sort(sizes)[-2]:
        warn(
            tr(
                "The {column} '{own}' holds {most:,} people, far more than any other. If it "
                "stands for none, leave those cells blank, or name it in `missing`.",
                column=column,
                own=own[sizes.argmax()],
                most=sizes.max(),
            )
        )
    return group, own
