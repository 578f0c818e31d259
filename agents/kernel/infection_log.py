"""A day's infections, written down as they happen. Nothing here feeds back into the run."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import vector_ops
from agents.bit_packing.choosing import NOBODY, Urn
from agents.bit_packing.random_bits import RandomBits
from agents.kernel import contacts, infectors
from agents.kernel.infectors import Meeting
from agents.kernel.packed import PackedAgents
from epimodels.engines.base import Transport
from epimodels.engines.stochastic.transition_probabilities import paths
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
    moment: Any  # within the day
    flow: Any
    layer: Any
    group: Any


class Log(NamedTuple):
    filled: jax.Array
    entries: Entries


def ill_parts(model: Model) -> list[str]:
    """Those of the infected hosts, the quarantined included."""
    return [part for part in model.people if visible(part) in model.disease.ill]


def capacity(kernel: PackedAgents) -> int:
    return max(kernel.size, min(_REINFECTIONS * kernel.size, 2**20), 256)


def _at_once(kernel: PackedAgents) -> int:
    return int(np.clip(kernel.size // 1024, _FEWEST_AT_ONCE, _MOST_AT_ONCE))


def numbers_people(kernel: PackedAgents) -> bool:
    """Whether a word's position does not tell who it is."""
    return kernel.has_births or isinstance(kernel.system.coupling, Transport)


def empty(kernel: PackedAgents) -> Log:
    person = np.int64 if numbers_people(kernel) else np.int32
    kinds = person, person, np.float32, np.int16, np.int8, np.int32
    rows = capacity(kernel) + _at_once(kernel)
    return Log(jnp.int32(0), Entries(*(jnp.zeros(rows, kind) for kind in kinds)))


def _kinds(kernel: PackedAgents) -> Iterator[tuple[Infection | None, int, np.ndarray]]:
    """Cases that are traced alike: a flow of theirs, unless no host infects by it; which of a
    path's cases they are; and by outcome, their flow."""
    model, table = kernel.system.model, kernel.table
    counted = model.disease.cases | model.disease.seedings
    found: dict[object, tuple[Infection | None, int, np.ndarray]] = {}
    for path, outcome in table.outcomes.items():
        jumps = [i for i in paths(model)[path].jumps if visible(model.flows[i].name) in counted]
        for turn, index in enumerate(jumps):
            flow = model.flows[index]
            by = dict(flow.by) if isinstance(flow, Infection) else {}
            own = flow if isinstance(flow, Infection) and by.keys() & model.hosts else None
            fresh = own, turn, np.full(len(table.next_state), _NONE, np.int16)
            found.setdefault((own and contacts.route_of(model, own), turn), fresh)[2][outcome] = (
                index
            )
    return iter(found.values())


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
    """The log with this step's infections. It starts afresh each morning."""
    (t, dt), model, words = span, kernel.system.model, step.agents.words
    log = log._replace(filled=jnp.where(t % 1 == 0, 0, log.filled))

    def entry(who: jax.Array, other: Any, moment: Any, flow: Any, layer: Any) -> Entries:
        group = kernel.layout.get(words[who], "group")
        if people is not None:
            who, other = people[who], jnp.where(other == NOBODY, NOBODY, people[other])
        return Entries(who, other, t % 1 + moment * dt, flow, layer, group)

    if kernel.system.plan.campaigns:
        ill = ill_parts(model)
        pulsed = kernel.is_in(words, ill) & ~kernel.is_in(before_doses, ill)
        log = _appended(kernel, log, pulsed, lambda who, *_: entry(who, NOBODY, 0, BY_PULSE, -1))
    for number, (flow, turn, flows) in enumerate(_kinds(kernel)):
        draw = flow and infectors.drawing(kernel, flow, step)

        def entries(
            who: jax.Array,
            counts: jax.Array,
            first: jax.Array,
            own: Any = (draw, turn, flows, number),
        ) -> Entries:
            draw, turn, flows, number = own
            fresh = RandomBits(jax.random.fold_in(rng.stream(number), first), len(who))
            other, layer = draw(who, counts, fresh) if draw else (NOBODY, -1)
            moment = (turn + step.moment(who)) / (turn + 1)
            return entry(who, other, moment, vector_ops.lookup(flows, outcome[who]), layer)

        log = _appended(kernel, log, vector_ops.lookup(flows != _NONE, outcome), entries)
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
