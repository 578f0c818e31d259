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
    at_midstep: bool = False,
) -> TransitionProbabilities:
    """Those of `counts`, with the rates that hold at `middle`."""
    model, every = system.model, paths(system.model)
    rates = system.rates(system.scope(t, middle))
    is_local = marks([index in local for index in range(len(rates))])
    if at_midstep:
        rates = jnp.where(is_local, 0, rates)
    elif local:
        rates = jnp.where(is_local, system.rates(system.scope(t, counts)), rates)
    rates = rates if selection is None else rates * selection
    rates = jnp.where(marks([not f.source for f in model.flows]), rates, jnp.maximum(rates, 0))
    hazards = jnp.where(marks([isinstance(f, Dose | Due) for f in model.flows]), 0, rates * dt)
    # Contacts of the step's start cannot make anyone's second jump.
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
    at_midstep: bool = False,
) -> TransitionProbabilities:
    """Those of the step from `t` to `t + dt`.

    Args:
        local: The infections that a space decides, by the contacts of the step's start.
        timed: The change in counts that timers, or infections `at_midstep`, will make in it.
        selection: By flow, the mean rate of those now in its source over that of everyone, where
            people differ. Only the midpoint takes it.
        single_jump: The classic step: one jump, at the hazards of the step's start.
        at_midstep: Leave `local` out, for the contacts of the step's middle to decide.
    """
    if single_jump:
        return _probabilities(system, t, counts, counts, dt, (), single_jump)
    # A midpoint that had felt the step's own noise would add to the mean, however short the step.
    quiet = without_white_noise(system)
    half = _probabilities(
        quiet, t + dt / 4, counts, counts, dt / 2, local, False, selection, at_midstep
    )
    middle = counts + system.change(mean_flows(system, half, counts))
    if jnp.ndim(timed):
        middle = jnp.maximum(middle + timed / 2, 0)
    return _probabilities(system, t + dt / 2, counts, middle, dt, local, at_midstep=at_midstep)


def change_by_infections(
    system: System, path_counts: jax.Array, local: Collection[int]
) -> jax.Array:
    """The change in counts that these paths make from their `local` infections on."""
    model = system.model
    begun = marks([path.first in local for path in paths(model)])
    is_local = marks([index in local for index in range(len(model.flows))])
    every, after = flows_of(model, path_counts), flows_of(model, begun * path_counts)
    return system.change(jnp.where(is_local, every, after))


def mean_paths_at_midstep(
    system: System, t: Any, counts: jax.Array, dt: Any, local: Collection[int], latest: jax.Array
) -> jax.Array:
    """`mean_path_counts`, as agents in a space take them: they meet in the step's middle.

    `latest` is the last step's `change_by_infections`.
    """
    model, every = system.model, paths(system.model)
    apart = transition_probabilities(system, t, counts, dt, local, timed=latest, at_midstep=True)
    drawn = mean_path_counts(system, apart, counts)
    middle = jnp.maximum(counts + (system.change(flows_of(model, drawn)) + latest) / 2, 0)
    rates = jnp.maximum(system.rates(system.scope(t + dt / 2, middle)), 0)
    hazards = jnp.where(marks([index in local for index in range(len(rates))]), rates * dt, 0)
    caught = hazards * mean_survival(_leaving(model, hazards, "source"))
    firsts, moves = [path.first for path in every], first_moves(model)

    # Half of those who jump do so after the middle, and can be infected where they start.
    leaving = combine(1.0 * (np.arange(len(rates))[:, None] == firsts), drawn)
    waiting = system.at_risk(counts) - _leaving(model, leaving, "source") / 2
    as_first = take(waiting * caught, firsts) * apart.onward
    alone = [every.index(Path(p.source, model.flows[p.first].target, p.first, None)) for p in every]
    as_second = take(drawn, alone) / 2 * pulled(take(caught, [p.second or 0 for p in every]), moves)
    here, there = (take(_leaving(model, caught, end), firsts) for end in ("source", "target"))
    there = marks([path.second is None for path in every]) * pulled(there, moves)
    return jnp.where(
        marks([path.first in local for path in every]),
        as_first,
        jnp.where(
            marks([path.second in local for path in every]),
            as_second,
            drawn * (1 - (here + there) / 2),
        ),
    )
