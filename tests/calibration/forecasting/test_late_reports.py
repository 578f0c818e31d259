import numpy as np
import pandas as pd
import pytest

import calibration
from calibration.forecasting.cases.late_reports import lateness
from epimodels import ModelWarning, read_table
from tests.calibration.forecasting.series import SETTINGS, band, forecast, table, weeks

FINAL = 1.0 * np.random.default_rng(0).poisson(500 * np.exp(np.arange(60) / 50), (2, 60))
EXPORTED = np.rint(FINAL * np.r_[np.ones(57), 0.9, 0.7, 0.4])


def test_a_false_decline_is_warned_of():
    with pytest.warns(ModelWarning, match=r"sharp fall.*`incomplete`"):
        found = calibration.forecast(table(EXPORTED), **SETTINGS)
    assert (band(found)[:, 0, 1] < 0.7 * FINAL[:, -1]).all()


def test_one_late_place_among_many_is_named():
    cases = np.r_[FINAL, FINAL, FINAL, np.rint(FINAL[:1] * np.r_[np.ones(59), 0.1])]
    with pytest.warns(ModelWarning, match="sharp fall in G"):
        calibration.forecast(table(cases), **SETTINGS)


def test_weeks_that_have_not_come_yet_are_warned_of():
    with pytest.warns(ModelWarning, match="to 0 in 1 week, and stays there for 9 weeks more"):
        calibration.forecast(table(FINAL * (np.arange(60) < 50)), **SETTINGS)


def test_a_line_list_that_stops_within_a_week_is_warned_of():
    days = pd.date_range("2024-01-07", "2024-03-07").repeat(20)  # to a Thursday
    cases = read_table(pd.DataFrame({"date": days}), line_list=True, period="week")
    with pytest.warns(ModelWarning, match="last case is 2 days before its last week ends"):
        forecast(cases)
    assert band(forecast(cases, horizon=2, incomplete=1))[0, 0, 1] == pytest.approx(140, abs=7)


def test_a_steady_decline_is_not():
    found = calibration.forecast(table(np.rint(1e5 * 0.7 ** np.arange(15))), **SETTINGS)
    assert band(found)[0, 0, 1] < 1e5 * 0.7**14


def test_a_delay_restores_the_forecast_and_widens_it():
    found = calibration.forecast(table(EXPORTED), reporting_delay=[0.4, 0.3, 0.2, 0.1], **SETTINGS)
    ours, final = band(found), band(forecast(table(FINAL)))
    assert ours[..., 1] == pytest.approx(final[..., 1], rel=0.05)
    assert (np.ptp(ours, axis=-1) > np.ptp(final, axis=-1)).all()
    assert "90%, 70%, 40% complete" in " ".join(found.notes)
    assert "scaled up for late reports" in repr(found)


def test_incomplete_weeks_are_a_longer_forecast_from_before_them():
    found = calibration.forecast(
        table(FINAL * np.r_[np.ones(58), 0, 0]), 1, incomplete=2, particles=400
    )
    assert (band(found)[:, 0] == band(forecast(table(FINAL[:, :58])))[:, 2]).all()
    assert found.table["reference_date"].unique() == weeks(60)[-1]


def test_unfinished_weeks_are_not_scored_against():
    found = forecast(
        table(EXPORTED), backtest=(weeks(60)[54], None), reporting_delay=[0.4, 0.3, 0.3]
    )
    assert found.scores.loc[0, "forecasts"] == 2 * (3 + 2 + 1)


def test_a_mean_delay_gives_the_shares_of_exponential_waits():
    rng = np.random.default_rng(0)
    arrivals = 7 * rng.random(10**5) + rng.exponential(12, 10**5)
    found = lateness(0, 12, 7)
    wanted = [(arrivals < 7 * age).mean() for age in range(1, 5)]
    assert found.completeness[:4] == pytest.approx(wanted, abs=0.007)
    assert found.distrusted == 1
