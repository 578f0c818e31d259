"""A quadratic through noisy log-likelihoods, which gives their optimum and its curvature.

Iterated filtering ends near the optimum, on a likelihood that its own walk has blurred. Here the
true one is measured at a cloud of points, which each round centres and shapes anew.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from calibration.filtering.random_walk import reflected

_MOST_ROUNDS = 8
# With more unknowns than this, a quadratic is a poor guide: it leans on the last round's
# curvature, and the rounds go on only while its moves are seen to gain.
_FEW, _LEANING_SD, _CHECKS = 8, 1.5, 4
_SETTLED = 0.5  # a gain in log-likelihood that is not worth another round
_MOST_CHANGE = 4.0  # of a variance, in a round
_WIDEST = 0.4  # standard deviation, as a share of the bounds
# A quadratic is expected to miss by this share of a point's fall from the top.
_MISFIT = 0.15


class Surface(NamedTuple):
    centre: np.ndarray
    covariance: np.ndarray
    gain: float  # what may be left, to judge by the last round
    is_settled: bool  # whether that round left the curvature as it was


def cloud_size(size: int) -> int:
    return 2 * max(12, (size + 1) * (size + 2) // 4 + 4)


def _quadratic(x: np.ndarray, scores: np.ndarray, noise: float) -> tuple[np.ndarray, ...]:
    """By least squares that favour the near and high: its gradient at 0, the covariance of that,
    and its information."""
    rows, columns = np.triu_indices(x.shape[1])
    design = np.column_stack([np.ones(len(x)), x, -x[:, rows] * x[:, columns] / 2])
    falls = np.maximum(np.quantile(scores, 0.9) - scores, (x**2).sum(1) / 2)
    weights = 1 / np.hypot(noise, _MISFIT * falls)
    design, centred = design * weights[:, None], (scores - scores.max()) * weights
    if x.shape[1] > _FEW:
        leaning = np.eye(design.shape[1])[1:] / _LEANING_SD
        expected = np.r_[np.zeros(x.shape[1]), rows == columns] / _LEANING_SD
        design, centred = np.r_[design, leaning], np.r_[centred, expected]
    solver, linear = np.linalg.pinv(design), slice(1, 1 + x.shape[1])
    found = solver @ centred
    variance = ((centred - design @ found) ** 2).sum() / (len(design) - len(found))
    information = np.zeros((x.shape[1],) * 2)
    information[rows, columns] = found[1 + x.shape[1] :] / 2
    return found[linear], variance * solver[linear] @ solver[linear].T, information + information.T


def _best_within(
    gradient: np.ndarray, information: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    root = np.linalg.cholesky(information)
    target = np.linalg.solve(root, gradient)
    return scipy.optimize.lsq_linear(root.T, target, (low, high), method="bvls").x


def explored(
    measure: Callable[[int, np.ndarray], np.ndarray],
    centre: np.ndarray,
    covariance: np.ndarray,
    noise: float,
    box: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> Surface:
    """`measure(round, points)` gives scores whose standard deviation is about `noise`."""
    size, noise = len(centre), max(noise, 0.05)
    # Wide enough for the fall across it to stand out from the noise.
    stretch = np.sqrt(max(1, 2 / size, 6 * noise / size))
    points, scores = np.zeros((0, size)), np.zeros(0)

    def height(number: int, point: np.ndarray) -> float:
        return float(np.median(measure(_MOST_ROUNDS + number, np.tile(point, (_CHECKS, 1)))))

    reached = height(0, centre) if size > _FEW else -np.inf
    for number in range(_MOST_ROUNDS):
        root, half = np.linalg.cholesky(covariance), rng.normal(size=(cloud_size(size) // 2, size))
        cloud = reflected(centre + stretch * np.r_[half, -half] @ root.T, np.isfinite(box[1]))
        points, scores = np.r_[points, cloud], np.r_[scores, measure(number, cloud)]
        inverse = np.linalg.inv(root)
        gradient, doubt, information = _quadratic((points - centre) @ inverse.T, scores, noise)
        strengths, directions = np.linalg.eigh(information)
        held = strengths.clip(1 / _MOST_CHANGE, _MOST_CHANGE**3)
        strengths, directions = np.linalg.eigh(
            inverse.T @ (directions * held) @ directions.T @ inverse
        )
        precision = (directions * np.maximum(strengths, _WIDEST**-2)) @ directions.T
        gradient, covariance = inverse.T @ gradient, np.linalg.inv(precision)
        step = _best_within(gradient, precision, box[0] - centre, box[1] - centre)
        # The quadratic is trusted no further than the cloud reaches.
        step /= max(1, np.linalg.norm(inverse @ step) / (stretch * np.sqrt(size + 2)))
        centre, gain = centre + step, float(step @ gradient - step @ precision @ step / 2)
        # Noise alone promises so much; and it leaves the new centre as far from the top.
        blur = np.trace(covariance @ inverse.T @ doubt @ inverse) / 2
        gain = max(gain - blur, blur)
        change = np.exp(abs(np.log(np.linalg.eigvalsh(root.T @ precision @ root))).max())
        if number and gain < _SETTLED and change < _MOST_CHANGE / 2:
            break
        if size > _FEW:
            before, reached = reached, height(number + 1, centre)
            if reached < before + noise:
                centre = centre if reached > before else centre - step
                # A point of the cloud may have found what the quadratic missed.
                gain = np.sort(scores)[-2] - 2 * noise - max(reached, before)
                return Surface(centre, covariance, gain, False)
    return Surface(centre, covariance, gain, bool(change < 0.9 * _MOST_CHANGE))
