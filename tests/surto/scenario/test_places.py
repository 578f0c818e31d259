import networkx as nx
import numpy as np
import pandas as pd
import pytest

import surto
from epimodels import InputError, run
from surto.commands.places import links
from tests.support import assert_flows_add_up

pytestmark = pytest.mark.thorough

SCENARIO = """
days = 60
model = { name = "sir" }
initial = { S = "population" }
places = { file = "towns.csv", initial = { Una = { I = 10 } } }
travel = { lines = "lines.csv" }
"""


@pytest.fixture
def scenario(tmp_path):
    towns = "name,population,latitude,longitude\nUna,9000,0,0\nCairu,700,0,1\n"
    towns += "Ipiaú,8000,1,1\nIlha,5,2,2"
    lines = "line,stops,departures\n1,Una;Posto;ent Cairu;Ipiaú,21\n2,Una;Cairu,14"
    for name, text in {"towns.csv": towns, "lines.csv": lines, "coast.toml": SCENARIO}.items():
        (tmp_path / name).write_text(text, "utf-8")
    return tmp_path / "coast.toml"


def test_links_are_described_and_saved(scenario, tmp_path):
    graph = links(surto.load(scenario, {"travel.kind": "weekly"}))
    assert all(words in repr(graph) for words in ("no link (1): Ilha", "Posto", "2 of the links"))
    graph.save(tmp_path / "links.csv")
    graph.save(tmp_path / "links.graphml")
    table = pd.read_csv(tmp_path / "links.csv")
    assert table.departures.tolist() == [35, 21]
    np.testing.assert_allclose(table.share_kept, 700 / (56 * 20))
    assert nx.read_graphml(tmp_path / "links.graphml").edges["Cairu", "Una"]["weight"] == 35


def test_a_run_reports_its_places(command, scenario):
    done = command("run", scenario)
    assert done.summary["network"]["observed"]["mean_path"] == pytest.approx(4 / 3)
    assert done.summary["spread"]["places_reached"] == 3
    assert pd.read_csv(done.out / "answers.csv").place.tolist() == ["Una", "Cairu", "Ipiaú", "Ilha"]
    assert 'type="range"' in (done.out / "report.html").read_text("utf-8")


def test_the_ranking_takes_the_scenarios_tolerance(scenario):
    with pytest.raises(InputError, match="atol must be"):
        links(surto.load(scenario, {"travel.rank": "delay", "atol": -1.0}))


def test_a_key_of_another_source_is_refused(scenario):
    with pytest.raises(InputError, match="`lines` take no per_place"):
        links(surto.load(scenario, {"travel.per_place": 3}))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["continuous", "weekly", "commuting"])
@pytest.mark.parametrize("engine", ["ode", "counts", "agents", "hybrid"])
def test_bahia_with_each_coupling_on_each_engine(shared, recwarn, engine, kind):
    changes = {"engine": engine, "travel.kind": kind, "days": 15, "dt": 1, "parameters.mu_h": 0}
    scenario = surto.load(shared / "scenarios/bahia_dengue.toml", changes)
    result = run(scenario.setup, scenario.build_engine())
    people = result.Hs + result.He + result.Hi + result.Hr
    assert abs(people - result.population).max() < 1e-6
    assert result[[*scenario.setup.model.compartments]].to_dataarray().min() >= 0
    assert (result.Hs[0, -1] < result.population - 0.5).sum() > (kind != "commuting")
    assert_flows_add_up(result, atol=1e-5)
    capped = [str(found.message) for found in recwarn if "capped" in str(found.message)]
    assert [message[:3] for message in capped] == ["131"] * (kind == "weekly")


@pytest.mark.slow
def test_moreira_in_small():
    output = surto.reproduce("moreira", {"replicates": 2, "days": 70})
    checks = [finding["passed"] for finding in output.summary["findings"]]
    assert checks.count(True) == 10 and output.failure is None
    assert output.result["infection"].sum("day").std() > 0
