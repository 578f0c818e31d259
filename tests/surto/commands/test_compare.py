"""`surto compare`, from scenario to report."""

import html

import pandas as pd
import pytest

import epimodels
import surto

SIR = """
days = 60
replicates = 20
[model]
name = "sir"
[parameters]
beta = 0.4
gamma = 0.2
[initial]
S = 4900
I = 100
"""


@pytest.fixture
def scenario(tmp_path):
    (file := tmp_path / "sir.toml").write_text(SIR)
    return file


def report(done):
    return html.unescape((done.out / "report.html").read_text("utf-8"))


@pytest.mark.thorough
def test_the_report_opens_with_the_verdict_and_the_reason(command, scenario):
    done = command("compare", scenario, dt=1, **{"parameters.beta": 2, "parameters.gamma": 0.5})
    assert done.exit_code == 0
    assert (done.summary["verdict"], done.summary["causes"][0]) == ("differ", "step")
    page = report(done)
    assert "because the time step is too long.</h1>" in page
    assert "the shares depend on the order" in page
    assert done.summary["effective"]["estimates"]["R0"]["given"] == pytest.approx(4)
    gaps = pd.read_csv(done.out / "gaps.csv").set_index("measure")
    assert gaps.loc["I", "gap"] == pytest.approx(done.summary["gaps"]["I"]["gap"])


@pytest.mark.thorough
def test_another_scenario_as_reference_and_tuning_to_it(command, scenario, tmp_path):
    (tmp_path / "slow.toml").write_text(SIR.replace("0.4", "0.33"))
    tuning = '{parameter = "beta", between = [0.25, 0.5], replicates = 20}'
    done = command("compare", scenario, **{"compare.against": "slow.toml", "compare.tune": tuning})
    assert (done.summary["verdict"], done.summary["causes"]) == ("differ", [])
    assert "not the same model" in report(done)
    assert done.summary["tuned"]["beta"]["value"] == pytest.approx(0.33, rel=0.03)


def test_runs_from_a_file(command, scenario, tmp_path):
    loaded = surto.load(scenario)
    runs = epimodels.run(loaded.setup, loaded.build_engine("agents"), replicates=20)
    table = runs[["S"]].rename(S="<b>well").to_dataframe()
    table.to_csv(tmp_path / "runs.csv")
    keys = {"compare.runs.file": "runs.csv", "compare.variables": '{S = "<b>well"}'}
    assert command("compare", scenario, **keys).summary["verdict"] == "agree"
    done = command("compare", scenario, **keys, **{"parameters.beta": 0.5})
    assert done.summary["verdict"] == "differ" and "attack rate does not match" in report(done)


@pytest.mark.slow
def test_places_and_strata_are_each_compared(command, scenario, tmp_path):
    (tmp_path / "towns.csv").write_text("name,population\n<b>Big,400000\nSmall,2000\n")
    keys = {
        "engine": "counts",
        "places.file": "towns.csv",
        "strata.names": '["young", "old"]',
        "initial.S": "0.9995 * population",
        "initial.I": "0.0005 * population",
        "replicates": 100,
    }
    done = command("compare", scenario, **keys, **{"compare.effective": "[]"})
    gaps = pd.read_csv(done.out / "gaps.csv").groupby("name")["verdict"].agg(set)
    assert gaps["<b>Big"] == gaps["old"] == {"agree"} and "differ" in gaps["Small"]
    assert (done.summary["verdict"], done.summary["causes"]) == ("differ", ["small_numbers"])
    assert "<b>Big" not in (done.out / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("reference", "pairwize", "Did you mean 'pairwise'"),
        ("tolerance", 5, "such as 0.05"),
        ("effective", '["bta"]', "Did you mean 'beta'"),
        ("predict_after", 10, "needs an [[observe]] table"),
        ("rank", "true", "needs an [[observe]] table"),
    ],
)
def test_bad_keys(command, scenario, key, value, message):
    done = command("compare", scenario, **{f"compare.{key}": value})
    assert done.exit_code == 2 and message in " ".join(done.output.split())


@pytest.mark.slow
def test_the_ward_is_compared_with_its_own_mean_field(command, shared):
    summary = command("compare", shared / "scenarios" / "ward_network.toml").summary
    assert summary["r0"] == pytest.approx(0.02 * (2 * 1139 / 75) / 0.2)
    assert summary["verdict"] == "differ"
    assert set(summary["causes"]) == {"contact_structure", "small_numbers"}


@pytest.mark.slow
def test_both_are_fitted_to_the_school_outbreak_and_scored(command, shared):
    keys = {"compare.predict_after": 7, "fit.method": "abc", "fit.particles": 100}
    done = command("compare", shared / "scenarios" / "school_fit.toml", **keys)
    scores = done.summary["prediction"]["scores"]
    assert scores.keys() == {"ode", "agents"}
    assert all(0 < each["crps"] < 100 for each in scores.values())  # the data reach 298
    assert "predicted the 7 values after it" in report(done)
