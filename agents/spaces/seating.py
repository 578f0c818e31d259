"""Dealing agents to fixed seats, such as nodes: at random, except for the seats kept for some."""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap

from agents.bit_packing.layout import Layout
from agents.bit_packing.random_bits import RandomBits
from agents.bit_packing.vector_ops import at, put
from agents.kernel.arena import FIRST_SPACE_STREAM
from epimodels.language.model import Model
from epimodels.support.errors import InputError, check_known, within

_SHUFFLE, _ORDER = range(FIRST_SPACE_STREAM, FIRST_SPACE_STREAM + 2)


class Booking(eqx.Module):
    """Nodes kept for the agents in certain states. The first listed are filled first."""

    states: tuple[int, ...] = eqx.field(static=True)
    nodes: jax.Array


def bookings(
    model: Model,
    seeds: Mapping[str, Any],
    seats_of: Callable[[Any], np.ndarray],
    kinds: np.ndarray,
    initial: np.ndarray,
    noun: str,
) -> tuple[Booking, ...]:
    """From the labels that start in each compartment. `initial` is `[compartment, kind]`."""
    found, booked = [], np.zeros(0, int)
    for name, labels in seeds.items():
        check_known("compartment in seeds:", name, {model.visible(host): 0 for host in model.hosts})
        parts = model.parts[name]
        with within(f"seeds, {name}"):
            seats = seats_of(labels)
            booked = np.append(booked, seats)
            if len(np.unique(booked)) < len(booked):
                raise InputError(f"a {noun} is listed twice. Keep one.")
            present = initial[[model.index(part) for part in parts]].sum(0)
            if (np.bincount(kinds[seats], minlength=len(present)) > present).any():
                where = " in their strata or places" * (len(present) > 1)
                raise InputError(
                    f"there are more {noun}s than initial {name}{where}. Raise initial {name}."
                )
        if len(seats):
            found.append(Booking(tuple(map(model.hosts.index, parts)), jax.device_put(seats)))
    return tuple(found)


class Seating(eqx.Module):
    """A seat takes agents of its *kind* only: a stratum, or -1 for the unborn."""

    bookings: tuple[Booking, ...]
    kinds: jax.Array | None  # by seat; None if all are alike
    by_stratum: bool = eqx.field(static=True)
    vacant: int = eqx.field(static=True)  # the state of the unborn, or -1

    def deal(self, words: jax.Array, layout: Layout, rng: RandomBits) -> jax.Array:
        """The words in the order of their seats."""
        words = shuffled(words, rng)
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


def shuffled(words: jax.Array, rng: RandomBits, firsts: jax.Array | None = None) -> jax.Array:
    """In random order; with `firsts`, within the stretches that begin there."""
    given = words, rng.stream(_SHUFFLE), firsts
    return jax.lax.platform_dependent(
        *given, cpu=sequential_vmap(swap_shuffle), default=sort_shuffle
    )


def sort_shuffle(words: jax.Array, key: jax.Array, firsts: jax.Array | None = None) -> jax.Array:
    if firsts is None:
        return jax.random.permutation(key, words)
    return jax.lax.sort((firsts, RandomBits(key, len(words)).words(0), words), num_keys=2)[2]


def swap_shuffle(words: jax.Array, key: jax.Array, firsts: jax.Array | None = None) -> jax.Array:
    """Fisher and Yates's shuffle as one native loop. On a CPU, sorting would outlast the run."""
    first = 0 if firsts is None else firsts
    partners = first + RandomBits(key, len(words)).below(0, jnp.arange(len(words)) + 1 - first)

    def insert(index: jax.Array, dealt: jax.Array) -> jax.Array:
        other = at(partners, index).astype(jnp.uint32)
        return put(put(dealt, index, at(dealt, other)), other, at(words, index))

    return jax.lax.fori_loop(jnp.uint32(0), jnp.uint32(len(words)), insert, jnp.zeros_like(words))
