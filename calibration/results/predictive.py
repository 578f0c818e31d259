"""Predictive checks: the data beside what a fitted model predicts for them."""

import numpy as np
import pandas as pd

from calibration.filtering.estimate import Estimate
from calibration.methods.base import Solution
from calibration.observations.rows import labels
from calibration.problem.problem import Problem
from calibration.problem.simulator import Prediction, Simulator
from calibration.results import binomial_doubts
from epimodels import Setup
from epimodels.support import progress

_MOST_DRAWS, _DRAWS_CHECKED = 1000, 100
# Noise is cheap beside a run, so a few draws are each observed several times over.
_NOISY_COPIES, _MOST_NOISY_VALUES = 2000, 2 * 10**7


def rows_of(
    simulator: Simulator, setup: Setup, prediction: Prediction, densities: np.ndarray
) -> pd.DataFrame:
    """A row for each observed value, with the prediction at one point."""
    return labels(simulator.observation_models, setup).assign(
        observed=simulator.data, expected=prediction.means, log_likelihood=densities
    )


def _reports(simulator: Simulator, runs: Prediction, rng: np.random.Generator) -> np.ndarray:
    """`[draw, row]`: data as the runs that were solved might be observed."""
    solved = np.flatnonzero(runs.solved)
    copies = max(len(solved), min(_NOISY_COPIES, _MOST_NOISY_VALUES // 10 // len(simulator.data)))
    return simulator.noisy(Prediction(*(part[np.resize(solved, copies)] for part in runs)), rng)


def _with_residuals(rows: pd.DataFrame, sd: np.ndarray) -> pd.DataFrame:
    gaps = rows["observed"] - rows["expected"]
    return rows.assign(residual=gaps / np.where(sd > 0, sd, np.nan))


def filtered_rows(found: Estimate, setup: Setup, seed: int) -> pd.DataFrame:
    """Each row as the particles predict it from the days before, with its effective sample size."""
    simulator, runs = found.filter.simulator, found.prediction
    binomial_doubts.check_trials(simulator, Prediction(*(part[0] for part in runs)))
    means = pd.DataFrame(runs.means).mean().to_numpy()
    rows = rows_of(simulator, setup, runs._replace(means=means), found.log_likelihoods)
    reports = pd.DataFrame(_reports(simulator, runs, np.random.default_rng(seed)))
    low, high = reports.quantile([0.025, 0.975]).to_numpy()
    rows = _with_residuals(rows.assign(low=low, high=high), reports.std().to_numpy())
    return rows.assign(ess=found.effective_sizes)


def _thinned(draws: np.ndarray, most: int) -> np.ndarray:
    """At most so many of `[chain, draw, ...]`, evenly along each chain."""
    count = min(draws.shape[1], max(1, most // len(draws)))
    return draws[:, np.linspace(0, draws.shape[1] - 1, count).astype(int)]


def rows_with_bands(
    problem: Problem, solution: Solution, seed: int
) -> tuple[pd.DataFrame, np.ndarray | None]:
    """With the middle 95% of the data that the draws would give, and Pearson's residuals; and
    where it is known, each row's log-likelihood by `[chain, draw, row]`.

    Under `abc`, a random engine runs afresh from each draw, and `expected` is the median.
    """
    simulator, rng = problem.simulator, np.random.default_rng(seed)
    most = max(50, _MOST_NOISY_VALUES // len(simulator.data))
    some = np.r_[[solution.best], *_thinned(solution.points, _DRAWS_CHECKED)]
    binomial_doubts.check_chances(simulator, map(problem.unknowns.values, some))
    if solution.filtered is not None:
        pointwise = None if solution.pointwise is None else _thinned(solution.pointwise, most)
        return filtered_rows(solution.filtered, problem.setup, seed), pointwise
    draws = _thinned(solution.points, most if problem.has_likelihood else min(most, _MOST_DRAWS))
    points = np.vstack([solution.best, draws.reshape(-1, problem.unknowns.size)])
    with progress.bar("Predicting", len(points)) as advance:
        trial = problem.at(points, rng.integers(2**53, size=len(points)), advance)
    best = Prediction(*(part[0] for part in trial.prediction))
    reports = _reports(simulator, trial.prediction, rng)
    low, median, high = np.quantile(reports, [0.025, 0.5, 0.975], axis=0)
    rows = rows_of(simulator, problem.setup, best, trial.log_densities[0]).assign(
        low=low, high=high
    )
    if not problem.has_likelihood:
        rows = rows.assign(expected=median, log_likelihood=np.nan)
        return _with_residuals(rows, reports.std(0)), None
    binomial_doubts.check_trials(simulator, best)
    sd = np.sqrt(np.concatenate(simulator.variances(best)))
    return _with_residuals(rows, sd), trial.log_densities[1:].reshape(*draws.shape[:2], -1)
