"""Infection in a space, by the contacts of the step's middle. Its error is second order.

Each agent first draws its path as if it met nobody, and a coin puts its jumps before or after the
middle. Those who are susceptible then meet those who are infectious then, and an infection replaces
the rest of the path. A case that is infectious by the end of its own step has missed half a step
on average, and makes that up in the next.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import vector_ops
from agents.bit_packing.random_bits import threshold
from agents.kernel import contacts, dwell_timers
from agents.kernel.arena import MOST_SENT, AgentState, Latest
from agents.kernel.dwell_timers import Clock
from agents.kernel.packed import PackedAgents
from agents.kernel.restratifying import after_paths
from agents.kernel.transition_thresholds import OwnChances, shared_out
from epimodels.engines.stochastic.transition_probabilities import paths
from epimodels.language.flows import Infection

_DOUBLINGS = 5


class Halfway(NamedTuple):
    """The agents in the middle of a step, before they meet."""

    agents: AgentState
    outcome: jax.Array  # so far
    drawn: jax.Array  # that of the whole step, unless an infection replaces it


def no_infections(kernel: PackedAgents, counts: jax.Array) -> Latest:
    """Before the first step."""
    stays = np.array(kernel.table.ranks, kernel.table.outcome_type)
    return Latest(jnp.full(kernel.size, stays), jnp.zeros_like(counts))


def halfway(
    kernel: PackedAgents, agents: AgentState, drawn: jax.Array, coin: jax.Array, clock: Clock | None
) -> Halfway:
    """From the outcomes `drawn` with no contacts, and a random word for each."""
    table, words = kernel.table, agents.words
    chance = dwell_timers.early_chance(kernel, words, clock) if clock else jnp.float32(0.5)
    # One number holds both, or each use of the coin would draw it anew.
    both = 2 * drawn + (coin < threshold(chance))
    both = vector_ops.stored(both.astype(np.min_scalar_type(2 * len(table.next_state))))
    drawn, is_early, halves_sent = (both >> 1).astype(table.outcome_type), both & 1 == 1, {}
    for sources, by_outcome in _new_cases(kernel).items():
        is_new = vector_ops.lookup(by_outcome, agents.latest.outcome)
        still_infects = np.array([table.states[state] in sources for state in table.next_state])
        # Of those who recover in this step, the coin leaves half, who make it up for all.
        halves = np.where(still_infects, 3, MOST_SENT).astype(np.uint8)
        halves_sent[sources] = jnp.where(is_new, vector_ops.lookup(halves, drawn), np.uint8(2))
    stays = kernel.layout.get(words, "state") * (table.ranks + 1) + table.ranks
    so_far = jnp.where(is_early, drawn, stays.astype(drawn.dtype))
    return Halfway(
        agents._replace(words=after_paths(kernel, words, so_far), halves_sent=halves_sent),
        so_far,
        drawn,
    )


def _new_cases(kernel: PackedAgents) -> dict[frozenset[str], np.ndarray]:
    """For each set of infectious states, the outcomes that end there by an infection."""
    model, table = kernel.system.model, kernel.table
    local, found = contacts.contact_flows(model), dict[frozenset[str], np.ndarray]()
    for flow in (model.flows[index] for index in local):
        assert isinstance(flow, Infection)
        sources, marks = contacts.sources_of(flow), np.zeros(len(table.next_state), bool)
        for index, outcome in table.outcomes.items():
            path = paths(model)[index]
            before = [model.flows[jump].source for jump in path.jumps if jump in local]
            marks[outcome] = bool(before) and before[0] not in sources and path.target in sources
        found |= {sources: marks} if marks.any() else {}
    return found


def counts_of(kernel: PackedAgents, agents: AgentState, counts: jax.Array) -> jax.Array:
    """`counts`, with the hosts as these agents stand."""
    model, states = kernel.system.model, len(kernel.table.states)
    state = kernel.layout.get(agents.words, "state")
    found = kernel.tally(state, agents.words, [*range(len(model.hosts))], states)
    rows = np.array([model.index(name) for name in model.hosts])
    has_agents = kernel.by_place(jnp.ones(kernel.groups)) > 0
    return counts.at[rows].set(jnp.where(has_agents, found, counts[rows]))


def _chance_of(hazard: jax.Array) -> jax.Array:
    """`1 - exp(-hazard)` to float32's relative accuracy, several times as fast as XLA's `expm1`."""
    part = jnp.minimum(hazard, 20) / 2**_DOUBLINGS
    chance = part * (1 - part * (1 / 2 - part * (1 / 6 - part / 24)))
    for _ in range(_DOUBLINGS):
        chance *= 2 - chance
    return chance


def infected(
    own: OwnChances,
    now: Halfway,
    met: Mapping[int, jax.Array],
    roll: jax.Array,
) -> jax.Array:
    """The outcomes drawn, with those replaced whom the hazards that they have `met` infect."""
    kernel = own.kernel
    model, table = kernel.system.model, kernel.table
    every, outcomes = paths(model), {paths(model)[i].jumps: x for i, x in table.outcomes.items()}
    ways = [[i for i in exits if every[i].first in met] for exits in table.exits]
    ranks, state = max(map(len, ways)), kernel.layout.get(now.agents.words, "state")
    limits = [jnp.float32(0)] * ranks
    for source in np.flatnonzero([*map(len, ways)]).tolist():
        firsts = dict.fromkeys(every[i].first for i in ways[source])
        hazards = {index: own.scaled(index, met[index]) for index in firsts}
        total = sum(hazards.values(), jnp.float32(0)).astype(jnp.float32)
        first = shared_out(_chance_of(total) * 2.0**32, hazards, total)
        mine = own.cumulative(ways[source], first, total, ranks)
        limits = [jnp.where(state == source, a, b) for a, b in zip(mine, limits, strict=True)]

    # A path holds two jumps, so one that has made both by the middle is not infected.
    made = {outcome: jumps for jumps, outcome in outcomes.items()}
    made |= {state * (table.ranks + 1) + table.ranks: () for state in range(len(ways))}
    none, found = len(table.next_state), now.drawn.astype(jnp.int32)
    number = roll.astype(jnp.float32) + 0.5  # exact where it is small, and so for rare infections
    for rank in reversed(range(ranks)):
        leads = np.full(none, none, np.int32)
        for outcome, jumps in made.items():
            if len(jumps) < 2 and rank < len(way := ways[table.next_state[outcome]]):
                leads[outcome] = outcomes[(*jumps, *every[way[rank]].jumps)[:2]]
        new = vector_ops.lookup(leads, now.outcome)
        found = jnp.where((number < limits[rank]) & (new != none), new, found)
    return found.astype(table.outcome_type)
