"""Adult females, one word each. The dead leave vacant words, which the newly emerged fill."""

import enum
import itertools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import vector_ops
from agents.bit_packing.layout import Field, Layout
from agents.bit_packing.random_bits import RandomBits, threshold
from agents.town.mosquitoes import climate
from agents.town.mosquitoes.ecology import Conditions
from agents.town.roles import infectors, roles_of
from epimodels.language.expressions import divide
from epimodels.language.model import Model

# How many of the nearest a female chooses among.
NEAR_BUILDINGS, NEAR_SITES = 16, 8
_RIPE = 127  # ticks of the counter, from a meal to ripe eggs
_FLIGHT, _MATING, _MEAL, _COURSE, _TICK, _BIRTH, _MISSED, _FIRST_INFECTION = range(8)


class Phase(enum.IntEnum):
    VIRGIN = 0
    HUNGRY = 1
    MATURING = 2  # the counter runs down to ripe eggs
    GRAVID = 3  # the counter holds the layings left


class HostsAvailable(NamedTuple):
    """What a female finds in each building in one step."""

    meal: jax.Array  # the chance that she bites, if she has not today
    infection: dict[int, jax.Array]  # by flow: the chance that the meal infects her


class Flight(NamedTuple):
    words: jax.Array
    layings: jax.Array  # [site * NEAR_SITES]: by the mother's own site, and her choice
    bites: jax.Array  # [building, infectious state]
    meals: jax.Array
    flows: dict[int, jax.Array]


def swarm_layout(model: Model, sites: int, buildings: int) -> Layout:
    return Layout.fit(
        [
            Field("state", len(roles_of(model).adults) + 1),
            Field("phase", len(Phase)),
            Field("counter", _RIPE + 1),
            Field("fed", 2),
            Field("site", sites),
            Field("building", buildings),
        ]
    )


def biters(model: Model) -> list[str]:
    """The adult compartments whose bite may infect."""
    roles = roles_of(model)
    named = dict(infectors(model, roles.to_people))
    return [name for name in roles.adults if name in named]


def _share(roll: jax.Array) -> jax.Array:
    """A word's upper bits, as a float32 from 0 to 1."""
    return (roll >> 8).astype(jnp.int32).astype(jnp.float32) * 2.0**-24


