import gzip
import json
import warnings
import zipfile

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surto
from agents import graphs
from epimodels import InputError, ModelWarning

WARD = "20\t1\t2\tMED\tNUR\n40\t2\t3\tNUR\tPAT\n60\t1\t3\tMED\tPAT\n"
CONTACTS = [(20, 1, 2), (40, 2, 3), (60, 1, 3), (80, 2, 1), (100, 1, 2)]
COUNTS = {(1, 2): 3, (1, 3): 1, (2, 3): 1}
ROLES = {1: "MED", 2: "NUR", 3: "PAT"}
SCENARIO = """engine = "agents"
days = 5
model.name = "sir"
initial = { S = 2, I = 1 }
[space]
kind = "network"
file = "contacts.dat"
"""


@pytest.fixture
def read(tmp_path):
    def read_text(name, text, **keys):
        (tmp_path / name).write_text(text if isinstance(text, str) else json.dumps(text), "utf-8")
        return graphs.read(tmp_path / name, **keys)

    return read_text


def edges(graph):
    found = graph.to_networkx().edges(data="weight")
    return {tuple(sorted([a, b])): weight for a, b, weight in found}


def graphml(body, keys="", direction="undirected"):
    return (
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns" '
        f'xmlns:y="http://www.yworks.com/xml/graphml">{keys}'
        f'<graph edgedefault="{direction}">{body}</graph></graphml>'
    )


def links(*pairs):
    return [{"source": a, "target": b} for a, b in pairs]


@pytest.mark.parametrize("mark", ["\t", " ", ",", ";"])
@pytest.mark.parametrize("heading", [None, "", "# "])
@pytest.mark.parametrize("layout", ["t i j", "t i j Ci Cj", "i j t", "i j t Ci Cj"])
def test_timed_contacts_become_one_edge_a_pair(read, mark, heading, layout):
    names = layout.split()
    rows = [{"t": t, "i": i, "j": j, "Ci": ROLES[i], "Cj": ROLES[j]} for t, i, j in CONTACTS]
    text = "" if heading is None else heading + mark.join(names) + "\n"
    text += "".join(mark.join(str(row[name]) for name in names) + "\n" for row in rows)
    assert edges(read("c.dat", text)) == dict.fromkeys(COUNTS)
    graph = read("c.dat", text, weight="contacts")
    assert edges(graph) == COUNTS
    assert graph.nodes.to_dict() == ({"class": ROLES} if "Ci" in names else {})


@pytest.mark.parametrize(
    ("name", "text", "pairs"),
    [
        ("c.csv", "20,ana,rui\n40,rui,ana\n", {("ana", "rui"): 2}),
        ("c.txt", "0.5 1 2\n1.5 1 2\n", {(1, 2): 2}),
        ("c.txt", "2024-01-05 08:00:00 1 2\n2024-01-05 08:00:20 1 2\n", {(1, 2): 2}),
        ("c.csv", "2024-01-05 08:00,1,2\n2024-01-06 08:00,1,2\n", {(1, 2): 2}),
        ("c.txt", "ana rui 08:00\nrui ana 07:00\n", {("ana", "rui"): 2}),
        ("c.csv", "source,target,contacts\n1,2,7\n", {(1, 2): 7}),
    ],
)
def test_times_are_told_from_labels_by_their_form(read, name, text, pairs):
    assert edges(read(name, text, weight="contacts")) == pairs


def test_a_list_that_reads_two_ways_says_how_to_settle_it(read):
    text = "1 2 3\n2 3 4\n3 4 1\n"
    with pytest.warns(
        ModelWarning, match="{ source = 1, target = 2 }.*{ time = 1, source = 2, target = 3 }"
    ):
        assert [*edges(read("e.txt", text))] == [(1, 2), (2, 3), (3, 4)]
    plain = read("e.txt", text, columns={"source": 1, "target": 2}, weight=3)
    assert edges(plain) == edges(read("e.txt", text, weight="weight"))
    assert edges(plain) == {(1, 2): 3, (2, 3): 4, (3, 4): 1}
    timed = read("e.txt", text, columns={"time": 1, "source": 2, "target": 3})
    assert set(edges(timed)) == {(2, 3), (3, 4), (1, 4)}


def test_a_weight_asked_of_timed_contacts_is_doubted(read):
    with pytest.warns(ModelWarning, match="For timed contacts"):
        read("c.dat", WARD, weight="weight")


