"""SIR on a random network of mean degree 10, for 100 daily steps: surto, Starsim and epiworldpy.

All three get the same edges, and none is timed while it builds its network.
"""

import functools
import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from measure import measure, require_agreement

import epimodels
from agents import Agents, Network, graphs

GAMMA, DAYS, DEGREE = 0.2, 100, 10
# Nodes, and the rate along an edge: most nodes are infected, or about a fifth.
CASES = [(100_000, 0.06), (1_000_000, 0.06), (100_000, 0.0215)]
PEERS = ("starsim", "epiworld")
PATIENCE = 60  # seconds for a peer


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


def with_peer(name: str, nodes: int, beta: float) -> dict[str, Any] | None:
    python = os.environ.get("SURTO_PEERS_PYTHON", ".venv-peers/bin/python")
    script = Path(__file__).parent / "peers" / f"network_{name}.py"
    work = {"nodes": nodes, "ill": nodes // 100, "beta": beta, "gamma": GAMMA, "days": DAYS}
    with tempfile.TemporaryDirectory() as folder:
        np.save(edges := f"{folder}/edges.npy", network(nodes).graph.edges)
        settings = json.dumps(work | {"edges": edges, "runs": 3 if nodes < 1e6 else 1})
        try:
            printed = subprocess.check_output([python, script, settings], timeout=PATIENCE)
        except subprocess.TimeoutExpired:
            return None
    return json.loads(printed.splitlines()[-1])


def main() -> None:
    print(
        "| Nodes | Infected | Starsim | epiworldpy | surto, warm | Times as fast | Cold | Memory |"
    )
    print("|---|---|---|---|---|---|---|---|")
    warm = []
    for nodes, beta in CASES:
        ours = measure(with_surto, nodes, beta, repeats=5)
        theirs = {name: with_peer(name, nodes, beta) for name in PEERS}
        for name, peer in theirs.items():
            # Near the threshold, one run's size has a standard deviation of about 0.01.
            require_agreement(name, abs(peer["infected"] - ours.answer) if peer else 0, 0.035)
        times = [f"{p['seconds']:.2f} s" if p else f"over {PATIENCE} s" for p in theirs.values()]
        best = min(peer["seconds"] for peer in theirs.values() if peer)
        print(
            f"| {nodes:,} | {ours.answer:.0%} | {' | '.join(times)} | {ours.warm:.3f} s "
            f"| {best / ours.warm:.1f} | {ours.cold:.1f} s | {ours.peak_gb:.2f} GB |",
            flush=True,
        )
        warm.append(ours.warm)
    print(f"\nTen times the nodes take {warm[1] / warm[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