class Swarm(eqx.Module):
    where: np.ndarray  # [2, building]: x and y
    near_buildings: np.ndarray  # [building * NEAR_BUILDINGS]
    site_building: np.ndarray  # [site]
    near_sites: np.ndarray  # [site * NEAR_SITES], all within range
    zone: np.ndarray  # [building]
    mating: jax.Array
    moving: np.ndarray  # the chance, in an active step
    reach: np.ndarray
    layings: np.ndarray
    model: Model = eqx.field(static=True)
    layout: Layout = eqx.field(static=True)
    size: int = eqx.field(static=True)

    @property
    def vacant(self) -> int:
        return len(roles_of(self.model).adults)

    def state_of(self, compartment: str | None) -> int:
        adults = roles_of(self.model).adults
        return adults.index(compartment) if compartment in adults else self.vacant

    def _newborn(self, state: jax.Array, site: jax.Array) -> jax.Array:
        building = vector_ops.gather(jnp.asarray(self.site_building), site)
        blank = jnp.zeros(self.size, self.layout.dtype)
        return self.layout.set(blank, state=state, site=site, building=building)

    def first(self, counts: jax.Array, rng: RandomBits) -> jax.Array:
        """Day 0's females: mated, at random sites, and at random points of making eggs."""
        sizes = [counts[self.model.index(name)].sum() for name in roles_of(self.model).adults]
        number = jax.lax.iota(jnp.int32, self.size)
        ends = jnp.cumsum(jnp.stack(sizes)).astype(jnp.int32)
        state = sum((number >= end).astype(jnp.int32) for end in ends)
        words = self._newborn(jnp.asarray(state), rng.below(_BIRTH, len(self.site_building)))
        counter = jnp.maximum(rng.below(_TICK, 3 * _RIPE // 2) - _RIPE // 2, 0)
        phase = jnp.where(counter > 0, Phase.MATURING, Phase.HUNGRY)
        return self.layout.set(words, phase=phase, counter=counter)

    def fly(
        self,
        words: jax.Array,
        hosts: HostsAvailable,
        wet: jax.Array,
        ticks: jax.Array,
        rng: RandomBits,
    ) -> Flight:
        """One active step: move or lay, mate, then bite."""
        layout = self.layout
        words, choice, lays = vector_ops.stored(self._moved(words, wet, rng.words(_FLIGHT)))
        layings = vector_ops.scatter_add(len(self.near_sites), choice, lays.astype(jnp.int32))
        state, phase, building = (layout.get(words, f) for f in ("state", "phase", "building"))
        mating = rng.words(_MATING)
        mates = (phase == Phase.VIRGIN) & (mating <= threshold(self.mating)) & (self.mating > 0)
        phase = jnp.where(mates, Phase.HUNGRY, phase)
        may_bite = (state < self.vacant) & (phase != Phase.VIRGIN) & (layout.get(words, "fed") == 0)
        bites = may_bite & (rng.words(_MEAL) < vector_ops.gather(threshold(hosts.meal), building))
        starts = bites & (phase == Phase.HUNGRY)
        # A random head start makes up for ripening only at the end of a step.
        counter = _RIPE - (_share(mating << 16) * ticks).astype(jnp.int32)
        after = layout.set(
            words,
            phase=jnp.where(starts, Phase.MATURING, phase),
            counter=jnp.where(starts, counter, layout.get(words, "counter")),
            fed=layout.get(words, "fed") | bites,
        )
        event = bites.astype(jnp.int8)  # 0 for no meal, 1 for a meal, then one for each infection
        for number, (index, chance) in enumerate(hosts.infection.items()):
            flow, limit = self.model.flows[index], vector_ops.gather(threshold(chance), building)
            hit = (event == 1) & (state == self.state_of(flow.source))
            hit &= rng.words(_FIRST_INFECTION + number) < limit
            event = jnp.where(hit, 2 + number, event)
            after = jnp.where(
                hit, layout.set(after, state=np.array(self.state_of(flow.target))), after
            )
        after, event = vector_ops.stored((after, event))
        kinds = len(hosts.infection) + 2
        events = vector_ops.tally(event, range(1, kinds), kinds)
        flows = dict(zip(hosts.infection, events[1:], strict=True))
        infectious = [
            vector_ops.scatter_add(
                len(self.zone),
                building,
                ((event > 0) & (state == self.state_of(who))).astype("int32"),
            )
            for who in biters(self.model)
        ]
        return Flight(after, layings, jnp.stack(infectious, 1), events.sum(), flows)

    def _moved(
        self, words: jax.Array, wet: jax.Array, roll: jax.Array
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The gravid fly to a site and lay, if it has water. Others may try a nearby building."""
        layout, (x, y) = self.layout, jnp.asarray(self.where)
        site, building, counter = (layout.get(words, f) for f in ("site", "building", "counter"))
        low = (roll & 255).astype(jnp.int32)
        hop = building * NEAR_BUILDINGS + low % NEAR_BUILDINGS
        hop = vector_ops.gather(jnp.asarray(self.near_buildings), hop)
        east = vector_ops.gather(x, hop) - vector_ops.gather(x[self.site_building], site)
        north = vector_ops.gather(y, hop) - vector_ops.gather(y[self.site_building], site)
        hops = (_share(roll) < self.moving) & (east * east + north * north <= self.reach**2)

        choice = site * NEAR_SITES + low // NEAR_BUILDINGS % NEAR_SITES
        nursery = vector_ops.gather(jnp.where(wet, self.site_building, -1)[self.near_sites], choice)
        phase = layout.get(words, "phase")
        lays = (phase == Phase.GRAVID) & (nursery >= 0) & (layout.get(words, "state") < self.vacant)
        words = layout.set(
            words,
            building=jnp.where(lays, nursery, jnp.where(hops, hop, building)),
            counter=counter - lays,
            phase=jnp.where(lays & (counter == 1), Phase.HUNGRY, phase),
        )
        return words, choice, lays

    @staticmethod
    def ticks(now: Conditions, dt: Any) -> jax.Array:
        """How far eggs ripen in one step."""
        return (_RIPE * dt / climate.maturation_days(now.temperature)).astype(jnp.float32)

    def age(
        self, words: jax.Array, now: Conditions, dt: Any, day_ends: jax.Array, rng: RandomBits
    ) -> tuple[jax.Array, dict[int, jax.Array]]:
        """One step of the model's course, and of the ripening of eggs."""
        layout, flows = self.layout, self.model.flows
        state = layout.get(words, "state")
        exits = roles_of(self.model).adult_exits
        cell = state
        if len(now.bites) > 1:
            zone = vector_ops.gather(jnp.asarray(self.zone), layout.get(words, "building"))
            cell += (self.vacant + 1) * zone
        roll, (limits, taken) = rng.words(_COURSE), self._limits(now, dt)
        rank = sum((roll >= vector_ops.lookup(limit, cell)).astype(jnp.int32) for limit in limits)
        outcome = state * (len(limits) + 1) + rank
        next_state = np.repeat(np.arange(self.vacant + 1, dtype=np.int32), len(limits) + 1)
        next_state[taken] = [self.state_of(flows[index].target) for index in exits]
        outcome = vector_ops.stored(outcome.astype(np.min_scalar_type(len(next_state))))
        counts = vector_ops.tally(outcome, taken, len(next_state)) if exits else ()

        maturing = layout.get(words, "phase") == Phase.MATURING
        ticks = (self.ticks(now, dt) + _share(rng.words(_TICK))).astype(jnp.int32)
        counter = layout.get(words, "counter") - jnp.where(maturing, ticks, 0)
        ripe = maturing & (counter <= 0)
        words = layout.set(
            words,
            state=vector_ops.lookup(next_state, outcome),
            phase=jnp.where(ripe, Phase.GRAVID, layout.get(words, "phase")),
            counter=jnp.where(ripe, self.layings, counter),
            fed=layout.get(words, "fed") & ~day_ends,
        )
        return words, dict(zip(exits, counts, strict=True))

    def _limits(self, now: Conditions, dt: Any) -> tuple[jax.Array, list[int]]:
        """`[rank, zone * state]` thresholds, and the outcome that stands for each exit.

        A female jumps once a step at most. Deaths keep their survival curve, and other exits
        their mean stay, so that the step adds nothing to incubation.
        """
        flows, exits = self.model.flows, roles_of(self.model).adult_exits
        own = [
            [i for i in exits if self.state_of(flows[i].source) == s] for s in range(self.vacant)
        ]
        ranks, zero = max(1, *map(len, own)), jnp.zeros_like(now.bites)
        rows = []
        for each in [*own, []]:
            fatal = {i: self.state_of(flows[i].target) == self.vacant for i in each}
            dying = sum((now.rates[i] * dt for i in each if fatal[i]), zero)
            going = sum((now.rates[i] * dt for i in each if not fatal[i]), zero)
            scale = {
                True: divide(-jnp.expm1(-dying), dying),
                False: jnp.exp(-dying) / jnp.maximum(going, 1),
            }
            chances = [now.rates[i] * dt * scale[fatal[i]] for i in each]
            chances += [zero] * (ranks - len(each))
            rows.append(jnp.stack(list(itertools.accumulate(chances))))
        outcome = {i: s * (ranks + 1) + r for s, each in enumerate(own) for r, i in enumerate(each)}
        return threshold(jnp.stack(rows, -1).reshape(ranks, -1)), [outcome[i] for i in exits]

    def emerge(
        self, words: jax.Array, emerged: jax.Array, now: Conditions, missed: Any, rng: RandomBits
    ) -> tuple[jax.Array, dict[int, jax.Array], jax.Array]:
        """The words with each site's new adults, their flows, and whether any lacked a word.

        A share `missed` of them count as fed, or they would make up for the morning's meals.
        """
        if not (entries := roles_of(self.model).entries):
            return words, {}, jnp.bool_(False)
        vacant = self.layout.get(words, "state") == self.vacant
        rank, born = jnp.cumsum(vacant, dtype=jnp.int32), emerged.sum()
        sites = jnp.arange(len(emerged), dtype=jnp.int32)
        sites = jnp.repeat(sites, emerged, total_repeat_length=self.size)
        site = vector_ops.gather(sites, jnp.maximum(rank - 1, 0))
        # Several entries, as of females infected from birth, share the newborn by their rates.
        ends = jnp.cumsum(jnp.stack([now.rates[index].mean() for index in entries]))
        roll, ends = rng.words(_BIRTH), threshold(jnp.where(ends[-1] > 0, ends / ends[-1], 1))
        entry = sum(((roll >= end).astype(jnp.int32) for end in ends[:-1]), jnp.zeros_like(rank))
        states = np.array([self.state_of(self.model.flows[i].target) for i in entries], np.int32)
        filled = vacant & (rank <= born)
        counts = vector_ops.tally(
            jnp.where(filled, entry, len(entries)), range(len(entries)), len(entries) + 1
        )
        newborn = self._newborn(vector_ops.lookup(states, entry), site)
        newborn = self.layout.set(newborn, fed=rng.words(_MISSED) < threshold(missed))
        words = jnp.where(filled, newborn, words)
        return words, dict(zip(entries, counts, strict=True)), born > rank[-1]

    def by_building(self, words: jax.Array, wanted: jax.Array) -> jax.Array:
        """How many of the living females that are `wanted` each building holds."""
        wanted &= self.layout.get(words, "state") < self.vacant
        building = self.layout.get(words, "building")
        return vector_ops.scatter_add(len(self.zone), building, wanted.astype(jnp.int32))
