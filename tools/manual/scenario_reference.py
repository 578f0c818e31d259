"""Every key of a scenario file, from the schema.

A key's meaning is in its section's docstring, or else in that of the Python argument of its name.
"""

import dataclasses
import inspect
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import agents
import calibration
import epimodels
import metapop
from calibration.methods import METHODS
from epimodels.tables.options import Options
from surto.scenario import files, interventions, model, places, searching, series, strata, varying
from surto.scenario.agents import snapshots, spaces
from surto.scenario.calibrating import comparing, fitting, forecasting
from surto.scenario.durations import DURATIONS
from surto.scenario.root import DriftSection, Scenario
from surto.scenario.section import Section
from tools.manual.python_reference import described


class Table(NamedTuple):
    heading: str
    section: type[Section]
    mirrors: Sequence[Any] = ()


def _kinds(table: str, kinds: Mapping[str, Any]) -> list[Table]:
    return [Table(f'`{table}` with `kind = "{k}"`', own, [own.builds]) for k, own in kinds.items()]


_LINKS = (
    metapop.Region,
    metapop.read_links,
    metapop.read_lines,
    metapop.read_gtfs,
    metapop.gravity_links,
)
TABLES = [
    Table("The top of the file", Scenario),
    Table("`[model]`", model.ModelSection, [epimodels.Model]),
    Table("`[[model.flows]]`", model.FlowSection, [epimodels.Flow, epimodels.Infection]),
    Table("`[model.strains]`", model.StrainsSection, [epimodels.with_strains]),
    *_kinds("[model.durations.NAME]", DURATIONS),
    Table("`[strata]` and `[vector_strata]`", strata.StrataSection, [epimodels.Strata]),
    Table("`[series.NAME]`", series.SeriesSection, [epimodels.read_series]),
    Table("`[drift.NAME]`", DriftSection, [epimodels.Drift]),
    Table(
        "`[[interventions]]` of every kind", interventions.InterventionSection, [epimodels.Change]
    ),
    *_kinds("[[interventions]]", interventions.KINDS),
    Table("`[variants.NAME]`", varying.VariantSection),
    Table("A range in `[sweep]`", varying.RangeSection),
    Table("`[[search]]`", searching.SearchSection, [epimodels.critical_value]),
    Table('`[space]` with `kind = "groups"`', spaces.GroupsSection, [agents.Groups]),
    Table('`[space]` with `kind = "network"`', spaces.NetworkSection, [agents.Network]),
    Table('`[space]` with `kind = "plane"`', spaces.PlaneSection, [agents.Plane]),
    Table('`[space]` with `kind = "lots"`', spaces.LotsSection, [agents.Lots]),
    Table('`[space]` with `kind = "town"`', spaces.TownSection, [agents.Town]),
    Table("`[snapshots]`", snapshots.SnapshotsSection),
    Table("`[places]`", places.PlacesSection, [metapop.read_places, metapop.Hybrid]),
    Table("`[travel]`", places.TravelSection, _LINKS),
    Table("`[[observe]]`", fitting.ObserveSection, [calibration.Observation]),
    Table("`[fit]`", fitting.FitSection, [*METHODS.values()]),
    Table("`[fit.estimate.NAME]`", fitting.UnknownSection),
    Table("`[[fit.projections]]`", fitting.ProjectionSection),
    Table("`[compare]`", comparing.CompareSection, [calibration.diagnose]),
    Table("`[compare.tune]`", comparing.TuneSection, [calibration.tune]),
    Table("`[compare.runs]`", comparing.RunsSection, [calibration.read_runs]),
    Table("`[forecast]`", forecasting.ForecastSection, [calibration.forecast]),
    Table("`[forecast.backtest]`", forecasting.BacktestSection),
    Table("Any table with a `file`", files.FileSection, [Options]),
    Table("Any table over time", files.OverTimeSection, [Options]),
]
# Their keys are listed once, and not under each table that has them.
_SHARED = {
    interventions.InterventionSection: "[every intervention's keys](#interventions-of-every-kind)",
    files.OverTimeSection: "the keys of [a table over time](#any-table-over-time)",
    files.FileSection: "the keys of [a file](#any-table-with-a-file)",
}


def _shared(table: Table) -> list[type[Section]]:
    return [each for each in _SHARED if each in table.section.__mro__[1:]]


def _default(thing: Any, name: str, otherwise: Any = None) -> Any:
    given = inspect.signature(thing).parameters.get(name)
    return otherwise if given is None or given.default is given.empty else given.default


def _shown(default: Any) -> str:
    if isinstance(default, float):
        return f"`{default:.4g}`"
    return f"`{json.dumps(default)}`" if isinstance(default, int | str) else ""


def _meaning(table: Table, key: str, name: str) -> str:
    for section in table.section.__mro__:
        if "__doc__" in vars(section) and section.__doc__ and key in described(section):
            return described(section)[key]
    having = [thing for thing in table.mirrors if name in described(thing)]
    if table.section is fitting.FitSection:  # whose methods read one key differently
        return " ".join(
            f"**{each.name}** ({_shown(_default(each, name)) or 'chosen'}): {described(each)[name]}"
            for each in having
        )
    return described(having[0])[name] if having else ""


def rows(table: Table) -> Iterator[tuple[str, str, str]]:
    """Each key, its default and its meaning."""
    listed = {"kind", *(name for each in _shared(table) for name in each.model_fields)}
    if table.section in (places.TravelSection, interventions.InterventionSection):
        listed.remove("kind")
    for name, field in table.section.model_fields.items():
        if name in listed:
            continue
        default = field.default
        if default is None and len(table.mirrors) == 1:
            default = _default(table.mirrors[0], name)
        if dataclasses.is_dataclass(default) or (table.section, name) == (Scenario, "days"):
            default = None
        key = field.alias or name
        yield (
            key,
            "required" if field.is_required() else _shown(default),
            _meaning(table, key, name),
        )


def tables() -> str:
    lines = []
    for table in TABLES:
        lines += [f"## {table.heading}", ""]
        if shared := [_SHARED[each] for each in _shared(table)]:
            lines += [f"It also takes {' and '.join(shared)}.", ""]
        lines += ["| Key | Default | Meaning |", "|---|---|---|"]
        for key, default, meaning in rows(table):
            lines.append(f"| `{key}` | {default} | {meaning.replace('|', '&#124;')} |")
        lines.append("")
    return "\n".join(lines)
