"""The outlines of places, from GeoJSON."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.io.geojson import read_polygons
from epimodels.support.errors import listed, warn
from epimodels.translation import tr
from metapop.places.border_matching import Matcher
from metapop.places.outlines import holds
from metapop.places.places import Places


@dataclass(frozen=True, eq=False, repr=False)
class Borders:
    """For each place, its rings as arrays of longitude and latitude. Holes run clockwise."""

    rings: tuple[tuple[np.ndarray, ...], ...]

    def __repr__(self) -> str:
        return f"Borders({sum(map(bool, self.rings)):,} places)"

    def locate(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """The position of the place that holds each point, or -1."""
        points = np.column_stack([longitude, latitude])
        found = np.full(len(points), -1)
        for place, rings in enumerate(self.rings):
            found[holds(rings, points)] = place
        return found


def read_borders(
    source: str | os.PathLike[str] | Mapping[str, Any],
    places: Places,
    *,
    border_key: str | None = None,
) -> Borders:
    """Read GeoJSON polygons, and give each to the place whose id or name it bears.

    Args:
        border_key: The property that holds the ids or names. By default it is the one that puts
            most seats within their own borders or, without seats, names most places.
    """
    name = "the borders" if isinstance(source, Mapping) else source
    polygons = read_polygons(source, name, degrees=True)
    matcher = Matcher(str(name), polygons, places)
    owned = matcher.features_by_place(border_key)
    if bare := [label for place, label in enumerate(places.names) if place not in owned]:
        warn(
            tr(
                "Places with no border in {name} ({count}): {names}.",
                name=name,
                count=len(bare),
                names=listed(bare),
            )
        )
    if astray := [places.names[p] for p in sorted(owned) if matcher.seat_is_outside(p, owned[p])]:
        warn(
            tr(
                "Places whose seat lies outside their border in {name} ({count}): {names}. Check "
                "their latitude and longitude, and their ids in both files.",
                name=name,
                count=len(astray),
                names=listed(astray),
            )
        )
    return Borders(
        tuple(
            tuple(ring for feature in owned.get(place, ()) for ring in polygons.rings[feature])
            for place in range(len(places))
        )
    )
