"""Who infected an agent: one of its contacts, drawn in proportion to their parts in its hazard."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import choosing, vector_ops
from agents.bit_packing.choosing import NOBODY, Stretches
from agents.bit_packing.random_bits import RandomBits
from agents.kernel import contacts
from agents.kernel.arena import AgentState, Layered
from agents.kernel.contacts import Exposure
from agents.kernel.isolation import Freedom
from agents.kernel.packed import PackedAgents
from epimodels.language.expressions import Scope, by_stratum, divide, pooled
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
    in_space: tuple[AgentState, Scope]  # the agents and the scope, as they met there


class Proposal(NamedTuple):
    infector: jax.Array
    layer: jax.Array  # a position in `layer_names`; -1 where no host is the source
    stands: jax.Array
    will_do: jax.Array  # if no other stands
    part: Any = None  # of the way that proposed it, in the hazard


Propose = Callable[[jax.Array, RandomBits], Proposal]


def layer_names(kernel: PackedAgents) -> tuple[str, ...]:
    return kernel.system.plan.layers or (kernel.space_name,)


def _uniform(rng: RandomBits, decision: int) -> jax.Array:
    return (rng.words(decision) + 0.5) * 2.0**-32


def drawing(
    kernel: PackedAgents, flow: Infection, step: Meeting
) -> Callable[[jax.Array, jax.Array, RandomBits], tuple[jax.Array, jax.Array]]:
    """From the agents whom this flow infected, and which of them count: infectors and layers."""
    ways = _ways(kernel, contacts.undivided(flow), step)

    def propose(who: jax.Array, rng: RandomBits) -> Proposal:
        each = [way(who, rng) for way in ways]
        if len(each) == 1:
            return each[0]._replace(part=None)
        *lower, total = itertools.accumulate(found.part for found in each)
        way = sum((edge <= _uniform(rng, _WAY) * total).astype(jnp.int32) for edge in lower)
        fields = zip(*(found[:-1] for found in each), strict=True)
        return Proposal(*(jax.lax.select_n(way, *field) for field in fields))

    def draw(who: jax.Array, counts: jax.Array, rng: RandomBits) -> tuple[jax.Array, jax.Array]:
        def attempt(carry: tuple[jax.Array, Proposal]) -> tuple[jax.Array, Proposal]:
            tries, best = carry
            new = propose(who, RandomBits(rng.stream(tries), rng.size))
            is_better = ~best.stands & (new.stands | (new.will_do & ~best.will_do))
            return tries + 1, jax.tree.map(functools.partial(jnp.where, is_better), new, best)

        none = jnp.full_like(who, NOBODY)
        first = jnp.int32(0), Proposal(none, none, ~counts, jnp.zeros_like(counts))
        _, found = jax.lax.while_loop(
            lambda carry: (carry[0] < _MOST_TRIES) & ~carry[1].stands.all(), attempt, first
        )
        return found.infector, found.layer

    return draw


def _ways(kernel: PackedAgents, flow: Infection, step: Meeting) -> list[Propose]:
    """The ways to be infected. Each tells its part in the hazard, unless it is the only one."""
    system, arena = kernel.system, kernel.arena
    if arena is None or any(who not in system.model.hosts for who, _ in flow.by):
        return [_within_the_step(kernel, flow, step)]
    agents, scope = step.in_space
    step = step._replace(agents=agents, scope=scope)
    if isinstance(arena, Layered):
        each = contacts.exposures(kernel, agents, flow, step.scope, step.free)
        return [_in_layer(kernel, flow, step, there) for there in each]
    sent = contacts.emitted(kernel, agents, flow, step.scope)[0]
    sent = sent * step.free.outside if step.free else sent
    return [_among(arena.infectors(agents, kernel.layout, sent), 0)]


def _among(draw: choosing.Draw, layer: int) -> Propose:
    def propose(who: jax.Array, rng: RandomBits) -> Proposal:
        other, total = draw(who, _uniform(rng, _AGENT))
        stands = (other != NOBODY) & (other != who)
        return Proposal(other, jnp.full_like(who, layer), stands, stands, total)

    return propose


def _in_layer(kernel: PackedAgents, flow: Infection, step: Meeting, there: Exposure) -> Propose:
    arena, words, sent = kernel.arena, step.agents.words, vector_ops.stored(there.sent)
    assert isinstance(arena, Layered)
    if is_community := there.layer == contacts.COMMUNITY:
        everyone = [layer.name for layer in kernel.system.plan.groups if layer.is_everyone]
        within = _evenly(kernel, flow, step, sent, everyone, there.common)
    else:
        draw = arena.layers[there.layer].infectors(sent, there.shares)
        within = _among(draw, layer_names(kernel).index(there.layer))

    def own(values: jax.Array, who: jax.Array) -> jax.Array:
        return kernel.by_group(values)[kernel.layout.get(words[who], "group")]

    def propose(who: jax.Array, rng: RandomBits) -> Proposal:
        found = within(who, rng)
        part = own(there.scale, who) * (1 if is_community else found.part)
        part *= 1 if there.present is None else there.present[who]
        if there.factor is None:
            return found._replace(part=part)
        # A contact counts by the lesser of the two agents' factors.
        ours, theirs = own(there.factor, who), own(there.factor, found.infector)
        stands = found.stands & (_uniform(rng, _ACCEPT) * ours < theirs)
        return found._replace(stands=stands, will_do=found.stands & (theirs > 0), part=part * ours)

    return propose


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
    kernel: PackedAgents,
    flow: Infection,
    step: Meeting,
    sent: jax.Array,
    layers: Sequence[str],
    common: Any = 1,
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
    by_cell = Stretches.of(sent, starts, members)
    codes = np.array([*(layer_names(kernel).index(name) for name in layers)] or [0], np.int32)
    homes = kernel.by_group(jnp.arange(places)[:, None]).astype(jnp.int32)
    is_far = bool(system.coupling and system.coupling.infects_at_a_distance)
    cells, by_group = places * width if is_far else width, None
    if cells * len(codes) > 1 or any(who not in system.model.hosts for who, _ in flow.by):
        sums = common * by_cell.sums().reshape(-1, width)
        parts = _parts_by_cell(kernel, flow, scope, sums, layers, cells)
        rows = np.arange(len(parts) + 1, dtype=np.int32) * parts.shape[1]
        by_group = Stretches.of(
            divide(parts, parts.sum(1, keepdims=True)).ravel(), jnp.asarray(rows)
        )

    def propose(who: jax.Array, rng: RandomBits) -> Proposal:
        group, drawn = kernel.layout.get(words[who], "group"), jnp.zeros_like(who)
        if by_group:
            drawn = by_group.draw(group, _uniform(rng, _CELL))[0] - by_group.starts[group]
        layer, cell = jnp.divmod(drawn.clip(0), cells)
        cell += 0 if is_far else homes[group] * width
        is_host = layer < len(codes)
        has_agents = is_host & (starts[cell] < starts[cell + 1])
        other, _ = by_cell.draw(cell, _uniform(rng, _AGENT))
        stands = (drawn >= 0) & (~has_agents | ((other != NOBODY) & (other != who)))
        layer = jnp.where(is_host, jnp.asarray(codes)[layer], -1)
        return Proposal(jnp.where(has_agents, other, NOBODY), layer, stands, stands)

    return propose


def _parts_by_cell(
    kernel: PackedAgents,
    flow: Infection,
    scope: Scope,
    sums: jax.Array,
    layers: Sequence[str],
    cells: int,
) -> jax.Array:
    """`[group, layer * cell + 1]`: each cell's part in a group's hazard, and last the vectors'.

    The hazard is linear in the infectious, so its slopes hold the matrices and the travel. The
    `cells` are those of all places, or of the group's own.
    """
    system, strata, width = kernel.system, kernel.system.shape[1], sums.shape[1]
    if kernel.places is not None:
        counted = system.infectious(flow, scope)[0]
        has_agents = kernel.by_place(jnp.ones(kernel.groups))[:, :1] > 0
        sums = jnp.where(has_agents, sums, counted if width > 1 else pooled(counted))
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
    return jnp.maximum(parts.T, 0)
