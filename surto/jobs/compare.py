"""`surto compare`."""

from typing import Any

import xarray as xr

import calibration
import epimodels
from epimodels import Setup
from surto.jobs.common import job, summarise, title_of
from surto.output import Output
from surto.report.compare import compare_page
from surto.scenario.root import Scenario

_DEFAULT_REPLICATES = 30


def compared(scenario: Scenario, setup: Setup) -> tuple[xr.Dataset, calibration.Comparison]:
    engine = scenario.build_engine("agents" if scenario.engine == "ode" else None)
    replicates = scenario.replicates or _DEFAULT_REPLICATES
    curve = epimodels.run(setup, scenario.build_engine("ode"))
    runs = epimodels.run(setup, engine, replicates=replicates, seed=scenario.seed)
    return runs, calibration.compare(runs, curve, **scenario.compare.model_dump())


def compare_summary(comparison: calibration.Comparison) -> dict[str, Any]:
    return {"verdict": comparison.verdict, "gaps": comparison.gaps.to_dict("index")}


@job
def compare(scenario: Scenario) -> Output:
    """Run a scenario as agents and as an ODE, and give a verdict."""
    runs, comparison = compared(scenario, scenario.setup)
    summary = summarise(scenario, scenario.setup, runs) | compare_summary(comparison)
    return Output(runs, summary, compare_page(title_of(scenario), comparison))