def test_words_with_no_header_are_read_by_position(read):
    text = "ana,rui,2\nrui,bia,3\n"
    with pytest.raises(InputError, match=r"columns = \{ source = 1, target = 2 }"):
        read("e.csv", text)
    for headed in text, "who,whom,hours\n" + text:
        graph = read("e.csv", headed, columns={"source": 1, "target": 2}, weight=3)
        assert edges(graph) == {("ana", "rui"): 2, ("bia", "rui"): 3}


def test_named_columns_give_times_and_classes(read):
    text = "when,a,b,job_a,job_b,minutes\n1,x,y,MED,NUR,5\n2,y,x,NUR,MED,7\n"
    columns = {"time": "when", "source": "a", "target": "b", "source_class": "job_a"}
    with pytest.raises(InputError, match="Add target_class"):
        read("c.csv", text, columns=columns)
    graph = read("c.csv", text, columns=columns | {"target_class": "job_b"}, weight="minutes")
    assert edges(graph) == {("x", "y"): 12}
    assert graph.nodes["class"].to_dict() == {"x": "MED", "y": "NUR"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t i j\n20 1 2\n20 2 1\n", "same time, first in row 3"),
        ("t i j Ci Cj\n20 1 2 A B\n40 1 2 A C\n", "more than one class to node 2"),
        ("Ana Luz\tRui\nRui Bia\nBia\tAna Luz\n", "row 2: 'Rui Bia' was read as one node"),
        ("Ana Luz Rui\nRui Bia\n", "first two columns"),
        ("0 1 2\n0 2 3\n0 3 1\n", "first two columns"),
        ("1 school daily\n2 church weekly\n", "first two columns"),
    ],
)
def test_a_doubtful_list_draws_a_warning(read, text, message):
    with pytest.warns(ModelWarning, match=message):
        read("c.txt", text, weight="contacts")


@given(st.integers(8, 40), st.integers(0, 1000), st.sampled_from([3, 40, 1000]))
def test_whole_weights_are_never_taken_for_nodes(tmp_path_factory, nodes, seed, heaviest):
    graph, rng = nx.gnm_random_graph(nodes, 3 * nodes, seed), np.random.default_rng(seed)
    path = tmp_path_factory.getbasetemp() / "weighted.txt"
    path.write_text("".join(f"{a} {b} {rng.integers(heaviest)}\n" for a, b in graph.edges))
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        assert set(edges(graphs.read(path))) == set(graph.edges)


@pytest.mark.parametrize(
    ("text", "pairs"),
    [
        ("# FromNodeId\tToNodeId\n1\t2\n2 3\n3\t4\n", [(1, 2), (2, 3), (3, 4)]),
        ("1 2\n2\t3\n3 \t 4 # the last\n", [(1, 2), (2, 3), (3, 4)]),
        ("1 2\t0.5\n2 3\t1.5\n", [(1, 2), (2, 3)]),
        ("source\ttarget\n1 2\n2\t3\n", [(1, 2), (2, 3)]),
        ("a\tb\t1\nb c\t2\n", [("a", "b"), ("b", "c")]),
        ("Ana Luz\tRui Sá\nRui Sá\tBia Paz\n", [("Ana Luz", "Rui Sá"), ("Bia Paz", "Rui Sá")]),
        ('"Luz, Ana",Rui\n', [("Luz, Ana", "Rui")]),
    ],
)
def test_tabs_and_spaces_may_mix_and_labels_may_hold_spaces(read, text, pairs):
    graph = read("e.txt", text)
    assert sorted(edges(graph)) == pairs and graph.degrees.all()


@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
@pytest.mark.parametrize("name", ["g.txt", "g.edgelist", "g.csv", "g.edgelist.gz"])
def test_the_dicts_that_networkx_writes_hold_weights(tmp_path, name, delimiter):
    graph = nx.Graph()
    graph.add_edge("a", "b", weight=2, kind="at home, {often}")
    graph.add_edge("b", "c", kind=None, weight=np.float64(0.125))
    nx.write_edgelist(graph, tmp_path / name, delimiter=delimiter)
    assert edges(graphs.read(tmp_path / name, weight="weight")) == {
        ("a", "b"): 2,
        ("b", "c"): 0.125,
    }


def test_a_dict_is_never_run(read, tmp_path):
    mark = tmp_path / "ran"
    with pytest.raises(InputError, match="row 1: weight is"):
        read("e.txt", f"1 2 {{'weight': open({str(mark)!r}, 'w')}}\n", weight="weight")
    assert not mark.exists()


def test_labels_that_networkx_ran_together_need_tabs(tmp_path):
    path, grid = tmp_path / "grid.edgelist", nx.grid_2d_graph(2, 2)
    nx.write_edgelist(grid, path)
    with pytest.raises(InputError, match="put a tab between them"):
        graphs.read(path)
    nx.write_edgelist(grid, path, delimiter="\t")
    assert nx.is_isomorphic(graphs.read(path).to_networkx(), grid)


