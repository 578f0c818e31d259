import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import surto
from epimodels import InputError, ModelWarning
from metapop import Region, graph_metrics, read_commuters, read_places

TOWNS = (
    "name,population,longitude,latitude\nA,3000,-38.5,-13\nB,1000,-38.3,-12.9\nC,500,-38.6,-12.7\n"
)
PLACES = read_places(pd.DataFrame({"name": ["A", "B", "C"], "population": [3000, 1000, 500]}))
ROWS = "home,work,commuters,stay\nB,A,700,0.6\nA,A,2000,1\nA,B,40,\nC,A,200,0.5\nB,C,0,0.1\n"
FLOWS = {("A", "B"): 40, ("B", "A"): 700, ("C", "A"): 200}


@pytest.fixture
def read(tmp_path):
    def from_text(text, *columns, **options):
        (tmp_path / "work.csv").write_text(text, "utf-8")
        return read_commuters(tmp_path / "work.csv", PLACES, *columns, **options)

    return from_text


def flows(links):
    return Region(PLACES, links).link_table().set_index(["home", "work"]).commuters.to_dict()


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        "home,A,B,C\nA,2000,40,0\nB,700,9,\nC,200,0,5\n",
        "home,B,A\nA,40,2000\nC,0,200\nB,9,700\n",
        "2000,40,0\n700,9,0\n200,0,5\n",
    ],
    ids=["rows", "matrix", "not square", "no names"],
)
def test_each_direction_keeps_its_own_number(read, text):
    assert flows(read(text)) == FLOWS


def test_stays_tables_and_graphs(read):
    links = read(ROWS.replace("stay", "share"), {"stay": "share"})
    region = Region(PLACES, links)
    np.testing.assert_array_equal(region.link_table().stay, [np.nan, 0.6, 0.5])
    again = Region(PLACES, read_commuters(region.link_table(), PLACES))
    pd.testing.assert_frame_equal(again.link_table(), region.link_table())
    edges = region.to_graph().edges
    assert edges["B", "A"] == {"weight": 700, "stay": 0.6} and edges["A", "B"] == {"weight": 40}
    assert ("A", "C") not in edges
    assert graph_metrics(links).loc["observed", "mean_degree"] == pytest.approx(4 / 3)
    assert flows(links.only(np.array([False, True]))) == {("C", "A"): 200}


def test_a_weighted_count_in_a_frame_is_no_thousands():
    table = pd.DataFrame({"home": ["A"], "work": ["B"], "commuters": [12.345]})
    assert flows(read_commuters(table, PLACES)) == {("A", "B"): 12.345}


def test_nobody_commutes(read):
    region = Region(PLACES, read("home,work,commuters\nA,A,5\n"))
    assert region.coupling is None and region.link_table().empty


def test_other_places_are_skipped_when_asked(read):
    with pytest.warns(ModelWarning, match="Abroad. Those who work there count as staying at home"):
        links = read(ROWS + "A,Abroad,9,\n", skip_unknown=True)
    assert flows(links) == FLOWS and links.unmatched == ("Abroad",)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (ROWS + "C,B,5,8\n", None, "row 7: stay is 8.*Divide hours by 24"),
        (ROWS + "C,B,5,-1\n", None, "row 7: stay is -1; it must be 0 or more"),
        (ROWS + "C,B,-5,\n", None, "row 7: commuters is -5; it must be 0 or more"),
        (ROWS + "B,A,5,\n", None, "row 7: B and A are already linked in row 2. List each direct"),
        (ROWS + "A,Abroad,9,\n", None, "row 7: unknown place 'Abroad'"),
        (ROWS.replace("700", "1.700"), None, "could be 1700 or a fraction. Set decimal"),
        (ROWS.replace("work", "job"), None, "no column 'work'"),
        (ROWS, {"stay": "hours"}, "no column 'hours'"),
        (ROWS, {"a": "home"}, "unknown key in columns: 'a'"),
    ],
)
def test_bad_tables_are_refused(read, text, columns, message):
    with pytest.raises(InputError, match=message):
        read(text, columns)


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "towns.csv").write_text(TOWNS, "utf-8")
    (tmp_path / "work.csv").write_text(ROWS, "utf-8")
    (file := tmp_path / "commute.toml").write_text(
        'days = 60\n[model]\nname = "sir"\n[initial]\nS = "population"\nI = { A = 10 }\n'
        '[places]\nfile = "towns.csv"\n[travel]\ncommuters = "work.csv"\n',
        "utf-8",
    )
    return file


def test_a_scenario_s_commuters_are_written_as_they_are_read(scenario, tmp_path):
    graph = surto.links(surto.load(scenario))
    assert "940 commuters a day over 2 links" in graph.notes[0]
    graph.save(tmp_path / "out.csv")
    assert flows(read_commuters(tmp_path / "out.csv", PLACES)) == FLOWS
    graph.save(tmp_path / "out.graphml")
    saved = nx.read_graphml(tmp_path / "out.graphml")
    assert nx.get_edge_attributes(saved, "commuters") == FLOWS
    assert "stay" not in saved.edges["A", "B"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("travel.kind=continuous", "cannot travel as kind 'continuous'"),
        ("travel.passengers=20", "`passengers` has no meaning"),
        ("travel.directed=true", "links from `commuters` take no directed"),
        ("travel.file=work.csv", "give one source of links"),
    ],
)
def test_keys_of_other_links_are_refused(scenario, change, message):
    with pytest.raises(InputError, match=message):
        surto.load(scenario, [change]).region  # noqa: B018


@pytest.mark.slow
def test_a_report_ranks_each_direction(scenario, tmp_path):
    surto.run(surto.load(scenario, ["travel.rank=delay"])).save(tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text("utf-8"))
    stays = {(row["home"], row["work"]): row["stay"] for row in summary["ranking"]["links"]}
    assert stays == {("A", "B"): None, ("B", "A"): 0.6, ("C", "A"): 0.5}
    assert "passengers" not in summary["scenario"]["travel"]
    assert "C → A" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("home,work,commuters,time_away\nB,A,700,0.6\n", "'time_away' is not read"),
        ("home,work,commuters\nB,A,0.3\nA,B,0.1\n", "If these are shares"),
    ],
)
def test_what_may_be_misread_draws_a_warning(read, text, message):
    with pytest.warns(ModelWarning, match=message):
        read(text)
