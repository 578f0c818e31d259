"""A table's cells, which stay text until they are asked for as numbers or dates."""

import dataclasses
import math
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from epimodels.support.arguments import each_of
from epimodels.support.errors import InputError, listed, suggestion, warn
from epimodels.tables.options import Options, as_toml, skipping
from epimodels.tables.parsing import dates, numbers
from epimodels.tables.parsing.headers import says
from epimodels.tables.parsing.words import fold, fold_header, is_missing, spellings
from epimodels.translation import tr

_DEGREES = ("latitude", "longitude")
_CLOCK = r",?[T ]\d\d?:\d\d.*"
_MANY_ROWS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Cells:
    """Text cells, indexed by their row in the file. Every error names the file and the row.

    Attributes:
        notes: What the reader found, and what it left out.
        roles: The headers for `time`, `value`, `place`, `code` and `stratum`, in a format that
            fixes them.
        origin: The table that these rows were taken from. It settles how they are written.
    """

    name: str
    cells: pd.DataFrame
    options: Options = field(default_factory=Options)
    delimiter: str | None = ","
    notes: tuple[str, ...] = ()
    roles: Mapping[str, str] = field(default_factory=dict)
    origin: "Cells | None" = None

    def __len__(self) -> int:
        return len(self.cells)

    def __repr__(self) -> str:
        return f"Table({self.name}: {len(self):,} rows of {listed(self.headers)})"

    @cached_property
    def headers(self) -> list[str]:
        """The names of the columns, as the file spells them."""
        return list(self.cells.columns)

    def error(self, position: int | np.integer, message: str) -> InputError:
        """An error about the row at `position`, counted from 0."""
        return InputError(f"{self.name}, row {self.cells.index[position]}: {message}")

    def warn(self, position: int | np.integer, message: str) -> None:
        """A warning about the row at `position`."""
        row = self.cells.index[position]
        warn(tr("{file}, row {row}: {message}", file=self.name, row=row, message=message))

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, header in enumerate(self.headers):
            positions.setdefault(_key(header), []).append(position)
        return positions

    def has(self, column: str) -> bool:
        return _key(column) in self._positions

    def _position(self, column: str) -> int:
        matches = self._positions.get(_key(column), [])
        if not matches:
            hint = suggestion(column, self.headers)
            raise InputError(f"{self.name} has no column '{column}'. {hint}")
        # In a table of compartments, S and s may well differ.
        matches = [i for i in matches if self.headers[i] == column] or matches
        if len(matches) > 1:
            raise InputError(f"{self.name} has {len(matches)} columns '{column}'. Rename them.")
        return matches[0]

    def header(self, column: str) -> str:
        """A column's name as the file spells it."""
        return self.headers[self._position(column)]

    def _column(self, column: str) -> pd.Series:
        return self.cells.iloc[:, self._position(column)]

    @cached_property
    def _factorized(self) -> dict[int, tuple[np.ndarray, list[str]]]:
        return {}

    def distinct(self, column: str) -> tuple[np.ndarray, list[str]]:
        """Each row's position among the column's distinct cells, and those cells."""
        if (position := self._position(column)) not in self._factorized:
            self._factorized[position] = _factorize(self._column(column))
        return self._factorized[position]

    def text(self, column: str) -> list[str]:
        """Give a column as text.

        Args:
            column: Its header.

        Returns:
            A list with each row's cell.
        """
        return self._column(column).tolist()

    @property
    def _missing_marks(self) -> list[Any]:
        return [] if self.options.missing is None else each_of(self.options.missing)

    @cached_property
    def _stand_ins(self) -> dict[str | float, float]:
        """What the user's marks stand for, by their text and by any value that they spell."""
        marks = dict.fromkeys(self._missing_marks, math.nan)
        pairs = (marks | dict(self.options.replace or {})).items()
        return {_mark_key(str(mark), "."): float(number) for mark, number in pairs}

    def is_empty(self, cell: str) -> bool:
        """Whether a cell holds nothing, by the usual marks or by the option `missing`."""
        found = self._stand_ins.get(_mark_key(cell, ".")) if self._stand_ins else None
        return is_missing(cell) if found is None else math.isnan(found)

    def numbers(
        self, column: str, *, minimum: float = -np.inf, missing: bool = False, counts: bool = False
    ) -> np.ndarray:
        """Give a column as numbers, row by row as they are written.

        Args:
            column: Its header.
            minimum: A value below this is an error.
            missing: Take an empty cell as NaN, and not as an error.
            counts: These are people or cases, so `1.234` is never taken for a fraction unasked.

        Returns:
            An array with a float for each row.
        """
        codes, cells = self.distinct(column)
        mark = self.options.decimal or (self.origin or self)._decimal_mark(
            column, counts, self._is_angle(column)
        )
        values = np.array([numbers.to_float(cell, mark) for cell in cells], float)
        empty = np.array([is_missing(cell) for cell in cells], bool)
        for position, cell in enumerate(cells if self._stand_ins else ()):
            if (found := self._stand_ins.get(_mark_key(cell, mark))) is not None:
                values[position], empty[position] = found, math.isnan(found)
        unread = np.isnan(values) & ~(missing & empty)
        for bad in np.flatnonzero(unread | (values < minimum)):
            row, cell = np.argmax(codes == bad), cells[bad]
            if values[bad] < minimum:
                raise self.error(row, f"{column} is {cell}; it must be {minimum:g} or more.")
            if numbers.evidence([cell]) or numbers.EITHER_WAY.fullmatch(cell):
                mend = f"Write a finite number with '{mark}' as its decimal mark, or set `decimal`."
            elif empty[bad]:
                mend = "Write a number there."
            else:
                mend = self._advice_on_marks(
                    [cells[i] for i in np.flatnonzero(unread & ~empty)], missing
                )
            raise self.error(row, f"{column} is '{cell}'. {mend}")
        return values[codes]

    def _advice_on_marks(self, marks: list[str], may_be_missing: bool) -> str:
        if len(marks) > 8:
            return "Write a number there."
        known = self._missing_marks
        values = {**(self.options.replace or {}), **dict.fromkeys(marks, 0)}
        withheld = f"for a value that is withheld, set missing = {as_toml(known + marks)}; "
        return (
            f"Write a number there; or, {withheld * may_be_missing}for one that you know, "
            f"set it as in replace = {as_toml(values)}."
        )

    @cached_property
    def _marks_required(self) -> set[str]:
        if self.delimiter is None:
            return set()  # a workbook's true numbers say nothing of those typed as text
        columns = (column.unique() for _, column in self.cells.items())
        return {mark for cells in columns for mark in numbers.evidence(cells)}

    def _is_angle(self, column: str) -> bool:
        named = (self.roles.get(kind, "") for kind in _DEGREES)
        return _key(column) in map(_key, named) or says(column, *_DEGREES)

    def _decimal_mark(self, column: str, counts: bool, is_angle: bool) -> str:
        codes, cells = self.distinct(column)
        if required := numbers.evidence(cells):
            return next(iter(required))
        doubtful = [cell for cell in cells if numbers.EITHER_WAY.fullmatch(numbers.plain(cell))]
        if not doubtful:
            return "."
        cell = doubtful[0]
        fraction, thousands = (".", ",") if "." in cell else (",", ".")
        if is_angle:
            return fraction  # no angle is a thousand degrees
        if mark := numbers.presumed_mark(cells, self._marks_required, self.delimiter, counts):
            return mark
        raise self.error(
            np.argmax(codes == cells.index(cell)),
            f"{column} is '{cell}', which could be {numbers.to_float(cell, thousands):.0f} or a "
            f'fraction. Set decimal = "{thousands}" for the first, or decimal = "{fraction}".',
        )

    def is_numeric(self, column: str) -> bool:
        """Whether every cell is a number or missing, even if its decimal mark is in doubt."""
        return all(
            numbers.could_be_number(cell) or _mark_key(cell, ".") in self._stand_ins
            for cell in self.distinct(column)[1]
        )

    def _days(self, column: str) -> tuple[np.ndarray, list[str]]:
        """As `distinct`. Times of day could make millions of cells differ, so they go first."""
        cells = self._column(column)
        if len(cells) > _MANY_ROWS and cells[:_MANY_ROWS].str.contains(":", regex=False).any():
            return _factorize(cells.astype("str").str.replace(_CLOCK, "", regex=True))
        return self.distinct(column)

    def dates(self, column: str, *, missing: bool = False) -> np.ndarray:
        """Give a column as dates.

        Args:
            column: Its header.
            missing: Take an empty cell as NaT, and not as an error.

        Returns:
            An array with a `datetime64[D]` for each row.
        """
        codes, cells = self._days(column)
        readings = [dates.readings(cell) for cell in cells]
        empty = [missing and self.is_empty(cell) for cell in cells]
        if unread := [
            c for c, *known in zip(cells, readings, empty, strict=True) if not any(known)
        ]:
            serial = re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", cell := unread[0])
            mend = "Format the spreadsheet's column as dates" if serial else "Write a date"
            skip = f", or set {skipping(self.options, {column: unread})}" * (
                len(unread) < min(9, len(cells))
            )
            row = np.argmax(codes == cells.index(cell))
            raise self.error(row, f"{column} is '{cell}'. {mend} like 2024-01-31{skip}.")
        order = self.options.date_order or (
            self.origin._date_order(column)
            if self.origin
            else self._date_order(column, codes, cells)
        )
        for position, cell in enumerate(cells):
            if order not in readings[position] and not empty[position]:
                raise self.error(
                    np.argmax(codes == position),
                    f"{column} is '{cell}', which is not a {order} date. Write every date one "
                    "way, or change `date_order`.",
                )
        found = [None if none else each[order] for each, none in zip(readings, empty, strict=True)]
        return np.array(found, "datetime64[D]")[codes]

    @cached_property
    def _orders_elsewhere(self) -> set[str]:
        """Those that suit all the table's columns of dates, which one program wrote."""
        orders = set(dates.ORDERS)
        for _, column in self.cells.items():
            found = [dates.readings(cell) for cell in column[:_MANY_ROWS].unique()[:500] if cell]
            if found and all(found):
                orders &= set(dates.plausible_orders(found)) or orders
        return orders

    def _date_order(self, column: str, *days: Any) -> str:
        codes, cells = days or self._days(column)
        readings = {cell: found for cell in cells if (found := dates.readings(cell))}
        orders = dates.plausible_orders(list(readings.values())) if readings else []
        if len({tuple(found[order] for found in readings.values()) for order in orders}) > 1:
            orders = [order for order in orders if order in self._orders_elsewhere] or orders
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

    def take(self, rows: np.ndarray) -> Self:
        """The rows at these positions, or under this mask."""
        return dataclasses.replace(self, cells=self.cells.iloc[rows], origin=self.origin or self)

    def where(self, values: Mapping[str, Any]) -> Self:
        """Keep the rows that have certain values.

        Args:
            values: For each column, the value or a list of the values to keep, as in
                `{"state": ["BA", "SE"]}`. A value that is in no row is an error.

        Returns:
            A table of the rows that match in all these columns.
        """
        table = self
        for column, wanted in values.items():
            table = table.take(table.matches(column, wanted))
        where = {**(self.options.where or {}), **values} or None
        return dataclasses.replace(table, options=dataclasses.replace(self.options, where=where))

    def matches(self, column: str, wanted: Any) -> np.ndarray:
        """Which rows have this value, or one of these. A value in no row is an error."""
        values = wanted if isinstance(wanted, list | tuple | set) else [wanted]
        if not values:
            raise InputError(f"{self.name}: the list for '{column}' is empty. Give a value.")
        return np.any([self._match(column, value) for value in values], axis=0)

    def _match(self, column: str, value: object) -> np.ndarray:
        code = self.roles.get("code") if fold(column) == self.roles.get("place") else None
        codes, cells = self.distinct(code if code and spellings(value)[0].isdecimal() else column)
        exact, *short = spellings(value)
        found = [spellings(cell)[0] == exact for cell in cells]
        if not any(found):
            found = [
                spellings(cell)[0] in short or spellings(cell)[1:] == [exact] for cell in cells
            ]
        if not any(found):
            raise InputError(f"{self.name} has no {column} '{value}'. {suggestion(value, cells)}")
        rows = np.array(found)[codes]
        if code and len(namesakes := self._column(code)[rows].unique()) > 1:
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
                    "Keep one row, or choose rows with `where`.",
                )


