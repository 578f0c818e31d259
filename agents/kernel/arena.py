"""What the step asks of a space: where agents are, how they move, and who meets whom."""

import abc
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing.choosing import Draw
from agents.bit_packing.layout import Field, Layout
from agents.bit_packing.random_bits import RandomBits
from epimodels.support.errors import unknown

# Streams of `RandomBits` from this one up belong to the space; the lower ones to the engine.
FIRST_SPACE_STREAM = 16
# In halves of a step, the most that a new case passes on.
MOST_SENT = 4


class Latest(NamedTuple):
    """The step just made, where agents meet in the middle of one."""

    outcome: jax.Array  # each agent's
    change: jax.Array  # in the counts, that its infections made


class AgentState(NamedTuple):
    """The agents of one replicate."""

    words: jax.Array
    beside: Any = None  # what does not fit in the word, such as real coordinates
    own: Any = None  # by name, arrays that go wherever the person does, such as traits
    casebook: Any = None  # of test and trace
    log: Any = None  # of today's infections
    latest: Any = None
    # In the middle of a step: for each set of infectious states, the half steps that each counts.
    halves_sent: Any = None


def sum_type(sent: Any, terms: float) -> np.dtype[Any]:
    """The narrowest type for a sum of so many values of the type `sent`."""
    if np.issubdtype(sent, np.floating):
        return np.dtype(sent)
    most = terms * (1 if np.issubdtype(sent, bool) else MOST_SENT)
    return np.dtype(np.uint8 if most < 2**8 else np.uint16 if most < 2**16 else np.int32)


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

    def keeping_sums(self, agents: AgentState, emitted: jax.Array) -> AgentState:
        """With any sums of these whole numbers that it keeps from step to step brought up to date.

        It is asked before `gather`, where all infections have the same sources.
        """
        return agents

    # A `Layered` arena is not asked the next three.

    def gather(self, agents: AgentState, layout: Layout, emitted: jax.Array) -> jax.Array:
        """For each agent, the float32 sum of `emitted` over its contacts.

        That is bool, float32, or uint8 up to `MOST_SENT`.
        """
        raise NotImplementedError

    def mean_contacts(self) -> Any:
        """What `gather` gives on average when everyone emits 1."""
        raise NotImplementedError

    def infectors(self, agents: AgentState, layout: Layout, emitted: jax.Array) -> Draw:
        """A draw of one contact, in proportion to its part in what `gather` gives."""
        raise NotImplementedError

    def for_recording(self) -> Self:
        """With whatever `infectors` needs, and a run does not."""
        return self

    @property
    def lasting_layers(self) -> tuple[str, ...]:
        """Those whose contacts stay the same, and so can be traced."""
        return ()

    def known_to(self, marked: jax.Array, layers: Sequence[str]) -> jax.Array:
        """For each agent, the float32 number of its contacts in these layers who are marked."""
        raise NotImplementedError

    def contacts_on_host(self) -> dict[str, Any]:
        """For each of `lasting_layers`, each agent's group or -1; or a sparse matrix of edges."""
        return {}

    def columns_by_agent(self) -> Mapping[str, jax.Array]:
        """The float32 columns of the people that expressions name."""
        return {}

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


class Contacts(eqx.Module):
    """Who meets whom in one layer."""

    @abc.abstractmethod
    def shares(self, living: jax.Array | None, per_contact: bool) -> jax.Array:
        """What its sums are multiplied by: one over the number of others met, unless
        `per_contact`. `living` are those who count in that number, if not all do."""

    @abc.abstractmethod
    def met(self, sent: jax.Array, shares: jax.Array, is_source: bool) -> jax.Array:
        """For each agent, the float32 sum of `sent` over the others whom it meets, times `shares`.

        `is_source` tells whether an agent that asks may be sending too.
        """

    @abc.abstractmethod
    def count(self, marked: jax.Array) -> jax.Array:
        """For each agent, the float32 number of the others whom it meets who are marked."""

    @abc.abstractmethod
    def infectors(self, sent: jax.Array, shares: jax.Array) -> Draw:
        """A draw of one of those whom an agent meets, and `met`. It may count itself in both."""

    @abc.abstractmethod
    def on_host(self) -> Any:
        """As in `Arena.contacts_on_host`."""

    def for_recording(self) -> Self:
        return self


class Layered(Arena):
    """An arena that is asked layer by layer, as each has a parameter of its own."""

    layers: dict[str, Contacts]
    home: str | None = eqx.field(static=True)  # the layer that isolation leaves

    @property
    def lasting_layers(self) -> tuple[str, ...]:
        return tuple(self.layers)

    def known_to(self, marked: jax.Array, layers: Sequence[str]) -> jax.Array:
        return functools.reduce(jnp.add, [self.layers[name].count(marked) for name in layers])

    def contacts_on_host(self) -> dict[str, Any]:
        return {name: each.on_host() for name, each in self.layers.items()}

    def for_recording(self) -> Self:
        layers = {name: each.for_recording() for name, each in self.layers.items()}
        return dataclasses.replace(self, layers=layers)
