"""Choosing among agents inside the compiled loop: the highest, or one in proportion to a weight."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import vector_ops

NOBODY = -1
_BLOCK = 16

# From some agents and a uniform number for each, one of each one's contacts, or `NOBODY`.
Draw = Callable[[jax.Array, jax.Array], jax.Array]


def highest(
    scores: jax.Array | None, eligible: jax.Array, count: Any, roll: jax.Array
) -> jax.Array:
    """Marks the `count` eligible agents with the highest scores. Random words break ties.

    The cut is found bit by bit, which is much faster than sorting.
    """
    index = jax.lax.iota(jnp.uint32, len(roll))
    if scores is None:
        high, low = roll | 1, index
    else:
        bits = jax.lax.bitcast_convert_type(scores.astype(jnp.float32), jnp.uint32)
        high = jnp.where(bits >> 31 == 1, ~bits, bits | np.uint32(2**31))  # in the floats' order
        low = (roll << max(len(roll) - 1, 1).bit_length()) | index
    keys = vector_ops.stored(jnp.where(eligible, (high.astype(jnp.uint64) << 32) | low, 0))

    def narrow(carry: Any) -> Any:
        cut, bit, above = carry
        found = (keys >= (cut | bit)).sum(dtype=jnp.int32)
        enough = found >= count
        return jnp.where(enough, cut | bit, cut), bit >> 1, jnp.where(enough, found, above)

    start = jnp.uint64(0), jnp.uint64(2**63), eligible.sum(dtype=jnp.int32)
    cut, _, _ = jax.lax.while_loop(
        lambda c: (c[2] > count) & (count > 0) & (c[1] > 0), narrow, start
    )
    return eligible & (keys >= cut) & (count > 0)


class Urn(NamedTuple):
    """Weights in a row, summed in blocks, so that a draw from any stretch of it reads few."""

    weights: jax.Array
    ends: jax.Array  # [block + 1]: the sum of all before it

    @classmethod
    def of(cls, weights: jax.Array) -> Self:
        weights = vector_ops.stored(jnp.pad(weights, (0, _BLOCK - len(weights) % _BLOCK)))
        sums = weights.reshape(-1, _BLOCK).sum(1, dtype=jnp.float32)
        return cls(weights, jnp.pad(jnp.cumsum(sums.astype(float)), (1, 0)))

    def _block(self, block: jax.Array) -> list[jax.Array]:
        positions = (block * _BLOCK + offset for offset in range(_BLOCK))
        return [vector_ops.gather(self.weights, each).astype(float) for each in positions]

    def before(self, position: jax.Array) -> jax.Array:
        """The sum of the weights before each position."""
        block, within = position // _BLOCK, position % _BLOCK
        own = (jnp.where(n < within, weight, 0) for n, weight in enumerate(self._block(block)))
        return vector_ops.gather(self.ends, block) + sum(own)

    def at(self, target: jax.Array) -> jax.Array:
        """The position at which the running sum passes each target."""
        block = jnp.searchsorted(self.ends, target, "right", method="scan_unrolled") - 1
        block = jnp.clip(block, 0, len(self.ends) - 2).astype(jnp.int32)
        left = target - vector_ops.gather(self.ends, block)
        passed = (total <= left for total in itertools.accumulate(self._block(block)[:-1]))
        return block * _BLOCK + sum(each.astype(jnp.int32) for each in passed)

    def draw(self, start: jax.Array, stop: jax.Array, uniform: jax.Array) -> jax.Array:
        """A position from each stretch, by weight; `NOBODY` if it has none, or rounding missed."""
        low, high = self.before(start), self.before(stop)
        found = self.at(low + uniform * (high - low))
        fits = (start <= found) & (found < stop) & (vector_ops.gather(self.weights, found) > 0)
        return jnp.where(fits, found, NOBODY)


def among_members(
    members: jax.Array | None, weights: jax.Array
) -> Callable[[jax.Array, jax.Array, jax.Array], jax.Array]:
    """`Urn.draw`, of agents who stand in the order of `members`, or else in their own."""
    if members is None:
        return Urn.of(weights).draw
    urn = Urn.of(vector_ops.gather(weights, members))

    def draw(start: jax.Array, stop: jax.Array, uniform: jax.Array) -> jax.Array:
        found = urn.draw(start, stop, uniform)
        return jnp.where(found < 0, NOBODY, vector_ops.gather(members, jnp.maximum(found, 0)))

    return draw


def in_cells(cell: jax.Array, cells: int, weights: jax.Array) -> Draw:
    """A draw by weight among the agents in a cell. It takes cells, and not agents."""
    members, starts = vector_ops.by_cell(cell, cells)
    draw = among_members(members, weights)
    return lambda own, uniform: draw(starts[own], starts[own + 1], uniform)


def along(
    starts: jax.Array,
    stops: jax.Array,
    candidate: Callable[[jax.Array], tuple[jax.Array, jax.Array]],
    uniform: jax.Array,
) -> jax.Array:
    """A draw by weights that depend on who draws, and so are walked one by one.

    Args:
        starts, stops: `[stretch, drawer]`: the positions to walk.
        candidate: From a position for each drawer, who stands there, and their weight.
    """

    def walk(target: jax.Array) -> tuple[jax.Array, jax.Array]:
        def step(rank: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, ...]:
            total, found = carry
            for start, stop in zip(starts, stops, strict=True):
                inside = start + rank < stop
                other, weight = candidate(jnp.where(inside, start + rank, 0))
                weight = jnp.where(inside, weight, 0).astype(float)
                found = jnp.where((weight > 0) & (total <= target), other.astype(jnp.int32), found)
                total += weight
            return total, found

        nothing = jnp.zeros_like(uniform), jnp.full(uniform.shape, NOBODY, jnp.int32)
        return jax.lax.fori_loop(jnp.int32(0), (stops - starts).max(), step, nothing)

    return walk(uniform * walk(uniform)[0])[1]
