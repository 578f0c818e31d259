"""The experiments with no vaccine: the course of the disease, and where it dies out."""

import functools
import math
from collections.abc import Mapping

import xarray as xr
from scipy import stats

import epimodels
from agents import Network, graphs
from epimodels.engines.base import Engine
from epimodels.experiments.critical_value import critical_value
from surto.report.page import Figure, Section
from surto.studies.study import Finding
from surto.studies.toledo.rules import as_written, scenario
from surto.studies.toledo.runs import (
    ILL,
    NODES,
    SIGMAS,
    Part,
    Settings,
    cleared,
    interval,
    repeated,
)

# The reference is an independent NumPy program. These are the yardsticks of the checks.
# By reading: the peak's day, then the mean and SD of the peak, and of days 30 to 60.
REFERENCE_COURSE = {"program": (1, (2554, 52), (385, 5)), "text": (3, (6129, 75), (1221, 9))}
# Runs out of 40 with nobody ill on day 100.
REFERENCE_EXTINCT = {
    ("program", "K", 0.20): 1,
    ("program", "K", 0.13): 37,
    ("program", "p_c", 0.90): 5,
    ("program", "p_c", 0.95): 37,
    ("text", "K", 0.13): 0,
    ("text", "K", 0.06): 22,
    ("text", "p_c", 1.0): 0,
}
REFERENCE_LATTICE = 10.6  # % ill


def _near(what: str, published: str, runs: xr.DataArray, reference: tuple[int, int]) -> Finding:
    mean, spread = reference
    allowed = SIGMAS * spread * math.sqrt(1 / 10 + 1 / len(runs))
    found, rule = float(runs.mean()), f"within {allowed:.0f} of the reference, {mean:,}"
    return Finding(what, published, found, abs(found - mean) <= allowed, rule)


def course(runs: Mapping[str, xr.Dataset]) -> Part:
    findings, figures = [], []
    for reading, run in runs.items():
        (day, peak, level), ill = REFERENCE_COURSE[reading], run["I"]
        found = int(ill.mean("replicate").values.argmax())
        settled = ill.sel(day=slice(30, 60)).mean("day")
        name = reading.title()
        findings += [
            _near(f"{name}: most ill at once", "about 2,500", ill.max("day"), peak),
            Finding(f"{name}: day of the peak", 1, found, found == day, f"the reference, {day}"),
            _near(f"{name}: ill on days 30 to 60", "about 400", settled, level),
        ]
        draw = functools.partial(epimodels.plot, run.sel(day=slice(0, 30)), ["S", "I", "R"])
        figures.append(Figure(f"As the {reading} has it.", draw, (7.2, 2.8)))
    text = (
        "In the text, all nodes change at once and v ill neighbours infect with chance "
        "1 − exp(−Kv). The program visits nodes in order, so infection chains within a day; it "
        "squares v; and it lets the newly ill recover or die before they are counted."
    )
    return findings, Section("The reference scenario", [text, *figures])


def thresholds(engines: Mapping[str, Engine], settings: Settings) -> Part:
    setup, runs, findings = scenario(NODES, ILL, 100), settings.replicates, []
    for (reading, name, value), expected in REFERENCE_EXTINCT.items():
        found = cleared(repeated(setup.with_values({name: value}), engines[reading], settings))
        alike = stats.fisher_exact([[found, runs - found], [expected, 40 - expected]]).pvalue > 1e-3
        dies = value <= 0.13 if name == "K" else value >= 0.94
        what = f"{reading.title()}: extinct by day 100 at {name} = {value:g}"
        rule = f"the reference, {expected} of 40, by Fisher's test at 0.1%"
        published = "dies out" if dies else "persists"
        findings.append(Finding(what, published, f"{found} of {runs}", bool(alike), rule))
    blocks: list[str | Figure] = [
        "With no vaccine, the disease dies out if infectivity K is low enough, or the daily chance "
        "of cure p_c high enough. Under the text's rules even certain cure does not stop it."
    ]
    searched = [("K", (0.05, 0.3), 0.13), ("p_c", (0.8, 1), 0.94)] if settings.searches else []
    for name, between, published_value in searched:
        critical = critical_value(
            setup,
            engines["program"],
            name,
            between,
            chance=settings.chance,
            replicates=runs,
            seed=settings.seed,
            step=0.01,
        )
        rule = f"clears {settings.chance:.0%} of runs by day 100; the thesis asks for 10 in a row"
        findings.append(
            Finding(f"Program: critical {name}", published_value, interval(critical), None, rule)
        )
        caption = f"The search for the critical {name}, under the program's rules."
        blocks.append(Figure(caption, critical.plot, (7.2, 2.8)))
    return findings, Section("Clearing the disease with no vaccine", blocks)


def lattice(settings: Settings) -> Part:
    engine = as_written(Network(graphs.lattice(200, 200), per_contact=True))
    result = epimodels.run(scenario(40_000, 200, 100), engine, replicates=5, seed=settings.seed)
    share = result["I"] / 400
    level = float(share.sel(day=slice(50, 100)).mean())
    findings = [
        Finding(
            "Lattice: % ill on days 50 to 100",
            "about 10",
            level,
            abs(level - REFERENCE_LATTICE) <= 0.15,
            f"within 0.15 of the reference, {REFERENCE_LATTICE}",
        ),
        Finding(
            "Lattice: % ill at the peak",
            "about 40",
            float(share.max("day").mean()),
            None,
            "it depends on a neighbourhood that the thesis does not give",
        ),
    ]
    caption = "A torus of 200 by 200 cells with eight neighbours each, all changing at once."
    figure = Figure(caption, functools.partial(epimodels.plot, result, ["S", "I", "R"]), (7.2, 2.8))
    return findings, Section("Schimit and Monteiro's lattice", [figure])
