"""Random and regular graphs. NetworkX has most of them, but takes minutes for a million nodes."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from agents.graphs.drawing import spiral
from agents.graphs.graph import Graph, pair_keys, pairs_of
from epimodels.support.arguments import real_number, whole_number
from epimodels.support.errors import InputError, check_known
from epimodels.support.limits import check_memory

_MAX_NODES, _MAX_EDGES = 2**31 - 1, 10**9
_MOST_REDRAWS = 2000
_NO_EDGES = np.zeros(0, np.int64)
# Half of each neighbourhood, as (down, right): the other half is the same edges seen backwards.
_STEPS = {"moore": ((0, 1), (1, 0), (1, 1), (1, -1)), "von_neumann": ((0, 1), (1, 0))}


def lattice(rows: int, columns: int, *, neighbourhood: str = "moore", torus: bool = True) -> Graph:
    """Make a grid in which each node meets those around it.

    Args:
        rows: The number of nodes down the grid.
        columns: The number of nodes across it.
        neighbourhood: `"moore"` for eight neighbours, or `"von_neumann"` for four.
        torus: Join opposite sides, so that the grid has no border.

    Returns:
        A `Graph` whose nodes are numbered from 0, row by row.
    """
    rows, columns = whole_number("rows", rows), whole_number("columns", columns)
    if torus not in (True, False):
        raise InputError(f"torus must be true or false, not {torus!r}.")
    check_known("neighbourhood", str(neighbourhood), _STEPS)
    _check_size(rows * columns, rows * columns * len(_STEPS[neighbourhood]))
    nodes = np.arange(rows * columns)
    row, column = np.divmod(nodes, columns)
    keys = []
    for down, right in _STEPS[neighbourhood]:
        other = (row + down) % rows * columns + (column + right) % columns
        inside = (row + down < rows) & (column + right >= 0) & (column + right < columns)
        keys.append(pair_keys(nodes, other)[(inside | torus) & (other != nodes)])
    found = np.sort(np.concatenate(keys))
    # On a torus two cells wide, both ways round lead to the same neighbour.
    return _graph(len(nodes), found[np.diff(found, prepend=-1) > 0], column + 1j * row)


def erdos_renyi(nodes: int, degree: float, *, seed: int = 0) -> Graph:
    """Make a random network in which every pair is joined independently.

    Args:
        nodes: The number of nodes.
        degree: The expected number of neighbours of a node.
        seed: A whole number that fixes all random draws.

    Returns:
        A `Graph` whose nodes are numbered from 0.
    """
    nodes, rng = whole_number("nodes", nodes, 2), _rng(seed)
    chance = real_number("degree", degree, nodes - 1) / (nodes - 1)
    _check_size(nodes, nodes * degree / 2)
    count = rng.binomial(math.comb(nodes, 2), chance)
    return _graph(nodes, pair_keys(*_distinct_pairs(nodes, count, rng)))


def watts_strogatz(nodes: int, degree: int, rewiring: float, *, seed: int = 0) -> Graph:
    """Make a small-world network, which is a ring with a share of its edges moved.

    Args:
        nodes: The number of nodes.
        degree: The number of nearest nodes that each meets on the ring. It must be even.
        rewiring: The chance, from 0 to 1, that an edge's far end moves to a random node.
        seed: A whole number that fixes all random draws.

    Returns:
        A `Graph` whose nodes are numbered from 0 around the ring.
    """
    nodes, rng = whole_number("nodes", nodes, 3), _rng(seed)
    if (degree := whole_number("degree", degree, 2, nodes - 1)) % 2:
        raise InputError(f"degree must be even, half on each side of the ring, not {degree}.")
    _check_size(nodes, nodes * degree / 2)
    near, step = np.divmod(np.arange(nodes * degree // 2), degree // 2)
    moves = rng.random(len(near)) < real_number("rewiring", rewiring, 1)
    kept, loose = np.sort(pair_keys(near, (near + step + 1) % nodes)[~moves]), near[moves]
    keys = _with_new_edges(
        kept, len(loose), lambda which: (loose[which], rng.integers(nodes, size=len(which)))
    )
    return _graph(nodes, keys, np.exp(2j * np.pi * np.arange(nodes) / nodes))


def barabasi_albert(nodes: int, links: int, *, seed: int = 0) -> Graph:
    """Make a network with hubs, by preferential attachment.

    It grows from a star. Each new node joins earlier ones, chosen in proportion to their degree.

    Args:
        nodes: The number of nodes.
        links: The number of earlier nodes that each new one joins. The mean degree is about twice
            this.
        seed: A whole number that fixes all random draws.

    Returns:
        A `Graph` whose nodes are numbered from 0, the oldest first.
    """
    nodes, rng = whole_number("nodes", nodes, 2), _rng(seed)
    links = whole_number("links", links, 1, nodes - 1)
    _check_size(nodes, nodes * links)
    # Choosing by degree is choosing one end of an earlier edge. -1 is an end not yet settled.
    ends = np.full((nodes - links, links, 2), -1, np.int32)
    ends[..., 0], ends[0, :, 1] = np.arange(links, nodes)[:, None], np.arange(links)
    for first in (1 << power for power in range((len(ends) - 1).bit_length())):
        waiting = np.arange(first, min(2 * first, len(ends)))
        picks = rng.integers(2 * links * waiting[:, None], size=(len(waiting), links))
        while len(waiting):
            chosen = ends.reshape(-1)[picks]
            known = chosen.min(1) >= 0
            order = np.argsort(chosen, axis=1, kind="stable")
            row, rank = np.nonzero(known[:, None] & (np.diff(np.sort(chosen, axis=1)) == 0))
            picks[row, order[row, rank + 1]] = rng.integers(2 * links * waiting[row])
            known[row] = False
            ends[waiting[known], :, 1] = chosen[known]
            waiting, picks = waiting[~known], picks[~known]
    return _graph(nodes, pair_keys(*ends.reshape(-1, 2).T))


def communities(
    groups: int, size: int, *, partners: int = 4, bridges: float = 5, seed: int = 0
) -> Graph:
    """Make Toledo's network of random groups, with a few edges between every two.

    Args:
        groups: The number of groups.
        size: The number of nodes in each.
        partners: The number of rounds in which every node takes one new partner in its group. The
            mean degree within a group is twice this.
        bridges: The number of edges between each pair of groups. A fraction is met on average.
        seed: A whole number that fixes all random draws.

    Returns:
        A `Graph` whose nodes have the column `community`, their group counted from 0.
    """
    groups, size, rng = whole_number("groups", groups), whole_number("size", size), _rng(seed)
    partners = whole_number("partners", partners, 0, (size - 1) // 2)
    each, fraction = divmod(real_number("bridges", bridges, size**2), 1)
    nodes, pairs = groups * size, math.comb(groups, 2)
    _check_size(nodes, nodes * partners + pairs * bridges)

    def member(group: np.ndarray) -> np.ndarray:
        return group * size + rng.integers(size, size=len(group))

    keys = _NO_EDGES
    for _ in range(partners):
        keys = _with_new_edges(keys, nodes, lambda node: (node, member(node // size)))
    counts = [pairs] * int(each) + [round(fraction * pairs)]
    a, b = np.concatenate([_distinct_pairs(groups, count, rng) for count in counts], axis=1)
    keys = _with_new_edges(keys, len(a), lambda which: (member(a[which]), member(b[which])))
    group, seat = np.divmod(np.arange(nodes), size)
    down, right = np.divmod(group, math.ceil(math.sqrt(groups)))
    graph = _graph(nodes, keys, right + 1j * down + 0.42 * spiral(seat, size))
    graph.nodes["community"] = group
    return graph


GENERATORS: dict[str, Callable[..., Graph]] = {
    make.__name__: make
    for make in (barabasi_albert, communities, erdos_renyi, lattice, watts_strogatz)
}


def _graph(nodes: int, keys: np.ndarray, points: np.ndarray | None = None) -> Graph:
    columns = {} if points is None else {"x": points.real, "y": points.imag}
    return Graph(pd.DataFrame(columns, pd.RangeIndex(nodes)), pairs_of(np.sort(keys)))


def _distinct_pairs(items: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` different unordered pairs, as two rows."""
    drawn = rng.choice(math.comb(items, 2), count, replace=False, shuffle=False)
    # Round a ring, each pair is one item and a step of at most half the way.
    step, first = np.divmod(drawn, items)
    return np.stack([first, (first + step + 1) % items])


