"""Passing values along a network's edges, inside the compiled loop."""

import dataclasses
import functools
from typing import Any, Literal, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.custom_batching import sequential_vmap

from agents.bit_packing import vector_ops
from agents.bit_packing.choosing import Draw, along
from agents.bit_packing.vector_ops import at, put
from agents.graphs import Graph
from agents.kernel.arena import MOST_SENT, sum_type

Combine = Literal["add", "max"]
_WORD = 32
# Edges walked at a time, past a row's end if need be: that costs less than a mispredicted branch.
_STRIDE = 8
_DEGREE_CLASSES = 255 // MOST_SENT, 255, 65_535 // MOST_SENT, 2**31


class Heard(NamedTuple):
    """What each node last sent, and the sums that came of it."""

    values: jax.Array
    totals: jax.Array


class Adjacency(eqx.Module):
    """Each node's neighbours, as compressed sparse rows. A hub costs its edges and no more."""

    starts: jax.Array  # [node + 1]
    neighbours: jax.Array  # [2 * edge]
    weights: jax.Array | None
    standings: jax.Array  # [node]: from 1, by rising degree, with ties in a fixed random order
    most_neighbours: int = eqx.field(static=True)  # rounded up, so that like graphs share programs

    @classmethod
    def of(cls, graph: Graph) -> Self:
        rows = graph.adjacency()
        neighbours, weights = (np.pad(row, (0, _STRIDE)) for row in (rows.indices, rows.data))
        return cls(
            jax.device_put(rows.indptr.astype(np.uint32)),
            jax.device_put(neighbours.astype(np.uint32)),
            None if graph.weights is None else jax.device_put(weights.astype(np.float32)),
            jax.device_put(_standings(graph.degrees)),
            next(most for most in _DEGREE_CLASSES if graph.degrees.max() <= most),
        )

    @property
    def degrees(self) -> jax.Array:
        return jnp.diff(self.starts)

    def nothing_heard(self, dtype: Any, real: Any = jnp.float64) -> Heard:
        """The sums before anyone has sent a value of `dtype`.

        Real sums that are kept up by differences need float64, or they would not return to zero.
        """
        counting = not np.issubdtype(dtype, np.floating) and self.weights is None
        kind = sum_type(dtype, self.most_neighbours) if counting else real
        return Heard(jnp.zeros(len(self.standings), dtype), jnp.zeros(len(self.standings), kind))

    def total(self, values: jax.Array, since: Heard | None = None) -> jax.Array:
        """Each node's sum of its neighbours' values, by the edges' weights.

        On a CPU this walks only the edges of the nodes whose value differs from that in `since`.
        """
        since = since or self.nothing_heard(values.dtype, jnp.float32)
        edges, dtype = (self.starts, self.neighbours, self.weights), since.totals.dtype

        def on_cpu() -> jax.Array:
            # A fall wraps round in unsigned counts, and so still adds up.
            change = values.astype(dtype) - since.values.astype(dtype)
            return sequential_vmap(functools.partial(push, "add"))(*edges, change, since.totals)

        return jax.lax.platform_dependent(
            cpu=on_cpu, default=lambda: pull("add", *edges, values.astype(dtype))
        )

    def count(self, marked: jax.Array) -> jax.Array:
        """How many of each node's neighbours are marked."""
        return dataclasses.replace(self, weights=None).total(marked).astype(jnp.float32)

    def infectors(self, sent: jax.Array) -> Draw:
        """A draw of one neighbour, by what it sends along its edge."""

        def candidate(edge: jax.Array) -> tuple[jax.Array, jax.Array]:
            other = self.neighbours[edge]
            return other, sent[other] * (1 if self.weights is None else self.weights[edge])

        edges = self.starts.astype(jnp.int32)
        return lambda node, uniform: along(
            edges[None, node], edges[None, node + 1], candidate, uniform
        )

    def on_host(self) -> "scipy.sparse.csr_array":
        """Who is whose neighbour."""
        starts, nodes = np.asarray(self.starts, np.int64), len(self.standings)
        edges = np.ones(starts[-1], bool), np.asarray(self.neighbours, np.int64)[: starts[-1]]
        return scipy.sparse.csr_array((*edges, starts), shape=(nodes, nodes))

    def highest(self, values: jax.Array) -> jax.Array:
        """Each node's highest value among its neighbours, or 0."""
        arguments = self.starts, self.neighbours, None, values
        on_cpu = sequential_vmap(functools.partial(push, "max"))
        return jax.lax.platform_dependent(
            cpu=lambda: on_cpu(*arguments, jnp.zeros_like(values)),
            default=lambda: pull("max", *arguments),
        )


