import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from calibration.forecasting import scoring
from calibration.forecasting.scoring import BASELINES, LEVELS


def test_a_score_worked_by_hand():
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    assert scoring.wis(np.array([1, 2, 4, 7, 12]), 9, levels) == pytest.approx(2.52)


@given(st.lists(st.floats(0, 1000), min_size=23, max_size=23), st.floats(0, 1000))
def test_it_is_the_weighted_sum_of_interval_scores(values, observed):
    values = np.sort(values)
    total = abs(observed - values[11]) / 2
    for level, low, high in zip(LEVELS[:11], values, values[::-1], strict=False):
        missed = max(low - observed, 0) + max(observed - high, 0)
        total += level * (high - low + missed / level)
    assert scoring.wis(values, observed) == pytest.approx(total / 11.5, abs=1e-9)


def test_intervals_hold_the_truth_when_errors_last_for_weeks():
    """Each of 400 locations is a trial of its own. As if weeks were independent, 55% would."""
    rng = np.random.default_rng(0)
    lasting = signal.lfilter([0.6], [1, -0.8], rng.normal(size=(2, 200, 400, 1)), axis=1)[:, 50:]
    ours, theirs = np.exp(0.4 * lasting) * np.reshape([0.7, 1], (2, 1, 1, 1))
    scored = {"model": {"wis": ours, "log_wis": ours}}
    scored |= {name: {"wis": theirs, "log_wis": theirs} for name in BASELINES}
    rows = scoring.table(scored, 7 * np.arange(150), [*map(str, range(400))], np.array([4]), 7)
    rows = rows.query("model_id == 'model' and horizon == 'all' and location != 'all'")
    holds = (rows["log_wis_vs_flat_low"] < 0.7) & (rows["log_wis_vs_flat_high"] > 0.7)
    assert 0.9 < holds.mean() < 0.99


def test_a_few_origins_give_no_interval():
    errors = np.random.default_rng(0).random((4, 5, 2, 4))
    scored = {n: {"wis": x, "log_wis": x} for n, x in zip(["a", *BASELINES], errors, strict=True)}
    rows = scoring.table(scored, 7 * np.arange(5), ["all", "B"], np.arange(1, 5), 7)
    assert rows.loc[0, "location"] == "all locations" and np.isnan(rows.loc[0, "wis_vs_flat_low"])
