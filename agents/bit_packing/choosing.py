"""Choosing among agents inside the compiled loop: the highest, or one in proportion to a weight."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import vector_ops

NOBODY = -1
_BLOCK = 32

# From some agents and a uniform number for each, one of each one's contacts, or `NOBODY`; and
# the sum of the weights that it was drawn from.
Drawn = tuple[jax.Array, jax.Array]
Draw = Callable[[jax.Array, jax.Array], Drawn]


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


def _running(rows: jax.Array) -> jax.Array:
    """The running sums along short rows. A product is faster than `cumsum`."""
    upper = np.triu(np.ones((rows.shape[-1],) * 2, np.float32))
    return jnp.matmul(rows.astype(jnp.float32), upper, precision="highest")


def _passed(running: jax.Array, target: jax.Array) -> jax.Array:
    return (running[:, :-1] <= target.astype(jnp.float32)[:, None]).sum(1, dtype=jnp.int32)


def in_rows(candidates: jax.Array, weights: jax.Array, uniform: jax.Array) -> Drawn:
    """A draw by weight from each of these short rows."""
    running, rows = _running(weights), jnp.arange(len(weights))
    found = _passed(running, uniform * running[:, -1])
    return jnp.where(weights[rows, found] > 0, candidates[rows, found], NOBODY), running[:, -1]


class Urn(NamedTuple):
    """Weights in a row, summed in blocks, so that a draw from any stretch of it reads few."""

    blocks: jax.Array
    ends: jax.Array  # [block + 1]: the sum of all before it

    @classmethod
    def of(cls, weights: jax.Array) -> Self:
        weights = weights.astype(jnp.uint8 if weights.dtype == bool else jnp.float32)
        blocks = vector_ops.stored(jnp.pad(weights, (0, -len(weights) % _BLOCK))).reshape(
            -1, _BLOCK
        )
        sums = blocks.sum(1, dtype=weights.dtype).astype(float)
        return cls(blocks, jnp.pad(jnp.cumsum(sums), (1, 0)))

    def before(self, position: jax.Array) -> jax.Array:
        """The sum of the weights before each position."""
        block = jnp.minimum(position // _BLOCK, len(self.blocks) - 1)
        is_before = np.arange(_BLOCK) < (position - block * _BLOCK)[:, None]
        own = jnp.where(is_before, vector_ops.gather(self.blocks, block), 0)
        return vector_ops.gather(self.ends, block) + own.sum(1, dtype=jnp.float32)

    def at(self, target: jax.Array) -> jax.Array:
        """The position at which the running sum passes each target."""
        block = jnp.searchsorted(self.ends[1:-1], target, "right") if len(self.blocks) > 1 else 0
        block = jnp.broadcast_to(block, target.shape).astype(jnp.int32)
        running = _running(vector_ops.gather(self.blocks, block))
        return block * _BLOCK + _passed(running, target - vector_ops.gather(self.ends, block))


class Stretches(NamedTuple):
    """Weights that stand in consecutive stretches, such as those of groups."""

    urn: Urn
    starts: jax.Array  # [stretch + 1]
    members: jax.Array | None  # who stands at each position, unless that is its own

    @classmethod
    def of(cls, weights: jax.Array, starts: jax.Array, members: jax.Array | None = None) -> Self:
        own = weights if members is None else vector_ops.gather(weights, members)
        return cls(Urn.of(own), starts, members)

    def sums(self) -> jax.Array:
        return jnp.diff(self.urn.before(self.starts)).clip(0)

    def draw(self, stretch: jax.Array, uniform: jax.Array) -> Drawn:
        """One from each stretch, by weight; `NOBODY` if it has none, or if rounding missed."""
        start, stop = self.starts[stretch], self.starts[stretch + 1]
        if len(self.starts) <= len(stretch):
            before = vector_ops.stored(self.urn.before(self.starts))
            low, high = before[stretch], before[stretch + 1]
        else:
            low, high = self.urn.before(start), self.urn.before(stop)
        found = self.urn.at(low + uniform * (high - low))
        fits = (start <= found) & (found < stop) & (self.urn.blocks.ravel()[found] > 0)
        found = found if self.members is None else self.members[found]
        return jnp.where(fits, found, NOBODY), (high - low).clip(0)


def in_cells(cell: jax.Array, cells: int, weights: jax.Array) -> Draw:
    """A draw by weight among the agents in a cell. It takes cells, and not agents."""
    members, starts = vector_ops.by_cell(cell, cells)
    return Stretches.of(weights, starts, members).draw


def along(
    starts: jax.Array,
    stops: jax.Array,
    candidate: Callable[[jax.Array], tuple[jax.Array, jax.Array]],
    uniform: jax.Array,
) -> Drawn:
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

    total, _ = walk(uniform)
    return walk(uniform * total)[1], total
