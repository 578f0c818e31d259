"""The study's settings, and the weather and trap records that they name."""

import numpy as np
import pandas as pd
from pydantic import Field

from epimodels import InputError, read_series
from epimodels.tables import read_table
from surto.scenario.section import FilePath
from surto.studies import study

WEEKS = 52
# Porto Alegre's yearly means, as the thesis gives them. The swing and its timing are ours.
_MEAN_TEMPERATURE, _YEARLY_RAIN = 19.5, 1300
_SWING, _HOTTEST_DAY, _WET_DAYS = 5.5, 20, 0.3


class Settings(study.Settings):
    people: int = Field(40_000, ge=1000)
    mosquitoes: float = Field(5, gt=0)
    replicates: int = Field(5, ge=1)
    mixed_replicates: int = Field(4, ge=1)
    buildings: FilePath | None = None
    streets: FilePath | None = None
    crs: str | None = None
    weather: FilePath | None = None
    temperature_column: str = "temp_mean"
    rain_column: str = "precip_mm"
    traps: FilePath | None = None
    catch_column: str = "aedes_aegypti"
    effort_column: str = "trap_records"


def weather(settings: Settings) -> dict[str, pd.Series]:
    """A year of `temperature` and `rain` that stands for every year."""
    if settings.weather:
        columns = {"temperature": settings.temperature_column, "rain": settings.rain_column}
        return {k: read_series(settings.weather, c, repeat=True) for k, c in columns.items()}
    dates, rng = pd.date_range("2012-01-01", "2012-12-31"), np.random.default_rng(settings.seed)
    season = np.cos(2 * np.pi * (dates.day_of_year - _HOTTEST_DAY) / len(dates))
    showers = (rng.random(len(dates)) < _WET_DAYS) * rng.exponential(size=len(dates))
    year = {
        "temperature": pd.Series(_MEAN_TEMPERATURE + _SWING * season, dates),
        "rain": pd.Series(showers * _YEARLY_RAIN / showers.sum(), dates),
    }
    for series in year.values():
        series.attrs["repeat"] = True
    return year


def trap_profile(settings: Settings) -> pd.Series | None:
    """Females for each trap read, by week of the year from 0, as a mean over the years.

    Weeks with no record of effort are left out, unless `effort_column` is empty.
    """
    if settings.traps is None:
        return None
    table = read_table(settings.traps)
    first, last = table.periods()
    if last.dtype.kind != "M":
        raise InputError(f"{table.name} has no dates or weeks. Add a column of them.")
    middle = pd.DatetimeIndex(last if first is None else first + (last - first) // 2)
    catches = pd.Series(table.numbers(settings.catch_column, minimum=0, missing=True))
    if settings.effort_column:
        effort = table.numbers(settings.effort_column, minimum=0, missing=True)
        catches /= np.where(effort > 0, effort, np.nan)
    profile = catches.groupby(np.minimum((middle.day_of_year - 1) // 7, WEEKS - 1)).mean().dropna()
    if len(profile) < WEEKS // 2:
        raise InputError(f"{table.name} covers {len(profile)} weeks of the year. Give 26 or more.")
    return profile
