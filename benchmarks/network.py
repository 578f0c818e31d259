"""SIR on a random network of mean degree 10, for 100 daily steps: surto, Starsim and epiworldpy.

All three get the same edges and the same model in discrete time. epiworldpy is the faster peer on
100,000 nodes, and too slow on a million. No peer is timed while it builds its network.
"""

import functools
import tempfile
from collections.abc import Iterator

import numpy as np
from measure import (
    Row,
    in_turns,
    own,
    peer,
    require_agreement,
    show,
)

import epimodels
from agents import Agents, Network, graphs

GAMMA, DAYS, DEGREE = 0.2, 100, 10
# The rate along an edge at which most nodes are infected, and about a fifth.
MOST, A_FIFTH = 0.06, 0.0215
PEERS = {"Starsim": "network_starsim", "epiworldpy": "network_epiworld"}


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


def beside(name: str, nodes: int, beta: float, times: float) -> Row:
    work = {"nodes": nodes, "ill": nodes // 100, "beta": beta, "gamma": GAMMA, "days": DAYS}
    with tempfile.TemporaryDirectory() as folder:
        np.save(edges := f"{folder}/edges.npy", network(nodes).graph.edges)
        ours, theirs = in_turns(
            own(with_surto, nodes, beta), peer(PEERS[name], edges=edges, **work)
        )
    # Near the threshold, one run's size has a standard deviation of about 0.01.
    require_agreement(name, gap := abs(np.mean(theirs.answers) - ours.answer), 0.035)
    label = f"Network SIR, {nodes:,} nodes, {ours.answer:.0%} infected"
    error = f"{gap:.1%} of all from the peer"
    return Row(label, ours, name, theirs, times, step="1, classic", error=error)


def rows() -> Iterator[Row]:
    yield beside("epiworldpy", 100_000, MOST, times=8)
    yield beside("epiworldpy", 100_000, A_FIFTH, times=1)
    yield beside("Starsim", 1_000_000, MOST, times=5)
    large, small = in_turns(*(own(with_surto, nodes, MOST) for nodes in (1_000_000, 100_000)))
    yield Row("The same", large, "a tenth", small, 1 / 20, step="1, classic")


if __name__ == "__main__":
    show(rows())
