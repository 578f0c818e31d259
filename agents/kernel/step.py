"""The agents' step: take doses, move, meet, then draw one path each from one random word."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from agents.kernel import dosing, dwell_timers, transition_thresholds
from agents.kernel.states import StateTable, state_table
from agents.spaces.base import AgentState, Arena
from agents.words import vector_ops
from agents.words.layout import Layout
from agents.words.random_bits import Generator, RandomBits
from epimodels.engines.base import State, Status
from epimodels.engines.dosing import Round
from epimodels.engines.stochastic.chain_binomial import draw_path_counts
from epimodels.engines.stochastic.stepping import SteppedKernel
from epimodels.engines.stochastic.transition_probabilities import (
    TransitionProbabilities,
    flows_of,
    transition_probabilities,
)
from epimodels.support.rows import take
from epimodels.system.system import Scope

_PATH, _DITHER, _TIMER, _VECTORS, _DOSES = range(5)


class AgentKernel(SteppedKernel):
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

    @property
    def table(self) -> StateTable:
        return state_table(self.system.model, padded=bool(self.tile))

    @property
    def groups(self) -> int:
        return len(self.slots)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"space": self.space_name, "word_bits": self.layout.bits}

    def working_bytes(self) -> int:
        each: float = 2 * self.layout.dtype.itemsize + 1 + 12 * bool(self.system.plan.campaigns)
        each += self.arena.bytes_per_agent() if self.arena else 0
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

    def init(self, key: jax.Array) -> State:
        counts, rng = self.system.whole_initial(key), self.rng(key)
        census = self.census(counts)
        ends = jnp.cumsum(census.T.ravel()).astype(jnp.int32)
        method = "compare_all" if len(ends) <= 8 else "scan_unrolled"
        cell = jnp.searchsorted(ends, jax.lax.iota(jnp.int32, self.size), "right", method=method)
        group, state = jnp.divmod(jnp.minimum(cell, len(ends) - 1), len(census))
        words = self.layout.set(jnp.zeros(self.size, self.layout.dtype), state=state, group=group)
        agents = self.arena.place(words, self.layout, rng) if self.arena else AgentState(words)
        if self.table.timed:
            clock = dwell_timers.clock(self.system, 0.0, counts, 1 / self.steps_per_day)
            words = dwell_timers.wound(
                self, agents.words, True, clock, rng.words(_TIMER), midway=False
            )
            agents = agents._replace(words=words)
        misfit = (census < 0).any() | (ends[-1] != self.size)
        return State.first(self.system, counts, agents).failing(misfit, Status.NO_ROOM)

    def substep(self, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
        system, layout, table, rng = self.system, self.layout, self.table, self.rng(key)
        model = system.model
        clock = self._clock(t, dt, state.counts) if table.timed else None
        state = dosing.given(self, state, t, dt, clock, rng.stream(_DOSES))
        agents, counts = state.inner, state.counts
        timed = dwell_timers.coming_change(self, agents.words, clock) if clock else 0.0
        local = self.local_flows()
        transitions = transition_probabilities(
            system, t, counts, dt, local, timed=timed, single_jump=self.single_jump
        )
        if self.arena:
            agents = vector_ops.stored(self.arena.move(agents, layout, rng, dt))
        dither = jax.random.uniform(rng.stream(_DITHER))
        limits, crowded = transition_thresholds.common(
            self, agents.words, transitions, clock, counts, dither
        )
        if self.arena:
            scope = system.scope(t + dt / 2, counts)
            limits = transition_thresholds.personal(
                self, agents, limits, transitions, clock, scope, dt
            )

        roll = rng.words(_PATH)
        rank = sum((roll >= limit).astype(jnp.int32) for limit in limits)
        outcome = layout.get(agents.words, "state") * (table.ranks + 1) + rank
        outcome = vector_ops.stored(outcome.astype(np.min_scalar_type(len(table.next_state))))
        words = layout.set(agents.words, state=vector_ops.lookup(table.next_state, outcome))
        if clock:
            moved = vector_ops.lookup(table.is_move, outcome)
            words = dwell_timers.ticked(layout, words, clock)
            words = dwell_timers.wound(self, words, moved, clock, rng.words(_TIMER), midway=True)

        path_counts = self.vector_path_counts(transitions, counts, rng)
        if taken := table.outcomes:
            found = self.tally(outcome, agents.words, [*taken.values()], len(table.next_state))
            path_counts = path_counts.at[np.array([*taken])].set(found)
        state = state.after(system, flows_of(model, path_counts)).failing(crowded, Status.NO_ROOM)
        return state._replace(inner=self.noted(agents._replace(words=words), outcome))

    @property
    def keeps_whole_steps(self) -> bool:
        return self.single_jump

    def _clock(self, t: jax.Array, dt: jax.Array, counts: jax.Array) -> dwell_timers.Clock:
        if not self.cuts_steps:
            return dwell_timers.clock(self.system, t + dt / 2, counts, dt)
        clock = dwell_timers.clock(self.system, t + dt / 2, counts, 1 / self.steps_per_day)
        steps = (t + dt) * self.steps_per_day
        return clock._replace(strikes=jnp.abs(steps - jnp.round(steps)) < 1e-6)

    # The kernel of a `Habitat` overrides these.

    def local_flows(self) -> tuple[int, ...]:
        """The infections that the space decides."""
        return transition_thresholds.contact_flows(self.system.model) if self.arena else ()

    def local_hazards(
        self, agents: AgentState, scope: Scope, dt: jax.Array
    ) -> dict[int, jax.Array]:
        """For each of `local_flows`, each agent's hazard over this step."""
        return transition_thresholds.contact_hazards(self, agents, scope, dt)

    def vector_path_counts(
        self, transitions: TransitionProbabilities, counts: jax.Array, rng: RandomBits
    ) -> jax.Array:
        """How many vectors take each path."""
        model = self.system.model
        if vectors := [name for name in model.compartments if name not in model.hosts]:
            return draw_path_counts(self.system, transitions, counts, rng.stream(_VECTORS), vectors)
        return jnp.zeros_like(transitions.chances)

    def noted(self, agents: AgentState, outcome: jax.Array) -> AgentState:
        """The agents, with any record of what befell each agent in this step."""
        return agents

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
