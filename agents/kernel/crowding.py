"""How much faster an outbreak can grow among lasting contacts than its mean field does.

Hubs, large groups and the frail who live together all act so, through the leading eigenvalue of
who infects whom. Power iteration finds it with the kernel's own sums over contacts.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp

from agents.kernel import contacts, midstep, traits
from agents.kernel.step import AgentKernel
from agents.kernel.transition_thresholds import own_factors
from epimodels.language.expressions import divide
from epimodels.language.flows import Infection
from epimodels.support.compiling import quick_jit
from epimodels.support.random_keys import root_key
from epimodels.system.system import System

_GENERATIONS = 8


@functools.partial(quick_jit, effort=2)
def crowding(kernel: AgentKernel, mean_field: System) -> jax.Array:
    """The most of any infection, at the values of day 0."""
    model, routes = kernel.system.model, dict[object, int]()
    for index in contacts.contact_flows(model):
        flow = model.flows[index]
        assert isinstance(flow, Infection)
        routes.setdefault((flow.by, model.visible(flow.name)), index)
    return jnp.stack([_of_one(kernel, mean_field, index) for index in routes.values()]).max()


def _of_one(kernel: AgentKernel, mean_field: System, index: int) -> jax.Array:
    state, model = kernel.init(root_key(0)), kernel.system.model
    flow, living = model.flows[index], kernel.is_living(state.inner.words)
    assert isinstance(flow, Infection)
    # Everyone both passes it on and can catch it, though not from themselves.
    source = flow.by[0][0]
    flows = (each.changed(source=source) if each is flow else each for each in model.flows)
    system = dataclasses.replace(kernel.system, model=model.changed(flows=tuple(flows)))
    ill = kernel.layout.set(state.inner.words, state=jnp.int32(kernel.table.states.index(source)))
    agents = state.inner._replace(words=jnp.where(living, ill, state.inner.words))
    counts = midstep.counts_of(kernel, agents, state.counts)
    kernel, scope = kernel.with_system(system), system.scope(0.0, counts)
    own = own_factors(kernel, traits.factors(kernel, agents, scope)).get(index, 1)

    def generation(cases: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        now = agents._replace(halves_sent={contacts.sources_of(flow): 2 * cases})
        weighed = {**scope, **contacts.mean_weights(kernel, now, scope, None)}
        met = contacts.contact_hazards(kernel, now, weighed, jnp.ones(()), None)[index]
        caught = (met * own * living).astype(jnp.float32)
        growth = divide(jnp.linalg.norm(caught), jnp.linalg.norm(cases))
        return divide(caught, growth), growth

    _, growths = jax.lax.scan(generation, living.astype(jnp.float32), length=_GENERATIONS)
    usual = mean_field.rate(mean_field.model.flows[index], mean_field.scope(0.0, counts))
    # Two generations, as a star's centre and its rim take turns.
    return divide(jnp.sqrt(growths[-2:].prod()), usual.max())
