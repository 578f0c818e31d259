"""The series to forecast: a value for each location and period, on an even grid of periods."""

import dataclasses
import datetime
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibration.forecasting.cases.seasons import YEAR
from calibration.observations.alignment import timed
from calibration.observations.noise_models import NOISES
from calibration.observations.observation import Observation
from epimodels import InputError
from epimodels.language import series
from epimodels.support.arguments import each_of, whole_number
from epimodels.support.errors import listed, so_many, unknown, warn
from epimodels.tables import fold
from epimodels.translation import formatted, tr

LONE = "total"  # the location of a series that names none
_MONTH = YEAR / 12
_UNITS = {1: "day", 7: "week", _MONTH: "month", 3 * _MONTH: "quarter", YEAR: "year"}
# By so much may a period's length differ from the first's, as that of a year's last week does.
_UNEVEN = 0.35
_MOST_ODD = 0.25  # the share of periods that may differ by more, and are left out


@dataclass(frozen=True, eq=False)
class History:
    """Days count from 1970 if the rows are dated. A forecast's origin is a number of periods seen.

    Attributes:
        values: `[location, period]`; NaN is missing.
        last_days: Of each period.
        length: A period's days, on average.
        first_rows: For each location, the period before which nobody knew of it.
        codes: The name for each code, also of places that are not among the locations.
        unfinished: How many of the last periods still have reports to come.
    """

    target: str
    locations: tuple[str, ...]
    values: np.ndarray
    last_days: np.ndarray
    length: float
    first_rows: np.ndarray
    is_dated: bool
    is_whole: bool
    is_by_stratum: bool = False
    codes: Mapping[str, str] = dataclasses.field(default_factory=dict)
    unfinished: int = 0

    @property
    def is_unnamed(self) -> bool:
        return self.locations == (LONE,)

    @property
    def periods(self) -> int:
        return len(self.last_days)

    @property
    def unit(self) -> str:
        return _UNITS.get(self.length, "period")

    @property
    def labels(self) -> dict[str, str]:
        """The location that each name or code stands for."""
        own = {each: each for each in self.locations}
        return {code: name for code, name in self.codes.items() if name in own} | own

    def location(self, name: object) -> str:
        """By its name or code, in any case and with or without accents."""
        names = self.labels
        folded = {fold(label): each for label, each in names.items()}
        if found := names.get(str(name)) or folded.get(fold(str(name))):
            return found
        raise unknown("location", name, self.locations)

    def until(self, seen: int) -> np.ndarray:
        """The values as they stood after so many periods."""
        return np.where(self.first_rows[:, None] < seen, self.values[:, :seen], np.nan)

    def outcomes(self, origins: np.ndarray, horizon: int) -> np.ndarray:
        """`[origin, location, horizon]`: what followed."""
        padded = np.pad(self.values, ((0, 0), (0, horizon)), constant_values=np.nan)
        return padded[:, origins[:, None] + np.arange(horizon)].swapaxes(0, 1)

    def without_last(self, periods: int) -> "History":
        """With these as missing."""
        is_kept = np.arange(self.periods) < self.periods - periods
        return dataclasses.replace(self, values=np.where(is_kept, self.values, np.nan))

    def days(self, seen: int, horizon: int) -> np.ndarray:
        """The last day of each period seen, and of so many more."""
        last, ahead = self.last_days[seen - 1], np.arange(1, horizon + 1)
        following = last + np.rint(ahead * self.length).astype(int)
        tomorrow = np.datetime64(int(last) + 1, "D")
        if self.is_dated and self.length % 1 and tomorrow == (month := tomorrow.astype("M8[M]")):
            following = (month + ahead * round(self.length / _MONTH)).astype("M8[D]").view(int) - 1
        return np.r_[self.last_days[:seen], following]

    def times(self, days: Any) -> Any:
        """As users know these days."""
        return np.asarray(days).astype("M8[D]").astype("M8[s]") if self.is_dated else days

    def named(self, day: Any) -> str:
        return (
            formatted(np.datetime64(int(day), "D")) if self.is_dated else tr("day {day}", day=day)
        )

    def seen_at(self, time: Any) -> int:
        """The origin whose last period holds this date or day; 0 before the first."""
        if series.is_date(time) != self.is_dated:
            wanted = "a date, such as 2024-01-31" if self.is_dated else "a day's number, as in them"
            raise InputError(f"{time!r} does not suit the data. Give {wanted}.")
        if self.is_dated:
            day = series.day_of(time, datetime.date(1970, 1, 1))
        else:
            day = whole_number("a day", time, 0)
        is_early = day <= self.last_days[0] - self.length
        return 0 if is_early else int(self.last_days.searchsorted(day)) + 1


