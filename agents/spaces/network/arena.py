"""A network inside the compiled loop: who is exposed, and who is first in line for a vaccine."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from agents.bit_packing import vector_ops
from agents.bit_packing.choosing import NOBODY, Draw, Drawn, in_cells
from agents.bit_packing.layout import Layout
from agents.bit_packing.random_bits import RandomBits
from agents.kernel.arena import AgentState, Arena
from agents.spaces.network.adjacency import Adjacency, Heard
from agents.spaces.seating import Seating
from epimodels.support.errors import unknown

ORDERS = ("random", "degree", "neighbours")


class NetworkArena(Arena):
    """Agent i sits on node i. Any agents beyond the nodes, for births, lodge at `hosts`."""

    links: Adjacency
    hosts: jax.Array
    seating: Seating
    contacts: jax.Array
    infectivity: jax.Array | None
    multipliers: dict[str, jax.Array]
    columns: dict[str, jax.Array]
    # Whether sums are kept from step to step, so that a case walks its edges only when it starts
    # and stops infecting, however long it lasts and however short the step.
    keeps_sums: bool = eqx.field(static=True)

    def place(self, words: jax.Array, layout: Layout, rng: RandomBits) -> AgentState:
        words = self.seating.deal(words, layout, rng)
        if not self.keeps_sums:
            return AgentState(words)
        return AgentState(words, self.links.nothing_heard(self._sent(words.astype("u1")).dtype))

    def keeping_sums(self, agents: AgentState, emitted: jax.Array) -> AgentState:
        if not self.keeps_sums:
            return agents
        sent = vector_ops.stored(self._sent(emitted.astype(jnp.uint8)))
        return agents._replace(beside=Heard(sent, self.links.total(sent, agents.beside)))

    def mean_contacts(self) -> jax.Array:
        return self.contacts

    def bytes_per_agent(self) -> float:
        return 12 + 4 * len(self.links.neighbours) / len(self.links.standings)

    def gather(self, agents: AgentState, layout: Layout, emitted: jax.Array) -> jax.Array:
        is_kept = self.keeps_sums and emitted.dtype != jnp.float32
        totals = agents.beside.totals if is_kept else self.links.total(self._sent(emitted))
        return self._by_agent(jnp.maximum(totals, 0).astype(jnp.float32))

    def infectors(self, agents: AgentState, layout: Layout, emitted: jax.Array) -> Draw:
        of_nodes = self.links.infectors(self._sent(emitted))
        if not len(self.hosts):
            return of_nodes
        nodes = len(self.links.standings)
        node = self._by_agent(jnp.arange(nodes, dtype=jnp.int32))
        of_lodgers = in_cells(node, nodes, emitted)

        def draw(who: jax.Array, uniform: jax.Array) -> Drawn:
            other, total = of_nodes(node[who], uniform)
            # The lower half of the number's bits serves the second draw.
            lodger, _ = of_lodgers(other.clip(0), uniform * 2**16 % 1)
            return jnp.where(other == NOBODY, NOBODY, lodger), total

        return draw

    @property
    def lasting_layers(self) -> tuple[str, ...]:
        return ("network",)

    def known_to(self, marked: jax.Array, layers: Sequence[str]) -> jax.Array:
        return self._by_agent(self.links.count(self._by_node(marked)))

    def contacts_on_host(self) -> dict[str, Any]:
        return {"network": self.links.on_host()}

    def factors(self) -> Mapping[str, jax.Array]:
        return {name: self._by_agent(values) for name, values in self.multipliers.items()}

    def priority(
        self, order: str, agents: AgentState, layout: Layout, eligible: jax.Array
    ) -> jax.Array:
        if order == "degree":
            scores = self.links.degrees
        elif order == "neighbours":
            # Standings have no ties, so one hub is ringed before the next is begun.
            scores = self.links.highest(self.links.standings * (self._by_node(eligible) > 0))
        elif order in self.columns:
            scores = jnp.nan_to_num(self.columns[order], nan=jnp.finfo(jnp.float32).min)
        else:
            raise unknown("priority", order, [*ORDERS, *self.columns])
        return self._by_agent(scores.astype(jnp.float32))

    def _sent(self, emitted: jax.Array) -> jax.Array:
        sent = self._by_node(emitted)
        return sent if self.infectivity is None else sent * self.infectivity

    def _by_agent(self, values: jax.Array) -> jax.Array:
        return jnp.concatenate([values, values[self.hosts]]) if len(self.hosts) else values

    def _by_node(self, values: jax.Array) -> jax.Array:
        if not len(self.hosts):
            return values
        own, lodged = jnp.split(values.astype(jnp.float32), [-len(self.hosts) % len(values)])
        return own.at[self.hosts].add(lodged)
