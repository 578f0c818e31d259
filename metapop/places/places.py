"""Places: their names, ids and numbers."""

import dataclasses
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epimodels.support.errors import InputError, listed, unknown, warn
from epimodels.tables import Table, TableSource, fold, read_table
from epimodels.tables.cells import Cells
from epimodels.tables.parsing.numbers import could_be_number, to_float
from epimodels.tables.parsing.words import fold_header, is_unplaced, spellings, without_point
from epimodels.tables.table import place_column, place_labels
from epimodels.translation import tr

_CODED = re.compile(r"(\d{6,7}) (\D+)")
_EARTH_RADIUS_KM = 6371.0088
_ROLES = ("id", "name", "population", "latitude", "longitude")
_DEGREES = {"latitude": 90, "longitude": 360}


@dataclass(frozen=True, eq=False, repr=False)
class Places:
    """The places of a region, with their names and numbers, as `read_places` returns them.

    Attributes:
        given_names: Each place's name as the table has it, or its id if it has no name.
        ids: Each place's id as text, or its name if the table has no ids.
        columns: An array over the places for each numeric column, such as `population`. Expressions
            may name them.
    """

    given_names: tuple[str, ...]
    ids: tuple[str, ...]
    columns: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"Places({listed(self.names, 5)}; columns {listed(self.columns)})"

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The places' distinct names, in which namesakes carry their id in brackets."""
        uses = Counter(map(fold, self.given_names))
        pairs = zip(self.given_names, self.ids, strict=True)
        return tuple(name if uses[fold(name)] == 1 else f"{name} ({id_})" for name, id_ in pairs)

    @cached_property
    def _positions(self) -> dict[str, set[int]]:
        found = defaultdict(set)
        for labels in self.given_names, self.names:
            for position, label in enumerate(labels):
                found[fold(label)].add(position)
        for position, id_ in enumerate(self.ids):
            for short in spellings(id_)[1:]:
                found[short].add(position)
        return {**found, **{fold(id_): {position} for position, id_ in enumerate(self.ids)}}

    def _matches(self, place: object) -> set[int]:
        """By id or name; by six digits for seven, or seven for six; or as `292740 SALVADOR`."""
        exact, *short = spellings(place)
        if exact in self._positions:
            return self._positions[exact]
        if coded := _CODED.fullmatch(exact):
            return self._matches(coded[1])
        return {i for code in short for i in self._positions.get(code, ()) if self.ids[i] == code}

    def __contains__(self, place: object) -> bool:
        return bool(self._matches(place))

    def index(self, place: object) -> int:
        """Find a place's position in the order of the places.

        Args:
            place: Its id, or its name in any case and with or without accents. An IBGE code may
                have six digits or seven. A name that several places share is refused.

        Returns:
            The position, counted from 0.
        """
        matches = self._matches(place)
        if not matches:
            raise unknown("place", place, self.names)
        if len(matches) > 1:
            options = listed(self.names[position] for position in sorted(matches))
            raise InputError(f"'{place}' could be {options}. Use the id.")
        if coded := _CODED.fullmatch(fold(place)):
            self._doubt_name(min(matches), coded[2])
        return min(matches)

    def _doubt_name(self, position: int, name: str) -> None:
        """Names change, so one that is unknown passes. Another place's name is a likely mistake."""
        if position not in (named := self._positions.get(fold(name), {position})):
            warn(
                tr(
                    "the code of {names} comes with the name of {names_2}. The code was taken; "
                    "mend whichever is wrong.",
                    names=self.names[position],
                    names_2=self.names[min(named)],
                )
            )

    def locate(
        self, table: Cells, column: str | None = None, *, cases: np.ndarray | None = None
    ) -> np.ndarray:
        """The position of each row's place. Rows marked `ignorado` get -1, and a warning that
        counts their `cases`."""
        column = column or place_column(table)
        names, labels = table.text(column), place_labels(table, column, self)
        found: dict[str, int] = {}
        for row, (label, name) in enumerate(zip(labels, names, strict=True)):
            if label not in found:
                try:
                    unplaced = label not in self and is_unplaced(name)
                    found[label] = -1 if unplaced else self.index(label)
                except InputError as error:
                    raise table.error(row, f"{error} Or choose rows with `where`.") from None
                if not unplaced:
                    self._doubt_name(found[label], name)
        positions = np.array([found[label] for label in labels])
        if (lost := positions < 0).any():
            if cases is None and "value" in table.roles:
                cases = table.numbers(table.roles["value"])
            size = (
                tr("the rows")
                if cases is None
                else tr("{count:,.0f} cases", count=cases[lost].sum())
            )
            which = listed(dict.fromkeys(np.array(names)[lost]))
            warn(
                tr(
                    "{file}: {size} of no known place were left out ({which}).",
                    file=table.name,
                    size=size,
                    which=which,
                )
            )
        return positions

    def column(self, name: str, purpose: str) -> np.ndarray:
        """A column with a number for every place, which `purpose` needs."""
        if name not in self.columns or np.isnan(self.columns[name]).any():
            raise InputError(f"{purpose} needs every place's {name}. Add that column, or name it.")
        return self.columns[name]

    def distances(self) -> np.ndarray:
        """Measure the distance between every two places, from their latitudes and longitudes.

        Returns:
            A square array of great-circle distances in km, in the order of the places.
        """
        lat, lon = (np.radians(self.column(c, "a distance")) for c in ("latitude", "longitude"))
        north, east = (np.sin((angle[:, None] - angle) / 2) ** 2 for angle in (lat, lon))
        chord = np.sqrt(north + np.cos(lat[:, None]) * np.cos(lat) * east)
        return 2 * _EARTH_RADIUS_KM * np.arcsin(chord.clip(max=1))


