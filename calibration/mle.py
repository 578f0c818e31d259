"""Maximum likelihood by gradients, from several starts."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from scipy import optimize, stats

from calibration.problem import Problem
from epimodels import ComputeError, progress

_CANDIDATES_PER_START = 8
_FAILED = 1e30
_NUDGE = 1e-5


class Optimum(NamedTuple):
    """Points in the unit box."""

    point: np.ndarray
    low: np.ndarray
    high: np.ndarray
    log_likelihood: float
    converged: bool


@eqx.filter_jit
def _loss_and_slope(problem: Problem, point: Any) -> tuple[jax.Array, jax.Array]:
    slope, loss = jax.jacfwd(lambda at: (-problem.log_likelihood(at),) * 2, has_aux=True)(point)
    return loss, slope


def maximise(problem: Problem, starts: int, seed: int) -> Optimum:
    """Climb from the best of many spread-out points; intervals come from the curvature."""
    size = len(problem.names)

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        loss, slope = jax.device_get(_loss_and_slope(problem, point))
        usable = np.isfinite(loss) and np.isfinite(slope).all()
        return (float(loss), slope) if usable else (_FAILED, np.zeros(size))

    candidates = stats.qmc.LatinHypercube(size, rng=seed).random(starts * _CANDIDATES_PER_START)
    climbs = []
    with progress.bar("Fitting", starts) as advance:
        for start in sorted(candidates, key=lambda point: objective(point)[0])[:starts]:
            climbs.append(
                optimize.minimize(
                    objective,
                    start,
                    jac=True,
                    method="L-BFGS-B",
                    bounds=[(0, 1)] * size,
                    options={"ftol": 1e-13, "gtol": 1e-7, "maxiter": 500},
                )
            )
            advance(1)
    best = min(climbs, key=lambda climb: climb.fun).x
    loss, slope = objective(best)
    if loss >= _FAILED:
        raise ComputeError("the model could not be solved at any start. Narrow the bounds.")
    nudges = np.diag(np.where(best < 0.5, _NUDGE, -_NUDGE))
    curvature = np.array([(objective(best + nudge)[1] - slope) / nudge.sum() for nudge in nudges])
    strengths, directions = np.linalg.eigh((curvature + curvature.T) / 2)
    # A flat direction gets a variance that spans the box.
    covariance = (directions / np.maximum(strengths, 1e-3)) @ directions.T
    reach = stats.norm.ppf(0.975) * np.sqrt(np.diag(covariance))
    blocked = ((best == 0) & (slope > 0)) | ((best == 1) & (slope < 0))
    free_slope = np.where(blocked, 0, slope)
    converged = bool(free_slope @ covariance @ free_slope / 2 < 1e-3)  # the gain left to make
    return Optimum(best, (best - reach).clip(0), (best + reach).clip(max=1), -loss, converged)
