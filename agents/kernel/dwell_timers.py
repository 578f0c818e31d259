"""Dwell times that agents count down. A counter of n means: leave in the n-th step from now.

Where the mean can change during a stay, the stay is *paced*: its counter holds parts of the mean,
and each step takes off as many as the present rates give. Stages follow a change in the same way.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from agents.kernel.arena import Arena
from agents.kernel.packed import PackedAgents
from agents.kernel.restratifying import hosts_move
from agents.kernel.states import state_table
from epimodels.engines.base import Transport
from epimodels.expansion.values import reached
from epimodels.language.dwell_times import Timed
from epimodels.language.expressions import divide
from epimodels.language.flows import Due
from epimodels.support.compiling import quick_jit
from epimodels.support.rows import combine, marks, padded, take
from epimodels.system.system import System

_MOST_TICKS = 2**24 - 1  # what float32 counts exactly
_PARTS = 2**14  # of the mean, in a paced counter
_SLACK = 2  # parts, so that rounding never makes a whole number of steps one more


class Clock(NamedTuple):
    shares: jax.Array  # [flow, place, stratum]: its share of those whose time is up
    ticks: jax.Array  # [compartment, place, stratum]: the mean dwell time in steps, if timed
    strikes: Any = True  # False in a piece of a step, unless it is the last
    span: tuple[Any, Any] = (0.0, 1.0)  # its start and its length, in whole steps
    factors: Mapping[int, jax.Array] = {}  # by flow, each agent's own rate over the mean


def clock(system: System, t: Any, counts: jax.Array, dt: Any) -> Clock:
    model = system.model
    rates = system.rates(system.scope(t, counts))
    rates = jnp.where(marks([isinstance(flow, Due) for flow in model.flows]), rates, 0)
    totals = combine(model.departures, rates)
    sources = [model.index(flow.source) if flow.source else -1 for flow in model.flows]
    return Clock(divide(rates, take(padded(totals), sources)), 1 / (totals * dt))


@quick_jit
def _mean_days(system: System) -> jax.Array:
    return clock(system, 0.0, system.initial(), 1.0).ticks


def fewest_steps_per_day(system: System) -> int:
    model, table = system.model, state_table(system.model)
    if not table.timed:
        return 1
    shortest = np.asarray(_mean_days(system)).min((1, 2)).clip(0.01)
    rows = [(model.index(str(table.states[state])), stay) for state, stay in table.timed]
    return max(1, *(math.ceil(stay.fewest_ticks / shortest[row] - 1e-9) for row, stay in rows))


def paced_states(system: System) -> tuple[int, ...]:
    """Those whose mean follows time, the counts, a drift, or a group that an agent can leave."""
    model, formulas, table = system.model, dict(system.formulas), state_table(system.model)
    changing = {"t", *model.state_names, *(drift.factor for drift in system.plan.drifts)}
    if isinstance(system.coupling, Transport) or hosts_move(model):
        changing |= {name for name, value in system.values.items() if value.size > 1}

    def names(state: int, stay: Timed) -> Iterable[str]:
        exits = [f for f in model.flows if isinstance(f, Due) and f.source == table.states[state]]
        return stay.mean.names if stay.mean else [name for f in exits for name in f.rate.names]

    return tuple(i for i, stay in table.timed if reached(names(i, stay), formulas) & changing)


def longest(
    system: System, arena: Arena | None, days: int, steps: int, paced: tuple[int, ...]
) -> int:
    """The largest value that a counter must hold."""
    flows = [flow for flow in system.model.flows if isinstance(flow, Due)]
    if paced and ((arena and arena.factors()) or any(system.is_personal(f.rate) for f in flows)):
        return _MOST_TICKS
    timed = dict(state_table(system.model).timed)
    parts = [math.ceil(_PARTS * timed[state].relative_quantile(1.0)) for state in paced]
    steady = {state: stay for state, stay in timed.items() if state not in paced}
    return min(max([_most_steps(system, arena, steady, days, steps), *parts]), _MOST_TICKS)


def _most_steps(
    system: System, arena: Arena | None, timed: Mapping[int, Timed], days: int, steps: int
) -> int:
    outlasts_run = (days + 1) * steps + 1
    if not timed:
        return 0
    # Where a fit or an agent's own factor can stretch a dwell time, only the run bounds it.
    if (arena and arena.factors()) or any(not s.mean or s.mean.names for s in timed.values()):
        return outlasts_run
    means = np.asarray(_mean_days(system)).max((1, 2))
    names = state_table(system.model).states
    most = max(
        means[system.model.index(str(names[i]))] * s.relative_quantile(1.0)
        for i, s in timed.items()
    )
    return math.ceil(min(most * steps - 1e-6, outlasts_run))


def _spent(kernel: PackedAgents, words: jax.Array, now: Clock) -> jax.Array:
    """What this step, or this piece of one, takes off each counter."""
    spent, (start, length) = jnp.int32(now.strikes), now.span
    for state in kernel.paced:
        pace = _pace(kernel, state, now)
        # The fraction that earlier steps have left over, exactly so if the pace has held.
        parts = kernel.for_agents(jnp.floor(pace * start % 1 + pace * length), words)
        spent = jnp.where(
            kernel.layout.get(words, "state") == state, parts.astype(jnp.int32), spent
        )
    return spent


def _pace(kernel: PackedAgents, state: int, now: Clock) -> jax.Array:
    """`[place, stratum]`: the parts of the mean that pass in a whole step."""
    ticks = now.ticks[kernel.system.model.index(str(kernel.table.states[state]))]
    return jnp.clip(_PARTS / ticks, 0, _MOST_TICKS)


def is_due(kernel: PackedAgents, words: jax.Array, now: Clock) -> jax.Array:
    counter = kernel.layout.get(words, "counter")
    if not kernel.paced:
        return (counter == 1) & now.strikes
    return (counter > 0) & (counter <= _spent(kernel, words, now))


def ticked(kernel: PackedAgents, words: jax.Array, now: Clock, waiting: jax.Array) -> jax.Array:
    """Those `waiting` have only changed stratum; if their time was up, it is so next step."""
    left = kernel.layout.get(words, "counter") - _spent(kernel, words, now)
    return kernel.layout.set(words, counter=jnp.maximum(left, waiting.astype(jnp.int32)))


def coming_change(kernel: PackedAgents, words: jax.Array, now: Clock) -> jax.Array:
    """Twice the change that the timers running out in this step make to its mean counts."""
    system, table = kernel.system, kernel.table
    states = [state for state, _ in table.timed]
    each = zip(table.timed, _counts_due(kernel, words, now), strict=True)
    due = padded(jnp.stack([own + _seeds_early(kernel, now, *timed, own) for timed, own in each]))
    names = [table.states[state] for state in states]
    sources = [names.index(f.source) if isinstance(f, Due) else -1 for f in system.model.flows]
    return system.change(now.shares * take(due, sources))


def early_chance(kernel: PackedAgents, words: jax.Array, now: Clock) -> Any:
    """Each agent's chance that a jump of this step comes before its middle.

    It is a half, but for the infectious of day 0, whose stays may end all at once.
    """
    model, table, chance = kernel.system.model, kernel.table, jnp.float32(0.5)
    for (state, stay), due in zip(table.timed, _counts_due(kernel, words, now), strict=True):
        if stay.atoms and model.visible(str(table.states[state])) in model.disease.infectious:
            own = 0.5 + divide(_seeds_early(kernel, now, state, stay, due), 2 * due)
            is_theirs = is_due(kernel, words, now) & (kernel.layout.get(words, "state") == state)
            chance = jnp.where(is_theirs, kernel.for_agents(own, words), chance)
    return chance


def _counts_due(kernel: PackedAgents, words: jax.Array, now: Clock) -> jax.Array:
    """`[timed state, place, stratum]`: those whose time runs out in this step."""
    states, none = [state for state, _ in kernel.table.timed], len(kernel.table.states)
    labels = jnp.where(is_due(kernel, words, now), kernel.layout.get(words, "state"), none)
    return kernel.tally(labels, words, states, none + 1)


def _seeds_early(
    kernel: PackedAgents, now: Clock, state: int, stay: Timed, due: jax.Array
) -> jax.Array | float:
    """Twice the person-steps by which those of day 0 leave before the step's middle.

    Others' stays end anywhere in a step, but theirs all at once, and most often at its end.
    """
    model, name = kernel.system.model, str(kernel.table.states[state])
    is_personal = any(model.flows[index].source == name for index in now.factors)
    if stay.atoms is None or state in kernel.paced or is_personal:
        return 0.0
    row = model.index(name)
    lengths, chances = (each[:, None, None] for each in stay.atoms)
    end = lengths * now.ticks[row] - now.span[0]
    seeds = kernel.system.initial()[row] * chances * ((end > 1e-6) & (end <= now.span[1] + 1e-6))
    early = (seeds * (1 - 2 * end / now.span[1])).sum(0, where=seeds > 0)
    return early * jnp.minimum(divide(due, seeds.sum(0)), 1)


def _own_exits(
    kernel: PackedAgents, words: jax.Array, now: Clock, source: str | None
) -> dict[int, jax.Array]:
    """Each agent's rates of the exits that end a stay, over their mean total; none if alike."""
    flows = enumerate(kernel.system.model.flows)
    exits = [index for index, flow in flows if isinstance(flow, Due) and flow.source == source]
    if not now.factors.keys() & exits:
        return {}
    return {i: kernel.for_agents(now.shares[i], words) * now.factors.get(i, 1) for i in exits}


