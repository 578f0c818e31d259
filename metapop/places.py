"""Places: their names, ids and numbers."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epimodels.errors import InputError, listed, unknown
from epimodels.tables import Table, TableSource, fold, read_table

_EARTH_RADIUS_KM = 6371.0088
_ROLES = ("id", "name", "population", "latitude", "longitude")


@dataclass(frozen=True, eq=False, repr=False)
class Places:
    """Build one with `read_places`. `columns` holds the numbers that expressions may name."""

    given_names: tuple[str, ...]
    ids: tuple[str, ...]
    columns: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"Places({listed(self.names, 5)}; columns {listed(self.columns)})"

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Distinct names: namesakes carry their id in brackets."""
        uses = Counter(map(fold, self.given_names))
        pairs = zip(self.given_names, self.ids, strict=True)
        return tuple(name if uses[fold(name)] == 1 else f"{name} ({id_})" for name, id_ in pairs)

    @cached_property
    def _positions(self) -> dict[str, set[int]]:
        found = defaultdict(set)
        for labels in self.given_names, self.names:
            for position, label in enumerate(labels):
                found[fold(label)].add(position)
        return {**found, **{fold(id_): {position} for position, id_ in enumerate(self.ids)}}

    def index(self, place: object) -> int:
        """The position of a place, by id or by name, whatever its case and accents."""
        matches = self._positions.get(fold(place))
        if not matches:
            raise unknown("place", place, self.names)
        if len(matches) > 1:
            options = listed(self.names[position] for position in sorted(matches))
            raise InputError(f"'{place}' could be {options}. Use the id.")
        return next(iter(matches))

    def column(self, name: str, purpose: str) -> np.ndarray:
        """A column with a number for every place, which `purpose` needs."""
        if name not in self.columns or np.isnan(self.columns[name]).any():
            raise InputError(f"{purpose} needs every place's {name}. Add that column, or name it.")
        return self.columns[name]

    def distances(self) -> np.ndarray:
        """Great-circle kilometres between every pair."""
        lat, lon = (np.radians(self.column(c, "a distance")) for c in ("latitude", "longitude"))
        north, east = (np.sin((angle[:, None] - angle) / 2) ** 2 for angle in (lat, lon))
        chord = np.sqrt(north + np.cos(lat[:, None]) * np.cos(lat) * east)
        return 2 * _EARTH_RADIUS_KM * np.arcsin(chord.clip(max=1))


def read_places(source: TableSource, columns: Mapping[str, str] | None = None) -> Places:
    """Read places from a file or a DataFrame, one a row.

    Args:
        columns: The file's headers for `id`, `name`, `population`, `latitude` and `longitude`,
            where they differ; any other key renames a numeric column for use in expressions.
            One of `id` and `name` is enough.
    """
    table = read_table(source)
    headers = {role: role for role in _ROLES if table.has(role)} | dict(columns or {})
    if not {"id", "name"} & headers.keys():
        raise InputError(
            f"{table.name} has no 'name' or 'id' column. Say which of {listed(table.headers)} "
            'names the places, as in columns = { name = "..." }.'
        )
    ids = table.text(headers.get("id") or headers["name"])
    names = table.text(headers.get("name") or headers["id"])
    _check_distinct(table, ids)
    numbers = {h: table.numbers(h, missing=True) for h in table.headers if table.is_numeric(h)}
    for role, header in headers.items():
        if role == "population":
            numbers[role] = table.numbers(header, minimum=0)
        elif role not in ("id", "name"):
            numbers[role] = table.numbers(header, missing=True)
    return Places(
        tuple(name or id_ for name, id_ in zip(names, ids, strict=True)), tuple(ids), numbers
    )


def _check_distinct(table: Table, ids: list[str]) -> None:
    seen: set[str] = set()
    for row, id_ in enumerate(ids):
        if not id_:
            raise table.error(row, "the place has no name or id. Give it one.")
        if fold(id_) in seen:
            raise table.error(row, f"'{id_}' comes twice. Remove one, or give an id column.")
        seen.add(fold(id_))
