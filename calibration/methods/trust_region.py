"""Finds the least loss within bounds, by Fisher scoring in a trust region.

Differentiating the ODE gives the information along with the gradient, and SciPy's bounded methods
either cannot use it or cost far more than a solve for each step.
"""

import numpy as np
import scipy

from calibration.problem.log_density import Quadratic
from calibration.problem.problem import Problem
from calibration.problem.unknowns import DEVIATIONS_PER_UNIT
from epimodels import ComputeError
from epimodels.support import progress

ROUGH = 1e-3  # a gain in log-likelihood that is not worth another step
ON_BOUND = 1e-7
_CANDIDATES_PER_START = 8
_MOST_STEPS = 200
_MOST_RELEASES = 6
_MOST_SPREAD_UPDATES = 30
# Stands in for the information along a flat direction.
_RIDGE = 0.1


def free_coordinates(problem: Problem) -> np.ndarray:
    """All but the fields' spreads, whose joint optimum with the deviations is degenerate."""
    return ~np.isin(np.arange(problem.unknowns.size), list(problem.unknowns.spreads))


def covariance(here: Quadratic, free: np.ndarray, ridge: float = _RIDGE) -> np.ndarray:
    """The inverse of the information; zero for coordinates that are held."""
    strengths, directions = np.linalg.eigh(here.information[np.ix_(free, free)])
    inverse = np.zeros_like(here.information)
    inverse[np.ix_(free, free)] = (directions / np.maximum(strengths, ridge)) @ directions.T
    return inverse


def _blocked(problem: Problem, point: np.ndarray, heading: np.ndarray) -> np.ndarray:
    at_low, at_high = (point < ON_BOUND) & (heading < 0), (point > 1 - ON_BOUND) & (heading > 0)
    return problem.unknowns.axes.bounded & (at_low | at_high)


def gain_left(problem: Problem, here: Quadratic, free: np.ndarray) -> float:
    """What a Newton step promises."""
    moving = free & ~_blocked(problem, here.point, -here.gradient)
    moving[list(here.kinks)] = False
    return float(here.gradient @ covariance(here, moving) @ here.gradient / 2)


def _newton_within(curvature: np.ndarray, gradient: np.ndarray, radius: float) -> np.ndarray:
    strengths, directions = np.linalg.eigh(curvature)
    strengths, along = np.maximum(strengths, 1e-3), directions.T @ gradient
    while (length := np.linalg.norm(step := along / strengths)) > 1.05 * radius:
        # Hebden's update of the damping, which never overshoots.
        strengths = strengths + (length / radius - 1) * length**2 / (step**2 / strengths).sum()
    return -directions @ step


def _step(
    problem: Problem, here: Quadratic, curvature: np.ndarray, free: np.ndarray, radius: float
) -> np.ndarray:
    """The best step within the radius, cut short at the first bound."""
    moving = free & ~_blocked(problem, here.point, -here.gradient)
    while True:
        step = np.zeros_like(here.point)
        step[moving] = _newton_within(
            curvature[np.ix_(moving, moving)], here.gradient[moving], radius
        )
        if not (stuck := _blocked(problem, here.point, step)).any():
            break
        moving &= ~stuck
    room = np.where(step > 0, *problem.unknowns.box[::-1]) - here.point
    return step * np.min(room[step != 0] / step[step != 0], initial=1)


def _kink(here: Quadratic, there: Quadratic, moving: np.ndarray) -> int | None:
    """The coordinate whose gradient jumps between two points a hair apart, if one does. The day of
    an intervention has such a kink at each midnight, and so has a delay."""
    step = there.point - here.point
    errors = np.sqrt(np.maximum(here.information.diagonal(), 1))
    jumps = moving * abs(there.gradient - here.gradient - here.information @ step) / errors
    length = np.linalg.norm(step * errors)
    is_kink = there.loss < np.inf and length < 0.02 and jumps.max() > max(0.01, 5 * length)
    return int(jumps.argmax()) if is_kink else None


