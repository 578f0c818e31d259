"""Who infected an agent: one of its contacts, drawn in proportion to their parts in its hazard."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import choosing, vector_ops
from agents.bit_packing.choosing import NOBODY, Urn
from agents.bit_packing.random_bits import RandomBits
from agents.kernel import contacts
from agents.kernel.arena import AgentState, Layered
from agents.kernel.isolation import Freedom
from agents.kernel.packed import PackedAgents
from epimodels.language.expressions import Scope, by_stratum, divide
from epimodels.language.flows import Infection, visible
from epimodels.system.mixing import CONTACTS, contacts_key
from epimodels.system.system import INFECTIOUS

_MOST_TRIES = 200
# Of a case's mean weight, that with which one who is about to be infectious is proposed.
_LATENT = 0.05
_WAY, _CELL, _AGENT, _ACCEPT = range(4)


class Meeting(NamedTuple):
    """One step, as the infected met it."""

    agents: AgentState
    after: jax.Array  # their words at its end
    scope: Scope
    free: Freedom | None
    moment: Callable[[jax.Array], jax.Array]  # the share of the step at which an agent jumped


class Proposal(NamedTuple):
    infector: jax.Array
    layer: jax.Array  # a position in `layer_names`; -1 where no host is the source
    stands: jax.Array
    will_do: jax.Array  # if no other stands


Propose = Callable[[jax.Array, RandomBits], Proposal]


def layer_names(kernel: PackedAgents) -> tuple[str, ...]:
    return kernel.system.plan.layers or (kernel.space_name,)


def _uniform(rng: RandomBits, decision: int) -> jax.Array:
    return (rng.words(decision) + 0.5) * 2.0**-32


def drawing(
    kernel: PackedAgents, flow: Infection, step: Meeting
) -> Callable[[jax.Array, jax.Array, RandomBits], tuple[jax.Array, jax.Array]]:
    """From the agents whom this flow infected, and which of them count: infectors and layers."""
    ways, parts = _ways(kernel, contacts.undivided(flow), step)

    def draw(who: jax.Array, counts: jax.Array, rng: RandomBits) -> tuple[jax.Array, jax.Array]:
        way = jnp.zeros_like(who)
        if len(ways) > 1:
            *lower, total = itertools.accumulate(vector_ops.gather(each, who) for each in parts)
            way += sum(edge <= _uniform(rng, _WAY) * total for edge in lower)

        def attempt(carry: tuple[jax.Array, Proposal]) -> tuple[jax.Array, Proposal]:
            tries, best = carry
            own = RandomBits(rng.stream(_ACCEPT + 1 + tries), rng.size)
            each = zip(*(propose(who, own) for propose in ways), strict=True)
            new = Proposal(*(jax.lax.select_n(way, *field) for field in each))
            is_better = ~best.stands & (new.stands | (new.will_do & ~best.will_do))
            return tries + 1, jax.tree.map(functools.partial(jnp.where, is_better), new, best)

        none = jnp.full_like(who, NOBODY)
        first = jnp.int32(0), Proposal(none, none, ~counts, jnp.zeros_like(counts))
        _, found = jax.lax.while_loop(
            lambda carry: (carry[0] < _MOST_TRIES) & ~carry[1].stands.all(), attempt, first
        )
        return found.infector, found.layer

    return draw


def _ways(
    kernel: PackedAgents, flow: Infection, step: Meeting
) -> tuple[list[Propose], list[jax.Array]]:
    """The ways to be infected; and if there are several, each agent's hazard by each."""
    system, arena, agents = kernel.system, kernel.arena, step.agents
    if arena is None or any(who not in system.model.hosts for who, _ in flow.by):
        return [_within_the_step(kernel, flow, step)], []
    if not isinstance(arena, Layered):
        sent = contacts.emitted(kernel, agents, flow, step.scope)[0]
        sent = sent * step.free.outside if step.free else sent
        return [_among(arena.infectors(agents, kernel.layout, sent), 0)], []
    ways, parts = [], []
    for each in contacts.exposures(kernel, agents, flow, step.scope, step.free):
        # Doubled, or XLA would share this product with the step, and round that another way.
        parts.append(each.met * (2 * each.scale))
        if each.layer == contacts.COMMUNITY:
            everyone = [layer.name for layer in system.plan.groups if layer.is_everyone]
            ways.append(_evenly(kernel, flow, step, each.sent, everyone))
            continue
        draw = arena.layers[each.layer].infectors(each.sent)
        ways.append(_among(draw, layer_names(kernel).index(each.layer)))
        if by_stratum(factor := step.scope[each.layer]):
            ways[-1] = _thinned(ways[-1], kernel.for_agents(factor, agents.words))
    return ways, parts


def _among(draw: choosing.Draw, layer: int) -> Propose:
    def propose(who: jax.Array, rng: RandomBits) -> Proposal:
        other = draw(who, _uniform(rng, _AGENT))
        stands = (other != NOBODY) & (other != who)
        return Proposal(other, jnp.full_like(who, layer), stands, stands)

    return propose


def _thinned(propose: Propose, factor: jax.Array) -> Propose:
    """A contact counts by the lesser of the two agents' factors."""

    def thinned(who: jax.Array, rng: RandomBits) -> Proposal:
        found = propose(who, rng)
        theirs = factor[found.infector]
        stands = found.stands & (_uniform(rng, _ACCEPT) * factor[who] < theirs)
        return found._replace(stands=stands, will_do=found.stands & (theirs > 0))

    return thinned


