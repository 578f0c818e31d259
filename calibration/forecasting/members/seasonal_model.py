"""The built-in model: seasonal transmission that drifts, with a step for each period of the data.

It is a branching process in the manner of the time-series SIR (Finkenstädt and Grenfell, 2000). It
has no pool of susceptibles, which a record year would empty, and so it needs no population.

Each location's particles pass once through its rows. They carry the unknowns on a random walk
(Kitagawa, 1998), so that at every origin they hold a fit to its own past, with its uncertainty.
"""

import dataclasses
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from calibration.filtering import passes
from calibration.filtering.blocks import Partition
from calibration.filtering.bootstrap import Filter, Pass
from calibration.filtering.particles import Particles
from calibration.filtering.random_walk import RandomWalk
from calibration.forecasting.cases import seasons
from calibration.forecasting.cases.history import History
from calibration.forecasting.members.baselines import quantiles
from calibration.forecasting.scoring import LEVELS
from calibration.observations.noise_models import NOISES
from calibration.observations.observation import Observation
from calibration.problem.simulator import prepare, table_of
from calibration.problem.unknowns import BY_DAY, lay_out
from epimodels import Birth, Counts, Death, Drift, Model, Setup
from epimodels.execution.batches import side_by_side
from epimodels.support import progress
from epimodels.support.compiling import compiled
from epimodels.support.random_keys import root_key

_GROWTH = "exp(seasonality * season - damping * (log(reporting * I + 2) - usual))"
MODEL = Model(
    Birth("I", f"min(beta * {_GROWTH} * I + imports / reporting, 1e12)", name="infection"),
    Death("I", 40, name="recovery"),  # within the step
)
# For weekly data. The walk's step is a share of the bounds.
_BOUNDS = {"volatility": (0.04, 0.5), "dispersion": (2, 1000), "seasonality": (0.3, 1.5)}
_BOUNDS |= {"imports": (0.005, 0.5)}
_DAMPING, _REPORTING, _MEMORY, _TAILS, _STEP = 0.05, 0.2, 4.0, 4.0, 0.02
# The chance, in any period, that the series breaks: its next value may then be of any size.
_BREAK = 0.002
_RENEWAL_DAYS = 28
_PADDING = 128  # so that series of about one length share their programs


class Season(NamedTuple):
    """As it was estimated at one time."""

    wave: seasons.Wave
    pattern: np.ndarray

    def tables(self, location: int, periods: np.ndarray) -> np.ndarray:
        """`season`, `usual` and `pattern` for these periods."""
        before, now = (self.wave.swing(location, periods - lag) for lag in (1, 0))
        usual = np.expm1(np.nan_to_num(self.wave.level[location]) + before).clip(0)
        return np.array([now - before, np.log(usual + 2), np.exp(self.pattern[periods])])


class Follower(eqx.Module):
    """The filter's programs. `data` and `tables` are one location's, by period."""

    filter: Filter
    walk: RandomWalk
    horizon: int = eqx.field(static=True)

    def _with(self, data: Any, tables: Any) -> Filter:
        simulator, schedule = self.filter.simulator, self.filter.schedule
        system, [model] = simulator.kernel.system, simulator.observation_models
        names = [table_of(system, name) for name in ("season", "usual")]
        own = {
            n: jnp.resize(x, system.values[n].shape) for n, x in zip(names, tables, strict=False)
        }
        rows: Any = jnp.nan_to_num(data)
        pattern: Any = jnp.r_[1, tables[2]]
        simulator = dataclasses.replace(
            simulator,
            kernel=simulator.kernel.with_system(system.with_values({}, own)),
            observation_models=(dataclasses.replace(model, data=rows),),
            constants=simulator.constants | {"pattern" + BY_DAY: pattern},
        )
        weighs: Any = jnp.r_[~jnp.isnan(data), False][:, None, None]
        schedule = schedule._replace(weighs=weighs)
        return dataclasses.replace(self.filter, simulator=simulator, schedule=schedule)

    def begin(self, seed: jax.Array) -> Pass:
        middle = jnp.full((1, self.walk.unknowns.size, self.filter.particles), 0.5)
        return self.filter.begin(self.walk, seed, middle, None)

    def follow(self, seed: Any, data: Any, tables: Any, now: Pass, first: Any, end: Any) -> Pass:
        filter, first_row = self._with(data, tables), jnp.isnan(data).argmin()

        def one_period(period: jax.Array, before: Pass) -> Pass:
            now = filter.advance(self.walk, seed, before, period, period + 1)
            if_broken = jnp.log(_BREAK / (10 * (data[period] + 1)))
            share = jax.nn.sigmoid(if_broken - now.account.log_likelihoods[period, 0, 0])
            is_first = period == first_row
            share = jnp.where(jnp.isnan(data[period]), 0, jnp.where(is_first, 1, share))

            def mended() -> Particles:
                """A row that no particle explains is a new level or a slip: the next will tell."""
                key, other = jax.random.split(jax.random.fold_in(root_key(seed + 1), period))
                fresh = self._fresh(now.particles, (data[period] + 0.1) / tables[2, period], key)
                lots = jax.random.uniform(other, (self.filter.particles,))
                kept = _either(lots < share, before.particles, now.particles)
                return _either((lots < share / 2) | is_first, fresh, kept)

            return now._replace(particles=jax.lax.cond(share > 0.01, mended, lambda: now.particles))

        return jax.lax.fori_loop(first, end, one_period, now)

    def _fresh(self, like: Particles, reports: Any, key: jax.Array) -> Particles:
        """Drawn around so many reports, with values from the middle of their bounds."""
        state, (one, other) = like.state, jax.random.split(key)
        points = jax.random.uniform(one, like.points.shape, minval=0.2, maxval=0.8)
        level, drift = jax.random.normal(other, (2, self.filter.particles))
        infections = reports / self.filter.simulator.constants["reporting"]
        drift *= self.walk.unknowns.values(points[0].T)["volatility"]
        counts, drifts = jnp.rint(infections * jnp.exp(level / 3)), (drift,)
        return Particles(state._replace(counts=counts, drifts=drifts), like.recent, points)

    def ahead(self, seed: Any, data: Any, tables: Any, now: Particles, seen: Any) -> Any:
        stops = seen + jnp.arange(self.horizon)
        return self._with(data, tables).ahead(self.walk, seed, now, stops)


