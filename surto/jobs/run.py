"""`surto run`."""

import epimodels
from surto.jobs.common import job, summarise, title_of
from surto.output import Output
from surto.report.run import run_page
from surto.scenario.root import Scenario


@job
def run(scenario: Scenario) -> Output:
    """Simulate a scenario."""
    setup, engine = scenario.setup, scenario.build_engine()
    result = epimodels.run(setup, engine, replicates=scenario.replicates or 1, seed=scenario.seed)
    summary = summarise(scenario, setup, result)
    return Output(result, summary, run_page(title_of(scenario), setup, result, summary))
