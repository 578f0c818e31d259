"""What agents pass on, and the hazard that each one meets among its contacts."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from agents.kernel import traits
from agents.kernel.arena import AgentState, Layered
from agents.kernel.isolation import Freedom
from agents.kernel.packed import PackedAgents
from agents.kernel.states import state_table
from epimodels.expansion.values import reached
from epimodels.language.expressions import Expression, Scope, by_stratum, divide, pooled
from epimodels.language.flows import Infection
from epimodels.language.model import Model
from epimodels.system.system import System, weight_key

COMMUNITY = "*"


class Exposure(NamedTuple):
    """One layer of groups in one step; or as the `COMMUNITY`, all layers of everyone."""

    layer: str
    sent: jax.Array  # by each agent
    shares: Any  # as its `Contacts` give them
    scale: jax.Array  # [place, stratum]: the daily hazard for each unit met; the community's whole
    factor: jax.Array | None  # the layer's parameter, if it differs by stratum and so is apart
    present: jax.Array | None  # each agent's share of the step there, if any is isolated
    common: Any = 1  # the factor of `sent`, as `emitted` gives it


def contact_flows(model: Model) -> tuple[int, ...]:
    """The infections that pass from agent to agent, and so depend on the space."""
    return tuple(
        index
        for index, flow in enumerate(model.flows)
        if isinstance(flow, Infection) and {flow.source, *dict(flow.by)} <= set(model.hosts)
    )


def share_sources(model: Model) -> bool:
    """Whether there are infections from agent to agent, and the same agents pass on each."""
    flows: Any = [model.flows[index] for index in contact_flows(model)]
    return len({flow.by for flow in flows}) == 1


def follow_counts(system: System) -> bool:
    """Whether the rates of a space's infections name counts that can change within a step."""
    model, table = system.model, state_table(system.model)
    names = [
        name for i in contact_flows(model) for x in model.flows[i].expressions for name in x.names
    ]
    named = reached([*names, *system.plan.layers], dict(system.formulas))
    steady = set() if table.has_vacancies or model.dead or model.staying else {"N"}
    return bool(named & {*model.state_names} - steady)


def undivided(flow: Infection) -> Infection:
    """The flow with all its people, where a quarantine has split them."""
    return flow.changed(rate=flow.factors[0], factors=None) if flow.factors else flow


def route_of(model: Model, flow: Infection) -> tuple[Any, ...]:
    """The same for the copies of a flow that hidden parts make."""
    return undivided(flow).expressions, flow.by, flow.noise, flow.source in model.staying


def sources_of(flow: Infection) -> frozenset[str]:
    return frozenset(who for who, _ in flow.by)


def emitted(
    kernel: PackedAgents, agents: AgentState, flow: Infection, scope: Scope
) -> tuple[jax.Array, Any]:
    """What each agent passes on, and a factor for all. Where all are alike, a whole number."""
    sent, common = _weights(kernel, agents, flow, scope)
    halves = _halves_sent(agents, flow)
    return (sent, common) if halves is None else (sent * halves, common / 2)


def _halves_sent(agents: AgentState, flow: Infection) -> jax.Array | None:
    return (agents.halves_sent or {}).get(sources_of(flow))


def with_sums_kept(
    kernel: PackedAgents, agents: AgentState, scope: Scope, free: Freedom | None
) -> AgentState:
    """The agents, once their space has brought any sums that it keeps up to date."""
    model = kernel.system.model
    if free or kernel.arena is None or not share_sources(model):
        return agents
    flow: Any = model.flows[contact_flows(model)[0]]
    sent = emitted(kernel, agents, flow, scope)[0]
    return agents if sent.dtype == jnp.float32 else kernel.arena.keeping_sums(agents, sent)


def _weights(
    kernel: PackedAgents, agents: AgentState, flow: Infection, scope: Scope
) -> tuple[jax.Array, Any]:
    system, sources = kernel.system, dict[Expression, list[str]]()
    own = system.seen_by(flow, scope)
    for who, weight in flow.by:
        if who in system.model.hosts:
            sources.setdefault(weight, []).append(who)
    weighted = [
        (kernel.is_in(agents.words, who), weight, traits.value(kernel, agents, weight, own))
        for weight, who in sources.items()
    ]
    if len(weighted) == 1 and not weighted[0][2].ndim:
        return weighted[0][0], system.evaluate(weighted[0][1], own)
    return functools.reduce(jnp.add, [jnp.where(ill, each, 0) for ill, _, each in weighted]), 1


def mean_weights(
    kernel: PackedAgents, agents: AgentState, scope: Scope, free: Freedom | None
) -> dict[str, jax.Array]:
    """For hazards that follow the counts, the mean weight of the agents who infect just now."""
    system, model, found = kernel.system, kernel.system.model, {}
    has_agents = kernel.by_place(jnp.ones(kernel.groups)) > 0
    decided = () if isinstance(kernel.arena, Layered | None) else contact_flows(model)
    for index, flow in enumerate(model.flows):
        if not isinstance(flow, Infection) or index in decided:
            continue
        own, halves = system.seen_by(flow, scope), _halves_sent(agents, flow)
        for who, weight in flow.by:
            is_uneven = free or halves is not None or traits.differs(kernel, weight)
            if who in model.hosts and is_uneven:
                each = traits.value(kernel, agents, weight, own)
                each *= 1 if halves is None else halves * np.float32(0.5)
                if free:  # vectors find people at home
                    each *= free.outside if flow.source in model.hosts else free.at_home
                ill, count = kernel.is_in(agents.words, [who]), system.count(who, scope)
                mean = divide(kernel.summed(jnp.where(ill, each, 0), agents.words), count)
                usual = system.evaluate(weight, own)
                if traits.differs(kernel, weight):
                    usual = _mean_of_the_infected(kernel, agents, who, each, usual)
                found[weight_key(flow, who, weight)] = jnp.where(
                    has_agents & (count > 0), mean, usual
                )
    return found


