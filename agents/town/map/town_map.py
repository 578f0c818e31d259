"""A town's buildings and streets, in metres."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

from epimodels.translation import tr

_PLOT = 20.0  # metres: the side of one building's ground
_BLOCK = (6, 2)  # plots, across and down
_STREET = 14.0
_DRAWN_BLOCK = 100.0


@dataclass(frozen=True, eq=False, repr=False)
class TownMap:
    """Shapes are arrays of x and y.

    Attributes:
        columns: The buildings' attributes.
        project: Takes points from the user's coordinates to the map's.
        notes: What was repaired, dropped or made up.
    """

    centres: np.ndarray
    floors: np.ndarray  # square metres
    outlines: tuple[np.ndarray, ...]
    streets: tuple[np.ndarray, ...]
    columns: pd.DataFrame = field(default_factory=pd.DataFrame)
    project: Callable[[np.ndarray], np.ndarray] = np.asarray
    notes: tuple[str, ...] = ()
    plane: Any = None  # the CRS of a real map

    def __len__(self) -> int:
        return len(self.centres)

    def __repr__(self) -> str:
        return f"TownMap({len(self):,} buildings, {len(self.streets):,} streets)"

    @cached_property
    def tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self.centres)


def street_grid(buildings: int, rng: np.random.Generator) -> TownMap:
    """A nearly square town of equal blocks, with its corner at the origin."""
    across, down = _BLOCK
    block = _PLOT * np.array(_BLOCK) + _STREET
    blocks = math.ceil(buildings / (across * down))
    columns = max(1, round(math.sqrt(blocks * block[1] / block[0])))
    number, plot = np.divmod(np.arange(buildings), across * down)
    corners = np.column_stack(np.divmod(number, columns)[::-1]) * block + _STREET / 2
    centres = corners + (np.column_stack(np.divmod(plot, across)[::-1]) + 0.5) * _PLOT
    sides = _PLOT * rng.uniform(0.45, 0.85, (buildings, 2))
    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
    outlines = centres[:, None] + sides[:, None] * square
    rows = math.ceil(blocks / columns)
    streets = _lattice(block[0] * np.arange(columns + 1), block[1] * np.arange(rows + 1))
    note = tr("The map is a generated street grid of {buildings:,} buildings.", buildings=buildings)
    return TownMap(centres, sides.prod(1), tuple(outlines), streets, notes=(note,))


def streets_over(centres: np.ndarray) -> tuple[np.ndarray, ...]:
    """A grid of streets that covers these points."""
    low, high = centres.min(0) - _STREET, centres.max(0) + _STREET
    lines = np.clip(np.ceil((high - low) / _DRAWN_BLOCK), 1, 200).astype(int) + 1
    return _lattice(*(np.linspace(*axis) for axis in zip(low, high, lines, strict=True)))


def _lattice(xs: np.ndarray, ys: np.ndarray) -> tuple[np.ndarray, ...]:
    crossings = np.stack(np.meshgrid(xs, ys), -1)
    return (*crossings, *crossings.swapaxes(0, 1))
