"""Data, and what in the model they measure."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

from calibration.observations.noise_models import NOISES, SPREADS
from epimodels import InputError
from epimodels.support.arguments import each_of, keep_iterators, whole_number
from epimodels.support.errors import check_known

_CHOICES = {
    "noise": tuple(NOISES),
    "dated": ("end", "start"),
    "omitted": ("missing", "zero"),
    "outside": ("refuse", "drop"),
}


@dataclass(frozen=True, eq=False)
class Observation:
    """A series of data, and what in the model it measures.

    `reporting`, `delay`, `background`, `dispersion` and `sd` are numbers, or expressions over
    unknowns, numeric parameters, the places' columns and `t`. One that is None stands for the
    unknown of its own name, if there is one. An unknown such as `reporting_2` belongs to the second
    observation alone.

    Args:
        times: Each row's time, as whole days since the start or as a date.
        values: Each row's value. NaN is missing, not zero.
        of: A compartment, or a flow, which is counted over each row's period. A list is summed.
        noise: How reports scatter around the model. It is `"poisson"`, `"negative_binomial"`,
            `"binomial"`, `"normal"` or `"rounded_normal"`; for `abc` it may also be `"none"`.
        period: The days in a row's period, for all rows or for each; or `"uneven"` for periods that
            reach from row to row. None reads it from the spacing of the rows.
        dated: Whether a time is the `"end"` or the `"start"` of its period.
        omitted: Whether periods, places and strata with no row are `"missing"` or `"zero"`, from
            the first row to the last.
        outside: What to do with rows beyond the run's days, places or strata. `"refuse"` raises an
            error, and `"drop"` names them and leaves them out.
        by_place: Each row's place, by name or id. With None, a row is a sum over places.
        places: Only these places count. Without `by_place`, a row is their sum. None counts all.
        strata: Only these strata count. Without `by_stratum`, a row is their sum. None counts all.
        reporting: The share that is reported, on a case's own day and before any delay. Like
            `background`, it may name `t`, `weekday`, `day_of_year`, `seasonal` and calendars. If it
            is neither given nor estimated, all are reported.
        delay: The days until a report, with a fraction shared between two days; or a list of the
            shares reported after 0, 1, 2... days. If it is neither given nor estimated, there is
            none.
        background: The reports a day that the model does not produce, in each place, and with
            `by_stratum` in each stratum. They have no delay. If it is neither given nor estimated,
            there are none.
        dispersion: For negative binomial noise, whose variance is `mean + mean**2 / dispersion`.
            Also for a rounded normal, whose variance is
            `mean * (1 - reporting) + mean**2 / dispersion`, and whose values below a half all count
            as 0. None has it estimated.
        sd: The standard deviation of normal noise, in the data's unit. None has it estimated.
        trials: For binomial noise, the number tested in a survey of the share of its population
            that `of` holds, for all rows or for each. With None, each case is reported with the
            chance `reporting`, at most 1, and there is no `background`. That suits a random engine;
            an ODE may have fewer cases than were reported, which draws a warning.
        by_stratum: Each row's stratum, by name; or an age or age group within a stratum that is
            named like `"5-17"` or `"65+"`. Strata are those of what is measured, hosts or vectors,
            and may lie along one crossed axis. With None, a row is a sum over strata.

    Example:
        >>> from calibration import Observation
        >>> weekly = Observation([7, 14, 21], [12, 30, 71], of="infection", reporting=0.4)
        >>> weekly.values.tolist()
        [12.0, 30.0, 71.0]
    """

    times: Any
    values: Any
    _: KW_ONLY
    of: str | Sequence[str]
    noise: str = "poisson"
    period: Any = None
    dated: Literal["end", "start"] = "end"
    omitted: Literal["missing", "zero"] = "missing"
    outside: Literal["refuse", "drop"] = "refuse"
    by_place: Any = None
    places: str | Sequence[object] | None = None
    strata: str | Sequence[object] | None = None
    reporting: float | str | None = None
    delay: float | str | Sequence[float] | None = None
    background: float | str | None = None
    dispersion: float | str | None = None
    sd: float | str | None = None
    trials: Any = None
    by_stratum: Any = None

    def __post_init__(self) -> None:
        keep_iterators(vars(self))
        for key, choices in _CHOICES.items():
            check_known(f"`{key}`:", getattr(self, key), choices)
        for key in (*SPREADS, "trials"):
            takers = [name for name, noise in NOISES.items() if noise.spread == key] or ["binomial"]
            if getattr(self, key) is not None and self.noise not in takers:
                raise InputError(
                    f'`{key}` belongs to noise = "{takers[0]}". Set that, or remove it.'
                )
        try:
            times, values = _times(self.times), np.asarray(self.values, float)
        except (TypeError, ValueError):
            raise InputError("times must be days or dates, and values must be numbers.") from None
        if times.ndim != 1 or times.shape != values.shape:
            raise InputError(f"there are {times.size} times but {values.size} values. Pair them.")
        self.__dict__.update(times=times, values=values)
        for key in "by_place", "by_stratum":
            if getattr(self, key) is not None:
                self.__dict__[key] = self._for_each_row(key, str)
        if self.trials is not None:
            self.__dict__["trials"] = self._for_each_row("trials", float)
        if not (self.period is None or (isinstance(self.period, str) and self.period == "uneven")):
            for length in np.unique(self.period).tolist():
                whole_number('period, if not "uneven",', length)
            self.__dict__["period"] = self._for_each_row("period", int)
        self._check_times()
        self._check_values()

    @property
    def measured(self) -> tuple[str, ...]:
        return tuple(each_of(self.of))

    @property
    def label(self) -> str:
        return " + ".join(self.measured)

    def _for_each_row(self, key: str, kind: type) -> np.ndarray:
        try:
            return np.broadcast_to(np.asarray(getattr(self, key)).astype(kind), self.times.shape)
        except (TypeError, ValueError):
            raise InputError(
                f"`{key}` needs one value, or one for each of the {len(self.times)} rows."
            ) from None

    def _at(self, row: int | np.integer) -> str:
        time = self.times[row]
        where = "".join(
            f" in {by[row]}" for by in (self.by_place, self.by_stratum) if by is not None
        )
        return (f"{time:g}" if isinstance(time, numbers.Real) else str(time)) + where

    def _check_times(self) -> None:
        for row in np.flatnonzero(~np.isfinite(self.times)):
            raise InputError(f"row {row + 1} has no time. Give it one, or remove it.")
        for row in np.flatnonzero(self.times % 1) if self.times.dtype.kind == "f" else ():
            raise InputError(f"the time {self._at(row)} is not a whole day, and results are daily.")
        for row in np.flatnonzero(
            pd.DataFrame({0: self.times, 1: self.by_place, 2: self.by_stratum}).duplicated()
        ):
            raise InputError(
                f"the time {self._at(row)} comes twice. Keep one row, add them up, or tell "
                "rows apart with `by_place` or `by_stratum`."
            )

    def _check_values(self) -> None:
        values, present = self.values, ~np.isnan(self.values)
        if not present.any():
            raise InputError(f"the data on '{self.label}' have no values.")
        for row in np.flatnonzero(np.isinf(values)):
            raise InputError(f"the value at {self._at(row)} is infinite. Correct it.")
        if NOISES[self.noise].counts:
            for row in np.flatnonzero(present & ((values < 0) | (values % 1 != 0))):
                raise InputError(
                    f"{self.noise} noise needs counts, not {values[row]:g} (at {self._at(row)}). "
                    "Correct it, or use normal noise."
                )
        if self.trials is not None:
            if self.omitted == "zero":
                raise InputError('an omitted row has no trials. Remove omitted = "zero".')
            for row in np.flatnonzero(present & ~(self.trials >= np.maximum(values, 1))):
                raise InputError(
                    f"at {self._at(row)} there are {values[row]:g} of {self.trials[row]:g} trials. "
                    "Correct the row, or leave its value empty."
                )


@dataclass(frozen=True, eq=False, kw_only=True)
class TableObservation(Observation):
    """One that was read from a table.

    Attributes:
        notes: What was understood of the table.
        doubts: What had to be assumed, which matters only if a flow is observed.
        counted_by: The key by which its values became counts over periods.
        passed_over: For `place` and `stratum`, the labels that were chosen away, and so are not
            zero; and whether all others that have no row were too.
        place_names: The table's name for each code in `by_place`; under "", that of its one place.
        idle_days: Of a line list's last period, those after its last case.
    """

    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    counted_by: str | None = None
    passed_over: Mapping[str, tuple[list[str], bool]] = field(default_factory=dict, repr=False)
    place_names: Mapping[str, str] = field(default_factory=dict, repr=False)
    idle_days: int = 0


Kind = TypeVar("Kind", bound=Observation)


def with_rows(observation: Kind, kept: np.ndarray, **changes: Any) -> Kind:
    by_row = "times", "values", "by_place", "by_stratum", "trials", "period"
    own: Any = {k: x[kept] for k in by_row if isinstance(x := getattr(observation, k), np.ndarray)}
    return dataclasses.replace(observation, **own | changes)


def checked_observations(given: Any, purpose: str) -> list[Observation]:
    found = each_of(given)
    if not found or not all(isinstance(each, Observation) for each in found):
        raise InputError(f"there is nothing to {purpose}. Give one Observation(...), or a list.")
    return found


def _times(given: Any) -> np.ndarray:
    times = np.asarray(given)
    if times.dtype.kind in "OU":
        try:
            return times.astype(float)
        except (TypeError, ValueError):
            times = np.array([str(time)[:10] for time in times])
    return times.astype(float if times.dtype.kind in "iuf" else "datetime64[D]")
