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
_MOST_KEPT = 0.9
# Bounds on what is read beyond the rows: the share of them that count as outliers; how many times
# as far out a location can count; and its quantiles' reach, over the largest past error.
_RARE, _STRANGEST, _FURTHEST = 0.002, 4, 1.25
_FEW = np.log1p(2.5)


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
    """For each horizon, least squares for the change in logs, pooled over the locations."""
    logs, since, everywhere = np.log1p(values), waits(values), np.arange(len(values))
    now, changes = (everywhere, logs.shape[1] - 1 - since), []
    for ahead, features, doubts in _features(logs, length, horizon + since.max()):
        change = lagged(logs, -ahead) - logs
        if (rows := np.isfinite(change)).sum() < _FEWEST_ROWS:
            changes.append(_fading_growth(logs, now, ahead))
            continue
        fitted, expected, free, strange = _ridge(features, change, now, _RIDGE * ahead)
        # Rows that overlap tell of one surprise, and a fit hides a part of each.
        errors = (change - fitted) / max(1 - free * ahead / rows.sum(), 0.5)
        least = np.maximum(0.2 * abs(errors[rows]).mean(), doubts[..., 0] / 3) + 1e-9
        sizes, size, _, _ = _ridge(doubts, abs(errors), now, 0.01)
        sizes, size = sizes.clip(least), size.clip(least[now]) * np.sqrt(strange)
        # The logs of a few cases jump, which says little of the errors at many.
        scaled, many = errors / sizes, rows & (logs > _FEW)
        of_many = quantiles(scaled[many if many.sum() >= _FEWEST_ROWS else rows])
        shape = np.where(logs[now][:, None] > _FEW, of_many, quantiles(scaled[rows]))
        reach = _FURTHEST * np.maximum(abs(errors[rows]).max(), size)[:, None]
        changes.append(expected[:, None] + (size[:, None] * shape).clip(-reach, reach))
    own = np.array(changes)[since[:, None] + np.arange(horizon), everywhere[:, None]]
    return np.expm1((logs[now][:, None, None] + own).clip(0, 40))


def _fading_growth(logs: np.ndarray, now: Any, ahead: int) -> np.ndarray:
    """For a few rows: each period keeps one share of the growth of the last."""
    growth = logs - lagged(logs, 1)
    before = lagged(growth, 1) + 0 * growth
    kept = np.clip(np.nansum(growth * before) / (np.nansum(before**2) + 1e-9), 0, _MOST_KEPT)
    sums = np.cumsum(kept ** np.arange(ahead))
    sd = np.sqrt(np.nan_to_num(mean((growth - kept * np.nan_to_num(before)) ** 2, 1), nan=1))
    expected = kept * sums[-1] * np.nan_to_num(growth[now])
    return expected[:, None] + np.outer(sd * np.linalg.norm(sums), NORMAL)


def _ridge(features: np.ndarray, outcomes: np.ndarray, now: Any, pull: float) -> tuple[Any, ...]:
    """The fit at each row, and at `now`; about how many coefficients are free; and how many times
    as far out as the rows `now` lies. A line is no guide out there, so it is drawn back."""
    rows = np.isfinite(outcomes)
    past, present = features[rows], features[now]
    products = past.T @ past
    inverse = np.linalg.inv(products + np.diag(pull * (products.diagonal() / len(past) + 1e-4)))
    slopes = inverse @ (outcomes[rows] @ past)
    before, leverage = (np.einsum("ij,ij->i", x @ inverse, x) for x in (past, present))
    strange = np.sqrt(leverage / (np.quantile(before, 1 - _RARE) + 1e-12)).clip(1)
    expected = (present @ slopes / strange).clip(*np.quantile(outcomes[rows], [_RARE, 1 - _RARE]))
    return features @ slopes, expected, before.sum(), strange.clip(max=_STRANGEST)


def _features(logs: np.ndarray, length: float, horizon: int) -> Iterator[tuple[Any, ...]]:
    """For each horizon, `[location, period, feature]` for the change, and for its spread; the
    first of the latter is the size of recent changes."""
    seen, filled = logs.shape[1], pd.DataFrame(logs.T).ffill().to_numpy().T
    pattern = seasons.reporting_pattern(logs, length, seen + horizon)
    plain, chance = filled - pattern[:seen], np.exp(-filled / 2)
    growths = [(plain - lagged(plain, lag)) / lag for lag in _GROWTH_LAGS]
    shared = [mean(growth + 0 * logs, 0, np.nan_to_num(1 - chance)) for growth in growths[1::2]]
    recent = [*growths, *(growth * chance for growth in growths), *shared]
    jolts = mean(np.stack([lagged(abs(growths[0]), lag) for lag in range(8)]), 0)
    doubts = _stacked([jolts, 1.0, chance, filled == 0])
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
