"""Runs the checks and both experiments, and reports them."""

import dataclasses
from functools import partial

import numpy as np
import pandas as pd

from agents.town import Mosquitoes, Town
from epimodels.experiments.variants import BASELINE
from epimodels.support import progress
from surto.output import Output
from surto.report.page import Figure, Section
from surto.report.town import infections_section, plan_section
from surto.studies.fabiano import checks, figures, inputs, outbreak, outbreak_report, season
from surto.studies.fabiano.inputs import Settings
from surto.studies.study import Finding, conclude

_TEMPERATURES = [15.0, 21.0, 25.0, 31.0]
_PEOPLE_A_BUILDING = 10
# Closer than the city's, since one neighbourhood's few traps would show mostly noise.
_TRAP_SPACING = 50
_NO_RESULTS = "The thesis has no results."


def reproduce(settings: Settings) -> Output:
    buildings = settings.buildings or settings.people // _PEOPLE_A_BUILDING
    weather, profile = inputs.weather(settings), inputs.trap_profile(settings)
    habits, females = Mosquitoes(trap_spacing=_TRAP_SPACING), settings.people * settings.mosquitoes
    town = Town(buildings, settings.streets, crs=settings.crs, seed=settings.seed, **weather)
    town, trials = dataclasses.replace(town, mosquitoes=habits), None
    if profile is not None:
        progress.announce("Fitting the clutch to the traps")
        trials = season.clutch_trials(town, females, profile, settings.seed)
        habits = dataclasses.replace(habits, clutch=float(trials.idxmax()))
        town = dataclasses.replace(town, mosquitoes=habits)

    progress.announce("Experiment 1: mosquitoes alone")
    year = season.mosquitoes_alone(town, females, settings.seed)
    fit = None if profile is None else season.match(year, profile)
    progress.announce("Experiment 2: the outbreak")
    both = outbreak.outbreak(town, year, settings)
    progress.announce("Checks: one building, and the stages")
    mixed_findings, mixed_section = _well_mixed(settings)

    result = both.town.sel(variant=BASELINE, drop=True)
    books = zip(("People", "Mosquitoes"), checks.unaccounted(result, both.found), strict=True)
    rule = "Each day, compartments change by their flows and match a count on the map"
    findings = [
        *mixed_findings,
        *outbreak_report.findings(both),
        *_stages(),
        *(Finding(f"{who} unaccounted for", 0, out, out == 0, rule) for who, out in books),
    ]
    if fit:
        aim = f"{_NO_RESULTS} The aim is 0.7."
        findings.append(Finding("Correlation with the real traps", None, fit.correlation, rule=aim))
    sections = [
        _season_section(year, profile, fit, trials),
        outbreak_report.section(both),
        infections_section(both.found),
        plan_section(both.found.plan),
        mixed_section,
    ]
    lead = [
        f"{_NO_RESULTS} Its town is held to Zhao's equations and to its own stage durations.",
        outbreak_report.lead(both, settings.people),
        "The weather is " + ("the given file's." if settings.weather else "a seasonal curve."),
    ]
    return conclude(
        "Fabiano (2018): yellow fever in a town", settings, result, findings, lead, sections
    )


def _well_mixed(settings: Settings) -> tuple[list[Finding], Section]:
    count = settings.mixed_replicates
    runs, curve = checks.well_mixed(settings.people, settings.mosquitoes, count, settings.seed)
    groups = {
        "susceptible people": ["Sh"],
        "infectious people": ["Ah", "Ih"],
        "infectious mosquitoes": ["Iv"],
    }
    rule = f"The mean of {count} runs stays within 5% of the equations' peak"
    findings = [
        Finding(f"One building: largest gap in {who}, %", None, gap, gap <= 5, rule)
        for who, names in groups.items()
        for gap in [100 * checks.gap(runs, curve, names)]
    ]
    caption = "Everyone in one building at 25 °C, where females mate at once."
    plot = Figure(caption, partial(figures.well_mixed, runs, curve))
    return findings, Section("The town, reduced to Zhao's premises", [plot])


def _stages() -> list[Finding]:
    heat = np.array(_TEMPERATURES)
    published = {
        "Days for eggs to ripen": ("6.1", 3 + abs(heat - 21) / 5),
        "Days from egg to adult": ("6.2", 8 + abs(heat - 25)),
    }
    timed = checks.stage_days(_TEMPERATURES)
    return [
        Finding(
            f"{what} at {at:g} °C", due, took, abs(took / due - 1) < 0.01, f"Within 1% of {law}"
        )
        for (what, (number, days)), obtained in zip(published.items(), timed, strict=True)
        for law in [f"equation {number}"]
        for at, due, took in zip(heat, days, obtained, strict=True)
    ]


def _season_section(
    year: season.Season,
    profile: pd.Series | None,
    fit: season.Match | None,
    trials: pd.Series | None,
) -> Section:
    females = year.females.swap_dims(day="date")
    most, least = (pd.Timestamp(day.values) for day in (females.idxmax(), females.idxmin()))
    words = [
        f"Adult females peak at {females.max():,.0f} in {most:%B}, and fall to "
        f"{females.min():,.0f} in {least:%B}."
    ]
    if fit and trials is not None:
        tried = ", ".join(f"{eggs} gave {found:.2f}" for eggs, found in trials.items())
        words.append(
            f"Week by week, the virtual catches correlate at {fit.correlation:.2f} with the real "
            f"traps' mean over their years; temperature alone reaches {fit.by_temperature:.2f}. "
            f"Two numbers were fitted to these same records: a scale of {fit.scale:.2g}, which "
            f"does not alter the correlation, and a clutch of {trials.idxmax()} eggs. In smaller "
            f"trials, {tried}."
        )
    plots = [
        Figure("The population and the temperature.", partial(figures.females, year)),
        Figure("Trap catches.", partial(figures.catches, year, profile, fit)),
    ]
    return Section("Experiment 1: mosquitoes alone", [*words, *plots])
