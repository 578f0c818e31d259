"""A table as `read_table` gives it: its cells, and what they mean."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Self

import pandas as pd

from epimodels.support.errors import InputError, listed
from epimodels.tables.cells import Cells
from epimodels.tables.meaning.tidy import tidy
from epimodels.tables.time.columns import time_column
from epimodels.tables.time.periods import Periods
from epimodels.tables.time.timing import timing_of

_PLACE_HEADERS = ("place", "name", "municipio", "municipality", "city", "town", "code", "id")


@dataclass(frozen=True, eq=False, repr=False)
class Table(Cells):
    """A table as `read_table` returns it, whose cells stay text until they are asked for.

    `text`, `numbers` and `dates` give a column as it is written, and `to_pandas` gives the whole
    table as it is understood. A column is found whatever its case, accents and spacing. Every error
    names the file and the row.

    Attributes:
        name: What messages call the table, which is its file's path if it has one.
        cells: A DataFrame of the cells as text, indexed by their row in the file.
        options: The keys that it was read with.
        delimiter: The character that parts the cells of a text file.
        notes: Sentences that say what the reader found, and what it left out.
        roles: The headers of the `time`, `value`, `place`, `code` and `stratum`, in a format that
            fixes them, such as TabNet's.
        origin: The table that these rows were chosen from, if any. It settles how they are written.
    """

    def periods(self, column: str | None = None) -> Periods:
        """The days that each row covers. With no column named, the table's evident one."""
        return timing_of(self, column).periods

    def evident(self, role: str) -> str:
        """The header for `time` or `place`, from the file's format or from usual names."""
        return {"time": time_column, "place": place_column}[role](self)

    def for_place(self, place: object, column: str | None = None) -> Self:
        """Keep the rows of one place.

        Args:
            place: Its name or its code.
            column: The header of the column of places. With None, it is the evident one.

        Returns:
            A `Table` of those rows.
        """
        return self.where({column or self.evident("place"): place})

    def to_pandas(self) -> pd.DataFrame:
        """Give the table as it was understood, and as `surto read` shows it.

        Returns:
            A DataFrame of dates, numbers and text, in order of time. It has all the columns; or,
            where the table had to be reshaped, as a line list is, its times, labels and values. Its
            `attrs["notes"]` say what was understood.
        """
        return tidy(self)


def place_labels(table: Cells, column: str, places: Container[str] | None) -> list[str]:
    """Each row's code, where the file and the places have them: a name could find a namesake."""
    if table.header(column) == table.roles.get("place") and "code" in table.roles:
        codes = table.text(table.roles["code"])
        if places is None or any(code in places for code in set(codes)):
            return codes
    return table.text(column)


def place_column(table: Cells) -> str:
    if found := table.roles.get("place") or next(filter(table.has, _PLACE_HEADERS), None):
        return table.header(found)
    raise InputError(f"{table.name}: which of {listed(table.headers)} is the place? Name it.")
