"""The observation model: from a run to each row's mean, by reporting, delay and background."""

import numbers
from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from calibration.observations.ages import axis_of, counted_strata
from calibration.observations.alignment import aligned, positions
from calibration.observations.noise_models import FLOOR, LEAST_VARIANCE, NOISES
from calibration.observations.observation import Observation
from epimodels import InputError, Setup
from epimodels.language.calendars import Calendar, weekdays
from epimodels.language.expressions import Expression, parse
from epimodels.language.series import days_of_year
from epimodels.support.errors import check_known, within

_DEFAULTS = {"reporting": 1, "delay": 0, "background": 0}
_IN_DAYS = "delay lists the shares reported after 0, 1, 2... days"
UNDELAYED = "background"  # whose reports were coming before the run began


class ObservationModel(eqx.Module):
    """An observation lined up with a setup. Its arrays have an entry for each row."""

    of: tuple[str, ...] = eqx.field(static=True)
    noise: str = eqx.field(static=True)
    by_place: bool = eqx.field(static=True)
    labels: tuple[str, ...] = eqx.field(static=True)  # of the strata that rows tell apart, if any
    # `reporting`, `delay`, `background` and any `spread`.
    terms: tuple[tuple[str, Expression], ...] = eqx.field(static=True)
    surveyed: tuple[str, ...] = eqx.field(static=True)  # the compartments that trials draw from
    first_place: int = eqx.field(static=True)  # of those that count
    longest: int = eqx.field(static=True)  # of the periods, in days
    counted: np.ndarray  # [place, stratum]
    members: np.ndarray | None  # [stratum, label]; None where each stratum has its own, or none
    delays: np.ndarray | None  # the shares reported after 0, 1, 2... days
    places: np.ndarray
    strata: np.ndarray
    begins: np.ndarray | None  # for a flow
    ends: np.ndarray
    data: np.ndarray
    trials: np.ndarray | None
    calendar: dict[str, np.ndarray]  # `[day, 1]`, for each such name in the terms

    @property
    def label(self) -> str:
        return " + ".join(self.of)

    @property
    def by_stratum(self) -> bool:
        return bool(self.labels)

    def _by_label(self, counts: Any) -> Any:
        return counts if self.members is None else counts @ self.members

    def expected(
        self, variables: Mapping[str, jax.Array], scope: Mapping[str, Any]
    ) -> tuple[jax.Array, jax.Array]:
        """Each row's mean and spread, from a whole run."""
        summed, latest = self.daily(variables, scope, np.arange(len(variables[self.of[0]])))
        delay = dict(self.terms)["delay"].evaluate(scope)
        rows = {name: self._rows(series, delay, name) for name, series in summed.items()}
        rows |= {name: series[self.ends, self.groups] for name, series in latest.items()}
        return self.mean_and_spread(rows, self.trials)

    def _terms_on(self, days: Any, scope: Mapping[str, Any]) -> dict[str, Any]:
        if self.begins is not None and "t" in scope:  # a day's flows meet the values of its noon
            scope = {**scope, "t": scope["t"] - 0.5}
        scope = {**scope, **{n: jnp.asarray(table)[days] for n, table in self.calendar.items()}}
        return {key: term.evaluate(scope) for key, term in self.terms}

    def highest_reporting(self, days: np.ndarray, scope: Mapping[str, Any]) -> float:
        """In the places that count, up to the last row."""
        shape = len(days), len(self.counted)
        reporting = np.broadcast_to(self._terms_on(days, scope)["reporting"], shape)
        is_seen = (days <= self.ends.max()) & (days >= (self.begins is not None))
        return float(reporting[is_seen][:, self.counted.any(1)].max(initial=0))

    def daily(
        self, variables: Mapping[str, jax.Array], scope: Mapping[str, Any], days: Any
    ) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
        """What rows are made of, as `[day, group]`: that which is summed over a period, and
        that which is read on its last day. Variables are `[day, place, stratum]`, and the
        values in `scope` broadcast to `[day, place]`."""

        def total(names: tuple[str, ...]) -> Any:
            counted = sum(variables[name] for name in names) * self.counted
            if self.by_stratum:
                return self._by_label(counted)
            # XLA is slow to reduce a last axis of length 1.
            return sum(counted[..., n : n + 1] for n in range(counted.shape[2]))

        terms = self._terms_on(days, scope)
        reporting, background, spread = (
            jnp.asarray(terms.get(key, 1.0))[..., None]
            for key in ("reporting", "background", "spread")
        )
        true = total(self.of)
        watched = self._by_label(self.counted) > 0
        watched = watched if self.by_stratum else watched.any(1, keepdims=True)
        summed = {"reported": reporting * true}
        if str(dict(self.terms)["background"]) != "0":
            summed[UNDELAYED] = jnp.broadcast_to(background * watched, true.shape)
        latest = {"spread": self.of_groups(jnp.broadcast_to(spread, true.shape))}
        if self.trials is not None:
            latest = {"people": self._by_group(total(self.surveyed))}
        elif self.is_thinned:
            summed["true"], latest = true, {}
        elif self.noise == "rounded_normal":
            missed = jnp.maximum(1 - reporting, 0)
            summed["variance"] = reporting * missed * true
        return {name: self._by_group(series) for name, series in summed.items()}, latest

    def mean_and_spread(self, rows: Mapping[str, Any], trials: Any) -> tuple[jax.Array, jax.Array]:
        """From each row's part of what `daily` gives."""
        mean = rows["reported"] + rows.get(UNDELAYED, 0)
        if trials is not None:
            mean = trials * mean / jnp.maximum(rows["people"], FLOOR)
            spread = jnp.broadcast_to(trials, mean.shape)
        elif self.is_thinned:
            spread = jnp.maximum(rows["true"], 0) + 2 * FLOOR
        elif self.noise == "rounded_normal":
            variance = rows["variance"] + rows.get(UNDELAYED, 0) + mean**2 / rows["spread"]
            spread = jnp.sqrt(jnp.maximum(variance, LEAST_VARIANCE))
        else:
            spread = rows["spread"]
        return (jnp.maximum(mean, 0) + FLOOR if NOISES[self.noise].counts else mean), spread

    @property
    def is_thinned(self) -> bool:
        """Whether each individual in the model is reported, or not."""
        return self.noise == "binomial" and self.trials is None

    @property
    def groups(self) -> np.ndarray:
        """Each row's."""
        return self.places * (len(self.labels) or 1) + self.strata

    def _by_group(self, series: jax.Array) -> jax.Array:
        """From `[day, place, stratum]` to `[day, group]`, by sums."""
        return series.reshape(len(series), -1) if self.by_place else series.sum(1)

    def of_groups(self, series: jax.Array) -> jax.Array:
        """The same for what cannot be summed: a sum over places takes its first place's."""
        return series.reshape(len(series), -1) if self.by_place else series[:, self.first_place]

    def _rows(self, series: jax.Array, delay: jax.Array, name: str) -> jax.Array:
        if name == UNDELAYED:
            lags, shares = jnp.arange(1), jnp.ones(1)
        elif self.delays is None:
            lags = jnp.floor(delay).astype(int) + jnp.arange(2)
            shares = jnp.stack([1 - delay % 1, delay % 1])
        else:
            lags, shares = jnp.arange(len(self.delays)), jnp.asarray(self.delays)
        groups = self.groups[:, None]
        if self.begins is None:
            return series[(self.ends[:, None] - lags).clip(0), groups] @ shares
        # Periods are summed by themselves: a running total would lose a few cases after many.
        shifted = np.arange(len(series))[:, None] - lags
        reports = (series[shifted.clip(0)] * ((shifted > 0) * shares)[..., None]).sum(1)
        # The run has no flows for day 0, so day 1's stand in for them.
        reports = reports.at[0].set(series[1] * ((lags == 0) @ shares))
        days = self.ends[:, None] - np.arange(self.longest)
        return (reports[days.clip(0), groups] * (days > self.begins[:, None])).sum(1)


