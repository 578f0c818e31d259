"""Each agent's own traits, and the rates that follow from them."""

import zlib
from collections.abc import Collection, Mapping

import jax
import jax.numpy as jnp

from agents.bit_packing import vector_ops
from agents.bit_packing.random_bits import RandomBits, threshold
from agents.kernel.arena import AgentState
from agents.kernel.packed import PackedAgents
from epimodels.expansion.traits import chances_key, is_drawn, trait_name, values_key
from epimodels.language.expressions import Expression, Scope, divide
from epimodels.language.flows import Dose, Infection


def drawn(kernel: PackedAgents, rng: RandomBits) -> dict[str, jax.Array]:
    """A new value of each drawn trait for every agent."""
    values, found = kernel.system.values, {}
    for table in filter(lambda table: is_drawn(table[0]), kernel.system.traits):
        edges = threshold(jnp.cumsum(values[chances_key(table)].ravel())[:-1])
        # Random numbers follow a name, so that variants of a setup share them.
        roll = rng.words(zlib.crc32(table[0].encode()))
        own = values[values_key(table[0])].astype(jnp.float32)
        found[table[0]] = vector_ops.gather(own, vector_ops.search(edges, roll))
    return found


def differs(kernel: PackedAgents, expression: Expression) -> bool:
    return kernel.heeds_traits and kernel.system.is_personal(expression)


def value(
    kernel: PackedAgents, agents: AgentState, expression: Expression, scope: Scope
) -> jax.Array:
    """Each agent's own float32 value of an expression."""
    system = kernel.system

    def spread(common: jax.Array) -> jax.Array:
        if jnp.size(common) == 1:
            return jnp.asarray(common, jnp.float32).reshape(())
        return kernel.for_agents(common, agents.words)

    if not differs(kernel, expression):
        return spread(system.evaluate(expression, scope))
    columns = kernel.arena.columns_by_agent() if kernel.arena else {}
    own = {
        name: agents.own[name] if is_drawn(name) else columns[trait_name(name)]
        for name in system.traits_in(expression)
    }
    return jnp.maximum(system.for_people(expression, scope, own, spread, jnp.float32), 0)


def factors(kernel: PackedAgents, agents: AgentState, scope: Scope) -> Mapping[int, jax.Array]:
    """For each flow whose rate differs by agent, each one's own over the mean."""
    system, found = kernel.system, dict[int, jax.Array]()
    for index, flow in enumerate(system.model.flows):
        if flow.source not in system.model.hosts or isinstance(flow, Dose):
            continue
        own = system.seen_by(flow, scope)
        for part in (part for part in flow.factors or [flow.rate] if differs(kernel, part)):
            mean = kernel.for_agents(system.mean_rate(part, own), agents.words)
            found[index] = found.get(index, 1) * divide(value(kernel, agents, part, own), mean)
    return found


def selection(
    kernel: PackedAgents,
    agents: AgentState,
    counts: jax.Array,
    multiples: Mapping[int, jax.Array],
    local: Collection[int],
) -> jax.Array | None:
    """`[flow, place, stratum]`: the mean multiple in each flow's source, which the quick leave
    first. It serves the step's midpoint, and so only the infections that are not `local`."""
    model = kernel.system.model
    infections = {index for index, flow in enumerate(model.flows) if isinstance(flow, Infection)}
    if not (multiples and infections - {*local}):
        return None
    means = [jnp.ones(kernel.system.shape)] * len(model.flows)
    for index, own in multiples.items():
        source = model.flows[index].ends[0]
        total = kernel.summed(jnp.where(kernel.is_in(agents.words, [source]), own, 0), agents.words)
        means[index] = divide(total, counts[model.index(source)])
    return jnp.stack(means)
