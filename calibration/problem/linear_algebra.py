"""Solves with an information matrix, which may be flat along some directions.

Eigenvalues treat those best. A large matrix takes Cholesky's factor, at a tenth of the cost.
"""

import numpy as np
import scipy

_EIGENVALUES_UP_TO = 64
_LEAST_DAMPING = 1e-3


def factor(matrix: np.ndarray, damping: float) -> np.ndarray:
    """The lower root of the matrix with `damping` on its diagonal; more, if rounding needs it."""
    while (root := _root(matrix, damping)) is None:
        damping = max(10 * damping, _LEAST_DAMPING)
    return root


def _root(matrix: np.ndarray, shift: float) -> np.ndarray | None:
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] += shift
    try:
        return scipy.linalg.cholesky(shifted.T, lower=True, overwrite_a=True)
    except np.linalg.LinAlgError:
        return None


def inverse(matrix: np.ndarray, floor: float) -> np.ndarray:
    """With its eigenvalues raised to `floor`."""
    if len(matrix) > _EIGENVALUES_UP_TO and _root(matrix, -floor) is not None:
        return scipy.linalg.cho_solve((factor(matrix, 0), True), np.eye(len(matrix)))
    strengths, directions = np.linalg.eigh(matrix)
    return (directions / np.maximum(strengths, floor)) @ directions.T


def solved(matrix: np.ndarray, vector: np.ndarray, floor: float) -> np.ndarray:
    """About `inverse(matrix, floor) @ vector`."""
    if len(matrix) > _EIGENVALUES_UP_TO:
        return scipy.linalg.cho_solve((factor(matrix, floor), True), vector)
    return inverse(matrix, floor) @ vector


def newton_within(curvature: np.ndarray, gradient: np.ndarray, radius: float) -> np.ndarray:
    """Newton's step, damped to the radius by Hebden's update, which never overshoots."""
    if len(curvature) <= _EIGENVALUES_UP_TO:
        strengths, directions = np.linalg.eigh(curvature)
        strengths, along = np.maximum(strengths, _LEAST_DAMPING), directions.T @ gradient
        while (length := np.linalg.norm(step := along / strengths)) > 1.05 * radius:
            strengths = strengths + (length / radius - 1) * length**2 / (step**2 / strengths).sum()
        return -directions @ step
    damping = _LEAST_DAMPING
    while True:
        root = factor(curvature, damping)
        step = scipy.linalg.cho_solve((root, True), gradient)
        if (length := np.linalg.norm(step)) <= 1.05 * radius:
            return -step
        slope = (scipy.linalg.solve_triangular(root, step, lower=True) ** 2).sum()
        damping += max((length / radius - 1) * length**2 / slope, damping / 20)
