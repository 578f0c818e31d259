"""`surto run`."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

import agents
import epimodels
from epimodels.engines.base import Engine
from epimodels.execution import results
from epimodels.experiments.variants import BASELINE, on_shared_step
from epimodels.io import storage
from epimodels.support.errors import warn, within
from epimodels.tables.writing import write_csv
from epimodels.translation import tr
from surto.commands.analyses import analyse, json_ready, rt_of
from surto.commands.common import job, summarise, title_of
from surto.commands.places import across_places
from surto.commands.searches import run_searches
from surto.commands.snapshots import check_snapshots, with_snapshots
from surto.folder import Writer
from surto.output import Output
from surto.report.analysis import analysis_sections
from surto.report.infections import infections_section, transmission
from surto.report.page import Section
from surto.report.run import run_page
from surto.report.variants import averted_sentences, sweep_section, variants_section
from surto.scenario.root import Scenario


@dataclass
class _Additions:
    """What searches, variants, a sweep and places add to the output."""

    summary: dict[str, Any] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    files: dict[str, Writer] = field(default_factory=dict)

    def add_dataset(self, name: str, dataset: xr.Dataset) -> None:
        self.files[name] = lambda path: storage.write_netcdf(dataset, path)

    def add_table(self, name: str, table: pd.DataFrame) -> None:
        self.files[name] = lambda path: write_csv(table, path)


@job
def run(scenario: Scenario) -> Output:
    """Simulate a scenario, with any variants, sweep and searches, as `surto run` does.

    Args:
        scenario: From `surto.load`.

    Returns:
        An `Output`, whose `result` is the baseline's.

    Example:
        >>> import surto
        >>> output = surto.run(surto.load(surto.new("flu")))
        >>> output.save("flu-report")
    """
    setup, engine, more = scenario.setup, scenario.build_engine(), _Additions()
    check_snapshots(scenario, engine)
    chance: dict[str, Any] = {"replicates": scenario.replicates or 1, "seed": scenario.seed}
    if scenario.search:
        records, sentences, section = run_searches(scenario.search, setup, engine, scenario.seed)
        more = _Additions({"searches": records}, sentences, [section])
    if scenario.sweep:  # first, so that a mistake in it costs no waiting
        _sweep(scenario, engine, chance, more)
    result = _record(scenario, engine, chance, more) if scenario.record else None
    if scenario.variants:
        result = _run_variants(scenario, engine, chance, more)
    elif result is None:
        result = epimodels.run(setup, engine, **chance)
    summary = summarise(scenario, setup, result, engine) | more.summary
    summary |= analyse(setup, scenario.analyses, scenario.build_ode(), engine)
    if scenario.places:
        found, tables = across_places(scenario, result)
        summary |= found
        for name, table in tables.items():
            more.add_table(name, table)
    are_alike = scenario.space.kind == "mixed" and not (
        setup.traits or setup.system.plan.detections
    )
    if are_alike or engine.name == "ode":
        more.sections += analysis_sections(rt_of(setup, result), summary)
    else:  # Rt and growth would be those of people who all mix
        more.sections += analysis_sections(None, summary | {"growth_rate": None})
    page = run_page(title_of(scenario), setup, result, summary, more.sections, more.findings)
    return with_snapshots(Output(result, summary, page, extra_files=more.files), scenario, engine)


def _record(
    scenario: Scenario, engine: Engine, chance: dict[str, Any], more: _Additions
) -> xr.Dataset | None:
    """Returns the result of the run, if it could be recorded."""
    if not engine.has_individuals:
        warn(
            tr(
                "The {engine} engine has no individuals, so no infections were recorded.",
                engine=engine.name,
            )
        )
        return None
    if scenario.variants:  # whose step the baseline shares
        engine = on_shared_step(scenario.setup, engine, _variants(scenario))[0]
    with within("record"):
        record = agents.record_infections(scenario.setup, engine, **chance)
    more.summary["transmission"] = found = transmission(record)
    more.sections.append(infections_section(record, found))
    more.add_table("infections.csv", record.table)
    return record.result


def _run_variants(
    scenario: Scenario, engine: Engine, chance: dict[str, Any], more: _Additions
) -> xr.Dataset:
    """Returns the baseline's result."""
    setup = scenario.setup
    runs = epimodels.run_variants(setup, engine, _variants(scenario), **chance)
    summed, table = results.total(runs), epimodels.averted(runs)
    more.summary["averted"] = [json_ready(row) for row in table.reset_index().to_dict("records")]
    more.findings += averted_sentences(table)
    more.sections.append(variants_section(summed, table))
    more.add_dataset("variants.nc", runs)
    more.add_table("variants.csv", epimodels.to_frame(summed))
    more.add_table("averted.csv", table.reset_index().dropna(axis=1, how="all"))
    own = [*setup.system.model.variables, *results.select(runs, kind="gauge")]
    return runs[own].sel(variant=BASELINE, drop=True)


def _variants(scenario: Scenario) -> dict[str, Any]:
    variants = {}
    for name, section in scenario.variants.items():
        with within(f"variants.{name}"):
            variants[name] = section.build(scenario.setup)
    return variants


def _sweep(scenario: Scenario, engine: Engine, chance: dict[str, Any], more: _Additions) -> None:
    values = dict(scenario.sweep)
    keep = values.pop("keep", None)
    with within("sweep"):
        runs = epimodels.sweep(scenario.setup, engine, values, keep=keep, **chance)
    summed = results.total(runs)
    totals = epimodels.outcomes(summed)
    more.sections.append(sweep_section(summed, totals))
    more.add_dataset("sweep.nc", runs)
    if totals.data_vars:
        more.add_table("sweep.csv", epimodels.to_frame(totals))
