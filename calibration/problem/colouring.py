"""Colours for places, so that one derivative along a whole colour serves all its places."""

from typing import NamedTuple

import numpy as np

from epimodels import Setup


class Colouring(NamedTuple):
    colours: np.ndarray  # [place]
    sources: np.ndarray  # [place, colour]: the place of that colour that affects it the most


def influences(setup: Setup) -> np.ndarray:
    """Roughly how much each place `[here, there]` feels another, over one link or two."""
    size, links = len(setup.places), getattr(setup.region, "links", None)
    traffic = np.zeros((size, size))
    if links:
        traffic[links.a, links.b] = traffic[links.b, links.a] = links.departures
    shares = traffic / (4 * traffic.sum(1, keepdims=True)).clip(1e-300)
    return np.eye(size) + shares + shares @ shares


def coloured(influence: np.ndarray, count: int) -> Colouring:
    """With `count` colours at most. Places that affect the same place get different ones."""
    size = len(influence)
    if count >= size:
        return Colouring(np.arange(size), np.broadcast_to(np.arange(size), (size, size)))
    clashes = influence.T @ influence + 1e-12  # and no colour goes unused
    colours, costs = np.zeros(size, int), np.zeros((count, size))
    for place in np.argsort(-clashes.sum(1), kind="stable"):
        colours[place] = costs[:, place].argmin()
        costs[colours[place]] += clashes[place]
    groups = [np.flatnonzero(colours == colour) for colour in range(count)]
    return Colouring(colours, np.column_stack([g[influence[:, g].argmax(1)] for g in groups]))
