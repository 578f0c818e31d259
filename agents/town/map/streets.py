"""Walking distances along the shortest street paths."""

import numpy as np
import scipy

from agents.town.map.town_map import TownMap
from epimodels.support import progress
from epimodels.support.errors import InputError

_SPACING = 25.0  # metres: a building joins its street at one of the points this far apart
_FARTHEST_DOOR = 5_000
_CELLS_AT_ONCE = 2**22


class Streets:
    """The largest connected set of a map's streets, with every building joined to it."""

    def __init__(self, town: TownMap) -> None:
        lines = [_dense(line) for line in town.streets]
        points, node = np.unique(np.concatenate(lines).round(1), axis=0, return_inverse=True)
        steps = np.delete(np.arange(len(node)), np.cumsum([len(line) for line in lines]) - 1)
        a, b = np.unique(np.column_stack([node[steps], node[steps + 1]]), axis=0).T
        lengths = np.linalg.norm(points[a] - points[b], axis=1)
        graph = scipy.sparse.csr_array((lengths, (a, b)), (len(points),) * 2)
        part = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
        main = np.flatnonzero(part == np.bincount(part).argmax())
        self._graph = graph[main][:, main]
        self._to_door, self._door = scipy.spatial.KDTree(points[main]).query(town.centres)
        self.cut_off = 1 - len(main) / len(points)
        if (gap := self._to_door.min()) > _FARTHEST_DOOR:
            raise InputError(
                f"the streets lie {gap / 1000:,.0f} km from the buildings. Check that both files "
                "show one town, and their CRS."
            )

    def metres(self, origins: np.ndarray, destinations: np.ndarray) -> np.ndarray:
        """The walk between each pair of buildings; the two arrays broadcast."""
        origins, destinations = np.broadcast_arrays(origins, destinations)
        sources, row = np.unique(self._door[destinations], return_inverse=True)
        found = self._to_door[origins] + self._to_door[destinations]
        at_once = max(1, _CELLS_AT_ONCE // self._graph.shape[0])
        with progress.bar("Finding street paths", len(sources)) as advance:
            for first in range(0, len(sources), at_once):
                table = scipy.sparse.csgraph.dijkstra(
                    self._graph, False, sources[first : first + at_once]
                )
                own = (first <= row) & (row < first + at_once)
                found[own] += table[row[own] - first, self._door[origins[own]]]
                advance(len(table))
        return np.where(origins == destinations, 0, found)

    def nearest(self, among: np.ndarray) -> np.ndarray:
        """For every building, the position in `among` of the building with the shortest walk."""
        return self.metres(np.arange(len(self._door))[:, None], among).argmin(1)


def _dense(line: np.ndarray) -> np.ndarray:
    """The line with its own points, and more between those that are far apart."""
    pieces = np.ceil(np.linalg.norm(np.diff(line, axis=0), axis=1) / _SPACING).clip(1).astype(int)
    along = np.concatenate([i + np.arange(count) / count for i, count in enumerate(pieces)])
    along = np.append(along, len(pieces))
    return np.column_stack([np.interp(along, np.arange(len(line)), axis) for axis in line.T])