def terms_of(
    observation: Observation, number: int | None, known: Collection[str]
) -> dict[str, Expression]:
    """Its expressions. Among several observations, `number` picks out its own unknowns."""
    spread = NOISES[observation.noise].spread
    terms = {}
    for key in [*_DEFAULTS, *([spread] if spread else [])]:
        given, own = getattr(observation, key), f"{key}_{number}" if number else key
        if key == "delay" and np.ndim(given):
            given = 0
        if given is None:
            given = next((name for name in (own, key) if name in known), _DEFAULTS.get(key, own))
        elif isinstance(given, numbers.Real) and (given < 0 or (key == spread and not given)):
            raise InputError(f"{key} cannot be {given}. Give a positive number.")
        with within(key):
            terms["spread" if key == spread else key] = parse(given)
    return terms


def bind(
    observation: Observation,
    setup: Setup,
    terms: Mapping[str, Expression],
    given: Mapping[str, object] = {},
) -> ObservationModel:
    """`given` are the user's own values, whose names win over the calendar's."""
    model = setup.system.model
    names = model.variables
    for name in observation.measured:
        check_known("compartment or flow in `of`:", name, names)
    kinds = {name not in model.compartments for name in observation.measured}
    if len(kinds) != 1:
        raise InputError("`of` must name either compartments or flows.")
    is_flow = kinds.pop()
    is_thinned = observation.noise == "binomial" and observation.trials is None
    if is_thinned and (str(terms["reporting"]) == "1" or str(terms["background"]) != "0"):
        raise InputError(
            "binomial noise needs `trials`, the number tested; or else a `reporting` chance "
            "below 1, and no `background`."
        )
    axis, rows = axis_of(observation, setup), aligned(observation, setup, is_flow)
    counted = np.zeros(setup.system.shape)
    counted[positions(setup.region, observation.places, "places")] = counted_strata(
        observation, setup
    )
    return ObservationModel(
        of=observation.measured,
        noise=observation.noise,
        by_place=observation.by_place is not None,
        labels=axis.names if axis else (),
        terms=tuple(terms.items()),
        surveyed=tuple(n for n in _living_with(setup, observation.measured[0]) if n in names),
        first_place=int(counted.any(1).argmax()),
        longest=int((rows["end"] - rows["begin"]).max()),
        counted=counted,
        members=1.0 * axis.members.T if axis and len(axis.names) < counted.shape[1] else None,
        delays=delay_shares(observation.delay) if np.ndim(observation.delay) else None,  # type: ignore[arg-type]
        places=rows["place"].to_numpy(int),
        strata=rows["stratum"].to_numpy(int),
        begins=rows["begin"].to_numpy(int) if is_flow else None,
        ends=rows["end"].to_numpy(int),
        data=rows["value"].to_numpy(float),
        trials=None if observation.trials is None else rows["trials"].to_numpy(float),
        calendar=_calendar(
            setup, {n for term in terms.values() for n in term.names}, given, is_flow
        ),
    )


