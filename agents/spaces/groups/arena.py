"""Groups inside the compiled loop. A step sums over each group once, and looks at no pair."""

import dataclasses
from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy

from agents.bit_packing import vector_ops
from agents.bit_packing.choosing import Draw, Drawn, Stretches, in_rows
from agents.bit_packing.layout import Layout
from agents.bit_packing.random_bits import RandomBits
from agents.kernel.arena import AgentState, Contacts, Layered, sum_type
from agents.spaces.network.adjacency import Adjacency
from agents.spaces.seating import Seating, shuffled
from epimodels.language.expressions import divide
from epimodels.support.errors import unknown

_SHORT_ROW = 48  # members, up to which a group is read whole to draw one


class Memberships(Contacts):
    """Each agent's group. One more, the last, holds those who have none."""

    group: jax.Array  # [agent]
    of_others: jax.Array  # [group]: one over a member's others; 0 if it has none
    largest: int = eqx.field(static=True)
    # For recording: the members in the order of their groups, unless all agents stand so; and
    # `[group + 1]`, where each group's begin.
    members: jax.Array | None = None
    starts: jax.Array | None = None

    @classmethod
    def of(cls, group: np.ndarray) -> Self:
        """From each agent's group, or -1."""
        none = group.max() + 1
        group = np.where(group < 0, none, group).astype(np.int32)
        others = np.bincount(group, minlength=none + 1) - 1
        others[none] = 0
        shares = np.where(others > 0, 1 / others.clip(1), 0).astype(np.float32)
        return cls(jax.device_put(group), jax.device_put(shares), int(others.max()) + 1)

    def _sums(self, values: jax.Array) -> jax.Array:
        values = values.astype(sum_type(values.dtype, self.largest))
        return vector_ops.scatter_add(len(self.of_others), self.group, values).astype(jnp.float32)

    def shares(self, living: jax.Array | None, per_contact: bool) -> jax.Array:
        if per_contact:
            return (self.of_others > 0).astype(jnp.float32)
        if living is None:
            return self.of_others
        return (self.of_others > 0) * divide(1, jnp.maximum(self._sums(living) - 1, 0))

    def met(self, sent: jax.Array, shares: jax.Array, is_source: bool) -> jax.Array:
        if not is_source:
            return vector_ops.gather(vector_ops.stored(self._sums(sent) * shares), self.group)
        others = vector_ops.gather(self._sums(sent), self.group) - sent
        return jnp.maximum(others, 0) * vector_ops.gather(shares, self.group)

    def count(self, marked: jax.Array) -> jax.Array:
        return self.met(marked, self.shares(None, per_contact=True), is_source=True)

    def for_recording(self) -> Self:
        group, none = np.asarray(self.group), len(self.of_others) - 1
        starts = np.pad(np.bincount(group, minlength=none + 1).cumsum(), (1, 0)).astype(np.int32)
        members = None
        if (np.diff(group) < 0).any():
            inside = np.flatnonzero(group < none).astype(np.int32)
            # A sparse matrix sorts by counting, which is many times faster than `argsort`.
            pairs = np.ones(len(inside), bool), (group[inside], inside)
            members = scipy.sparse.csr_array(pairs, shape=(none + 1, len(group))).indices
            members, starts[-1] = np.append(members, 0).astype(np.int32), starts[-2]
        return dataclasses.replace(
            self, members=jax.device_put(members), starts=jax.device_put(starts)
        )

    def infectors(self, sent: jax.Array, shares: jax.Array) -> Draw:
        starts, members = self.starts, self.members
        assert starts is not None

        def whole(group: jax.Array, uniform: jax.Array) -> Drawn:
            position = starts[group, None] + np.arange(self.largest, dtype=np.int32)
            is_member = position < starts[group + 1, None]
            others = jnp.where(is_member, position, 0)
            others = others if members is None else vector_ops.gather(members, others)
            return in_rows(others, is_member * vector_ops.gather(sent, others), uniform)

        draw = whole if self.largest <= _SHORT_ROW else Stretches.of(sent, starts, members).draw

        def in_own_group(who: jax.Array, uniform: jax.Array) -> Drawn:
            other, total = draw(group := self.group[who], uniform)
            return other, total * shares[group]

        return in_own_group

    def on_host(self) -> np.ndarray:
        group = np.asarray(self.group)
        return np.where(group == len(self.of_others) - 1, -1, group)


class Edges(Contacts):
    """A network as a layer. Contacts are over their mean number, so a hub has more."""

    links: Adjacency
    mean_contacts: jax.Array

    def shares(self, living: jax.Array | None, per_contact: bool) -> jax.Array:
        if per_contact:
            return jnp.float32(1)
        if living is None:
            return divide(1, self.mean_contacts)
        ends = (self.links.total(living).astype(jnp.float32) * living).sum()
        return divide(living.sum(dtype=jnp.float32), ends)

    def met(self, sent: jax.Array, shares: jax.Array, is_source: bool) -> jax.Array:
        return self.links.total(sent).astype(jnp.float32) * shares

    def count(self, marked: jax.Array) -> jax.Array:
        return self.links.count(marked)

    def infectors(self, sent: jax.Array, shares: jax.Array) -> Draw:
        draw = self.links.infectors(sent)

        def along_own_edges(who: jax.Array, uniform: jax.Array) -> Drawn:
            other, total = draw(who, uniform)
            return other, total * shares

        return along_own_edges

    def on_host(self) -> "scipy.sparse.csr_array":
        return self.links.on_host()


class GroupsArena(Layered):
    """Agents keep their positions for life; each replicate deals them their states."""

    firsts: jax.Array  # [group of the word]: the position of its first agent
    vacant: int = eqx.field(static=True)  # the state of a vacant word, or -1
    seating: Seating | None  # where some people are named as seeds
    columns: dict[str, jax.Array]

    def place(self, words: jax.Array, layout: Layout, rng: RandomBits) -> AgentState:
        group = layout.get(words, "group")
        if self.seating:  # which deals the vacant words of all places alike
            return AgentState(layout.set(self.seating.deal(words, layout, rng), group=group))
        is_vacant, own = layout.get(words, "state") == self.vacant, jax.lax.iota("i4", len(words))
        firsts = jnp.where(is_vacant, own, vector_ops.lookup(self.firsts, group))
        return AgentState(shuffled(words, rng, firsts))

    def columns_by_agent(self) -> Mapping[str, jax.Array]:
        return self.columns

    def priority(
        self, order: str, agents: AgentState, layout: Layout, eligible: jax.Array
    ) -> jax.Array:
        if order not in self.columns:
            raise unknown("priority", order, ["random", *self.columns])
        return self.columns[order]

    def bytes_per_agent(self) -> float:
        edges = [
            each.links.neighbours.size / len(each.links.standings)
            for each in self.layers.values()
            if isinstance(each, Edges)
        ]
        return 8 + 10 * len(self.layers) + 4 * (len(self.columns) + sum(edges))