def read_places(source: TableSource, columns: Mapping[str, str] | None = None) -> Places:
    """Read the places of a region from a table with a row for each.

    It needs an `id` or a `name` column. `population`, `latitude` and `longitude` (in degrees) are
    optional, and any numeric column can be named in expressions.

    Args:
        source: A file's path, a DataFrame, or a `Table` from `read_table`.
        columns: The table's headers for `id`, `name`, `population`, `latitude` and `longitude`,
            where they differ, as in `{"name": "NM_MUN"}`. Any other key renames a numeric column
            for use in expressions. With None, the headers are those names.

    Returns:
        The `Places`, in the order of the rows.

    Example:
        >>> import pandas as pd
        >>> from metapop import read_places
        >>> towns = pd.DataFrame({"town": ["Ilhéus", "Una"], "population": [180_000, 24_000]})
        >>> read_places(towns, columns={"name": "town"}).names
        ('Ilhéus', 'Una')
    """
    table = read_table(source)
    headers = {role: role for role in _ROLES if table.has(role)} | dict(columns or {})
    if not {"id", "name"} & headers.keys():
        raise InputError(
            f"{table.name} has no 'name' or 'id' column. Say which of {listed(table.headers)} "
            'names the places, as in columns = { name = "..." }.'
        )
    angles = {role: headers[role] for role in _DEGREES if role in headers}
    table = dataclasses.replace(table, roles={**table.roles, **angles})
    ids, names = (
        list(map(without_point, table.text(headers.get(one) or headers[other])))
        for one, other in (("id", "name"), ("name", "id"))
    )
    _check_distinct(table, ids)
    numbers = _other_numbers(table, set(map(fold_header, headers.values())))
    for role, header in headers.items():
        if role == "population":
            values = table.numbers(header, minimum=0, counts=True)
        elif role not in ("id", "name"):
            values = table.numbers(header, missing=True)
        elif table.is_numeric(header):
            values = np.array([to_float(cell, ".") for cell in table.text(header)])
        else:
            continue
        for row in np.flatnonzero(abs(values) > _DEGREES.get(role, np.inf)):
            raise table.error(row, f"{header} is {values[row]:g}. Give degrees, or set `decimal`.")
        numbers[header] = values
        if role not in ("id", "name"):
            numbers[role] = values
    return Places(
        tuple(name or id_ for name, id_ in zip(names, ids, strict=True)), tuple(ids), numbers
    )


def _other_numbers(table: Table, taken: set[str]) -> dict[str, np.ndarray]:
    """Further numeric columns, under their headers and under names that expressions can use."""
    numbers = {}
    for header in table.headers:
        if fold_header(header) in taken:
            continue
        try:
            if np.mean(list(map(could_be_number, filter(None, table.text(header)))) or 1) > 0.5:
                numbers[header] = table.numbers(header, missing=True)
        except InputError as error:
            warn(tr("{error} Until then, that column cannot be used.", error=error))
    return {fold_header(h).replace(" ", "_"): values for h, values in numbers.items()} | numbers


def _check_distinct(table: Table, ids: list[str]) -> None:
    seen: set[str] = set()
    for row, id_ in enumerate(ids):
        if not id_:
            raise table.error(row, "the place has no name or id. Give it one.")
        if fold(id_) in seen:
            raise table.error(row, f"'{id_}' comes twice. Remove one, or give an id column.")
        seen.add(fold(id_))


def find_place(places: Places, label: str) -> int | None:
    """The position of the one place that `label` names, or None."""
    try:
        return places.index(label) if label in places else None
    except InputError:
        return None
