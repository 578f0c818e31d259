import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize

pytestmark = pytest.mark.thorough

PAIRS = """
engine = "agents"
days = 40
dt = 0.25
replicates = 4
record = ["infections"]
model.name = "sir"
parameters = { beta = "0.1 * frailty", gamma = 0.25, home = 2, friends = 0 }
initial = { S = 500, I = 500 }
[space]
kind = "groups"
file = "people.csv"
per_contact = true
layers = { home = "casa", friends = { file = "friends.csv" } }
"""
TRACING = """
[[variants.traced.interventions]]
kind = "detection"
compartments = "I"
delay = { kind = "gamma", mean = 0.5, shape = 2 }
isolation = 99
[[variants.traced.interventions]]
kind = "tracing"
layers = "home"
"""


@pytest.fixture
def pairs(tmp_path):
    rows = "".join(f"p{n};{n // 2};1,5\n" for n in range(1000))
    (tmp_path / "people.csv").write_text(f"id;casa;frailty\n{rows}")
    (tmp_path / "friends.csv").write_text("source,target\np1,p2\n")
    (file := tmp_path / "pairs.toml").write_text(PAIRS)
    return file


def test_a_table_is_run_and_its_baseline_recorded(command, pairs):
    pairs.write_text(PAIRS + TRACING)
    done = command("run", pairs)
    table, result = (
        pd.read_csv(done.out / "infections.csv"),
        xr.load_dataset(done.out / "result.nc"),
    )
    later = table.dropna(subset="infector")
    assert len(later) == result["infection"].sum() and len(table) - len(later) == 2000
    homes = [later[who].str[1:].astype(int) // 2 for who in ("infected", "infector")]
    assert (homes[0] == homes[1]).all()
    home = done.summary["transmission"]["layers"]["home"]
    assert home["secondary_attack_rate"] == pytest.approx(0.3 / 0.55, abs=0.07)
    assert "Who infected whom" in (done.out / "report.html").read_text("utf-8")
    traced = xr.load_dataset(done.out / "variants.nc").sel(variant="traced")
    assert traced["infection"].sum() < len(later) / 2 and traced["traced"].sum() > 500


def test_the_ode_takes_the_groups_mean_field(command, pairs):
    done = command("run", pairs, engine="ode", days=300)
    assert done.summary["r0"] == pytest.approx(1.2)
    left = optimize.brentq(lambda s: 0.5 * np.exp(-1.2 * (1 - s)) - s, 0, 0.5)
    assert pd.read_csv(done.out / "series.csv")["S"].iloc[-1] == pytest.approx(1000 * left, 1e-4)
    assert any("no infections were recorded" in each for each in done.summary["warnings"])


UNEQUAL = """
engine = "agents"
days = 60
replicates = 8
model.name = "sir"
parameters = { beta = "0.1 * risk", gamma = 0.25, home = 4, community = 2 }
traits.risk = { kind = "gamma", shape = 1 }
initial = { S = 4900, I = 100 }
space = { kind = "groups", layers = { home = "household", community = "*" } }
"""


@pytest.mark.parametrize(
    ("home", "community", "causes"),
    [
        (4, 2, {"contact_structure", "traits"}),
        pytest.param(0, 6, {"traits"}, marks=pytest.mark.slow),
    ],
)
def test_compare_parts_clustering_from_traits(command, tmp_path, home, community, causes):
    (file := tmp_path / "unequal.toml").write_text(UNEQUAL)
    layers = {"parameters.home": home, "parameters.community": community}
    summary = command("compare", file, **layers).summary
    assert summary["verdict"] == "differ" and {*summary["causes"]} == causes


@pytest.mark.slow
def test_influenza_in_homes_classes_and_workplaces(command, shared):
    done = command("run", shared / "scenarios" / "households.toml")
    table, series = (pd.read_csv(done.out / f"{name}.csv") for name in ("infections", "series"))
    assert [*table][:5] == ["replicate", "day", "infected", "infector", "layer"]
    assert table["infector"].count() == series["infection"].sum() == len(table) - 1000
    assert {*table["layer"].dropna()} == {"home", "school", "work", "community"}
