"""Each agent's transition probabilities, as thresholds for its one random word of a step."""

import functools
import itertools
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing.random_bits import threshold
from agents.kernel import dwell_timers, restratifying
from agents.kernel.dwell_timers import Clock
from agents.kernel.packed import PackedAgents
from epimodels.engines.stochastic.transition_probabilities import (
    Path,
    TransitionProbabilities,
    paths,
    stay_chance,
)
from epimodels.language.expressions import divide
from epimodels.language.flows import Due
from epimodels.support.rows import Leads, padded, pull, take


def _exposure_when_due(kernel: PackedAgents) -> float:
    """The share of a step in which other exits compete with a timer that runs out in it."""
    return 1.0 if kernel.single_jump else 0.5


def common(
    kernel: PackedAgents,
    words: jax.Array,
    transitions: TransitionProbabilities,
    clock: Clock | None,
    counts: jax.Array,
    dither: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The thresholds that follow from state and group alone, as `[rank, row, group]`; each agent's
    row; and whether births lack room."""
    table, layout = kernel.table, kernel.layout
    grid = np.array([[*exits, *[-1] * (table.ranks - len(exits))] for exits in table.exits]).T

    def by_rank(of_paths: jax.Array) -> jax.Array:
        return take(padded(kernel.by_group(of_paths)), grid.ravel()).reshape(*grid.shape, -1)

    chances, crowded = by_rank(jnp.maximum(transitions.chances, 0)), jnp.bool_(False)
    if table.has_vacancies:
        # Each vacant word is born with a small chance, which makes births nearly Poisson.
        births = chances[:, -1]
        if restratifying.hosts_move(model := kernel.system.model):
            in_place = kernel.by_place(kernel.census(counts)[-1]).sum(-1, keepdims=True)
            vacant = kernel.by_group(in_place * restratifying.birth_shares(model, transitions))
        else:
            vacant = kernel.vacancies(words, counts)
        crowded = (births.sum(0) > vacant / 2).any()
        chances = chances.at[:, -1].set(divide(births, vacant))
    row = layout.get(words, "state")
    if clock:
        firsts = [path.first for path in paths(kernel.system.model)]
        rivals = _exposure_when_due(kernel) * chances
        timed = (1 - rivals.sum(0)) * by_rank(take(clock.shares, firsts) * transitions.onward)
        chances = jnp.concatenate([chances, rivals + timed], axis=1)
        row += len(table.states) * dwell_timers.is_due(kernel, words, clock)
    cumulative = threshold(jnp.stack(list(itertools.accumulate(chances))), dither)
    return cumulative, row, crowded


def personal(
    kernel: PackedAgents,
    words: jax.Array,
    limits: list[jax.Array],
    transitions: TransitionProbabilities,
    clock: Clock | None,
    contacts: dict[int, jax.Array],
    multiples: Mapping[int, jax.Array],
) -> list[jax.Array]:
    """Replace the thresholds of agents whose hazards depend on `contacts`, or are their own.

    `multiples` are by flow, beside any factors of the space.
    """
    model, factors = kernel.system.model, kernel.arena.factors() if kernel.arena else {}
    every = paths(model)
    scaled = {
        index: factors[model.visible(flow.name)]
        for index, flow in enumerate(model.flows)
        if model.visible(flow.name) in factors and not isinstance(flow, Due)
    }
    scaled |= {index: scaled.get(index, 1) * own for index, own in multiples.items()}

    @functools.cache
    def hazard(index: int, after: Leads = None) -> jax.Array:
        there = pull(transitions.hazards[index], after) if after else transitions.hazards[index]
        usual = contacts[index] if index in contacts else kernel.for_agents(there, words)
        return usual * scaled[index] if index in scaled else usual

    def own_seconds(path: Path) -> list[int]:
        """The second jumps open after this path's first, if any of them differs by agent."""
        after = [p.second for p in every if p.first == path.first and p.second is not None]
        after = [index for index in after if index not in contacts and not kernel.single_jump]
        return after if scaled.keys() & set(after) else []

    def onward(index: int, here: jax.Array) -> jax.Array:
        path, seconds = every[index], own_seconds(every[index])
        if not seconds or path.second in contacts:
            return kernel.for_agents(transitions.onward[index], words)
        each = {second: hazard(second, model.flows[path.first].moves) for second in seconds}
        there = functools.reduce(jnp.add, each.values())
        stays = stay_chance(here, there)
        return stays if path.second is None else (1 - stays) * divide(each[path.second], there)

    for state, exits in enumerate(kernel.table.exits):
        firsts = dict.fromkeys(every[path].first for path in exits)
        differ = firsts.keys() & {*contacts, *scaled} or any(own_seconds(every[p]) for p in exits)
        if not differ or kernel.table.states[state] is None:
            continue
        own = {i: hazard(i) for i in firsts if not isinstance(model.flows[i], Due)}
        total = sum(own.values(), jnp.float32(0))
        due = dwell_timers.is_due(kernel, words, clock) if clock else False
        exposure = (
            total
            if len(own) == len(firsts)
            else jnp.where(due, _exposure_when_due(kernel) * total, total)
        )
        leaves = -jnp.expm1(-exposure.astype(jnp.float32))
        first = {i: leaves * divide(h, total) if len(own) > 1 else leaves for i, h in own.items()}
        for i in firsts.keys() - own.keys():
            assert clock is not None
            first[i] = due * (1 - leaves) * dwell_timers.own_share(kernel, words, clock, i)
        each = [first[every[path].first] * onward(path, total) for path in exits]
        mine = [threshold(chance) for chance in itertools.accumulate(each)]
        mine += mine[-1:] * (len(limits) - len(mine))
        is_here = kernel.layout.get(words, "state") == state
        limits = [jnp.where(is_here, a, b) for a, b in zip(mine, limits, strict=True)]
    return limits