XYZ = [{"id": "x"}, {"id": "y"}, {"id": "z"}]


@pytest.mark.parametrize(
    ("nodes", "pairs", "labels"),
    [
        (XYZ, [(0, 1), (1, 2)], "xyz"),
        (XYZ, ["xy", "yz"], "xyz"),
        (XYZ, [XYZ[:2], XYZ[1:]], "xyz"),
        ([*"xyz"], ["xy", "yz"], "xyz"),
        ([{"name": name} for name in "xyz"], ["xy", "yz"], "xyz"),
        ([{"name": name} for name in "xyz"], [(0, 1), (1, 2)], [0, 1, 2]),
        ([{"id": n} for n in (1, 2, 3)], [(0, 1), (1, 2)], [1, 2, 3]),
        ([{"id": n} for n in (1, 2, 3)], ["12", "23"], [1, 2, 3]),
        ([{"id": n} for n in "123"], [(1, 2), (2, 3)], "123"),
    ],
)
def test_links_name_nodes_by_id_or_by_position(read, nodes, pairs, labels):
    graph = read("g.json", {"nodes": nodes, "links": links(*pairs)})
    assert (list(graph.nodes.index), graph.edges.tolist()) == (list(labels), [[0, 1], [1, 2]])


def test_links_that_fit_ids_and_positions_say_how_to_settle_it(read):
    data = {"nodes": [{"id": n} for n in (2, 0, 1)], "links": links((0, 1))}
    with pytest.warns(ModelWarning, match='add "multigraph": false.*remove the ids'):
        assert read("g.json", data).degrees.tolist() == [0, 1, 1]
    assert read("g.json", data | {"multigraph": False}).degrees.tolist() == [0, 1, 1]
    assert read("g.json", data | {"nodes": [{}] * 3}).degrees.tolist() == [1, 1, 0]


@pytest.mark.parametrize("multigraph", [True, False])
def test_parallel_links_add_up(read, multigraph):
    twice = [{"source": "x", "target": "y", "key": 0, "weight": w} for w in (1, 2)]
    data = {"multigraph": multigraph, "nodes": XYZ, "edges": twice}
    with pytest.warns(ModelWarning, match="weights added"):
        assert edges(read("g.json", data, weight="weight")) == {("x", "y"): 3}


def test_tuples_stay_labels(read):
    grid = nx.grid_2d_graph(2, 3)
    found = read("g.json", nx.node_link_data(grid, edges="edges"))
    assert set(edges(found)) == set(grid.edges)


DEFAULTS = graphml(
    '<node id="p"><data key="a">5</data></node><node id="q"/><node id="r"/>'
    '<edge source="p" target="q"><data key="w">2</data></edge><edge source="q" target="r"/>',
    '<key id="w" for="edge" attr.name="weight" attr.type="double"><default>1.0</default></key>'
    '<key id="a" for="node" attr.name="age" attr.type="int"><default>30</default></key>',
)


@pytest.mark.parametrize(
    "text",
    [
        DEFAULTS,
        DEFAULTS.replace('for="edge"', 'for="all"').replace('for="node"', ""),
        DEFAULTS.replace(' xmlns="http://graphml.graphdrawing.org/xmlns"', ""),
        DEFAULTS.replace('<node id="q"/>', '<node id="q"><port name="north"/></node>'),
    ],
    ids=["plain", "for all", "no namespace", "ports"],
)
def test_graphml_defaults_fill_what_is_not_stated(read, text):
    graph = read("g.graphml", text, weight="weight")
    assert edges(graph) == {("p", "q"): 2, ("q", "r"): 1}
    assert graph.nodes["age"].tolist() == [5, 30, 30]


@pytest.mark.parametrize("folder", ["", 'yfiles.foldertype="group"', 'yfiles.foldertype="folder"'])
def test_nested_graphs_give_their_members(read, folder):
    drawn = '<y:ShapeNode><y:Geometry x="3" y="4"/><y:NodeLabel>Ana</y:NodeLabel></y:ShapeNode>'
    body = (
        f'<node id="home" {folder}><graph edgedefault="undirected">'
        f'<node id="a"><data key="g">{drawn}</data></node><node id="b"/>'
        '<edge source="a" target="b"/></graph></node><node id="c"/><edge source="b" target="c"/>'
    )
    keys = '<key id="g" for="node" yfiles.type="nodegraphics"/><key id="note"><default/></key>'
    with pytest.warns(ModelWarning, match="only their members were kept: home"):
        graph = read("g.graphml", graphml(body, keys))
    assert (list(graph.nodes.index), [*edges(graph)]) == ([*"abc"], [("a", "b"), ("b", "c")])
    assert graph.nodes.at["a", "label"] == "Ana"


