"""The space with no structure."""

from dataclasses import dataclass
from typing import ClassVar

from agents.spaces.base import Space
from epimodels import Setup


@dataclass(frozen=True)
class Mixed(Space):
    """Everyone meets everyone alike, as the ODE assumes."""

    name: ClassVar[str] = "mixed"

    def build(self, setup: Setup, agents: int, steps_per_day: int) -> None:
        return None
