"""The eigenvalue of `A x = value * B x` with the largest real part."""

from collections.abc import Callable

import numpy as np
import scipy

from epimodels.support.errors import ComputeError

_TOLERANCE, _ROUGHLY, _MOST_STEPS = 1e-6, 0.1, 300
_BASIS, _KEPT = 24, 8
_NOT_FOUND = "the search for the network's leading eigenvalue did not converge."

Operator = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _reduced(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows in which `a` has anything, and the inverse of `b` on those columns."""
    rows = np.flatnonzero(a.reshape(-1, *a.shape[-2:]).any((0, 2)))
    rows = rows if len(rows) else np.zeros(1, int)
    return a[..., rows, :], np.linalg.solve(b, np.eye(b.shape[-1])[:, rows])


def leading_values(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For each of a stack of small matrices."""
    a, inverse = _reduced(a, b)
    return np.linalg.eigvals(a @ inverse).real.max(-1)


def leading_vectors(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same with each `x`, which Perron and Frobenius promise has one sign."""
    a, inverse = _reduced(a, b)
    values, vectors = np.linalg.eig(a @ inverse)
    top = values.real.argmax(-1)[:, None, None]
    return values.real.max(-1), (inverse @ abs(np.take_along_axis(vectors, top, -1)))[..., 0]


def leading_pair(
    multiply: Operator, near: tuple[np.ndarray, np.ndarray], shift: float, guess: np.ndarray
) -> tuple[float, np.ndarray]:
    """For matrices too large to form, by Arnoldi's method on `(shift * B - A)⁻¹`.

    Args:
        multiply: Gives `(A x, B x)` for an `x` in blocks.
        near: Blocks near those on the diagonals of `A` and `B`. They affect only the speed.
        shift: A little above the value, if possible.
        guess: In blocks, and not zero in any.
    """
    ones = np.ones(guess.shape)
    for _ in range(_MOST_STEPS):
        solve = _rough_inverse(multiply, near, shift)
        # Only above the leading value does a positive load have a positive answer.
        if (solve(ones, 0.5 / np.sqrt(ones.size)) > 0).all():
            return _project(multiply, solve, guess)
        shift += 0.2 * abs(shift) + 0.01
    raise ComputeError(_NOT_FOUND)


def times(blocks: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("pij,pj->pi", blocks, vectors)


def _rough_inverse(
    multiply: Operator, near: tuple[np.ndarray, np.ndarray], shift: float
) -> Callable[..., np.ndarray]:
    near_inverse = np.linalg.inv(shift * near[1] - near[0])
    shape = near_inverse.shape[:2]

    def shifted(x: np.ndarray) -> np.ndarray:
        a, b = multiply(x.reshape(shape))
        return shift * b - a

    square = (shape[0] * shape[1],) * 2
    matrix = scipy.sparse.linalg.LinearOperator(square, shifted, dtype=float)
    helper = scipy.sparse.linalg.LinearOperator(
        square, lambda x: times(near_inverse, x.reshape(shape)), dtype=float
    )

    def solve(load: np.ndarray, tolerance: float = _ROUGHLY) -> np.ndarray:
        load = load.ravel() / np.linalg.norm(load)
        return scipy.sparse.linalg.bicgstab(matrix, load, rtol=tolerance, maxiter=2000, M=helper)[
            0
        ].reshape(shape)

    return solve


def _project(
    multiply: Operator, expand: Callable[[np.ndarray], np.ndarray], guess: np.ndarray
) -> tuple[float, np.ndarray]:
    """The basis is orthonormal in `B x`, which makes this an exact projection of `A B⁻¹`. It
    grows by the residual, so rough solves give an exact answer."""
    basis = np.empty((3, _BASIS, guess.size))  # x, A x and B x
    projected = np.empty((_BASIS, _BASIS))
    direction, size = guess, 0
    for _ in range(_MOST_STEPS):
        new = np.stack([direction, *multiply(direction)]).reshape(3, -1)
        for _ in range(2):
            before = np.linalg.norm(new[2])
            new -= (basis[2, :size] @ new[2]) @ basis[:, :size]
            if np.linalg.norm(new[2]) > 0.1 * before:
                break
        basis[:, size] = new / np.linalg.norm(new[2])
        size += 1
        projected[size - 1, :size] = basis[1, :size] @ basis[2, size - 1]
        projected[:size, size - 1] = basis[2, :size] @ basis[1, size - 1]
        values, vectors = np.linalg.eig(projected[:size, :size])
        order = np.argsort(-values.real)
        value, weights = values[order[0]].real, vectors[:, order[0]].real
        weights = weights / np.linalg.norm(weights)
        residual = weights @ basis[1, :size] - value * (weights @ basis[2, :size])
        if np.linalg.norm(residual) <= _TOLERANCE * max(abs(value), 0.01):
            return float(value), (weights @ basis[0, :size]).reshape(guess.shape)
        if size == _BASIS:
            best = vectors[:, order[:_KEPT]]
            kept = np.linalg.qr(best.real + best.imag)[0]
            basis[:, :_KEPT] = kept.T @ basis
            projected[:_KEPT, :_KEPT] = kept.T @ projected @ kept
            size = _KEPT
        direction = expand(residual.reshape(guess.shape))
    raise ComputeError(_NOT_FOUND)
