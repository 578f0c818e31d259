"""One exact SIR or SIS on a saved edge list with EoN. The answer is each day's number ill."""

import time
from collections.abc import Iterator

import EoN
import networkx as nx
import numpy as np
from turns import serve


def main(
    edges: str, model: str, nodes: int, ill: int, beta: float, gamma: float, days: int
) -> Iterator[tuple[float, list[int]]]:
    graph, rng = nx.empty_graph(nodes), np.random.default_rng(0)
    graph.add_edges_from(np.load(edges).tolist())
    simulate = {"sir": EoN.fast_SIR, "sis": EoN.fast_SIS}[model]
    while True:
        seeds = rng.choice(nodes, ill, replace=False).tolist()
        began = time.perf_counter()
        moments, _, cases, *_ = simulate(graph, beta, gamma, seeds, tmax=days, rng=rng)
        seconds = time.perf_counter() - began
        yield seconds, cases[np.searchsorted(moments, range(days + 1), "right") - 1].tolist()


if __name__ == "__main__":
    serve(main)
