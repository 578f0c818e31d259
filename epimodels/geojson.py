"""Polygons from GeoJSON, with no need of the `geo` extra."""

import json
import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from epimodels.errors import InputError
from epimodels.tables import read_text


class Polygons(NamedTuple):
    """For each feature, its id and properties, and its rings: outer ones anticlockwise."""

    labels: list[dict[str, Any]]
    rings: list[list[np.ndarray]]
    crs: str


def read_polygons(source: str | os.PathLike[str] | Mapping[str, Any], name: object) -> Polygons:
    try:
        content = source if isinstance(source, Mapping) else json.loads(read_text(source))
        features = content["features"]
        return Polygons(
            [{"id": each.get("id"), **(each.get("properties") or {})} for each in features],
            [list(_rings(each["geometry"])) for each in features],
            str(content.get("crs") or "CRS84"),
        )
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, IndexError):
        raise InputError(f"{name} is not a GeoJSON feature collection. Export it as one.") from None


def _rings(geometry: Mapping[str, Any] | None) -> Iterator[np.ndarray]:
    if geometry is None or geometry["type"] not in ("Polygon", "MultiPolygon"):
        return
    parts = geometry["coordinates"]
    for polygon in [parts] if geometry["type"] == "Polygon" else parts:
        for depth, points in enumerate(polygon):
            x, y = (ring := np.array(points, float)[:, [0, 1]]).T
            anticlockwise = x @ np.roll(y, -1) > y @ np.roll(x, -1)
            yield ring if anticlockwise == (depth == 0) else ring[::-1]
