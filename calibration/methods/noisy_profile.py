"""Profile intervals from noisy log-likelihoods: the Monte Carlo adjusted profile of Ionides, Bretó,
Park, Smith and King (2017)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

POINTS = 12
_CHI_SQUARED = float(special.chdtri(1, 0.05))
_SPAN = 0.75
# Falls from the top: that to which a profile is taken, and that beyond which a point is no help.
_DEPTH, _TOO_DEEP = 4.0, 9.0
_MOST_ROUNDS = 5
_FURTHER = np.array([0.02, 0.5])  # beyond a profile's end, as shares of its width


class Interval(NamedTuple):
    ends: np.ndarray
    is_open: np.ndarray  # for each end, whether the profile ran out first
    top: float  # of the smoothed profile


def _local_fit(x: np.ndarray, y: np.ndarray, at: float) -> tuple[np.ndarray, np.ndarray]:
    """Loess: a quadratic in the distance from `at`, and the covariance of its coefficients."""
    distances = abs(x - at)
    reach = 1.001 * np.sort(distances)[min(max(int(_SPAN * len(x)), 6), len(x) - 1)]
    weights = (1 - np.minimum(distances / reach, 1) ** 3) ** 3
    design = np.vander((x - at) / reach, 3, increasing=True)
    solver = np.linalg.pinv(design.T * weights @ design) @ design.T * weights
    found, left = solver @ y, np.eye(len(x)) - design @ solver
    variance = weights @ (left @ y) ** 2 / max(weights @ (left**2).sum(1), 1e-9)
    units = reach ** -np.arange(3.0)
    return found * units, variance * solver @ solver.T * np.outer(units, units)


def adjusted_interval(x: np.ndarray, y: np.ndarray) -> Interval:
    """Where the smoothed profile is within 1.92 of its top, and more for the doubt about where
    that top is."""
    near = y >= min(y.max() - _TOO_DEEP, np.sort(y)[-min(7, len(y))])
    x_near, y_near = x[near], y[near]
    grid = np.linspace(x_near.min(), x_near.max(), 400)
    smooth = np.array([_local_fit(x_near, y_near, at)[0][0] for at in grid])
    (_, _, bend), covariance = _local_fit(x_near, y_near, grid[smooth.argmax()])
    # The top's variance from Monte Carlo error, over that from the data. A flat top has neither.
    ratio = min(covariance[1, 1] / (-2 * bend), 1) if bend < 0 else 0
    inside = grid[smooth >= smooth.max() - _CHI_SQUARED * (1 + ratio) / 2]
    ends = np.array([inside.min(), inside.max()])
    # Beyond a cliff, the interval ends at the first point that has fallen.
    beyond = x[x < ends[0]].max(initial=-np.inf), x[x > ends[1]].min(initial=np.inf)
    at_edge, is_open = ends == grid[[0, -1]], np.isinf(beyond)
    return Interval(np.where(at_edge & ~is_open, beyond, ends), is_open, float(smooth.max()))


def profiled(
    measure: Callable[[int, np.ndarray], np.ndarray],
    centre: float,
    sd: float,
    limits: tuple[float, float],
) -> Interval:
    """`measure(round, positions)` gives the profile there. Rounds widen or narrow its range."""
    span, count = np.clip(centre + sd * np.array([-3, 3]), *limits), POINTS
    x, y = np.zeros(0), np.zeros(0)
    for number in range(_MOST_ROUNDS):
        fresh = np.linspace(span[0], span[1], count)
        x, y = np.r_[x, fresh], np.r_[y, measure(number, fresh)]
        high, count = x[y > y.max() - _DEPTH], POINTS // 2
        width = max(np.ptp(high), sd)
        if high.min() == x.min() > limits[0]:
            span = np.clip(x.min() - width * _FURTHER, *limits)
        elif high.max() == x.max() < limits[1]:
            span = np.clip(x.max() + width * _FURTHER, *limits)
        elif len(high) < POINTS // 2 + 1:
            below, above = x[x < high.min()], x[x > high.max()]
            span = np.linspace(below.max(initial=x.min()), above.min(initial=x.max()), 8)[[1, -2]]
        else:
            break
    return adjusted_interval(x, y)
