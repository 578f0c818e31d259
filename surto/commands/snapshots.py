"""Adds the agents themselves to the output of a run."""

import agents
from agents import Agents, Groups, Mixed
from agents.town import Town
from epimodels.engines.base import Engine
from epimodels.execution import results
from epimodels.support.errors import InputError, within
from epimodels.tables.writing import write_csv
from epimodels.translation import tr
from surto.commands.town import with_town
from surto.output import Output, extended
from surto.report.agents import pictures
from surto.report.page import Section
from surto.scenario.agents.snapshots import SnapshotsSection
from surto.scenario.root import Scenario

# Snapshots run one replicate again. Beyond so many agent-steps, that waits to be asked for.
_MOST_UNASKED = 5 * 10**7


def check_snapshots(scenario: Scenario, engine: Engine) -> None:
    """Refuse, before the run, snapshots that could not be taken."""
    if (asked := scenario.snapshots) is None or not isinstance(engine, Agents):
        return
    if asked.replicate >= (scenario.replicates or 1):
        raise InputError(
            f"snapshots: replicate {asked.replicate} is not run. "
            f"Choose from 0 to {(scenario.replicates or 1) - 1}."
        )
    if asked.days is not None and not (
        asked.days and all(0 <= d <= scenario.days for d in asked.days)
    ):
        raise InputError(f"snapshots: days must list days from 0 to {scenario.days}.")


def with_snapshots(output: Output, scenario: Scenario, engine: Engine) -> Output:
    if not isinstance(engine, Agents):
        return output
    asked = scenario.snapshots
    if isinstance(engine.space, Town):
        output = with_town(output, scenario, engine)
    if asked is None:
        if isinstance(engine.space, Mixed | Groups | Town):
            return output
        if _agent_steps(output) > _MOST_UNASKED:
            note = tr("To see them on the move, add a [snapshots] table to the scenario.")
            return extended(output, Section(tr("The agents"), [note]))
        asked = SnapshotsSection()
    setup, which = scenario.setup, {"replicate": asked.replicate, "seed": scenario.seed}
    with within("snapshots"):
        if asked.frames or asked.days:
            film = agents.snapshots(
                setup, engine, days=asked.days, frames=asked.frames, sample=asked.sample, **which
            )
            output = extended(output, Section(tr("The agents, in one run"), pictures(film)))
        if asked.final_agents:
            table = agents.final_agents(setup, engine, **which).reset_index()
            # A spreadsheet would round a 64-bit word.
            table["word"] = table["word"].map(hex)
            output = extended(output, files={"agents.csv": lambda path: write_csv(table, path)})
    return output


def _agent_steps(output: Output) -> float:
    result = output.result
    hosts = result[results.select(result, kind="compartment", host=True)].isel(replicate=0)
    return float(hosts.to_dataarray().sum()) / result.attrs["dt"]
