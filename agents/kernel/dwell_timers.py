"""Dwell times that agents count down. A counter of n means: leave in the n-th step from now."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing.layout import Layout
from agents.kernel.arena import Arena
from agents.kernel.packed import PackedAgents
from agents.kernel.states import state_table
from epimodels.language.expressions import divide
from epimodels.language.flows import Due
from epimodels.support.compiling import quick_jit
from epimodels.support.rows import combine, marks, padded, take
from epimodels.system.system import System

_MOST_TICKS = 2**24 - 1  # what float32 counts exactly


class Clock(NamedTuple):
    shares: jax.Array  # [flow, place, stratum]: its share of those whose time is up
    ticks: jax.Array  # [compartment, place, stratum]: the mean dwell time in steps, if timed
    strikes: Any = True  # False in a piece of a step, unless it is the last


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


def longest(system: System, arena: Arena | None, days: int, steps: int) -> int:
    """The largest value that a counter must hold."""
    timed, outlasts_run = state_table(system.model).timed, min((days + 1) * steps + 1, _MOST_TICKS)
    if not timed:
        return 0
    # Where a fit or an agent's own factor can stretch a dwell time, only the run bounds it.
    if (arena and arena.factors()) or any(not s.mean or s.mean.names for _, s in timed):
        return outlasts_run
    means = np.asarray(_mean_days(system)).max((1, 2))
    names = state_table(system.model).states
    most = max(
        means[system.model.index(str(names[i]))] * s.relative_quantile(1.0) for i, s in timed
    )
    return math.ceil(min(most * steps - 1e-6, outlasts_run))


def is_due(layout: Layout, words: jax.Array, now: Clock) -> jax.Array:
    return (layout.get(words, "counter") == 1) & now.strikes


def ticked(layout: Layout, words: jax.Array, now: Clock, waiting: jax.Array) -> jax.Array:
    """Those `waiting` have only changed stratum; if their time was up, it is so next step."""
    left = layout.get(words, "counter") - jnp.int32(now.strikes)
    return layout.set(words, counter=jnp.maximum(left, waiting.astype(jnp.int32)))


def coming_change(kernel: PackedAgents, words: jax.Array, now: Clock) -> jax.Array:
    """The change in counts that the timers running out in this step will make."""
    system, table = kernel.system, kernel.table
    states, none = [state for state, _ in table.timed], len(table.states)
    labels = jnp.where(is_due(kernel.layout, words, now), kernel.layout.get(words, "state"), none)
    due = padded(kernel.tally(labels, words, states, none + 1))
    names = [table.states[state] for state in states]
    sources = [names.index(f.source) if isinstance(f, Due) else -1 for f in system.model.flows]
    return system.change(now.shares * take(due, sources))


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
        ticks = kernel.for_agents(now.ticks[model.index(name)], words)
        ticks *= stay.relative_quantile(uniform)
        exits = [
            model.visible(f.name) for f in model.flows if isinstance(f, Due) and f.source == name
        ]
        ticks /= next((factors[flow] for flow in exits if flow in factors), 1)
        whole = jnp.floor(ticks + rounding) if midway else jnp.ceil(ticks * (1 - 1e-6))
        if midway and now.strikes is not True:  # this step's own tick is still to come
            whole = jnp.maximum(whole, 1) + ~now.strikes
        here = layout.get(words, "state") == state
        counter = jnp.where(here, jnp.clip(whole, 1, most).astype(jnp.int32), counter)
    return layout.set(words, counter=jnp.where(entered, counter, layout.get(words, "counter")))
