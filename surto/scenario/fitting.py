"""The `[[observe]]` and `[fit]` tables."""

from typing import Literal

from calibration import Observation, read_observation
from surto.scenario.files import FileSection
from surto.scenario.section import Section


class ObserveSection(FileSection):
    time: str
    column: str
    of: str
    noise: str = "poisson"

    def build(self) -> Observation:
        return read_observation(
            self.table(), time=self.time, column=self.column, of=self.of, noise=self.noise
        )


class FitSection(Section):
    method: Literal["mle"] = "mle"
    estimate: dict[str, list[float]]
    starts: int = 8