def _mean_of_the_infected(
    kernel: PackedAgents, agents: AgentState, who: str, weights: jax.Array, otherwise: Any
) -> jax.Array:
    """By the step's middle, an empty compartment holds a share of those who are infected now: of
    its own stratum, or else of its place. They bring their own traits."""
    strain = next((each for each in kernel.system.model.disease.strains if who in each), [who])
    carries = kernel.is_in(agents.words, strain)
    total, count = (
        kernel.summed(jnp.where(carries, x, 0), agents.words) for x in (weights, np.float32(1))
    )
    in_place = total.sum(-1, keepdims=True), count.sum(-1, keepdims=True)
    otherwise = jnp.where(in_place[1] > 0, divide(*in_place), otherwise)
    return jnp.where(count > 0, divide(total, count), otherwise)


def contact_hazards(
    kernel: PackedAgents, agents: AgentState, scope: Scope, dt: jax.Array, free: Freedom | None
) -> dict[int, jax.Array]:
    """Each agent's hazard over this step from the infectious among its own contacts."""
    system, arena = kernel.system, kernel.arena
    assert arena is not None
    met: dict[object, jax.Array] = {}
    hazards = {}
    for index in contact_flows(system.model):
        flow = system.model.flows[index]
        assert isinstance(flow, Infection)
        rate, share = system.factors(flow, scope)
        if isinstance(arena, Layered):
            if (route := route_of(system.model, flow)) not in met:
                each = exposures(kernel, agents, undivided(flow), scope, free)
                met[route] = functools.reduce(
                    jnp.add, [_hazard(kernel, agents, flow, x) for x in each]
                )
            scale = dt if share is None else share * dt
            hazards[index] = met[route] * kernel.for_agents(scale, agents.words)
            continue
        scale = rate * dt if share is None else rate * share * dt
        if not kernel.per_contact:
            # Makes the mean over agents the well-mixed hazard, whatever the space.
            over = system.evaluate(flow.over, system.seen_by(flow, scope))
            scale *= divide(kernel.size, arena.mean_contacts() * system.sides.summed(over, True))
        sent, common = emitted(kernel, agents, flow, scope)
        if flow.by not in met:
            met[flow.by] = arena.gather(
                agents, kernel.layout, sent * free.outside if free else sent
            )
        hazards[index] = met[flow.by] * kernel.for_agents(scale * common, agents.words)
    return hazards


def only_layers(scope: Scope, layers: Iterable[str], kept: Iterable[str]) -> Scope:
    return {**scope, **dict.fromkeys({*layers} - {*kept}, jnp.zeros(()))}


def exposures(
    kernel: PackedAgents, agents: AgentState, flow: Infection, scope: Scope, free: Freedom | None
) -> Iterator[Exposure]:
    system, arena, own = kernel.system, kernel.arena, kernel.system.seen_by(flow, scope)
    assert isinstance(arena, Layered)
    sent, common = emitted(kernel, agents, flow, scope)
    abroad, present = (sent * free.outside, free.outside) if free else (sent, None)
    rate = system.factors(flow, scope)[0] * common
    crowding = divide(pooled(own["N"]), system.sides.summed(system.evaluate(flow.over, own), True))
    living = kernel.is_living(agents.words) if system.model.dead or kernel.is_open else None
    for layer in (layer for layer in system.plan.groups if not layer.is_everyone):
        shares = arena.layers[layer.name].shares(living, layer.per_contact)
        scale, factor = rate if layer.per_contact else rate * crowding, scope[layer.name]
        scale, apart = (scale, factor) if by_stratum(factor) else (scale * factor, None)
        if free and layer.name == arena.home:
            yield Exposure(layer.name, sent * free.at_home, shares, scale, apart, None)
        else:
            yield Exposure(layer.name, abroad, shares, scale, apart, present)
    if everyone := [layer.name for layer in system.plan.groups if layer.is_everyone]:
        hazard = system.rate(flow, only_layers(scope, system.plan.layers, everyone))
        yield Exposure(COMMUNITY, abroad, None, jnp.maximum(hazard, 0), None, present, common)


def _hazard(
    kernel: PackedAgents, agents: AgentState, flow: Infection, there: Exposure
) -> jax.Array:
    """Each agent's, in a day."""
    words, factor, arena = agents.words, there.factor, kernel.arena
    assert isinstance(arena, Layered)
    hazard = kernel.for_agents(there.scale, words)
    hazard = hazard if there.present is None else hazard * there.present
    if there.layer == COMMUNITY:
        return hazard

    def met(sent: jax.Array) -> jax.Array:
        return arena.layers[there.layer].met(sent, there.shares, kernel.infects_itself(flow))

    if factor is None:
        return hazard * met(there.sent)

    # A contact takes two, so it counts by the lesser of their strata's factors.
    def add(stratum: jax.Array, so_far: jax.Array) -> jax.Array:
        lesser = kernel.for_agents(jnp.minimum(factor, factor[:, stratum, None]), words)
        return so_far + lesser * met(there.sent * (kernel.stratum_of(words) == stratum))

    return hazard * jax.lax.fori_loop(0, factor.shape[1], add, jnp.zeros(kernel.size, jnp.float32))