def _either(chosen: jax.Array, these: Particles, others: Particles) -> Particles:
    return jax.tree.map(lambda own, other: jnp.where(chosen, own, other), these, others)


def _follower(length: float, periods: int, horizon: int, particles: int) -> Follower:
    weeks = length / 7
    scales = {"volatility": min(weeks, 5), "imports": weeks}
    bounds = {name: scales.get(name, 1) * np.array(ends) for name, ends in _BOUNDS.items()}
    blank = pd.Series(np.zeros(periods + 1)).rename_axis("day")
    parameters: dict[str, Any] = {
        "beta": 1,
        "damping": 1 - np.exp(-_DAMPING * weeks),
        # With shorter steps, more infections keep the chance of individuals as it is in a week.
        "reporting": _REPORTING * min(weeks, 1) ** 2,
        "season": blank,
        "usual": blank,
        "pattern": 1,
    }
    drift = {"beta": Drift("volatility", _MEMORY / weeks, _TAILS)}
    setup = Setup(MODEL, parameters, {"I": 1}, days=periods, drift=drift)
    reports = Observation(
        np.arange(periods) + 1,
        np.zeros(periods),
        of="infection",
        noise="negative_binomial",
        reporting="reporting * pattern",
    )
    unknowns = lay_out(bounds, setup, periods)
    values = unknowns.values(np.full(unknowns.size, 0.5))
    engine = Counts(dt=1, single_jump=True)
    simulator = prepare(setup, engine, [reports], values, {"dispersion", "pattern"})
    filter = passes.prepared(simulator, Partition(np.zeros(1, int), True), particles, 0, values)
    step = np.full(unknowns.size, _STEP * np.sqrt(min(weeks, 5)))
    return Follower(filter, RandomWalk(unknowns, 0 * step, step), horizon)  # type: ignore[arg-type]


def _one_location(shared: tuple[Any, ...], item: tuple[int, np.ndarray, int]) -> np.ndarray:
    (follower, renewals, estimates, origins), (location, data, seed) = shared, item
    begin, follow, ahead = (
        compiled(program, follower) for program in (Follower.begin, Follower.follow, Follower.ahead)
    )
    tables = np.ones((3, len(data)))
    for season, first, end in zip(estimates, renewals, [*renewals[1:], origins[-1]], strict=True):
        tables[:, first:end] = season.tables(location, np.arange(first, end))
    now, found = begin(seed), np.empty((len(origins), follower.horizon, len(LEVELS)))
    for number, (before, seen) in enumerate(zip([0, *origins], origins, strict=False)):
        past = np.where(np.arange(len(data)) < seen, data, np.nan)
        now = follow(seed, past, tables, now, before, seen)
        season, coming = estimates[renewals.searchsorted(seen, "right") - 1], tables.copy()
        periods = seen + np.arange(follower.horizon)
        coming[:, periods] = season.tables(location, periods)
        means, spreads = map(np.asarray, ahead(seed, past, coming, now.particles, seen))
        for step, row in enumerate(zip(means[:, 0], spreads[:, 0], strict=True)):
            rng = np.random.default_rng([seed, seen, step])
            found[number, step] = quantiles(NOISES["negative_binomial"].draw(rng, *row))
    return found


@dataclasses.dataclass(frozen=True)
class SeasonalModel:
    particles: int
    seed: int

    def most_trials(self, locations: int) -> int:
        """Its forecasts are cheap, and many locations soon show which members are good."""
        return int(np.clip(4096 // locations, 8, 128))

    def __call__(
        self, history: History, origins: Sequence[int], horizon: int, wanted: Sequence[int]
    ) -> np.ndarray:
        """`[origin, location, horizon, level]`."""
        last, length, every = origins[-1], history.length, round(_RENEWAL_DAYS / history.length)
        periods = -(-(last + horizon) // _PADDING) * _PADDING
        renewals = np.union1d(np.arange(min(last + 1, 4)), np.arange(0, last + 1, max(every, 1)))
        estimates = [
            Season(seasons.wave(logs, length), seasons.reporting_pattern(logs, length, periods))
            for logs in (np.log1p(history.until(max(seen, 1))) for seen in renewals)
        ]
        data = np.pad(history.until(last), ((0, 0), (0, periods - last)), constant_values=np.nan)
        items = [
            (number, data[number], passes.seeds(1, self.seed, zlib.crc32(name.encode()))[0])
            for number, name in enumerate(history.locations)
        ]
        follower = _follower(length, periods, horizon, self.particles)
        found = np.empty((len(origins), len(items), horizon, len(LEVELS)))
        shared = follower, renewals, estimates, [*origins]
        size = self.particles * (passes.particle_bytes(follower.filter) + 32 * horizon)
        with progress.bar("Filtering", len(items)) as advance:
            for location, own in enumerate(side_by_side(_one_location, shared, items, size)):
                found[:, location] = own
                advance(1)
        return found