def _standings(degrees: np.ndarray) -> np.ndarray:
    order = np.argsort(degrees + np.random.default_rng(0).random(len(degrees)))
    standings = np.empty(len(degrees), np.int32)
    standings[order] = np.arange(1, len(degrees) + 1)
    return standings


def pull(
    combine: Combine, starts: jax.Array, neighbours: jax.Array, weights: Any, values: jax.Array
) -> jax.Array:
    """Read every edge at once, which suits an accelerator."""
    opens = jnp.zeros(len(neighbours), jnp.int32).at[starts[1:]].add(1)
    sent = vector_ops.gather(values, neighbours) * (1 if weights is None else weights)
    receivers = jnp.zeros_like(values).at[jnp.cumsum(opens, dtype=jnp.int32)]
    return getattr(receivers, combine)(sent, indices_are_sorted=True, mode="drop")


def push(
    combine: Combine,
    starts: jax.Array,
    neighbours: jax.Array,
    weights: Any,
    values: jax.Array,
    received: jax.Array,
) -> jax.Array:
    """Combine into `received`, walking only the edges of nodes with something to send.

    These loops touch single numbers, so XLA compiles them into one native CPU loop. Keep array
    operations out of them: each would be launched on its own, a hundred times slower.
    """
    senders = _bit_set(values != 0)

    def from_word(word: jax.Array, received: jax.Array) -> jax.Array:
        def from_lowest_bit(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            bits, received = carry
            node = jax.lax.population_count(~bits & (bits - 1)) * len(senders) + word
            sent = at(values, node)
            return bits & (bits - 1), send(
                starts, neighbours, weights, node, sent, received, combine
            )

        carry = at(senders, word), received
        return jax.lax.while_loop(lambda carry: carry[0] != 0, from_lowest_bit, carry)[1]

    first, last = jnp.uint32(0), jnp.uint32(len(senders))
    return jax.lax.fori_loop(first, last, from_word, received)


def send(
    starts: jax.Array,
    neighbours: jax.Array,
    weights: Any,
    node: jax.Array,
    value: jax.Array,
    received: jax.Array,
    combine: Combine = "add",
) -> jax.Array:
    """`received`, once one node's value has reached its neighbours."""

    end = at(starts, node + 1)

    def along(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        first, received = carry
        for edge in (first + offset for offset in range(_STRIDE)):
            other = at(neighbours, edge)
            sent = value if weights is None else value * at(weights, edge)
            merged = getattr(jax.lax, combine)(at(received, other), jnp.where(edge < end, sent, 0))
            received = put(received, other, merged)
        return first + _STRIDE, received

    carry = at(starts, node), received
    return jax.lax.while_loop(lambda carry: carry[0] < end, along, carry)[1]


def _bit_set(flags: jax.Array) -> jax.Array:
    """Bit b of word w is flag `b * words + w`: in this order the packing vectorises."""
    rows = jnp.pad(flags, (0, -len(flags) % _WORD)).reshape(_WORD, -1)
    return functools.reduce(jnp.bitwise_or, (r.astype(jnp.uint32) << b for b, r in enumerate(rows)))
