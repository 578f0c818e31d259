"""The forecasts that a model has to beat. Each takes the `[location, period]` values that an origin
has seen, and gives `[location, horizon, level]`."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from calibration.forecasting.cases import seasons
from calibration.forecasting.cases.seasons import lagged, mean
from calibration.forecasting.scoring import LEVELS, NORMAL

_PATHS = 4000
_GROWTH_LAGS = 1, 2, 3, 4, 8
# In rows of data: the pull of each coefficient towards 0, and the fewest rows that are fitted.
_RIDGE, _FEWEST_ROWS = 3, 30


def waits(values: np.ndarray) -> np.ndarray:
    """For each location, the periods since its last value."""
    return np.isnan(values[:, ::-1]).argmin(1)


def flat(values: np.ndarray, length: float, horizon: int) -> np.ndarray:
    """The last value, plus a sum of past changes that are drawn with either sign."""
    found, since = np.empty((len(values), horizon, len(LEVELS))), waits(values)
    for location, own in enumerate(values):
        changes = np.diff(known := own[~np.isnan(own)])
        changes = np.sort(np.r_[changes, -changes])
        steps = changes[(_shuffled(since[location] + horizon) * len(changes)).astype(int)]
        sums = quantiles(steps.cumsum(0)[since[location] :])
        found[location] = known[-1] + (sums - sums[:, ::-1]) / 2
    return found.clip(0)


@functools.lru_cache(16)
def _shuffled(steps: int) -> np.ndarray:
    """`[step, path]`: evenly spread between 0 and 1, and the same for every origin and location."""
    even = np.tile((np.arange(_PATHS) + 0.5) / _PATHS, (steps, 1))
    return np.random.default_rng(0).permuted(even, axis=1)


def quantiles(draws: np.ndarray) -> np.ndarray:
    """Over the last axis. For so many levels, sorting is quicker than NumPy's own."""
    return np.sort(draws)[..., (LEVELS * draws.shape[-1]).astype(int)]


def seasonal(values: np.ndarray, length: float, horizon: int) -> np.ndarray:
    """A normal on the logs within two weeks of that time in earlier years. With fewer than two of
    those, it takes all the logs."""
    logs, seen = np.log1p(values), values.shape[1]
    found, always = np.empty((len(values), horizon, len(LEVELS))), _normal(logs)
    for ahead in range(1, horizon + 1):
        target = seen - 1 + ahead
        then = _normal(logs[:, target - np.array(seasons.same_season(length, ahead, target), int)])
        found[:, ahead - 1] = np.where(np.isnan(then), always, then)
    return np.expm1(found.clip(0))


def _normal(logs: np.ndarray) -> np.ndarray:
    centre, count = mean(logs, 1)[:, None], np.isfinite(logs).sum(1, keepdims=True)
    squares = np.nansum((logs - centre) ** 2, 1, keepdims=True)
    return centre + np.sqrt(squares / np.where(count > 1, count - 1, np.nan)) * NORMAL


def autoregression(values: np.ndarray, length: float, horizon: int) -> np.ndarray:
    """For each horizon, least squares for the change in logs, pooled over the locations. With too
    few rows for that, the logs take a random walk."""
    logs, since, everywhere = np.log1p(values), waits(values), np.arange(len(values))
    last, changes = logs.shape[1] - 1 - since, []
    walk = np.sqrt(np.nan_to_num(mean(np.diff(logs) ** 2, 1), nan=1))[:, None] * NORMAL
    for ahead, features, doubts in _features(logs, length, horizon + since.max()):
        change = lagged(logs, -ahead) - logs
        rows, now = np.isfinite(change), (everywhere, last)
        if rows.sum() < _FEWEST_ROWS:
            changes.append(walk * np.sqrt(ahead))
            continue
        slopes, kept = _ridge(features[rows], change[rows], _RIDGE * ahead)
        # Rows that overlap tell of one surprise, and a fit hides a part of each.
        errors = (change - features @ slopes)[rows] / max(1 - kept * ahead / rows.sum(), 0.5)
        sizes = doubts @ _ridge(doubts[rows], abs(errors), 0.01)[0]
        sizes = sizes.clip(0.2 * abs(errors).mean() + 1e-9)
        shape = quantiles(errors / sizes[rows])
        changes.append((features[now] @ slopes)[:, None] + sizes[now][:, None] * shape)
    own = np.array(changes)[since[:, None] + np.arange(horizon), everywhere[:, None]]
    return np.expm1((logs[everywhere, last, None, None] + own).clip(0, 40))


def _ridge(features: np.ndarray, outcomes: np.ndarray, rows: float) -> tuple[np.ndarray, float]:
    """The coefficients, and about how many of them are free."""
    products = features.T @ features
    inverse = np.linalg.inv(products + np.diag(rows * (products.diagonal() / len(features) + 1e-4)))
    return inverse @ (outcomes @ features), float(np.trace(inverse @ products))


def _features(logs: np.ndarray, length: float, horizon: int) -> Iterator[tuple[Any, ...]]:
    """For each horizon, `[location, period, feature]` for the change, and for its spread."""
    seen, filled = logs.shape[1], pd.DataFrame(logs.T).ffill().to_numpy().T
    pattern = seasons.reporting_pattern(logs, length, seen + horizon)
    plain, chance = filled - pattern[:seen], np.exp(-filled / 2)
    growths = [(plain - lagged(plain, lag)) / lag for lag in _GROWTH_LAGS]
    shared = [mean(growth + 0 * logs, 0, np.nan_to_num(1 - chance)) for growth in growths[1::2]]
    recent = [*growths, *(growth * chance for growth in growths), *shared]
    jolts = mean(np.stack([lagged(abs(growths[0]), lag) for lag in range(8)]), 0)
    doubts = _stacked([1.0, chance, jolts, filled == 0])
    features, lags, usual = _stacked([0.0, 0.0, 0.0, chance, *recent]), None, logs
    for ahead in range(1, horizon + 1):
        if lags != (lags := seasons.same_season(length, ahead, seen + horizon)):
            usual = seasons.usual(logs - pattern[:seen], lags, seen + horizon)
        then, now = slice(ahead, ahead + seen), slice(seen)
        own = usual[:, then] - usual[:, now], usual[:, now] - plain, pattern[then] - pattern[now]
        features[..., :3] = _stacked(own)
        yield ahead, features, doubts


def _stacked(columns: Any) -> np.ndarray:
    return np.nan_to_num(np.stack(np.broadcast_arrays(*columns), -1))


METHODS: dict[str, Callable[[np.ndarray, float, int], np.ndarray]] = {
    "flat": flat,
    "seasonal": seasonal,
    "autoregression": autoregression,
}
