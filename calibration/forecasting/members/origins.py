"""Each member's forecast from each origin, and their ensemble. No origin sees beyond itself."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from calibration.forecasting.cases.history import History
from calibration.forecasting.cases.late_reports import Lateness
from calibration.forecasting.members import baselines, ensemble
from calibration.forecasting.members.ensemble import FEWEST_PERIODS, MEMBERS
from calibration.forecasting.scoring import LEVELS
from epimodels.support import limits, progress

# A location whose last value is more periods ago than this gets no forecast.
LONGEST_WAIT = 8


class Forecaster(Protocol):
    def most_trials(self, locations: int) -> int:
        """How many earlier forecasts it can afford, for the ensemble's weights."""

    def __call__(
        self, history: History, origins: Sequence[int], horizon: int, wanted: Sequence[int]
    ) -> np.ndarray:
        """`[origin, location, horizon, level]`; NaN where it fails at an origin before the last.
        Those that are not `wanted` are only trials."""


class Made(NamedTuple):
    origins: np.ndarray
    quantiles: np.ndarray  # [model, origin, location, horizon, level], with the ensemble last
    weights: np.ndarray  # [origin, horizon, member]


def is_ready(values: np.ndarray) -> np.ndarray:
    """For each location, whether it has enough values, and recent enough, to go on from."""
    return (np.isfinite(values).sum(1) >= FEWEST_PERIODS) & (
        baselines.waits(values) <= LONGEST_WAIT
    )


def baselines_at(history: History, seen: int, horizon: int) -> np.ndarray:
    """`[baseline, location, horizon, level]`."""
    values = history.until(seen)
    found = np.full((len(baselines.METHODS), len(values), horizon, len(LEVELS)), np.nan)
    if (ready := is_ready(values)).any():
        for number, method in enumerate(baselines.METHODS.values()):
            found[number, ready] = method(values[ready], history.length, horizon)
    return found


def rounded(quantiles: np.ndarray, history: History) -> np.ndarray:
    return np.rint(quantiles, out=quantiles) if history.is_whole else quantiles


def forecasts(
    given: History,
    model: Forecaster,
    origins: np.ndarray,
    horizon: int,
    late: Lateness,
    *,
    is_backtest: bool,
) -> tuple[Made, Made]:
    """From these origins; and those to score: in a backtest the same, or else the trials."""
    history, skipped = late.corrected(given), late.distrusted
    wanted, reach = (origins - skipped).tolist(), horizon + skipped
    trials = {
        seen: ensemble.trials(seen, model.most_trials(is_ready(history.until(seen)).sum() or 1))
        for seen in wanted
    }
    every = np.unique(np.concatenate([wanted, *trials.values()])).tolist()
    size = 3 * 8 * (len(MEMBERS) + 1) * len(history.locations) * reach * len(LEVELS)
    mend = "Set the backtest's `every` to thin them, or take fewer places or a shorter horizon."
    limits.check_memory(len(every), size, "origins", mend)
    members, scores = {}, {}
    modelled = model(history, every, reach, wanted)
    with progress.bar("Baselines", len(every)) as advance:
        for seen, own in zip(every, modelled, strict=True):
            others = baselines_at(history, seen, reach)
            members[seen] = np.concatenate([(own + 0 * others[0])[None], others])
            advance(1)
    for seen in np.unique(np.concatenate([*trials.values()])).tolist():
        outcomes = history.outcomes(np.array([seen]), reach)[0]
        scores[seen] = ensemble.blend_scores(members[seen], outcomes)

    def made(earlier: dict[int, np.ndarray]) -> Made:
        shape = len(earlier), len(history.locations), horizon, len(LEVELS)
        quantiles = np.empty((len(MEMBERS) + 1, *shape))
        weights = np.empty((len(earlier), horizon, len(MEMBERS)))
        for number, (seen, own) in enumerate(earlier.items()):
            known = {trial: scores[trial] for trial in own}
            weights[number] = ensemble.weights(seen, known, reach, history.length)[skipped:]
            each = late.widened(members[seen][:, :, skipped:], given, seen)
            quantiles[:, number] = [
                *each,
                ensemble.blended(each, weights[number], history.is_whole),
            ]
        return Made(np.array([*earlier], int) + skipped, rounded(quantiles, history), weights)

    found, last = made(trials), trials[wanted[-1]]
    if is_backtest:
        return found, found
    tried = [seen for seen in last.tolist() if np.isfinite(members[seen][0]).any()]
    return found, made({seen: last[last < seen] for seen in tried})
