import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibration
import epimodels
from calibration import Observation
from calibration.forecasting.scoring import LEVELS
from epimodels import Birth, Counts, Flow, InputError, Model, ModelWarning, Setup, Strata
from tests.calibration.forecasting.series import band, forecast

pytestmark = pytest.mark.thorough
ARRIVALS = Model(Birth("I", "rate", name="onset"))
DAYS = 7 * np.arange(1, 9)


def test_the_doubt_in_an_unknown_joins_that_of_the_reports():
    """Poisson counts at an unknown rate are followed by negative binomial ones."""
    cases = [388, 412, 395, 420]
    data = Observation(DAYS[:4], cases, of="onset")
    setup = Setup(ARRIVALS, {}, {"I": 0}, days=1)
    found = calibration.forecast(data, 1, setup=setup, estimate={"rate": (1, 500)})
    wanted = stats.nbinom.ppf(LEVELS[2:-2], sum(cases), 4 / 5)
    assert band(found, "model", LEVELS[2:-2])[0, 0] == pytest.approx(wanted, abs=3)
    assert found.fit.estimates.loc["rate", "value"] == pytest.approx(np.mean(cases) / 7, rel=1e-3)


def test_a_random_engine_goes_on_from_the_state_that_the_data_show():
    """Each of those who are left stays another day with the chance exp(-0.1)."""
    setup = Setup(Model(Flow("I", "R", 0.1)), {}, {"I": 200}, days=1, start="2024-03-01")
    data = Observation([1, 2, 3, 4], [177, 155, 135, 118], of="I", noise="normal", sd=0.3)
    found = calibration.forecast(data, 2, setup=setup, engine=Counts(dt=1))
    for ahead, own in enumerate(band(found, "model")[0], 1):
        wanted = stats.binom.ppf([0.05, 0.5, 0.95], 118, np.exp(-0.1 * ahead))
        assert own == pytest.approx(wanted, abs=1.2)
    assert found.outlook()["target_end_date"].astype(str).tolist() == ["2024-03-06", "2024-03-07"]


def test_each_origin_is_fitted_to_its_own_past_and_a_loser_is_told():
    cases = np.rint(20 * 1.5 ** np.arange(8))
    setup = Setup(ARRIVALS, {}, {"I": 0}, days=1)
    given = {"setup": setup, "estimate": {"rate": (0.1, 500)}, "horizon": 1}
    whole = forecast(Observation(DAYS, cases, of="onset"), backtest=(35, 49), **given)
    cut = forecast(Observation(DAYS[:6], cases[:6], of="onset"), **given)
    wanted = whole.table.query("reference_date == 42").reset_index(drop=True)
    pd.testing.assert_frame_equal(cut.table, wanted)
    assert band(cut, "model")[0, 0, 1] == pytest.approx(cases[:6].mean(), abs=2)
    for found in whole, cut:
        assert repr(found).split("\n")[1].startswith("The model loses to the baselines flat")


def test_strata_are_locations_and_a_series_counts_as_known():
    rates = pd.DataFrame({"young": 1000.0, "old": 10.0 + np.arange(60)}).rename_axis("day")
    strata = Strata(["young", "old"], sizes=[0.5, 0.5])
    setup = Setup(ARRIVALS, {"rate": rates}, {"I": 0}, days=1, strata=strata)
    groups = ["young"] * 4 + ["old"] * 4
    data = Observation(
        [*DAYS[:4]] * 2, [7000] * 4 + [90, 140, 190, 240], of="onset", by_stratum=groups
    )
    with pytest.warns(ModelWarning, match="future of rate as known"):
        rows = calibration.forecast(data, 2, setup=setup).outlook(model_id="model")
    daily = epimodels.run(dataclasses.replace(setup, days=42), epimodels.Ode())["onset"][0]
    for row in rows.itertuples():
        own = daily.sel(
            stratum=row.location, day=slice(row.target_end_date - 6, row.target_end_date)
        )
        assert row.median == pytest.approx(own.sum().item(), rel=0.01)
    assert len(rows) == 4


def test_an_intervention_after_the_data_acts_on_the_forecast():
    later = [epimodels.Change("rate", factor=0.5, start=35)]
    setup = Setup(ARRIVALS, {}, {"I": 0}, days=1, interventions=later)
    data = Observation(DAYS[:4], [7000] * 4, of="onset")
    found = calibration.forecast(data, 2, setup=setup, estimate={"rate": (1, 5000)})
    assert band(found, "model")[0, :, 1] == pytest.approx([7000, 3500], rel=0.005)


def test_a_row_of_an_odd_length_still_informs_the_fit():
    data = Observation([2, 9, 16, 23, 30], [200] + [700] * 4, of="onset", period=[2, 7, 7, 7, 7])
    setup = Setup(ARRIVALS, {}, {"I": 0}, days=1)
    with pytest.warns(ModelWarning, match="day 2 are not of one week"):
        found = calibration.forecast(data, 1, setup=setup, estimate={"rate": (1, 5000)})
    assert found.fit.estimates.loc["rate", "value"] == pytest.approx(100, rel=1e-3)


def test_a_filter_that_collapses_says_so():
    data = Observation(DAYS[:4], [70, 70, 70, 900], of="onset")
    with pytest.warns(ModelWarning, match="lost track of the data: the filter collapsed.*day 28"):
        forecast(data, setup=Setup(ARRIVALS, {"rate": 10}, {"I": 0}, days=1), engine=Counts(dt=1))


def test_another_observation_s_late_rows_are_not_taken_as_final():
    data = [Observation(DAYS[:6], [700] * 4 + [560, 350], of="onset")] * 2
    given = {"setup": Setup(ARRIVALS, {}, {"I": 0}, days=1), "estimate": {"rate": (1, 5000)}}
    found = forecast(data, reporting_delay=[0.5, 0.3, 0.2], **given)
    assert found.fit.estimates.loc["rate", "value"] == pytest.approx(100, rel=1e-3)


@pytest.mark.thorough
def test_an_origin_before_another_observation_begins_goes_without_it():
    setup = Setup(ARRIVALS, {}, {"I": 1}, days=56)
    cases = Observation(DAYS, [70] * 8, of="onset", reporting=1)
    late = Observation(DAYS[-1:], [35], of="onset", period=7)
    sentinel = Observation(DAYS, [7] * 8, of="onset")
    unknowns = {"rate": (1, 100), "reporting_2": (0.01, 1), "reporting_3": (0.01, 1)}
    found = calibration.forecast(
        [cases, late, sentinel], 1, setup=setup, estimate=unknowns, backtest=(42, 49)
    )
    assert found.fit.estimates["value"].to_dict() == pytest.approx(
        {"rate": 10, "reporting_3": 0.1}, rel=1e-3
    )


def test_a_survey_is_refused_by_name():
    data = Observation(DAYS, [3] * 8, of="I", noise="binomial", trials=50)
    with pytest.raises(InputError, match="survey cannot be forecast"):
        calibration.forecast(data, setup=Setup(ARRIVALS, {"rate": 1}, {"I": 0}, days=1))
