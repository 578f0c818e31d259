"""What the experiments share: their settings, and how they run and count."""

import xarray as xr
from pydantic import Field

import epimodels
from epimodels import Setup
from epimodels.engines.base import Engine
from epimodels.experiments.critical_value import Threshold
from surto.report.page import Section, number
from surto.studies import study
from surto.studies.study import Finding

NODES, ILL = 10_000, 100
SIGMAS = 3.5

Part = tuple[list[Finding], Section]


class Settings(study.Settings):
    replicates: int = Field(40, ge=20)  # for each scenario, and each value that a search tries
    chance: float = Field(0.8, gt=0, lt=1)  # of clearing the disease, in the searches
    searches: bool = True


def repeated(
    setup: Setup, engine: Engine, settings: Settings, keep: str | None = "I"
) -> xr.Dataset:
    replicates, seed = settings.replicates, settings.seed
    return epimodels.run(setup, engine, replicates=replicates, seed=seed, keep=keep)


def cleared(result: xr.Dataset) -> int:
    return int((result["I"].isel(day=-1) == 0).sum())


def interval(found: Threshold) -> str:
    return f"{number(found.value)} ({number(found.low)} to {number(found.high)})"
