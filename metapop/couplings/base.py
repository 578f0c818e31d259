"""What every kind of travel shares: its routes, and the limit of what a place can send."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimodels.language.expressions import Scope
from epimodels.language.model import Model
from epimodels.system.coupling import Coupling
from epimodels.system.system import System
from metapop.couplings.routes import Routes
from metapop.links.links import Links


def travelling_rows(model: Model) -> np.ndarray:
    """The positions of the compartments that move."""
    return np.array([model.index(name) for name in model.travellers])


class Travel(Coupling):
    routes: Routes

    # What a place would do if its links were not scaled down.
    excess: ClassVar[str]

    @classmethod
    def over(cls, links: Links, places: int, corridors: Mapping[str, np.ndarray]) -> Self:
        return cls(Routes.over(links, places, corridors))

    @abc.abstractmethod
    def demand(self, scope: Scope) -> jax.Array:
        """The people whom each link takes from each end at one time."""

    def only(self, running: jax.Array) -> Self:
        """With this share of each link's departures."""
        routes = dataclasses.replace(self.routes, departures=self.routes.departures * running)
        return dataclasses.replace(self, routes=routes)

    def kept(self, bearable: jax.Array) -> jax.Array:
        """The share of each link's demand that is met, from the share each place can bear."""
        return self.routes.kept(bearable)


@eqx.filter_jit
def first_day(system: System) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Each link's demand; the share of it that each place can bear; and that each link keeps."""
    travel, counts = system.coupling, system.initial()
    assert isinstance(travel, Travel)
    demand = travel.demand(system.scope(0.0, counts))
    bearable = travel.routes.bearable(demand, counts[travelling_rows(system.model)].sum((0, 2)))
    return demand, bearable, jnp.broadcast_to(travel.kept(bearable), demand.shape)
