"""The plan of a block: which lot owns each cell. From sizes, a table or GeoJSON parcels."""

import math
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy

from epimodels.io.geojson import read_polygons
from epimodels.support.arguments import each_of
from epimodels.support.errors import InputError, check_known, listed, warn
from epimodels.tables import Table, TableSource, read_table
from epimodels.translation import tr

PlanSource: TypeAlias = TableSource | Mapping[str, Any]

OUTSIDE = -1
MOORE = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right]
_MAX_CELLS = 2**28
_METRES_PER_DEGREE = 111_195
_NAME_KEYS = "lot", "name", "id"


@dataclass(frozen=True, eq=False)
class Plan:
    """Rows run down and columns right. A margin of one cell surrounds the block."""

    names: tuple[str, ...]
    owners: np.ndarray  # [row, column]: a lot's number, or OUTSIDE

    @cached_property
    def cells(self) -> np.ndarray:
        """The flat positions of the cells that lots own."""
        return np.flatnonzero(self.owners != OUTSIDE).astype(np.int32)

    @cached_property
    def boxes(self) -> np.ndarray:
        """`[lot, 4]`: the top, left, rows and columns of the rectangle round each lot."""
        spans = scipy.ndimage.find_objects(self.owners.astype(np.int32) + 1)
        return np.array([[r.start, c.start, r.stop - r.start, c.stop - c.start] for r, c in spans])

    def cells_of(self, lots: object) -> np.ndarray:
        """The flat positions of the cells of one lot or several, by name."""
        if not (names := [str(name) for name in each_of(lots)]):
            raise InputError("it names no lot. Give one or more.")
        for name in names:
            check_known("lot", name, self.names)
        owners = self.owners.ravel()[self.cells]
        return self.cells[np.isin(owners, [self.names.index(name) for name in names])]

    def borders(self) -> np.ndarray:
        """`[segment, end, 2]`: the cell walls between different owners, as x and y."""
        row, column = np.nonzero(self.owners[1:] != self.owners[:-1])
        level = np.array([[column - 1, -row], [column, -row]])
        row, column = np.nonzero(self.owners[:, 1:] != self.owners[:, :-1])
        upright = np.array([[column, 1 - row], [column, -row]])
        return np.concatenate([level, upright], axis=2).transpose(2, 0, 1)


def equal_boxes(lots: int, rows: int, columns: int) -> np.ndarray:
    """Equal lots laid row by row, in a block that is as square as can be."""
    down, right = np.divmod(np.arange(lots), lots_across(lots))
    return np.column_stack(np.broadcast_arrays(down * rows, right * columns, rows, columns))


def lots_across(lots: int) -> int:
    return math.ceil(math.sqrt(lots))


def from_boxes(names: Sequence[str], boxes: np.ndarray) -> Plan:
    corners = boxes[:, :2] - boxes[:, :2].min(0) + 1
    owners = _blank((corners + boxes[:, 2:]).max(0) + 1, len(names), "Use smaller lots.")
    for lot, ((top, left), (rows, columns)) in enumerate(zip(corners, boxes[:, 2:], strict=True)):
        area = owners[int(top) : int(top + rows), int(left) : int(left + columns)]
        if (other := area.max()) != OUTSIDE:
            raise InputError(f"lots '{names[other]}' and '{names[lot]}' overlap. Move one of them.")
        area[:] = lot
    return Plan(tuple(names), owners)


def is_geojson(source: object) -> bool:
    is_path = isinstance(source, str | os.PathLike)
    return is_path and bool(re.search(r"json(\.(gz|bz2|xz|zip))?$", str(source), re.IGNORECASE))


def read_plan(source: PlanSource, cell: float | None) -> Plan:
    """Read a table of rectangles, or cut GeoJSON parcels into cells of side `cell`."""
    source = getattr(source, "__geo_interface__", source)
    if isinstance(source, Mapping) or is_geojson(source):
        plan = _from_parcels(*_read_parcels(source), cell or 1.0)
    elif cell is not None:
        raise InputError("`cell` is for GeoJSON parcels; a table counts in cells. Remove it.")
    else:
        plan = _from_table(read_table(source))
    if (groups := scipy.ndimage.label(plan.owners != OUTSIDE, np.ones((3, 3)))[1]) > 1:
        warn(
            tr(
                "The lots form {groups:,} groups that do not touch; nobody crosses between them.",
                groups=groups,
            )
        )
    return plan


