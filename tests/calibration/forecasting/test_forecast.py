import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import calibration
from calibration import Observation
from epimodels import InputError, ModelWarning
from tests.calibration.forecasting.series import band, forecast, observation, seasons, table, weeks

WEEKS = weeks(120)


@pytest.fixture(scope="module")
def backtest():
    return forecast(table(seasons()), backtest=(WEEKS[60] - pd.Timedelta(days=6), WEEKS[117]))


def test_the_table_is_in_the_hubs_format(backtest):
    rows = backtest.table
    assert " ".join(rows) == (
        "model_id reference_date target horizon target_end_date location output_type "
        "output_type_id value"
    )
    assert len(rows) == 5 * 58 * 3 * 3 * 23
    assert (rows["reference_date"].unique() == WEEKS[60:118]).all()
    assert ((rows["target_end_date"] - rows["reference_date"]).dt.days == 7 * rows["horizon"]).all()
    assert (backtest.quantiles.diff("quantile") >= 0).all() and (rows["value"] % 1 == 0).all()


def test_scores_are_those_of_the_table(backtest):
    truth = table(seasons()).set_axis(["target_end_date", "location", "cases"], axis=1)
    rows = backtest.table.merge(truth)
    off, level = np.log1p(rows["cases"]) - np.log1p(rows["value"]), rows["output_type_id"]
    rows["loss"] = 2 * np.maximum(level * off, (level - 1) * off)
    wanted = rows.groupby(["model_id", "location", "horizon"])["loss"].mean()
    scores = backtest.scores.set_index(["model_id", "location", "horizon"])
    assert scores["log_wis"].loc[wanted.index].values == pytest.approx(wanted.values)
    pooled = rows.groupby("model_id")["loss"].mean()
    found = scores.loc["model", "all", "all"]
    assert found["log_wis_vs_seasonal"] == pytest.approx(pooled["model"] / pooled["seasonal"])
    ends = rows.query("model_id == 'model' and output_type_id in (0.05, 0.95)")
    low, high = (ends[n::2] for n in (0, 1))
    held = (low["value"] <= low["cases"]).values & (high["value"] >= high["cases"]).values
    assert (found["forecasts"], found["coverage_90"]) == (len(held), pytest.approx(held.mean()))


def test_the_model_and_the_ensemble_have_skill_and_honest_bands(backtest):
    rows = backtest.scores.query("location == 'all' and horizon == 'all'").set_index("model_id")
    for name in "model", "ensemble":
        assert rows.loc[name, "log_wis_vs_flat_high"] < 1
        assert 0.85 < rows.loc[name, "coverage_90"] < 0.98
    assert backtest.weights[-1, 0].sel(model_id="seasonal") < 0.1


@pytest.mark.filterwarnings("ignore:There is no (forecast from|value for)")
@pytest.mark.parametrize(("omitted", "incomplete"), [("missing", 0), ("zero", 0), ("missing", 1)])
def test_cutting_the_file_at_an_origin_changes_none_of_its_numbers(omitted, incomplete):
    rows = table(seasons(levels=(30, 300, 3, 50)))
    is_absent = (rows["place"] == "A") & (rows["week_end"] < WEEKS[100])
    is_absent |= rows["week_end"].isin(WEEKS[[20, 70]]) | (rows["cases"] == 0)
    rows, settings = rows[~is_absent], {"incomplete": incomplete, "horizon": 3 - incomplete}
    whole = forecast(
        observation(rows, omitted=omitted), backtest=(WEEKS[9], None), every=20, **settings
    )
    for origin in WEEKS[[9, 69, 109]]:
        cut = forecast(observation(rows[rows["week_end"] <= origin], omitted=omitted), **settings)
        wanted = whole.table[whole.table["reference_date"] == origin].reset_index(drop=True)
        pd.testing.assert_frame_equal(cut.table, wanted)


def test_the_seed_fixes_everything():
    first, again, other = (forecast(table(seasons(30)), seed=seed).quantiles for seed in (1, 1, 2))
    xr.testing.assert_equal(first, again)
    assert (first != other).any()


def test_chances_are_those_of_poisson_counts_that_hold_steady():
    cases = np.random.default_rng(0).poisson(20, (3, 120))
    rows = forecast(table(cases), threshold={"a": 15, "B": 24}).outlook().query("horizon == 1")
    assert rows["threshold"].tolist() == [15, 24, np.sort(cases[2])[-12]]
    assert rows["chance"].values == pytest.approx(stats.poisson.sf(rows["threshold"], 20), abs=0.1)
    assert rows["latest"].tolist() == cases[:, -1].tolist()


@pytest.mark.parametrize(
    ("cases", "lowest", "highest"),
    [
        ([0] * 60, (0, 0), (0, 2)),
        (np.random.default_rng(0).poisson(0.3, 60), (0, 0), (1, 4)),
        ([11, 9, 12, 10], (1, 9), (12, 40)),
        ([0] * 40 + [300], (0, 300), (300, 10**4)),
        ([0] * 40 + [300, 320, 310, 330], (50, 320), (330, 3000)),
        ([200, 210] * 20 + [0, 205], (20, 200), (210, 2000)),
        ([50, 55, 45] * 7 + [np.nan] * 12 + [50, np.nan, 54], (15, 48), (56, 150)),
        ([5e6, 5.1e6] * 15, (4e6, 5e6), (5.1e6, 6e6)),
    ],
    ids=["zeros", "tiny", "short", "jump", "new level", "slip", "gaps", "huge"],
)
def test_awkward_series_get_sensible_bands(cases, lowest, highest):
    found = forecast(table(cases))
    low, _, high = band(found)[0, 0]
    assert lowest[0] <= low <= lowest[1] and highest[0] <= high <= highest[1]
    assert np.isfinite(found.quantiles).all()


