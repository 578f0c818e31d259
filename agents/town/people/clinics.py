"""Clinics: who is seen, who gets a bed or a dose, and what care does to an illness."""

import enum
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from agents.bit_packing import vector_ops
from agents.bit_packing.random_bits import RandomBits, threshold
from agents.kernel.packed import PackedAgents
from agents.town.roles import infectors, roles_of
from agents.town.settings import Clinics
from epimodels.language.expressions import divide, parse
from epimodels.language.flows import Dose, Flow, Infection, visible
from epimodels.language.model import Model
from epimodels.support.arguments import each_of
from epimodels.support.errors import InputError, unknown

_SEEKING, _VISITS, _BEDS = range(3)


class Standing(enum.IntEnum):
    NONE = 0
    SEEN = 1
    IN_BED = 2


class Morning(NamedTuple):
    standing: jax.Array  # [person]
    came: jax.Array  # [person]
    visits: jax.Array
    turned_away: jax.Array  # for want of a visit or of a bed


def _kills(model: Model, flow: Flow) -> bool:
    """Whether a flow is a death that the healthy do not die of too."""
    healthy = {model.flows[index].source for index in roles_of(model).to_people}
    usual = [(f.target, f.rate) for f in model.flows if f.source in healthy]
    return flow.target in (None, *model.dead) and (flow.target, flow.rate) not in usual


def _course(model: Model, compartments: Collection[str]) -> list[Flow]:
    """The flows by which an illness in these compartments goes on or ends."""
    exits = [f for f in model.flows if f.source in compartments]
    exits = [f for f in exits if not (isinstance(f, Infection | Dose) or f.keeps_compartment)]
    return [f for f in exits if f.target not in (None, *model.dead) or _kills(model, f)]


def sickrooms(model: Model, clinics: Clinics) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The compartments, hidden parts included, that feel ill, and those that need a bed."""
    sources = infectors(model, roles_of(model).to_mosquitoes)
    infectious = [(visible(who), weight) for who, weight in sources]
    plain = {who for who, weight in infectious if weight == parse(1)} or {*dict(infectious)}
    after = set(plain)
    for _ in model.hosts:
        after |= {visible(f.target or "") for f in _course(model, _parts(model, after))}
    deadly = {visible(f.ends[0]) for f in _course(model, _parts(model, after)) if _kills(model, f)}
    ill = plain | deadly if clinics.ill is None else _named(model, clinics.ill)
    bedridden = deadly & ill if clinics.bedridden is None else _named(model, clinics.bedridden)
    parts = _parts(model, ill | bedridden)
    timed = [name for name, _ in model.durations if name in parts]
    if timed and (clinics.speed, clinics.lethality) != (1, 1):
        raise InputError(
            f"care cannot change the timed stay in {visible(timed[0])}. Give it an Erlang "
            "duration, or leave the clinics' speed and lethality at 1."
        )
    return parts, _parts(model, bedridden)


def _parts(model: Model, names: set[str]) -> tuple[str, ...]:
    return tuple(name for name in model.hosts if visible(name) in names)


def _named(model: Model, names: Iterable[str]) -> set[str]:
    names = set(each_of(names))
    known = [name for name in model.parts if name in model.hosts and name not in model.dead]
    for name in sorted(names - {*known}):
        raise unknown("compartment of the living:", name, known)
    return names


class Care(eqx.Module):
    clinic: np.ndarray  # [person]: the nearest to home
    queue: np.ndarray  # people, clinic by clinic
    place_in_queue: np.ndarray  # [person]
    bounds: np.ndarray  # [clinic + 1]: where each one's part of the queue begins
    beds: np.ndarray  # [clinic]
    visits: np.ndarray  # [clinic]
    vaccines: np.ndarray | None  # [clinic]
    seeking: jax.Array
    effect: np.ndarray | None  # speed and lethality, unless care changes nothing
    ill: tuple[str, ...] = eqx.field(static=True)
    bedridden: tuple[str, ...] = eqx.field(static=True)

    def ration(
        self, wanting: jax.Array, most: jax.Array, key: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """Those served, all with equal chance and at `most` so many a clinic; and how many."""
        ahead = jnp.pad(jnp.cumsum(wanting[self.queue], dtype=jnp.int32), (1, 0))
        begins = ahead[self.bounds]
        asking = jnp.diff(begins)
        turn = (jax.random.uniform(key, asking.shape) * asking).astype(jnp.int32)
        rank = ahead[self.place_in_queue] + (turn - begins[:-1])[self.clinic]
        rank %= jnp.maximum(asking, 1)[self.clinic]
        return wanting & (rank < most[self.clinic]), jnp.minimum(asking, most)

    def standing(self, kernel: PackedAgents, words: jax.Array) -> jax.Array:
        """Care ends with the illness; a visit's ends too once a bed is needed."""
        standing = kernel.layout.get(words, "care")
        lapsed = (standing == Standing.SEEN) & kernel.is_in(words, self.bedridden)
        return jnp.where(kernel.is_in(words, self.ill) & ~lapsed, standing, Standing.NONE)

    def morning(
        self, kernel: PackedAgents, words: jax.Array, standing: jax.Array, rng: RandomBits
    ) -> Morning:
        needs_bed = kernel.is_in(words, self.bedridden)
        came = kernel.is_in(words, self.ill) & (standing == Standing.NONE)
        came &= (rng.words(_SEEKING) <= threshold(self.seeking)) & (self.seeking > 0)
        seen, visits = self.ration(came, jnp.asarray(self.visits), rng.stream(_VISITS))
        lying = (standing == Standing.IN_BED).astype(jnp.int32)
        free = self.beds - vector_ops.scatter_add(len(self.beds), jnp.asarray(self.clinic), lying)
        admitted, _ = self.ration(seen & needs_bed, free, rng.stream(_BEDS))
        standing = jnp.where(seen & ~needs_bed, Standing.SEEN, standing)
        standing = jnp.where(admitted, Standing.IN_BED, standing)
        return Morning(standing, came, visits.sum(), (came & (standing == Standing.NONE)).sum())

    def factors(
        self, kernel: PackedAgents, words: jax.Array, t: Any, counts: jax.Array
    ) -> dict[str, jax.Array]:
        """Each person's multiplier of the flows of an illness. The spared recover instead."""
        if self.effect is None:
            return {}
        system, (speed, lethality) = kernel.system, self.effect
        model, scope = system.model, system.scope(t, counts)
        in_care = kernel.layout.get(words, "care") != Standing.NONE
        factors = {}
        for name in self.ill:
            flows = [(f, _kills(model, f)) for f in _course(model, [name])]
            dying, living = (
                sum((system.rate(f, scope) for f, kills in flows if kills == fatal), jnp.zeros(()))
                for fatal in (True, False)
            )
            spared = 1 + divide((1 - lethality) * dying, living)
            for flow, kills in flows:
                factor = kernel.for_agents(speed * (lethality if kills else spared), words)
                factors[visible(flow.name)] = jnp.where(in_care, factor, 1)
        return factors
