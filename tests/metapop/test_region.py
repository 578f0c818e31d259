import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import agents
import metapop
from epimodels import InputError, catalogue, solve
from metapop import Region, read_links, read_places
from tests.support import assert_flows_add_up, worst_gap

SIZES = np.array([50_000.0, 8000, 20_000])
TOWNS = pd.DataFrame(
    {
        "id": [11, 12, 13],
        "name": ["Ilhéus", "Una", "Jequié"],
        "population": SIZES,
        "latitude": [0, 0, 1],
        "longitude": [0, 1, 1],
    }
)
PLACES = read_places(TOWNS)
LINKS = pd.DataFrame({"a": ["ilheus", 13], "b": [12, "Una"], "departures": [14, 7]})
INITIAL = {"S": {"*": "population", "Ilhéus": "population - 10"}, "I": {"Ilhéus": 10}}


@pytest.fixture(scope="module")
def linked():
    region = Region(PLACES, read_links(LINKS, PLACES), passengers=30)
    return solve(catalogue.sir, {"beta": [0.3, 0.4, 0.2]}, INITIAL, days=80, region=region)


def test_continuous_migration_against_scipy(linked):
    daily = np.array([[0, 60, 0], [60, 0, 30], [0, 30, 0]])

    def slopes(_, flat):
        s, i, _ = counts = flat.reshape(3, 3)
        new, shares = np.array([0.3, 0.4, 0.2]) * s * i / SIZES, counts / SIZES
        return (
            np.array([-new, new - 0.1 * i, 0.1 * i]) + shares @ daily - shares * daily.sum(0)
        ).ravel()

    start = np.r_[SIZES - [10, 0, 0], 10, 0, 0, 0, 0, 0]
    exact = solve_ivp(slopes, (0, 80), start, t_eval=range(81), rtol=1e-11, atol=1e-13).y
    np.testing.assert_allclose(linked.I[0].T, exact[3:6], rtol=1e-5)
    np.testing.assert_allclose((linked.S + linked.I + linked.R)[0, -1], SIZES, rtol=1e-12)
    assert_flows_add_up(linked, atol=1e-7)


def test_arrival_follows_the_line(linked):
    arrival = metapop.by_place(linked).arrival_day[0]
    assert 0 == arrival.sel(place="Ilhéus") < arrival.sel(place="Una") < arrival.sel(place="Jequié")


def test_a_graph_gives_the_same_region(linked):
    graph = nx.Graph()
    graph.add_nodes_from((t.name, {"population": t.population}) for t in TOWNS.itertuples())
    graph.add_weighted_edges_from([("Ilhéus", "Una", 14), ("Una", "Jequié", 7)])
    region = Region.from_graph(graph, passengers=30)
    again = solve(catalogue.sir, {"beta": [0.3, 0.4, 0.2]}, INITIAL, days=80, region=region)
    np.testing.assert_array_equal(again.I, linked.I)


@pytest.mark.slow
def test_isolated_places_as_agents_follow_their_own_odes():
    arguments = catalogue.sir, {"beta": {"Una": 0.5}}, {"S": "population", "I": 1000}
    runs = agents.simulate(*arguments, days=40, region=Region(PLACES), replicates=8)
    assert worst_gap(runs, solve(*arguments, days=40, region=Region(PLACES))) < 0.01


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["Una", 11, 1], "already linked in row 1"),
        (["Unna", 11, 1], "Did you mean 'Una'"),
        ([11, 11, 1], "to itself"),
        ([11, 13, -1], "0 or more"),
    ],
)
def test_a_faulty_link_is_named(row, message):
    table = pd.DataFrame([*LINKS.to_numpy().tolist(), row], columns=LINKS.columns)
    with pytest.raises(InputError, match=f"row 3: .*{message}"):
        read_links(table, PLACES)


def test_namesakes_need_their_ids():
    places = read_places(TOWNS.assign(name=["Una", "Una", "Jequié"]))
    assert places.names == ("Una (11)", "Una (12)", "Jequié")
    with pytest.raises(InputError, match="Use the id"):
        places.index("Una")


def test_gravity_links_follow_the_formula():
    links = metapop.gravity_links(PLACES, scale=2, population_power=0.5, distance_power=1)
    assert links.departures[0] == pytest.approx(2 * 20_000 / 111.195, rel=1e-5)
    assert links.modelled_by == "a gravity model"
