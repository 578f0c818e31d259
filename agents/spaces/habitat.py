"""What a space adds when its vectors are individuals too."""

import abc
from typing import TYPE_CHECKING

from agents.spaces.base import Space
from epimodels.system.setup import Setup

if TYPE_CHECKING:
    from agents.kernel.step import AgentKernel


class Habitat(Space):
    """Its daily round fixes the step, at `fewest_steps_per_day`."""

    @abc.abstractmethod
    def inhabited(self, setup: Setup, hosts: "AgentKernel") -> "AgentKernel":
        """The hosts' kernel, extended with the vectors."""