def _within_the_step(kernel: PackedAgents, flow: Infection, step: Meeting) -> Propose:
    """A well-mixed hazard is that of the step's middle, so who infects changes within the step."""
    model = kernel.system.model

    def weights(words: jax.Array) -> jax.Array:
        sent, common = contacts.emitted(kernel, step.agents._replace(words=words), flow, step.scope)
        sent = sent * jnp.asarray(common, jnp.float32).reshape(())
        return sent * step.free.outside if step.free else sent

    early, late = weights(step.agents.words), weights(step.after)
    most = jnp.maximum(early, late)
    # The middle is predicted, so now and then an infection comes before anyone is infectious.
    strain = next((each for each in model.disease.strains if flow.by[0][0] in each), ())
    latent = [part for part in strain if visible(part) not in model.disease.infectious]
    is_latent = kernel.is_in(step.agents.words, latent)
    usual = jnp.where(most.any(), divide(most.sum(), (most > 0).sum(dtype=jnp.float32)), 1)
    proposed = jnp.where(is_latent & (most == 0), _LATENT * usual, most)
    propose = _evenly(kernel, flow, step, proposed, kernel.system.plan.layers)

    def timed(who: jax.Array, rng: RandomBits) -> Proposal:
        found = propose(who, rng)
        other, is_agent = found.infector, found.infector != NOBODY
        weight = jnp.where(step.moment(other) < step.moment(who), late[other], early[other])
        stands = found.stands & (~is_agent | (_uniform(rng, _ACCEPT) * proposed[other] < weight))
        was_infected = (early[other] > 0) | is_latent[other]
        return found._replace(stands=stands, will_do=found.stands & was_infected)

    return timed


def _evenly(
    kernel: PackedAgents, flow: Infection, step: Meeting, sent: jax.Array, layers: Sequence[str]
) -> Propose:
    """Where people mix by place and stratum: first a layer and a cell, then an agent in that."""
    system, scope, words = kernel.system, step.scope, step.agents.words
    places, strata = system.shape
    has_matrix = CONTACTS in scope or any(contacts_key(name) in scope for name in layers)
    sorts = strata > 1 and (has_matrix or any(by_stratum(scope[name]) for name in layers))
    width = strata if sorts else 1
    if sorts:
        members, edges = vector_ops.by_cell(kernel.layout.get(words, "group"), kernel.groups)
        sizes = kernel.by_place(jnp.diff(edges)).ravel()
    else:
        members, sizes = None, kernel.by_place(jnp.asarray(kernel.slots)).sum(1)
    starts = jnp.pad(jnp.cumsum(sizes), (1, 0)).astype(jnp.int32)
    in_cell = choosing.among_members(members, sent)
    parts, is_far = _parts_by_cell(kernel, flow, scope, kernel.summed(sent, words), layers, width)
    row, cells = parts.shape[1], places * width if is_far else width
    urn = Urn.of(divide(parts, parts.sum(1, keepdims=True)).ravel())
    codes = np.array([*(layer_names(kernel).index(name) for name in layers)] or [0], np.int32)
    homes = kernel.by_group(jnp.arange(places)[:, None]).astype(jnp.int32)

    def propose(who: jax.Array, rng: RandomBits) -> Proposal:
        group = kernel.layout.get(words[who], "group")
        drawn = urn.draw(group * row, (group + 1) * row, _uniform(rng, _CELL))
        layer, cell = jnp.divmod(jnp.maximum(drawn - group * row, 0), cells)
        cell += 0 if is_far else homes[group] * width
        is_host = layer < len(codes)
        has_agents = is_host & (starts[cell] < starts[cell + 1])
        other = in_cell(starts[cell], starts[cell + 1], _uniform(rng, _AGENT))
        stands = (drawn != NOBODY) & (~has_agents | ((other != NOBODY) & (other != who)))
        layer = jnp.where(is_host, jnp.asarray(codes)[layer], -1)
        return Proposal(jnp.where(has_agents, other, NOBODY), layer, stands, stands)

    return propose


def _parts_by_cell(
    kernel: PackedAgents,
    flow: Infection,
    scope: Scope,
    sums: jax.Array,
    layers: Sequence[str],
    width: int,
) -> tuple[jax.Array, bool]:
    """`[group, layer * cell + 1]`: each cell's part in a group's hazard, and last the vectors'.

    The hazard is linear in the infectious, so its slopes hold the matrices and the travel. Also
    gives whether the cells are those of all places, or of the group's own.
    """
    system, (places, strata) = kernel.system, kernel.system.shape
    is_far = bool(system.coupling and system.coupling.infects_at_a_distance)
    has_agents = kernel.by_place(jnp.ones(kernel.groups)) > 0
    sums = jnp.where(has_agents, sums, system.infectious(flow, scope)[0])
    sums = sums if width > 1 else sums.sum(1, keepdims=True)
    cells = places * width if is_far else width
    each = jnp.eye(cells).reshape(cells, -1, width) * sums
    found = []
    for kept in [[name] for name in layers] or [[]]:
        own = contacts.only_layers(scope, system.plan.layers, kept)

        def hazard(infectious: jax.Array, own: Scope = own) -> jax.Array:
            return system.rate(flow, {**own, INFECTIOUS: infectious})

        without_hosts, slope = jax.linearize(hazard, jnp.zeros(system.shape))
        by_cell = jax.vmap(slope)(jnp.pad(each, ((0, 0), (0, 0), (0, strata - width))))
        found.append(kernel.by_group(by_cell.reshape(cells, *jnp.atleast_2d(without_hosts).shape)))
    parts = jnp.concatenate([*found, kernel.by_group(without_hosts)[None]])
    return jnp.maximum(parts.T, 0), is_far
