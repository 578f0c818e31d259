"""Kaizer's space: agents walk on the cells of adjoining lots, and meet within a cell."""

import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import numpy as np
import pandas as pd

from agents.kernel.arena import Arena
from agents.kernel.states import state_table
from agents.spaces import walking
from agents.spaces.base import Space
from agents.spaces.lots.arena import EqualBlock, PlannedBlock, Start, fullest_cell
from agents.spaces.lots.plan import Plan, PlanSource, equal_boxes, from_boxes, read_plan
from epimodels import Setup
from epimodels.support.arguments import check_type, keep_iterators, real_number, whole_number
from epimodels.support.errors import InputError, check_known, within

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_CELLS = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Lots(Space):
    """A space in which people walk over a block of lots, and meet those in the same cell.

    Agents start evenly over the cells, and cross wherever two lots touch, corners included. The
    quarantined and the dead stay put.

    Args:
        lots: The block, in one of three forms. A number gives so many equal lots, named from 0 and
            laid row by row in a near square, which is the fastest. A DataFrame or a table's file
            gives rectangles, in cells. It has the columns `rows` and `columns`, and may have `lot`
            (a name) and the corner's `top` and `left`; without corners the lots stand side by side,
            and overlaps are refused. A GeoJSON file gives parcels of any shape, named by the
            property `lot`, `name` or `id`.
        rows: The number of cells down each equal lot. Leave it None for a table or parcels.
        columns: The number of cells across each equal lot. Leave it None for a table or parcels.
        cell: For parcels only, the side of a cell in metres, or in a projected file's own unit.
            None is 1. A cell goes to the first parcel that holds its centre.
        moves: The mean number of moves a day, each to one of the eight cells around. A move that
            would leave the block is lost.
        seeds: The lots in which a compartment starts, as in `{"I": [0, 3]}`. Other compartments
            start anywhere.
        per_contact: Take an infection's rate as the rate for each contact. Otherwise it is divided
            by the mean number of contacts, so that `beta` means what it does in the ODE.
    """

    lots: int | PlanSource
    rows: int | None = None
    columns: int | None = None
    _: KW_ONLY
    cell: float | None = None
    moves: float = 1.0
    seeds: Mapping[str, Any] = field(default_factory=dict)
    per_contact: bool = False

    name: ClassVar[str] = "lots"

    def __post_init__(self) -> None:
        real_number("moves", self.moves)
        check_type("seeds", self.seeds, Mapping, 'a dict, as in {"I": [0]}')
        keep_iterators(self.seeds)
        if self.cell is not None:
            real_number("cell", self.cell, positive=True)
        if self._equal is None:
            self.plan  # noqa: B018  (a bad file fails here, not at the first run)

    @cached_property
    def _equal(self) -> tuple[int, int, int] | None:
        """The number of lots and their size, if they were given so."""
        if not isinstance(self.lots, numbers.Number):
            if self.rows is not None or self.columns is not None:
                raise InputError("`rows` and `columns` are for equal lots. Remove them.")
            return None
        if self.cell is not None:
            raise InputError("`cell` is for GeoJSON parcels. Remove it.")
        lots, rows, columns = (
            whole_number(n, getattr(self, n)) for n in ("lots", "rows", "columns")
        )
        if (cells := lots * rows * columns) > _MAX_CELLS:
            raise InputError(f"{cells:,} cells are over the limit of {_MAX_CELLS:,}. Use fewer.")
        return lots, rows, columns

    @cached_property
    def plan(self) -> Plan:
        """Which lot owns each cell."""
        if self._equal is None:
            return read_plan(self.lots, self.cell)
        names = [str(lot) for lot in range(self._equal[0])]
        return from_boxes(names, equal_boxes(*self._equal))

    def starting_cells(self, setup: Setup) -> dict[str, np.ndarray]:
        """For each compartment that has seeds, the cells of the plan on which it starts."""
        found = {}
        for name, lots in self.seeds.items():
            check_known("compartment in seeds:", name, setup.model.hosts)
            with within(f"seeds, {name}"):
                found[name] = self.plan.cells_of(lots)
        return found

    def fewest_steps_per_day(self) -> int:
        return walking.steps_for(self.moves)

    def build(self, setup: Setup, agents: int, steps_per_day: int) -> Arena:
        walking.check_step(self.moves, steps_per_day)
        model = setup.timed_system.model
        resting, moves = walking.resting_states(model), jax.device_put(np.float64(self.moves))
        if self._equal and not self.seeds:
            cells = int(np.prod(self._equal))
            fullest = fullest_cell(agents, cells)
            return EqualBlock(*self._equal, agents, cells, fullest, resting, moves)
        plan, states = self.plan, state_table(model).states
        top, left, rows, columns = plan.boxes.T
        width = plan.owners.shape[1]
        return PlannedBlock(
            lots=len(plan.names),
            rows=int(rows.max()),
            columns=int(columns.max()),
            agents=agents,
            cells=len(plan.cells),
            fullest=agents if self.seeds else fullest_cell(agents, len(plan.cells)),
            resting=resting,
            moves=moves,
            width=width,
            owners=jax.device_put(plan.owners.ravel()),
            corners=jax.device_put((top * width + left).astype(np.int32)),
            anywhere=jax.device_put(plan.cells),
            starts=tuple(
                Start(tuple(map(states.index, model.parts[name])), jax.device_put(cells))
                for name, cells in self.starting_cells(setup).items()
            ),
        )

    def details(self, agents: np.ndarray, fields: Mapping[str, np.ndarray]) -> Mapping[str, Any]:
        lot: Any = fields["lot"]
        if self._equal is None:
            lot = pd.Categorical.from_codes(lot, pd.Index(self.plan.names))
        return {"lot": lot, "row": fields["x"], "column": fields["y"]}

    def backdrop(self, ax: "Axes", agents: np.ndarray) -> None:
        from matplotlib.collections import LineCollection

        if self._equal is None:
            lines = self.plan.borders()
        else:
            top, left, rows, columns = equal_boxes(*self._equal).T[..., None]
            lines = np.stack([left + columns * [0, 1, 1, 0, 0], -top - rows * [0, 0, 1, 1, 0]], -1)
        ax.add_collection(LineCollection(list(lines), colors="#39424e", linewidths=0.6, zorder=3))
