"""The array of words, and how values pass between it and the counts by place and stratum."""

from collections.abc import Collection
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import vector_ops
from agents.bit_packing.layout import Layout
from agents.bit_packing.random_bits import Generator, RandomBits
from agents.kernel.arena import AgentState, Arena
from agents.kernel.states import StateTable, state_table
from epimodels.engines.dosing import Round
from epimodels.engines.stochastic.stepping import SteppedKernel
from epimodels.language.flows import Infection
from epimodels.support.fusion import computed_once
from epimodels.support.rows import take

_MOST_COMPARED = 64


class PackedAgents(SteppedKernel):
    """Agents of all places and strata share one array; a word's `group` says whose it is."""

    arena: Arena | None
    slots: np.ndarray  # [group]: words set aside
    size: int = eqx.field(static=True)
    layout: Layout = eqx.field(static=True)
    space_name: str = eqx.field(static=True)
    per_contact: bool = eqx.field(static=True)
    generator: Generator = eqx.field(static=True)
    single_jump: bool = eqx.field(static=True)
    # The places whose hosts are agents, if not all. Groups then number these places alone.
    places: tuple[int, ...] | None = eqx.field(static=True, default=None)
    # If not 0, each place's words fill whole tiles of this many, which then share their look-ups.
    tile: int = eqx.field(static=True, default=0)
    # The states whose counters hold parts of the mean stay, and not steps.
    paced: tuple[int, ...] = eqx.field(static=True, default=())
    # If not, everyone has the mean of each rate.
    heeds_traits: bool = eqx.field(static=True, default=True)
    records: bool = eqx.field(static=True, default=False)

    @property
    def table(self) -> StateTable:
        return state_table(self.system.model, padded=bool(self.tile))

    @property
    def groups(self) -> int:
        return len(self.slots)

    @property
    def has_births(self) -> bool:
        model = self.system.model
        return any(flow.source is None and flow.target in model.hosts for flow in model.flows)

    @property
    def is_open(self) -> bool:
        """Whether anyone is born, or leaves the model."""
        return state_table(self.system.model).has_vacancies

    def is_in(self, words: jax.Array, compartments: Collection[str]) -> jax.Array:
        state, states = self.layout.get(words, "state"), self.table.states
        return vector_ops.lookup(np.array([name in compartments for name in states]), state)

    def is_living(self, words: jax.Array) -> jax.Array:
        model = self.system.model
        return self.is_in(words, [name for name in model.hosts if name not in model.dead])

    def infects_itself(self, flow: Infection) -> bool:
        """Whether some of those who can catch it pass it on too."""
        model = self.system.model
        return model.visible(flow.ends[0]) in {model.visible(who) for who, _ in flow.by}

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"space": self.space_name, "word_bits": self.layout.bits}

    def working_bytes(self) -> int:
        each: float = 2 * self.layout.dtype.itemsize + 1 + 12 * bool(self.system.plan.campaigns)
        each += self.arena.bytes_per_agent() if self.arena else 0
        plan, traits = self.system.plan, sum(map(len, self.system.traits))
        each += 12 * (traits + 2 * len(plan.detections) + len(plan.tracings)) + 64 * self.records
        return super().working_bytes() + int(each * self.size)

    def by_group(self, values: Any) -> jax.Array:
        """From `[..., place, stratum]` to `[..., group]`."""
        values = jnp.broadcast_to(values, (*jnp.shape(values)[:-2], *self.system.shape))
        values = values if self.places is None else values[..., np.array(self.places), :]
        return values.reshape(*values.shape[:-2], self.groups)

    def by_place(self, counts: jax.Array) -> jax.Array:
        """From `[..., group]` to `[..., place, stratum]`."""
        rows, (places, strata) = counts.shape[:-1], self.system.shape
        counts = counts.reshape(*rows, -1, strata).astype(float)
        if self.places is None:
            return counts
        return jnp.zeros((*rows, places, strata)).at[..., np.array(self.places), :].set(counts)

    def lookup(self, table: jax.Array, row: Any, words: jax.Array) -> jax.Array:
        """Each agent's entry in a `[row, group]` table."""
        group, strata = self.layout.get(words, "group"), self.system.shape[1]
        if not self.tile or len(table) * strata > vector_ops.FEW:
            return vector_ops.lookup(table.ravel(), row * self.groups + group)
        place = self._places_of_tiles(words)
        by_tile = vector_ops.stored(table.reshape(len(table), -1, strata)[:, place].swapaxes(1, 2))
        cell = (row * strata + self.stratum_of(words)).reshape(-1, self.tile)
        return vector_ops.lookup(by_tile.reshape(-1, len(place), 1), cell).ravel()

    def rank(self, bounds: jax.Array, row: Any, words: jax.Array, roll: jax.Array) -> jax.Array:
        """How many of its rising `[rank, row, group]` thresholds each agent's roll reaches."""
        ranks, rows, _ = bounds.shape
        if ranks * rows * (self.system.shape[1] if self.tile else self.groups) <= _MOST_COMPARED:
            reached = (roll >= self.lookup(each, row, words) for each in bounds)
            return sum((each.astype(jnp.int32) for each in reached), jnp.int32(0))
        # A binary search, in a table that XLA would otherwise work out again for each agent.
        table, found = computed_once(bounds.ravel(), 4 * self.size), jnp.zeros(self.size, jnp.int32)
        cell = row * self.groups + self.layout.get(words, "group")
        for step in (2**bit for bit in reversed(range(ranks.bit_length()))):
            probe = jnp.minimum(found + step, ranks)
            bound = vector_ops.gather(table, (probe - 1) * (rows * self.groups) + cell)
            found = jnp.where(roll >= bound, probe, found)
        return found

    def stratum_of(self, words: jax.Array) -> jax.Array:
        if (strata := self.system.shape[1]) == 1:
            return jnp.zeros(words.shape, jnp.int32)
        return jax.lax.rem(self.layout.get(words, "group"), np.int32(strata))

    def _places_of_tiles(self, words: jax.Array) -> jax.Array:
        return vector_ops.stored(
            self.layout.get(words[:: self.tile], "group") // self.system.shape[1]
        )

    def for_agents(self, value: Any, words: jax.Array) -> jax.Array:
        """Each agent's float32 share of a quantity given by place and stratum."""
        return self.lookup(self.by_group(value).astype(jnp.float32)[None], 0, words)

    def tally(self, labels: jax.Array, words: jax.Array, wanted: list[int], size: int) -> jax.Array:
        """`[wanted, place, stratum]`: the agents with each wanted label, out of `size` labels."""
        groups, strata = self.groups, self.system.shape[1]
        if self.tile and len(wanted) * strata <= vector_ops.FEW:
            if strata > 1:
                labels = labels * np.int32(strata) + self.stratum_of(words)
            codes = [label * strata + stratum for label in wanted for stratum in range(strata)]
            by_tile = vector_ops.count_along(labels.reshape(-1, self.tile), codes).T
            found = jax.ops.segment_sum(by_tile, self._places_of_tiles(words), groups // strata)
            found = found.reshape(-1, len(wanted), strata).swapaxes(0, 1)
            return self.by_place(found.reshape(-1, groups))
        if groups > 1:
            labels = labels.astype(jnp.int32) * groups + self.layout.get(words, "group")
        codes = (np.array(wanted)[:, None] * groups + np.arange(groups)).ravel().tolist()
        return self.by_place(vector_ops.tally(labels, codes, size * groups).reshape(-1, groups))

    def summed(self, values: jax.Array, words: jax.Array) -> jax.Array:
        """`[place, stratum]`: the sum of the agents' values."""
        values, group = values.astype(jnp.float32), self.layout.get(words, "group")
        if self.tile and self.system.shape[1] == 1:
            by_tile = values.reshape(-1, self.tile).sum(1).astype(float)
            sums = jax.ops.segment_sum(by_tile, self._places_of_tiles(words), self.groups)
        elif self.groups <= vector_ops.FEW:
            sums = jnp.stack([jnp.where(group == n, values, 0).sum() for n in range(self.groups)])
        else:
            sums = vector_ops.scatter_add(self.groups, group, values)
        return self.by_place(sums)

    def census(self, counts: jax.Array) -> jax.Array:
        """How many words hold each state: `[state, group]`."""
        model = self.system.model
        hosts = self.by_group(take(counts, [model.index(name) for name in model.hosts]))
        if not self.table.has_vacancies:
            return hosts
        return jnp.concatenate([hosts, (self.slots - hosts.sum(0))[None]])

    def vacancies(self, words: jax.Array, counts: jax.Array) -> jax.Array:
        """The vacant words of each group."""
        if self.system.shape[0] == 1 or self.system.shape[1] == 1:
            return self.census(counts)[-1]
        # Travel keeps the number of words in a place, but not in each of its strata.
        states = len(self.table.states)
        return self.by_group(
            self.tally(self.layout.get(words, "state"), words, [states - 1], states)
        )[0]

    # The kernel of a `Habitat` overrides the next two.

    def within_reach(self, this: Round, agents: AgentState, eligible: jax.Array) -> jax.Array:
        """Those of the eligible whom a campaign can reach."""
        return eligible

    def supplied(
        self, this: Round, agents: AgentState, chosen: jax.Array, flow: jax.Array, rng: RandomBits
    ) -> tuple[jax.Array, AgentState]:
        """Those of the chosen for whom there is a dose at hand, and all once they have it.

        `flow` is the position of each one's flow in the round.
        """
        return chosen, agents

    def rng(self, key: jax.Array) -> RandomBits:
        return RandomBits(key, self.size, self.generator)
