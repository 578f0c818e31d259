"""From a file or a DataFrame to a `Table`."""

import dataclasses
import os
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from epimodels.support.arguments import keep_iterators
from epimodels.support.errors import InputError, unknown
from epimodels.tables.cells import chosen
from epimodels.tables.formats import tabnet_infodengue
from epimodels.tables.formats.dataframes import frame_grid
from epimodels.tables.formats.detection import read_grid
from epimodels.tables.formats.layout import Grid, Layout, find_table
from epimodels.tables.formats.long_csv import IrregularError
from epimodels.tables.meaning.line_lists import columns_in_use
from epimodels.tables.options import KEYS, Options, of_columns
from epimodels.tables.table import Table

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Table

_MOST_TOTALS = 1000


def read_table(source: TableSource, **options: Any) -> Table:
    """Read a table of cases, places, contacts or weather, as it was published.

    Titles, totals and footnotes are left out, and a TabNet export gets a row for each place and
    time. Whatever could be read in two ways is refused, with the key that settles it.

    Args:
        source: The path of delimited text, xlsx, Parquet or dBase, which may be compressed by gzip,
            bzip2, xz or zip; or a DataFrame; or a `Table`, to which the keys are added.

    Keyword Args:
        **options: Any of the keys of data files in the manual.

    Returns:
        A `Table`. Its `to_pandas()` is the table as it was understood, and its `notes` say what was
        found and left out. Other readers take it in the place of a file.

    Example:
        >>> import pandas as pd
        >>> from epimodels import read_table
        >>> rows = pd.DataFrame({"date": ["01/02/2024", "02/02/2024"], "cases": ["12", "<5"]})
        >>> table = read_table(rows, date_order="day-first", replace={"<5": 2})
        >>> table.numbers("cases").tolist()
        [12.0, 2.0]
    """
    return _table(source, options, narrow=False)


def read_over_time(source: TableSource, **options: Any) -> Table:
    """As `read_table`, for a caller that names all the columns it needs: a long line list is then
    read in those alone. An option of None is not given."""
    return _table(source, {k: v for k, v in options.items() if v is not None}, narrow=True)


def _table(source: TableSource, options: dict[str, Any], narrow: bool) -> Table:
    for key in options.keys() - KEYS:
        raise unknown("option", key, KEYS)
    if isinstance(source, Table):
        return _with_options(source, options)
    given = Options(**options)
    if isinstance(source, pd.DataFrame):
        table = _from_grid("the table", frame_grid(source), given, narrow)
    elif isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        try:
            table = _from_grid(name, read_grid(name, given), given, narrow)
        except IrregularError:
            table = _from_grid(name, read_grid(name, given, row_by_row=True), given, narrow)
    else:
        raise InputError(f"expected a file's path or a DataFrame, not a {type(source).__name__}.")
    return chosen(table, of_columns(given, wanted=False))


def _with_options(table: Table, options: dict[str, Any]) -> Table:
    """Choices of rows add to those made before, which say what is not zero but unobserved."""
    keep_iterators(options)
    old, merged = table.options, dataclasses.replace(table.options, **options)
    new = Options(where=options.get("where"), skip=options.get("skip"), across=merged.across)
    where, skip = {**(old.where or {}), **(new.where or {})}, old.skips + new.skips
    merged = dataclasses.replace(merged, where=where or None, skip=skip or None)
    return chosen(dataclasses.replace(table, options=merged), of_columns(new, wanted=False))


def _from_grid(name: str, grid: Grid, options: Options, narrow: bool) -> Table:
    layout = find_table(name, grid, options.header_row)
    cells = _cells(layout)
    if grid.rest:
        kept = list(range(len(layout.headers)))
        if narrow and options.line_list:
            kept = columns_in_use(Table(name, cells, options, grid.delimiter))
        rest = grid.rest([layout.used[i] for i in kept])
        rest = _without_gaps(rest.set_axis(cells.columns[kept], axis=1), options)
        if len(kept) == len(layout.headers) and len(totals := _like_totals(rest)):
            # Whether `Total` is a sum or a category shows only in the whole file.
            rows = grid.rows | {
                n: _widened(row, layout) for n, *row in totals.itertuples(name=None)
            }
            grid = dataclasses.replace(grid, rows=dict(sorted(rows.items())))
            layout, rest = find_table(name, grid, options.header_row), rest.drop(totals.index)
        cells = _joined(_cells(layout).iloc[:, kept], rest)
    table = Table(name, cells, options, grid.delimiter, (*grid.notes, *layout.notes))
    return (
        tabnet_infodengue.as_infodengue(table)
        or tabnet_infodengue.as_tabnet(table, layout)
        or table
    )


def _cells(layout: Layout) -> pd.DataFrame:
    return pd.DataFrame(list(layout.rows.values()), list(layout.rows), layout.headers, object)


def _without_gaps(rows: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Without empty rows, and the headers that files bring along when they are joined."""
    empty, again = np.ones((2, len(rows)), bool)
    for header, column in rows.items():
        empty &= empty.any() and (column == "").to_numpy()
        again &= again.any() and (column == header).to_numpy()
    # Among a few of a line list's columns, an empty row is a case that has no date.
    gaps = again if options.line_list else empty | again
    return rows[~gaps] if gaps.any() else rows


def _like_totals(rows: pd.DataFrame) -> pd.DataFrame:
    found = [column.str.contains("tota", case=False).to_numpy(bool) for _, column in rows.items()]
    return rows.iloc[np.flatnonzero(np.any(found, axis=0))[:_MOST_TOTALS]]


def _widened(cells: list[str], layout: Layout) -> list[str]:
    by_position = dict(zip(layout.used, cells, strict=True))
    return [by_position.get(position, "") for position in range(layout.used[-1] + 1)]


def _joined(ends: pd.DataFrame, rest: pd.DataFrame) -> pd.DataFrame:
    """In the file's order, and as compact as `rest` is."""
    lines = np.r_[ends.index, rest.index]
    order = np.argsort(lines, kind="stable")
    columns = {}
    for n in range(ends.shape[1]):
        few, many = pd.array(ends.iloc[:, n], "str"), rest.iloc[:, n].array
        if isinstance(many, pd.Categorical):
            columns[n] = pd.api.types.union_categoricals([pd.Categorical(few), many])[order]
        else:
            columns[n] = pd.concat([pd.Series(few), pd.Series(many, dtype="str")]).array[order]
    return pd.DataFrame(columns, lines[order], copy=False).set_axis(ends.columns, axis=1)