def test_graphml_may_mix_directions(read):
    body = '<edge source="a" target="b" directed="true"/><edge source="b" target="c"/>'
    with pytest.warns(ModelWarning, match="directions were ignored"):
        assert [*edges(read("g.graphml", graphml(body)))] == [("a", "b"), ("b", "c")]
    body = '<edge source="a" target="b" directed="false"/>'
    assert [*edges(read("g.graphml", graphml(body, direction="directed")))] == [("a", "b")]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.graphml", graphml('<node id="a"/></graph><graph>'), "holds 2 graphs"),
        ("g.graphml", graphml('<node id="a"/><node id="a"/>'), "share an id"),
        ("g.graphml", graphml('<node id="a"/><edge source="a" target="b"/>'), "not list: b"),
        ("g.json", {"nodes": XYZ * 2, "links": []}, "share an id"),
        ("g.json", {"nodes": XYZ, "links": links("xw")}, "not list: w"),
    ],
)
def test_a_repair_is_made_aloud(read, name, text, message):
    with pytest.warns(ModelWarning, match=message):
        read(name, text)


@pytest.mark.parametrize(
    ("name", "text", "keys", "message"),
    [
        ("g.graphml", graphml('<node id="a"><graph><hyperedge/></graph></node>'), {}, "hyperedges"),
        ("g.graphml", graphml('<edge source="a"/>'), {}, "lacks its source or its target"),
        ("g.graphml", DEFAULTS, {"where": {"age": 5}}, "only a table of edges takes where"),
        ("g.json", {"nodes": XYZ, "links": links((1, 3))}, {}, "neither its nodes' ids nor"),
        ("e.txt", "1 2 {'wieght': 1}\n", {"weight": "weight"}, "row 1.*Did you mean 'wieght'"),
        ("e.txt", "1 2 {'weight' 1}\n", {"weight": "weight"}, "row 1.*is not a dict"),
        ("e.txt", "1 2\n", {"columns": {"source": 0, "target": 1}}, "from 1 to 2, not 0"),
        ("e.txt", "1 2 3\n", {"columns": {"time": 1}}, "must give source too"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(read, name, text, keys, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(name, text, **keys)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("c.dat", WARD),
        ("c.dat_", WARD),
        ("e.txt", "1\t2\n2 3\n"),
        ("e.csv", "from,to\n1,2\n2,3\n"),
        ("g.graphml", DEFAULTS),
        ("g.xml", '<?xml version="1.0"?>\n' + DEFAULTS),
        ("g.json", json.dumps({"nodes": XYZ, "links": links((0, 1))})),
    ],
    ids=lambda value: value[:9],
)
def test_a_compressed_file_reads_as_the_plain_one(read, tmp_path, name, text):
    plain = read(name, text)
    (tmp_path / f"{name}.gz").write_bytes(gzip.compress(text.encode()))
    with zipfile.ZipFile(tmp_path / "packed.zip", "w") as archive:
        archive.writestr(f"folder/{name}", text)
    for packed in f"{name}.gz", "packed.zip":
        assert edges(graphs.read(tmp_path / packed)) == edges(plain)
    assert len(plain) == 3


def test_an_archive_of_several_files_needs_a_member(tmp_path):
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        archive.writestr("c.dat", WARD)
        archive.writestr("g.graphml", DEFAULTS)
    with pytest.raises(InputError, match='member = "c'):
        graphs.read(tmp_path / "both.zip")
    for member, labels in ("c.dat", [1, 2, 3]), ("g.graphml", [*"pqr"]):
        assert list(graphs.read(tmp_path / "both.zip", member=member).nodes.index) == labels


def scenario(folder, keys=""):
    (folder / "contacts.dat").write_text(WARD)
    (folder / "s.toml").write_text(SCENARIO + keys)
    return surto.load(folder / "s.toml")


def test_a_scenario_takes_positions_and_chooses_rows_of_a_bare_list(tmp_path):
    keys = "columns = { time = 1, source = 2, target = 3 }\nweight = 1\nskip = { time = 40 }"
    assert edges(scenario(tmp_path, keys).space.build().graph) == {(1, 2): 20, (1, 3): 60}


@pytest.mark.thorough
def test_an_epidemic_runs_on_timed_contacts(tmp_path):
    output = surto.run(scenario(tmp_path))
    assert output.summary["warnings"] == []
    assert (output.result.S + output.result.I + output.result.R == 3).all()