def on_a_grid(rows: pd.DataFrame, observation: Observation, is_dated: bool) -> History:
    """From each row's `location`, `last` day, `period` and `value`."""
    for row in rows[rows["value"] < 0].itertuples():
        raise InputError(
            f"forecasts are scored on logarithms, so no value may be negative, as {row.value:g} is "
            f"in {row.location}. Correct it, or leave it empty."
        )
    if not (known := rows.dropna(subset="value")).size:
        raise InputError("the data have no values. Check the places chosen.")
    lengths = known.groupby("last")["period"].first()
    length = _typical(lengths.to_numpy())
    is_odd = (abs(lengths / length - 1) > _UNEVEN).to_numpy()
    days = lengths.index.to_numpy()[~is_odd]
    gaps = np.diff(days) / length
    if is_odd.mean() > _MOST_ODD or (abs(gaps - np.rint(gaps).clip(1)) > _UNEVEN).any():
        raise InputError(
            f"a forecast needs periods of one length, but these last from {lengths.min()} to "
            f"{lengths.max()} days, or do not follow one another. Set `period`, or keep the rows "
            "of one length."
        )
    numbers = np.r_[0, np.rint(gaps).cumsum().astype(int)]
    blanks, rows = rows["last"][rows["last"] > lengths.index[-1]], rows[rows["last"].isin(days)]
    locations, names = pd.factorize(rows["location"], sort=True)
    periods, size = numbers[days.searchsorted(rows["last"])], numbers[-1] + 1
    values = np.full((len(names), size), 0.0 if observation.omitted == "zero" else np.nan)
    values[locations, periods] = rows["value"]
    # Where no row means no case, a file that ends before a place's first case lacks that place.
    is_first = (rows["value"] > 0) | (observation.omitted != "zero" or observation.by_place is None)
    found = History(
        observation.label,
        tuple(names),
        values,
        np.rint(np.interp(np.arange(size), numbers, days)).astype(int),
        length,
        pd.Series(np.where(is_first, periods, size)).groupby(locations).min().to_numpy(),
        is_dated,
        NOISES[observation.noise].counts,
        observation.by_stratum is not None,
    )
    if is_odd.any():
        odd = listed(map(found.named, lengths.index[is_odd]), 3)
        warn(
            tr(
                "The rows that end on {odd} are not of one {unit}, and count as missing.",
                odd=odd,
                unit=tr(found.unit),
            )
        )
    if blanks.size:
        warn(
            tr(
                "The last {periods} of the data are blank. Forecasts and late reports count from "
                "the last value, for {when}.",
                periods=so_many(blanks.nunique(), found.unit),
                when=found.named(days[-1]),
            )
        )
    return found


def _typical(lengths: np.ndarray) -> float:
    """By the first periods alone, which every origin has seen."""
    first = float(np.median(lengths[:3]))
    if first == 28 and (lengths[:3] == 28).all():
        return first
    return next((each for each in _UNITS if abs(first / each - 1) < 0.09), first)


def location_names(places: Any, strata: Any) -> Any:
    """Of rows that tell places apart, or strata, or both, or neither."""
    if places is None or strata is None:
        return next((each for each in (places, strata) if each is not None), LONE)
    return [f"{place}, {stratum}" for place, stratum in zip(places, strata, strict=True)]


def history_of(observation: Observation) -> History:
    """Of new cases in each period, with no model to line them up with."""
    is_dated = observation.times.dtype.kind == "M"
    rows, _ = timed(observation, observation.times.astype(int), True)
    rows["last"] = rows["time"] + rows["period"] * (observation.dated == "start") - is_dated
    places, names = observation.by_place, getattr(observation, "place_names", {})
    namesakes = Counter(names.values())
    told = {code: n if namesakes[n] == 1 else f"{n} ({code})" for code, n in names.items()}
    if places is not None and told:
        places = np.array([told.get(place, place) for place in places])
    rows["location"] = names.get("") or location_names(places, observation.by_stratum)
    is_chosen = _chosen(observation.places, "place", observation.by_place, places)
    is_chosen &= _chosen(observation.strata, "stratum", observation.by_stratum)
    found = on_a_grid(rows[np.broadcast_to(is_chosen, len(rows))], observation, is_dated)
    return dataclasses.replace(found, codes=told)


def _chosen(wanted: Any, kind: str, *spellings: Any) -> Any:
    if wanted is None or spellings[0] is None:
        return True
    labels = np.array([[*map(fold, each)] for each in spellings])
    for name in (names := [str(name) for name in each_of(wanted)]):
        if fold(name) not in labels:
            raise unknown(kind, name, dict.fromkeys(spellings[-1]))
    return np.isin(labels, [*map(fold, names)]).any(0)
