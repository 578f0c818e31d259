"""Undirected links between places, weighted by weekly departures."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epimodels.errors import InputError, unknown, whole_number
from epimodels.tables import TableSource, read_table
from metapop.places import Places

_ROLES = ("a", "b", "departures")


@dataclass(frozen=True, eq=False, repr=False)
class Links:
    """Each link once, as positions among the places, with its departures a week each way.

    `modelled_by` names the model behind links that were not observed; outputs show it.
    """

    a: np.ndarray
    b: np.ndarray
    departures: np.ndarray
    modelled_by: str | None = None

    def __len__(self) -> int:
        return len(self.a)

    def __repr__(self) -> str:
        origin = f", modelled by {self.modelled_by}" if self.modelled_by else ""
        return f"Links({len(self):,}{origin})"


def read_links(
    source: TableSource, places: Places, columns: Mapping[str, str] | None = None
) -> Links:
    """Read links from a file or a DataFrame. Those with no departures are left out.

    Args:
        columns: The file's headers for `a`, `b` (ids or names) and `departures`.
    """
    table = read_table(source)
    for role in columns or {}:
        if role not in _ROLES:
            raise unknown("key in columns:", role, _ROLES)
    headers = dict(zip(_ROLES, _ROLES, strict=True)) | dict(columns or {})
    departures = table.numbers(headers["departures"], minimum=0)
    rows: dict[tuple[int, int], int] = {}
    for row, ends in enumerate(
        zip(table.text(headers["a"]), table.text(headers["b"]), strict=True)
    ):
        try:
            a, b = sorted(map(places.index, ends))
        except InputError as error:
            raise table.error(row, str(error)) from None
        if a == b:
            raise table.error(row, f"it links {places.names[a]} to itself. Remove it.")
        if rows.setdefault((a, b), row) != row:
            raise table.error(
                row,
                f"{places.names[a]} and {places.names[b]} are already linked in row "
                f"{table.cells.index[rows[a, b]]}. A link runs both ways: list it once.",
            )
    pairs = sorted(pair for pair, row in rows.items() if departures[row] > 0)
    a_side, b_side = np.array(pairs, int).reshape(-1, 2).T
    return Links(a_side, b_side, departures[[rows[pair] for pair in pairs]])


def gravity_links(
    places: Places,
    *,
    scale: float = 2.31,
    population_power: float = 0.286,
    distance_power: float = 0.740,
    per_place: int = 12,
) -> Links:
    """Modelled links: departures are `scale * (Pa * Pb)**population_power / km**distance_power`.

    Each place keeps its `per_place` strongest. The defaults are a log-linear fit to Bahia's bus
    links of 2016 (IBGE), which explains only about a quarter of their variance.
    """
    population = places.column("population", "a gravity model")
    km = np.maximum(places.distances(), 1)
    strength = scale * np.outer(population, population) ** population_power / km**distance_power
    np.fill_diagonal(strength, 0)
    kept = np.zeros(strength.shape, bool)
    strongest = np.argsort(-strength, axis=1)[:, : whole_number("per_place", per_place)]
    np.put_along_axis(kept, strongest, True, axis=1)
    a, b = np.nonzero(np.triu((kept | kept.T) & (strength > 0)))
    return Links(a, b, strength[a, b], modelled_by="a gravity model")
