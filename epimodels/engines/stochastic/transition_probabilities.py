"""Turns rates into the transition probabilities of one time step, for every random engine.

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

from epimodels.language.expressions import divide
from epimodels.language.flows import Dose, Due
from epimodels.language.model import Model
from epimodels.support.rows import Leads, combine, marks, padded, pulled, push, pushed, take
from epimodels.system.noise import without_white_noise
from epimodels.system.system import System


class Path(NamedTuple):
    """What one person does within a step. `None` for a compartment means outside the model."""

    source: str | None
    target: str | None
    first: int  # a flow's index
    second: int | None

    @property
    def jumps(self) -> tuple[int, ...]:
        return (self.first,) if self.second is None else (self.first, self.second)


@functools.lru_cache(maxsize=256)
def paths(model: Model) -> tuple[Path, ...]:
    flows = [(i, flow) for i, flow in enumerate(model.flows) if not isinstance(flow, Dose)]
    found = []
    for i, first in flows:
        found.append(Path(first.source, first.target, i, None))
        found += [
            Path(first.source, second.target, i, j)
            for j, second in flows
            if first.target and second.source == first.target and not isinstance(second, Due)
        ]
    return tuple(found)


def flows_of(model: Model, path_counts: jax.Array) -> jax.Array:
    """The count of each flow, from the number who took each path."""
    every, flows = paths(model), np.arange(len(model.flows))[:, None]
    firsts = flows == [path.first for path in every]
    seconds = flows == [-1 if path.second is None else path.second for path in every]
    if not any(moves := first_moves(model)):
        return combine(1.0 * firsts + seconds, path_counts)
    # A second jump is counted in the stratum to which the first has led.
    return combine(1.0 * firsts, path_counts) + combine(1.0 * seconds, pushed(path_counts, moves))


def first_moves(model: Model) -> list[Leads]:
    """For each path, the strata to which its first jump leads."""
    return [model.flows[path.first].moves for path in paths(model)]


class TransitionProbabilities(NamedTuple):
    """Those of one step. Arrays end in `[place, stratum]`."""

    hazards: jax.Array  # [flow]: rate times step; 0 for doses, and for exits that a timer decides
    onward: jax.Array  # [path]: its chance, given its first jump
    chances: jax.Array  # [path]: its chance for one person; from outside, the mean number
    ceilings: dict[int, jax.Array]  # for a birth, the size of its target at which it stops


def mean_survival(exposure: jax.Array) -> jax.Array:
    """The mean of `exp(-exposure * u)` over u in [0, 1]."""
    small = exposure < 1e-8
    return jnp.where(small, 1 - exposure / 2, -jnp.expm1(-exposure) / jnp.where(small, 1, exposure))


def stay_chance(here: jax.Array, there: jax.Array) -> jax.Array:
    """The chance of no second jump in what is left of a step, from both total hazards."""
    both = jnp.exp(-jnp.minimum(here, there)) * mean_survival(jnp.abs(here - there))
    return jnp.minimum(both / mean_survival(here), 1)


def _leaving(model: Model, hazards: jax.Array, end: str) -> jax.Array:
    """For each flow, the total hazard of leaving its `"source"` or its `"target"`."""
    totals = padded(combine(model.departures, hazards))
    ends = [getattr(flow, end) for flow in model.flows]
    return take(totals, [model.index(name) if name else -1 for name in ends])


def _probabilities(
    system: System,
    t: Any,
    counts: jax.Array,
    middle: jax.Array,
    dt: Any,
    local: Collection[int],
    single_jump: bool = False,
    selection: jax.Array | None = None,
) -> TransitionProbabilities:
    """Those of `counts`, with the rates that hold at `middle`."""
    model, every = system.model, paths(system.model)
    rates = system.rates(system.scope(t, middle))
    is_local = marks([index in local for index in range(len(rates))])
    if local:
        # Contacts in a space are those of the step's start.
        rates = jnp.where(is_local, system.rates(system.scope(t, counts)), rates)
    rates = rates if selection is None else rates * selection
    rates = jnp.where(marks([not f.source for f in model.flows]), rates, jnp.maximum(rates, 0))
    hazards = jnp.where(marks([isinstance(f, Dose | Due) for f in model.flows]), 0, rates * dt)
    # An infection in a space needs a contact, so it cannot be anyone's second jump.
    later = jnp.where(is_local | single_jump, 0, hazards)
    here, there = _leaving(model, hazards, "source"), _leaving(model, later, "target")
    there = pulled(there, [flow.moves for flow in model.flows])
    first, ceilings = hazards * mean_survival(here), {}
    for index, flow in enumerate(model.flows):
        if flow.source is None:
            born, ceilings[index] = _births(system, index, t, counts, middle, dt, hazards, there)
            first = first.at[index].set(born)
    firsts, seconds = [p.first for p in every], [p.second or 0 for p in every]
    stays = 1.0 if single_jump else take(stay_chance(here, there), firsts)
    exits = take(divide(later, _leaving(model, later, "source")), seconds)
    exits = pulled(exits, first_moves(model))
    onward = jnp.where(marks([p.second is None for p in every]), stays, (1 - stays) * exits)
    return TransitionProbabilities(hazards, onward, onward * take(first, firsts), ceilings)


def _births(
    system: System,
    index: int,
    t: Any,
    counts: jax.Array,
    middle: jax.Array,
    dt: Any,
    hazards: jax.Array,
    leaving: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """The mean births of one step, and their ceiling.

    Births that slow as their target fills can be stiff: mosquito sites refill twenty times a
    day. So the rate is made linear in the target, and that linear equation is solved exactly.
    """
    model = system.model
    birth = model.flows[index]
    target = model.index(birth.ends[0])
    one_each = system.sides.only(1, birth.target in model.hosts, system.shape[1])
    _, slope = jax.jvp(
        lambda x: system.rate(birth, system.scope(t, x)),
        (middle,),
        (jnp.zeros_like(middle).at[target].set(one_each),),
    )
    crowding = jnp.maximum(-slope, 0) * dt
    when_empty = hazards[index] + crowding * middle[target]
    at_risk = system.at_risk(middle)
    others = [
        (hazards[i] * at_risk[i], flow.moves)
        for i, flow in enumerate(model.flows)
        if flow.target == birth.target and i != index
    ]
    inflow = when_empty + sum(push(people, moves) if moves else people for people, moves in others)
    loss = crowding + leaving[index]
    kept = mean_survival(loss)
    filled = jnp.where(loss < 1e-6, 0.5, (1 - kept) / jnp.maximum(loss, 1e-6))
    mean_size = counts[target] * kept + inflow * filled
    ceiling = jnp.where(crowding > 0, divide(when_empty, crowding), jnp.inf)
    return when_empty - crowding * mean_size, ceiling


def mean_path_counts(
    system: System, transitions: TransitionProbabilities, counts: jax.Array
) -> jax.Array:
    """How many take each path in an infinite population."""
    return transitions.chances * take(
        system.at_risk(counts), [path.first for path in paths(system.model)]
    )


def mean_flows(
    system: System, transitions: TransitionProbabilities, counts: jax.Array
) -> jax.Array:
    return flows_of(system.model, mean_path_counts(system, transitions, counts))


def transition_probabilities(
    system: System,
    t: Any,
    counts: jax.Array,
    dt: Any,
    local: Collection[int] = (),
    *,
    timed: Any = 0.0,
    selection: jax.Array | None = None,
    single_jump: bool = False,
) -> TransitionProbabilities:
    """Those of the step from `t` to `t + dt`.

    Args:
        local: The infections that a space decides.
        timed: The change in counts that timers will make in this step.
        selection: By flow, the mean rate of those now in its source over that of everyone, where
            people differ. Only the midpoint takes it.
        single_jump: The classic step: one jump, at the hazards of the step's start.
    """
    if single_jump:
        return _probabilities(system, t, counts, counts, dt, (), single_jump)
    # A midpoint that had felt the step's own noise would add to the mean, however short the step.
    quiet = without_white_noise(system)
    half = _probabilities(quiet, t + dt / 4, counts, counts, dt / 2, local, selection=selection)
    middle = counts + system.change(mean_flows(system, half, counts))
    if jnp.ndim(timed):
        middle = jnp.maximum(middle + timed / 2, 0)
    return _probabilities(system, t + dt / 2, counts, middle, dt, local)
