"""Turns rates into the chances of one time step, for every random engine.

One jump a step, at the hazards of the step's start, runs 20-70% off the ODE at a one-day step.
Here hazards are taken at the predicted midpoint, and a person may jump twice. Each person
follows one *path*, so one random number decides it, competing exits are drawn jointly, and flows
add up exactly. The error is second order in the step.
"""

import functools
from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from epimodels.expressions import divide
from epimodels.model import Model
from epimodels.system import System, combine


class Path(NamedTuple):
    """What one person does within a step. `None` for a compartment means outside the model."""

    source: str | None
    target: str | None
    first: int  # a flow's index
    second: int | None


@functools.lru_cache(maxsize=256)
def paths(model: Model) -> tuple[Path, ...]:
    found = []
    for i, first in enumerate(model.flows):
        found.append(Path(first.source, first.target, i, None))
        found += [
            Path(first.source, second.target, i, j)
            for j, second in enumerate(model.flows)
            if first.target is not None and second.source == first.target
        ]
    return tuple(found)


def flows_of(model: Model, walkers: jax.Array) -> jax.Array:
    """The count of each flow, from the number who took each path."""
    uses = [[i in (p.first, p.second) for p in paths(model)] for i in range(len(model.flows))]
    return combine(np.array(uses, float), walkers)


class Law(NamedTuple):
    """The chances of one step. Arrays end in `[place, stratum]`."""

    hazards: jax.Array  # [flow]: rate times step
    onward: jax.Array  # [path]: its chance, given its first jump
    chances: jax.Array  # [path]: its chance for one person; from outside, the mean number
    ceilings: jax.Array  # [flow]: the size of its target at which a birth stops, or infinity


def _mean_survival(exposure: jax.Array) -> jax.Array:
    """The mean of `exp(-exposure * u)` over u in [0, 1]."""
    small = exposure < 1e-8
    return jnp.where(small, 1 - exposure / 2, -jnp.expm1(-exposure) / jnp.where(small, 1, exposure))


def _law(
    system: System, t: Any, counts: jax.Array, middle: jax.Array, dt: Any, local: Collection[int]
) -> Law:
    """The law for `counts`, with the rates that hold at `middle`."""
    model = system.model
    rates = system.rates(system.scope(t, middle))
    if local:
        # Contacts in a space are those of the step's start.
        is_local = np.isin(np.arange(len(rates)), list(local))[:, None, None]
        rates = jnp.where(is_local, system.rates(system.scope(t, counts)), rates)
    hazards = [
        rate * dt if flow.source is None else jnp.maximum(rate, 0) * dt
        for flow, rate in zip(model.flows, rates, strict=True)
    ]
    # An infection in a space needs a contact, so it cannot be anyone's second jump.
    later = [0 * hazard if i in local else hazard for i, hazard in enumerate(hazards)]

    def leaving(compartment: str | None, by: list[jax.Array]) -> jax.Array:
        exits = [h for h, f in zip(by, model.flows, strict=True) if f.source == compartment]
        return sum(exits if compartment else [], jnp.zeros(system.shape))

    first, stays, ceilings = [], [], []
    for i, flow in enumerate(model.flows):
        here, there = leaving(flow.source, hazards), leaving(flow.target, later)
        chance, ceiling = hazards[i] * _mean_survival(here), jnp.full(system.shape, jnp.inf)
        if flow.source is None:
            chance, ceiling = _births(system, i, t, counts, middle, dt, hazards, there)
        first.append(chance)
        ceilings.append(ceiling)
        # The chance of making no second jump in what is left of the step.
        both = jnp.exp(-jnp.minimum(here, there)) * _mean_survival(jnp.abs(here - there))
        stays.append(jnp.minimum(both / _mean_survival(here), 1))

    def onward(path: Path) -> jax.Array:
        if path.second is None:
            return stays[path.first]
        exits = leaving(model.flows[path.second].source, later)
        return (1 - stays[path.first]) * divide(later[path.second], exits)

    shares = jnp.stack([onward(path) for path in paths(model)])
    chances = shares * jnp.stack([first[path.first] for path in paths(model)])
    return Law(jnp.stack(hazards), shares, chances, jnp.stack(ceilings))


def _births(
    system: System,
    index: int,
    t: Any,
    counts: jax.Array,
    middle: jax.Array,
    dt: Any,
    hazards: list[jax.Array],
    leaving: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """The mean births of one step, and their ceiling.

    Births that slow as their target fills can be stiff: mosquito sites refill twenty times a
    day. So the rate is made linear in the target, and that linear equation is solved exactly.
    """
    model = system.model
    name = model.flows[index].ends[0]
    target = model.index(name)
    _, slope = jax.jvp(
        lambda x: system.rates(system.scope(t, x))[index],
        (middle,),
        (jnp.zeros_like(middle).at[target].set(1),),
    )
    crowding = jnp.maximum(-slope, 0) * dt
    when_empty = hazards[index] + crowding * middle[target]
    at_risk = system.at_risk(middle)
    others = [i for i, flow in enumerate(model.flows) if flow.target == name and i != index]
    inflow = when_empty + sum(hazards[i] * at_risk[i] for i in others)
    loss = crowding + leaving
    kept = _mean_survival(loss)
    filled = jnp.where(loss < 1e-6, 0.5, (1 - kept) / jnp.maximum(loss, 1e-6))
    mean_size = counts[target] * kept + inflow * filled
    ceiling = jnp.where(crowding > 0, divide(when_empty, crowding), jnp.inf)
    return when_empty - crowding * mean_size, ceiling


def mean_flows(system: System, law: Law, counts: jax.Array) -> jax.Array:
    """The flows of a step in an infinite population."""
    firsts = np.array([path.first for path in paths(system.model)])
    return flows_of(system.model, law.chances * system.at_risk(counts)[firsts])


def step_law(
    system: System, t: Any, counts: jax.Array, dt: Any, local: Collection[int] = ()
) -> Law:
    """The law of the step from `t` to `t + dt`. `local` lists the infections a space decides."""
    half = _law(system, t + dt / 4, counts, counts, dt / 2, local)
    middle = counts + system.change(mean_flows(system, half, counts))
    return _law(system, t + dt / 2, counts, middle, dt, local)
