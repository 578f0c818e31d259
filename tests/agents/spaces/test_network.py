import equinox as eqx
import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import agents
from agents import Agents, Network, graphs
from agents.spaces.network.adjacency import Adjacency, Heard, pull, push
from agents.spaces.seating import sort_shuffle, swap_shuffle
from epimodels import (
    Birth,
    Death,
    Fixed,
    Flow,
    Infection,
    InputError,
    Model,
    Setup,
    Strata,
    Vaccination,
    catalogue,
    solve,
)
from tests.support import assert_flows_add_up, assert_share, worst_gap

NODES, SEEDS, DAYS, GAMMA = 4000, 80, 60, 0.25
START = {"S": NODES - SEEDS, "I": SEEDS}
_push, _pull = (jax.jit(way, static_argnums=0) for way in (push, pull))


def starts(space, initial, model=catalogue.sir, runs=2000, **more):
    """The kernel, and each run's agents on day 0."""
    kernel = Agents(space, dt=1).prepare(Setup(model, {}, initial, days=5, **more))
    keys = jax.random.split(jax.random.key(0), runs)
    words = eqx.filter_jit(lambda k: jax.vmap(k.init)(keys).inner.words)(kernel)
    return kernel.layout.unpack(words)


@given(st.integers(0, 1000), st.floats(0, 1), st.booleans())
def test_both_ways_along_the_edges_equal_the_matrix_product(seed, share, weighted):
    rng = np.random.default_rng(seed)
    graph = graphs.read(nx.gnm_random_graph(70, 90, seed))
    graph = graphs.Graph(graph.nodes, graph.edges, rng.random(90) if weighted else None)
    links, matrix = Adjacency.of(graph), graph.adjacency().toarray()
    values = (rng.random(70) * (rng.random(70) < share)).astype(np.float32)
    rows = links.starts, links.neighbours
    for way, more in (_push, [0 * values]), (_pull, []):
        total = way("add", *rows, links.weights, values, *more)
        highest = way("max", *rows, None, values, *more)
        np.testing.assert_allclose(total, matrix @ values, rtol=1e-5)
        np.testing.assert_array_equal(highest, ((matrix > 0) * values).max(1))


@pytest.mark.parametrize("weighted", [False, True])
def test_sums_kept_up_by_differences_do_not_drift(weighted):
    rng, graph = np.random.default_rng(0), graphs.erdos_renyi(200, 8)
    weights = rng.lognormal(0, 2, len(graph.edges)) if weighted else None
    graph = graphs.Graph(graph.nodes, graph.edges, weights)
    links = Adjacency.of(graph)
    heard, total = links.nothing_heard(bool), eqx.filter_jit(links.total)
    for share in [*rng.random(300), 0]:
        ill = rng.random(200) < share
        heard = Heard(ill, total(ill, heard))
        np.testing.assert_allclose(heard.totals, graph.adjacency() @ ill, rtol=1e-6, atol=1e-11)


def test_a_hub_counts_all_its_neighbours():
    total = eqx.filter_jit(Adjacency.of(graphs.read(nx.star_graph(70_000))).total)
    assert total(jnp.ones(70_001, bool))[:2].tolist() == [70_000, 1]


@pytest.mark.parametrize("shuffle", [swap_shuffle, sort_shuffle])
def test_every_order_of_the_agents_is_as_likely(shuffle):
    keys = jax.random.split(jax.random.key(1), 12_000)
    dealt = jax.lax.map(lambda key: shuffle(jnp.arange(4, dtype=jnp.uint32), key), keys)
    orders, counts = np.unique(dealt, axis=0, return_counts=True)
    assert (np.sort(orders) == np.arange(4)).all() and len(orders) == 24
    assert stats.chisquare(counts).pvalue > 1e-4


def test_seeds_take_their_nodes_and_the_rest_fall_at_random():
    space = Network(nx.path_graph("abcdef"), seeds={"I": ["e"], "R": "a"})
    state = starts(space, {"S": 2, "I": 3, "R": 1})["state"]
    assert (state[:, 4] == 1).all() and (state[:, 0] == 2).all()
    assert (np.sort(state) == [0, 0, 1, 1, 1, 2]).all()
    for node in 1, 2, 3, 5:
        assert_share((state[:, node] == 1).sum(), 2000, 0.5)


