import numpy as np
import pandas as pd
import pytest
import xarray as xr

SCENARIO = """
days = 200
analyses = ["endemic"]
model.name = "sir"
initial = { S = 990, I = 10 }

[variants."=masks <b>"]
parameters.beta = 0.2

[sweep]
beta = { from = 0.2, to = 0.4, points = 3 }
"""


@pytest.fixture
def scenario(tmp_path):
    (path := tmp_path / "town.toml").write_text(SCENARIO)
    return path


@pytest.mark.thorough
def test_variants_and_a_sweep_reach_the_folder_and_the_report(command, scenario):
    done = command("run", scenario)
    assert done.exit_code == 0, done.output
    cases = pd.read_csv(done.out / "sweep.csv", index_col="beta")["cases"]
    left = 990 - cases[[0.3, 0.4]]
    np.testing.assert_allclose(np.log(990 / left), [3, 4] * (1 - left / 1000), rtol=1e-4)
    (row,) = done.summary["averted"]
    assert row["averted"] == pytest.approx(cases[0.3] - cases[0.2])
    assert row["low"] is None
    assert pd.read_csv(done.out / "averted.csv")["variant"].tolist() == ["'=masks <b>"]
    baseline = xr.load_dataset(done.out / "result.nc")
    variants, swept = (xr.load_dataset(done.out / f"{name}.nc") for name in ("variants", "sweep"))
    np.testing.assert_allclose(baseline.I, variants.I.sel(variant="baseline"))
    np.testing.assert_allclose(baseline.I, swept.I.sel(beta=0.3), rtol=1e-6)
    page = (done.out / "report.html").read_text("utf-8")
    assert f"“=masks &lt;b&gt;” averts {row['averted']:.4g} cases" in page
    turn = int((baseline.S[0] < 1000 / 3).argmax("day"))
    assert f"Rt is 2.97 on day 0, and is first below 1 on day {turn}." in page
    assert done.summary["endemic"] is None and "nothing renews the susceptible" in page
    assert done.summary["growth_rate"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("variants.late.parameters.betta", 1, "variant 'late'"),
        ("variants.late.parameter.beta", 1, "Did you mean 'parameters'"),
        ("sweep.beta.pionts", 1, "Did you mean 'points'"),
        ("sweep.gamma", "[0.1, -1]", "gamma = -1"),
    ],
)
def test_a_mistake_is_named(command, scenario, key, value, message):
    done = command("run", scenario, **{key: value})
    assert done.exit_code == 2
    assert message in " ".join(done.output.split())
