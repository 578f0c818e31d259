import numpy as np
import pandas as pd
import pytest
import xarray as xr

import surto
from agents import Agents
from agents.town import Mosquitoes, Town
from epimodels import Ode, Setup, catalogue, run
from surto.studies.fabiano import Settings, checks, equations, inputs, outbreak


def test_stages_last_as_equations_6_1_and_6_2_say():
    ripening, aquatic = checks.stage_days([12, 21, 25, 28.4])
    np.testing.assert_allclose(ripening, [4.8, 3, 3.8, 4.48], rtol=0.01)
    np.testing.assert_allclose(aquatic, [21, 12, 8, 11.4], rtol=0.001)


def test_the_traps_profile_is_a_mean_for_each_trap_read(tmp_path):
    weeks = pd.date_range("2021-01-03", periods=104, freq="7D", name="week_start")
    records = {"trap_records": [None, *[10] * 51, *[20] * 52], "aedes_aegypti": 40}
    pd.DataFrame(records, weeks).to_csv(tmp_path / "traps.csv")
    profile = inputs.trap_profile(Settings(traps=tmp_path / "traps.csv"))
    assert profile.tolist() == [2, *[3] * 51]


def test_the_equations_take_each_days_emergence_and_its_temperatures_rates():
    town = Town(1, temperature=pd.Series([25.0, 15.0, 30.0, 30.0]))
    setup = Setup(catalogue.zhao_yellow_fever, {}, {"Sh": 90, "Ih": 10, "Sv": 500}, days=3)
    runs = xr.Dataset({"emergence": (("replicate", "day"), [[0, 10, 0, 50], [0, 30, 0, 90]])})
    daily = equations.seasonal_parameters(town, setup, runs)
    np.testing.assert_allclose((daily["mu_v"] * daily["m"] * 100)[:3], [20, 0, 70])
    heat = np.array([25, 15, 30])
    death = np.polyval([3.809e-6, -3.408e-4, 1.116e-2, -0.159, 0.8692], heat)
    incubation_days = 4 + np.exp(5.15 - 0.123 * heat)
    np.testing.assert_allclose(daily["mu_v"][:3], 0.05 * death / death[0])
    np.testing.assert_allclose(daily["sigma_v"][:3], 0.1 * incubation_days[0] / incubation_days)


@pytest.mark.thorough
def test_the_equations_females_follow_the_towns_into_winter_and_answer_to_vector_control():
    settings = Settings(people=1000, mosquitoes=20)
    town = Town(100, **inputs.weather(settings))
    in_town, mixed = outbreak.setups(settings, females=12_000)
    runs = run(in_town, Agents(town), seed=1)
    seasonal = mixed.with_values(equations.seasonal_parameters(town, in_town, runs))
    control = {"removed": outbreak.REMOVED, "spraying": outbreak.SPRAYING}
    usual, controlled = (
        equations.females(run(seasonal.with_values(each), Ode()))[0] for each in ({}, control)
    )
    assert usual[-1] < 0.2 * usual.max()
    # Given the births, deaths are binomial, and so vary less than a Poisson count. Emerging at
    # noon, and not all day, moves the count by under 1%.
    error = 4 * np.sqrt(usual) + 0.01 * usual
    assert (abs(equations.females(runs)[0] - usual) < error).all()

    left, sprayed = controlled / usual, outbreak.RESPONSE + outbreak.SPRAYED_DAYS
    np.testing.assert_allclose(left[: outbreak.RESPONSE + 1], 1, rtol=1e-4)
    assert left[sprayed] < 0.2
    assert left[-1] == pytest.approx(1 - outbreak.REMOVED, rel=0.01)


@pytest.mark.slow
def test_without_a_map_no_gap_is_left_between_the_town_and_the_seasonal_equations():
    heat = inputs.weather(Settings())["temperature"]
    town = Town(1, temperature=heat, mosquitoes=Mosquitoes(mating=1))
    initial = {"Sh": 9900, "Ih": 100, "Sv": 30_000}
    setup = Setup(catalogue.zhao_yellow_fever, {"m": 5}, initial, days=240, start=outbreak.START)
    runs = run(setup, Agents(town), replicates=8, seed=1)
    curve = run(setup.with_values(equations.seasonal_parameters(town, setup, runs)), Ode())
    totals = runs["infection"].sum("day").values
    error = totals.std(ddof=1) / np.sqrt(len(totals))
    assert totals.mean() == pytest.approx(float(curve["infection"].sum()), abs=4 * error)
    # Some 60,000 events of each kind give four errors of 1.6%; the newborn also miss some meals.
    np.testing.assert_allclose(equations.biting(setup, runs), 1, atol=0.03)


def obtained(output):
    return {finding["what"]: finding for finding in output.summary["findings"]}


@pytest.mark.slow
def test_a_small_study_keeps_its_books_and_answers_to_its_interventions():
    output = surto.reproduce("fabiano", {"people": 1000, "replicates": 2, "mixed_replicates": 1})
    findings = obtained(output)
    # So few people are too noisy for the checks against the equations.
    failed = [what for what, f in findings.items() if f["passed"] not in (True, None)]
    assert all(what.startswith("One building") for what in failed)
    assert findings["Mosquitoes unaccounted for"]["obtained"] == 0
    assert findings["Equations with the town's season: largest gap in females, %"]["passed"]
    table, _ = [block for block in output.page.sections[2].blocks if hasattr(block, "rows")]
    infections = {row[0]: row[1] for row in table.rows}
    assert infections["both"] < infections["baseline"]
    by_equations = {row[0]: row[table.headers.index("Infections, ODE")] for row in table.rows}
    assert by_equations["vector control"] < by_equations["baseline"]
    for _, mean, spread, *_ in table.rows:
        least, most = (int(count.replace(",", "")) for count in spread.split(" to "))
        assert mean == round((least + most) / 2)


@pytest.mark.slow
def test_the_real_neighbourhood_follows_the_traps_season(shared):
    names = {
        "buildings": "buildings.geojson",
        "streets": "streets.geojson",
        "weather": "daily_weather_2012.csv",
        "traps": "mosquito_trap_weekly_2019_2023.csv",
    }
    files = {key: str(shared / "data/porto_alegre" / name) for key, name in names.items()}
    output = surto.reproduce("fabiano", files | {"replicates": 1})
    assert output.summary["passed"]
    assert obtained(output)["Correlation with the real traps"]["obtained"] > 0.7
