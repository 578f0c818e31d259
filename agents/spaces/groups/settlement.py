"""A space's people within one setup: what it asks of them, and their seats among the words."""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from agents.graphs import Graph
from agents.spaces.groups import averages
from agents.spaces.groups.people import People
from epimodels.expansion.plan import Layer
from epimodels.support.errors import InputError, listed, within
from epimodels.system.grouping import Averages, Census


class Source(Protocol):
    """What a settlement asks of `Groups`."""

    @property
    def _layers(self) -> Mapping[Layer, str | Graph]: ...

    @property
    def _columns(self) -> Collection[str]: ...

    def _people(self, census: Census, wanted: np.ndarray) -> People: ...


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
                    found[layer] = people.once(layer.name, work)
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

        return people.once((tuple(columns), hosts.tobytes()), measured)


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
