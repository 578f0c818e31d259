"""`surto run`."""

import epimodels
from surto.jobs.analyses import analyse, rt_of
from surto.jobs.common import job, summarise, title_of
from surto.output import Output
from surto.report.analysis import analysis_sections
from surto.report.run import run_page
from surto.scenario.root import Scenario


@job
def run(scenario: Scenario) -> Output:
    """Simulate a scenario."""
    setup, engine = scenario.setup, scenario.build_engine()
    result = epimodels.run(setup, engine, replicates=scenario.replicates or 1, seed=scenario.seed)
    summary = summarise(scenario, setup, result) | analyse(setup, (), epimodels.Ode())
    sections = analysis_sections(rt_of(setup, result), summary)
    return Output(result, summary, run_page(title_of(scenario), setup, result, summary, sections))
