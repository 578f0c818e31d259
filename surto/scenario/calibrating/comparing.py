"""The `[compare]` table."""

import datetime

import xarray as xr
from pydantic import Field

from calibration.comparison import read_runs
from surto.scenario.files import FileSection
from surto.scenario.section import FilePath, Section


class RunsSection(FileSection):
    """Runs from another simulator, in place of the agents."""

    run: str | None = None
    time: str | None = None
    place: str | None = None

    def build(self) -> xr.Dataset:
        return read_runs(self.table(), run=self.run, time=self.time, place=self.place)


class TuneSection(Section):
    parameter: str
    between: list[float] = Field(min_length=2, max_length=2)
    measure: str = "final_size"
    replicates: int = 30
    step: float | None = None


class CompareSection(Section):
    """Settings of `surto compare`.

    Attributes:
        reference: The ODE to compare with: `"mass_action"`, `"stages"`, `"degree"` or `"pairwise"`.
        against: Or another scenario file, whose ODE is the reference.
        runs: Runs of another simulator, in place of the agents.
        tune: Find the value of a parameter at which the agents match the ODE.
        rank: `true`, or a list of engines: say which explains the `[[observe]]` data best. `true`
            is the ODE, counts, and agents or the scenario's other engine.
        predict_after: A day or a date: fit both sides to the data up to it, and score their
            predictions of the rest.
    """

    tolerance: float = 0.05
    variables: list[str] | dict[str, str | list[str]] | None = None
    reference: str | None = None
    against: FilePath | None = None  # another scenario, whose ODE is the reference
    settle: bool | int = False
    effective: list[str] | None = None
    runs: RunsSection | None = None
    tune: TuneSection | None = None
    rank: bool | list[str] = False  # the engines, or true for the usual three
    predict_after: int | datetime.date | str | None = None
