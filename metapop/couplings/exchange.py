"""One round of migration over all links at once."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from agents.kernel.step import AgentKernel
from epimodels.engines.base import State
from epimodels.language.expressions import divide
from epimodels.language.model import Model
from epimodels.system.system import System
from metapop.couplings import agent_swaps
from metapop.couplings.base import travelling_rows
from metapop.couplings.boarding import Boarding
from metapop.couplings.routes import Routes


def by_kind(model: Model, counts: jax.Array) -> jax.Array:
    """Those who may travel, as `[place, kind]`. A kind is a compartment in a stratum."""
    return jnp.concatenate([counts[row] for row in travelling_rows(model)], axis=1)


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
    agents: AgentKernel | None = None

    def living(self, state: State) -> jax.Array:
        return by_kind(self.system.model, state.counts).sum(1)

    def load(self, state: State, flux: jax.Array) -> jax.Array:
        """The largest share of any place that this flux takes."""
        flux, room = self._offered(state, flux, self.living(state))
        return divide(self.routes.leaving(flux), room).max()

    def __call__(self, state: State, flux: jax.Array, key: jax.Array) -> State:
        people = by_kind(self.system.model, state.counts)
        if self.whole:
            state, net = self._drawn(state, jnp.floor(people), flux, key)
        else:
            net = self.routes.mixing(flux, divide(people, people.sum(1, keepdims=True)))
        counts = state.counts + from_kinds(self.system.model, state.counts, net)
        # Rounding can leave an emptied compartment a hair below zero.
        return state._replace(counts=jnp.where(counts < 0, 0, counts))

    def _offered(
        self, state: State, flux: jax.Array, living: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """The seats to offer on each link, and how many each place can fill.

        Among agents a seat goes to any word, and is wasted on one that cannot travel.
        """
        if self.agents is None:
            return flux, living
        words = agent_swaps.words_by_place(self.agents, state)
        room = jnp.where(words > 0, words, living)
        usable = divide(living, room)
        return divide(flux, usable[self.routes.a] * usable[self.routes.b]), room

    def _drawn(
        self, state: State, people: jax.Array, flux: jax.Array, key: jax.Array
    ) -> tuple[State, jax.Array]:
        routes, agents = self.routes, self.agents
        rounding, dealing, shuffling = jax.random.split(key, 3)
        flux, room = self._offered(state, flux, people.sum(1))
        seats = jnp.floor(flux + jax.random.uniform(rounding, flux.shape))
        seats = jnp.floor(routes.capped(seats, room))
        aboard, gained = None, jnp.zeros((len(seats), people.shape[1]))
        if agents is None or agents.places is not None:
            aboard = self.boarding.deal(people, seats, room - routes.leaving(seats), dealing)
            gained = aboard[1] - aboard[0]
        if agents is not None:
            ends = jnp.stack([routes.a, routes.b])
            theirs = (agent_swaps.words_by_place(agents, state)[ends] > 0).any(0)
            coaches = agent_swaps.Coaches(
                ends, theirs * seats, self.boarding.first_seats(seats, routes), aboard
            )
            travelled, swapped = agent_swaps.swap(agents, state, coaches, shuffling)
            gained = jnp.where(theirs[:, None], swapped, gained)
            state = state._replace(inner=travelled)
        return state, jnp.zeros_like(people).at[routes.a].add(gained).at[routes.b].add(-gained)
