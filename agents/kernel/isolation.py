"""Test, trace and isolate. Each agent keeps the moments at which it is found, and set free."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import choosing, vector_ops
from agents.bit_packing.random_bits import RandomBits, threshold
from agents.kernel import traits
from agents.kernel.arena import AgentState, Arena
from agents.kernel.packed import PackedAgents
from epimodels.engines.stochastic.transition_probabilities import paths
from epimodels.expansion.plan import Detecting, Plan, Tracking
from epimodels.interventions.tracing import (
    DETECTED,
    IN_QUARANTINE,
    ISOLATED,
    TRACED,
    UNTRACED,
    outputs,
)
from epimodels.language.expressions import Scope, parse
from epimodels.language.flows import visible
from epimodels.support.errors import InputError, check_known

_FOUND, _FREED, _HELD_UNTIL = "found", "freed", "held_until"
_NEVER = np.float32(-1e30)


class Casebook(NamedTuple):
    """What is kept of all agents together."""

    clock: jax.Array  # the moment up to which cases have been found
    totals: dict[str, jax.Array]  # [place], since day 0
    today: tuple[jax.Array, ...]  # those whom each tracing has found


class Freedom(NamedTuple):
    """The share of each agent's contacts that it keeps through one step."""

    outside: jax.Array
    at_home: jax.Array  # of those by which it infects


def check_layers(plan: Plan, arena: Arena | None, space: str) -> None:
    lasting = arena.lasting_layers if arena else ()
    for tracing in plan.tracings:
        if not lasting:
            raise InputError(
                f"Tracing needs contacts that last, and the space '{space}' has none here. Use "
                "groups, with a layer such as homes, or a network."
            )
        for name in tracing.layers or ():
            if any(layer.name == name and layer.is_everyone for layer in plan.groups):
                raise InputError(f"contacts in '{name}' are strangers. Trace another layer.")
            check_known("layer to trace:", name, lasting)


def blank(kernel: PackedAgents) -> dict[str, jax.Array]:
    """The moments of those who have never been found."""
    plan = kernel.system.plan
    names = [f"{each}{n}" for n in range(len(plan.detections)) for each in (_FOUND, _FREED)]
    names += [_HELD_UNTIL] * bool(plan.tracings)
    return {name: jnp.full(kernel.size, _NEVER) for name in names}


def outlives(name: str) -> bool:
    """Whether a moment stays when a newborn takes the word, as a result that is awaited does."""
    return name.startswith(_FOUND)


def was_traced(agents: AgentState) -> jax.Array:
    return agents.own[_HELD_UNTIL] > _NEVER


def begun(kernel: PackedAgents, agents: AgentState, scope: Scope, rng: RandomBits) -> AgentState:
    """With an empty casebook, and the cases of day 0 drawn for detection."""
    plan, places = kernel.system.plan, kernel.system.shape[0]
    totals = {name: jnp.zeros(places) for name in (DETECTED, TRACED, UNTRACED)}
    agents = agents._replace(
        casebook=Casebook(jnp.float32(0), totals, (jnp.int32(0),) * len(plan.tracings))
    )
    for number, each in enumerate(plan.detections):
        cases = kernel.is_in(agents.words, _parts(kernel, each))
        agents = _drawn(kernel, agents, number, cases, each.at_first, scope, rng)
    return agents


def entered(
    kernel: PackedAgents,
    agents: AgentState,
    before_doses: jax.Array,
    after_doses: jax.Array,
    outcome: jax.Array,
    scope: Scope,
    rng: RandomBits,
) -> AgentState:
    """With those who became cases in this step drawn for detection."""
    model, table = kernel.system.model, kernel.table
    for number, each in enumerate(kernel.system.plan.detections):
        parts, enters = _parts(kernel, each), np.zeros(len(table.next_state), bool)
        for path, code in table.outcomes.items():
            jumps = [model.flows[index] for index in paths(model)[path].jumps]
            enters[code] = any(f.target in parts and f.source not in parts for f in jumps)
        cases = vector_ops.lookup(enters, outcome)
        cases |= kernel.is_in(after_doses, parts) & ~kernel.is_in(before_doses, parts)
        agents = _drawn(kernel, agents, number, cases, each.share, scope, rng)
    return agents


