"""Migration: people move home, whatever their state. Both ways carry as many, so sizes hold."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from agents.kernel.step import AgentKernel
from epimodels.engines.base import Kernel, State, Transport
from epimodels.engines.ode.engine import OdeKernel
from epimodels.language.expressions import Scope, divide
from epimodels.language.model import Model
from epimodels.system.coupling import Coupling
from epimodels.translation import marked
from metapop.couplings.base import Travel
from metapop.couplings.boarding import Boarding
from metapop.couplings.exchange import Exchange, by_kind, from_kinds
from metapop.couplings.routes import Routes
from metapop.links.links import Links

# A place that is dying out would otherwise turn over infinitely fast.
_MOST_TURNOVERS_A_DAY = 24
# Leaves a margin for rounding seats to whole numbers.
_MOST_LEAVING_AT_ONCE = 0.9


class Migration(Travel, Transport):
    boarding: Boarding

    @classmethod
    def over(cls, links: Links, places: int, corridors: Mapping[str, np.ndarray]) -> Self:
        return cls(Routes.over(links, places, corridors), Boarding.over(links, places))

    def travel(
        self, kernel: Kernel, state: State, t: jax.Array, dt: jax.Array, key: jax.Array
    ) -> State:
        return self.move(self.exchange_for(kernel), state, t, dt, key)

    def exchange_for(self, kernel: Kernel) -> Exchange:
        agents = kernel if isinstance(kernel, AgentKernel) else None
        return Exchange(kernel.system, self.routes, self.boarding, kernel.whole_numbers, agents)

    @abc.abstractmethod
    def move(
        self, exchange: Exchange, state: State, t: jax.Array, dt: jax.Array, key: jax.Array
    ) -> State:
        """Make the journeys that fall between `t` and `t + dt`."""


class Continuous(Migration):
    """Each link's weekly travellers are spread evenly over the week."""

    excess: ClassVar[str] = marked("lose all their people within an hour")

    def demand(self, scope: Scope) -> jax.Array:
        return self.routes.weekly(scope) / (7 * _MOST_TURNOVERS_A_DAY)

    def kept(self, bearable: jax.Array) -> jax.Array:
        # Unlike the lesser of the two, a product can be applied place by place.
        return bearable[self.routes.a] * bearable[self.routes.b]

    def migration(self, model: Model, counts: jax.Array, scope: Scope) -> jax.Array:
        people, hourly = by_kind(model, counts), self.demand(scope)
        living = people.sum(1)
        bearable = self.routes.bearable(hourly, living)[:, None]
        shares = divide(people, living[:, None])
        offered = bearable * self.routes.pooled(hourly, bearable * shares)
        # As many leave as arrive.
        net = offered - shares * offered.sum(1, keepdims=True)
        return from_kinds(model, counts, _MOST_TURNOVERS_A_DAY * net)

    def move(
        self, exchange: Exchange, state: State, t: jax.Array, dt: jax.Array, key: jax.Array
    ) -> State:
        hourly = self.demand(exchange.system.scope(t + dt / 2, state.counts))
        living = exchange.living(state)
        flux = hourly * self.kept(self.routes.bearable(hourly, living)) * _MOST_TURNOVERS_A_DAY * dt
        # Where more than everyone would leave in one step, the step has several rounds.
        rounds = jnp.ceil(exchange.load(state, flux) / _MOST_LEAVING_AT_ONCE).astype(int)
        return jax.lax.fori_loop(
            0,
            jnp.minimum(rounds, 8 * _MOST_TURNOVERS_A_DAY),
            lambda turn, now: exchange(now, flux / rounds, jax.random.fold_in(key, turn)),
            state,
        )


class Weekly(Migration):
    """All travel at once, at the end of every seventh day.

    Even between ODEs, whole travellers are drawn at random, unless `is_random` is off.
    """

    is_random: bool = eqx.field(static=True, default=True)

    interrupts: ClassVar[bool] = True
    excess: ClassVar[str] = marked("lose more than their population in a week")

    def demand(self, scope: Scope) -> jax.Array:
        return self.routes.weekly(scope)

    def expected(self) -> Self:
        return dataclasses.replace(self, is_random=False)

    def averaged(self) -> Coupling:
        return _WeeklyOnAverage(self.routes)

    def exchange_for(self, kernel: Kernel) -> Exchange:
        whole = kernel.whole_numbers or (self.is_random and isinstance(kernel, OdeKernel))
        return dataclasses.replace(super().exchange_for(kernel), whole=whole)

    def move(
        self, exchange: Exchange, state: State, t: jax.Array, dt: jax.Array, key: jax.Array
    ) -> State:
        def go(now: State) -> State:
            flux = self.demand(exchange.system.scope(t + dt / 2, now.counts))
            return exchange(now, self.routes.capped(flux, exchange.living(now)), key)

        due = (t + 1e-7) // 7 < (t + dt + 1e-7) // 7
        return jax.lax.cond(due, go, lambda now: now, state)


class _WeeklyOnAverage(Coupling):
    routes: Routes

    def migration(self, model: Model, counts: jax.Array, scope: Scope) -> jax.Array:
        people = by_kind(model, counts)
        living = people.sum(1)
        daily = self.routes.capped(self.routes.weekly(scope), living) / 7
        return from_kinds(model, counts, self.routes.mixing(daily, divide(people, living[:, None])))
