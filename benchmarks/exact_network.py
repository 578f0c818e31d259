"""120 days on 50,000 nodes of mean degree 10, at the default step, beside exact methods.

Times are for one run, of an ensemble of 50 unless the row says otherwise. The error is that of the
mean of all turns' runs, and so holds some chance; for SIS, the exact mean is of EoN's six.
"""

import functools
import itertools
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from accuracy import of_peak
from measure import Measurement, Row, in_turns, own, peer, require_agreement, show, step_of
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import epimodels
from agents import Agents, Network, graphs

NODES, ILL, DAYS, RUNS, ALLOWED = 50_000, 500, 120, 50, 0.025
BETA, SIGMA, GAMMA = 0.5, 0.25, 0.2
_seeds = itertools.count()


@functools.cache
def network() -> Network:
    return Network(graphs.erdos_renyi(NODES, 10))


@functools.cache
def edges() -> tuple[sparse.csr_array, np.ndarray]:
    """Each node's neighbours, and each edge's source."""
    rows = network().graph.adjacency()
    return rows, np.repeat(np.arange(NODES), np.diff(rows.indptr))


def with_surto(model: str, runs: int = RUNS) -> tuple[np.ndarray, dict[str, Any]]:
    rates = {"beta": BETA, "gamma": GAMMA} | ({"sigma": SIGMA} if model == "seir" else {})
    initial = {"S": NODES - ILL, "I": ILL}
    setup = epimodels.Setup(epimodels.catalogue.get(model), rates, initial, days=DAYS)
    with epimodels.quiet():
        result = epimodels.run(setup, Agents(network()), replicates=runs, seed=next(_seeds))
    return result["I"].values, result.attrs


def with_scipy(model: str, runs: int = RUNS) -> list[np.ndarray]:
    """Infection times are shortest paths, along the edges whose delay the illness outlasts."""
    (rows, source), rng, curves = edges(), np.random.default_rng(next(_seeds)), []
    for _ in range(runs):
        latent = rng.exponential(1 / SIGMA, NODES) if model == "seir" else np.zeros(NODES)
        ill, seeds = rng.exponential(1 / GAMMA, NODES), rng.choice(NODES, ILL, replace=False)
        latent[seeds], delay = 0, rng.exponential(rows.nnz / NODES / BETA, rows.nnz)
        kept = np.flatnonzero(delay < ill[source])
        parts = (
            delay[kept] + latent[source[kept]],
            rows.indices[kept],
            kept.searchsorted(rows.indptr),
        )
        onset = dijkstra(sparse.csr_array(parts, rows.shape), indices=seeds, min_only=True) + latent
        began, ended = (
            np.sort(x).searchsorted(range(DAYS + 1), "right") for x in (onset, onset + ill)
        )
        curves.append(began - ended)
    return curves


def notes(ours: Measurement, exact: object) -> dict[str, str]:
    error = of_peak(np.concatenate([ill for ill, _ in ours.answers]), exact)
    require_agreement("the exact epidemic", error, ALLOWED)
    return {"step": step_of(ours.answer[1]), "error": f"{error:.1%} of exact"}


def rows() -> Iterator[Row]:
    ours, theirs = in_turns(own(with_surto, "seir"), own(with_scipy, "seir"))
    told, name = notes(ours, np.concatenate(theirs.answers)), "SciPy's exact sampler"
    ours, theirs = ours.scaled(1 / RUNS), theirs.scaled(1 / RUNS)
    yield Row("Network SEIR, 50,000 nodes", ours, name, theirs, times=1, **told)
    ours, theirs = in_turns(own(with_surto, "seir", 1), own(with_scipy, "seir", 1), turns=15)
    yield Row("The same, one run alone", ours, name, theirs, step=told["step"])
    work = {"nodes": NODES, "ill": ILL, "beta": BETA * NODES / edges()[0].nnz, "gamma": GAMMA}
    with tempfile.TemporaryDirectory() as folder:
        np.save(saved := f"{folder}/edges.npy", network().graph.edges)
        for model, goal in ("sir", 20), ("sis", 100):
            eon = peer("network_eon", edges=saved, model=model, days=DAYS, **work)
            ours, theirs = in_turns(own(with_surto, model), eon)
            exact = with_scipy(model, 300) if model == "sir" else theirs.answers
            require_agreement("EoN", of_peak(theirs.answers, exact), 0.05)
            label, told = f"Network {model.upper()}, 50,000 nodes", notes(ours, exact)
            yield Row(label, ours.scaled(1 / RUNS), "EoN", theirs, goal, **told)


if __name__ == "__main__":
    show(rows())
