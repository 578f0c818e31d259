import pandas as pd
import pytest
import xarray as xr

pytestmark = pytest.mark.thorough

# A model of the user's own, in which people also infect people, and females their eggs.
SCENARIO = """
engine = "agents"
days = 30
start = 2024-01-01

[model]
populations = { people = ["S", "I", "R"], midges = ["U", "W"] }
hosts = ["people"]
flows = [
  { from = "S", to = "I", rate = "bite * 0.3", by = "W", name = "bitten" },
  { from = "S", to = "I", rate = 0.2, by = "I", name = "touched" },
  { from = "I", to = "R", rate = 0.2 },
  { from = "U", to = "W", rate = "bite * 0.3", by = "I", over = "people" },
  { to = "U", rate = "0.1 * (midges - 0.5 * W)" },
  { to = "W", rate = "0.1 * 0.5 * W" },
  { from = "U", rate = 0.1 },
  { from = "W", rate = 0.1 },
]

[parameters]
bite = 0.5

[initial]
S = 980
I = 20
U = 2000

[space]
kind = "town"
buildings = 100
rain = 6
areas = { west = [0, 0, 100, 500] }
temperature = { file = "weather.csv", column = "mean" }
clinics = { visits = 3 }

[snapshots]
frames = 2

[[interventions]]
kind = "site_removal"
share = 0.5
start = 2024-01-10
area = "west"
"""


@pytest.fixture
def scenario(tmp_path):
    days = pd.date_range("2024-01-01", periods=31, name="date")
    pd.DataFrame({"mean": 26}, days).to_csv(tmp_path / "weather.csv")
    (tmp_path / "town.toml").write_text(SCENARIO)
    return tmp_path / "town.toml"


def test_a_town_runs_from_a_scenario(command, scenario):
    done = command("run", scenario)
    assert done.exit_code == 0, done.output
    series, buildings = (pd.read_csv(done.out / f"{n}.csv") for n in ("series", "buildings"))
    assert min(series["bitten"].sum(), series["touched"].sum(), series["W_births"].sum()) > 10
    assert buildings["infections"].sum() == series["bitten"].sum() + series["touched"].sum()
    assert buildings["catches"].sum() == series["trap_catches"].sum()
    assert buildings["residents"].sum() == 1000 and series["clinic_visits"].max() == 3
    with xr.open_dataset(done.out / "town.nc") as seen:
        assert (seen["females"].sum("building").values == series["U"] + series["W"]).all()
    assert "Assigned at random" in " ".join(done.summary["town"]["notes"])
    report = (done.out / "report.html").read_text("utf-8")
    assert "Where infections happened" in report and "data:image/gif" in report


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("space.clinics.bed", 3, "Did you mean 'beds'"),
        ("space.mosquitoes.mating", 7, "mating must be a number"),
        ("space.temperature.column", "means", "'mean'"),
        ("space.buildings", "absent.shp", "there is no file"),
    ],
)
def test_its_mistakes_are_explained(command, scenario, key, value, words):
    done = command("run", scenario, **{key: value})
    assert done.exit_code == 2 and words in " ".join(done.output.split())
