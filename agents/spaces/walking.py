"""What spaces in which agents walk have in common: how often they move, and who does not."""

import math
import numbers

import jax
import jax.numpy as jnp

from agents.kernel.states import state_table
from agents.words.layout import Layout
from epimodels import InputError, Model


def measure(name: str, value: object, *, positive: bool = False, most: float = math.inf) -> float:
    """`value` as a finite float that is not negative, or an error."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and 0 <= number <= most and (number > 0 or not positive):
            return number
    span = "above 0" if positive else f"from 0 to {most:g}" if most < math.inf else "of 0 or more"
    raise InputError(f"{name} must be a number {span}, not {value!r}.")


def steps_for(moves: float) -> int:
    """The fewest steps in a day that have room for so many moves."""
    return max(1, math.ceil(moves))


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
