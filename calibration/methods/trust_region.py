"""Finds the least loss within bounds, by Fisher scoring in a trust region.

Differentiating the ODE gives the information along with the gradient, and SciPy's bounded methods
either cannot use it or cost far more than a solve for each step.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import scipy

from calibration.problem import linear_algebra
from calibration.problem.curvature import Kept, Renewed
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
_FIRST_SHIFT, _SPREAD_SETTLED = 0.05, 0.002  # of a spread's coordinate
_MOST_CHECKS = 4
_SAME_INFORMATION = 0.5  # a gain that moves no estimate by over a standard error


def free_coordinates(problem: Problem) -> np.ndarray:
    """All but the fields' spreads, whose joint optimum with the deviations is degenerate."""
    return ~np.isin(np.arange(problem.unknowns.size), list(problem.unknowns.spreads))


def covariance(here: Quadratic, free: np.ndarray, ridge: float = _RIDGE) -> np.ndarray:
    """The inverse of the information; zero for coordinates that are held."""
    inverse, block = np.zeros_like(here.information), np.ix_(free, free)
    inverse[block] = linear_algebra.inverse(here.information[block], ridge)
    return inverse


def _blocked(problem: Problem, point: np.ndarray, heading: np.ndarray) -> np.ndarray:
    at_low, at_high = (point < ON_BOUND) & (heading < 0), (point > 1 - ON_BOUND) & (heading > 0)
    return problem.unknowns.axes.bounded & (at_low | at_high)


def gain_left(problem: Problem, here: Quadratic, free: np.ndarray) -> float:
    """What a Newton step promises."""
    moving = free & ~_blocked(problem, here.point, -here.gradient)
    moving[list(here.kinks)] = False
    gradient, information = here.gradient[moving], here.information[np.ix_(moving, moving)]
    return float(gradient @ linear_algebra.solved(information, gradient, _RIDGE) / 2)


