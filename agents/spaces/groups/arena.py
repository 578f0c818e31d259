"""Groups inside the compiled loop. A step sums over each group once, and looks at no pair."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from agents.bit_packing import vector_ops
from agents.bit_packing.choosing import Draw, among_members
from agents.bit_packing.layout import Layout
from agents.bit_packing.random_bits import RandomBits
from agents.kernel.arena import AgentState, Contacts, Layered
from agents.spaces.network.adjacency import Adjacency
from agents.spaces.seating import Seating, shuffled
from epimodels.language.expressions import divide
from epimodels.support.errors import unknown


class Memberships(Contacts):
    """Each agent's group. One more, the last, holds those who have none."""

    group: jax.Array  # [agent]
    shares: jax.Array  # [group]: one over a member's others; 0 if it has none
    count_type: np.dtype[Any] = eqx.field(static=True)  # holds the largest group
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
        count_type = np.dtype(np.uint8 if others.max() < 255 else np.int32)
        return cls(jax.device_put(group), jax.device_put(shares), count_type)

    def _sums(self, values: jax.Array) -> jax.Array:
        values = values.astype(self.count_type) if values.dtype == bool else values
        return vector_ops.scatter_add(len(self.shares), self.group, values).astype(jnp.float32)

    def met(
        self, sent: jax.Array, living: jax.Array | None, per_contact: bool, is_source: bool
    ) -> jax.Array:
        scale = (self.shares > 0).astype(jnp.float32) if per_contact else self.shares
        if living is not None and not per_contact:
            scale = (scale > 0) * divide(1, jnp.maximum(self._sums(living) - 1, 0))
        if not is_source:
            return vector_ops.gather(vector_ops.stored(self._sums(sent) * scale), self.group)
        others = vector_ops.gather(self._sums(sent), self.group) - sent
        return jnp.maximum(others, 0) * vector_ops.gather(scale, self.group)

    def count(self, marked: jax.Array) -> jax.Array:
        return self.met(marked, None, per_contact=True, is_source=True)

    def for_recording(self) -> Self:
        group, none = np.asarray(self.group), len(self.shares) - 1
        starts = np.pad(np.bincount(group, minlength=none + 1).cumsum(), (1, 0)).astype(np.int32)
        members = None
        if (np.diff(group) < 0).any():
            inside = np.flatnonzero(group < none).astype(np.int32)
            # A sparse matrix sorts by counting, which is many times faster than `argsort`.
            pairs = np.ones(len(inside), bool), (group[inside], inside)
            members = sparse.csr_array(pairs, shape=(none + 1, len(group))).indices
            members, starts[-1] = np.append(members, 0).astype(np.int32), starts[-2]
        return dataclasses.replace(
            self, members=jax.device_put(members), starts=jax.device_put(starts)
        )

    def infectors(self, sent: jax.Array) -> Draw:
        draw, starts = among_members(self.members, sent), self.starts
        assert starts is not None

        def in_own_group(who: jax.Array, uniform: jax.Array) -> jax.Array:
            group = vector_ops.gather(self.group, who)
            return draw(starts[group], starts[group + 1], uniform)

        return in_own_group

    def on_host(self) -> np.ndarray:
        group = np.asarray(self.group)
        return np.where(group == len(self.shares) - 1, -1, group)


class Edges(Contacts):
    """A network as a layer. Contacts are over their mean number, so a hub has more."""

    links: Adjacency
    mean_contacts: jax.Array

    def met(
        self, sent: jax.Array, living: jax.Array | None, per_contact: bool, is_source: bool
    ) -> jax.Array:
        total = self.links.total(sent).astype(jnp.float32)
        if per_contact:
            return total
        mean = self.mean_contacts
        if living is not None:
            ends = (self.links.total(living).astype(jnp.float32) * living).sum()
            mean = divide(ends, living.sum(dtype=jnp.float32))
        return divide(total, mean)

    def count(self, marked: jax.Array) -> jax.Array:
        return self.links.count(marked)

    def infectors(self, sent: jax.Array) -> Draw:
        return self.links.infectors(sent)

    def on_host(self) -> sparse.csr_array:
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
