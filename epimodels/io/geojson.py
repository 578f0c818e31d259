"""Polygons from GeoJSON (RFC 7946), with no need of the `geo` extra."""

import json
import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from epimodels.support.errors import InputError, warn
from epimodels.tables import read_text
from epimodels.translation import tr

_AREAS = ("Polygon", "MultiPolygon", "GeometryCollection")


class Polygons(NamedTuple):
    """For each feature, its id and properties, and its closed rings: outer ones anticlockwise."""

    labels: list[dict[str, Any]]
    rings: list[list[np.ndarray]]
    crs: str


def read_polygons(
    source: str | os.PathLike[str] | Mapping[str, Any], name: object, *, degrees: bool = False
) -> Polygons:
    """Read a feature collection, a lone feature or a bare polygon. Altitudes are dropped.

    Args:
        degrees: Insist on longitude and latitude. A polygon that crosses the antimeridian uncut
            then gets longitudes from 0 to 360.
    """
    try:
        content = source if isinstance(source, Mapping) else json.loads(read_text(source))
        features = _features(content, name)
        shapes = [list(_polygons(each.get("geometry"))) for each in features]
        labels = [_labels(each) for each in features]
        crs = str(content.get("crs") or "CRS84")
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: it is not GeoJSON, or is cut short. Export it again."
        ) from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{name} is not a GeoJSON feature collection. Export it as one.") from None
    if degrees:
        _settle_degrees([polygon for shape in shapes for polygon in shape], name)
    with np.errstate(invalid="ignore", over="ignore"):  # callers refuse what is not finite
        rings = [[ring for polygon in shape for ring in _wound(polygon)] for shape in shapes]
    return Polygons(labels, rings, crs)


def signed_area(ring: np.ndarray) -> float:
    """Positive for a ring that runs anticlockwise."""
    x, y = (ring - ring[0]).T  # far from the origin, rounding would swamp a small ring
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def _features(content: Mapping[str, Any], name: object) -> list[Mapping[str, Any]]:
    kind = content.get("type")
    if kind == "Topology" or "geometryType" in content:
        other = "TopoJSON" if kind == "Topology" else "Esri JSON"
        raise InputError(f"{name} is {other}, not GeoJSON. Convert it, with mapshaper or ogr2ogr.")
    if kind in _AREAS:
        return [{"geometry": content}]
    return [content] if kind == "Feature" else list(content["features"])


def _labels(feature: Mapping[str, Any]) -> dict[str, Any]:
    properties = feature.get("properties") or {}
    return {"feature id" if "id" in properties else "id": feature.get("id"), **properties}


def _polygons(geometry: Mapping[str, Any] | None) -> Iterator[list[np.ndarray]]:
    """Each polygon's rings. Points, lines and empty shapes have none."""
    if not geometry or geometry["type"] not in _AREAS:
        return
    if geometry["type"] == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _polygons(member)
        return
    parts = geometry["coordinates"]
    for polygon in [parts] if geometry["type"] == "Polygon" else parts:
        if len(polygon) and len(polygon[0]):
            yield [_ring(points) for points in polygon if len(points)]


def _ring(points: Any) -> np.ndarray:
    ring = np.array([(point[0], point[1]) for point in points], float)
    return ring if (ring[0] == ring[-1]).all() else np.vstack([ring, ring[0]])


def _wound(polygon: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Holes are told by where they lie, as published files list islands among them too."""
    from matplotlib.path import Path

    lows, highs = np.array([(ring.min(0), ring.max(0)) for ring in polygon]).transpose(1, 0, 2)
    for index, ring in enumerate(polygon):
        around = np.flatnonzero(((lows <= lows[index]) & (highs[index] <= highs)).all(1))
        points = ring[1 :: 1 + len(ring) // 20]
        depth = sum(
            Path(polygon[other]).contains_points(points).mean() > 0.5
            for other in around
            if other != index and len(points)
        )
        yield ring if (signed_area(ring) > 0) == (depth % 2 == 0) else ring[::-1]


def _settle_degrees(polygons: list[list[np.ndarray]], name: object) -> None:
    def leaps(longitudes: np.ndarray) -> bool:
        steps = np.abs(np.diff(longitudes))
        return bool(((steps > 180) & (steps < 359.999)).any())  # 360 is the map's own edge

    if not all((np.abs(ring) <= [360, 90]).all() for polygon in polygons for ring in polygon):
        raise InputError(f"{name} is not in longitude and latitude. Export it as EPSG:4326.")
    uncut = [p for p in polygons if leaps(p[0][:, 0]) and not leaps(p[0][:, 0] % 360)]
    for polygon in uncut:
        for ring in polygon:
            ring[:, 0] %= 360
    if uncut:
        warn(
            tr(
                "{name}: polygons with a side over 180 degrees long ({count:,}) were taken to "
                "cross the antimeridian. GeoJSON should have them cut in two there.",
                name=name,
                count=len(uncut),
            )
        )