def _step(
    problem: Problem, here: Quadratic, curvature: np.ndarray, free: np.ndarray, radius: float
) -> np.ndarray:
    """The best step within the radius, cut short at the first bound."""
    moving = free & ~_blocked(problem, here.point, -here.gradient)
    while True:
        step = np.zeros_like(here.point)
        step[moving] = linear_algebra.newton_within(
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


@contextmanager
def _closing_in(label: str, goal: float) -> Iterator[Callable[[float], bool]]:
    """Yield a test of whether an amount is below the goal, which shows its progress by ratios."""
    gaps: list[float] = []
    with progress.bar(label, 1) as advance:

        def is_reached(amount: float) -> bool:
            if goal < amount < math.inf and goal > 0:
                gaps.append(min([math.log(amount / goal), *gaps[-1:]]))
                advance((gaps[-2:][0] - gaps[-1]) / (gaps[0] + 1e-9))
            return amount < goal

        yield is_reached


def _descend(
    problem: Problem,
    here: Quadratic,
    free: np.ndarray,
    tolerance: float,
    is_done: Callable[[float], bool],
) -> Quadratic:
    """A coordinate that meets a kink is held on it."""
    radius, losses, moving = 0.2, [here.loss], free.copy()
    curvature = Kept(here) if problem.is_large else Renewed(here)
    widest = np.sqrt(len(free)) / 5 if problem.is_large else 1
    for _ in range(_MOST_STEPS):
        known = curvature.known(dataclasses.replace(here, kinks=()))
        stalled = len(losses) > 15 and losses[-15] - here.loss < tolerance
        if stalled or radius < 1e-10 or is_done(gain_left(problem, known, moving)):
            break
        step = _step(problem, here, curvature.matrix, moving, radius)
        promised = -step @ (here.gradient + curvature.matrix @ step / 2)
        there = problem.near(np.clip(here.point + step, *problem.unknowns.box))
        gained, length = here.loss - there.loss, float(np.linalg.norm(step))
        kink = None
        if gained <= promised / 4:
            radius, kink = length / 3, _kink(known, there, moving)
        elif gained > 0.7 * promised:
            radius = min(widest, max(radius, 2.5 * length))
        if kink is None:
            curvature.learn(here, there, step)
            here = there if gained > 0 else here
        else:
            moving[kink], radius, curvature, losses = False, 0.05, type(curvature)(here), []
        losses.append(here.loss)
    return dataclasses.replace(here, kinks=tuple(np.flatnonzero(free & ~moving)))


def minimise(problem: Problem, start: np.ndarray, free: np.ndarray, tolerance: float) -> Quadratic:
    """Go from `start` to the nearest optimum, moving only the free coordinates."""
    return _minimise_from(problem, problem.near(start), free, tolerance)


def _minimise_from(
    problem: Problem, here: Quadratic, free: np.ndarray, tolerance: float
) -> Quadratic:
    with _closing_in("Searching", tolerance) as is_done:
        for _ in range(_MOST_RELEASES):
            before, here = here, _descend(problem, here, free, tolerance, is_done)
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
        ends, tolerance = [], _on_the_way(problem, _FIRST_SHIFT)
        for index in np.argsort(losses)[:starts]:
            ends.append(minimise(problem, candidates[index], free, tolerance))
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


def _on_the_way(problem: Problem, shift: float) -> float:
    """The tolerance of a search that another will follow, once the spreads' coordinates have
    shifted by about so much."""
    if not (problem.is_large and problem.unknowns.spreads):
        return ROUGH
    return problem.unknowns.size * max(ROUGH / 10, min(shift, _FIRST_SHIFT) / 10)


def _with_next_spreads(problem: Problem, here: Quadratic, shares: np.ndarray) -> np.ndarray:
    """The same values, under the spreads of MacKay's update."""
    unknowns, point = problem.unknowns, here.point.copy()
    plain = unknowns.plain(here.point)
    for index, field in unknowns.spreads.items():
        ratio = np.sqrt((plain[field.members] ** 2).sum() / shares[field.members].sum())
        width = unknowns.axes.width[index]
        point[index] = np.clip(point[index] + np.log(ratio + 1e-12) / width, 0, 1.2)
        point[field.members] *= np.exp(width * (here.point[index] - point[index]))
    return point


def _settled(
    problem: Problem, point: np.ndarray, corrections: np.ndarray, shift: float
) -> Quadratic:
    """The optimum, with its spreads. `corrections` multiply the informed shares."""
    free, fine = free_coordinates(problem), _on_the_way(problem, 5 * _SPREAD_SETTLED)
    with _closing_in("Finding spreads", _SPREAD_SETTLED) as is_settled:
        for _ in range(_MOST_SPREAD_UPDATES if problem.unknowns.spreads else 0):
            here = minimise(problem, point, free, tolerance := _on_the_way(problem, shift))
            point = _with_next_spreads(problem, here, corrections * informed_shares(problem, here))
            shift = np.abs(point - here.point)[~free].max()
            if is_settled(shift) and tolerance <= fine:
                break
    # The solver's own error sets how fine a gain can still be told.
    noise = problem.simulator.kernel.describe()["rtol"] * abs(problem.near(point).loss)
    return minimise(problem, point, free, min(ROUGH, noise / 1000))


def polish(problem: Problem, point: np.ndarray) -> Quadratic:
    """Converge fully, and check the information. Spreads go where the likelihood is highest once
    the deviations are integrated out, under a normal approximation."""
    free, corrections, shift = free_coordinates(problem), np.ones(len(point)), _FIRST_SHIFT
    for _ in range(_MOST_CHECKS):
        here = _settled(problem, point, corrections, shift)
        if not problem.is_large:
            return here
        # All has settled on rough information. Go on if the checked one moves anything.
        checked = problem.checked(here)
        best = _minimise_from(problem, checked, free, ROUGH).with_information(checked.information)
        shares = informed_shares(problem, best)
        point = _with_next_spreads(problem, best, shares)
        shift = np.abs(point - best.point).max(where=~free, initial=0)
        if shift < 2 * _SPREAD_SETTLED and checked.loss - best.loss < _SAME_INFORMATION:
            break
        rough = informed_shares(problem, here)
        for field in problem.unknowns.fields:
            corrections[field.members] = shares[field.members].sum() / rough[field.members].sum()
    return best
