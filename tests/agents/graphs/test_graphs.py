import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from agents import graphs
from epimodels import InputError, ModelWarning
from tests.support import assert_share


def pairs(graph):
    return {frozenset(edge) for edge in graph.edges()}


def assert_simple(graph):
    assert (graph.edges[:, 0] < graph.edges[:, 1]).all()
    assert graph.edges.max(initial=0) < len(graph)
    assert len(np.unique(graph.edges, axis=0)) == len(graph.edges)


@given(st.integers(1, 6), st.integers(1, 6), st.booleans(), st.booleans())
def test_a_lattice_joins_the_cells_that_touch(rows, columns, moore, torus):
    def apart(a, b, size):
        return min(abs(a - b), size - abs(a - b)) if torus else abs(a - b)

    cells = list(enumerate(np.ndindex(rows, columns)))
    distance = max if moore else sum
    expected = {
        frozenset([i, j])
        for i, a in cells
        for j, b in cells
        if distance([apart(a[0], b[0], rows), apart(a[1], b[1], columns)]) == 1
    }
    kind = "moore" if moore else "von_neumann"
    graph = graphs.lattice(rows, columns, neighbourhood=kind, torus=torus)
    assert_simple(graph)
    assert pairs(graph.to_networkx()) == expected


@given(st.integers(12, 60), st.integers(1, 3), st.integers(0, 1000))
def test_generators_give_simple_graphs_of_the_stated_size(nodes, half, seed):
    made = [
        (graphs.erdos_renyi(nodes, nodes - 1, seed=seed), math.comb(nodes, 2)),
        (graphs.watts_strogatz(nodes, 2 * half, 0.4, seed=seed), nodes * half),
        (graphs.barabasi_albert(nodes, half, seed=seed), (nodes - half) * half),
        (graphs.communities(3, nodes, partners=half, seed=seed), 3 * nodes * half + 15),
    ]
    for graph, edges in made:
        assert_simple(graph)
        assert len(graph.edges) == edges


def test_the_seed_fixes_the_graph():
    first, again, other = (graphs.barabasi_albert(200, 2, seed=s).edges for s in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_erdos_renyi_degrees_are_poisson():
    found = np.bincount(graphs.erdos_renyi(50_000, 4).degrees)
    for degree in range(10):
        assert_share(found[degree], 50_000, stats.poisson(4).pmf(degree))


def test_barabasi_albert_degrees_follow_the_exact_law():
    found = np.bincount(graphs.barabasi_albert(50_000, 3).degrees)
    for k in range(3, 20):
        assert_share(found[k], 50_000, 2 * 3 * 4 / (k * (k + 1) * (k + 2)))


@pytest.mark.parametrize("rewiring", [0, 0.2])
def test_watts_strogatz_clustering_follows_barrat_and_weigt(rewiring):
    graph = graphs.watts_strogatz(5000, 6, rewiring).to_networkx()
    assert nx.transitivity(graph) == pytest.approx(0.6 * (1 - rewiring) ** 3, abs=0.025)


def test_toledos_network_has_his_edges_within_and_between_groups():
    graph = graphs.communities(100, 100)
    between = np.zeros((100, 100), int)
    np.add.at(between, tuple(graph.nodes["community"].to_numpy()[graph.edges].T), 1)
    assert len(graph.edges) == 64_750
    assert (np.diag(between) == 400).all()
    assert (between[np.triu_indices(100, 1)] == 5).all()
    assert graph.degrees.min() >= 4


@pytest.mark.parametrize("suffix", ["csv", "graphml", "json", "edgelist"])
@pytest.mark.parametrize("labels", [[3, 1, 20, 7], ["Zé", "007", "a,b", "=1+1"]])
def test_a_saved_graph_reads_back(tmp_path, suffix, labels):
    original = nx.Graph()
    original.add_nodes_from(labels, age=30)
    original.add_weighted_edges_from([(*labels[:2], 0.25), (*labels[1:3], 4)])
    graphs.save(graphs.read(original, weight="weight"), tmp_path / f"g.{suffix}")
    found = graphs.read(tmp_path / f"g.{suffix}", weight="weight").to_networkx()
    assert set(found) == set(labels)
    assert nx.utils.edges_equal(found.edges(data=True), original.edges(data=True))
    if suffix == "csv":
        assert "\n=" not in (tmp_path / "g.csv").read_text()
    if suffix in ("graphml", "json"):
        assert dict(found.nodes(data=True)) == dict(original.nodes(data=True))


def test_files_that_networkx_writes_are_read(tmp_path):
    club = nx.karate_club_graph()
    nx.write_graphml(club, tmp_path / "club.graphml")
    nx.write_edgelist(club, tmp_path / "plain.txt")
    nx.write_weighted_edgelist(club, tmp_path / "weighted.edges")
    for name, weight in (
        ("club.graphml", "weight"),
        ("plain.txt", None),
        ("weighted.edges", "weight"),
    ):
        found = graphs.read(tmp_path / name, weight=weight).adjacency().toarray()
        np.testing.assert_array_equal(found, nx.to_numpy_array(club, weight=weight))


@pytest.mark.parametrize(
    "text", ["from,to\n1,2\n2,3\n", "Origem;Destino\n1;2\n2;3\n", "1,2\n2,3\n", "i j\n1 2\n2 3\n"]
)
def test_common_edge_lists_lose_no_edge(tmp_path, text):
    (tmp_path / "edges.csv").write_text(text)
    assert pairs(graphs.read(tmp_path / "edges.csv").to_networkx()) == pairs(
        nx.path_graph([1, 2, 3])
    )


def test_repeats_and_loops_are_repaired_aloud():
    edges = pd.DataFrame({"source": [1, 2, 3], "target": [2, 1, 3], "hours": [1, 2, 9]})
    with pytest.warns(ModelWarning) as caught:
        graph = graphs.read(edges, weight="hours")
    assert "itself" in str(caught[0].message) and "weights added" in str(caught[1].message)
    assert (len(graph), graph.weights.tolist()) == (3, [3])


def test_a_table_of_nodes_sets_their_order_and_columns():
    edges = pd.DataFrame({"a": ["x"], "b": ["z"]})
    nodes = pd.DataFrame({"id": ["z", "y", "x"], "age": [1, 2, 3]})
    graph = graphs.read(edges, columns={"source": "a", "target": "b"}, nodes=nodes)
    assert graph.nodes["age"].to_dict() == {"z": 1, "y": 2, "x": 3}
    assert graph.degrees.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("e.csv", "who,whom,weight\n1,2,1\n", "no column 'source'.*name them in `columns`"),
        ("e.csv", "source,target,weight\n1,2,1\n2,3,-1\n", "row 3.*0 or more"),
        ("e.csv", "source,target,weight\n,2,1\n", "row 2: the source is empty"),
        ("e.graphml", "<graph", "must be GraphML"),
        ("e.json", "[1]", "node-link JSON"),
        ("e.json", '{"nodes": [], "links": [{"source": 1, "target": 2}]}', "no attribute 'weight'"),
    ],
)
def test_a_bad_file_is_named(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message) as error:
        graphs.read(tmp_path / name, weight="weight")
    assert name in str(error.value)
