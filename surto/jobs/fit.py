"""`surto fit`."""

from typing import Any

import calibration
from epimodels import InputError
from epimodels.errors import within
from surto.jobs.common import job, summarise, title_of
from surto.output import Output
from surto.report.fit import fit_page
from surto.scenario.root import Scenario


def fitted(scenario: Scenario) -> calibration.Fit:
    if scenario.fit is None or not scenario.observe:
        raise InputError("a fit needs both an [[observe]] table and a [fit] table. Add them.")
    if scenario.engine != "ode":
        raise InputError(
            f"method 'mle' fits the ODE, not '{scenario.engine}'. Set engine = \"ode\"."
        )
    with within("observe"):
        observations = [section.build() for section in scenario.observe]
    estimate, starts = scenario.fit.estimate, scenario.fit.starts
    return calibration.fit(
        scenario.setup, observations, estimate, starts=starts, seed=scenario.seed
    )


def fit_summary(found: calibration.Fit) -> dict[str, Any]:
    return {
        "estimates": found.estimates.to_dict("index"),
        "log_likelihood": found.log_likelihood,
        "converged": found.converged,
    }


@job
def fit(scenario: Scenario) -> Output:
    """Calibrate a scenario to its observations."""
    found = fitted(scenario)
    summary = summarise(scenario, found.setup, found.result) | fit_summary(found)
    failure = (
        None if found.converged else "the fit did not converge. Try more starts or other bounds."
    )
    return Output(found.result, summary, fit_page(title_of(scenario), found, summary), failure)