def own_share(kernel: PackedAgents, words: jax.Array, now: Clock, flow: int) -> jax.Array:
    """Each agent's chance of leaving by this flow when its time is up."""
    own = _own_exits(kernel, words, now, kernel.system.model.flows[flow].source)
    if not own:
        return kernel.for_agents(now.shares[flow], words)
    return divide(own[flow], sum(own.values()))


def wound(
    kernel: PackedAgents, words: jax.Array, entered: Any, now: Clock, roll: jax.Array, midway: bool
) -> jax.Array:
    """`words`, with a new counter for those who have `entered` their state.

    Those who did so `midway` through a step are rounded at random, which keeps the mean.
    """
    model, layout = kernel.system.model, kernel.layout
    uniform = ((roll >> 12).astype(jnp.float32) + 0.5) * 2.0**-20
    rounding = ((roll & 4095).astype(jnp.float32) + 0.5) * 2.0**-12
    factors = kernel.arena.factors() if kernel.arena else {}
    most, counter = min(2 ** layout.span("counter")[1] - 1, _MOST_TICKS), jnp.int32(0)
    for state, stay in kernel.table.timed:
        name = str(kernel.table.states[state])
        is_paced = state in kernel.paced
        ticks = _PARTS if is_paced else kernel.for_agents(now.ticks[model.index(name)], words)
        ticks *= stay.relative_quantile(uniform)
        exits = [
            model.visible(f.name) for f in model.flows if isinstance(f, Due) and f.source == name
        ]
        ticks /= next((factors[flow] for flow in exits if flow in factors), 1)
        if own := _own_exits(kernel, words, now, name):
            ticks /= sum(own.values())
        if is_paced:
            passed = kernel.for_agents(_pace(kernel, state, now) * now.span[1], words) * rounding
            whole = jnp.ceil(ticks - (passed if midway else _SLACK))
        else:
            whole = jnp.floor(ticks + rounding) if midway else jnp.ceil(ticks * (1 - 1e-6))
            if midway and now.strikes is not True:  # this step's own tick is still to come
                whole = jnp.maximum(whole, 1) + ~now.strikes
        here = layout.get(words, "state") == state
        counter = jnp.where(here, jnp.clip(whole, 1, most).astype(jnp.int32), counter)
    return layout.set(words, counter=jnp.where(entered, counter, layout.get(words, "counter")))
