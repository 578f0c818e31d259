"""A space's people within one setup: what it asks of them, and their seats among the words."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from agents.graphs import Graph
from agents.spaces.groups import averages
from agents.spaces.groups.people import People
from epimodels import Setup, Strata
from epimodels.expansion.plan import Layer
from epimodels.language.algebra import degree
from epimodels.language.expressions import parse
from epimodels.language.flows import Infection
from epimodels.support.errors import InputError, listed, warn, within
from epimodels.system.grouping import Averages, Census
from epimodels.system.system import System

_MOST_KINDS = 32


class Source(Protocol):
    """What a settlement asks of `Groups`."""

    @property
    def _layers(self) -> Mapping[Layer, str | Graph]: ...

    @property
    def _columns(self) -> Collection[str]: ...

    def _people(self, census: Census, wanted: np.ndarray) -> People: ...


def _once(people: People, key: object, work: Callable[[], Any]) -> Any:
    if key not in people.memo:
        people.memo[key] = work()
    return people.memo[key]


@dataclass(frozen=True)
class Settlement:
    """The `Grouping` of a setup."""

    source: Source
    places: tuple[int, ...] | None = None  # those with agents, if not all
    given: People | None = None  # in the place of those who follow from day 0

    @property
    def layers(self) -> tuple[Layer, ...]:
        return tuple(self.source._layers)

    @property
    def columns(self) -> Collection[str]:
        return self.source._columns

    def people(self, census: Census) -> People:
        wanted = np.ones(len(census.hosts), bool)
        if self.places is not None:
            wanted = np.isin(np.arange(len(wanted)), self.places)
        if self.given is None and census.hosts[wanted].sum() < 2:
            raise InputError("groups hold whole people. Give the initial values as their numbers.")
        return self.given or self.source._people(census, wanted)

    def contacts(self, people: People, strata: int) -> dict[Layer, np.ndarray | Graph]:
        """For each layer of lasting contacts, each row's group; or a graph over the rows."""
        found: dict[Layer, np.ndarray | Graph] = {}
        for layer, source in self.source._layers.items():
            if isinstance(source, Graph):
                with within(f"layer '{layer.name}'"):
                    work = functools.partial(self._over_rows, source, people, strata)
                    found[layer] = _once(people, layer.name, work)
            elif not layer.is_everyone:
                found[layer] = people.groups[source]
        return found

    def _over_rows(self, graph: Graph, people: People, strata: int) -> Graph:
        rows = people.rows_of(graph.nodes.index)
        # A hybrid's other places have no people, so their nodes are strangers.
        if (rows < 0).all() or ((rows < 0).any() and self.places is None):
            raise InputError(
                f"no person has the id {listed(graph.nodes.index[rows < 0], 5)}. Label the nodes "
                f"by the people's ids, such as {people.ids[0]}."
            )
        kept = (rows[graph.edges] >= 0).all(1)
        edges = rows[graph.edges[kept]]
        for pair in edges[np.diff(people.cell[edges] // strata).ravel() != 0][:1]:
            raise InputError(
                f"an edge joins {listed(people.ids[pair])}, who live in different places. Only "
                "the community joins places: remove such edges."
            )
        weights = None if graph.weights is None else graph.weights[kept]
        return Graph(pd.DataFrame(index=pd.RangeIndex(len(people))), edges, weights)

    def averages(self, census: Census, columns: Sequence[str]) -> Averages:
        people, hosts = self.people(census), census.hosts

        def measured() -> Averages:
            contacts = {
                layer.name: averages.contact_matrix(people, own, hosts, layer.per_contact)
                for layer, own in self.contacts(people, hosts.shape[1]).items()
            }
            if not columns:
                return Averages(contacts, {}, np.ones((1, 1, 1)))
            return Averages(contacts, *averages.trait_table(people, columns, hosts.shape))

        return _once(people, (tuple(columns), hosts.tobytes()), measured)


def by_kind(setup: Setup) -> Setup:
    """With a stratum for each set of layers that people are in, where strata change no rate."""
    settlement, system = setup.grouping, setup.system
    assert isinstance(settlement, Settlement)
    if setup.stratification or settlement.places is not None:
        return setup
    people = settlement.people(setup.census(system))
    layers = settlement.contacts(people, 1)
    code = np.zeros(len(people), np.int64)
    for bit, own in enumerate(layers.values()):
        if isinstance(own, Graph):
            code += (own.degrees > 0) << bit
        else:
            code += ((own >= 0) & (np.bincount(own + 1)[own + 1] > 1)) << bit
    kind, codes = pd.factorize(code, sort=True)
    if not 1 < len(codes) <= _MOST_KINDS:
        return setup
    if user := _follows_counts(system):
        warn(
            f"{user} names a count, which strata would make each one's own. So the mean field "
            "spreads every layer over all people. To keep them apart, write counts as in total(I)."
        )
        return setup
    names = [
        " + ".join(layer.name for bit, layer in enumerate(layers) if each >> bit & 1) or "no group"
        for each in codes
    ]
    cell = (people.cell * len(codes) + kind).astype(np.int32)
    counts = np.bincount(cell, minlength=system.shape[0] * len(codes)).reshape(-1, len(codes))
    sizes: Any = counts[0]
    if setup.region:
        sizes = [f"people_of_kind_{number}" for number in range(1, len(codes) + 1)]
        by_place = (dict(zip(setup.places, each, strict=True)) for each in counts.T.tolist())
        setup = setup.with_values(dict(zip(sizes, by_place, strict=True)))
    sorted_out = dataclasses.replace(settlement, given=dataclasses.replace(people, cell=cell))
    return dataclasses.replace(setup, strata=Strata(names, sizes=sizes), grouping=sorted_out)


def _follows_counts(system: System) -> str | None:
    """The first flow or layer whose meaning strata would change."""
    model, formulas = system.model, dict(system.formulas)
    counts = {"N", *map(model.visible, model.hosts)}
    counts |= {group.name for group in model.populations if group.is_host}
    users = [(f"The layer '{name}'", parse(name), 0) for name in system.plan.layers]
    for flow in model.flows:
        own = [weight for _, weight in flow.by] if isinstance(flow, Infection) else []
        own += [flow.rate] if flow.ends[0] in model.hosts else []
        name = f"Flow '{name}'" if (name := model.visible(flow.name)) else "An intervention"
        # Births in proportion to the counts add up to the same.
        users += [(name, each, flow.source is None) for each in own]
    return next((name for name, each, most in users if degree(each, counts, formulas) > most), None)


def seats(people: People, alive: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Each row's position among the words, of which each cell has `slots` for its `alive`."""
    spare = np.cumsum(slots - alive) - (slots - alive)
    return np.arange(len(people), dtype=np.int32) + np.repeat(spare.astype(np.int32), alive)


def rows_by_seat(
    people: People, alive: np.ndarray, slots: np.ndarray, strata: int, lodges: bool
) -> np.ndarray:
    """Each word's row. A spare one has -1; or if it `lodges`, that of someone in its place."""
    rows = np.full(slots.sum(), -1, np.int32)
    rows[seats(people, alive, slots)] = np.arange(len(people), dtype=np.int32)
    if lodges:
        sizes = alive.reshape(-1, strata).sum(1)
        place = np.repeat(np.arange(len(slots)) // strata, slots - alive)
        drawn = (np.random.default_rng(0).random(len(place)) * sizes[place]).astype(int)
        rows[rows < 0] = np.where(sizes[place] > 0, (sizes.cumsum() - sizes)[place] + drawn, -1)
    return rows
