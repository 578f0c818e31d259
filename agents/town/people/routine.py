"""The people's daily round, as the arena in which the engine runs their course."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import vector_ops
from agents.bit_packing.choosing import Draw, in_cells
from agents.bit_packing.layout import Field, Layout
from agents.bit_packing.random_bits import RandomBits, threshold
from agents.kernel.arena import FIRST_SPACE_STREAM, AgentState, Arena
from agents.town.map.residents import Errand
from epimodels.language.expressions import divide
from epimodels.support.errors import unknown

STEPS_A_DAY = 6
HOURS = 24 // STEPS_A_DAY
# Steps of the day, from midnight.
MORNING, NOON, EVENING = 2, 3, 4
_SATURDAY = 5
_GOING_HOME = 0.5  # the chance, in each step of an outing
_SEATS, _OUTING, _STREET = range(FIRST_SPACE_STREAM, FIRST_SPACE_STREAM + 3)
FIRST_FREE_STREAM = FIRST_SPACE_STREAM + 3


class Routine(Arena):
    buildings: np.ndarray  # [errand, person]
    on_street: np.ndarray  # [errand, person]: the share of a step that the walk takes
    age: np.ndarray
    spots: np.ndarray  # [2, building]: x and y
    outings: jax.Array
    first_weekday: np.ndarray  # Monday is 0
    living: tuple[bool, ...] = eqx.field(static=True)  # by state
    # Set anew in each step.
    care: Mapping[str, jax.Array] = eqx.field(default_factory=dict)

    @property
    def nowhere(self) -> int:
        """Stands for a building: the street, where no mosquito is, and the grave."""
        return self.spots.shape[1]

    def fields(self) -> tuple[Field, ...]:
        return Field("errand", len(Errand)), Field("walking", 2), Field("care", 3)

    def place(self, words: jax.Array, layout: Layout, rng: RandomBits) -> AgentState:
        # Each replicate's first cases are other people.
        group = layout.get(words, "group").astype(jnp.uint64)
        return AgentState(words[jnp.argsort(group << 32 | rng.words(_SEATS))])

    def _own(self, table: np.ndarray, errand: jax.Array) -> jax.Array:
        return jax.lax.select_n(jnp.minimum(errand, len(Errand) - 1), *jnp.asarray(table))

    def destinations(self, words: jax.Array, layout: Layout) -> jax.Array:
        """The building of each person's errand."""
        return self._own(self.buildings, layout.get(words, "errand"))

    def whereabouts(self, words: jax.Array, layout: Layout) -> jax.Array:
        """The building that each person is in."""
        inside = vector_ops.lookup(np.array(self.living), layout.get(words, "state"))
        inside &= layout.get(words, "walking") == 0
        return jnp.where(inside, self.destinations(words, layout), self.nowhere)

    def by_building(self, where: jax.Array, values: jax.Array) -> jax.Array:
        """The sum over the people in each building."""
        return vector_ops.scatter_add(self.nowhere + 1, where, values)[:-1]

    def of_building(self, where: jax.Array, values: jax.Array) -> jax.Array:
        """Each person's building's value; 0 for those in none."""
        return vector_ops.gather(jnp.pad(values, (0, 1)), where)

    def next_errands(
        self, words: jax.Array, layout: Layout, day: Any, step: Any, rng: RandomBits
    ) -> jax.Array:
        """Where each would go in this step, if well."""
        errand, roll = layout.get(words, "errand"), rng.words(_OUTING)
        is_out = (errand == Errand.VISIT) | (errand == Errand.LEISURE)
        goes = jnp.where(roll < threshold(self.outings), Errand.VISIT + (roll & 1), Errand.HOME)
        stays = jnp.where(roll < threshold(jnp.asarray(_GOING_HOME)), Errand.HOME, errand)
        weekend = (day + self.first_weekday) % 7 >= _SATURDAY
        errand = jnp.where(
            weekend, jnp.where(is_out, stays, goes.astype(jnp.int32)), Errand.WEEKDAY
        )
        daytime = (step >= MORNING) & (step <= jnp.where(weekend, EVENING, NOON))
        return jnp.where(daytime, errand, Errand.HOME)

    def sent(
        self, words: jax.Array, layout: Layout, errand: jax.Array, rng: RandomBits
    ) -> jax.Array:
        """The words on their new errands. A trip is spent on the street for its share of a step."""
        before = layout.get(words, "errand")
        walk = self._own(self.on_street, before) + self._own(self.on_street, errand)
        walking = (before != errand) & (rng.words(_STREET) < threshold(walk))
        return layout.set(words, errand=errand, walking=walking)

    def gather(self, agents: AgentState, layout: Layout, emitted: jax.Array) -> jax.Array:
        """People meet those in their building, and as many of them wherever they are."""
        where = self.whereabouts(agents.words, layout)
        present = self.by_building(where, jnp.ones(len(where), jnp.float32))
        mean = divide(self.by_building(where, emitted.astype(jnp.float32)), present)
        return self.of_building(where, mean * present.sum() / len(where))

    def infectors(self, agents: AgentState, layout: Layout, emitted: jax.Array) -> Draw:
        where = self.whereabouts(agents.words, layout)
        draw = in_cells(where, self.nowhere + 1, emitted)
        return lambda who, uniform: draw(where[who], uniform)

    def mean_contacts(self) -> int:
        return 1

    def factors(self) -> Mapping[str, jax.Array]:
        return self.care

    def priority(
        self, order: str, agents: AgentState, layout: Layout, eligible: jax.Array
    ) -> jax.Array:
        signs = {"oldest": 1, "youngest": -1}
        if order not in signs:
            raise unknown("priority for a town:", order, ["random", *signs])
        return signs[order] * jnp.asarray(self.age, jnp.float32)

    def positions(self, agents: AgentState, layout: Layout) -> tuple[jax.Array, jax.Array]:
        x, y = jnp.asarray(self.spots)[:, self.destinations(agents.words, layout)]
        # A few metres apart, or one dot would hide a whole household.
        turn = 2.4 * jnp.arange(len(x))
        return x + 4 * jnp.cos(turn), y + 4 * jnp.sin(turn)

    def bytes_per_agent(self) -> float:
        return 48