def test_strata_sit_on_their_own_nodes():
    graph = graphs.read(nx.path_graph(6))
    graph.nodes["role"] = ["nurse", "patient"] * 3
    space = Network(graph, strata="role", seeds={"I": [1]})
    initial = {"S": {"nurse": 3, "patient": 1}, "I": {"patient": 2}}
    found = starts(space, initial, strata=Strata(["patient", "nurse"]))
    assert (found["group"] == [1, 0] * 3).all()
    assert (found["state"][:, 1] == 1).all()
    assert_share(found["state"][:, 3].sum(), 2000, 0.5)
    with pytest.raises(
        InputError, match="'patient' has 3 nodes, but its initial values add up to 4"
    ):
        starts(space, {"S": {"nurse": 2, "patient": 4}}, strata=Strata(["patient", "nurse"]))


@pytest.mark.thorough
@pytest.mark.parametrize("order", ["degree", "neighbours", "age"])
def test_the_first_in_line_get_the_doses(order):
    graph = graphs.barabasi_albert(300, 2, seed=3)
    graph.nodes["age"] = np.random.default_rng(0).permutation(300) - 100
    hubs, around = np.argsort(-graph.degrees), graph.to_networkx()
    # The greatest hub is immune, so the ring forms round the second.
    ring = set(around[hubs[1]]) - {hubs[0]}
    assert graph.degrees[hubs[1]] > graph.degrees[hubs[2]]
    campaign = Vaccination(doses=len(ring), priority=order)
    setup = Setup(catalogue.sir, {}, {"S": 299, "R": 1}, days=1, interventions=[campaign])
    kernel = Agents(Network(graph, seeds={"R": hubs[0]}), dt=1).prepare(setup)
    key = jax.random.key(0)
    words = eqx.filter_jit(lambda k: k.advance(k.init(key), 0, 1, key)[0].inner.words)(kernel)
    state = np.array(kernel.table.states)[kernel.layout.unpack(words)["state"]]
    assert (state == "V").sum() == len(ring)
    if order == "neighbours":
        assert set(np.flatnonzero(state == "V")) == ring
    else:
        scores = graph.degrees if order == "degree" else graph.nodes["age"]
        assert scores[state == "V"].min() >= scores[state == "S"].max()


@pytest.mark.slow
def test_a_timed_illness_percolates_along_a_chain():
    model = catalogue.sir.with_durations(I=Fixed(2))
    space = Network(nx.path_graph(30), per_contact=True, seeds={"I": 0})
    runs = agents.simulate(
        model, {"beta": 0.5}, {"S": 29, "I": 1}, space=space, days=60, dt=0.25, replicates=2000
    )
    for reach in 1, 2, 5:
        assert_share((runs.R[:, -1] > reach).sum(), 2000, (-np.expm1(-0.5 * 2)) ** reach)
    with pytest.raises(InputError, match="a duration times this flow"):
        starts(Network(nx.path_graph(2), factors={"recovery": [1, 2]}), {"S": 2}, model)


@pytest.fixture(scope="module", params=["regular", "erdos_renyi"])
def outbreak(request):
    """A graph, its rate per edge, and 40 runs on it at the default step."""
    if request.param == "regular":
        graph, tau = nx.random_regular_graph(6, NODES, seed=1), 0.15
        space, beta = Network(graph), 6 * tau
    else:
        graph, tau = graphs.erdos_renyi(NODES, 6, seed=1).to_networkx(), 0.1
        space, beta = Network(graph, per_contact=True), tau
    rates = {"beta": beta, "gamma": GAMMA}
    runs = agents.simulate(catalogue.sir, rates, START, space=space, days=DAYS, replicates=40)
    return graph, tau, runs


