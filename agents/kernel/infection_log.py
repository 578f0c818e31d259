"""Infections, written down as they happen. Nothing here feeds back into the run."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import vector_ops
from agents.bit_packing.choosing import NOBODY, Urn
from agents.bit_packing.random_bits import RandomBits
from agents.kernel import contacts, infectors, restratifying
from agents.kernel.infectors import Meeting
from agents.kernel.packed import PackedAgents
from epimodels.engines.base import Transport
from epimodels.engines.stochastic.transition_probabilities import paths
from epimodels.language.disease import arrows_of, reach
from epimodels.language.flows import Infection, visible
from epimodels.language.model import Model

PERSON = "person"
BY_PULSE = -1  # in the place of a flow
_NONE = -2
_FEWEST_AT_ONCE, _MOST_AT_ONCE = 16, 1024
_REINFECTIONS = 4  # of each agent in a day


class Entries(NamedTuple):
    infected: Any
    infector: Any
    day: Any  # that has begun
    moment: Any  # within it
    flow: Any
    layer: Any
    group: Any


class Log(NamedTuple):
    filled: jax.Array
    entries: Entries


def ill_parts(model: Model) -> list[str]:
    """Those of the infected hosts, the quarantined included."""
    return [part for part in model.people if visible(part) in model.disease.ill]


def is_daily(kernel: PackedAgents) -> bool:
    """Whether a word can be infected twice, so that the log must start afresh each morning."""
    model = kernel.system.model
    cases = [flow for flow in model.flows if visible(flow.name) in model.disease.cases]
    after = reach({flow.ends[1] for flow in cases} | {*ill_parts(model)}, arrows_of(model.flows))
    is_open = bool(after & {flow.source for flow in cases})
    return is_open or kernel.has_births or bool(model.disease.seedings)


def capacity(kernel: PackedAgents) -> int:
    most = max(min(_REINFECTIONS * kernel.size, 2**20), 256) if is_daily(kernel) else 0
    return max(kernel.size, most)


def _at_once(kernel: PackedAgents) -> int:
    return int(np.clip(kernel.size // 1024, _FEWEST_AT_ONCE, _MOST_AT_ONCE))


def numbers_people(kernel: PackedAgents) -> bool:
    """Whether a word's position does not tell who it is."""
    return kernel.has_births or isinstance(kernel.system.coupling, Transport)


def empty(kernel: PackedAgents) -> Log:
    person = np.int64 if numbers_people(kernel) else np.int32
    kinds = person, person, np.int32, np.float32, np.int16, np.int8, np.int32
    rows = capacity(kernel) + _at_once(kernel)
    return Log(jnp.int32(0), Entries(*(jnp.zeros(rows, kind) for kind in kinds)))


class _Kind(NamedTuple):
    """Cases whose infectors are drawn alike."""

    flow: Infection | None  # one of theirs, unless no host infects by it
    turn: int  # 1 for the second case on one path
    flows: np.ndarray  # by outcome
    earlier: dict[int, tuple[int, ...]]  # by outcome, the jumps before it in the step


def _kinds(kernel: PackedAgents) -> list[_Kind]:
    model, table = kernel.system.model, kernel.table
    counted, found = model.disease.cases | model.disease.seedings, dict[object, _Kind]()
    for path, outcome in table.outcomes.items():
        jumps = [i for i in paths(model)[path].jumps if visible(model.flows[i].name) in counted]
        for turn, index in enumerate(jumps):
            flow, own = model.flows[index], None
            if isinstance(flow, Infection) and dict(flow.by).keys() & model.hosts:
                own = flow
            fresh = _Kind(own, turn, np.full(len(table.next_state), _NONE, np.int16), {})
            key = own and contacts.route_of(model, own), turn
            kind, taken = found.setdefault(key, fresh), paths(model)[path].jumps
            kind.flows[outcome], kind.earlier[outcome] = index, taken[: taken.index(index)]
    return [*found.values()]


