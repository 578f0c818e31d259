"""Experiment 2: an outbreak, with and without vaccination and vector control."""

import dataclasses
from typing import NamedTuple

import xarray as xr

from agents import Agents
from agents.town import Clinics, SiteRemoval, Survey, Town, survey
from epimodels import Change, Ode, Setup, Vaccination, VectorControl, catalogue, run, run_variants
from epimodels.experiments.variants import BASELINE
from epimodels.interventions import Intervention
from surto.studies.fabiano import equations
from surto.studies.fabiano.inputs import Settings
from surto.studies.fabiano.season import Season

START, CASES, RESPONSE = "2013-12-01", 10, 60
VACCINATION, COVERED = 0.02, 0.5  # of the unvaccinated a day; and of everyone, by the stock
REMOVED, SPRAYING, SPRAYED_DAYS = 0.5, 0.3, 14
SPARED = 0.5  # of the deaths of those in a bed
CONTROL = "vector control"
_DAYS = 240

_DOSES, _CONTROL = {"dosing": VACCINATION}, {"removed": REMOVED, "spraying": SPRAYING}
# They differ in numbers alone, so one compiled town serves all.
_VARIANTS = {"vaccination": _DOSES, CONTROL: _CONTROL, "both": _DOSES | _CONTROL}


class Outbreak(NamedTuple):
    town: xr.Dataset  # by variant
    ode: xr.Dataset  # likewise, with the town's mosquito season
    seasonless: xr.Dataset  # the ODE's baseline without it
    biting: equations.Biting  # in the town's baseline
    found: Survey  # of the baseline's first run


def setups(settings: Settings, females: int) -> tuple[Setup, Setup]:
    """For the town, and for the equations, which have no sites to remove."""
    people, stock = settings.people, int(COVERED * settings.people)

    def setup(removal: Intervention) -> Setup:
        return Setup(
            catalogue.zhao_yellow_fever,
            {"m": settings.mosquitoes} | dict.fromkeys(_DOSES | _CONTROL, 0),
            {"Sh": people - CASES, "Ih": CASES, "Sv": females},
            days=_DAYS,
            start=START,
            interventions=[
                Vaccination("Sh", "Rh", rate="dosing", stock=stock, start=RESPONSE),
                VectorControl(adults="spraying", start=RESPONSE, lasts=SPRAYED_DAYS),
                removal,
            ],
        )

    return (
        setup(SiteRemoval(share="removed", start=RESPONSE)),
        setup(Change("m", factor="1 - removed", start=RESPONSE)),
    )


def outbreak(town: Town, season: Season, settings: Settings) -> Outbreak:
    """It begins with the mosquitoes that experiment 1 had on that date."""
    stock = int(COVERED * settings.people)
    females = int(season.females.swap_dims(day="date").sel(date=START))
    clinics = Clinics(lethality=1 - SPARED, vaccines=stock // len(town.plan(1).uses["clinic"]))
    slots = dataclasses.replace(town.mosquitoes, slots=season.result.attrs["mosquito_slots"])
    engine = Agents(dataclasses.replace(town, clinics=clinics, mosquitoes=slots))
    in_town, mixed = setups(settings, females)
    runs = run_variants(
        in_town, engine, _VARIANTS, replicates=settings.replicates, seed=settings.seed
    )
    # Every variant takes the baseline's season, so that the ODE's vector control is its own.
    baseline = runs.sel(variant=BASELINE, drop=True)
    seasonal = mixed.with_values(equations.seasonal_parameters(town, in_town, baseline))
    return Outbreak(
        runs,
        run_variants(seasonal, Ode(), _VARIANTS),
        run(mixed, Ode()),
        equations.biting(in_town, baseline),
        survey(in_town, engine, seed=settings.seed),
    )
