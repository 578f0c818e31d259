"""What earlier years say of a time of year. Logs are of one plus the count, `[place, period]`."""

from typing import NamedTuple

import numpy as np

YEAR = 365.25
_NEARBY_DAYS = 14
# In years of one place's data: how strongly a place's season is drawn to that of all places, and
# that towards no season at all.
_TO_ALL_PLACES, _TO_NO_SEASON = 3.0, 1.0


def mean(values: np.ndarray, axis: int, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Of those that are known; NaN if none is."""
    weights = np.where(np.isnan(values), 0, weights)
    total = weights.sum(axis)
    return np.nan_to_num(values * weights).sum(axis) / np.where(total > 0, total, np.nan)


def lagged(values: np.ndarray, lag: int, periods: int | None = None) -> np.ndarray:
    """For each of so many periods, the value `lag` periods before it; NaN if there is none."""
    known = values.shape[-1]
    found = np.full((*values.shape[:-1], periods or known), np.nan)
    first, end = max(lag, 0), min(found.shape[-1], known + lag)
    if first < end:
        found[..., first:end] = values[..., first - lag : end - lag]
    return found


def same_season(length: float, least: int, most: int) -> list[int]:
    """The lags between these that fall within two weeks of the same time of year."""
    nearby = int(_NEARBY_DAYS / length)
    years = range(1, int((most + nearby) * length / YEAR) + 2)
    lags = {round(n * YEAR / length) + k for n in years for k in range(-nearby, nearby + 1)}
    return sorted(lag for lag in lags if least <= lag <= most)


def usual(logs: np.ndarray, lags: list[int], periods: int) -> np.ndarray:
    """For each of so many periods, the mean of the logs at these lags."""
    known = ~np.isnan(logs)
    both, sums = np.stack([np.nan_to_num(logs), known]), np.zeros((2, len(logs), periods))
    for lag in lags:
        end = min(periods, logs.shape[1] + lag)
        sums[..., lag:end] += both[..., : max(end - lag, 0)]
    return sums[0] / np.where(sums[1] > 0, sums[1], np.nan)


def reporting_pattern(logs: np.ndarray, length: float, periods: int) -> np.ndarray:
    """`[period]`: on logs, the dips that come back each year, as at Christmas; or in daily data,
    each week. All places share them, and they shrink to 0 unless they do come back."""
    cycle = 7 if length == 1 else YEAR / length
    if not 7 <= cycle <= logs.shape[1] / 2 or length > 14:
        return np.zeros(periods)
    around = np.mean([lagged(logs, lag) for lag in range(-3, 4)], 0)
    # Below some tens of cases, a dip is lost in chance.
    dips = mean(logs - around, 0, np.nan_to_num(1 / (1 + 30 * np.exp(-around))))
    turns = np.arange(-int(logs.shape[1] / cycle) - 1, int(periods / cycle) + 2)
    alike = np.stack([lagged(dips, round(turn * cycle), periods) for turn in turns])
    count, typical = (~np.isnan(alike)).sum(0), np.nan_to_num(mean(alike, 0))
    seen = slice(logs.shape[1])
    noise = np.nansum((alike - typical)[:, seen] ** 2) / max((count[seen] - 1).clip(0).sum(), 1)
    error = noise / count.clip(1) + 1e-12
    return typical * (count > 1) * np.clip(1 - error / (typical**2 + 1e-12), 0, 1)


class Wave(NamedTuple):
    """Two yearly harmonics of the logs."""

    level: np.ndarray  # [place]
    sizes: np.ndarray  # [place, term]
    speeds: np.ndarray  # of each harmonic, in radians a period

    def swing(self, place: int, periods: np.ndarray) -> np.ndarray:
        """Around the level."""
        return _terms(periods, self.speeds) @ self.sizes[place]


def _terms(periods: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    angles = np.outer(periods, speeds)
    return np.c_[np.cos(angles), np.sin(angles)]


def wave(logs: np.ndarray, length: float) -> Wave:
    """By least squares on changes, which a lasting rise or fall does not mislead."""
    level, per_year = mean(logs, 1), YEAR / length
    speeds = np.array([2 * np.pi * order / per_year for order in (1, 2) if 4 * order <= per_year])
    if not speeds.size or logs.shape[1] < per_year:
        return Wave(level, np.zeros((len(logs), 2 * speeds.size)), speeds)
    periods, lag = np.arange(logs.shape[1]), max(1, round(28 / length))
    changes = logs - lagged(logs, lag)
    design = _terms(periods, speeds) - _terms(periods - lag, speeds)
    products = np.einsum("pt,ti,tj->pij", 1.0 * ~np.isnan(changes), design, design, optimize=True)
    sums = np.nan_to_num(changes) @ design
    one_year = np.diag(2 * np.sin(np.tile(speeds, 2) * lag / 2) ** 2 * per_year)
    present = max((~np.isnan(level)).sum(), 1)
    shared = np.linalg.solve(
        products.sum(0) / present + _TO_NO_SEASON * one_year, sums.sum(0) / present
    )
    pull = _TO_ALL_PLACES * one_year
    own = np.linalg.solve(products + pull, (sums + pull @ shared)[..., None])[..., 0]
    return Wave(level, own, speeds)
