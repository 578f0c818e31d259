"""A network inside the compiled loop: who is exposed, and who is first in line for a vaccine."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp

from agents.bits import Dice
from agents.space import Arena, Crowd
from agents.spaces.network_links import Links
from agents.spaces.network_seating import Seating
from agents.words import Layout
from epimodels.errors import unknown

ORDERS = ("random", "degree", "neighbours")


class Web(Arena):
    """Agent i sits on node i. Any agents beyond the nodes, for births, lodge at `hosts`."""

    links: Links
    hosts: jax.Array
    seating: Seating
    contacts: jax.Array
    infectivity: jax.Array | None
    multipliers: dict[str, jax.Array]
    columns: dict[str, jax.Array]

    def place(self, words: jax.Array, layout: Layout, dice: Dice) -> Crowd:
        return Crowd(self.seating.deal(words, layout, dice))

    def mean_contacts(self) -> jax.Array:
        return self.contacts

    def bytes_per_agent(self) -> float:
        return 12

    def gather(self, crowd: Crowd, layout: Layout, emitted: jax.Array) -> jax.Array:
        sent = self._by_node(emitted)
        if self.infectivity is not None:
            sent = sent * self.infectivity
        return self._by_agent(self.links.total(sent))

    def factors(self) -> Mapping[str, jax.Array]:
        return {name: self._by_agent(values) for name, values in self.multipliers.items()}

    def priority(self, order: str, crowd: Crowd, layout: Layout, eligible: jax.Array) -> jax.Array:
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

    def _by_agent(self, values: jax.Array) -> jax.Array:
        return jnp.concatenate([values, values[self.hosts]]) if len(self.hosts) else values

    def _by_node(self, values: jax.Array) -> jax.Array:
        if not len(self.hosts):
            return values
        own, lodged = jnp.split(values.astype(jnp.float32), [-len(self.hosts) % len(values)])
        return own.at[self.hosts].add(lodged)
