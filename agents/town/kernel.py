"""A town's step: people go on their errands, mosquitoes bite and breed, and all age."""

import dataclasses
import functools
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import vector_ops
from agents.bit_packing.random_bits import RandomBits
from agents.kernel.arena import AgentState
from agents.kernel.isolation import Freedom
from agents.kernel.step import AgentKernel
from agents.town.map.residents import Errand
from agents.town.mosquitoes.adults import HostsAvailable, Phase, Swarm, biters
from agents.town.mosquitoes.breeding_sites import Brood, Sites
from agents.town.mosquitoes.ecology import Conditions, Ecology
from agents.town.people.clinics import Care, Morning, Standing
from agents.town.people.routine import FIRST_FREE_STREAM, MORNING, NOON, STEPS_A_DAY, Routine
from agents.town.roles import roles_of
from epimodels.engines.base import State, Status
from epimodels.engines.dosing import Round
from epimodels.engines.stochastic.transition_probabilities import TransitionProbabilities, paths
from epimodels.expansion.values import reached
from epimodels.language.expressions import Scope, divide
from epimodels.support import sampling

_SWARM, _SITES, _TRAPS, _CARE, _VACCINES = range(FIRST_FREE_STREAM, FIRST_FREE_STREAM + 5)
_COUNTED = (
    "blood_meals",
    "eggs_laid",
    "aquatic_deaths",
    "trap_catches",
    "clinic_visits",
    "turned_away",
)


class Life(NamedTuple):
    """All of a town that is not in its people's words. Totals are since day 0."""

    swarm: jax.Array
    brood: Brood
    layings: jax.Array  # since noon
    vaccines: jax.Array | None  # [clinic]
    infections: jax.Array  # [building]
    catches: jax.Array  # [trap]
    totals: dict[str, jax.Array]

    def adding(self, **counts: Any) -> "Life":
        sums = {name: self.totals[name] + count for name, count in counts.items()}
        return self._replace(totals=self.totals | sums)


