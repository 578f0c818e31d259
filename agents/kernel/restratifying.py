"""Agents who change stratum, and the vacant words that births then need."""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import vector_ops
from agents.bit_packing.random_bits import threshold
from agents.kernel.packed import PackedAgents
from epimodels.engines.stochastic.transition_probabilities import TransitionProbabilities, paths
from epimodels.language.expressions import divide
from epimodels.language.model import Model
from epimodels.support.rows import take


def hosts_move(model: Model) -> bool:
    """Whether any host changes stratum. A place's strata then share its vacant words."""
    return any(flow.moves and flow.source in model.hosts for flow in model.flows)


def moved(
    kernel: PackedAgents,
    words: jax.Array,
    labels: jax.Array,
    size: int,
    flows: Mapping[int, Sequence[int]],
) -> jax.Array:
    """`words`, in the strata to which the `flows` of each agent's label, out of `size`, lead."""
    model, own = kernel.system.model, np.arange(kernel.system.shape[1], dtype=np.int32)
    entered = np.tile(own, (size, 1))
    for label, taken in flows.items():
        for moves in filter(None, (model.flows[index].moves for index in taken)):
            entered[label] = np.array(moves)[entered[label]]
    if (entered == own).all():
        return words
    cell = labels.astype(jnp.int32) * len(own) + kernel.stratum_of(words)
    step = vector_ops.lookup((entered - own).ravel(), cell)
    return kernel.layout.set(words, group=kernel.layout.get(words, "group") + step)


def after_paths(kernel: PackedAgents, words: jax.Array, outcome: jax.Array) -> jax.Array:
    """`words`, in the states and strata to which these outcomes lead."""
    table, every = kernel.table, paths(kernel.system.model)
    words = kernel.layout.set(words, state=vector_ops.lookup(table.next_state, outcome))
    jumps = {label: every[path].jumps for path, label in table.outcomes.items()}
    return moved(kernel, words, outcome, len(table.next_state), jumps)


def birth_shares(model: Model, transitions: TransitionProbabilities) -> jax.Array:
    """`[place, stratum]`: its share of the hosts born in the place."""
    born = [
        index
        for index, path in enumerate(paths(model))
        if path.source is None and model.flows[path.first].target in model.hosts
    ]
    if not born:
        return jnp.zeros(transitions.chances.shape[1:])
    births = jnp.maximum(take(transitions.chances, born), 0).sum(0)
    return divide(births, births.sum(-1, keepdims=True))


def vacancies_dealt(
    kernel: PackedAgents, words: jax.Array, shares: jax.Array, roll: jax.Array
) -> jax.Array:
    """`words`, with each vacant one in a stratum that was drawn by these shares."""
    model, layout, size = kernel.system.model, kernel.layout, kernel.system.shape[1]
    births = [flow for flow in model.flows if flow.source is None and flow.target in model.hosts]
    strata = np.unique([each for flow in births for each in flow.leads or range(size)])
    if not births:
        return words
    below = jnp.cumsum(shares[:, strata], -1).T[:-1, None, :, None]
    rank = kernel.rank(threshold(kernel.by_group(below)), 0, words, roll)
    group = layout.get(words, "group") - kernel.stratum_of(words)
    group += vector_ops.lookup(strata.astype(np.int32), rank)
    is_vacant = layout.get(words, "state") == len(kernel.table.states) - 1
    return vector_ops.stored(jnp.where(is_vacant, layout.set(words, group=group), words))