def _descend(problem: Problem, here: Quadratic, free: np.ndarray, tolerance: float) -> Quadratic:
    """A coordinate that meets a kink is held on it."""
    radius, curvature, losses = 0.2, here.information, [here.loss]
    moving = free.copy()
    for _ in range(_MOST_STEPS):
        stalled = len(losses) > 15 and losses[-15] - here.loss < tolerance
        if stalled or radius < 1e-10 or gain_left(problem, here, moving) < tolerance:
            break
        step = _step(problem, here, curvature, moving, radius)
        promised = -step @ (here.gradient + curvature @ step / 2)
        there = problem.near(np.clip(here.point + step, *problem.unknowns.box))
        gained, length = here.loss - there.loss, float(np.linalg.norm(step))
        if gained <= promised / 4:
            radius = length / 3
            if (kink := _kink(here, there, moving)) is not None:
                moving[kink], radius, curvature, losses = False, 0.05, here.information, []
                gained = 0
        elif gained > 0.7 * promised:
            radius = min(1, max(radius, 2.5 * length))
        if gained > 0:
            change, pushed = there.gradient - here.gradient, curvature @ step
            # Close in, the information misjudges a model that fits badly: correct it by BFGS.
            if gained < 0.3 and 10 > step @ change / (step @ pushed + 1e-300) > 0.1:
                curvature = curvature - np.outer(pushed, pushed) / (step @ pushed)
                curvature += np.outer(change, change) / (step @ change)
            else:
                curvature = there.information
            here = there
        losses.append(here.loss)
    return here._replace(kinks=tuple(np.flatnonzero(free & ~moving)))


def minimise(problem: Problem, start: np.ndarray, free: np.ndarray, tolerance: float) -> Quadratic:
    """Go from `start` to the nearest optimum, moving only the free coordinates."""
    here = problem.near(start)
    for _ in range(_MOST_RELEASES):
        before, here = here, _descend(problem, here._replace(kinks=()), free, tolerance)
        # Once the others have moved, the way across a kink may be open.
        if not here.kinks or before.loss - here.loss < ROUGH:
            break
    return here


def optima(problem: Problem, starts: int, seed: int) -> list[Quadratic]:
    """Minimise from the best of many spread-out points. The best end comes first, polished."""
    unknowns, free = problem.unknowns, free_coordinates(problem)
    candidates = scipy.stats.qmc.LatinHypercube(unknowns.size, rng=seed).random(
        starts * _CANDIDATES_PER_START
    )
    given = problem.given_point()
    candidates[0] = np.where((given >= 0) & (given <= 1), given, 0.5)
    candidates = np.where(np.isnan(unknowns.axes.guess), candidates, unknowns.axes.guess)
    with progress.bar("Fitting", starts + 1) as advance:
        losses = problem.at(candidates).losses
        advance(1)
        ends = []
        for index in np.argsort(losses)[:starts]:
            ends.append(minimise(problem, candidates[index], free, ROUGH))
            advance(1)
    ends.sort(key=lambda end: end.loss)
    if ends[0].loss == np.inf:
        raise ComputeError(
            "the model could not be solved at any start. Narrow the bounds to values at which "
            "it runs."
        )
    return [polish(problem, ends[0].point), *ends[1:]]


def informed_shares(problem: Problem, here: Quadratic) -> np.ndarray:
    """How much of each coordinate the data decide: below 1 for a field's deviations."""
    shares = np.ones(len(here.point))
    variances = covariance(here, free_coordinates(problem)).diagonal() * DEVIATIONS_PER_UNIT**2
    for field in problem.unknowns.fields:
        shares[field.members] = np.clip(1 - variances[field.members], 1e-9, 1)
    return shares


def polish(problem: Problem, point: np.ndarray) -> Quadratic:
    """Converge fully. Spreads go where the likelihood is highest once the deviations are
    integrated out, by MacKay's update under a normal approximation."""
    unknowns, free = problem.unknowns, free_coordinates(problem)
    for _ in range(_MOST_SPREAD_UPDATES if unknowns.spreads else 0):
        here = minimise(problem, point, free, ROUGH)
        point = here.point.copy()
        shares = informed_shares(problem, here)
        plain = unknowns.plain(here.point)
        for index, field in unknowns.spreads.items():
            ratio = np.sqrt((plain[field.members] ** 2).sum() / shares[field.members].sum())
            width = unknowns.axes.width[index]
            point[index] = np.clip(point[index] + np.log(ratio + 1e-12) / width, 0, 1.2)
            point[field.members] *= np.exp(width * (here.point[index] - point[index]))
        if np.abs(point - here.point)[~free].max() < 0.002:
            break
    # The solver's own error sets how fine a gain can still be told.
    noise = problem.simulator.kernel.describe()["rtol"] * abs(problem.near(point).loss)
    return minimise(problem, point, free, min(ROUGH, noise / 1000))
