import itertools

import numpy as np
import pytest
from scipy import stats

from calibration.forecasting.cases import seasons
from calibration.forecasting.members import baselines, ensemble
from calibration.forecasting.scoring import LEVELS, NORMAL
from tests.calibration.forecasting import series


@pytest.mark.parametrize("missing", [0, 1])
def test_flat_is_the_sum_of_past_changes_with_either_sign(missing):
    values = np.array([40, 47, 31, 33, 60, 52, 21, 30, 44])
    changes = np.r_[np.diff(values), -np.diff(values)]
    found = baselines.flat(np.r_[values, [np.nan] * missing][None], 7, 2)[0]
    for ahead, own in enumerate(found, 1 + missing):
        ends = np.array([44 + sum(p) for p in itertools.product(changes, repeat=ahead)]).clip(0)
        below, up_to = ((side(ends, own[:, None])).mean(1) for side in (np.less, np.less_equal))
        assert (below < LEVELS + 0.02).all() and (up_to > LEVELS - 0.02).all()


@pytest.mark.parametrize(("ahead", "years"), [(1, [52, 104]), (60, [104, 157])])
def test_seasonal_is_a_normal_on_the_same_weeks_of_earlier_years(ahead, years):
    values = series.seasons(120)
    weeks = [119 + ahead - year + near for year in years for near in range(-2, 3)]
    logs = np.log1p(values[1, weeks])
    wanted = np.expm1(stats.norm.ppf(LEVELS, logs.mean(), logs.std(ddof=1)))
    assert baselines.seasonal(values, 7, ahead)[1, -1] == pytest.approx(wanted)


def test_the_autoregression_finds_a_known_process():
    """Growth keeps 0.6 of itself each week, with shocks of 0.05."""
    rng, growth = np.random.default_rng(0), np.zeros((60, 50))
    for week in range(1, 50):
        growth[:, week] = 0.6 * growth[:, week - 1] + rng.normal(0, 0.05, 60)
    logs = 12 + growth.cumsum(1)
    found = np.log1p(baselines.autoregression(np.expm1(logs), 7, 2)) - logs[:, -1, None, None]
    for own, kept, sd in zip(found.swapaxes(0, 1), [0.6, 0.96], [0.05, 0.094], strict=True):
        wanted = kept * growth[:, -1:] + sd * NORMAL
        assert abs(own - wanted)[:, 2:-2].mean() < 0.15 * sd


def test_the_wave_and_a_yearly_dip_are_found():
    rng, weeks = np.random.default_rng(0), np.arange(520)
    swing, is_holiday = (
        np.sin(2 * np.pi * weeks / 52.18),
        np.isin(weeks, np.rint(np.arange(10) * 52.18) + 20),
    )
    logs = 7 + swing - 0.4 * is_holiday + rng.normal(0, 0.05, (8, 520))
    assert seasons.wave(logs, 7).swing(0, weeks) == pytest.approx(swing, abs=0.08)
    pattern = seasons.reporting_pattern(logs, 7, 520)
    assert -0.4 < pattern[is_holiday].mean() < -0.2  # less than all, as it moves between weeks
    assert abs(seasons.reporting_pattern(7 + rng.normal(0, 0.05, (8, 520)), 7, 520)).max() < 0.02


def test_each_horizon_goes_to_the_member_that_was_good_there():
    rng, scores = np.random.default_rng(0), {}
    for seen in range(4, 60):
        truth = rng.normal(5, 1, (9, 2))
        errors = np.array([[0.1, 2], [2, 2], [2, 0.1], [2, 2]])[:, None, :, None]
        logs = truth[..., None] + errors * (rng.normal(size=(4, 9, 2, 1)) + NORMAL)
        scores[seen] = ensemble.blend_scores(np.expm1(logs.clip(0)), np.expm1(truth))
    weights = ensemble.weights(60, scores, 2, 28)
    assert weights[0, 0] > 0.95 and weights[1, 2] > 0.95
    assert ensemble.weights(5, scores, 2, 28)[1] == pytest.approx(
        ensemble.weights(5, scores, 2, 28)[0]
    )
    assert ensemble.weights(4, scores, 2, 28)[0] == pytest.approx([1 / 3, 1 / 3, 0, 1 / 3])
    assert ensemble.weights(40, scores, 2, 7)[1, 2] == 0  # it has not seen that season yet


@pytest.mark.parametrize(("ending", "weeks"), [([200, 10], 160), ([30, 90000], 160), ([0, 0], 50)])
def test_the_autoregression_does_not_run_wild_after_a_strange_count(ending, weeks):
    values = series.seasons(weeks, [500] * 6)
    values[0, -2:] = ending
    medians = baselines.autoregression(values, 7, 4)[0, :, 11]
    assert medians.max() < 4 * values[0].max()


def test_places_with_few_cases_do_not_stretch_the_tails_of_those_with_many():
    rng = np.random.default_rng(0)
    sparse = rng.poisson(0.03, (300, 10)) * rng.integers(1, 9, (300, 10))
    values = 1.0 * np.r_[sparse, rng.poisson(np.outer([1] * 8, 4 * 1.4 ** np.arange(10)))]
    assert baselines.autoregression(values, 7, 3).max() < 30 * values.max()


def test_with_few_rows_it_carries_growth_on():
    medians = baselines.autoregression(2.0 ** np.arange(4, 12)[None] - 1, 7, 2)[0, :, 11]
    assert medians + 1 == pytest.approx(2 ** (11 + np.array([0.9, 1.71])))


def test_the_dips_do_not_depend_on_how_far_they_are_asked_for():
    logs = np.log1p(series.seasons(300))
    near, far = (seasons.reporting_pattern(logs, 7, periods) for periods in (304, 640))
    assert near.any() and near == pytest.approx(far[:304], rel=1e-12)
