"""Predictive checks: the data beside what a fitted model predicts for them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calibration.methods.base import Solution
from calibration.observations.observation_model import ObservationModel
from calibration.problem.problem import Problem
from calibration.problem.simulator import Prediction, Simulator
from epimodels import Setup
from epimodels.support import progress

_MOST_DRAWS = 1000
# Noise is cheap beside a run, so a few draws are each observed several times over.
_NOISY_COPIES, _MOST_NOISY_VALUES = 2000, 2 * 10**7


def rows_of(
    simulator: Simulator, setup: Setup, prediction: Prediction, densities: np.ndarray
) -> pd.DataFrame:
    """A row for each observed value, with the prediction at one point."""
    series = simulator.observation_models
    sizes = [len(each.data) for each in series]
    places = [np.array(setup.places if each.by_place else [""])[each.places] for each in series]
    periods = [each.ends - (each.ends if each.begins is None else each.begins) for each in series]
    columns = {
        "series": np.repeat(np.arange(len(series)), sizes),
        "of": np.repeat([" + ".join(each.of) for each in series], sizes),
        "place": np.concatenate(places),
        **_strata(series),
        "day": np.concatenate([each.ends for each in series]),
        "period": np.concatenate(periods),
    }
    if setup.first_date:
        # A period's last date is over on the morning on which the period ends.
        days = columns["day"] - (columns["period"] > 0)
        columns["date"] = (np.datetime64(setup.first_date) + days).astype("datetime64[s]")
    return pd.DataFrame(
        columns
        | {"observed": simulator.data, "expected": prediction.means, "log_likelihood": densities}
    )


def _strata(series: Sequence[ObservationModel]) -> dict[str, np.ndarray]:
    if not any(each.by_stratum for each in series):
        return {}
    names = [np.array(x.labels or [""])[x.strata] for x in series]
    return {"stratum": np.concatenate(names)}


def rows_with_bands(problem: Problem, solution: Solution, seed: int) -> pd.DataFrame:
    """With the middle 95% of the data that the draws would give, and Pearson's residuals.

    A random engine runs afresh from each draw, and `expected` is then the median.
    """
    simulator, rng = problem.simulator, np.random.default_rng(seed)
    points = solution.points.reshape(-1, problem.unknowns.size)
    count = min(len(points), _MOST_DRAWS, max(50, _MOST_NOISY_VALUES // len(simulator.data)))
    points = points[np.linspace(0, len(points) - 1, count).astype(int)]
    with progress.bar("Predicting", count + 1) as advance:
        seeds = rng.integers(2**53, size=count + 1)
        trial = problem.at(np.vstack([solution.best, points]), seeds, advance)
    best = Prediction(*(part[0] for part in trial.prediction))
    solved = np.flatnonzero(trial.prediction.solved)
    copies = max(len(solved), min(_NOISY_COPIES, _MOST_NOISY_VALUES // 10 // len(simulator.data)))
    simulated = simulator.noisy(
        Prediction(*(p[np.resize(solved, copies)] for p in trial.prediction)), rng
    )
    rows = rows_of(simulator, problem.setup, best, trial.log_densities[0])
    low, median, high = np.quantile(simulated, [0.025, 0.5, 0.975], axis=0)
    if problem.has_likelihood:
        sd = np.sqrt(np.concatenate(simulator.variances(best)))
    else:
        rows = rows.assign(expected=median, log_likelihood=np.nan)
        sd = simulated.std(0)
    residuals = (simulator.data - rows["expected"].to_numpy()) / np.where(sd > 0, sd, np.nan)
    return rows.assign(low=low, high=high, residual=residuals)
