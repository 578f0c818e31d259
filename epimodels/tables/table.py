"""A table of text, and its columns as numbers, dates and periods."""

import dataclasses
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from epimodels.errors import InputError, listed, suggestion
from epimodels.tables import dates, numbers
from epimodels.tables.options import Options
from epimodels.tables.periods import Periods, periods_of
from epimodels.tables.tidy import tidy
from epimodels.tables.words import fold, fold_header, is_missing, spellings

_TIME_HEADERS = (
    *("date", "data", "week start", "week end", "epiweek", "epi week", "week", "semana", "se"),
    *("day", "dia", "time", "t", "month", "mes", "year", "ano"),
)
_PLACE_HEADERS = ("place", "name", "municipio", "municipality", "city", "town", "code", "id")


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Text cells, indexed by their row in the file. Every error names the file and the row.

    Attributes:
        notes: What the reader found, and what it left out.
        roles: The headers for `time`, `value`, `place` and `code`, in a format that fixes them.
        origin: The table that these rows were taken from. It settles how they are written.
    """

    name: str
    cells: pd.DataFrame
    options: Options = field(default_factory=Options)
    delimiter: str | None = ","
    notes: tuple[str, ...] = ()
    roles: Mapping[str, str] = field(default_factory=dict)
    origin: "Table | None" = None

    def __len__(self) -> int:
        return len(self.cells)

    def __repr__(self) -> str:
        return f"Table({self.name}: {len(self):,} rows of {listed(self.headers)})"

    @cached_property
    def headers(self) -> list[str]:
        return list(self.cells.columns)

    def error(self, position: int | np.integer, message: str) -> InputError:
        """An error about the row at `position`, counted from 0."""
        return InputError(f"{self.name}, row {self.cells.index[position]}: {message}")

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, header in enumerate(self.headers):
            positions.setdefault(_key(header), []).append(position)
        return positions

    def has(self, column: str) -> bool:
        return _key(column) in self._positions

    def _column(self, column: str) -> np.ndarray:
        matches = self._positions.get(_key(column), [])
        if not matches:
            hint = suggestion(column, self.headers)
            raise InputError(f"{self.name} has no column '{column}'. {hint}")
        # In a table of compartments, S and s may well differ.
        matches = [i for i in matches if self.headers[i] == column] or matches
        if len(matches) > 1:
            raise InputError(f"{self.name} has {len(matches)} columns '{column}'. Rename them.")
        return self.cells.iloc[:, matches[0]].to_numpy(object)

    def _distinct(self, column: str) -> tuple[np.ndarray, list[str]]:
        """Each row's position among the column's distinct cells, and those cells."""
        codes, cells = pd.factorize(self._column(column))
        return codes, cells.tolist()

    def text(self, column: str) -> list[str]:
        return self._column(column).tolist()

    def numbers(
        self, column: str, *, minimum: float = -np.inf, missing: bool = False, counts: bool = False
    ) -> np.ndarray:
        """A column as floats.

        Args:
            missing: An empty cell is NaN, and not an error.
            counts: These are people or cases, so 1.234 is never taken for a fraction unasked.
        """
        codes, cells = self._distinct(column)
        mark = self.options.decimal or (self.origin or self)._decimal_mark(column, counts)
        values = np.array([numbers.to_float(cell, mark) for cell in cells], float)
        for bad in np.flatnonzero(np.isnan(values) | (values < minimum)):
            if missing and is_missing(cells[bad]):
                continue
            row, cell = np.argmax(codes == bad), cells[bad]
            if values[bad] < minimum:
                raise self.error(row, f"{column} is {cell}; it must be {minimum:g} or more.")
            if numbers.evidence([cell]) or numbers.EITHER_WAY.fullmatch(cell):
                mend = f"Write a finite number with '{mark}' as its decimal mark, or set `decimal`."
            else:
                mend = "Write 0 for none." if cell == "-" else "Write a number there."
            raise self.error(row, f"{column} is '{cell}'. {mend}")
        return values[codes]

    @cached_property
    def _marks_required(self) -> set[str]:
        if self.delimiter is None:
            return set()  # a workbook's true numbers say nothing of those typed as text
        return set(numbers.evidence(pd.unique(self.cells.to_numpy(object).ravel())))

    def _decimal_mark(self, column: str, counts: bool) -> str:
        codes, cells = self._distinct(column)
        if required := numbers.evidence(cells):
            return next(iter(required))
        doubtful = [cell for cell in cells if numbers.EITHER_WAY.fullmatch(numbers.plain(cell))]
        if not doubtful:
            return "."
        if mark := numbers.presumed_mark(cells, self._marks_required, self.delimiter, counts):
            return mark
        cell = doubtful[0]
        fraction, thousands = (".", ",") if "." in cell else (",", ".")
        raise self.error(
            np.argmax(codes == cells.index(cell)),
            f"{column} is '{cell}', which could be {numbers.to_float(cell, thousands):.0f} or a "
            f'fraction. Set decimal = "{thousands}" for the first, or decimal = "{fraction}".',
        )

    def is_numeric(self, column: str) -> bool:
        """Whether every cell is a number or missing, even if its decimal mark is in doubt."""
        return all(map(numbers.could_be_number, self._distinct(column)[1]))

    def dates(self, column: str) -> np.ndarray:
        """A column as `datetime64[D]`."""
        codes, cells = self._distinct(column)
        readings = [dates.readings(cell) for cell in cells]
        for position, cell in enumerate(cells):
            if not readings[position]:
                serial = re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", cell)
                mend = "Format the spreadsheet's column as dates" if serial else "Write a date"
                row = np.argmax(codes == position)
                raise self.error(row, f"{column} is '{cell}'. {mend} like 2024-01-31.")
        order = self.options.date_order or (self.origin or self)._date_order(column)
        for position, cell in enumerate(cells):
            if order not in readings[position]:
                raise self.error(
                    np.argmax(codes == position),
                    f"{column} is '{cell}', which is not a {order} date. Write every date one "
                    "way, or change `date_order`.",
                )
        return np.array([reading[order] for reading in readings], "datetime64[D]")[codes]

    def _date_order(self, column: str) -> str:
        codes, cells = self._distinct(column)
        readings = {cell: found for cell in cells if (found := dates.readings(cell))}
        orders = dates.plausible_orders(list(readings.values()))
        for cell, found in readings.items():
            if len(meanings := dict.fromkeys(found[order] for order in orders)) > 1:
                keys = " or ".join(f'"{order}"' for order in orders)
                raise self.error(
                    np.argmax(codes == cells.index(cell)),
                    f"{column} is '{cell}', which could be {' or '.join(map(str, meanings))}, "
                    f"and no row settles it. Set date_order = {keys}.",
                )
        # Where no order fits every row, the commonest shows which rows are odd.
        return max(orders or dates.ORDERS, key=lambda o: sum(o in r for r in readings.values()))

    def periods(self, column: str | None = None) -> Periods:
        """The days that each row covers. With no column named, the table's evident one."""
        return periods_of(self, column or self.evident("time"))

    def evident(self, role: str) -> str:
        """The header for `time` or `place`, from the file's format or from usual names."""
        usual = {"time": _TIME_HEADERS, "place": _PLACE_HEADERS}[role]
        if found := self.roles.get(role) or next(filter(self.has, usual), None):
            return self.headers[self._positions[_key(found)][0]]
        raise InputError(f"{self.name}: which of {listed(self.headers)} is the {role}? Name it.")

    def take(self, rows: np.ndarray) -> Self:
        """The rows at these positions, or under this mask."""
        return dataclasses.replace(self, cells=self.cells.iloc[rows], origin=self.origin or self)

    def where(self, values: Mapping[str, Any]) -> Self:
        """The rows that have, in each of these columns, the value or one of the values given."""
        table = self
        for column, wanted in values.items():
            table = table.take(table.matches(column, wanted))
        return table

    def for_place(self, place: object, column: str | None = None) -> Self:
        """The rows of one place, by name or by code."""
        return self.where({column or self.evident("place"): place})

    def matches(self, column: str, wanted: Any) -> np.ndarray:
        """Which rows have this value, or one of these. A value in no row is an error."""
        values = wanted if isinstance(wanted, list | tuple | set) else [wanted]
        if not values:
            raise InputError(f"{self.name}: the list for '{column}' is empty. Give a value.")
        return np.any([self._match(column, value) for value in values], axis=0)

    def _match(self, column: str, value: object) -> np.ndarray:
        code = self.roles.get("code") if fold(column) == self.roles.get("place") else None
        codes, cells = self._distinct(code if code and fold(value).isdecimal() else column)
        exact, *short = spellings(value)
        found = [fold(cell) == exact for cell in cells]
        if not any(found):
            found = [fold(cell) in short or spellings(cell)[1:] == [exact] for cell in cells]
        if not any(found):
            raise InputError(f"{self.name} has no {column} '{value}'. {suggestion(value, cells)}")
        rows = np.array(found)[codes]
        if code and len(namesakes := pd.unique(self._column(code)[rows])) > 1:
            raise InputError(f"{self.name}: '{value}' could be {listed(namesakes)}. Use the code.")
        return rows

    def refuse_repeats(self, keys: Iterable[Hashable], what: str) -> None:
        """Name the first two rows that share a key, given one key for each row."""
        seen: dict[Hashable, int] = {}
        for row, key in enumerate(keys):
            if (first := seen.setdefault(key, row)) != row:
                shown = ", ".join(map(str, key)) if isinstance(key, tuple) else key
                raise self.error(
                    row,
                    f"{what} {shown} comes twice, here and in row {self.cells.index[first]}. "
                    "Keep one row, add them up, or choose rows with `where`.",
                )

    def to_pandas(self) -> pd.DataFrame:
        """The table as `surto read` shows it: dates, numbers and text, in order of time."""
        return tidy(self)


def _key(header: str) -> str:
    return fold_header(header).replace(" ", "")
