import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from scipy.stats import nbinom

SIR = """
days = 20
start = 2024-02-27
[model]
name = "sir"
[initial]
S = 990
I = 10
"""


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "sir.toml").write_text(SIR)
    return tmp_path / "sir.toml"


def test_the_output_folder(command, scenario):
    done = command("run", scenario, "--quiet", engine="agents", replicates=3, dt=0.5, seed=7)
    assert (done.exit_code, done.output) == (0, "")
    series = pd.read_csv(done.out / "series.csv")
    assert list(series) == ["replicate", "day", "date", "S", "I", "R", "infection", "recovery"]
    assert series.iloc[0].tolist() == [0, 0, "2024-02-27", 990, 10, 0, 0, 0]
    assert series["date"][2] == "2024-02-29"
    flows = pd.read_csv(done.out / "flows.csv")
    assert list(flows) == ["replicate", "date", "infection", "recovery"]
    assert flows.iloc[0].tolist() == [0, "2024-02-27", *series.loc[1, ["infection", "recovery"]]]
    with xr.open_dataset(done.out / "result.nc") as result:
        assert result.I.values.ravel().tolist() == series["I"].tolist()
    summary = done.summary
    assert [summary[key] for key in ("format", "seed", "step", "warnings")] == [1, 7, 0.5, []]
    assert summary["r0"] == pytest.approx(3)
    assert summary["scenario"]["parameters"] == {"beta": 0.3, "gamma": 0.1}
    assert "http" not in (done.out / "report.html").read_text("utf-8").split("base64")[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("dayz=3", "unknown key 'dayz'. Did you mean 'days'?"),
        ("days=many", "days: it should be a valid integer, not 'many'"),
        ("model.name=sirr", "Did you mean 'sir'?"),
        ("engine=agent", "Did you mean 'agents'?"),
        ("parameters.bta=1", "Did you mean 'beta'?"),
        ("parameters.beta=-1", "'beta' is negative"),
        ("space.kind=lot", "space: unknown kind 'lot'. Did you mean 'lots'?"),
        ("space.kind=lots", "lots need `rows` and `columns`"),
        ("places.file=nowhere.csv", "file not found"),
        ("days.x=1", "holds one value"),
    ],
)
def test_bad_input_exits_2_with_one_message(command, scenario, change, message):
    done = command("run", scenario, "--set", change)
    assert done.exit_code == 2
    assert message in done.stderr
    assert "sir.toml" in done.stderr
    assert done.stderr.count("\n") == 1
    assert not done.out.exists()


def test_a_missing_scenario_offers_its_neighbour(command, scenario):
    done = command("run", scenario.with_name("sri.toml"))
    assert (done.exit_code, "Did you mean 'sir.toml'?" in done.stderr) == (2, True)


def test_a_failed_computation_exits_1(command, scenario):
    flows = '[{to = "S", rate = "S ** 2"}, {from = "S", to = "I", rate = 0}]'
    done = command("run", scenario, "--set", f"model.flows={flows}")
    assert (done.exit_code, "solver failed" in done.stderr) == (1, True)


def test_users_text_stays_text(command, scenario):
    names = ["=1+1", "<script>alert(1)</script>", r"$\oops$, x"]
    table = pd.DataFrame({"name": names, "latitude": [0, 1, 2], "longitude": [0, 2, 1]})
    table.to_csv(scenario.with_name("towns.csv"), index=False)
    done = command("run", scenario, "--set", "places.file=towns.csv")
    assert pd.read_csv(done.out / "places.csv")["place"][:3].tolist() == ["'=1+1", *names[1:]]
    assert "<script>alert" not in (done.out / "report.html").read_text("utf-8")


def test_the_command_line_starts_without_jax():
    check = "import sys, surto.cli; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "False"


@pytest.mark.thorough
def test_the_demo(command):
    done = command("demo")
    assert done.exit_code == 0
    assert done.summary["converged"] and done.summary["warnings"] == []
    assert (done.summary["verdict"], done.summary["causes"]) == ("differ", ["small_numbers"])
    estimates = {name: each["value"] for name, each in done.summary["estimates"].items()}
    assert [*estimates.values()] == pytest.approx(school_by_scipy(), rel=2e-3)
    assert sum(path.stat().st_size for path in done.out.iterdir()) < 20e6

    assert pd.read_csv(done.out / "places.csv")["place"].nunique() == 417
    series = pd.read_csv(done.out / "series.csv")
    assert 0.03 < series["infection"].sum() / (series["Hs"] + series["Hr"])[0] < 0.25
    assert series["infection"].iloc[-1] < series["infection"].max() / 2

    page = (done.out / "report.html").read_text("utf-8")
    for words in "modelled, not observed", "GeoNames", "illustrative", "100% of them lie in":
        assert words in page
    paragraphs = re.findall(r"<(?:p|figcaption)\b[^>]*>([^<]+)", page)
    assert len(paragraphs) == len({*paragraphs}) > 30
    targets = re.findall(r'href="#([\w-]+)"', page)
    assert len(targets) > 10 and all(page.count(f'id="{target}"') == 1 for target in targets)


def school_by_scipy():
    """The most likely beta, gamma and dispersion, with four stages in bed."""
    in_bed = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]

    def slopes(_, counts, beta, gamma):
        flows = np.r_[beta * counts[0] * counts[1] / 763, gamma * counts[1], counts[2:] * 4 / 3]
        return np.r_[0, flows[:-1]] - flows

    def surprise(logs):
        beta, gamma, size = np.exp(logs)
        start, days = [762, 1, 0, 0, 0, 0], range(1, 15)
        found = solve_ivp(
            slopes, (0, 14), start, t_eval=days, args=(beta, gamma), rtol=1e-9, atol=1e-9
        )
        return -nbinom.logpmf(in_bed, size, size / (size + found.y[2:].sum(0))).sum()

    return np.exp(minimize(surprise, np.log([3, 1.5, 30]), method="Nelder-Mead").x)
