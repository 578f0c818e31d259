"""The ensemble: a mean of the members' quantiles on logs, weighted by their earlier scores."""

import itertools

import numpy as np

from calibration.forecasting.cases.seasons import same_season
from calibration.forecasting.scoring import BASELINES, NORMAL, at, widened, wis

MODEL, ENSEMBLE = "model", "ensemble"
MEMBERS = MODEL, *BASELINES
FEWEST_PERIODS = 4
_PARTS = 6
_OF_POISSON = 0.7  # the narrowest bands, as a share of those of Poisson counts
_NEGLIGIBLE = 0.05  # a weight
# `[blend, member]`: every way to share out the weight in so many parts.
_SPLITS = itertools.product(range(_PARTS + 1), repeat=len(MEMBERS))
_BLENDS = np.array([each for each in _SPLITS if sum(each) == _PARTS]) / _PARTS
_UNTRIED = np.array([name != "seasonal" for name in MEMBERS]) / 3


def trials(seen: int, most: int) -> np.ndarray:
    """The earlier origins whose scores weigh the members at this one. They are a power of two
    apart, so that the origins of a backtest share them."""
    apart = 2 ** int(np.ceil(np.log2(max(seen / most, 1))))
    found = np.arange(apart, seen, apart)
    return found[found >= FEWEST_PERIODS]


def blend_scores(members: np.ndarray, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of one origin's `[member, location, horizon, level]`: each blend's total score as
    `[horizon, blend]`, and the `[horizon]` locations in it."""
    is_known = np.isfinite(members[..., 0].sum(0) + outcomes)
    totals = []
    for step, known in enumerate(is_known.T):
        blended = np.tensordot(_BLENDS, np.log1p(members[:, known, step]), 1)
        totals.append(wis(blended, np.log1p(outcomes[known, step])).sum(1))
    return np.array(totals), is_known.sum(0)


def weights(
    seen: int, earlier: dict[int, tuple[np.ndarray, np.ndarray]], horizon: int, length: float
) -> np.ndarray:
    """`[horizon, member]`, from the `blend_scores` of those trials whose outcomes have been seen.

    A blend counts by its score to the power of minus twice the independent forecasts behind that,
    much as a likelihood would. Later trials count for more, as they had more data. A horizon with
    no scores yet takes the weights of the one before. `seasonal` gets none until it has seen the
    season.
    """
    found = [_UNTRIED]
    for step in range(horizon):
        used = np.array([t for t, (_, known) in earlier.items() if t + step < seen and known[step]])
        if not used.size:
            found.append(found[-1])
            continue
        totals, known = (np.array([earlier[t][part][step] for t in used]) for part in (0, 1))
        overlap = max(1, (step + 1) / np.diff(used).min()) if used.size > 1 else 1
        independent = max(used.sum() ** 2 / (used**2).sum() / overlap, 1) * np.sqrt(known.mean())
        scores = used @ totals + 1e-9
        if not same_season(length, step + 1, seen + step):
            scores[_BLENDS[:, MEMBERS.index("seasonal")] > 0] = np.inf
        chances = (scores.min() / scores) ** (2 * independent)
        found.append(chances @ _BLENDS / chances.sum())
    return np.array(found[1:])


def blended(members: np.ndarray, shares: np.ndarray, are_counts: bool) -> np.ndarray:
    """`[location, horizon, level]`. A mean of quantiles is as sure as its members even where they
    disagree, so the scatter of their medians is added, up to the widest that has some weight.
    Nor is it much surer than Poisson counts."""
    logs, shares = np.log1p(members), shares.T[:, None, :, None]
    mean = (shares * logs).sum(0)
    scatter = (shares * (at(logs, 0.5) - at(mean, 0.5))[..., None] ** 2).sum(0)
    counted = np.where(shares > _NEGLIGIBLE, logs, mean)
    found = np.expm1(widened(mean, scatter).clip(counted.min(0), counted.max(0)))
    median = at(found, 0.5)[..., None]
    least = (median + are_counts * _OF_POISSON * np.sqrt(median) * NORMAL).clip(0)
    return np.where(NORMAL < 0, np.minimum(found, least), np.maximum(found, least))
