"""Named parts of the map, in which interventions act."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.town.map import building_uses, gis_files
from agents.town.map.town_map import TownMap
from epimodels.support.errors import InputError, unknown, within
from epimodels.translation import marked

_FORMS = (
    "give [x, y, radius in metres], [west, south, east, north], a list of corners [x, y], or a "
    "map file."
)


def buildings_by_area(
    town: TownMap, areas: Mapping[str, Any] | str, crs: str | None
) -> dict[str, np.ndarray]:
    """For each area, a mask of the buildings in it."""
    if isinstance(areas, str):
        if (labels := building_uses.column(town, areas)) is None:
            raise unknown("attribute of the buildings:", areas, town.columns)
        return {str(name): (labels == name).to_numpy() for name in labels.dropna().unique()}
    found = {}
    for name, shape in areas.items():
        with within(f"area '{name}'"):
            found[name] = _inside(town, shape, crs)
            if not found[name].any():
                raise InputError(
                    "no building lies in it. Give it in the coordinates of the buildings' file, "
                    "or in metres from the corner of a generated town."
                )
    return found


def _inside(town: TownMap, shape: Any, crs: str | None) -> np.ndarray:
    if isinstance(shape, str | os.PathLike):
        shapes = gis_files.read_shapes(shape, marked("areas"), town, crs, {})
        import shapely

        return shapely.intersects_xy(shapely.union_all(shapes), *town.centres.T)
    try:
        points = np.asarray(shape, float)
    except (TypeError, ValueError):
        raise InputError(_FORMS) from None
    if points.shape == (3,):
        return np.linalg.norm(town.centres - town.project(points[None, :2]), axis=1) <= points[2]
    if points.shape == (4,):
        points = points[[[0, 1], [2, 1], [2, 3], [0, 3]]]
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 3:
        raise InputError(_FORMS)
    from matplotlib.path import Path

    return Path(town.project(points)).contains_points(town.centres)
