"""Migration of agents: the two people on a seat, one from each end of the link, change places.

A place keeps its own stretch of the array of words, so the cost follows the travellers and not
the population. An agent takes its whole word along, timer included.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import vector_ops
from agents.kernel.arena import AgentState
from agents.kernel.states import state_table
from agents.kernel.step import AgentKernel
from epimodels.engines.base import State

# Seats are handled in blocks of one link, which share their look-ups.
_BLOCK, _MOST_BLOCKS = 16, 2048
_SHUFFLE_ROUNDS = 10
_U32 = np.uint32


class Coaches(NamedTuple):
    ends: jax.Array  # [end, link]: places
    seats: jax.Array  # [link]
    first: jax.Array  # [end, link]: the link's first seat among those of that place
    aboard: jax.Array | None  # [end, link, kind]: who boards where there are no agents


def _slots_by_place(agents: AgentKernel) -> jax.Array:
    return agents.by_place(jnp.asarray(agents.slots)).sum(1)


def words_by_place(agents: AgentKernel, state: State) -> jax.Array:
    """The words that take seats: all but a place's padding, which with no births stays last."""
    model = agents.system.model
    if state_table(model).has_vacancies:
        return _slots_by_place(agents)
    hosts = sum(state.counts[model.index(name)] for name in model.hosts)
    return agents.by_place(agents.by_group(hosts)).sum(1)


def _mixed(value: jax.Array) -> jax.Array:
    value = (value ^ (value >> 16)) * _U32(0x7FEB352D)
    return (value ^ (value >> 15)) * _U32(0x846CA68B)


def shuffled(index: jax.Array, size: jax.Array, keys: jax.Array) -> jax.Array:
    """Where a random permutation of `range(size)` sends each uint32 index.

    After a rotation, each round pairs every position with its mirror image about a random
    point, and swaps half of the pairs (Hoang, Morris and Rogaway's swap-or-not shuffle).
    """
    points = ((keys.astype(jnp.uint64) * size.astype(jnp.uint64)) >> 32).astype(_U32)

    def mirror(point: jax.Array, position: jax.Array) -> jax.Array:
        return jnp.minimum(point - position, point - position + size)  # one of them wraps round

    index = mirror(points[0], index)
    for point, key in zip(points[1:], keys[1:], strict=True):
        other = mirror(point, index)
        index = jnp.where(_mixed(jnp.maximum(index, other) ^ key) >> 31 == 1, other, index)
    return index


def swap(
    agents: AgentKernel, state: State, coaches: Coaches, key: jax.Array
) -> tuple[AgentState, jax.Array]:
    """The agents once all have travelled, and `[link, kind]`: what its first end has gained."""
    layout, strata = agents.layout, agents.system.shape[1]
    states, travellers = agents.table.states, agents.system.model.travellers
    kinds = len(travellers) * strata
    position_of = np.array([travellers.index(s) if s in travellers else -1 for s in states], "i4")
    state_of = np.array([states.index(name) for name in travellers], "i4")
    sizes, slots = words_by_place(agents, state).astype(jnp.int32), _slots_by_place(agents)
    starts = (jnp.cumsum(slots) - slots).astype(jnp.int32)
    first_groups = agents.by_place(jnp.arange(agents.groups))[:, 0].astype(jnp.int32)
    seats, first = coaches.seats.astype(jnp.int32), coaches.first.astype(jnp.int32)
    blocks = -(-seats // _BLOCK)
    last_blocks = jnp.cumsum(blocks)
    at_once = min(_MOST_BLOCKS, max(8, agents.size // (8 * _BLOCK)))
    keys = jax.random.bits(key, (1 + _SHUFFLE_ROUNDS, len(sizes)), jnp.uint32)

    def one_turn(turn: jax.Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        words, own, gained = carry
        block = turn.astype(jnp.int32) * at_once + jnp.arange(at_once, dtype=jnp.int32)
        link = vector_ops.search(last_blocks[:-1], block)
        seat = (block - (last_blocks - blocks)[link])[:, None] * _BLOCK + np.arange(
            _BLOCK, dtype="i4"
        )
        place = coaches.ends[:, link, None]  # [end, block, 1]
        size, exists = sizes[place], seat < seats[link, None]
        drawn = (first[:, link, None] + seat).astype(_U32)
        slot = starts[place] + shuffled(drawn, size.astype(_U32), keys[:, place]).astype(jnp.int32)
        slot = vector_ops.stored(jnp.where(exists & (size > 0), slot, 0))
        word = vector_ops.stored(vector_ops.gather(words, slot))
        position = vector_ops.lookup(position_of, layout.get(word, "state"))
        stratum = agents.stratum_of(word)
        if coaches.aboard is not None:
            before = jnp.cumsum(coaches.aboard[:, link, :-1], -1).astype(jnp.int32)
            kind = sum((seat >= before[..., k, None] for k in range(kinds - 1)), 0 * slot)
            position = jnp.where(size > 0, position, kind // strata)
            stratum = jnp.where(size > 0, stratum, kind % strata)
            word = layout.set(word, state=vector_ops.lookup(state_of, jnp.maximum(position, 0)))
        goes = exists & (position[0] >= 0) & (position[1] >= 0)
        arriving = layout.set(word[::-1], group=first_groups[place] + stratum[::-1])
        # Flat indices that need no wrapping spare XLA a copy of each array.
        reached = jnp.where(goes & (size > 0), slot, len(words)).ravel()

        def seated(values: jax.Array, new: jax.Array) -> jax.Array:
            return values.at[reached].set(new.ravel(), mode="drop", wrap_negative_indices=False)

        words = seated(words, arriving)
        own = {
            name: seated(each, vector_ops.gather(each, slot)[::-1]) for name, each in own.items()
        }
        kind = jnp.where(goes, position * strata + stratum, -1)
        if kinds <= vector_ops.FEW:
            lost, won = vector_ops.count_along(kind, range(kinds)).transpose(1, 2, 0)
            return words, own, gained.at[link].add(won - lost)
        return (
            words,
            own,
            gained.at[link[:, None], kind].add(np.array([[[-1]], [[1]]], "i4") * goes),
        )

    turns = -(-last_blocks[-1] // at_once)
    start = state.inner.words, state.inner.own, jnp.zeros((len(seats), kinds), jnp.int32)
    words, own, gained = jax.lax.fori_loop(0, turns, one_turn, start)
    return state.inner._replace(words=words, own=own), gained