def _with_new_edges(
    taken: np.ndarray, count: int, draw: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """Sorted keys with `count` more. `draw(which)` proposes edges, again for those that clash."""
    waiting = np.arange(count)
    for _ in range(_MOST_REDRAWS):
        if not len(waiting):
            return taken
        a, b = draw(waiting)
        keys, first = np.unique(pair_keys(a, b), return_index=True)
        slots = np.searchsorted(taken, keys)
        fresh = (a != b)[first] & (np.append(taken, -1)[slots] != keys)
        taken = np.insert(taken, slots[fresh], keys[fresh])
        waiting = np.delete(waiting, first[fresh])
    raise InputError("a node ran out of new partners. Ask for fewer edges, or try another seed.")


def _rng(seed: int) -> np.random.Generator:
    return np.random.default_rng(whole_number("seed", seed, 0))


def _check_size(nodes: int, edges: float) -> None:
    if nodes > _MAX_NODES or edges > _MAX_EDGES:
        raise InputError(
            f"that is {nodes:,} nodes and {edges:,.0f} edges, and the most are {_MAX_NODES:,} "
            f"and {_MAX_EDGES:,}. Ask for fewer."
        )
    check_memory(nodes, 64 + 96 * edges / nodes, "nodes", "Ask for fewer nodes or edges.")
