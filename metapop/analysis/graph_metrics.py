"""The shape of a travel graph, beside that of a random one."""

import numpy as np
import pandas as pd
import scipy

from epimodels.support.arguments import checked_seed
from metapop.links.links import Links

_SOURCES_AT_ONCE = 512


def graph_metrics(links: Links, *, seed: int = 0) -> pd.DataFrame:
    """Measure the shape of a travel graph, beside that of a random one of the same size.

    A small world has far more clustering than the random graph, and a similar mean path. Places
    with no link are left out, and departures play no part.

    Args:
        links: The `Links` to measure. Commuters join two places if anyone goes either way.
        seed: The seed of the random graph, which has as many places and links.

    Returns:
        A DataFrame with the rows `observed` and `random`. Its columns are the numbers of `places`
        and `links`; `clustering`, the mean local coefficient; `mean_path`, in links, over the pairs
        that have a path; and `mean_degree`.
    """
    import networkx

    seed = seed if isinstance(seed, int | None) else checked_seed(seed)
    linked, ends = np.unique(np.r_[links.a, links.b], return_inverse=True)
    random = networkx.gnm_random_graph(len(linked), len(links), seed=seed)
    graphs = {"observed": ends.reshape(2, -1), "random": np.reshape(random.edges, (-1, 2)).T}
    rows = {name: _metrics(len(linked), *pairs) for name, pairs in graphs.items()}
    return pd.DataFrame.from_dict(rows, orient="index")


def _metrics(size: int, a: np.ndarray, b: np.ndarray) -> dict[str, float]:
    counts = {"places": size, "links": len(a)}
    if not size:
        return counts | dict.fromkeys(("clustering", "mean_path", "mean_degree"), np.nan)
    joined = scipy.sparse.csr_array((np.ones(2 * len(a)), (np.r_[a, b], np.r_[b, a])), (size, size))
    degree = joined.sum(1)
    closed = ((joined @ joined) * joined).sum(1)
    hops = pairs = 0
    for first in range(0, size, _SOURCES_AT_ONCE):
        sources = np.arange(first, min(first + _SOURCES_AT_ONCE, size))
        lengths = scipy.sparse.csgraph.dijkstra(joined, unweighted=True, indices=sources)
        hops += lengths[np.isfinite(lengths)].sum()
        pairs += np.isfinite(lengths).sum() - len(sources)
    return counts | {
        "clustering": np.mean(closed / np.maximum(degree * (degree - 1), 1)),
        "mean_path": hops / pairs,
        "mean_degree": degree.mean(),
    }
