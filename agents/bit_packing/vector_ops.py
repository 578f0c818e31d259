"""Vector operations on all agents: look-ups and tallies, in the forms that XLA vectorises."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap

from epimodels.support import machines
from epimodels.support.fusion import computed_once

# Up to here, comparing against every entry beats a gather or a scatter.
FEW = 32
_BLOCK, _NIBBLES, _LONG = 256, 8, 2**15


@jax.custom_batching.custom_vmap
def stored(arrays: Any) -> Any:
    """`computed_once`, in a loop that holds a word for each entry of the whole batch."""
    return computed_once(arrays, 4 * max(leaf.size for leaf in jax.tree.leaves(arrays)))


@stored.def_vmap
def _stored_together(size: int, batched: list[Any], arrays: Any) -> tuple[Any, Any]:
    return stored(arrays), batched[0]


def gather(table: jax.Array, index: jax.Array) -> jax.Array:
    """`table[index]`, for indices known to be in range."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def scatter_add(size: int, index: jax.Array, values: jax.Array) -> jax.Array:
    """The sum of `values` at each index, for indices known to be in range."""
    if values.dtype.itemsize < 4 and machines.local_platform() != "cpu":
        # Narrow cells keep a CPU's grid in its cache, but a GPU has no atomic sum for them.
        return scatter_add(size, index, values.astype(jnp.int32)).astype(values.dtype)
    zeros = jnp.zeros(size, values.dtype)
    return zeros.at[index].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def lookup(table: Any, index: jax.Array) -> jax.Array:
    """`table[index]`, by whichever way is faster for the table's size."""
    if isinstance(table, np.ndarray) and table.ndim == 1 and table.dtype.kind in "biu":
        width = max(1, int(table.max()).bit_length())
        if table.min() >= 0 and width * len(table) <= 32:
            packed = sum(int(value) << width * position for position, value in enumerate(table))
            entries = np.uint32(packed) >> index.astype(jnp.uint32) * np.uint32(width)
            return (entries & np.uint32(2**width - 1)).astype(table.dtype)
        values, repeats = np.unique(table, return_counts=True)
        if len(others := np.flatnonzero(table != (usual := values[repeats.argmax()]))) <= FEW:
            found = jnp.full(index.shape, usual)
            for position in others.tolist():
                found = jnp.where(index == position, table[position], found)
            return found
    if len(table) > FEW:
        return gather(jnp.asarray(table), index)
    found = jnp.broadcast_to(table[0], index.shape)
    for position in range(1, len(table)):
        found = jnp.where(index == position, table[position], found)
    return found


def search(edges: jax.Array, values: jax.Array) -> jax.Array:
    """How many of the rising `edges` each value reaches, as int32."""
    if len(edges) <= FEW:
        return sum((values >= edge for edge in edges), jnp.zeros(values.shape, jnp.int32))
    # Unrolled, XLA would work all the earlier steps of the search out again for each one.
    return jnp.searchsorted(edges, values, "right", method="scan").astype(jnp.int32)


def repeated(values: jax.Array, ends: jax.Array, size: int) -> jax.Array:
    """`size` entries: each of the `values` up to its end, and the last from there on.

    Where runs are long, only the blocks in which one ends are searched entry by entry.
    """

    def at_positions(positions: jax.Array) -> jax.Array:
        return lookup(values, search(ends[:-1], positions))

    if len(ends) <= FEW or size < 4 * _BLOCK * len(ends):
        return at_positions(jax.lax.iota(jnp.int32, size))
    even = at_positions(jax.lax.iota(jnp.int32, -(-size // _BLOCK)) * _BLOCK)
    uneven = ends // _BLOCK
    mended = at_positions(uneven[:, None] * _BLOCK + np.arange(_BLOCK, dtype=np.int32))
    blocks = jnp.broadcast_to(even[:, None], (len(even), _BLOCK))
    return blocks.at[uneven].set(mended, mode="drop").ravel()[:size]


def tally(labels: jax.Array, wanted: Sequence[int], size: int) -> jax.Array:
    """How many agents carry each wanted label, out of `size` possible ones."""
    if len(wanted) > FEW:
        ones = jnp.ones(labels.shape, jnp.int32)
        return scatter_add(size, labels.astype(jnp.int32), ones)[np.array(wanted)]
    if size <= 2 * _NIBBLES and labels.size >= _LONG and machines.local_platform() == "cpu":
        return _count_in_nibbles(labels, wanted)
    return count_along(labels, wanted)


def _count_in_nibbles(labels: jax.Array, wanted: Sequence[int]) -> jax.Array:
    """Sums of 15 fit in four bits, so one sum of words counts eight labels at a time."""
    width = len(labels) // 15
    rows = [labels[n * width : (n + 1) * width].astype(jnp.uint32) for n in range(15)]
    firsts = {label // _NIBBLES * _NIBBLES for label in wanted}
    # A shift beyond the word gives 0.
    words = stored({n: sum(np.uint32(1) << 4 * (row - n) for row in rows) for n in firsts})
    parts = [words[n - n % _NIBBLES] >> 4 * (n % _NIBBLES) & 15 for n in wanted]
    return _sums_along([x.astype(jnp.int32) for x in parts]) + count_along(
        labels[15 * width :], wanted
    )


def count_along(labels: jax.Array, wanted: Sequence[int]) -> jax.Array:
    """`[wanted, ...]`: how often each label comes along the last axis."""
    return _sums_along([(labels == label).astype(jnp.int32) for label in wanted])


def _sums_along(hits: list[jax.Array]) -> jax.Array:
    # One reduction with many outputs reads the agents once.
    zeros, axis = [np.int32(0)] * len(hits), [hits[0].ndim - 1]
    return jnp.stack(jax.lax.reduce(hits, zeros, lambda a, b: list(map(jnp.add, a, b)), axis))


def at(array: jax.Array, index: jax.Array) -> jax.Array:
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False)


def put(array: jax.Array, index: jax.Array, value: jax.Array) -> jax.Array:
    return jax.lax.dynamic_update_index_in_dim(array, value, index, 0)


def counting_sort(cell: jax.Array, cells: int) -> jax.Array:
    """Each agent's position once all stand by cell, from one native loop for a CPU."""
    sizes = scatter_add(cells, cell, jnp.ones(len(cell), jnp.uint32))

    def seat(agent: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        free, seats = carry
        own = at(cell, agent).astype(jnp.uint32)
        seats = put(seats, agent, at(free, own))
        return put(free, own, at(seats, agent) + 1), seats

    empty = jnp.cumsum(sizes, dtype=jnp.uint32) - sizes, jnp.zeros(len(cell), jnp.uint32)
    return jax.lax.fori_loop(jnp.uint32(0), jnp.uint32(len(cell)), seat, empty)[1]


def by_cell(cell: jax.Array, cells: int) -> tuple[jax.Array, jax.Array]:
    """The agents in the order of their cells, and `[cell + 1]`: where each cell's begin."""

    def counted(own: jax.Array, agents: jax.Array) -> jax.Array:
        return scatter_add(len(own), counting_sort(own, cells), agents)

    agents = jax.lax.iota(jnp.int32, len(cell))
    members = jax.lax.platform_dependent(
        cell,
        agents,
        cpu=sequential_vmap(counted),
        default=lambda *both: jax.lax.sort_key_val(*both)[1],
    )
    sizes = scatter_add(cells, cell, jnp.ones_like(agents))
    return members, jnp.pad(jnp.cumsum(sizes, dtype=jnp.int32), (1, 0))
