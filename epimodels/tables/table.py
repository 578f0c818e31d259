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
    """`text`, `numbers` and `dates` give a column as it is written, and `to_pandas` the whole table
    as it is understood."""

    def periods(self, column: str | None = None) -> Periods:
        """The days that each row covers. With no column named, the table's evident one."""
        return timing_of(self, column).periods

    def evident(self, role: str) -> str:
        """The header for `time` or `place`, from the file's format or from usual names."""
        return {"time": time_column, "place": place_column}[role](self)

    def for_place(self, place: object, column: str | None = None) -> Self:
        """The rows of one place, by name or by code."""
        return self.where({column or self.evident("place"): place})

    def to_pandas(self) -> pd.DataFrame:
        """The table as `surto read` shows it: dates, numbers and text, in order of time.

        Its `attrs["notes"]` say what was understood.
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
