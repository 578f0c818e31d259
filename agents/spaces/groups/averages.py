"""What people in groups come to on average: their contact matrices, and their traits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from agents.graphs import Graph
from agents.spaces.groups.people import People

_MOST_ROWS = 512
_MOST_VALUES = 2**22  # in the table of chances


def _pairs_in_groups(
    people: People, group: np.ndarray, shape: tuple[int, int], per_contact: bool
) -> np.ndarray:
    (places, strata), pairs = shape, np.zeros((*shape, shape[1]))
    edges = np.searchsorted(people.cell // strata, np.arange(places + 1))
    for place in np.flatnonzero(np.diff(edges)):
        own, cell = (each[edges[place] : edges[place + 1]] for each in (group, people.cell))
        own, stratum = own[own >= 0], cell[own >= 0] % strata
        if len(own):
            own = own - own.min()
            size = own.max() + 1, strata
            members = scipy.sparse.csr_array((np.ones(len(own)), (own, stratum)), shape=size)
            others = members.sum(1) - 1
            weighted = members * ((others > 0) / (1 if per_contact else others.clip(1)))[:, None]
            pairs[place] = (members.T @ weighted).toarray() - np.diag(weighted.sum(0))
    return pairs.clip(0)


def _pairs_on_edges(
    people: People, graph: Graph, shape: tuple[int, int], per_contact: bool
) -> np.ndarray:
    (a, b), strata = people.cell[graph.edges.T].astype(np.int64), shape[1]
    edges = np.bincount(a * strata + b % strata, graph.weights, shape[0] * strata**2)
    pairs = edges.reshape(*shape, strata) * 1.0
    pairs += pairs.swapaxes(1, 2).copy()
    return pairs if per_contact or not pairs.any() else pairs * len(people) / pairs.sum()


def contact_matrix(
    people: People, layer: np.ndarray | Graph, hosts: np.ndarray, per_contact: bool
) -> np.ndarray:
    """A layer's `Averages.contacts`. A place without people takes those of all the others."""
    count = _pairs_on_edges if isinstance(layer, Graph) else _pairs_in_groups
    pairs = count(people, layer, hosts.shape, per_contact)  # type: ignore[arg-type]
    sizes = np.bincount(people.cell, minlength=hosts.size).reshape(*hosts.shape, 1)
    each = np.where(sizes > 0, pairs / sizes.clip(1), pairs.sum(0) / sizes.sum(0).clip(1))
    return each / hosts[:, None].clip(1) if per_contact else each


def trait_table(
    people: People, columns: Sequence[str], shape: tuple[int, int]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The distinct rows of these columns, and their chances in each place and stratum.

    Where they are many, neighbours merge at their mean.
    """
    values, row = {name: people.numbers(name) for name in columns}, np.zeros(len(people), np.int64)
    # The columns with the fewest values lead, so that merging keeps those apart.
    ranked = sorted((pd.factorize(each, sort=True)[0] for each in values.values()), key=np.max)
    for codes in ranked:
        row = pd.factorize(row * (codes.max() + 1) + codes, sort=True)[0]
    cells = shape[0] * shape[1]
    rows = min(row.max() + 1, _MOST_ROWS, max(_MOST_VALUES // cells, 16))
    row = row * rows // (row.max() + 1)
    counts = np.bincount(row * cells + people.cell, minlength=rows * cells).reshape(rows, *shape)
    everyone = counts.sum((1, 2), keepdims=True)
    means = {name: np.bincount(row, each) / everyone.ravel() for name, each in values.items()}
    in_stratum = counts.sum(1, keepdims=True)
    counts = np.where(counts.any(0), counts, np.where(in_stratum.any(0), in_stratum, everyone))
    return means, counts / counts.sum(0)
