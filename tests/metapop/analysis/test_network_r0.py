"""The analysis of linked places, against dense matrices written out by hand."""

import dataclasses

import networkx as nx
import numpy as np
import pytest

from epimodels import Setup, catalogue
from epimodels.analysis import elasticities, endemic, growth_rate, r0
from metapop import Region

PLACES, GAMMA = 60, 0.1


@pytest.fixture(scope="module")
def towns():
    random = np.random.default_rng(3)
    graph = nx.barabasi_albert_graph(PLACES - 2, 2, seed=3)
    graph.add_nodes_from([PLACES - 2, PLACES - 1])  # no bus goes there
    people = np.round(random.lognormal(9, 1.2, PLACES))
    nx.set_node_attributes(graph, dict(enumerate(people)), "population")
    nx.set_edge_attributes(graph, {edge: random.uniform(1, 50) for edge in graph.edges}, "weight")
    return graph, people, random.uniform(0.05, 0.3, PLACES)


def linked(towns, passengers, beta=None, model=catalogue.sir):
    graph, people, betas = towns
    betas = betas if beta is None else beta
    daily = nx.to_numpy_array(graph) * passengers / 7
    leaving = (np.diag(daily.sum(0)) - daily) / people
    region = Region.from_graph(graph, passengers=passengers)
    initial = {"S": "population - 1", "I": 1}
    setup = Setup(model, {"beta": betas}, initial, days=10, region=region)
    return setup, np.diag(betas), GAMMA * np.eye(PLACES) + leaving


def radius(new, lost):
    return np.linalg.eigvals(new @ np.linalg.inv(lost)).real.max()


@pytest.mark.parametrize("passengers", [0, 0.01, 20, 250])
@pytest.mark.parametrize("cut_off", [0.01, 0.16, 0.31])
def test_r0_and_growth_at_any_strength_of_travel(towns, passengers, cut_off):
    beta = np.r_[towns[2][:-2], 0.01, cut_off]
    setup, new, lost = linked(towns, passengers, beta)
    assert r0(setup) == pytest.approx(radius(new, lost), rel=1e-6)
    assert growth_rate(setup) == pytest.approx(np.linalg.eigvals(new - lost).real.max(), rel=1e-5)


def test_the_elasticity_to_travel(towns):
    beta = np.r_[towns[2][:-2], 0.01, 0.01]
    up, down = (radius(*linked(towns, 20 * f, beta)[1:]) for f in (1.001, 0.999))
    found = elasticities(linked(towns, 20, beta)[0], of="r0")["r0"]
    assert found["passengers"] == pytest.approx(np.log(up / down) / 2e-3, rel=1e-3)
    assert found["beta"] == pytest.approx(1)


def test_the_endemic_state_balances_travel(towns):
    setup, new, lost = linked(towns, 20, model=catalogue.sis)
    found = endemic(setup)
    ill = found.state.I.values
    np.testing.assert_allclose(new @ ill * (1 - ill / towns[1]), lost @ ill, rtol=1e-6, atol=1e-6)
    assert ill.sum() > 0.1 * towns[1].sum()
    assert found.stable


def test_weekly_travel_counts_at_its_mean(towns):
    setup, new, lost = linked(towns, 1, np.r_[towns[2][:-2], 0.01, 0.01])
    weekly = dataclasses.replace(setup, region=dataclasses.replace(setup.region, kind="weekly"))
    assert r0(weekly) == pytest.approx(radius(new, lost), rel=1e-6)


def test_commuters_meet_wherever_they_spend_their_time(towns):
    graph, people, _ = towns
    setup, new, _ = linked(towns, 5, np.r_[towns[2][:-2], 0.01, 0.01])
    region = dataclasses.replace(setup.region, kind="commuting", stay=1)
    time = nx.to_numpy_array(graph) * 5 / 7 / people[:, None]  # of the row's people, by place
    time += np.diag(1 - time.sum(1))
    contacts = people[:, None] * time @ (new / people) @ time.T
    expected = radius(contacts, GAMMA * np.eye(PLACES))
    assert r0(dataclasses.replace(setup, region=region)) == pytest.approx(expected, rel=1e-6)
