"""Adds a town's maps, traps and clinics to the output of a run."""

from agents.town import survey
from epimodels.engines.base import Engine
from epimodels.io import storage
from epimodels.tables.writing import write_csv
from surto.folder import Writer
from surto.output import Output, extended
from surto.report.town import infections_section, plan_section, traps_and_clinics
from surto.scenario.agents.snapshots import SnapshotsSection
from surto.scenario.root import Scenario


def with_town(output: Output, scenario: Scenario, engine: Engine) -> Output:
    asked = scenario.snapshots or SnapshotsSection.model_construct()
    found = survey(scenario.setup, engine, replicate=asked.replicate, seed=scenario.seed)
    sections = [
        infections_section(found, asked.frames),
        traps_and_clinics(found.plan, output.result),
        plan_section(found.plan),
    ]
    files: dict[str, Writer] = {
        "buildings.csv": lambda path: write_csv(found.table().reset_index(), path),
        "town.nc": lambda path: storage.write_netcdf(found.data, path),
    }
    return extended(output, *sections, files=files, town={"notes": list(found.plan.notes)})