def _blank(shape: np.ndarray, lots: int, mend: str) -> np.ndarray:
    rows, columns = map(int, shape)
    if rows * columns > _MAX_CELLS:
        raise InputError(
            f"the block spans {rows - 2:,} by {columns - 2:,} cells, over the limit of "
            f"{_MAX_CELLS:,}. {mend}"
        )
    return np.full((rows, columns), OUTSIDE, np.min_scalar_type(-lots))


def _from_table(table: Table) -> Plan:
    def whole(column: str, minimum: float) -> np.ndarray:
        values = table.numbers(column, minimum=minimum)
        for row in np.flatnonzero(values % 1):
            raise table.error(row, f"{column} is {values[row]:g}. Give a whole number of cells.")
        return values

    rows, columns = whole("rows", 1), whole("columns", 1)
    if table.has("top") or table.has("left"):
        top, left = whole("top", -math.inf), whole("left", -math.inf)
    else:
        top, left = np.zeros(len(table)), np.cumsum(columns) - columns
    key = next(filter(table.has, _NAME_KEYS), None)
    names = table.text(key) if key else [str(lot) for lot in range(len(table))]
    if not names:
        raise InputError(f"{table.name} has no lots. Give one row for each.")
    if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
        raise InputError(f"{table.name} repeats the lot {listed(repeated, 5)}. Rename it.")
    return from_boxes(names, np.column_stack([top, left, rows, columns]))


def _read_parcels(source: Any) -> tuple[list[str], list[list[np.ndarray]]]:
    """Each parcel's name, and its rings in metres or in the file's projected unit."""
    where = "the parcels" if isinstance(source, Mapping) else source
    labels, parcels, crs = read_polygons(source, where)
    if not any(parcels):
        raise InputError(f"{where} has no polygons. Give one for each lot.")
    points = np.concatenate([ring for rings in parcels for ring in rings])
    if not np.isfinite(points).all():
        raise InputError(f"{where} has coordinates that are not numbers. Export it again.")
    # Files often carry projected coordinates without saying so; no block spans a degree.
    geographic = any(code in crs for code in ("CRS84", "4326", "4674"))
    if geographic and (np.abs(points) <= [180, 90]).all() and np.ptp(points, axis=0).max() < 1:
        scale = _METRES_PER_DEGREE * np.array([math.cos(math.radians(points[:, 1].mean())), 1])
        parcels = [[ring * scale for ring in rings] for rings in parcels]
    options = [[str(own[key]) for own in labels if own.get(key) is not None] for key in _NAME_KEYS]
    distinct = [names for names in options if len(set(names)) == len(labels)]
    return distinct[0] if distinct else [str(lot) for lot in range(len(labels))], parcels


def _from_parcels(names: list[str], parcels: list[list[np.ndarray]], cell: float) -> Plan:
    """A cell goes to the first parcel that holds its centre."""
    from matplotlib.path import Path as Outline

    points = np.concatenate([ring for rings in parcels for ring in rings])
    north_west = np.array([points[:, 0].min(), points[:, 1].max()])

    def in_cells(ring: np.ndarray) -> np.ndarray:
        return ((ring - north_west) / [cell, -cell])[:, ::-1] + 1

    owners = _blank(np.ceil(in_cells(points).max(0)) + 1, len(names), "Give a larger `cell`.")
    kept: list[str] = []
    lost: list[str] = []
    for name, parcel in zip(names, parcels, strict=True):
        rings = [in_cells(ring) for ring in parcel]
        corners = np.concatenate(rings or [np.zeros((1, 2))])
        top, left = corners.min(0).astype(int)
        bottom, right = np.ceil(corners.max(0)).astype(int)
        centres = np.mgrid[top:bottom, left:right].reshape(2, -1).T + 0.5
        # Inside an odd number of rings: that leaves out holes, whichever way they run.
        inside = (
            sum((Outline(r).contains_points(centres) for r in rings), np.zeros(len(centres))) % 2
        )
        area = owners[top:bottom, left:right]
        won = (inside.reshape(area.shape) == 1) & (area == OUTSIDE)
        area[won] = len(kept) if won.any() else OUTSIDE
        (kept if won.any() else lost).append(name)
    if not kept:
        raise InputError(f"no parcel holds a cell of side {cell:g}. Give a smaller `cell`.")
    if lost:
        warn(
            tr(
                "Left out, as they hold no cell of side {cell:g}: the parcels {names}.",
                cell=cell,
                names=listed(lost, 5),
            )
        )
    return Plan(tuple(kept), owners)
