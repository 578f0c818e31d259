"""Experiment 2: an outbreak, with and without vaccination and vector control."""

import dataclasses
from typing import NamedTuple

import xarray as xr

from agents import Agents
from agents.town import Clinics, SiteRemoval, Survey, Town, survey
from epimodels import Change, Ode, Setup, Vaccination, VectorControl, catalogue, run_variants
from epimodels.interventions import Intervention
from surto.studies.fabiano.inputs import Settings
from surto.studies.fabiano.season import Season

START, CASES, RESPONSE = "2013-12-01", 10, 60
VACCINATION, COVERED = 0.02, 0.5  # of the unvaccinated a day; and of everyone, by the stock
REMOVED, SPRAYING, SPRAYED_DAYS = 0.5, 0.3, 14
SPARED = 0.5  # of the deaths of those in a bed
_DAYS = 240

_DOSES, _CONTROL = {"dosing": VACCINATION}, {"removed": REMOVED, "spraying": SPRAYING}
# They differ in numbers alone, so one compiled town serves all.
_VARIANTS = {"vaccination": _DOSES, "vector control": _CONTROL, "both": _DOSES | _CONTROL}


class Outbreak(NamedTuple):
    town: xr.Dataset  # by variant
    ode: xr.Dataset
    found: Survey  # of the baseline's first run


def outbreak(town: Town, season: Season, settings: Settings) -> Outbreak:
    """It begins with the mosquitoes that experiment 1 had on that date."""
    people, stock = settings.people, int(COVERED * settings.people)
    females = int(season.females.swap_dims(day="date").sel(date=START))
    clinics = Clinics(lethality=1 - SPARED, vaccines=stock // len(town.plan(1).uses["clinic"]))
    slots = dataclasses.replace(town.mosquitoes, slots=season.result.attrs["mosquito_slots"])
    engine = Agents(dataclasses.replace(town, clinics=clinics, mosquitoes=slots))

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

    in_town = setup(SiteRemoval(share="removed", start=RESPONSE))
    mixed = setup(Change("m", factor="1 - removed", start=RESPONSE))
    chance = {"replicates": settings.replicates, "seed": settings.seed}
    return Outbreak(
        run_variants(in_town, engine, _VARIANTS, **chance),
        run_variants(mixed, Ode(), _VARIANTS),
        survey(in_town, engine, seed=settings.seed),
    )
