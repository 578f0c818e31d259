"""Infection in a space is second order in the step, and right at the default one."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import eigsh

import agents
import epimodels
from agents import Agents, Groups, Lots, Network, graphs
from agents.kernel import midstep
from agents.kernel.crowding import crowding
from epimodels import Fixed, Flow, Infection, Model, Setup, catalogue
from epimodels.engines.stochastic.stepping import mean_field

PAIRS = 400_000


def chains(length, count):
    """So many paths of nodes that do not touch, the first node of each a case."""
    nodes = np.arange(length * count).reshape(length, count)
    edges = np.stack([nodes[:-1].ravel(), nodes[1:].ravel()], 1)
    graph = graphs.Graph(graphs.lattice(length, count).nodes, edges, None)
    return Network(graph, per_contact=True, seeds={"I": nodes[0]})


def on_chains(model, rates, length, count, days, dt):
    setup = Setup(model, rates, {"S": (length - 1) * count, "I": count}, days=days)
    return epimodels.run(setup, Agents(chains(length, count), dt=dt)).isel(replicate=0) / count


def test_the_chance_of_infection_is_right_for_any_hazard():
    hazards = np.geomspace(1e-12, 1e3, 500).astype(np.float32)
    exact = -np.expm1(-hazards.astype(float))
    np.testing.assert_allclose(midstep._chance_of(hazards), exact, rtol=2e-6)


@pytest.mark.thorough
def test_reinfection_in_pairs_converges_at_second_order():
    beta, gamma = 1.2, 0.6
    # By the number ill in the pair: 0, 1 or 2.
    generator = np.array([[0, 0, 0], [gamma, -gamma - beta, beta], [0, 2 * gamma, -2 * gamma]])
    exact = linalg.expm(2 * generator)[1] @ [0, 1, 2]
    rates = {"beta": beta, "gamma": gamma}
    coarse, fine = (
        abs(float(on_chains(catalogue.sis, rates, 2, PAIRS, 2, dt)["I"][-1]) - exact)
        for dt in (1, 1 / 4)
    )
    assert fine < coarse / 12 + 3 / PAIRS**0.5 and fine < 0.01


@pytest.mark.thorough
@pytest.mark.parametrize("stay", [None, Fixed(3)])
def test_a_chain_passes_it_on_as_often_as_in_continuous_time(stay):
    beta, gamma, count = 0.3, 1 / 3, 200_000
    model = catalogue.sir.with_durations(I=stay) if stay else catalogue.sir
    rates = {"beta": beta} | ({} if stay else {"gamma": gamma})
    each = -np.expm1(-beta / gamma) if stay else beta / (beta + gamma)
    found = float(on_chains(model, rates, 3, count, 40, 1 / 2)["infection"].sum())
    # Contacts at the step's start would add 0.03 to the exponential stay's.
    assert found == pytest.approx(each + each**2, abs=0.003 + 3 / count**0.5)


def exact_ill(graph, rng, beta, sigma, gamma, seeds, days):
    """Infection times are shortest paths along the edges whose delay the illness outlasts."""
    rows, nodes = graph.adjacency().tocoo(), len(graph)
    latent = rng.exponential(1 / sigma, nodes) if sigma else np.zeros(nodes)
    ill, first = rng.exponential(1 / gamma, nodes), rng.choice(nodes, seeds, replace=False)
    latent[first] = 0
    delay = rng.exponential(rows.nnz / nodes / beta, rows.nnz)
    passes = delay < ill[rows.row]
    edges = (delay + latent[rows.row])[passes], (rows.row[passes], rows.col[passes])
    onset = dijkstra(sparse.csr_array(edges, rows.shape), indices=first, min_only=True) + latent
    moments = np.arange(days + 1)[:, None]
    return ((onset <= moments) & (moments < onset + ill)).sum(1)


@pytest.mark.thorough
@pytest.mark.parametrize("sigma", [0.25, None])
@pytest.mark.parametrize("has_hubs", [False, True])
def test_the_default_step_follows_the_exact_epidemic(sigma, has_hubs):
    nodes, seeds, days, runs = 20_000, 400, 50, 60
    graph = graphs.barabasi_albert(nodes, 5) if has_hubs else graphs.erdos_renyi(nodes, 10)
    rates = {"beta": 0.5, "gamma": 0.2} | ({"sigma": sigma} if sigma else {})
    model = catalogue.seir if sigma else catalogue.sir
    setup = Setup(model, rates, {"S": nodes - seeds, "I": seeds}, days=days)
    result = epimodels.run(setup, Agents(Network(graph)), replicates=runs)
    ours, rng = result["I"].values, np.random.default_rng(0)
    exact = np.array([exact_ill(graph, rng, 0.5, sigma, 0.2, seeds, days) for _ in range(runs)])
    chance = 3 * np.sqrt((ours.var(0) + exact.var(0)) / runs)
    assert (abs(ours.mean(0) - exact.mean(0)) <= 0.02 * exact.mean(0).max() + chance).all()
    assert result.attrs["dt"] >= (1 / 16 if has_hubs else 1 / 4)


@pytest.mark.thorough
@pytest.mark.parametrize("model", [catalogue.sis, catalogue.seirs])
def test_the_mean_field_that_chooses_the_step_is_that_of_a_crowded_cell(model):
    people, rates = 2_000_000, {"beta": 1.5, "gamma": 0.6}
    setup = Setup(model, rates, {"S": 0.95 * people, "I": 0.05 * people}, days=8)
    found = epimodels.run(setup, Agents(Lots(1, 1, 1), dt=1))["I"][0, 1:]
    mean = mean_field(setup.system, setup.days, 1, (0,), True).counts[:, model.index("I"), 0, 0]
    np.testing.assert_allclose(found, mean, rtol=0.02)


@pytest.mark.thorough
def test_hubs_and_brief_meetings_shorten_the_default_step():
    setup = Setup(catalogue.seir, {"beta": 0.5}, {"S": 4950, "I": 50}, days=60)
    even, hubs = graphs.erdos_renyi(5000, 10), graphs.barabasi_albert(5000, 5)
    leading = eigsh(hubs.adjacency().astype(float), 1)[0][0] / hubs.degrees.mean()
    found = crowding(Agents(Network(hubs), dt=1).prepare(setup), setup.system)
    assert found == pytest.approx(leading, rel=0.02)

    def step(space):
        return Agents(space).prepare(setup).describe()["dt"]

    assert step(Network(hubs)) < step(Network(even))
    assert step(Lots(1, 70, 70)) < step(Lots(1, 70, 70, moves=0)) == step(Lots(1, 10, 10))


@pytest.mark.thorough
@pytest.mark.parametrize("why", ["dormitories", "frailty"])
def test_the_default_step_follows_a_fast_minority(why):
    """Each seed is in a clique of its own, whose epidemic a master equation gives."""
    size, cliques, others, beta, gamma, days = 20, 1500, 270_000, 0.15, 0.25, 6
    own = size if why == "frailty" else 2
    home = np.r_[np.arange(size * cliques) // size, cliques + np.arange(others) // own]
    people = pd.DataFrame({"id": range(len(home)), "home": home, "frail": 1.0 * (home < cliques)})
    model = Model(Infection("S", "I", "beta * frail", by="I"), Flow("I", "R", "gamma"))
    space = Groups(
        {"home": "home"}, people, per_contact=True, seeds={"I": range(0, size * cliques, size)}
    )
    initial, rates = {"S": len(home) - cliques, "I": cliques}, {"beta": beta, "gamma": gamma}
    setup = Setup(model if why == "frailty" else catalogue.sir, rates, initial, days=days)
    found = epimodels.run(setup, Agents(space), replicates=4)["I"].mean("replicate") / cliques
    states = [(s, i) for s in range(size) for i in range(size + 1 - s)]
    generator = np.zeros((len(states),) * 2)
    for row, (s, i) in enumerate(states):
        for after, rate in ((s - 1, i + 1), beta * s * i), ((s, i - 1), gamma * i):
            if rate:
                generator[row, [states.index(after), row]] += rate, -rate
    start, ill = states.index((size - 1, 1)), [i for _, i in states]
    exact = np.array([linalg.expm(day * generator)[start] @ ill for day in range(days + 1)])
    assert abs(found - exact).max() < 0.025 * exact.max() + 3 * 5 / (4 * cliques) ** 0.5


@pytest.mark.thorough
def test_a_case_passes_a_strain_on_before_another_replaces_it():
    model = Model(
        Infection("S", "A", 1.0, by="A", name="first"),
        Infection("A", "B", 2.0, by="B", name="second", case=True),
        *(Flow(name, "R", 0.2) for name in "AB"),
    )
    setup = Setup(model, {}, {"S": 4000, "A": 700, "B": 300}, days=4)
    engine = Agents(Network(graphs.erdos_renyi(5000, 6)), dt=0.5)
    table = agents.record_infections(setup, engine).table
    replaced = table[table["flow"] == "second"].set_index("infected")["time"]
    first = table[table["flow"] == "first"]
    gaps = (first["infector"].map(replaced) - first["time"]).dropna()
    assert (gaps < 0.5).sum() > 50 and (gaps >= 0).all()