AnyCells = TypeVar("AnyCells", bound=Cells)


def chosen(table: AnyCells, options: Options) -> AnyCells:
    """The rows that `where` keeps and `skip` does not leave out."""
    if not (skips := [pairs for pairs in options.skips if pairs]):
        return table.where(options.where or {})
    kept = np.ones(len(table), bool)
    for pair in (options.where or {}).items():
        kept[kept] = (table if kept.all() else table.take(kept)).matches(*pair)
    for pairs in skips:
        kept &= ~np.all([table.matches(*pair) for pair in pairs.items()], axis=0)
    if not kept.any():
        raise InputError(f"{table.name}: `skip` leaves no rows. Change it.")
    return table.take(kept)


def before_where(table: Cells) -> Cells:
    """With the rows that `where` passed over; the table itself if there are none."""
    if table.origin is None:
        return table
    skips = [pairs for pairs in table.options.skips if all(map(table.has, pairs))]
    whole = chosen(dataclasses.replace(table.origin, options=table.options), Options(skip=skips))
    return whole if len(whole) > len(table) else table


def _factorize(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    codes, cells = pd.factorize(column)
    return codes.astype(np.int32), cells.tolist()


def _mark_key(cell: str, decimal: str) -> str | float:
    number = numbers.to_float(cell, decimal)
    return fold(cell).replace(" ", "") if math.isnan(number) else number


def _key(header: str) -> str:
    return fold_header(header).replace(" ", "")
