"""The outlines of places, from GeoJSON."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.errors import InputError, listed, warn
from epimodels.geojson import read_polygons
from metapop.links import find_place
from metapop.places import Places


@dataclass(frozen=True, eq=False, repr=False)
class Borders:
    """For each place, its rings as arrays of longitude and latitude. Holes run clockwise."""

    rings: tuple[tuple[np.ndarray, ...], ...]

    def __repr__(self) -> str:
        return f"Borders({sum(map(bool, self.rings)):,} places)"

    def locate(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """The position of the place that holds each point, or -1."""
        from matplotlib.path import Path

        points = np.column_stack([longitude, latitude])
        found = np.full(len(points), -1)
        for place, rings in enumerate(self.rings):
            inside = np.zeros(len(points), bool)
            for ring in rings:
                near = ((ring.min(0) <= points) & (points <= ring.max(0))).all(1)
                inside[near] ^= Path(ring).contains_points(points[near])
            found[inside] = place
        return found


def read_borders(source: str | os.PathLike[str] | Mapping[str, Any], places: Places) -> Borders:
    """Read a GeoJSON feature collection, matched by whichever property names most places."""
    name = "the borders" if isinstance(source, Mapping) else source
    features = list(zip(*read_polygons(source, name)[:2], strict=True))
    matches = {
        key: [find_place(places, str(labels.get(key))) for labels, _ in features]
        for key in dict.fromkeys(key for labels, _ in features[:20] for key in labels)
    }
    owners = max(matches.values(), key=lambda found: len(set(found) - {None}), default=[])
    rings: list[list[np.ndarray]] = [[] for _ in places.ids]
    for owner, (_, outline) in zip(owners, features, strict=True):
        if owner is not None:
            rings[owner] += outline
    if not any(rings):
        raise InputError(f"no polygon in {name} has a place's id or name. Add one as a property.")
    if any((np.abs(ring) > [360, 90]).any() for own in rings for ring in own):
        raise InputError(f"{name} is not in longitude and latitude. Export it as EPSG:4326.")
    if bare := [place for place, own in zip(places.names, rings, strict=True) if not own]:
        warn(f"Places with no border in {name} ({len(bare)}): {listed(bare)}.")
    return Borders(tuple(map(tuple, rings)))
