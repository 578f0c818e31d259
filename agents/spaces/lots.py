"""Kaizer's space: agents walk on the cells of adjoining lots, and meet within a cell."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp

from agents import lanes
from agents.bits import Dice
from agents.space import FIRST_SPACE_STREAM, Arena, Crowd, Space
from agents.words import Field, Layout
from epimodels.errors import InputError, whole_number
from epimodels.model import Model

_LOT, _X, _Y, _MOVE = range(FIRST_SPACE_STREAM, FIRST_SPACE_STREAM + 4)
_MAX_CELLS = 2**31 - 1
# The walk keeps agents independent and uniform, so at this mean a cell holds over 255 with a
# chance below 1e-70. Denser blocks count in 32 bits.
_BYTE_GRID_DENSITY = 64


@dataclass(frozen=True)
class Lots(Space):
    """Equal rectangular lots, laid row by row in a block that is as square as can be.

    Args:
        lots: How many.
        rows: Cells down one lot.
        columns: Cells across one lot.
        moves: Steps to a random Moore neighbour per day. One that would leave the block is lost.
        per_contact: Take an infection's rate as per contact, not as per mean number of contacts.
    """

    lots: int
    rows: int
    columns: int
    _: KW_ONLY
    moves: float = 1.0
    per_contact: bool = False

    name: ClassVar[str] = "lots"

    def __post_init__(self) -> None:
        for name in "lots", "rows", "columns":
            object.__setattr__(self, name, whole_number(name, getattr(self, name)))
        if (cells := self.lots * self.rows * self.columns) > _MAX_CELLS:
            raise InputError(f"{cells:,} cells are over the limit of {_MAX_CELLS:,}. Use fewer.")
        if not 0 <= self.moves < math.inf:
            raise InputError(f"moves must be 0 or more a day, not {self.moves}.")

    def fewest_steps_per_day(self) -> int:
        return max(1, math.ceil(self.moves))

    def build(self, model: Model, agents: int, steps_per_day: int) -> Arena:
        if self.moves > steps_per_day:
            raise InputError(
                f"{self.moves:g} moves a day need a dt of 1/{math.ceil(self.moves)} or less."
            )
        return Block(self.lots, self.rows, self.columns, agents, jnp.float64(self.moves))


class Block(Arena):
    lots: int = eqx.field(static=True)
    rows: int = eqx.field(static=True)
    columns: int = eqx.field(static=True)
    agents: int = eqx.field(static=True)
    moves: jax.Array

    @property
    def cells(self) -> int:
        return self.lots * self.rows * self.columns

    def fields(self) -> tuple[Field, ...]:
        return Field("y", self.columns, 9), Field("x", self.rows, 9), Field("lot", self.lots, 6)

    def mean_contacts(self) -> float:
        return max(self.agents - 1, 1) / self.cells

    def bytes_per_agent(self) -> float:
        return 8 + 4 * self.cells / self.agents

    def place(self, words: jax.Array, layout: Layout, dice: Dice) -> Crowd:
        lot, x = dice.below(_LOT, self.lots), dice.below(_X, self.rows)
        return Crowd(layout.set(words, lot=lot, x=x, y=dice.below(_Y, self.columns)))

    def move(self, crowd: Crowd, layout: Layout, dice: Dice, dt: jax.Array) -> Crowd:
        words, roll = crowd.words, dice.words(_MOVE)
        # The top three bits pick one of the nine cells around, skipping the centre.
        heading = (roll >> 29).astype(jnp.int32)
        heading += heading >= 4
        down = (heading * 11) >> 5  # heading // 3
        x = layout.get(words, "x") + down - 1
        y = layout.get(words, "y") + heading - 3 * down - 1
        lots_down = (x >= self.rows).astype(jnp.int32) - (x < 0)
        lots_right = (y >= self.columns).astype(jnp.int32) - (y < 0)
        across = math.ceil(math.sqrt(self.lots))
        lot = layout.get(words, "lot")
        lot_column = jax.lax.rem(lot, jnp.int32(across)) + lots_right
        lot += lots_down * across + lots_right
        inside = (lot_column >= 0) & (lot_column < across) & (lot >= 0) & (lot < self.lots)
        walks = (roll & (2**29 - 1)) < jnp.round(self.moves * dt * 2**29).astype(jnp.uint32)
        moved = layout.set(
            words, lot=lot, x=x - lots_down * self.rows, y=y - lots_right * self.columns
        )
        return Crowd(jnp.where(inside & walks, moved, words))

    def gather(self, crowd: Crowd, layout: Layout, emitted: jax.Array) -> jax.Array:
        lot, x, y = (layout.get(crowd.words, name) for name in ("lot", "x", "y"))
        cell = (lot * self.rows + x) * self.columns + y
        if emitted.dtype == bool:
            sparse = self.agents <= _BYTE_GRID_DENSITY * self.cells
            emitted = emitted.astype(jnp.uint8 if sparse else jnp.int32)
        grid = lanes.scatter_add(self.cells, cell, emitted)
        return lanes.stored(lanes.gather(grid, cell) - emitted).astype(jnp.float32)
