"""Picks and sums of an array's rows, in the form that compiles and runs best for their number."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

# Slices fuse into the fastest code, but each one costs compile time.
_FEW = 48


def take(rows: jax.Array, positions: Sequence[int] | np.ndarray) -> jax.Array:
    """`rows[positions]`, for constant positions."""
    if 0 < len(positions) <= _FEW:
        return jnp.stack([rows[int(position)] for position in positions])
    return rows[np.asarray(positions, int)]


def combine(matrix: np.ndarray, rows: jax.Array) -> jax.Array:
    """`matrix @ rows` for a sparse, constant matrix."""
    lines, columns = np.nonzero(matrix)
    if len(lines) > 2 * _FEW:
        weights = matrix[lines, columns].reshape(-1, *[1] * (rows.ndim - 1))
        return jax.ops.segment_sum(weights * rows[columns], lines, len(matrix), True)
    zero = jnp.zeros_like(rows[0])
    sums = [sum((line[j] * rows[j] for j in np.flatnonzero(line)), zero) for line in matrix]
    return jnp.stack(sums)


def padded(rows: jax.Array) -> jax.Array:
    """With a last row of zeros, which position -1 then picks."""
    return jnp.concatenate([rows, jnp.zeros_like(rows[:1])])


def marks(chosen: Sequence[bool]) -> np.ndarray:
    """A mask over rows, shaped to broadcast over `[place, stratum]`."""
    return np.array(chosen, bool)[:, None, None]