def _calendar(
    setup: Setup, names: Collection[str], given: Mapping[str, object], is_flow: bool
) -> dict[str, np.ndarray]:
    """As the model's rates see these names: at the noon of a day's flows, or else that morning."""
    first, last = setup.first_date, setup.days + 1
    t = np.arange(last + 1) - 0.5 * is_flow
    day, found = t.astype(int), {}
    for name in sorted(names):
        if isinstance(own := given.get(name), Calendar):
            found[name] = own.by_day(first, last)[day]
        elif name in given:
            continue
        elif name == "weekday":
            found[name] = weekdays(first, last)[day]
        elif name == "day_of_year":
            found[name] = days_of_year(first, last)[day] + t - day
        elif name == "year_day":
            found[name] = t + (first.timetuple().tm_yday if first else 0)
    return {name: 1.0 * table[:, None] for name, table in found.items()}


def _living_with(setup: Setup, name: str) -> tuple[str, ...]:
    """The living compartments of the population that a compartment or flow belongs to."""
    model = setup.system.model
    homes = {flow.name: flow.ends[0] for flow in setup.model.flows}
    compartment = name if name in model.compartments else homes.get(name, model.hosts[0])
    return model.living(model.population_of(compartment))


def delay_shares(given: Any, meaning: str = _IN_DAYS) -> np.ndarray:
    try:
        shares = np.asarray(given, float)
    except (TypeError, ValueError):
        shares = np.zeros(1)
    if shares.ndim != 1 or (shares < 0).any() or not abs(shares.sum() - 1) < 0.01:
        raise InputError(f"{meaning}: they add up to 1.")
    return shares / shares.sum()
