"""Breeding sites: their water, and the eggs, larvae and pupae in them. They change each noon.

The eggs of one day form a cohort. All sites share the weather, so a cohort develops as one.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing.random_bits import RandomBits
from agents.town.mosquitoes import climate
from agents.town.mosquitoes.ecology import Conditions
from agents.town.roles import roles_of
from epimodels.language.expressions import divide
from epimodels.language.model import Model
from epimodels.support.rows import take

_COHORTS = climate.LONGEST_AQUATIC + 2
_EGGS, _ROOM, _EMERGING, _FIRST_DEATH = range(4)


class Brood(NamedTuple):
    cohorts: jax.Array  # [cohort, site], the youngest first
    progress: jax.Array  # [cohort]: 0 as laid, and 1 at emergence
    water: jax.Array  # [site]: as a share of its depth


class Noon(NamedTuple):
    brood: Brood
    emerged: jax.Array  # [site]
    flows: dict[int, jax.Array]  # of the model's larvae, if it has any; emergence aside
    eggs: jax.Array
    deaths: jax.Array  # those of eggs that found no room included


def _rounded(means: jax.Array, key: jax.Array, decision: int) -> jax.Array:
    """Whole numbers with these means. Far cheaper than binomials, and nearly so when small."""
    uniform = RandomBits(key, means.size).words(decision).reshape(means.shape) * 2.0**-32
    return jnp.floor(means + uniform).astype(jnp.int32)


class Sites(eqx.Module):
    zone: np.ndarray  # [site]
    depth: np.ndarray  # [site]: millimetres; 0 where it is kept full
    lot: np.ndarray  # [site]: evenly spread from 0 to 1; the lowest are removed first
    evaporation: np.ndarray
    eggs_a_laying: np.ndarray  # females, at the reference temperature

    def _of_zones(self, values: jax.Array) -> jax.Array:
        return values[self.zone]

    def first(
        self, model: Model, counts: jax.Array, now: Conditions, places: jax.Array, key: jax.Array
    ) -> Brood:
        """The model's initial larvae, evenly spread. If it has no larvae, the sites start full."""
        sites, age = len(self.zone), np.arange(_COHORTS)
        if not (stages := roles_of(model).larvae):
            days = climate.aquatic_days(now.temperature)
            left = jnp.exp(-now.larval_death * age) * jnp.clip(days - 0.5 - age, 0, 1)
            means = (left / left.sum())[:, None] * self._of_zones(places) / sites
            return Brood(_rounded(means, key, _ROOM), (age + 0.5) / days, jnp.ones(sites))
        each = math.ceil(8 / len(stages))
        sizes = take(counts, [model.index(name) for name in stages]).sum((1, 2)).astype(jnp.int64)
        ends = sizes[:, None] * np.arange(each * sites + 1) // (each * sites)
        cohorts = jnp.diff(ends).reshape(-1, sites).astype(jnp.int32)
        progress = jnp.asarray((age + 0.5) / len(cohorts))
        cohorts = jnp.pad(cohorts, ((0, _COHORTS - len(cohorts)), (0, 0)))
        return Brood(cohorts, progress, jnp.ones(sites))

    def noon(
        self,
        model: Model,
        brood: Brood,
        layings: jax.Array,
        now: Conditions,
        places: jax.Array,
        key: jax.Array,
    ) -> Noon:
        roles, days = roles_of(model), climate.aquatic_days(now.temperature)
        water = self._water(brood.water, now)
        stage = _stage(brood.progress, len(roles.larvae))
        cohorts, flows = self._survivors(model, brood.cohorts, stage, water == 0, now, key)
        deaths = (brood.cohorts - cohorts).sum()

        progress = brood.progress + 1 / days
        # A cohort comes out on the two noons around its time, which keeps the mean.
        ripe = jnp.clip((progress - 1) * days + 1, 0, 1)
        progress = jnp.where(ripe > 0, 2.0, progress)
        for reached, index in enumerate(roles.moults, 1):
            crossing = (stage < reached) & (_stage(progress, len(roles.larvae)) >= reached)
            flows[index] = jnp.where(crossing, cohorts.sum(1), 0).sum()
        emerged = _rounded(ripe[:, None] * cohorts, key, _EMERGING)
        cohorts -= emerged

        fertility = climate.pace(now.temperature).fertility
        eggs = _rounded(layings * self.eggs_a_laying * fertility, key, _EGGS)
        full = jnp.floor(self._of_zones(places) / len(water) * water + self.lot)
        room = jnp.maximum(full - cohorts.sum(0), 0)
        settled = _rounded(room * -jnp.expm1(-divide(eggs, full)), key, _ROOM)
        if roles.laying is not None:
            flows[roles.laying] = settled.sum()
        brood = Brood(
            jnp.concatenate([settled[None], cohorts[:-1]]),
            jnp.concatenate([(0.5 / days)[None], progress[:-1]]),
            water,
        )
        return Noon(brood, emerged.sum(0), flows, eggs.sum(), deaths + (eggs - settled).sum())

    def _water(self, water: jax.Array, now: Conditions) -> jax.Array:
        gain = now.rain - self.evaporation * jnp.maximum(now.temperature, 0)
        water = jnp.where(self.depth > 0, jnp.clip(water + divide(gain, self.depth), 0, 1), 1)
        return jnp.where(self.lot < self._of_zones(now.removed), 0, water)

    def _survivors(
        self,
        model: Model,
        cohorts: jax.Array,
        stage: jax.Array,
        dry: jax.Array,
        now: Conditions,
        key: jax.Array,
    ) -> tuple[jax.Array, dict[int, jax.Array]]:
        """Those alive after a day, and the dead of each flow. A dry site loses all."""
        roles, flows = roles_of(model), {}
        if not roles.larvae:
            dying = jnp.where(dry, 1, -jnp.expm1(-now.larval_death))
            return cohorts - _rounded(dying * cohorts, key, _FIRST_DEATH), {}
        for number, index in enumerate(roles.larval_deaths):
            here = stage == roles.larvae.index(model.flows[index].ends[0])
            dying = jnp.where(dry, 1, self._of_zones(-jnp.expm1(-now.rates[index])))
            dead = _rounded(here[:, None] * dying * cohorts, key, _FIRST_DEATH + number)
            cohorts, flows[index] = cohorts - dead, dead.sum()
        return cohorts, flows


def _stage(progress: jax.Array, stages: int) -> Any:
    """Which of the model's larval compartments each cohort is counted in."""
    return jnp.minimum(jnp.floor(progress * stages), stages - 1)
