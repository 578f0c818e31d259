"""Bitencourt's space: agents walk on a continuous torus, and meet within a radius."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing.choosing import Draw
from agents.bit_packing.layout import Layout
from agents.bit_packing.random_bits import RandomBits, threshold
from agents.kernel.arena import FIRST_SPACE_STREAM, AgentState, Arena
from agents.spaces import walking
from agents.spaces.base import Space
from agents.spaces.cell_list import MAX_AGENTS, TURN, Cells, draw_within, sum_within
from epimodels import InputError, Setup
from epimodels.support.arguments import real_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_X, _Y, _HEADING, _MOVE, _STRIDE, _TURN = range(FIRST_SPACE_STREAM, FIRST_SPACE_STREAM + 6)


@dataclass(frozen=True)
class Plane(Space):
    """A space in which people wander over a plane, and meet those who are near.

    The plane is a rectangle whose opposite edges join. Agents start anywhere, facing any way. The
    quarantined and the dead stay put. All lengths share one unit, which may be any.

    Args:
        width: The rectangle's length along `x`.
        height: The rectangle's length along `y`.
        radius: The distance within which other agents are contacts.
        reach: The longest stride; each stride is uniform from 0 to this. A list is dealt to the
            agents in turn, so one as long as the crowd gives each agent its own.
        moves: The mean number of strides a day.
        turn: The largest turn after a stride, in degrees either way. Small turns are the likeliest
            (a triangular distribution).
        per_contact: Take an infection's rate as the rate for each contact. Otherwise it is divided
            by the mean number of contacts, so that `beta` means what it does in the ODE.
    """

    width: float
    height: float
    radius: float
    _: KW_ONLY
    reach: float | Sequence[float] = 1.0
    moves: float = 1.0
    turn: float = 180.0
    per_contact: bool = False

    name: ClassVar[str] = "plane"

    def __post_init__(self) -> None:
        reaches = np.array(self.reach, object).ravel().tolist()
        if not reaches:
            raise InputError("reach is empty. Give one length or more.")
        self.__dict__.update(
            width=real_number("width", self.width, positive=True),
            height=real_number("height", self.height, positive=True),
            radius=real_number("radius", self.radius, positive=True),
            reach=tuple(real_number("reach", length) for length in reaches),
            moves=real_number("moves", self.moves),
            turn=real_number("turn", self.turn, most=360),
        )

    def fewest_steps_per_day(self) -> int:
        return walking.steps_for(self.moves)

    def build(self, setup: Setup, agents: int, steps_per_day: int) -> Arena:
        walking.check_step(self.moves, steps_per_day)
        if agents > MAX_AGENTS:
            raise InputError(f"a plane holds {MAX_AGENTS:,} agents at most, not {agents:,}.")
        if np.size(self.reach) > agents:
            raise InputError(
                f"reach lists {np.size(self.reach):,} lengths for {agents:,} agents. Give fewer."
            )
        contacts = max(agents - 1, 1) * self._share_within_radius()
        numbers = {n: getattr(self, n) for n in ("width", "height", "radius", "moves", "turn")}
        return PlaneArena(
            **jax.device_put({name: np.float64(value) for name, value in numbers.items()}),
            contacts=jax.device_put(np.float64(contacts)),
            reach=jax.device_put(np.resize(np.array(self.reach, np.float32), agents)),
            resting=walking.resting_states(setup.timed_system.model),
        )

    def _share_within_radius(self) -> float:
        """The disc's share of the torus. Past half a side it meets itself, and loses two caps."""
        if self.radius >= math.hypot(self.width, self.height) / 2:
            return 1.0
        cosines = np.minimum(np.array([self.width, self.height]) / (2 * self.radius), 1)
        caps = np.arccos(cosines) - cosines * np.sqrt(1 - cosines**2)
        return self.radius**2 * (math.pi - 2 * caps.sum()) / (self.width * self.height)

    def details(self, agents: np.ndarray, fields: Mapping[str, np.ndarray]) -> Mapping[str, Any]:
        return {"reach": np.array(self.reach)[agents % np.size(self.reach)]}

    def backdrop(self, ax: "Axes", agents: np.ndarray) -> None:
        x, y = np.array([[0, 1, 1, 0], [0, 0, 1, 1]]) * [[self.width], [self.height]]
        ax.fill(x, y, facecolor="#f7f8fa", edgecolor="#b5bcc4", linewidth=0.8)


class Walkers(NamedTuple):
    """Each is a uint32 fraction: of the width, of the height, and of a full turn."""

    x: jax.Array
    y: jax.Array
    heading: jax.Array


class PlaneArena(Arena):
    """Every number is traced, so that another radius or size does not recompile."""

    width: jax.Array
    height: jax.Array
    radius: jax.Array
    moves: jax.Array
    turn: jax.Array
    contacts: jax.Array
    reach: jax.Array  # [agent]
    resting: tuple[int, ...] = eqx.field(static=True)

    def mean_contacts(self) -> jax.Array:
        return self.contacts

    def bytes_per_agent(self) -> float:
        return 52

    def place(self, words: jax.Array, layout: Layout, rng: RandomBits) -> AgentState:
        return AgentState(words, Walkers(rng.words(_X), rng.words(_Y), rng.words(_HEADING)))

    def move(
        self, agents: AgentState, layout: Layout, rng: RandomBits, dt: jax.Array
    ) -> AgentState:
        x, y, heading = agents.beside
        walks = rng.words(_MOVE) < threshold(self.moves * dt)
        walks &= ~walking.is_among(agents.words, layout, self.resting)
        stride = walks * self.reach * _fraction(rng.words(_STRIDE))
        angle = 2 * math.pi * _fraction(heading)
        roll = rng.words(_TURN)
        # The difference of two uniform draws, the halves of one word, is triangular.
        swing = _fraction(roll) - _fraction(roll << 16)
        moved = Walkers(
            x + _wrapped(stride * jnp.cos(angle) / self.width.astype(jnp.float32)),
            y + _wrapped(stride * jnp.sin(angle) / self.height.astype(jnp.float32)),
            heading + _wrapped(walks * swing * (self.turn / 360).astype(jnp.float32)),
        )
        return AgentState(agents.words, moved)

    def gather(self, agents: AgentState, layout: Layout, emitted: jax.Array) -> jax.Array:
        cells = Cells.cut(self.width, self.height, self.radius, len(emitted))
        return sum_within(cells, agents.beside.x, agents.beside.y, emitted)

    def infectors(self, agents: AgentState, layout: Layout, emitted: jax.Array) -> Draw:
        cells = Cells.cut(self.width, self.height, self.radius, len(emitted))
        return draw_within(cells, agents.beside.x, agents.beside.y, emitted)

    def positions(self, agents: AgentState, layout: Layout) -> tuple[jax.Array, jax.Array]:
        return agents.beside.x / jnp.float64(TURN) * self.width, agents.beside.y / jnp.float64(
            TURN
        ) * self.height


def _fraction(word: jax.Array) -> jax.Array:
    return word.astype(jnp.float32) / TURN


def _wrapped(turns: jax.Array) -> jax.Array:
    """What to add to a uint32 fraction, to go round by so many turns."""
    steps = ((turns - jnp.round(turns)) * TURN).astype(jnp.int32)
    return jax.lax.bitcast_convert_type(steps, jnp.uint32)