def _parts(kernel: PackedAgents, detection: Detecting) -> Sequence[str]:
    return [part for part in kernel.system.model.hosts if visible(part) in detection.compartments]


def _own(kernel: PackedAgents, agents: AgentState, name: str, scope: Scope) -> jax.Array:
    return traits.value(kernel, agents, parse(name), scope)


def _drawn(
    kernel: PackedAgents,
    agents: AgentState,
    number: int,
    cases: jax.Array,
    share: str,
    scope: Scope,
    rng: RandomBits,
) -> AgentState:
    """Whoever awaits a result, or is isolated, is not drawn again."""
    each, now = kernel.system.plan.detections[number], agents.casebook.clock
    found, freed = (agents.own[f"{name}{number}"] for name in (_FOUND, _FREED))
    chance = _own(kernel, agents, share, scope)
    chosen = cases & (freed < now) & (chance > 0) & (rng.words(2 * number) <= threshold(chance))
    delay = _own(kernel, agents, each.delay, scope)
    if each.spread:
        uniform = ((rng.words(2 * number + 1) >> 8).astype(jnp.float32) + 0.25) * 2.0**-24
        delay *= each.spread.relative_quantile(uniform)
    moment = now + delay.astype(jnp.float32)
    own = {
        f"{_FOUND}{number}": jnp.where(chosen, moment, found),
        f"{_FREED}{number}": jnp.where(
            chosen, moment + _own(kernel, agents, each.isolation, scope), freed
        ),
    }
    return agents._replace(own=agents.own | own)


def _spells(kernel: PackedAgents, agents: AgentState) -> list[tuple[jax.Array, jax.Array]]:
    numbers = range(len(kernel.system.plan.detections))
    return [(agents.own[f"{_FOUND}{n}"], agents.own[f"{_FREED}{n}"]) for n in numbers]


def _first_findings(kernel: PackedAgents, agents: AgentState) -> Iterator[jax.Array]:
    """When each detection finds each agent, unless another has it in isolation by then."""
    spells = _spells(kernel, agents)
    for found, _ in spells:
        known = [(first < found) & (found < freed) for first, freed in spells if first is not found]
        yield jnp.where(functools.reduce(jnp.logical_or, known), _NEVER, found) if known else found


def _is_isolated(kernel: PackedAgents, agents: AgentState, moment: jax.Array) -> jax.Array:
    """Just before this moment."""
    spells = _spells(kernel, agents)
    return functools.reduce(jnp.logical_or, [(a < moment) & (moment <= b) for a, b in spells])


def _by_place(kernel: PackedAgents, agents: AgentState, marked: jax.Array) -> jax.Array:
    return kernel.tally(marked.astype(jnp.uint8), agents.words, [1], 2)[0].sum(-1)


def followed_up(
    kernel: PackedAgents, agents: AgentState, t: Any, dt: Any, scope: Scope, rng: RandomBits
) -> AgentState:
    """Once the cases that come to light in this step are counted, and their contacts traced."""
    book, now = agents.casebook, jnp.asarray(t + dt, jnp.float32)

    def come_due(delay: Any) -> jax.Array:
        moments = (found + delay for found in _first_findings(kernel, agents))
        return functools.reduce(jnp.logical_or, [(book.clock <= m) & (m < now) for m in moments])

    totals, today = dict(book.totals), []
    totals[DETECTED] += _by_place(kernel, agents, come_due(np.float32(0)))
    for number, each in enumerate(kernel.system.plan.tracings):
        cases = vector_ops.stored(come_due(_own(kernel, agents, each.delay, scope)))
        so_far = jnp.where(t % 1 == 0, 0, book.today[number])
        trace = functools.partial(
            _traced, kernel, agents, each, cases, so_far, now, scope, kernel.rng(rng.stream(number))
        )
        nobody = jnp.zeros(kernel.size, bool)
        named, reached = jax.lax.cond(cases.any(), trace, lambda none=nobody: (none, none))
        until = jnp.asarray(t, jnp.float32) + _own(kernel, agents, each.quarantine, scope)
        held = jnp.maximum(agents.own[_HELD_UNTIL], jnp.where(reached, until, _NEVER))
        agents = agents._replace(own=agents.own | {_HELD_UNTIL: held})
        totals[TRACED] += _by_place(kernel, agents, reached)
        if each.capacity:
            totals[UNTRACED] += _by_place(kernel, agents, named & ~reached)
        today.append(so_far + reached.sum(dtype=jnp.int32))
    return agents._replace(casebook=Casebook(now, totals, tuple(today)))


