"""What spaces in which agents walk have in common: how often they move, and who does not."""

import math

import jax
import jax.numpy as jnp

from agents.bit_packing.layout import Layout
from agents.kernel.states import state_table
from epimodels import InputError, Model


def steps_for(moves: float) -> int:
    """The fewest steps in a day that have room for so many moves."""
    return max(1, math.ceil(moves))


def steps_for_meetings(moves: float, hazard: float) -> int:
    """The steps in a day that keep the walk's effect on an infection to about 1.5%.

    With one move at most in a step, a meeting is a quarter of a step shorter than in continuous
    time. That matters as far as the `hazard` from one contact uses the meeting up.
    """
    return math.ceil(16 * hazard / (1 + hazard / (2 * moves)))


def check_step(moves: float, steps_per_day: int) -> None:
    if steps_for(moves) > steps_per_day:
        raise InputError(f"{moves:g} moves a day need a dt of 1/{steps_for(moves)} or less.")


def resting_states(model: Model) -> tuple[int, ...]:
    """The states that stay where they are: the quarantined and the dead."""
    states = state_table(model).states
    return tuple(i for i, name in enumerate(states) if name and name not in model.travellers)


def is_among(words: jax.Array, layout: Layout, states: tuple[int, ...]) -> jax.Array:
    own = layout.get(words, "state")
    return sum((own == state for state in states), jnp.zeros(own.shape, bool))
