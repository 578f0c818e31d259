"""Finds rates and values that make no sense, and says which."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from epimodels.errors import InputError
from epimodels.model import Parameter
from epimodels.system import System

# Rounding may leave a rate such as `1 - I / N` a hair below zero.
_ROUNDING = 1e-9


def _terms(system: System, t: Any, counts: jax.Array) -> list[jax.Array]:
    """The value of every expression of every flow."""
    scope = system.scope(t, counts)
    # Crowding may turn births negative, so their sign is judged in a nearly empty world.
    sparse = system.scope(t, counts * 1e-6)
    return [
        system.evaluate(expression, system.seen_by(flow, scope if flow.source else sparse))
        for flow in system.model.flows
        for expression in flow.expressions
    ]


def _is_sound(term: Any) -> Any:
    return (term >= -_ROUNDING) & (term < np.inf)


def rates_are_sound(system: System, t: Any, counts: jax.Array) -> jax.Array:
    """Whether every rate is finite and not negative. Traceable."""
    return jnp.stack([_is_sound(term).all() for term in _terms(system, t, counts)]).all()


@eqx.filter_jit
def _inspect(system: System, t: Any, counts: jax.Array | None) -> tuple[Any, ...]:
    counts = system.initial() if counts is None else counts
    return counts, dict(system.scope(t, counts)), _terms(system, t, counts)


def check_values(
    system: System,
    places: Sequence[str],
    declared: Mapping[str, Parameter],
    day: float = 0,
    counts: Any = None,
) -> None:
    """Raise an `InputError` for the first bad count, parameter or rate, by default on day 0."""
    counts, scope, terms = jax.device_get(_inspect(system, np.asarray(day, float), counts))

    def first_bad(good: np.ndarray) -> tuple[tuple[int, ...], str]:
        at = tuple(np.argwhere(~np.broadcast_to(good, system.shape))[0])
        where = f" in {places[at[0]]}" if places and np.ndim(good) else ""
        return at, where + (f" on day {day:g}" if day else "")

    def show(value: Any, at: tuple[int, ...]) -> str:
        return f"{np.broadcast_to(value, system.shape)[at]:g}"

    for name, count in zip(system.model.compartments, counts, strict=True):
        if not day and not (good := _is_sound(count)).all():
            at, where = first_bad(good)
            raise InputError(f"initial {name} is {show(count, at)}{where}; it must be 0 or more.")
    for name, parameter in declared.items():
        low, high = parameter.range
        if name in scope and not np.all(good := (low <= scope[name]) & (scope[name] <= high)):
            at, where = first_bad(good)
            value = show(scope[name], at)
            span = f"from {low:g} to {high:g}" if high < np.inf else f"of {low:g} or more"
            fault = "negative" if value.startswith("-") else "out of range"
            raise InputError(
                f"parameter '{name}' is {fault} ({value}{where}). Give a value {span}."
            )
    pairs = [(flow, expression) for flow in system.model.flows for expression in flow.expressions]
    for (flow, expression), term in zip(pairs, terms, strict=True):
        if not np.all(good := _is_sound(term)):
            at, where = first_bad(good)
            given = [f"{name} = {show(scope[name], at)}" for name in sorted(expression.names)]
            fault = "negative" if np.broadcast_to(term, system.shape)[at] < 0 else "not finite"
            raise InputError(
                f"flow '{flow.name}': '{expression}' is {fault}{where}"
                + (f", with {', '.join(given)}" if given else "")
                + ". Change it so that the rate is a finite number, 0 or more."
            )
