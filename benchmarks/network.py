"""SIR on a random network of mean degree 10, for 100 daily steps: surto, Starsim and epiworldpy.

All three get the same edges, and none is timed while it builds its network.
"""

import functools
import tempfile
from collections.abc import Iterable, Iterator

import numpy as np
from measure import Row, measure, peer, require_agreement, show

import epimodels
from agents import Agents, Network, graphs

GAMMA, DAYS, DEGREE = 0.2, 100, 10
# The rate along an edge at which most nodes are infected, and about a fifth.
MOST, A_FIFTH = 0.06, 0.0215
PEERS = {"Starsim": "network_starsim", "epiworldpy": "network_epiworld"}
PATIENCE = 40  # seconds for a peer


@functools.cache
def network(nodes: int) -> Network:
    return Network(graphs.erdos_renyi(nodes, DEGREE), per_contact=True)


def with_surto(nodes: int, beta: float) -> float:
    initial = {"S": nodes - nodes // 100, "I": nodes // 100}
    rates = {"beta": beta, "gamma": GAMMA}
    setup = epimodels.Setup(epimodels.catalogue.sir, rates, initial, days=DAYS)
    with epimodels.quiet():
        result = epimodels.run(setup, Agents(network(nodes), dt=1, single_jump=True))
    return 1 - int(result["S"][0, -1]) / nodes


def beside(names: Iterable[str], nodes: int, beta: float, times: float) -> Row:
    """surto beside the fastest of these peers."""
    ours, seconds = measure(with_surto, nodes, beta, repeats=5), {}
    work = {"nodes": nodes, "ill": nodes // 100, "beta": beta, "gamma": GAMMA, "days": DAYS}
    with tempfile.TemporaryDirectory() as folder:
        np.save(edges := f"{folder}/edges.npy", network(nodes).graph.edges)
        for name in names:
            if found := peer(
                PEERS[name], PATIENCE, edges=edges, runs=3 if nodes < 1e6 else 1, **work
            ):
                # Near the threshold, one run's size has a standard deviation of about 0.01.
                require_agreement(name, abs(found["infected"] - ours.answer), 0.035)
                seconds[name] = found["seconds"]
    label = f"Network SIR, {nodes:,} nodes, {ours.answer:.0%} infected"
    if not seconds:
        return Row(label, ours, f"no peer within {PATIENCE} s")
    fastest = min(seconds, key=seconds.__getitem__)
    return Row(label, ours, fastest, seconds[fastest], times)


def rows() -> Iterator[Row]:
    yield (small := beside(PEERS, 100_000, MOST, times=8))
    yield (large := beside(PEERS, 1_000_000, MOST, times=5))
    yield Row("Network SIR, ten times the nodes", large.ours, "100,000", small.ours.warm, 1 / 20)
    yield beside(["epiworldpy"], 100_000, A_FIFTH, times=1)


if __name__ == "__main__":
    show(rows())
