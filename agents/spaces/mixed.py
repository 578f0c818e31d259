"""The space with no structure."""

from dataclasses import dataclass
from typing import ClassVar

from agents.spaces.base import Space
from epimodels import Setup
from epimodels.system.system import System


@dataclass(frozen=True)
class Mixed(Space):
    """The space in which everyone meets everyone alike, as the ODE assumes."""

    name: ClassVar[str] = "mixed"

    def check(self, setup: Setup, system: System) -> None:
        """Any will do."""
