"""The agents' step: take doses, move, meet, then draw one path each from one random word."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import vector_ops
from agents.bit_packing.random_bits import RandomBits
from agents.kernel import (
    contacts,
    dosing,
    dwell_timers,
    infection_log,
    isolation,
    midstep,
    restratifying,
    traits,
    transition_thresholds,
)
from agents.kernel.arena import AgentState, Latest, Layered
from agents.kernel.infectors import Meeting
from agents.kernel.isolation import Freedom
from agents.kernel.packed import PackedAgents
from agents.kernel.transition_thresholds import OwnChances
from epimodels.engines.base import State, Status
from epimodels.engines.stochastic.chain_binomial import draw_path_counts
from epimodels.engines.stochastic.transition_probabilities import (
    TransitionProbabilities,
    change_by_infections,
    flows_of,
    transition_probabilities,
)
from epimodels.interventions import tracing
from epimodels.language.expressions import Scope

_PATH, _DITHER, _TIMER, _VECTORS, _DOSES, _BIRTHS = range(6)
_TRAITS, _DETECTION, _TRACING, _MOMENT, _INFECTORS, _CONTACT = range(6, 12)


def _moment(rng: RandomBits, who: jax.Array) -> jax.Array:
    return rng.of_some(_MOMENT, who) * 2.0**-32


class AgentKernel(PackedAgents):
    @property
    def extra_outputs(self) -> tuple[str, ...]:
        return tracing.outputs(self.system.plan)

    def read_extra_outputs(self, before: State, now: State) -> tuple[jax.Array, ...]:
        return isolation.read(self, before.inner, now.inner) if self.system.plan.detections else ()

    @property
    def individuals(self) -> Self:
        return self

    def with_individuals(self, agents: Self) -> Self:
        return agents

    def recording(self) -> Self:
        """The same run, which also keeps a log of each day's infections."""
        arena = self.arena and self.arena.for_recording()
        return dataclasses.replace(self, records=True, arena=arena)

    def init(self, key: jax.Array) -> State:
        counts, rng = self.system.whole_initial(key), self.rng(key)
        census = self.census(counts)
        ends = jnp.cumsum(census.T.ravel()).astype(jnp.int32)
        group, state = np.divmod(np.arange(len(ends)), len(census))
        kinds = self.layout.set(np.zeros(len(ends), self.layout.dtype), state=state, group=group)
        words = jax.tree.map(lambda x: vector_ops.repeated(jnp.asarray(x), ends, self.size), kinds)
        agents = self.arena.place(words, self.layout, rng) if self.arena else AgentState(words)
        agents, scope = agents._replace(own=self._newborn(rng)), self.system.scope(0.0, counts)
        if self.meets_at_midstep:
            agents = agents._replace(latest=midstep.no_infections(self, counts))
        if self.records:
            agents = agents._replace(log=infection_log.empty(self))
        if self.records and infection_log.numbers_people(self):
            agents.own[infection_log.PERSON] = jnp.arange(self.size)
        if self.system.plan.detections:
            dt = 1 / self.steps_per_day  # as its share may change from day 0
            first = self.system.during(0.0, dt).scope(dt / 2, counts)
            agents = isolation.begun(self, agents, first, self.rng(rng.stream(_DETECTION)))
        if self.table.timed:
            clock = dwell_timers.clock(self.system, 0.0, counts, 1 / self.steps_per_day)
            clock = clock._replace(factors=traits.factors(self, agents, scope))
            words = dwell_timers.wound(
                self, agents.words, True, clock, rng.words(_TIMER), midway=False
            )
            agents = agents._replace(words=words)
        misfit = (census < 0).any() | (ends[-1] != self.size)
        return State.first(self.system, counts, agents).failing(misfit, Status.NO_ROOM)

    def substep(self, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
        rng, agents, free = self.rng(key), state.inner, None
        undosed, scope = agents.words, self.system.scope(t + dt / 2, state.counts)
        clock = self._clock(t, dt, state.counts) if self.table.timed else None
        clock = clock and clock._replace(factors=traits.factors(self, agents, scope))
        if self.system.plan.detections:
            seeking = self.rng(rng.stream(_TRACING))
            agents = isolation.followed_up(self, agents, t, dt, scope, seeking)
            free = isolation.freedom(self, agents, t, dt, scope)
        state = dosing.given(self, state._replace(inner=agents), t, dt, clock, rng.stream(_DOSES))
        agents, scope = state.inner, self.system.scope(t + dt / 2, state.counts)
        if self.arena:
            moved = self.arena.move(agents, self.layout, rng, dt)
            words, beside = vector_ops.stored((moved.words, moved.beside))
            agents = agents._replace(words=words, beside=beside)
        weights = contacts.mean_weights(self, agents, scope, free)
        kernel, scope = self.with_system(self.system.holding(weights)), {**scope, **weights}
        state, outcome, meeting = kernel._jumped(
            state._replace(inner=agents), t, dt, scope, clock, free, rng
        )

        after = self._with_newborn(state.inner, outcome, rng)
        if self.system.plan.detections:
            detection = self.rng(rng.stream(_DETECTION))
            after = isolation.entered(self, after, undosed, agents.words, outcome, scope, detection)
        if self.records:
            moment = functools.partial(_moment, rng)
            step = Meeting(agents, after.words, scope, free, moment, in_space=meeting)
            people, own = after.own.get(infection_log.PERSON), self.rng(rng.stream(_INFECTORS))
            log = infection_log.written(
                kernel, after.log, step, undosed, outcome, people, (t, dt), own
            )
            after, is_full = after._replace(log=log), log.filled > infection_log.capacity(self)
            state = state.failing(is_full, Status.TOO_MANY_INFECTIONS)
        return state._replace(inner=self.noted(after, outcome))

    def _jumped(
        self,
        state: State,
        t: jax.Array,
        dt: jax.Array,
        scope: Scope,
        clock: dwell_timers.Clock | None,
        free: Freedom | None,
        rng: RandomBits,
    ) -> tuple[State, jax.Array, tuple[AgentState, Scope]]:
        """The state once each agent has taken its path; each one's outcome; and the agents and the
        scope as they met in their space."""
        system, layout, table, model = self.system, self.layout, self.table, self.system.model
        agents, counts = state.inner, state.counts
        timed = dwell_timers.coming_change(self, agents.words, clock) if clock else 0.0
        timed += agents.latest.change if self.meets_at_midstep else 0.0
        local, multiples = self.local_flows(), self._multiples(agents, scope, free)
        transitions = transition_probabilities(
            system,
            t,
            counts,
            dt,
            local,
            timed=timed,
            selection=traits.selection(self, agents, counts, multiples, local),
            single_jump=self.single_jump,
            at_midstep=self.meets_at_midstep,
        )
        if table.has_vacancies and restratifying.hosts_move(model):
            shares = restratifying.birth_shares(model, transitions)
            dealt = restratifying.vacancies_dealt(self, agents.words, shares, rng.words(_BIRTHS))
            agents = agents._replace(words=dealt)
        dither = jax.random.uniform(rng.stream(_DITHER))
        bounds, row, crowded = transition_thresholds.common(
            self, agents.words, transitions, clock, counts, dither
        )
        roll = rng.words(_PATH)
        own, met = OwnChances(self, agents.words, transitions, multiples, local), {}
        if self.arena and not self.meets_at_midstep:
            agents = contacts.with_sums_kept(self, agents, scope, free)
            met = self.local_hazards(agents, scope, dt, free)
        if own.differ(met):
            limits = own.limits([self.lookup(x, row, agents.words) for x in bounds], clock, met)
            rank = sum((roll >= limit).astype(jnp.int32) for limit in limits)
        else:
            rank = self.rank(bounds, row, agents.words, roll)

        outcome = layout.get(agents.words, "state") * (table.ranks + 1) + rank
        meeting = agents, scope
        if self.meets_at_midstep:
            # The word's last bits have no say in the path.
            now = midstep.halfway(self, agents, outcome, roll << 20, clock)
            meeting = self._at_midstep(now.agents, t + dt / 2, counts, free)
            met = self.local_hazards(*meeting, dt, free)
            outcome = midstep.infected(own, now, met, rng.words(_CONTACT))
            agents = agents._replace(beside=meeting[0].beside)
        outcome = vector_ops.stored(outcome.astype(table.outcome_type))
        words = restratifying.after_paths(self, agents.words, outcome)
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
        if self.meets_at_midstep:
            latest = Latest(outcome, change_by_infections(system, path_counts, local))
            agents = agents._replace(latest=latest)
        return state._replace(inner=agents._replace(words=words)), outcome, meeting

    def _at_midstep(
        self, agents: AgentState, t: jax.Array, counts: jax.Array, free: Freedom | None
    ) -> tuple[AgentState, Scope]:
        """From the agents in the middle of a step, at `t`, all that their hazards depend on."""
        if contacts.follow_counts(self.system):
            # Half of this step's infections come before its middle, and they are about the last's.
            coming = agents.latest.change / 2
            counts = jnp.maximum(midstep.counts_of(self, agents, counts) + coming, 0)
        elif any(layer.is_everyone for layer in self.system.plan.groups):
            counts = midstep.counts_of(self, agents, counts)
        scope = self.system.scope(t, counts)
        scope = {**scope, **contacts.mean_weights(self, agents, scope, free)}
        return contacts.with_sums_kept(self, agents, scope, free), scope

    def _multiples(
        self, agents: AgentState, scope: Scope, free: Freedom | None
    ) -> Mapping[int, jax.Array]:
        """For the flows that have one, each agent's own multiple of the hazard."""
        found = dict(traits.factors(self, agents, scope))
        if free and not isinstance(self.arena, Layered):  # whose layers each take their own share
            meetings = contacts.contact_flows(self.system.model)
            found |= {index: found.get(index, 1) * free.outside for index in meetings}
        return found

    def _newborn(self, rng: RandomBits) -> dict[str, jax.Array]:
        """What each would hold beside its word, if it were born now."""
        return traits.drawn(self, self.rng(rng.stream(_TRAITS))) | isolation.blank(self)

    def _with_newborn(self, agents: AgentState, outcome: jax.Array, rng: RandomBits) -> AgentState:
        if not (agents.own and self.has_births):
            return agents
        fresh, ranks = self._newborn(rng), self.table.ranks
        if infection_log.PERSON in agents.own:
            fresh[infection_log.PERSON] = agents.own[infection_log.PERSON] + self.size
        first = (len(self.table.states) - 1) * (ranks + 1)  # the vacant words' outcomes come last
        born = (outcome >= first) & (outcome < first + ranks)
        own = {
            name: old if isolation.outlives(name) else jnp.where(born, fresh[name], old)
            for name, old in agents.own.items()
        }
        return agents._replace(own=own)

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

    @property
    def meets_at_midstep(self) -> bool:
        """Whether contacts in the space are those of a step's middle, and not of its start."""
        return bool(self.local_flows()) and not self.single_jump

    def local_flows(self) -> tuple[int, ...]:
        """The infections that the space decides."""
        return contacts.contact_flows(self.system.model) if self.arena else ()

    def local_hazards(
        self, agents: AgentState, scope: Scope, dt: jax.Array, free: Freedom | None
    ) -> dict[int, jax.Array]:
        """For each of `local_flows`, each agent's hazard over this step."""
        return contacts.contact_hazards(self, agents, scope, dt, free)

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
