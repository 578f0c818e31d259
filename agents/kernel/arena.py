"""What the step asks of a space: where agents are, how they move, and who meets whom."""

import abc
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax

from agents.bit_packing.layout import Field, Layout
from agents.bit_packing.random_bits import RandomBits
from epimodels.support.errors import unknown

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
