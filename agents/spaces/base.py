"""What a space is: the user's settings, from which an `Arena` is built."""

import abc
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from agents.kernel.arena import Arena
from agents.kernel.packed import PackedAgents
from agents.kernel.step import AgentKernel
from epimodels.support.errors import InputError
from epimodels.system.mixing import CONTACTS
from epimodels.system.setup import Setup
from epimodels.system.system import System

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Room(NamedTuple):
    """The words that an engine has set aside."""

    system: System
    slots: np.ndarray  # for each stratum of each of the `places`
    places: tuple[int, ...] | None  # those with agents, if not all
    is_padded: bool


class Space:
    """The user's description of a space."""

    name: ClassVar[str]
    has_layers: ClassVar[bool] = False
    per_contact: bool = False
    moves: float = 0  # of each agent in a day

    def completed(self, setup: Setup, places: tuple[int, ...] | None = None) -> Setup:
        """The setup with any names that it gives a meaning, for agents in these places or all."""
        return setup

    def check(self, setup: Setup, system: System) -> None:
        """Refuse a setup that does not suit it."""
        if setup.region is not None or setup.grouping or CONTACTS in system.values:
            raise InputError(
                f"the space '{self.name}' is one place, and decides who meets whom. "
                "With places or a contact matrix, use 'mixed'; with places, 'groups' serve too."
            )

    def laid_out(self, setup: Setup, room: Room, steps_per_day: int) -> Arena | None:
        """Its arena. A space that takes places overrides this, and any other `build`."""
        return self.build(setup, int(room.slots.sum()), steps_per_day)

    def build(self, setup: Setup, agents: int, steps_per_day: int) -> Arena | None:
        """The arena for this many agents in one place, or None if everyone meets everyone."""
        return None

    def fewest_steps_per_day(self) -> int:
        """The coarsest default step that its movement allows."""
        return 1

    # The rest serve snapshots and records, outside the compiled loop. `agents` are positions
    # among all.

    def ids(self, setup: Setup, kernel: PackedAgents, agents: np.ndarray) -> pd.Index:
        """The names of those who were these agents on day 0."""
        return pd.Index(agents)

    def roster(self, setup: Setup, kernel: PackedAgents, agents: np.ndarray) -> pd.DataFrame:
        """What a table should say about these agents, where that follows from the setup."""
        return pd.DataFrame()

    def details(self, agents: np.ndarray, fields: Mapping[str, np.ndarray]) -> Mapping[str, Any]:
        """What a table should say about these agents, given the fields of their words."""
        return {}

    def seats(self, agents: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Where to draw agents that do not move, as x and y; None to scatter them."""
        return None

    def backdrop(self, ax: "Axes", agents: np.ndarray) -> None:
        """Draw what lies behind these agents, such as borders or edges."""


class Habitat(Space, abc.ABC):
    """A space whose vectors are individuals too. Its daily round fixes the step."""

    @abc.abstractmethod
    def inhabited(self, setup: Setup, hosts: AgentKernel) -> AgentKernel:
        """The hosts' kernel, extended with the vectors."""