def test_a_series_that_doubles_goes_on_rising():
    assert (
        band(forecast(observation(table(2.0 ** np.arange(12)))))[0, :, 1] > 2 * 2048 * 0.8
    ).all()


def test_a_place_whose_last_rows_are_missing_is_named():
    cases = seasons(40)
    cases[1, -2:] = np.nan
    with pytest.warns(ModelWarning, match=r"no value for 2019-10-05 in 1 location \(B\)"):
        assert forecast(table(cases)).outlook()["latest"][3] == cases[1, -3]


def test_a_place_that_stopped_reporting_is_named_and_left_out():
    cases = seasons(40)
    cases[0, 30:] = np.nan
    with pytest.warns(ModelWarning, match=r"no forecast from 2019-10-05 for 1 location \(A\)"):
        found = forecast(table(cases))
    assert found.table["location"].unique().tolist() == ["B", "C"]


@pytest.mark.thorough
def test_daily_data_keep_their_weekend_dips():
    days = pd.date_range("2024-01-01", periods=110)  # to a Friday
    cases = np.random.default_rng(0).poisson(np.where(days.day_of_week > 4, 100, 400))
    found = forecast(Observation(days, cases, of="cases"))
    for name in "model", "autoregression", "ensemble":
        assert band(found, name)[0, :, 1] == pytest.approx([100, 100, 400], rel=0.15)


@pytest.mark.thorough
def test_monthly_data_follow_their_season():
    months = pd.period_range("2015-01", periods=96, freq="M").astype(str)
    means = 200 * np.exp(1.5 * np.sin(2 * np.pi * np.arange(99) / 12))
    cases = np.random.default_rng(0).poisson(means[:96])
    found = forecast(pd.DataFrame({"month": months, "cases": cases}))
    for name in "model", "ensemble":
        assert band(found, name)[0, :, 1] == pytest.approx(means[96:], rel=0.25)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"incomplete": 27}, "at least 4 weeks of data, besides the 27"),
        ({"horizon": 0}, "horizon"),
        ({"backtest": ("2018-01-01", None)}, "can begin from 2019-01-26 to 2019-07-27"),
        ({"backtest": ("2019-06-01", "2019-05-01")}, "before it begins"),
        ({"backtest": (50, 90)}, "Give a date"),
        ({"backtest": "2019-06-01"}, "first and last"),
        ({"every": 2}, "origins of a backtest"),
        ({"estimate": {"beta": (0, 1)}}, "takes no estimate"),
        ({"threshold": {"Z": 3}}, "unknown location 'Z'"),
        ({"reporting_delay": [0.3, 0.6, 0.9]}, "add up to 1"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        forecast(table(seasons(30)), **settings)


def test_the_built_in_model_takes_no_account_of_reports_from_the_user():
    with pytest.raises(InputError, match=r"Remove delay.*reporting_delay"):
        calibration.forecast(observation(table(seasons(30)), delay=3))


def test_plots(backtest):
    assert backtest.plot("b").get_title("left") == "B"
    assert len(backtest.plot_scores().get_legend().texts) == 5
    with pytest.raises(InputError, match="Name one"):
        backtest.plot()


@pytest.fixture
def dengue(shared):
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "dengue_backtests.py"))
    return lambda *arguments: example["scores"](shared / "data", *arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("places", "flat", "autoregression", "most"),
    [("states", 0.4158, 0.2223, 0.6), ("regions", 0.4286, 0.3170, 0.8)],
)
def test_dengue_four_weeks_ahead(dengue, places, flat, autoregression, most):
    """The first two figures are those of an independent program."""
    rows = dengue(places, range(1, 5))
    assert rows.loc["flat", "log_wis"] == pytest.approx(flat, rel=0.02)
    assert rows.loc["autoregression", "log_wis"] == pytest.approx(autoregression, rel=0.05)
    assert rows.loc["model", "over_flat"] <= most
    assert rows.loc["ensemble", "log_wis"] <= autoregression
    assert rows.loc[["model", "ensemble"], "coverage_90"].between(0.85, 0.95).all()


@pytest.mark.slow
def test_dengue_a_season_ahead(dengue):
    scores = dengue("states", range(16, 68), 4)["log_wis"]
    assert scores["ensemble"] <= scores["seasonal"]


@pytest.mark.thorough
def test_cutting_years_off_a_real_file_changes_nothing_either(shared):
    rows = pd.read_csv(shared / "data/brazil/states_weekly.csv").query(
        "state in ('BA', 'RR', 'SP')"
    )
    whole = forecast(rows, backtest=("2014-01-05", None), every=440).table
    cut = forecast(rows[rows["week_start"] <= "2014-01-05"], horizon=2).table
    pd.testing.assert_frame_equal(cut, cut.drop(columns="value").merge(whole))
