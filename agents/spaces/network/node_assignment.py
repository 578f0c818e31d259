"""Dealing agents to a network's nodes: at random, except for the nodes kept for some."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap

from agents.bit_packing.layout import Layout
from agents.bit_packing.random_bits import RandomBits
from agents.kernel.arena import FIRST_SPACE_STREAM
from agents.spaces.network.adjacency import at, put

_SHUFFLE, _ORDER = range(FIRST_SPACE_STREAM, FIRST_SPACE_STREAM + 2)


class Booking(eqx.Module):
    """Nodes kept for the agents in certain states. The first listed are filled first."""

    states: tuple[int, ...] = eqx.field(static=True)
    nodes: jax.Array


class Seating(eqx.Module):
    """A seat takes agents of its *kind* only: a stratum, or -1 for the unborn."""

    bookings: tuple[Booking, ...]
    kinds: jax.Array | None  # by seat; None if all are alike
    by_stratum: bool = eqx.field(static=True)
    vacant: int = eqx.field(static=True)  # the state of the unborn, or -1

    def deal(self, words: jax.Array, layout: Layout, rng: RandomBits) -> jax.Array:
        """The words in the order of their seats."""
        words = jax.lax.platform_dependent(
            words, rng.stream(_SHUFFLE), cpu=sequential_vmap(swap_shuffle), default=sort_shuffle
        )
        if not self.bookings and self.kinds is None:
            return words
        state = layout.get(words, "state")
        kind = jnp.where(state == self.vacant, -1, layout.get(words, "group") * self.by_stratum)
        seat_kind = jnp.zeros_like(kind) if self.kinds is None else self.kinds
        # Agents and seats get matching tickets, and each side lines up by kind and ticket.
        ticket = seat_ticket = jnp.zeros_like(kind)
        empty = jnp.zeros(2 ** layout.span("group")[1], jnp.int32)
        for number, booking in enumerate(self.bookings, 1):
            fits, wanted = jnp.isin(state, jnp.array(booking.states)), seat_kind[booking.nodes]
            supply, demand = empty.at[kind].add(fits.astype(jnp.int32)), empty.at[wanted].add(1)
            filled = _rank_within(wanted) < supply[wanted]
            seat_ticket = seat_ticket.at[booking.nodes].set((filled * number).astype(jnp.int32))
            chosen = fits & (_rank_within(jnp.where(fits, kind, -1)) < demand[kind])
            ticket = jnp.where(chosen, number, ticket)
        # Tickets went to the first in line, so the line is drawn afresh.
        queue = words[jnp.lexsort((rng.words(_ORDER), ticket, kind))]
        return jnp.zeros_like(words).at[jnp.lexsort((seat_ticket, seat_kind))].set(queue)


def _rank_within(labels: jax.Array) -> jax.Array:
    """How many earlier entries have the same label."""
    order = jnp.argsort(labels)
    ranks = jnp.arange(len(labels)) - jnp.searchsorted(labels[order], labels[order])
    return jnp.zeros_like(ranks).at[order].set(ranks)


def sort_shuffle(words: jax.Array, key: jax.Array) -> jax.Array:
    return jax.random.permutation(key, words)


def swap_shuffle(words: jax.Array, key: jax.Array) -> jax.Array:
    """Fisher and Yates's shuffle as one native loop. On a CPU, sorting would outlast the run."""
    partners = RandomBits(key, len(words)).below(0, jnp.arange(len(words)) + 1)

    def insert(index: jax.Array, dealt: jax.Array) -> jax.Array:
        other = at(partners, index).astype(jnp.uint32)
        return put(put(dealt, index, at(dealt, other)), other, at(words, index))

    return jax.lax.fori_loop(jnp.uint32(0), jnp.uint32(len(words)), insert, jnp.zeros_like(words))
