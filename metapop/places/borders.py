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
    """The outlines of places, as `read_borders` returns them, for a `Region` or `read_gtfs`.

    Attributes:
        rings: For each place, its rings as arrays of longitude and latitude in degrees. Holes run
            clockwise. A place with no border has no rings.
    """

    rings: tuple[tuple[np.ndarray, ...], ...]

    def __repr__(self) -> str:
        return f"Borders({sum(map(bool, self.rings)):,} places)"

    def locate(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """Find the place whose border holds each of some points.

        Args:
            longitude: The points' longitudes in degrees, as an array.
            latitude: Their latitudes in degrees, as an array.

        Returns:
            An array with each point's position among the places, or -1 if it lies in none.
        """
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
    """Read the outlines of places from GeoJSON, for maps and for placing a feed's stops.

    Each polygon goes to the place whose id or name it bears. A place with no border, or whose seat
    is over 2 km outside its border, draws a warning.

    Args:
        source: The path of a GeoJSON file, or its content as a dict, with polygons in longitude and
            latitude. TopoJSON and projected coordinates are refused.
        places: The places, from `read_places`.
        border_key: The property that holds the places' ids or names, such as `"NM_MUN"`. With None,
            it is the one that puts most seats within their own borders or, without seats, the one
            that names most places.

    Returns:
        The `Borders`, in the order of the places.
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
