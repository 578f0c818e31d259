"""Validation: finds rates and values that make no sense, and says which."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.expansion.values import dependents
from epimodels.language.expressions import by_stratum, parse
from epimodels.language.model import Parameter
from epimodels.support.compiling import quick_jit
from epimodels.support.errors import InputError, warn
from epimodels.system.system import System
from epimodels.translation import tr

# Rounding may leave a rate such as `1 - I / N` a hair below zero.
_ROUNDING = 1e-9


def _terms(system: System, t: Any, counts: jax.Array) -> list[jax.Array]:
    """The value of every expression of every flow."""
    scope = system.scope(t, counts)
    # Crowding may turn births negative, so their sign is judged in a nearly empty world.
    sparse = system.scope(t, counts * 1e-6)
    terms = []
    for flow in system.model.flows:
        own = system.seen_by(flow, scope if flow.source else sparse)
        found = [system.least(expression, own) for expression in flow.expressions]
        found[0] = system.sides.only(found[0], flow.ends[0] in system.model.hosts, system.shape[1])
        terms += found
    return terms


def _is_valid(term: Any) -> Any:
    return (term >= -_ROUNDING) & (term < np.inf)


def rates_are_valid(system: System, t: Any, counts: jax.Array) -> jax.Array:
    """Whether every rate is finite and not negative. Traceable."""
    return jnp.stack([_is_valid(term).all() for term in _terms(system, t, counts)]).all()


@quick_jit
def _inspect(system: System, t: Any, counts: jax.Array | None) -> tuple[Any, ...]:
    counts = system.initial() if counts is None else counts
    return counts, dict(system.scope(t, counts)), _terms(system, t, counts)


def first_day(system: System) -> tuple[np.ndarray, dict[str, np.ndarray], list[np.ndarray]]:
    """On day 0: the counts, the value of every name, and of each expression of each flow."""
    return jax.device_get(_inspect(system, np.zeros(()), None))


def _label(name: str, parameter: Parameter) -> str:
    return parameter.meaning if name.startswith("_") else f"parameter '{name}'"


def _out_of_range(name: str, parameter: Parameter, value: float, where: str) -> InputError:
    low, high = parameter.range
    span = f"from {low:g} to {high:g}" if high < np.inf else f"of {low:g} or more"
    fault = "negative" if value < 0 <= low else "out of range"
    return InputError(
        f"{_label(name, parameter)} is {fault} ({value:g}{where}). Give a value {span}."
    )


_initial = quick_jit(System.initial)


def check_initial(system: System, places: Sequence[str], counts: Any = None) -> None:
    """Refuse a count of day 0 that is negative, or no number."""
    counts = np.asarray(_initial(system)) if counts is None else counts
    for row, place, stratum in np.argwhere(~_is_valid(counts))[:1]:
        name = system.model.visible(system.model.compartments[row])
        where = f" in {places[place]}" if places else ""
        raise InputError(
            f"initial {name} is {counts[row, place, stratum]:g}{where}; it must be 0 or more."
        )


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

    def kind(name: str) -> str:
        return "reservoirs" if system.model.visible(name) in system.model.reservoirs else "vectors"

    unstratified = (
        () if system.sides.first_vector else {*system.model.compartments} - {*system.model.hosts}
    )
    if not day:
        check_initial(system, places, counts)
    for name, count in zip(system.model.compartments, counts, strict=True):
        if name in unstratified and count[:, 1:].any():
            raise InputError(f"{kind(name)} have no strata. Give initial {name} as one number.")
    for name, parameter in declared.items():
        low, high = parameter.range
        if name in scope and not np.all(good := (low <= scope[name]) & (scope[name] <= high)):
            at, where = first_bad(good)
            raise _out_of_range(name, parameter, float(show(scope[name], at)), where)
    pairs = [(flow, expression) for flow in system.model.flows for expression in flow.expressions]
    for (flow, expression), term in zip(pairs, terms, strict=True):
        name = system.model.visible(flow.name) or flow.ends[0]
        if flow.ends[0] in unstratified and expression is flow.rate and by_stratum(term):
            raise InputError(
                f"flow '{name}': '{expression}' differs by stratum, but {kind(flow.ends[0])} have "
                "no strata. Give it one value, or sum it with total()."
            )
        if not np.all(good := _is_valid(term)):
            at, where = first_bad(good)
            names = sorted(n for n in expression.names if not n.startswith("_"))
            given = [f"{name} = {show(scope[name], at)}" for name in names]
            fault = "negative" if np.broadcast_to(term, system.shape)[at] < 0 else "not finite"
            if system.is_personal(expression):
                fault, given = f"{fault} for some people", []
            raise InputError(
                f"flow '{name}': '{expression}' is {fault}{where}"
                + (f", with {', '.join(given)}" if given else "")
                + ". Change it so that the rate is a finite number, 0 or more."
            )


def check_shared(system: System, shared: Mapping[str, str]) -> None:
    """Refuse a value by stratum for what a place's strata have in common."""
    scope = first_day(system)[1] if shared else {}
    for name in (name for name in shared if by_stratum(scope[name])):
        raise InputError(f"{shared[name]} differs by stratum, but strata share it. Give one value.")


def check_single(system: System, single: Mapping[str, str]) -> None:
    """Refuse a value by place, stratum or person for what is a total."""
    scope = first_day(system)[1] if single else {}
    for name, meaning in single.items():
        if scope[name].size > 1 or system.is_personal(parse(name)):
            raise InputError(f"{meaning} is a total over everyone. Give one number.")


@quick_jit
def _extremes(system: System, noons: jax.Array, names: tuple[str, ...]) -> dict[str, jax.Array]:
    def at(t: jax.Array) -> dict[str, jax.Array]:
        scope = system.scope(t, system.initial())
        return {name: jnp.stack([jnp.min(scope[name]), jnp.max(scope[name])]) for name in names}

    return jax.lax.map(at, noons)


def check_course(system: System, days: int, declared: Mapping[str, Parameter]) -> None:
    """Refuse a parameter that leaves its range on some day; warn where it is not trusted."""
    watched = dependents({"t"}, system.formulas)
    watched |= {name for name, about in declared.items() if np.isfinite(about.trusted).any()}
    watched &= {*system.values, *dict(system.formulas)} & declared.keys()
    watched -= dependents(system.model.state_names, system.formulas)
    if not watched:
        return
    names = tuple(name for name in declared if name in watched)
    found = jax.device_get(_extremes(system, np.arange(days) + 0.5, names))
    for name in names:
        course, (low, high) = found[name], declared[name].range
        for day, side in np.argwhere(~((low - _ROUNDING <= course) & (course <= high + _ROUNDING))):
            raise _out_of_range(name, declared[name], course[day, side], f" on day {day}")
        low, high = declared[name].trusted
        if outside := int(((course < low) | (course > high)).any(1).sum()):
            warn(
                tr(
                    "On {outside:,} of {days:,} days, {name} is outside {low:g} to {high:g}, the "
                    "range in which the model's laws were measured: it spans {least:g} to "
                    "{most:g}.",
                    outside=outside,
                    days=days,
                    name=name,
                    low=low,
                    high=high,
                    least=course.min(),
                    most=course.max(),
                )
            )