def _overlaps(kernel: PackedAgents, flow: Infection, kinds: list[_Kind]) -> bool:
    """Whether one who passes this on in the middle of a step can be infected in that same step."""
    model, sources = kernel.system.model, contacts.sources_of(flow)
    cases = {int(index) for kind in kinds for index in kind.flows if index != _NONE}
    is_apart = not cases <= {*contacts.contact_flows(model)}
    return is_apart or any(model.flows[index].source in sources for index in cases)


def written(
    kernel: PackedAgents,
    log: Log,
    step: Meeting,
    before_doses: jax.Array,
    outcome: jax.Array,
    people: jax.Array | None,
    span: tuple[Any, Any],
    rng: RandomBits,
) -> Log:
    """The log with this step's infections."""
    (t, dt), model, words = span, kernel.system.model, step.agents.words
    if is_daily(kernel):
        log = log._replace(filled=jnp.where(t % 1 == 0, 0, log.filled))

    def entry(
        who: jax.Array, other: Any, moment: Any, flow: Any, layer: Any, earlier: Any = None
    ) -> Entries:
        outcomes = len(kernel.table.next_state)
        then = restratifying.moved(kernel, words[who], outcome[who], outcomes, earlier or {})
        group = kernel.layout.get(then, "group")
        if people is not None:
            who, other = people[who], jnp.where(other == NOBODY, NOBODY, people[other])
        return Entries(who, other, jnp.floor(t), t % 1 + moment * dt, flow, layer, group)

    if kernel.system.plan.campaigns and model.disease.seedings:
        ill = ill_parts(model)
        pulsed = kernel.is_in(words, ill) & ~kernel.is_in(before_doses, ill)
        log = _appended(kernel, log, pulsed, lambda who, *_: entry(who, NOBODY, 0, BY_PULSE, -1))

    kinds = _kinds(kernel)
    is_case = np.any([kind.flows != _NONE for kind in kinds], axis=0)

    def cases(
        draw: Any, kind: _Kind, own: jax.Array, who: jax.Array, counts: jax.Array, first: jax.Array
    ) -> Entries:
        fresh = RandomBits(jax.random.fold_in(own, first), len(who))
        other, layer = draw(who, counts, fresh) if draw else (NOBODY, -1)
        moment = (kind.turn + step.moment(who)) / (kind.turn + 1)
        if kind.flow and step.agents.latest is not None and _overlaps(kernel, kind.flow, kinds):
            other = jnp.asarray(other)
            # An infector's own infection of this step comes first, unless it infected before.
            is_new = vector_ops.lookup(is_case, outcome[other]) & (other != NOBODY)
            already = kernel.is_in(words[other], contacts.sources_of(kind.flow))
            its = step.moment(other)
            ordered = jnp.where(already, moment * its, its + moment * (1 - its))
            moment = jnp.where(is_new, ordered, moment)
        flow = vector_ops.lookup(kind.flows, outcome[who])
        return entry(who, other, moment, flow, layer, kind.earlier)

    for number, kind in enumerate(kinds):
        draw = kind.flow and infectors.drawing(kernel, kind.flow, step)
        entries = functools.partial(cases, draw, kind, rng.stream(number))
        log = _appended(kernel, log, vector_ops.lookup(kind.flows != _NONE, outcome), entries)
    return log


def _appended(kernel: PackedAgents, log: Log, marked: jax.Array, entries: Any) -> Log:
    """With the `entries` of the marked agents, who are few, and so are taken some at a time."""
    urn, at_once = Urn.of(marked), _at_once(kernel)
    count = urn.ends[-1].astype(jnp.int32)

    def some(turn: jax.Array, rows: Entries) -> Entries:
        first = turn * at_once
        rank = first + jnp.arange(at_once, dtype=jnp.int32)
        who = vector_ops.stored(jnp.where(rank < count, urn.at(rank + 0.5), 0))

        def put(column: jax.Array, new: Any) -> jax.Array:
            new = jnp.broadcast_to(new, who.shape).astype(column.dtype)
            return jax.lax.dynamic_update_slice(column, new, [log.filled + first])

        return Entries(*map(put, rows, entries(who, rank < count, first)))

    rows = jax.lax.fori_loop(jnp.int32(0), -(-count // at_once), some, log.entries)
    return Log(log.filled + count, rows)
