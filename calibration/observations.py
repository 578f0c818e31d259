"""Data, and the part of the model that they measure."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np

from calibration.noise import NOISES
from epimodels import InputError, Setup
from epimodels.errors import unknown, within
from epimodels.results import variable_names
from epimodels.tables import TableSource, read_table


@dataclass(frozen=True, eq=False)
class Observation:
    """One series of data.

    Args:
        times: Whole days since the start, or dates.
        values: NaN is missing, not zero.
        of: A compartment, or a flow counted over the period that ends at each time.
        noise: `"poisson"`, `"negative_binomial"` or `"normal"`.
    """

    times: Any
    values: Any
    _: KW_ONLY
    of: str
    noise: str = "poisson"

    def __post_init__(self) -> None:
        if self.noise not in NOISES:
            raise unknown("noise", self.noise, NOISES)
        try:
            times, values = np.asarray(self.times), np.asarray(self.values, float)
            times = times.astype(float if times.dtype.kind in "iuf" else "datetime64[D]")
        except (TypeError, ValueError):
            raise InputError("times must be days or dates, and values must be numbers.") from None
        if times.ndim != 1 or times.shape != values.shape:
            raise InputError(f"there are {times.size} times but {values.size} values. Pair them.")
        order = np.argsort(times)
        times, values = times[order], values[order]
        for repeated in times[1:][times[1:] == times[:-1]]:
            raise InputError(f"the time {repeated} comes twice. Keep one row, or add them up.")
        present = values[~np.isnan(values)]
        if not present.size:
            raise InputError(f"the data on '{self.of}' have no values.")
        for bad in present[(present < 0) | (present % 1 != 0)] if NOISES[self.noise].counts else ():
            raise InputError(f"{self.noise} noise needs counts, not {bad:g}. Use normal noise.")
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "values", values)

    def days(self, setup: Setup) -> np.ndarray:
        """The times as days of this setup."""
        days = self.times
        if days.dtype.kind == "M":
            if setup.first_date is None:
                raise InputError("the data have dates, but the run has none. Set `start`.")
            days = (days - np.datetime64(setup.first_date)).astype(float)
        for bad in days[days % 1 != 0]:
            raise InputError(f"the time {bad:g} is not a whole day, and results are daily.")
        if days[0] < 0 or days[-1] > setup.days:
            raise InputError(
                f"the data run from day {days[0]:g} to {days[-1]:g}, but the model from 0 to "
                f"{setup.days}. Change `start` or `days`, or trim the data."
            )
        return days.astype(int)

    def bind(self, setup: Setup) -> "Probe":
        names = variable_names(setup.model)
        if self.of not in names:
            raise unknown("compartment or flow in `of`:", self.of, names)
        ends = self.days(setup)
        # The first row's period is as long as the second's.
        first_start = max(0, 2 * ends[0] - ends[1]) if len(ends) > 1 else 0
        present = ~np.isnan(self.values)
        starts = np.r_[first_start, ends[:-1]][present]
        is_flow = self.of not in setup.model.compartments
        if is_flow and ends[present][0] == 0:
            raise InputError(f"'{self.of}' is observed up to day 0, before the run. Start earlier.")
        return Probe(
            self.of, self.noise, starts if is_flow else None, ends[present], self.values[present]
        )


class Probe(eqx.Module):
    """An observation lined up with a setup's days."""

    of: str = eqx.field(static=True)
    noise: str = eqx.field(static=True)
    starts: np.ndarray | None
    ends: np.ndarray
    data: np.ndarray

    def expected(self, variables: dict[str, jax.Array]) -> jax.Array:
        """The model's value for each row, from `{name: [day, place, stratum]}`."""
        series = variables[self.of].sum((1, 2))
        if self.starts is None:
            return series[self.ends]
        running = series.cumsum()
        return running[self.ends] - running[self.starts]


def read_observation(source: TableSource, *, time: str, column: str, **options: Any) -> Observation:
    """An `Observation` from two columns of a file or DataFrame; other keywords are its own."""
    table = read_table(source)
    times = table.numbers(time) if table.is_numeric(time) else table.dates(time)
    values = table.numbers(column, missing=True)
    with within(table.name):
        return Observation(times, values, **options)
