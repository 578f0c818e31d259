"""One round of migration over all links at once."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from epimodels.engine import State
from epimodels.expressions import divide
from epimodels.model import Model
from epimodels.system import System
from metapop.boarding import Boarding
from metapop.routes import Routes
from metapop.travel import travelling_rows


def by_kind(model: Model, counts: jax.Array) -> jax.Array:
    """Those who may travel, as `[place, kind]`. A kind is a compartment in a stratum."""
    return jnp.moveaxis(counts[travelling_rows(model)], 1, 0).reshape(counts.shape[1], -1)


def from_kinds(model: Model, like: jax.Array, people: jax.Array) -> jax.Array:
    """The reverse of `by_kind`, with zeros for all other compartments."""
    moving = people.reshape(len(people), -1, like.shape[2])
    rows = {row: moving[:, position] for position, row in enumerate(travelling_rows(model))}
    return jnp.stack([rows.get(row, jnp.zeros(like.shape[1:])) for row in range(len(like))])


@dataclass(frozen=True)
class Exchange:
    """Sends a flux along the links: as its mean, or as `whole` people drawn at random.

    A fraction of a person never boards, so no compartment can turn negative.
    """

    system: System
    routes: Routes
    boarding: Boarding
    whole: bool

    def living(self, state: State) -> jax.Array:
        return by_kind(self.system.model, state.counts).sum(1)

    def load(self, state: State, flux: jax.Array) -> jax.Array:
        """The largest share of any place that this flux takes."""
        return divide(self.routes.leaving(flux), self.living(state)).max()

    def __call__(self, state: State, flux: jax.Array, key: jax.Array) -> State:
        people = by_kind(self.system.model, state.counts)
        if self.whole:
            net = self._drawn(jnp.floor(people), flux, key)
        else:
            net = self.routes.mixing(flux, divide(people, people.sum(1, keepdims=True)))
        counts = state.counts + from_kinds(self.system.model, state.counts, net)
        # Rounding can leave an emptied compartment a hair below zero.
        return state._replace(counts=jnp.where(counts < 0, 0, counts))

    def _drawn(self, people: jax.Array, flux: jax.Array, key: jax.Array) -> jax.Array:
        routes, room = self.routes, people.sum(1)
        rounding, dealing = jax.random.split(key)
        seats = jnp.floor(flux + jax.random.uniform(rounding, flux.shape))
        seats = jnp.floor(routes.capped(seats, room))
        from_a, from_b = self.boarding.deal(people, seats, room - routes.leaving(seats), dealing)
        gained = from_b - from_a
        return jnp.zeros_like(people).at[routes.a].add(gained).at[routes.b].add(-gained)
