"""Picks and sums of an array's rows, in the form that compiles and runs best for their number."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

# Slices fuse into the fastest code, but each one costs compile time.
_FEW = 4
_FEW_SHIFTS = 3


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


# For a row, the stratum that those of each stratum enter; None if each keeps its own.
Leads = tuple[int, ...] | None


def push(values: Any, leads: tuple[int, ...]) -> jax.Array:
    """From `[..., stratum]` by the stratum left, the sums by the stratum entered."""
    shifts = np.subtract(leads, range(len(leads)))
    if len(distinct := set(shifts.tolist())) > _FEW_SHIFTS:
        return values @ np.eye(len(leads))[np.array(leads)]
    parts = (jnp.roll(jnp.where(shifts == by, values, 0), by, -1) for by in sorted(distinct))
    return functools.reduce(jnp.add, parts)


def pull(values: Any, leads: tuple[int, ...]) -> jax.Array:
    """From `[..., stratum]`, the value of the stratum that those of each enter."""
    return values[..., np.array(leads)] if jnp.shape(values)[-1:] == (len(leads),) else values


def pushed(rows: jax.Array, leads: Sequence[Leads]) -> jax.Array:
    """`push`, for each row by its own."""
    return _by_leads(push, rows, leads)


def pulled(rows: jax.Array, leads: Sequence[Leads]) -> jax.Array:
    return _by_leads(pull, rows, leads)


def _by_leads(move: Callable[..., jax.Array], rows: jax.Array, leads: Sequence[Leads]) -> jax.Array:
    found = rows
    for one in dict.fromkeys(filter(None, leads)):
        found = jnp.where(marks([own == one for own in leads]), move(rows, one), found)
    return found
