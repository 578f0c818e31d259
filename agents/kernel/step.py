"""The agents' step: take doses, move, meet, then draw one path each from one random word."""

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import vector_ops
from agents.bit_packing.random_bits import RandomBits
from agents.kernel import dosing, dwell_timers, restratifying, transition_thresholds
from agents.kernel.arena import AgentState
from agents.kernel.packed import PackedAgents
from epimodels.engines.base import State, Status
from epimodels.engines.stochastic.chain_binomial import draw_path_counts
from epimodels.engines.stochastic.transition_probabilities import (
    TransitionProbabilities,
    flows_of,
    paths,
    transition_probabilities,
)
from epimodels.language.expressions import Scope

_PATH, _DITHER, _TIMER, _VECTORS, _DOSES, _BIRTHS = range(6)


class AgentKernel(PackedAgents):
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
        if table.has_vacancies and restratifying.hosts_move(model):
            shares = restratifying.birth_shares(model, transitions)
            dealt = restratifying.vacancies_dealt(self, agents.words, shares, rng.words(_BIRTHS))
            agents = agents._replace(words=dealt)
        dither = jax.random.uniform(rng.stream(_DITHER))
        bounds, row, crowded = transition_thresholds.common(
            self, agents.words, transitions, clock, counts, dither
        )
        roll = rng.words(_PATH)
        if self.arena:
            limits = [self.lookup(each, row, agents.words) for each in bounds]
            met = self.local_hazards(agents, system.scope(t + dt / 2, counts), dt)
            limits = transition_thresholds.personal(
                self, agents.words, limits, transitions, clock, met
            )
            rank = sum((roll >= limit).astype(jnp.int32) for limit in limits)
        else:
            rank = self.rank(bounds, row, agents.words, roll)

        outcome = layout.get(agents.words, "state") * (table.ranks + 1) + rank
        outcome = vector_ops.stored(outcome.astype(np.min_scalar_type(len(table.next_state))))
        words = layout.set(agents.words, state=vector_ops.lookup(table.next_state, outcome))
        jumps = {label: paths(model)[path].jumps for path, label in table.outcomes.items()}
        words = restratifying.moved(self, words, outcome, len(table.next_state), jumps)
        if clock:
            moved, waiting = vector_ops.lookup(table.is_move, outcome), jnp.bool_(False)
            if table.only_restratifies.any():
                waiting = vector_ops.lookup(table.only_restratifies, outcome)
                waiting &= layout.get(words, "counter") > 0
            words = dwell_timers.ticked(self, words, clock, waiting)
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
            clock = dwell_timers.clock(self.system, t + dt / 2, counts, dt)
            return clock._replace(span=(t / dt, 1.0))
        clock = dwell_timers.clock(self.system, t + dt / 2, counts, 1 / self.steps_per_day)
        steps = (t + dt) * self.steps_per_day
        span = t * self.steps_per_day, dt * self.steps_per_day
        return clock._replace(strikes=jnp.abs(steps - jnp.round(steps)) < 1e-6, span=span)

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
