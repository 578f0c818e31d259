"""Picks and sums of an array's rows, in the form that compiles and runs best for their number."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

# Slices fuse into the fastest code, but each one costs compile time.
_FEW = 4


def take(rows: jax.Array, positions: Sequence[int] | np.ndarray) -> jax.Array:
    """`rows[positions]`, for constant positions."""
    index = np.asarray(positions, np.int32) % len(rows)
    if np.array_equal(index, np.arange(len(rows))):
        return rows
    if index.ndim == 1 and 0 < len(index) <= _FEW:
        return jnp.concatenate([jax.lax.slice_in_dim(rows, i, i + 1) for i in index.tolist()])
    return jnp.asarray(rows).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def combine(matrix: np.ndarray, rows: jax.Array) -> jax.Array:
    """`matrix @ rows` for a sparse, constant matrix."""
    width = max(1, np.count_nonzero(matrix, axis=1).max())
    columns = np.argsort(matrix == 0, axis=1, kind="stable")[:, :width]
    weights = np.take_along_axis(matrix, columns, axis=1)
    weights = weights.reshape(*weights.shape, *[1] * (rows.ndim - 1))
    return functools.reduce(
        jnp.add, (weights[:, k] * take(rows, columns[:, k]) for k in range(width))
    )


def padded(rows: jax.Array) -> jax.Array:
    """With a last row of zeros, which position -1 then picks."""
    return jnp.concatenate([rows, jnp.zeros_like(rows[:1])])


def marks(chosen: Sequence[bool] | np.ndarray) -> np.ndarray:
    """A mask over rows, shaped to broadcast over `[place, stratum]`."""
    return np.array(chosen, bool)[:, None, None]
