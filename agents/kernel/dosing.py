"""Who among the agents gets each step's doses."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import vector_ops
from agents.bit_packing.choosing import highest
from agents.bit_packing.random_bits import RandomBits, threshold
from agents.kernel import dwell_timers, isolation, restratifying, traits
from agents.kernel.arena import AgentState, Arena
from agents.kernel.dwell_timers import Clock
from agents.kernel.packed import PackedAgents
from epimodels.engines.base import State
from epimodels.engines.dosing import Round, chance_of_dose, draw_doses, rounds
from epimodels.language.expressions import Scope, divide
from epimodels.support.errors import InputError
from epimodels.support.rows import padded, take
from epimodels.system.system import System

_COMES, _TIES, _TAKES, _TIMER, _SHARE = range(5)


def check_priorities(system: System, arena: Arena | None, agents: int) -> None:
    for campaign in system.plan.campaigns:
        if arena is None and (campaign.order or campaign.scores):
            raise InputError("well-mixed agents are all alike. Remove `priority`, or give a space.")
        if campaign.scores and (found := len(system.values[campaign.scores])) != agents:
            raise InputError(
                f"priority has {found:,} scores; give one for each of {agents:,} agents."
            )


def given(
    kernel: PackedAgents, state: State, t: Any, dt: Any, clock: Clock | None, key: jax.Array
) -> State:
    """The state once each campaign has given this step's doses."""
    system = kernel.system
    for number, this in enumerate(rounds(system, state, t, dt)):
        own = jax.random.fold_in(key, number)
        if system.model.compartments[this.sources[0]] not in system.model.hosts:
            state = state.after(system, draw_doses(system, this, state.counts, own))
            continue
        runs = (this.chances > 0).any() | _is_personal(kernel, this)
        runs &= True if this.most is None else this.most > 0
        state = jax.lax.cond(
            runs,
            lambda now, this=this, own=own: _dosed(
                kernel, now, this, (t, dt), clock, kernel.rng(own)
            ),
            lambda now: now,
            state,
        )
    return state


def _own_doses(kernel: PackedAgents, state: State, this: Round, rng: RandomBits) -> Any:
    """The agents' share of a round's doses, where other places have people too."""
    if kernel.places is None or this.most is None:
        return this.most
    wanted = take(state.counts, this.sources) * this.chances
    share = divide(kernel.by_group(wanted).sum(), wanted.sum())
    return jnp.floor(share * this.most + jax.random.uniform(rng.stream(_SHARE)))


def _is_personal(kernel: PackedAgents, this: Round) -> bool:
    flows = kernel.system.model.flows
    return any(traits.differs(kernel, flows[index].rate) for index in this.flows)


def _own_rates(
    kernel: PackedAgents, agents: AgentState, this: Round, row: jax.Array, scope: Scope
) -> list[jax.Array]:
    """Each agent's own rate of its source's first flow, of the first two, and so on."""
    system, ranked = kernel.system, dict[int, Any]()
    for position, (index, source) in enumerate(zip(this.flows, this.origins, strict=True)):
        flow, rank = system.model.flows[index], int((this.origins[:position] == source).sum())
        own = traits.value(kernel, agents, flow.rate, system.seen_by(flow, scope))
        ranked[rank] = ranked.get(rank, 0) + jnp.where(row == source, own, 0)
    return [*itertools.accumulate(ranked.values())]


def _dosed(
    kernel: PackedAgents,
    state: State,
    this: Round,
    span: tuple[Any, Any],
    clock: Clock | None,
    rng: RandomBits,
) -> State:
    system, layout, states = kernel.system, kernel.layout, kernel.table.states
    agents, model = state.inner, system.model
    words, names = agents.words, [model.compartments[index] for index in this.sources]
    rows = np.array([names.index(s) if s in names else len(names) for s in states], np.int32)
    row = vector_ops.lookup(rows, layout.get(words, "state"))

    def limit(chances: jax.Array) -> jax.Array:
        return kernel.lookup(threshold(padded(kernel.by_group(chances))), row, words)

    comes, rates = limit(this.chances), []
    if _is_personal(kernel, this):
        t, dt = span
        rates = _own_rates(kernel, agents, this, row, system.scope(t + dt / 2, state.counts))
        comes = threshold(chance_of_dose(this.campaign, rates[-1], jnp.asarray(dt, jnp.float32)))
    eligible = comes > 0
    if this.campaign.ring:
        eligible &= isolation.was_traced(agents)
    if not this.campaign.ages:
        eligible = kernel.within_reach(this, agents, eligible)
    chosen = eligible & (rng.words(_COMES) <= comes)
    scores = system.values[this.campaign.scores] if this.campaign.scores else None
    if this.campaign.order and kernel.arena:
        scores = kernel.arena.priority(this.campaign.order, agents, layout, eligible)
    if scores is not None or this.most is not None:
        count = chosen.sum(dtype=jnp.int32)
        if this.most is not None:
            count = jnp.minimum(count, _own_doses(kernel, state, this, rng)).astype(jnp.int32)
        chosen = highest(scores, chosen if scores is None else eligible, count, rng.words(_TIES))

    # A source may have several flows: a dose may fail, and pulses may meet.
    own = [np.flatnonzero(this.origins == source) for source in range(len(names))]

    def of_rank(rank: int) -> jax.Array:
        flows = [each[min(rank, len(each) - 1)] for each in own]
        return vector_ops.lookup(np.array([*flows, 0], np.int32), row)

    flow, none = of_rank(0), len(this.flows)
    for rank in range(1, max(map(len, own))):
        earlier = jnp.stack([take(this.outcomes, each[:rank]).sum(0) for each in own])
        below = threshold(divide(rates[rank - 1], rates[-1])) if rates else limit(earlier)
        flow = jnp.where(rng.words(_TAKES) < below, flow, of_rank(rank))
    if not this.campaign.ages:
        chosen, agents = kernel.supplied(this, agents, chosen, flow, rng)
    flow = vector_ops.stored(jnp.where(chosen, flow, none))
    targets = np.array([*(states.index(model.flows[i].target) for i in this.flows), 0], np.int32)
    dosed = jnp.where(flow < none, layout.set(words, state=vector_ops.lookup(targets, flow)), words)
    taken = {label: [index] for label, index in enumerate(this.flows)}
    dosed = restratifying.moved(kernel, dosed, flow, none + 1, taken)
    if clock and not this.campaign.ages:
        dosed = dwell_timers.wound(
            kernel, dosed, flow < none, clock, rng.words(_TIMER), midway=False
        )
    doses = kernel.tally(flow, words, [*range(none)], none + 1)
    state = state.after(system, jnp.zeros_like(state.totals).at[this.flows].set(doses))
    return state._replace(inner=agents._replace(words=dosed))
