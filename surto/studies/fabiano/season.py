"""Experiment 1: mosquitoes alone through a year of weather."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from agents import Agents
from agents.town import Town
from epimodels import Setup, catalogue, run
from surto.report.town import weekly_catches
from surto.studies.fabiano.inputs import WEEKS

# Half a year, from midwinter, lets the population forget its start.
_START, _SETTLING = "2012-07-01", 184
_CLUTCHES = (5, 10, 20, 60)
_TRIAL_SHARE = 0.1


class Season(NamedTuple):
    result: xr.Dataset  # of the calendar year
    catches: pd.Series  # for each trap, by week of the year
    temperature: pd.Series  # likewise

    @property
    def females(self) -> xr.DataArray:
        return self.result["Sv"].mean("replicate")


class Match(NamedTuple):
    correlation: float
    scale: float  # real catches for each virtual one
    by_temperature: float  # the correlation that the thermometer alone reaches


def mosquitoes_alone(town: Town, females: float, seed: int) -> Season:
    """Sites could keep so many `females` at 25 °C. With no people, they feed on animals."""
    alone = dataclasses.replace(town.mosquitoes, other_blood=1)
    town = dataclasses.replace(town, mosquitoes=alone)
    # The engine needs one host, and Zhao's births count the dead.
    initial = {"Dh": 1, "Sv": round(females / 10)}
    model, days = catalogue.zhao_yellow_fever, _SETTLING + 365
    setup = Setup(model, {"m": females}, initial, days=days, start=_START)
    year = run(setup, Agents(town), seed=seed).isel(day=slice(_SETTLING, None))
    daily = np.asarray(town.weather(setup)[0])[_SETTLING:]
    catches = weekly_catches(year, len(town.plan(1).traps))[0]
    return Season(year, pd.Series(catches), pd.Series(daily[: 7 * WEEKS].reshape(-1, 7).mean(1)))


def clutch_trials(town: Town, females: float, profile: pd.Series, seed: int) -> pd.Series:
    """The correlation with the real traps, by clutch size: the lower, the later the season.

    Trials have fewer mosquitoes, to be quick, and traps that count them all, to be steady.
    """

    def trial(clutch: float) -> float:
        habits = dataclasses.replace(town.mosquitoes, clutch=clutch, trapping=1)
        trying = dataclasses.replace(town, mosquitoes=habits)
        catches = mosquitoes_alone(trying, _TRIAL_SHARE * females, seed).catches
        return profile.corr(catches) if catches.nunique() > 1 else 0

    return pd.Series({clutch: trial(clutch) for clutch in _CLUTCHES})


def match(season: Season, profile: pd.Series) -> Match:
    simulated = season.catches[profile.index]
    scale = profile.mean() / simulated.mean() if simulated.any() else np.nan
    return Match(profile.corr(simulated), scale, profile.corr(season.temperature))