@pytest.mark.thorough
def test_the_final_size_is_that_of_percolation(outbreak):
    graph, tau, runs = outbreak
    k, passes, spared = (
        np.array([d for _, d in graph.degree]),
        tau / (tau + GAMMA),
        1 - SEEDS / NODES,
    )

    def edge_stays_clean(theta):
        return 1 - passes + passes * spared * np.average(theta ** (k - 1.0), weights=k)

    theta = optimize.fixed_point(edge_stays_clean, 0.5)
    sizes = 1 - runs.S[:, -1] / NODES
    assert sizes.mean() == pytest.approx(1 - spared * np.mean(theta**k), abs=4 * stats.sem(sizes))
    assert_flows_add_up(runs)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_curves_are_those_of_an_exact_simulator(outbreak):
    eon = pytest.importorskip("EoN")
    graph, tau, runs = outbreak
    rng, exact = np.random.default_rng(1), []
    for _ in range(40):
        seeds = rng.choice(NODES, SEEDS, replace=False).tolist()
        times, *curves = eon.fast_SIR(graph, tau, GAMMA, initial_infecteds=seeds, rng=rng)
        exact.append(np.array(curves)[:, np.searchsorted(times, runs.day, "right") - 1])
    for name, theirs in zip("SIR", np.swapaxes(exact, 0, 1), strict=True):
        noise = np.hypot(stats.sem(theirs), stats.sem(runs[name]))
        gap = abs(runs[name].mean("replicate") - theirs.mean(0))
        # The default step promises 2% of the peak.
        assert (gap <= 3 * noise + 0.02 * theirs.mean(0).max()).all()


def test_a_nodes_hazard_is_the_product_of_weight_infectivity_and_susceptibility():
    pairs = 20_000
    ill, exposed = np.arange(pairs), pairs + np.arange(pairs)
    nodes = graphs.lattice(2, pairs).nodes.assign(frail=np.tile([0.0, 3.0], pairs))
    graph = graphs.Graph(nodes, np.stack([ill, exposed], 1), np.full(pairs, 0.5))
    space = Network(
        graph,
        per_contact=True,
        susceptibility="frail",
        infectivity=np.repeat([2.0, 0.0], pairs),
        factors={"recovery": np.repeat([1.5, 0.0], pairs)},
        seeds={"I": ill},
    )
    rates, initial = {"beta": 0.1, "gamma": 0.2}, {"S": pairs, "I": pairs}
    result = agents.simulate(catalogue.sir, rates, initial, space=space, days=1, dt=1)
    hazard, recovery = 0.1 * 0.5 * 2 * 3, 0.2 * 1.5
    first = hazard / (hazard + recovery) * -np.expm1(-hazard - recovery)
    assert_share(result.infection[0, 1], pairs / 2, first)
    assert_share(result.recovery[0, 1], pairs, -np.expm1(-0.2 * 1.5))


@pytest.mark.slow
def test_a_dense_network_with_births_has_the_odes_mean_field():
    model = Model(
        Birth("S", "0.02 * N"),
        Infection("S", "E", 0.5, by={"I": 1, "E": 0.2}),
        Flow("E", "I", 0.3),
        Flow("I", "R", 0.2),
        *(Death(name, 0.01) for name in "SEIR"),
    )
    arguments = model, {}, {"S": 2700, "I": 300}
    space = Network(graphs.erdos_renyi(3000, 300))
    runs = agents.simulate(*arguments, days=30, space=space, replicates=64)
    assert worst_gap(runs, solve(*arguments, days=30)) < 0.04
    assert_flows_add_up(runs)


def test_a_network_with_no_edges_passes_nothing_on():
    space = Network(nx.empty_graph(5))
    result = agents.simulate(catalogue.sir, {}, {"S": 3, "I": 2}, space=space, days=5, dt=1)
    assert (result.S == 3).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"source": nx.path_graph(5)}, "add up to 4, but the network has 5 nodes"),
        ({"seeds": {"I": [9]}}, "seeds, I: there is no node 9"),
        ({"seeds": {"I": [0, 1]}}, "more nodes than initial I"),
        ({"seeds": {"I": [0], "S": ["0"]}}, "listed twice"),
        ({"susceptibility": [1, 1, -1, 1]}, "susceptibility: it is negative at node 2"),
        ({"susceptibility": {0: 1}}, "no number for node 1, 2, 3"),
        ({"factors": {"recover": [1] * 4}}, "Did you mean 'recovery'"),
        ({"source": 7}, "must be a NetworkX graph"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    setup = Setup(catalogue.sir, {}, {"S": 3, "I": 1}, days=1)
    with pytest.raises(InputError, match=message):
        Agents(Network(**{"source": nx.path_graph(4), **settings}), dt=1).prepare(setup)
