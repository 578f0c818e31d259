"""Links between places, weighted by weekly departures or by each direction's commuters."""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from epimodels.support.errors import check_known, listed, warn
from epimodels.translation import tr


@dataclass(frozen=True, eq=False, repr=False)
class Links:
    """The travel links between places, as the readers and models of links return them.

    Each pair of places is listed once. Hand them to a `Region`, whose `link_table` lists them by
    name.

    Attributes:
        a: For each link, the position of one of its ends among the places.
        b: For each link, the position of its other end.
        departures: For each link, its departures a week each way. For commuters it is the mean of
            the two directions' people, and only sizes a map's lines.
        modelled_by: The model behind links that were not observed, which outputs name; otherwise
            None.
        unmatched: The stops or names in the source that belong to no place.
        week: The first date of the week that was counted in a GTFS feed; otherwise None.
        commuters: From `read_commuters`, an array over direction and link. Its first row is the
            people who live in `a` and work in `b`, and its second the reverse. Otherwise None.
        stay: In the same shape, the share of a day that they spend there, or NaN where none was
            given.
    """

    a: np.ndarray
    b: np.ndarray
    departures: np.ndarray
    modelled_by: str | None = None
    unmatched: tuple[str, ...] = ()
    week: datetime.date | None = None
    commuters: np.ndarray | None = None
    stay: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.a)

    def __repr__(self) -> str:
        origin = f", modelled by {self.modelled_by}" if self.modelled_by else ""
        return f"Links({len(self):,}{origin}{', of commuters' * (self.commuters is not None)})"

    @classmethod
    def summing(
        cls, services: Iterable[tuple[int, int, float]], unmatched: Iterable[str] = ()
    ) -> Self:
        """Links from `(a, b, departures)` in any order, adding up those between one pair."""
        sums: dict[tuple[int, int], float] = defaultdict(float)
        for a, b, departures in services:
            if a != b and departures > 0:
                sums[min(a, b), max(a, b)] += departures
        pairs = sorted(sums)
        if strays := tuple(dict.fromkeys(unmatched)):
            warn(
                tr(
                    "Stops that match no place were passed over ({count}): {names}.",
                    count=len(strays),
                    names=listed(strays),
                )
            )
        a_side, b_side = np.array(pairs, int).reshape(-1, 2).T
        return cls(a_side, b_side, np.array([sums[pair] for pair in pairs]), unmatched=strays)

    def only(self, kept: np.ndarray) -> "Links":
        """The links at which `kept` is true."""
        a, b, departures = self.a[kept], self.b[kept], self.departures[kept]
        commuters, stay = (x if x is None else x[:, kept] for x in (self.commuters, self.stay))
        return Links(a, b, departures, self.modelled_by, (), self.week, commuters, stay)

    def by_place(self, values: np.ndarray, places: int) -> np.ndarray:
        """For each place, the sum of `values` over its links."""
        return np.bincount(np.r_[self.a, self.b], np.tile(values, 2), places)


def by_row(links: Links, values: np.ndarray) -> np.ndarray:
    """Values in the order of a table of the links. Commuters have a row for each way they go."""
    return values if links.commuters is None else values.T[links.commuters.T > 0]


def headers_for(roles: Iterable[str], columns: Mapping[str, str] | None) -> dict[str, str]:
    """The header of each role: its own name, unless `columns` gives another."""
    headers = {role: role for role in roles}
    for role in columns or {}:
        check_known("key in columns:", role, headers)
    return headers | dict(columns or {})
