"""What a space is: the user's settings, from which an `Arena` is built."""

import abc
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from agents.kernel.arena import Arena
from agents.kernel.step import AgentKernel
from epimodels.system.setup import Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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


class Habitat(Space):
    """A space whose vectors are individuals too. Its daily round fixes the step."""

    @abc.abstractmethod
    def inhabited(self, setup: Setup, hosts: AgentKernel) -> AgentKernel:
        """The hosts' kernel, extended with the vectors."""
