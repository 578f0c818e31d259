"""Zhao's equations under a town's mosquito season, and how the town's bites depart from theirs."""

from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from agents.town import Town
from agents.town.mosquitoes import climate
from epimodels import Setup

FEMALES = ["Sv", "Ev", "Iv"]


class Biting(NamedTuple):
    """What happened in a town, over what even mixing of its own compartments would give."""

    meals: float
    infected_mosquitoes: float
    infected_people: float


def females(result: xr.Dataset) -> xr.DataArray:
    return result[FEMALES].to_dataarray().sum("variable")


def seasonal_parameters(town: Town, setup: Setup, runs: xr.Dataset) -> dict[str, pd.Series]:
    """Zhao's parameters by day, from the town's weather and its `runs` with no vector control.

    Death and incubation follow the town's temperature laws. Its biting rate follows no weather.
    """
    (mu_v, sigma_v), pace = _numbers(setup, "mu_v", "sigma_v"), climate.pace(town.weather(setup)[0])
    death, incubation = mu_v * np.asarray(pace.adult_death), sigma_v * np.asarray(pace.incubation)
    # A result's flow is that of the day before; a series' value holds for the day ahead.
    emergence = np.pad(runs["emergence"].mean("replicate").values[1:], (0, 1), "edge")
    # Zhao's births are mu_v * m * N, so a change of `m` still acts on them.
    daily = {"mu_v": death, "sigma_v": incubation, "m": emergence / (death * _people(setup))}
    return {name: pd.Series(values).rename_axis("day") for name, values in daily.items()}


def biting(setup: Setup, runs: xr.Dataset) -> Biting:
    """Over all runs and days together. A ratio is NaN where even mixing would give none."""
    a, b, c, psi = _numbers(setup, "a", "b", "c", "psi")
    people = _people(setup)
    evenly = {
        "blood_meals": a * females(runs),
        "mosquito_infection": a * c * runs["Sv"] * (psi * runs["Ah"] + runs["Ih"]) / people,
        "infection": a * b * runs["Iv"] * runs["Sh"] / people,
    }
    due = {flow: float(rate.integrate("day").sum()) for flow, rate in evenly.items()}
    return Biting(*(float(runs[flow].sum()) / (count or np.nan) for flow, count in due.items()))


def _numbers(setup: Setup, *names: str) -> list[float]:
    return [cast(float, setup.resolved_parameters[name]) for name in names]


def _people(setup: Setup) -> float:
    return sum(cast(float, count) for name, count in setup.initial.items() if name not in FEMALES)
