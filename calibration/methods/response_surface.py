"""A quadratic through noisy log-likelihoods, which gives their optimum and its curvature.

Iterated filtering ends near the optimum, on a likelihood that its own walk has blurred. Here the
true one is measured at a cloud of points, which each round centres and shapes anew.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from calibration.filtering.random_walk import reflected

_MOST_ROUNDS, _MOST_POINTS = 8, 400  # but three rounds, however many points they take
_SETTLED = 0.5  # a gain in log-likelihood that is not worth another round
_MOST_CHANGE = 4.0  # of a variance, in a round
_WIDEST = 0.4  # standard deviation, as a share of the bounds
# A quadratic is expected to miss by this share of a point's fall from the top.
_MISFIT = 0.15


class Surface(NamedTuple):
    centre: np.ndarray
    covariance: np.ndarray
    gain: float  # what the last round's move promised
    is_settled: bool


def cloud_size(size: int) -> int:
    return 2 * max(12, (size + 1) * (size + 2) // 4 + 4)


def _quadratic(x: np.ndarray, scores: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Its gradient at 0, and its information, by least squares that favour the near and high."""
    rows, columns = np.triu_indices(x.shape[1])
    design = np.column_stack([np.ones(len(x)), x, -x[:, rows] * x[:, columns] / 2])
    falls = np.maximum(np.quantile(scores, 0.9) - scores, (x**2).sum(1) / 2)
    weights = 1 / np.hypot(noise, _MISFIT * falls)
    centred = scores - scores.max()
    found = np.linalg.lstsq(design * weights[:, None], centred * weights, rcond=None)[0]
    information = np.zeros((x.shape[1],) * 2)
    information[rows, columns] = found[1 + x.shape[1] :] / 2
    return found[1 : 1 + x.shape[1]], information + information.T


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
    for number in range(np.clip(_MOST_POINTS // cloud_size(size), 3, _MOST_ROUNDS)):
        root, half = np.linalg.cholesky(covariance), rng.normal(size=(cloud_size(size) // 2, size))
        cloud = reflected(centre + stretch * np.r_[half, -half] @ root.T, np.isfinite(box[1]))
        points, scores = np.r_[points, cloud], np.r_[scores, measure(number, cloud)]
        inverse = np.linalg.inv(root)
        gradient, information = _quadratic((points - centre) @ inverse.T, scores, noise)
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
        changes = np.linalg.eigvalsh(root.T @ precision @ root)
        is_alike = abs(np.log(changes)).max() < 0.9 * np.log(_MOST_CHANGE)
        if is_settled := bool(number and gain < _SETTLED and is_alike):
            break
    return Surface(centre, covariance, gain, is_settled)