def _traced(
    kernel: PackedAgents,
    agents: AgentState,
    tracing: Tracking,
    cases: jax.Array,
    so_far: jax.Array,
    now: jax.Array,
    scope: Scope,
    rng: RandomBits,
) -> tuple[jax.Array, jax.Array]:
    """The contacts who are named, and those of them for whom there is capacity."""
    assert kernel.arena is not None
    known = kernel.arena.known_to(cases, tracing.layers or kernel.arena.lasting_layers)
    chance = 1 - (1 - _own(kernel, agents, tracing.coverage, scope)) ** known
    named = (chance > 0) & (rng.words(0) <= threshold(chance))
    named &= kernel.is_living(agents.words) & ~_is_isolated(kernel, agents, now)
    if tracing.capacity is None:
        return named, named
    daily, day = jnp.minimum(scope[tracing.capacity].reshape(()), kernel.size), scope["t"] // 1
    # A fraction of a person is carried over to later days.
    left = jnp.floor((daily * day + 1e-6) % 1 + daily) - so_far
    count = jnp.clip(left.astype(jnp.int32), 0, named.sum(dtype=jnp.int32))
    return named, choosing.highest(None, named, count, rng.words(1))


def freedom(kernel: PackedAgents, agents: AgentState, t: Any, dt: Any, scope: Scope) -> Freedom:
    start, end = jnp.asarray(t, jnp.float32), jnp.asarray(t + dt, jnp.float32)

    def share_of_step(first: Any, last: jax.Array) -> jax.Array:
        overlap = jnp.minimum(last, end) - jnp.maximum(first, start)
        return jnp.where(overlap > 0, overlap / (end - start), 0)

    plan, outside, at_home = kernel.system.plan, jnp.float32(1), jnp.float32(1)
    for each, spell in zip(plan.detections, _spells(kernel, agents), strict=True):
        apart = share_of_step(*spell)
        outside = jnp.minimum(outside, 1 - apart)
        at_home = jnp.minimum(at_home, 1 - apart * (1 - _own(kernel, agents, each.at_home, scope)))
    if plan.tracings:
        outside = jnp.minimum(outside, 1 - share_of_step(start, agents.own[_HELD_UNTIL]))
    return Freedom(outside, at_home)


def read(kernel: PackedAgents, before: AgentState, now: AgentState) -> tuple[jax.Array, ...]:
    """The `outputs` of the day between two states. They have no strata."""
    book, living = now.casebook, kernel.is_living(now.words)
    found = {name: total - before.casebook.totals[name] for name, total in book.totals.items()}
    isolated = _is_isolated(kernel, now, book.clock)
    found[ISOLATED] = _by_place(kernel, now, living & isolated)
    if kernel.system.plan.tracings:
        held = living & ~isolated & (now.own[_HELD_UNTIL] >= book.clock)
        found[IN_QUARANTINE] = _by_place(kernel, now, held)
    empty = jnp.zeros(kernel.system.shape)
    return tuple(empty.at[:, 0].set(found[name]) for name in outputs(kernel.system.plan))
