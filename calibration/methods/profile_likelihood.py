"""Profile-likelihood intervals: how far one unknown can go while the others follow."""

from typing import NamedTuple

import numpy as np
from scipy import special

from calibration.methods.trust_region import ROUGH, covariance, free_coordinates, minimise
from calibration.problem.log_density import Quadratic
from calibration.problem.problem import Problem

REACH = float(special.ndtri(0.975))
_MOST_TRIES = 20
_CLOSE = 0.005  # in standard errors
_LONGEST_STRIDE = 0.25
# Where a search along a coordinate without bounds gives up.
_FAR = 4.0


class Edge(NamedTuple):
    position: float
    is_open: bool  # the interval met a bound first
    better: Quadratic | None = None  # a point on the way that beats the optimum


def edge(problem: Problem, best: Quadratic, index: int, side: int) -> Edge:
    """Where the log-likelihood has fallen by 1.92, below (`side` -1) or above (1) the optimum."""
    free, box = free_coordinates(problem), problem.unknowns.box
    others = free & (np.arange(len(free)) != index)
    origin = best.point[index]
    limit = min(abs(box[side > 0][index] - origin), _FAR)
    inside, near, far = best, 0.0, np.inf
    distance = REACH * np.sqrt(covariance(best, free)[index, index])
    for _ in range(_MOST_TRIES):
        distance = min(distance, limit, near + _LONGEST_STRIDE)
        follow = covariance(inside, free)[index]
        start = np.clip(inside.point + follow / follow[index] * side * (distance - near), *box)
        here = minimise(problem, start, others, ROUGH)
        if here.loss < best.loss - 0.02:
            return Edge(here.point[index], False, here)
        errors = np.sqrt(2 * max(here.loss - best.loss, 0))
        if errors > REACH:
            far = distance
        elif distance >= limit:
            return Edge(origin + side * limit, True)
        else:
            inside, near = here, distance
        # The profile's gradient is this coordinate's, once the others have quite settled.
        settling = covariance(here, others & (box[0] < here.point) & (here.point < box[1]))
        gradient = side * (
            here.gradient[index] - here.information[index] @ settling @ here.gradient
        )
        guess = (
            distance + (REACH - errors) * errors / gradient if gradient > 0 and errors else np.inf
        )
        if abs(errors - REACH) < _CLOSE or far - near < 1e-3 * far < np.inf:
            break
        if near < guess < far:
            distance = guess
        else:
            distance = (near + far) / 2 if far < np.inf else 2 * distance
    return Edge(origin + side * min(distance, limit), False)
