"""Answers for people in groups that owe nothing to the engine."""

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse import csgraph


def household_final_sizes(size, pair_rate, survival):
    """The chances that one case infects 0, 1, 2... of the others, by Ball's triangular equations.

    `survival(x)` is the mean of exp(-x * infectious period).
    """
    others, chances = size - 1, []
    for k in range(size):
        escape = survival(pair_rate * (others - k))
        terms = [special.comb(others - j, k - j) / escape ** (j + 1) for j in range(k + 1)]
        chances.append((special.comb(others, k) - np.dot(terms[:-1], chances)) / terms[-1])
    return np.array(chances)


def pair_rates(groups, contacts):
    """The matrix of each pair's contacts a day, where members share theirs among the others."""
    members = pd.Series(groups).dropna().rename("group").reset_index()
    members["rate"] = contacts / (members.groupby("group")["group"].transform("size") - 1)
    both = members.merge(members[["group", "index"]], on="group").query("index_x != index_y")
    ends = both["index_x"], both["index_y"]
    return sparse.csr_array((both["rate"], ends), shape=(len(groups),) * 2)


def infection_times(rates, seeds, latent, infectious, rng):
    """An exact SEIR epidemic: shortest paths over the contacts that come within the illness.

    Returns when each is infected, and by whom. Seeds are infectious from the start.
    """
    pairs = rates.tocoo()
    wait = rng.exponential(1 / pairs.data)
    kept = wait < infectious[pairs.row]
    delay = np.where(np.isin(pairs.row, seeds), 0, latent[pairs.row]) + wait
    graph = sparse.csr_array((delay[kept], (pairs.row[kept], pairs.col[kept])), shape=rates.shape)
    return csgraph.dijkstra(graph, indices=seeds, min_only=True, return_predecessors=True)[:2]
