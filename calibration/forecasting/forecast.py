"""Forecast a series of cases, or backtest such forecasts."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibration.forecasting.cases.history import History, history_of
from calibration.forecasting.cases.late_reports import lateness, warn_of_false_decline
from calibration.forecasting.cases.reading import as_observation
from calibration.forecasting.cases.seasons import YEAR
from calibration.forecasting.members.baselines import waits
from calibration.forecasting.members.ensemble import FEWEST_PERIODS
from calibration.forecasting.members.origins import LONGEST_WAIT, forecasts, is_ready
from calibration.forecasting.members.own_model import OwnModel
from calibration.forecasting.members.seasonal_model import SeasonalModel
from calibration.forecasting.result import Forecast
from calibration.methods import named
from calibration.methods.base import Method
from calibration.methods.if2 import If2
from calibration.observations.observation import Observation, checked_observations
from epimodels import Counts, InputError, Ode, Setup
from epimodels.engines.base import Engine, check_run
from epimodels.support.arguments import checked_seed, each_of, real_number, whole_number
from epimodels.support.errors import listed, so_many, warn, within
from epimodels.tables import Table
from epimodels.translation import marked, tr

_LONGEST_DAYS = 20 * YEAR
_HIGH = 0.9
_OF_A_MODEL = "reporting", "delay", "background", "dispersion", "sd", "trials"


def forecast(
    data: Any,
    horizon: int = 4,
    *,
    setup: Setup | None = None,
    estimate: Mapping[str, Any] | None = None,
    method: str | Method | None = None,
    engine: Engine | None = None,
    backtest: Sequence[Any] | None = None,
    every: int = 1,
    incomplete: int = 0,
    reporting_delay: float | Sequence[float] | None = None,
    threshold: float | Mapping[str, float] | None = None,
    particles: int = 2000,
    seed: int = 0,
) -> Forecast:
    """Forecast the cases of the next periods, or test such forecasts on the past.

    Every forecast has five models. They are yours or the built-in one (`model`), three baselines
    (`flat`, `seasonal` and `autoregression`), and their `ensemble`, which is the headline. A
    location is a place, a stratum or a pair of them; a lone series is called `total`.

    Args:
        data: The counts of new cases, as a file, a DataFrame, a table from `epimodels.read_table`
            or an `Observation`. With a `setup`, give an `Observation` or a list of them; the first
            is forecast, and any others inform the fit.
        horizon: How many of the data's periods, such as weeks, to look ahead.
        setup: Your own model. The run lasts as long as the forecast needs, whatever its `days`.
            None takes the built-in seasonal model, which needs no population.
        estimate: Your model's unknowns, as in `fit`, which are fitted anew at each origin. None
            keeps the setup's own values.
        method: How to fit them, as in `fit`. None takes `"mle"`.
        engine: The engine of your model. None takes the ODE; or `Counts()` under `if2` and `pmmh`.
        backtest: `(first, last)`, the dates or days to forecast from. Each lies within the last
            period that its origin sees, and a last of None goes to the end. None makes one
            forecast, from the last row.
        every: The periods between a backtest's origins.
        incomplete: How many of the last periods to leave out at every origin, as their reports are
            still coming. The reference date and the horizons stay as they were.
        reporting_delay: Scales the last counts up for late reports, and widens the bands. A list
            such as `[0.5, 0.3, 0.2]` gives the shares of cases reported within their own period,
            the next, and so on. A number is the mean, in days, of exponential delays. Periods under
            30% complete are left out. None corrects nothing.
        threshold: The count in one period whose chance of being passed `Forecast.outlook` gives. It
            is one for all locations, or a dict for some by name. None takes the count that a
            location has passed in one period in ten.
        particles: The number of particles in each filter, at least 100.
        seed: A whole number that fixes all random draws.

    Returns:
        A `Forecast`, with every model's quantiles and scores.

    Example:
        >>> import pandas as pd
        >>> import calibration
        >>> weeks = pd.date_range("2024-01-06", periods=10, freq="7D")
        >>> cases = [20, 24, 31, 29, 38, 45, 43, 52, 60, 66]
        >>> ahead = calibration.forecast(pd.DataFrame({"week_end": weeks, "cases": cases}), 2)
        >>> ahead.period, ahead.outlook()["horizon"].tolist()
        ('week', [1, 2])
    """
    horizon, seed = whole_number("horizon", horizon), checked_seed(seed)
    particles = whole_number("particles", particles, 100, 10**7)
    model: OwnModel | SeasonalModel
    if setup is None:
        given = {"estimate": estimate, "method": method, "engine": engine}
        if strays := [name for name, value in given.items() if value is not None]:
            raise InputError(f"the built-in model takes no {listed(strays)}. Give your `setup`.")
        observation, model = _only_cases(data), SeasonalModel(particles, seed)
        history, notes = history_of(observation), [tr(_BUILT_IN)]
    else:
        model = _own_model(setup, data, estimate or {}, method, engine, particles, seed)
        observation, history = model.observations[0], model.history()
        notes = [_told(model)]
    whole_number(f"horizon, in {history.unit}s,", horizon, 1, _LONGEST_DAYS // history.length)
    late = lateness(incomplete, reporting_delay, history.length)
    origins = _origins(history, backtest, every, late.distrusted)
    seen = int(origins[-1]) - late.distrusted
    _check_locations(history, seen)
    corrected, is_backtest = late.corrected(history), backtest is not None
    thresholds = _thresholds(corrected, seen, threshold)
    if (idle := getattr(observation, "idle_days", 0)) and not late.unfinished:
        warn(
            tr(
                "The list's last case is {days} before its last {unit} ends, yet that {unit} "
                "counts as whole. If it was not over, set incomplete = 1.",
                days=so_many(idle, "day"),
                unit=tr(history.unit),
            )
        )
    if origins[-1] == history.periods:
        warn_of_false_decline(corrected, seen)
    made = forecasts(history, model, origins, horizon, late, is_backtest=is_backtest)
    fit = model.fits.get(seen) if isinstance(model, OwnModel) else None
    notes = [*late.note(history.unit), *_shortcomings(history, seen), *notes]
    notes += getattr(observation, "notes", ())
    return Forecast(tuple(notes), fit, is_backtest, history, late, thresholds, *made)


_BUILT_IN = marked(
    "With no model given, each location has the built-in one: transmission follows the season and "
    "drifts, and reports scatter around its cases. It needs no population."
)


def _told(model: OwnModel) -> str:
    how = (
        tr("fitted by {method} at each origin", method=model.method.name)
        if model.estimate
        else tr("at its own values")
    )
    others = tr(
        " Only the first observation, {name}, is forecast.", name=model.observations[0].label
    )
    others *= len(model.observations) > 1
    return tr(
        "The model is yours, on the {engine} engine, {how}. The ensemble blends it with three "
        "simple baselines.{others}",
        engine=model.engine.name,
        how=how,
        others=others,
    )


def _only_cases(data: Any) -> Observation:
    if isinstance(data, list | tuple):
        if len(data := checked_observations(data, "forecast")) > 1:
            raise InputError("the built-in model takes one series of cases. Keep one observation.")
        [data] = data
    observation = as_observation(data)
    strays = [key for key in _OF_A_MODEL if getattr(observation, key) is not None]
    if strays or observation.noise not in ("poisson", "negative_binomial"):
        late = " For late reports, give the forecast a `reporting_delay`." * ("delay" in strays)
        raise InputError(
            "the built-in model takes counts of new cases, and has its own account of their "
            f"reports. Remove {listed(strays or ['noise'])}, or give a model.{late}"
        )
    return observation


def _own_model(
    setup: Setup, data: Any, estimate: Any, method: Any, engine: Any, particles: int, seed: int
) -> OwnModel:
    if method is not None and not estimate:
        raise InputError("there is a `method` but nothing to `estimate`. Give both, or neither.")
    method = named(method or "mle")
    if isinstance(method, If2):  # its profiles are dear, and leave the draws as they are
        method = dataclasses.replace(method, profile=False)
    engine = engine or (Counts() if method.filters else Ode())
    if isinstance(data, str | os.PathLike | pd.DataFrame | Table):
        raise InputError(
            "with a setup, say what in it the table counts: give "
            'read_observation(table, of="infection") in place of the table.'
        )
    observations = checked_observations(data, "forecast")
    setup = check_run(setup, engine)
    return OwnModel(setup, observations, estimate, method, engine, particles, seed)


def _origins(history: History, backtest: Any, every: Any, distrusted: int) -> np.ndarray:
    least, unit = FEWEST_PERIODS + distrusted, history.unit
    if history.periods < least:
        besides = f", besides the {distrusted} left out as incomplete" * bool(distrusted)
        raise InputError(
            f"a forecast needs at least {FEWEST_PERIODS} {unit}s of data{besides}, and there "
            f"are {history.periods} in all. Give a longer series."
        )
    every = whole_number("every", every)
    if backtest is None:
        if every > 1:
            raise InputError("`every` spaces the origins of a backtest. Give one, or remove it.")
        return np.array([history.periods])
    with within("backtest"):
        if len(ends := each_of(backtest)) != 2:
            raise InputError(f"give its first and last date, or day; not {backtest!r}.")
        first = history.seen_at(ends[0])
        last = history.periods if ends[1] is None else history.seen_at(ends[1])
        if not least <= first <= history.periods:
            span = map(history.named, history.last_days[[least - 1, -1]])
            raise InputError(f"it can begin from {' to '.join(span)}, not on {ends[0]}.")
        if last < first:
            raise InputError(f"it ends on {ends[1]}, before it begins. Swap the two.")
    if last > history.periods:
        warn(
            tr(
                "The backtest ends with the data, on {when}.",
                when=history.named(history.last_days[-1]),
            )
        )
    return np.arange(first, min(last, history.periods) + 1, every)


def _check_locations(history: History, seen: int) -> None:
    needs = tr(
        "{fewest_periods} values, one of them in the last {periods}",
        fewest_periods=FEWEST_PERIODS,
        periods=so_many(LONGEST_WAIT + 1, history.unit),
    )
    when, ready = history.named(history.last_days[seen - 1]), is_ready(history.until(seen))
    if not ready.any():
        raise InputError(
            f"a forecast needs {needs}, and by {when} no location has those. If periods with no "
            'row had no cases, set omitted = "zero".'
        )
    names, is_new = np.array(history.locations), history.first_rows >= seen
    if new := names[is_new].tolist():
        warn(
            tr(
                "There is no forecast from {when} for {locations} ({names}) that had reported "
                "nothing by then.",
                when=when,
                locations=so_many(len(new), "location"),
                names=listed(new, 5),
            )
        )
    if stale := names[ready & (waits(history.until(seen)) > 0)].tolist():
        warn(
            tr(
                "There is no value for {when} in {locations} ({names}), whose forecasts go on "
                'from earlier ones. If periods with no row had no cases, set omitted = "zero".',
                when=when,
                locations=so_many(len(stale), "location"),
                names=listed(stale, 5),
            )
        )
    if lacking := names[~ready & ~is_new].tolist():
        warn(
            tr(
                "There is no forecast from {when} for {locations} ({names}): one needs {needs}. "
                'If periods with no row had no cases, set omitted = "zero".',
                when=when,
                locations=so_many(len(lacking), "location"),
                names=listed(lacking, 5),
                needs=needs,
            )
        )


def _thresholds(history: History, seen: int, given: Any) -> pd.Series:
    past = pd.DataFrame(history.until(seen).T, columns=[*history.locations])
    found = past.quantile(_HIGH, interpolation="higher")
    if isinstance(given, Mapping):
        for name, value in given.items():
            with within("threshold"):
                found[history.location(name)] = real_number(str(name), value)
    elif given is not None:
        found[:] = real_number("threshold", given)
    return found


def _shortcomings(history: History, seen: int) -> list[str]:
    found, values = [], history.until(seen)
    if missing := int(np.isnan(values).sum()):
        found += [
            tr(
                "{missing:,} of the {count:,} values are missing, and not taken as zero.",
                missing=missing,
                count=values.size,
            )
        ]
    if (years := seen * history.length / YEAR) < 2:
        little = tr("nothing") if years < 1 else tr("little")
        found += [
            tr(
                "With {periods} of data, {little} is known of the seasons, so trust only the "
                "nearest horizons.",
                periods=so_many(seen, history.unit),
                little=little,
            )
        ]
    return found
