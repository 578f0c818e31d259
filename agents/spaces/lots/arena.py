"""A block inside the compiled loop. An agent's word holds its lot, its row x and its column y."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp

from agents.bit_packing import vector_ops
from agents.bit_packing.choosing import Draw, in_cells
from agents.bit_packing.layout import Field, Layout
from agents.bit_packing.random_bits import RandomBits
from agents.kernel.arena import FIRST_SPACE_STREAM, AgentState, Arena, sum_type
from agents.spaces import walking
from agents.spaces.lots.plan import OUTSIDE, lots_across

_LOT, _X, _Y, _MOVE, _CELL = range(FIRST_SPACE_STREAM, FIRST_SPACE_STREAM + 5)
# The walk keeps agents independent and uniform. At these means, a cell holds more than so many
# with a chance below 1e-50.
_FULLEST = {4: 63, 64: 255}
_EVEN_SPREAD = 0.7548776662, 0.5698402910  # multiples of these fill a square evenly

Spot = tuple[jax.Array, jax.Array, jax.Array]  # lot, x, y


def fullest_cell(agents: int, cells: int) -> int:
    """The most agents that one cell will hold, if they start anywhere."""
    return next((most for mean, most in _FULLEST.items() if agents <= mean * cells), agents)


class Block(Arena):
    """The walk and the meeting, given how cells are numbered and where a step leads."""

    lots: int = eqx.field(static=True)
    rows: int = eqx.field(static=True)  # the most of any lot
    columns: int = eqx.field(static=True)
    agents: int = eqx.field(static=True)
    cells: int = eqx.field(static=True)  # that lots own
    fullest: int = eqx.field(static=True)  # the most agents that a cell will hold
    resting: tuple[int, ...] = eqx.field(static=True)
    moves: jax.Array

    @property
    def grid(self) -> int:
        """One more than the highest number of a cell."""
        return self.cells

    @abc.abstractmethod
    def number(self, lot: jax.Array, x: jax.Array, y: jax.Array) -> jax.Array: ...

    @abc.abstractmethod
    def enter(self, lot: jax.Array, x: jax.Array, y: jax.Array) -> tuple[Spot, jax.Array]:
        """The spot for coordinates up to a cell beyond their lot, and whether the block has it."""

    @abc.abstractmethod
    def in_block(self, lot: jax.Array, x: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The row and column, counted from the block's corner."""

    def fields(self) -> tuple[Field, ...]:
        return Field("y", self.columns, 9), Field("x", self.rows, 9), Field("lot", self.lots, 6)

    def mean_contacts(self) -> float:
        return max(self.agents - 1, 1) / self.cells

    def bytes_per_agent(self) -> float:
        return 8 + 4 * self.grid / self.agents

    def move(
        self, agents: AgentState, layout: Layout, rng: RandomBits, dt: jax.Array
    ) -> AgentState:
        words, roll = agents.words, rng.words(_MOVE)
        # The top three bits pick one of the nine cells around, skipping the centre.
        heading = (roll >> 29).astype(jnp.int32)
        heading += heading >= 4
        down = (heading * 11) >> 5  # heading // 3
        lot, x, y = _spot(words, layout)
        (lot, x, y), inside = self.enter(lot, x + down - 1, y + heading - 3 * down - 1)
        walks = (roll & (2**29 - 1)) < jnp.round(self.moves * dt * 2**29).astype(jnp.uint32)
        walks &= inside & ~walking.is_among(words, layout, self.resting)
        moved = layout.set(words, lot=lot, x=x, y=y)
        return AgentState(jax.tree.map(lambda new, old: jnp.where(walks, new, old), moved, words))

    def gather(self, agents: AgentState, layout: Layout, emitted: jax.Array) -> jax.Array:
        cell = self.number(*_spot(agents.words, layout))
        emitted = emitted.astype(sum_type(emitted.dtype, self.fullest))
        grid = vector_ops.scatter_add(self.grid, cell, emitted)
        return vector_ops.stored(vector_ops.gather(grid, cell) - emitted).astype(jnp.float32)

    def infectors(self, agents: AgentState, layout: Layout, emitted: jax.Array) -> Draw:
        cell = self.number(*_spot(agents.words, layout))
        draw = in_cells(cell, self.grid, emitted)
        return lambda who, uniform: draw(cell[who], uniform)

    def positions(self, agents: AgentState, layout: Layout) -> tuple[jax.Array, jax.Array]:
        row, column = self.in_block(*_spot(agents.words, layout))
        # Each agent keeps a spot of its own within any cell, so that cell mates can be told apart.
        agent = jnp.arange(len(row))
        right, down = (0.1 + 0.8 * (agent * turn % 1) for turn in _EVEN_SPREAD)
        return column + right, -(row + down)


