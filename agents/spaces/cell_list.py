"""Sums over all pairs within a radius on a torus, without looking at all pairs.

A coordinate is a uint32 fraction of the torus's side, so sums and differences wrap by themselves.
A cell holds its agents as a linked list or a sorted run, so it has no capacity to exceed.
"""

import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap

from agents.bit_packing import vector_ops
from agents.bit_packing.choosing import Draw, Drawn, along
from agents.bit_packing.vector_ops import at, put

TURN = 2.0**32
MAX_AGENTS = 2**30 - 1
# More cells part more agents, but leave the cache sooner.
_CELLS_PER_AGENT = 2
# A crowd that outgrows the cache is first put in order, by bands of cells that fit in it.
_CACHED_AGENTS, _BANDS = 2**15, 512
_NOBODY = np.uint32(2**32 - 1)


class Axis(NamedTuple):
    """The cells along one side. None is narrower than the disc, which so meets two at most."""

    unit: jax.Array  # the length of one step of a coordinate
    cells: jax.Array
    margin: jax.Array  # the radius in such steps, rounded up

    @classmethod
    def cut(cls, length: jax.Array, radius: jax.Array, most: jax.Array) -> Self:
        margin = jnp.minimum(jnp.ceil(radius / length * TURN) + 1, TURN / 2)
        cells = jnp.maximum(jnp.minimum(TURN / (2 * margin + 1), most), 1)
        return cls(jnp.float32(length / TURN), cells.astype(jnp.uint32), margin.astype(jnp.uint32))

    def cell(self, position: jax.Array) -> jax.Array:
        scaled = position.astype(jnp.uint64) * self.cells.astype(jnp.uint64)
        return (scaled >> 32).astype(jnp.uint32)

    def reached(self, position: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The cells at both ends of the disc, which may be the same."""
        return self.cell(position - self.margin), self.cell(position + self.margin)

    def gap(self, a: jax.Array, b: jax.Array) -> jax.Array:
        """The signed distance, the short way round."""
        return jax.lax.bitcast_convert_type(a - b, jnp.int32) * self.unit


class Cells(NamedTuple):
    """A grid for one radius. All of it is traced: the table's size is fixed, but not its use."""

    across: Axis
    down: Axis
    radius: jax.Array

    @classmethod
    def cut(cls, width: jax.Array, height: jax.Array, radius: jax.Array, agents: int) -> Self:
        room = _CELLS_PER_AGENT * agents
        across = Axis.cut(width, radius, jnp.minimum(jnp.sqrt(room * width / height), room))
        return cls(
            across, Axis.cut(height, radius, np.uint32(room) // across.cells), jnp.float32(radius)
        )

    def home(self, x: jax.Array, y: jax.Array) -> jax.Array:
        return self.down.cell(y) * self.across.cells + self.across.cell(x)

    def around(self, x: jax.Array, y: jax.Array) -> list[tuple[jax.Array, Any]]:
        """The four cells that a disc may meet, each with whether it differs from those before."""
        (top, bottom), (left, right) = self.down.reached(y), self.across.reached(x)
        rows = (top, np.True_), (bottom, bottom != top)
        columns = (left, np.True_), (right, right != left)
        return [
            (row * self.across.cells + column, a & b) for row, a in rows for column, b in columns
        ]

    def touch(
        self, x: jax.Array, y: jax.Array, other_x: jax.Array, other_y: jax.Array
    ) -> jax.Array:
        dx, dy = self.across.gap(x, other_x), self.down.gap(y, other_y)
        return dx * dx + dy * dy <= self.radius * self.radius


def sum_within(cells: Cells, x: jax.Array, y: jax.Array, emitted: jax.Array) -> jax.Array:
    """For each agent, the float32 sum of `emitted` over the others at most the radius away."""
    arguments = cells, x, y, emitted.astype(jnp.float32)
    on_cpu = sequential_vmap(push if len(x) <= _CACHED_AGENTS else push_in_bands)
    return jax.lax.platform_dependent(*arguments, cpu=on_cpu, default=pull)


def draw_within(cells: Cells, x: jax.Array, y: jax.Array, emitted: jax.Array) -> Draw:
    """A draw of one of the others at most the radius away, by what each has `emitted`."""
    members, edges = vector_ops.by_cell(cells.home(x, y), _CELLS_PER_AGENT * len(x))

    def draw(who: jax.Array, uniform: jax.Array) -> Drawn:
        def candidate(position: jax.Array) -> tuple[jax.Array, jax.Array]:
            other = members[position]
            hit = cells.touch(x[who], y[who], x[other], y[other]) & (other != who)
            return other, hit * emitted[other]

        around = cells.around(x[who], y[who])
        starts = jnp.stack([edges[cell] for cell, _ in around])
        stops = jnp.stack([edges[cell + fresh] for cell, fresh in around])
        return along(starts, stops, candidate, uniform)

    return draw


def push_in_bands(cells: Cells, x: jax.Array, y: jax.Array, emitted: jax.Array) -> jax.Array:
    """`push`, after a counting sort that lays neighbours near one another in memory."""
    bands = cells.home(x, y) // (cells.across.cells * cells.down.cells // _BANDS + 1)
    seats = vector_ops.counting_sort(bands, _BANDS)
    seated = (vector_ops.scatter_add(len(x), seats, values) for values in (x, y, emitted))
    return vector_ops.gather(push(cells, *seated), seats)


def push(cells: Cells, x: jax.Array, y: jax.Array, emitted: jax.Array) -> jax.Array:
    """List everyone by cell; then only those with something to send look around.

    These loops touch single numbers, so XLA compiles each into one native CPU loop.
    """
    size, zero = jnp.uint32(len(x)), jnp.uint32(0)

    def enlist(agent: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        firsts, followers, senders, count = carry
        home = cells.home(at(x, agent), at(y, agent))
        followers = put(followers, agent, at(firsts, home))
        # Written as depending on `followers`, or XLA copies the whole table to keep the order.
        firsts = put(firsts, home, agent | (at(followers, agent) == agent))
        return firsts, followers, put(senders, count, agent), count + (at(emitted, agent) != 0)

    empty = jnp.full(_CELLS_PER_AGENT * len(x), _NOBODY), jnp.full_like(x, _NOBODY), 0 * x, zero
    firsts, followers, senders, count = jax.lax.fori_loop(zero, size, enlist, empty)

    def send(rank: jax.Array, received: jax.Array) -> jax.Array:
        sender = at(senders, rank)
        own_x, own_y, value = at(x, sender), at(y, sender), at(emitted, sender)

        def reach_one(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            received, *cursors = carry
            # Lists run from high agents to low, and an ended one wraps round to the lowest.
            other = functools.reduce(jnp.maximum, [cursor + 1 for cursor in cursors]) - 1
            hit = cells.touch(own_x, own_y, at(x, other), at(y, other)) & (other != sender)
            received = put(received, other, at(received, other) + jnp.where(hit, value, 0))
            # Cursors in one cell advance together, so nobody is reached twice.
            return received, *(jnp.where(c == other, at(followers, other), c) for c in cursors)

        def any_left(carry: tuple[jax.Array, ...]) -> jax.Array:
            return functools.reduce(jnp.bitwise_and, carry[1:]) != _NOBODY

        cursors = [at(firsts, cell) for cell, _ in cells.around(own_x, own_y)]
        return jax.lax.while_loop(any_left, reach_one, (received, *cursors))[0]

    return jax.lax.fori_loop(zero, count, send, jnp.zeros_like(emitted))


def pull(cells: Cells, x: jax.Array, y: jax.Array, emitted: jax.Array) -> jax.Array:
    """Sort the senders by cell; then everyone listens at once, which suits an accelerator."""
    agents = jax.lax.iota(jnp.uint32, len(x))
    homes, senders = jax.lax.sort_key_val(
        jnp.where(emitted != 0, cells.home(x, y), _NOBODY), agents
    )
    sizes = jnp.zeros(_CELLS_PER_AGENT * len(x), jnp.int32).at[homes].add(1, mode="drop")
    near, fresh = (
        jnp.stack(jnp.broadcast_arrays(*side)) for side in zip(*cells.around(x, y), strict=True)
    )
    starts = vector_ops.gather(jnp.cumsum(sizes, dtype=jnp.int32) - sizes, near)
    lengths = vector_ops.gather(sizes, near) * fresh

    def listen(rank: jax.Array, received: jax.Array) -> jax.Array:
        other = vector_ops.gather(senders, jnp.minimum(starts + rank, len(x) - 1))
        hit = cells.touch(x, y, vector_ops.gather(x, other), vector_ops.gather(y, other))
        hit &= (rank < lengths) & (other != agents)
        return received + jnp.where(hit, vector_ops.gather(emitted, other), 0).sum(0)

    return jax.lax.fori_loop(jnp.int32(0), lengths.max(), listen, jnp.zeros_like(emitted))
