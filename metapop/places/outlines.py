"""Points against outlines: rings of longitude and latitude, in which holes run clockwise."""

from collections.abc import Sequence

import numpy as np

from epimodels.io.geojson import signed_area

Outline = Sequence[np.ndarray]

_KM_PER_DEGREE = 111.195


def holds(outline: Outline, points: np.ndarray) -> np.ndarray:
    """Whether each of `[point, 2]` is within more outer rings than holes, so parts may overlap."""
    from matplotlib.path import Path

    depth = np.zeros(len(points), int)
    for ring in outline:
        low, high = ring.min(0), ring.max(0)
        level = np.flatnonzero((low[1] <= points[:, 1]) & (points[:, 1] <= high[1]))
        turned = _near_longitude(points[level], (low[0] + high[0]) / 2)
        if (near := (low[0] <= turned[:, 0]) & (turned[:, 0] <= high[0])).any():
            within = level[near][Path(ring).contains_points(turned[near])]
            depth[within] += 1 if signed_area(ring) > 0 else -1
    return depth > 0


def km_outside(outline: Outline, point: np.ndarray) -> float:
    """0 within the outline, and otherwise the distance to it on a flat map."""
    if holds(outline, point[None])[0]:
        return 0
    nearest = np.inf
    for ring in outline:
        corners = (ring - _near_longitude(point[None], ring[0, 0])) * _scale(point[1])
        sides = np.roll(corners, -1, axis=0) - corners
        along = -(corners * sides).sum(1) / np.maximum((sides**2).sum(1), 1e-12)
        nearest = min(nearest, np.hypot(*(corners + along.clip(0, 1)[:, None] * sides).T).min())
    return float(nearest)


def km_apart(one: Outline, other: Outline) -> float:
    """The gap between the boxes round two outlines."""
    a, b = np.concatenate(one), np.concatenate(other)
    a, b = (_near_longitude(points, a[0, 0]) for points in (a, b))
    gap = np.maximum(a.min(0) - b.max(0), b.min(0) - a.max(0)).clip(min=0)
    return float(np.hypot(*gap * _scale(a[0, 1])))


def _near_longitude(points: np.ndarray, longitude: float) -> np.ndarray:
    """The same points, give or take a turn of the globe."""
    return points - np.round((points[:, :1] - longitude) / 360) * [360, 0]


def _scale(latitude: float) -> np.ndarray:
    return _KM_PER_DEGREE * np.array([np.cos(np.radians(latitude)), 1])