def _spot(words: jax.Array, layout: Layout) -> Spot:
    return layout.get(words, "lot"), layout.get(words, "x"), layout.get(words, "y")


class EqualBlock(Block):
    """Equal lots need arithmetic alone."""

    def place(self, words: jax.Array, layout: Layout, rng: RandomBits) -> AgentState:
        lot, x = rng.below(_LOT, self.lots), rng.below(_X, self.rows)
        return AgentState(layout.set(words, lot=lot, x=x, y=rng.below(_Y, self.columns)))

    def number(self, lot: jax.Array, x: jax.Array, y: jax.Array) -> jax.Array:
        return (lot * self.rows + x) * self.columns + y

    def enter(self, lot: jax.Array, x: jax.Array, y: jax.Array) -> tuple[Spot, jax.Array]:
        lots_down = (x >= self.rows).astype(jnp.int32) - (x < 0)
        lots_right = (y >= self.columns).astype(jnp.int32) - (y < 0)
        across = lots_across(self.lots)
        lot_column = jax.lax.rem(lot, jnp.int32(across)) + lots_right
        lot += lots_down * across + lots_right
        inside = (lot_column >= 0) & (lot_column < across) & (lot >= 0) & (lot < self.lots)
        return (lot, x - lots_down * self.rows, y - lots_right * self.columns), inside

    def in_block(self, lot: jax.Array, x: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array]:
        down, right = jnp.divmod(lot, lots_across(self.lots))
        return down * self.rows + x, right * self.columns + y


class Start(eqx.Module):
    """The cells on which agents in these states begin."""

    states: tuple[int, ...] = eqx.field(static=True)
    cells: jax.Array


class PlannedBlock(Block):
    """Lots of any shape: a step looks up who owns the cell it leads to."""

    width: int = eqx.field(static=True)
    owners: jax.Array  # the plan's, flat
    corners: jax.Array  # [lot]: the flat position of its x = y = 0
    anywhere: jax.Array
    starts: tuple[Start, ...]

    @property
    def grid(self) -> int:
        return len(self.owners)

    def place(self, words: jax.Array, layout: Layout, rng: RandomBits) -> AgentState:
        def one_of(cells: jax.Array) -> jax.Array:
            return vector_ops.gather(cells, rng.below(_CELL, len(cells)))

        cell = one_of(self.anywhere)
        for start in self.starts:
            cell = jnp.where(
                walking.is_among(words, layout, start.states), one_of(start.cells), cell
            )
        (lot, x, y), _ = self._at(cell)
        return AgentState(layout.set(words, lot=lot, x=x, y=y))

    def number(self, lot: jax.Array, x: jax.Array, y: jax.Array) -> jax.Array:
        return vector_ops.lookup(self.corners, lot) + x * self.width + y

    def enter(self, lot: jax.Array, x: jax.Array, y: jax.Array) -> tuple[Spot, jax.Array]:
        return self._at(self.number(lot, x, y))

    def _at(self, cell: jax.Array) -> tuple[Spot, jax.Array]:
        owner = vector_ops.gather(self.owners, cell).astype(jnp.int32)
        lot = jnp.maximum(owner, 0)
        offset = cell - vector_ops.lookup(self.corners, lot)
        x = jax.lax.div(offset, jnp.int32(self.width))
        return (lot, x, offset - x * self.width), owner != OUTSIDE

    def in_block(self, lot: jax.Array, x: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array]:
        row, column = jnp.divmod(self.number(lot, x, y), self.width)
        return row - 1, column - 1
