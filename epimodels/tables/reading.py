"""From a file or a DataFrame to a `Table`."""

import dataclasses
import os
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from epimodels.errors import InputError, unknown
from epimodels.tables import brazil
from epimodels.tables.grids import frame_grid, read_grid
from epimodels.tables.layout import Layout, find_table, trim
from epimodels.tables.options import Options
from epimodels.tables.table import Table

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Table


def read_table(source: TableSource, **options: Any) -> Table:
    """Read delimited text or an xlsx workbook, or take a DataFrame.

    Titles, totals and footnotes are left out, and a TabNet export gets a row for each place and
    time. Whatever could be read in two ways is refused, with the option that settles it.

    Args:
        options: Any of `encoding`, `sheet`, `header_row`, `decimal`, `date_order`, `weeks`,
            `year`, `where` and `skip`; see `epimodels.tables.Options`.
    """
    keys = [field.name for field in dataclasses.fields(Options)]
    for key in options.keys() - keys:
        raise unknown("option", key, keys)
    given = Options(**options)
    if not isinstance(source, Table):
        return _chosen_rows(_read(source, given), given)
    if options:
        source = dataclasses.replace(source, options=dataclasses.replace(source.options, **options))
    return _chosen_rows(source, given)


def _read(source: object, options: Options) -> Table:
    delimiter: str | None
    if isinstance(source, pd.DataFrame):
        name, delimiter, notes = "the table", ",", []
        layout = trim(name, Layout(*frame_grid(source)))
    elif isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        grid = read_grid(name, options)
        delimiter, notes = grid.delimiter, grid.notes
        layout = find_table(name, grid.rows, options.header_row)
    else:
        raise InputError(f"expected a file's path or a DataFrame, not a {type(source).__name__}.")
    cells = pd.DataFrame(list(layout.rows.values()), list(layout.rows), layout.headers, object)
    table = Table(name, cells, options, delimiter, (*notes, *layout.notes))
    return brazil.as_infodengue(table) or brazil.as_tabnet(table, layout) or table


def _chosen_rows(table: Table, options: Options) -> Table:
    table = table.where(options.where or {})
    if options.skip:
        skipped = np.all([table.matches(*pair) for pair in options.skip.items()], axis=0)
        if skipped.all():
            raise InputError(f"{table.name}: `skip` leaves no rows. Change it.")
        table = table.take(~skipped)
    return table
