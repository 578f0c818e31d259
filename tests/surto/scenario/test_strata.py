"""The tables for strata, calendars and noise, and what is fitted and compared with them."""

import dataclasses

import numpy as np
import pytest

import calibration
import surto
from epimodels import Counts, Drift, Gamma, InputError, Ode, Setup, catalogue, run
from tests.epimodels.system.test_mixing import wolbachia

SCENARIO = """
days = 40
start = 2024-01-01
[model]
flows = [
  { name = "cases", from = "S", to = "I", rate = "beta * (1 - 0.5 * holiday)", by = "I" },
  { from = "I", to = "R", rate = 0.2 },
  { to = "S", rate = 5 },
]
durations = { I = { kind = "gamma", mean = 5, sd = 4 } }
[parameters]
beta = { high = 0.1, low = 0.05 }
[initial]
S = 100_000
I = 100
[calendars]
holiday = [[2024-01-10, 2024-01-15], "01-25"]
[strata.cross.age]
sizes = [10, 20, 70]
ageing = [5, 15]
reciprocal = true
merge = ["0-19", "20+"]
layers = { home = "home.csv", school = [[2, 0, 0], [0, 8, 0], [0, 0, 0]] }
[strata.cross.risk]
names = ["low", "high"]
sizes = [9, 1]
moves = { high = { low = 0.01 } }
"""


@pytest.fixture
def load(tmp_path):
    def loaded(text=SCENARIO):
        (tmp_path / "home.csv").write_text("age,0-4,5-19,20+\n0-4,1,1,2\n5-19,1,2,3\n20+,1,1,4\n")
        (tmp_path / "scenario.toml").write_text(text)
        return surto.load(tmp_path / "scenario.toml")

    return loaded


def test_the_tables_take_python_s_arguments(load):
    setup = load(SCENARIO + "[drift.beta]\nsd = 0.1\nmemory = 30").setup
    assert setup.strata.names == ("0-19/low", "0-19/high", "20+/low", "20+/high")
    ages = setup.strata.axes["age"]
    np.testing.assert_allclose(ages.layers["home"], [[80 / 30, 110 / 30], [110 / 70, 4]])
    np.testing.assert_allclose(ages.layers["school"], [[6, 0], [0, 0]])
    assert ages.ageing == (20,) and setup.drift == {"beta": Drift(0.1, 30)}
    assert setup.model.durations == (("I", Gamma(5.0, 4)),)
    holidays = setup.parameters["holiday"].by_day(setup.first_date, 40)
    assert np.flatnonzero(holidays).tolist() == [9, 10, 11, 12, 13, 14, 24]
    with pytest.raises(InputError, match="Move ageing to an axis"):
        load(SCENARIO + "[strata]\nageing = 5").setup  # noqa: B018


def test_ageing_and_columns_are_given_by_name_in_any_order(load):
    named = 'ageing = { "5-19" = 15, "0-4" = 5 }\ncolumns.k = { "20+" = 3, "0-4" = 1, "5-19" = 2 }'
    text = SCENARIO.replace("ageing = [5, 15]", named).replace('merge = ["0-19", "20+"]', "")
    ages = load(text).setup.strata.axes["age"]
    assert ages.ageing == (5, 15) and list(ages.columns["k"]) == [1, 2, 3]
    with pytest.raises(InputError, match="5-18"):
        load(text.replace('"5-19" = 15', '"5-18" = 15')).setup  # noqa: B018


@pytest.mark.thorough
def test_the_command_line_runs_them_with_a_variant_that_needs_no_calendar(load, command):
    text = SCENARIO.replace(" * (1 - 0.5 * holiday)", "").replace(
        "[initial]", 'school = "1 - holiday"\n[variants.open]\nparameters.school = 1\n[initial]'
    )
    scenario = load(text + "[sweep]\nschool = [0, 1]")
    saved = command("run", scenario.file)
    assert saved.summary["scenario"]["calendars"] == {
        "holiday": [["2024-01-10", "2024-01-15"], "01-25"]
    }


def by_label(values, dim, **options):
    table = values.isel(replicate=0, day=slice(1, None)).to_dataframe("value").reset_index()
    return calibration.Observation(table["day"], table["value"], by_stratum=table[dim], **options)


@pytest.mark.thorough
def test_a_layer_is_fitted_to_cases_along_either_axis(load):
    setup = load().setup
    cases = run(setup.with_values({"school": 0.6}), Ode()).cases.round()
    young = cases.where(cases.age == "0-19", 0)
    data = [
        by_label(cases.groupby("age").sum(), "age", of="cases"),
        by_label(young.groupby("risk").sum(), "risk", of="cases", strata="0-19"),
    ]
    fit = calibration.fit(setup, data, {"school": (0.1, 2)}, method="mle")
    assert fit.best["school"] == pytest.approx(0.6, rel=0.01)
    assert set(fit.rows["stratum"]) == {"0-19", "20+", "low", "high"}
    np.testing.assert_allclose(fit.rows["expected"], fit.rows["observed"], atol=1.5)


@pytest.mark.thorough
def test_vectors_are_observed_by_their_own_strata():
    data = by_label(run(wolbachia(), Ode()).Mi.round(), "vector_stratum", of="Mi")
    fit = calibration.fit(wolbachia(), data, {"bites": (0.05, 1)}, method="mle")
    assert fit.best["bites"] == pytest.approx(0.25, rel=1e-3)
    with pytest.raises(InputError, match="Mi is not of a"):
        calibration.fit(wolbachia(), dataclasses.replace(data, strata="a"), {"bites": (0.05, 1)})


@pytest.mark.thorough
def test_a_comparison_blames_noise_where_numbers_are_large():
    initial, drift = {"S": 1e6, "I": 1e4}, {"beta": Drift(0.5, 20)}
    setup = Setup(catalogue.sir, {"beta": 0.4, "gamma": 0.2}, initial, days=60, drift=drift)
    found = calibration.diagnose(setup, Counts(), replicates=100, seed=1)
    assert found.causes == ["noise"]
    assert "the rates are noisy" in str(found)
