"""What a space is: where agents are, how they move, and who meets whom."""

import abc
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import numpy as np

from agents.words.layout import Field, Layout
from agents.words.random_bits import RandomBits
from epimodels.support.errors import unknown
from epimodels.system.setup import Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Streams of `RandomBits` from this one up belong to the space; the lower ones to the engine.
FIRST_SPACE_STREAM = 16


class AgentState(NamedTuple):
    """The agents of one replicate."""

    words: jax.Array
    beside: Any = None  # what does not fit in the word, such as real coordinates


class Arena(eqx.Module):
    """A space built for a number of agents. Its methods run inside the compiled loop."""

    def fields(self) -> tuple[Field, ...]:
        """The room it needs in the word, from the lowest bits up."""
        return ()

    def place(self, words: jax.Array, layout: Layout, rng: RandomBits) -> AgentState:
        """Put the agents, which arrive sorted by state, in their starting positions."""
        return AgentState(words)

    def move(
        self, agents: AgentState, layout: Layout, rng: RandomBits, dt: jax.Array
    ) -> AgentState:
        return agents

    @abc.abstractmethod
    def gather(self, agents: AgentState, layout: Layout, emitted: jax.Array) -> jax.Array:
        """For each agent, the float32 sum of `emitted` (bool or float32) over its contacts."""

    @abc.abstractmethod
    def mean_contacts(self) -> Any:
        """What `gather` gives on average when everyone emits 1."""

    def factors(self) -> Mapping[str, jax.Array]:
        """For flows by name, a float32 multiplier of each agent's own hazard."""
        return {}

    def priority(
        self, order: str, agents: AgentState, layout: Layout, eligible: jax.Array
    ) -> jax.Array:
        """Each agent's float32 score under a named order of vaccination; the highest go first."""
        raise unknown("priority for this space:", order, ["random"])

    def positions(self, agents: AgentState, layout: Layout) -> tuple[jax.Array, jax.Array] | None:
        """Where each agent is now, as x and y; None if agents do not move."""
        return None

    def bytes_per_agent(self) -> float:
        """Working memory beyond the engine's own."""
        return 0


class Space(abc.ABC):
    """The user's description of a space."""

    name: ClassVar[str]
    per_contact: bool = False

    @abc.abstractmethod
    def build(self, setup: Setup, agents: int, steps_per_day: int) -> Arena | None:
        """The arena for this many agents, or None if everyone meets everyone."""

    def fewest_steps_per_day(self) -> int:
        """The coarsest default step that its movement allows."""
        return 1

    # The rest serve snapshots, outside the compiled loop. `agents` are positions among all.

    def details(self, agents: np.ndarray, fields: Mapping[str, np.ndarray]) -> Mapping[str, Any]:
        """What a table should say about these agents, given the fields of their words."""
        return {}

    def seats(self, agents: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Where to draw agents that do not move, as x and y; None to scatter them."""
        return None

    def backdrop(self, ax: "Axes", agents: np.ndarray) -> None:  # noqa: B027
        """Draw what lies behind these agents, such as borders or edges."""
