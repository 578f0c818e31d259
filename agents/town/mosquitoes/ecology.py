"""The model's rates, the weather and the interventions, as a town's mosquitoes meet them.

A *zone* is a set of buildings that lie in the same areas, and so under the same interventions.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from agents.town.mosquitoes import climate
from agents.town.mosquitoes.site_removal import REMOVED
from agents.town.roles import Roles, roles_of
from epimodels.engines.stochastic.transition_probabilities import mean_survival
from epimodels.language.expressions import Expression, Scope, divide, pooled
from epimodels.language.flows import Infection
from epimodels.system.system import System


class Conditions(NamedTuple):
    """One moment's rates, per day. Dicts are by the flow's position."""

    temperature: jax.Array
    rain: jax.Array
    bites: jax.Array  # [zone]
    rates: dict[int, jax.Array]  # [zone]: of the mosquitoes' flows, infections aside
    per_bite: dict[int, dict[str, jax.Array]]  # [zone, stratum]: by who is infectious
    larval_death: jax.Array  # where the model has no larvae
    removed: jax.Array  # [zone]: the share of sites


class Ecology(eqx.Module):
    temperature: np.ndarray | None  # [day]; None where the model has a parameter of that name
    rain: np.ndarray  # [day]
    zone: np.ndarray  # [building]
    masks: dict[str, np.ndarray]  # [zone, 1], for the values that mark an intervention's area
    capacity: np.ndarray | None  # of all sites together, if the user gave it
    zones: int = eqx.field(static=True)
    bites: Expression = eqx.field(static=True)
    # The flows whose rates know nothing of the weather, and the part of `Pace` that each follows.
    paced: tuple[tuple[int, str], ...] = eqx.field(static=True)

    def _zoned(self, system: System) -> System:
        masks = {name: system.values[name] * mask for name, mask in self.masks.items()}
        return dataclasses.replace(system, values=system.values | masks)

    def _by_zone(self, value: Any) -> jax.Array:
        return jnp.broadcast_to(jnp.atleast_2d(value)[:, 0], self.zones)

    def _rate(self, system: System, index: int, scope: Scope) -> jax.Array:
        flow = system.model.flows[index]
        return self._by_zone(system.evaluate(flow.rate, system.seen_by(flow, scope)))

    def at(self, system: System, t: Any, counts: jax.Array) -> Conditions:
        system, roles = self._zoned(system), roles_of(system.model)
        scope, day = system.scope(t, counts), jnp.floor(t).astype(int)
        if self.temperature is None:
            temperature = jnp.mean(scope["temperature"])
        else:
            temperature = jnp.asarray(self.temperature)[day]
        pace = climate.pace(temperature)
        own = (*roles.adult_exits, *roles.larval_deaths, *roles.entries)
        rates = {index: jnp.maximum(self._rate(system, index, scope), 0) for index in own}
        rates |= {index: rates[index] * getattr(pace, law) for index, law in self.paced}
        bites = self._by_zone(system.evaluate(self.bites, scope))
        per_bite = {
            index: self._per_bite(system, index, scope, jnp.minimum(bites, 1))
            for index in roles.to_people + roles.to_mosquitoes
        }
        kept = jnp.ones(self.zones)
        for name in (name for name, _ in system.formulas if name.startswith(REMOVED)):
            kept *= 1 - self._by_zone(scope[name])
        larval_death = climate.usual_larval_death() * pace.larval_death
        rain = jnp.asarray(self.rain)[day]
        return Conditions(temperature, rain, bites, rates, per_bite, larval_death, 1 - kept)

    def _per_bite(
        self, system: System, index: int, scope: Scope, meals: jax.Array
    ) -> dict[str, jax.Array]:
        """The chances that give the flow its own hazard, were all bites spread evenly."""
        flow = system.model.flows[index]
        assert isinstance(flow, Infection)
        own = system.seen_by(flow, scope)
        people = divide(pooled(scope["N"]), pooled(system.evaluate(flow.over, own)))
        chance = divide(system.evaluate(flow.rate, own) * people, meals[:, None])
        shape = self.zones, system.shape[1]
        return {
            who: jnp.broadcast_to(chance * system.evaluate(weight, own), shape)
            for who, weight in flow.by
        }

    def places(self, system: System, t: Any) -> jax.Array:
        """`[zone]`: the larvae that all sites would hold, full and under that zone's rates.

        It is the model's own ceiling on larvae. With none, it is what yields the model's births
        at the reference temperature, or else replaces its first adults.
        """
        if self.capacity is not None:
            return self._by_zone(self.capacity)
        system, roles = self._zoned(system), roles_of(system.model)
        model, first = system.model, system.initial()
        scope = system.scope(t, first)
        if not roles.larvae:
            born = sum((self._rate(system, i, scope) for i in roles.entries), jnp.zeros(self.zones))
            return jnp.maximum(born, 0) / adults_a_day(8.0, climate.usual_larval_death())
        dying = sum(
            self._rate(system, i, system.scope(0.0, first))
            * first[model.index(model.flows[i].ends[0])].sum()
            for i in deaths_of_adults(system, roles)
        )
        stage, laying = model.index(roles.larvae[0]), int(roles.laying or 0)
        sparse = first.at[stage].set(0).at[model.index(roles.adults[0]), 0, 0].add(1)
        most, slope = jax.jvp(
            lambda counts: self._rate(system, laying, system.scope(t, counts)),
            (sparse,),
            (jnp.zeros_like(first).at[stage, 0, 0].set(1),),
        )
        replacing = dying / adults_a_day(8.0, climate.usual_larval_death())
        # In the cold nothing is laid, so nothing is crowded and no place is needed.
        return jnp.where((slope < 0) | (most <= 0), divide(most, -slope), replacing)


def adults_a_day(days: Any, death: Any) -> jax.Array:
    """What one place in a crowded site yields. Eggs take it half a day old."""
    held = days - 0.5
    return jnp.exp(-death * held) * mean_survival(death) / (held * mean_survival(death * held))


def deaths_of_adults(system: System, roles: Roles) -> list[int]:
    return [i for i in roles.adult_exits if system.model.flows[i].target not in roles.adults]