class TownKernel(AgentKernel):
    arena: Routine
    _: dataclasses.KW_ONLY
    ecology: Ecology
    swarm: Swarm
    sites: Sites
    care: Care
    traps: np.ndarray  # buildings
    trapping: np.ndarray
    activity: np.ndarray  # [step]: its share of the day's bites
    other_blood: np.ndarray
    # Set anew in each step: by flow, each person's hazard from bites.
    bitten: dict[int, jax.Array] = eqx.field(default_factory=dict)

    knows_areas: ClassVar[bool] = True

    @property
    def extra_outputs(self) -> tuple[str, ...]:
        return "aquatic", "in_beds", *_COUNTED

    @property
    def keeps_whole_steps(self) -> bool:
        return True

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"mosquito_slots": self.swarm.size}

    def working_bytes(self) -> int:
        return super().working_bytes() + 48 * self.swarm.size + 1600 * len(self.sites.zone)

    def daily_work(self) -> int:
        # So much that a run goes day by day, and shares its compiled step with a survey.
        return 2**62

    def read_extra_outputs(self, before: State, now: State) -> tuple[jax.Array, ...]:
        life, earlier = now.inner.beside, before.inner.beside
        lying = self.care.standing(self, now.inner.words) == Standing.IN_BED
        counts = [life.totals[name] - earlier.totals[name] for name in _COUNTED]
        blank = jnp.zeros(self.system.shape)
        return tuple(
            blank.at[0, 0].set(x) for x in (life.brood.cohorts.sum(), lying.sum(), *counts)
        )

    def _swarm_rng(self, rng: RandomBits) -> RandomBits:
        return RandomBits(rng.stream(_SWARM), self.swarm.size, self.generator)

    def init(self, key: jax.Array) -> State:
        state, rng, system = super().init(key), self.rng(key), self.system
        model, counts = system.model, state.counts
        now, places = self.ecology.at(system, 0.0, counts), self.ecology.places(system, 0.0)
        life = Life(
            swarm=self.swarm.first(counts, self._swarm_rng(rng)),
            brood=self.sites.first(model, counts, now, places, rng.stream(_SITES)),
            layings=jnp.zeros(len(self.swarm.near_sites), jnp.int32),
            vaccines=None if self.care.vaccines is None else jnp.asarray(self.care.vaccines),
            infections=jnp.zeros(self.arena.nowhere, jnp.int32),
            catches=jnp.zeros(len(self.traps)),
            totals=dict.fromkeys(_COUNTED, jnp.zeros(())),
        )
        adults = sum(counts[model.index(name)].sum() for name in roles_of(model).adults)
        state = state.failing(jnp.asarray(adults > self.swarm.size), Status.NO_VECTOR_ROOM)
        return state._replace(inner=state.inner._replace(beside=life))

    def substep(self, state: State, t: jax.Array, dt: jax.Array, key: jax.Array) -> State:
        rng, middle = self.rng(key), t + dt / 2
        day, step = jnp.divmod(jnp.round(t * STEPS_A_DAY).astype(jnp.int32), STEPS_A_DAY)
        now = self.ecology.at(self.system, middle, state.counts)
        chances = [chance.max() for each in now.per_bite.values() for chance in each.values()]
        state = state.failing(jnp.stack(chances).max() > 1 + 1e-6, Status.IMPOSSIBLE_BITE)

        words, life = self._errands(state.inner.words, state.inner.beside, day, step, rng)
        nothing = jnp.zeros_like(state.totals)
        life, emerging, crowded = jax.lax.cond(
            step == NOON,
            lambda: self._noon(life, now, middle, rng),
            lambda: (life, nothing, jnp.bool_(False)),
        )
        unbitten = dict.fromkeys(roles_of(self.system.model).to_people, jnp.zeros(self.size, "f4"))
        life, infected, bitten = jax.lax.cond(
            jnp.asarray(self.activity)[step] > 0,
            lambda: self._bites(words, life, now, step, dt, rng),
            lambda: (life, nothing, unbitten),
        )
        last = step == STEPS_A_DAY - 1
        swarm, aged = self.swarm.age(life.swarm, now, dt, last, self._swarm_rng(rng))
        state = state.after(self.system, emerging + infected + self._as_flows(aged))
        state = state.failing(crowded, Status.NO_VECTOR_ROOM)

        care = self.care.factors(self, words, middle, state.counts)
        hosts = dataclasses.replace(
            self, arena=dataclasses.replace(self.arena, care=care), bitten=bitten
        )
        state = state._replace(
            inner=state.inner._replace(words=words, beside=life._replace(swarm=swarm))
        )
        return AgentKernel.substep(hosts, state, t, dt, key)

    def _as_flows(self, counts: dict[int, jax.Array]) -> jax.Array:
        rows = [counts.get(index, 0) for index in range(len(self.system.model.flows))]
        flows = jnp.zeros((len(rows), *self.system.shape))
        return flows.at[:, 0, 0].set(jnp.stack([jnp.asarray(row, float) for row in rows]))

    def _errands(
        self, words: jax.Array, life: Life, day: jax.Array, step: jax.Array, rng: RandomBits
    ) -> tuple[jax.Array, Life]:
        """The well follow their round. The ill stay at home, but for the clinic."""
        care, layout, none = self.care, self.layout, jnp.zeros((), int)
        standing = care.standing(self, words)
        morning = jax.lax.cond(
            step == MORNING,
            lambda: care.morning(self, words, standing, self.rng(rng.stream(_CARE))),
            lambda: Morning(standing, jnp.zeros(self.size, bool), none, none),
        )
        held = self.is_in(words, self.system.model.staying)
        errand = self.arena.next_errands(words, layout, day, step, rng)
        errand = jnp.where(held | self.is_in(words, care.ill), Errand.HOME, errand)
        at_clinic = (morning.came & ~held) | (morning.standing == Standing.IN_BED)
        words = self.arena.sent(words, layout, jnp.where(at_clinic, Errand.CLINIC, errand), rng)
        life = life.adding(clinic_visits=morning.visits, turned_away=morning.turned_away)
        return vector_ops.stored(layout.set(words, care=morning.standing)), life

    def _noon(
        self, life: Life, now: Conditions, t: jax.Array, rng: RandomBits
    ) -> tuple[Life, jax.Array, jax.Array]:
        """Traps are read, the sites take in a day's eggs, and new adults emerge."""
        swarm, sites = self.swarm, self.sites
        gravid = swarm.by_building(
            life.swarm, swarm.layout.get(life.swarm, "phase") == Phase.GRAVID
        )
        catches = sampling.binomial(rng.stream(_TRAPS), gravid[self.traps], self.trapping)
        layings = vector_ops.scatter_add(
            len(sites.zone), jnp.asarray(swarm.near_sites), life.layings
        )
        places = self.ecology.places(self.system, t)
        noon = sites.noon(self.system.model, life.brood, layings, now, places, rng.stream(_SITES))
        missed = jnp.minimum(now.bites, 1).mean() * self.activity[:NOON].sum()
        words, entries, crowded = swarm.emerge(
            life.swarm, noon.emerged, now, missed, self._swarm_rng(rng)
        )
        life = life._replace(
            swarm=words,
            brood=noon.brood,
            layings=jnp.zeros_like(life.layings),
            catches=life.catches + catches,
        ).adding(eggs_laid=noon.eggs, aquatic_deaths=noon.deaths, trap_catches=catches.sum())
        return life, self._as_flows(noon.flows | entries), crowded

    def _bites(
        self, words: jax.Array, life: Life, now: Conditions, step: Any, dt: Any, rng: RandomBits
    ) -> tuple[Life, jax.Array, dict[int, jax.Array]]:
        """Each bite falls on one of the people in the female's building, all with equal chance."""
        arena, layout, roles = self.arena, self.layout, roles_of(self.system.model)
        zone, state = jnp.asarray(self.ecology.zone), layout.get(words, "state")
        where = vector_ops.stored(arena.whereabouts(words, layout))
        present = arena.by_building(where, jnp.ones(self.size, jnp.float32))
        cell = layout.get(words, "group")
        if self.ecology.zones > 1:
            cell += self.groups * arena.of_building(where, zone)

        def own(chance: jax.Array) -> jax.Array:
            return vector_ops.lookup(chance.ravel().astype(jnp.float32), cell)

        def infection(index: int) -> jax.Array:
            each = [
                (state == self.table.states.index(who)) * own(chance)
                for who, chance in now.per_bite[index].items()
            ]
            return divide(arena.by_building(where, functools.reduce(jnp.add, each)), present)

        # The chance for those who have not yet fed today, which makes a day's chance `meals`.
        activity, meals = jnp.asarray(self.activity), jnp.minimum(now.bites, 1)
        earlier = jnp.where(np.arange(STEPS_A_DAY) < step, activity, 0).sum()
        meal = (meals * activity[step] / (1 - meals * earlier))[zone]
        meal *= jnp.where(present > 0, 1, self.other_blood)
        flight = self.swarm.fly(
            life.swarm,
            HostsAvailable(meal, {index: infection(index) for index in roles.to_mosquitoes}),
            life.brood.water > 0,
            self.swarm.ticks(now, dt),
            self._swarm_rng(rng),
        )
        bites = dict(zip(biters(self.system.model), flight.bites.T.astype("f4"), strict=True))
        share = arena.of_building(where, divide(1.0, present).astype(jnp.float32))

        def hazard(who: str, chance: jax.Array) -> jax.Array:
            escapes = jnp.log1p(-jnp.minimum(own(chance) * share, 1 - 1e-7))
            return -escapes * arena.of_building(where, bites[who])

        bitten = {
            index: functools.reduce(
                jnp.add, [hazard(*each) for each in now.per_bite[index].items()]
            )
            for index in roles.to_people
        }
        life = life._replace(swarm=flight.words, layings=life.layings + flight.layings)
        return life.adding(blood_meals=flight.meals), self._as_flows(flight.flows), bitten

    @property
    def meets_at_midstep(self) -> bool:
        return False

    def local_flows(self) -> tuple[int, ...]:
        return (*super().local_flows(), *self.bitten)

    def local_hazards(
        self, agents: AgentState, scope: Scope, dt: jax.Array, free: Freedom | None
    ) -> dict[int, jax.Array]:
        return super().local_hazards(agents, scope, dt, free) | self.bitten

    def vector_path_counts(
        self, transitions: TransitionProbabilities, counts: jax.Array, rng: RandomBits
    ) -> jax.Array:
        return jnp.zeros_like(transitions.chances)

    def noted(self, agents: AgentState, outcome: jax.Array) -> AgentState:
        every, local, arena = paths(self.system.model), self.local_flows(), self.arena
        codes = [code for path, code in self.table.outcomes.items() if every[path].first in local]
        infected = functools.reduce(jnp.logical_or, [outcome == code for code in codes])
        where = arena.destinations(agents.words, self.layout)
        infections = agents.beside.infections + arena.by_building(where, infected.astype(jnp.int32))
        return agents._replace(beside=agents.beside._replace(infections=infections))

    def _uses_stock(self, this: Round) -> np.ndarray:
        """For each flow. A pulse that brings in cases is no vaccination."""
        model = self.system.model
        ill = model.disease.ill
        infects = [model.visible(model.flows[index].ends[1]) in ill for index in this.flows]
        return ~np.array(infects) & (self.care.vaccines is not None)

    def within_reach(self, this: Round, agents: AgentState, eligible: jax.Array) -> jax.Array:
        """Those who live in the campaign's area, and whose clinic has doses left."""
        zone = jnp.asarray(self.ecology.zone)[self.arena.buildings[Errand.HOME]]
        for name in sorted(reached([this.campaign.gate], dict(self.system.formulas))):
            if name in self.ecology.masks:
                eligible &= jnp.asarray(self.ecology.masks[name])[zone, 0] > 0
        if self._uses_stock(this).all():
            eligible &= (agents.beside.vaccines > 0)[self.care.clinic]
        return eligible

    def supplied(
        self, this: Round, agents: AgentState, chosen: jax.Array, flow: jax.Array, rng: RandomBits
    ) -> tuple[jax.Array, AgentState]:
        if not self._uses_stock(this).any():
            return chosen, agents
        life, needs = agents.beside, vector_ops.lookup(self._uses_stock(this), flow)
        served, used = self.care.ration(chosen & needs, life.vaccines, rng.stream(_VACCINES))
        return served | (chosen & ~needs), agents._replace(
            beside=life._replace(vaccines=life.vaccines - used)
        )
