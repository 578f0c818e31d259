"""The space in which each person belongs to a group in each of several layers."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import jax
import numpy as np
import pandas as pd

from agents import graphs
from agents.graphs import Graph
from agents.kernel.arena import Arena, Contacts
from agents.kernel.contacts import COMMUNITY
from agents.kernel.packed import PackedAgents
from agents.kernel.states import state_table
from agents.spaces.base import Room, Space
from agents.spaces.groups.arena import Edges, GroupsArena, Memberships
from agents.spaces.groups.kinds import by_kind, check_spreading
from agents.spaces.groups.people import People, from_table, is_flag
from agents.spaces.groups.settlement import Settlement, rows_by_seat, seats
from agents.spaces.groups.synthetic import GROUP_COLUMNS, SyntheticPopulation
from agents.spaces.network.adjacency import Adjacency
from agents.spaces.seating import Seating, bookings
from epimodels import Infection, Setup
from epimodels.engines.base import check_run
from epimodels.engines.stochastic.stepping import whole_initial
from epimodels.expansion.plan import Layer
from epimodels.expansion.traits import is_drawn, trait_name
from epimodels.language.model import check_name
from epimodels.support.arguments import check_type, each_of, keep_iterators
from epimodels.support.errors import InputError, check_known, listed, warn, within
from epimodels.support.limits import check_memory
from epimodels.system.grouping import Census
from epimodels.system.mixing import hosts_meet
from epimodels.system.system import System
from epimodels.tables import Table, TableSource, read_table
from epimodels.translation import tr

_HOMES = ("home", "household")
_BYTES_A_PERSON = 120


@dataclass(frozen=True, eq=False)
class Groups(Space):
    """A space in which people meet in their households, classes and workplaces.

    Each layer's name is a parameter, 1 by default. It is the number of contacts that a member has
    there in a day, shared among the other living members of its group, so an infection's rate is
    per contact. Someone alone in a group, or in none, has no contacts in that layer.

    Args:
        layers: For each layer's name, who meets there. Give a column of the people, whose equal
            values make a group; or `"*"` for everyone in a place; or a `graphs.Graph` or NetworkX
            graph whose nodes are people's ids.
        people: A DataFrame or a table's file with a row for each person, or a
            `SyntheticPopulation`; left out, people are made up. The rows, wholly blank ones aside,
            must number the sum of the initial values in each place and stratum. A column `id` names
            each person, and may have no blank or repeat; without it, rows count from 0. A group
            that is blank or marked as missing, as by `NA`, means no group in that layer. Other
            columns of numbers, or of true and false, are traits that a rate or a vaccination's
            `priority` may name.
        per_contact: Take a layer's parameter as the weight of each other member, so that a larger
            group gives more contacts. Give True for all layers, `"*"` included, or a list of some.
        home: The layer in which isolated and quarantined people still meet. None takes one called
            `home` or `household`.
        place: The table's column of places, by name or id. None takes the column `place`.
        strata: The table's column that names each person's stratum; or a column of ages, if the
            strata are age groups from 0 up. For crossed strata, it may be a list with a column for
            each axis. None takes the column `stratum`; without that, strata are dealt at random,
            with a warning.
        seeds: The ids of people who start in a compartment, as in `{"I": [7, 12]}`. Each replicate
            deals the other initial states at random, within each place and stratum.

    Example:
        >>> from agents import Agents, Groups
        >>> from epimodels import Setup, catalogue, run
        >>> groups = Groups({"home": "household", "community": "*"})
        >>> rates = {"beta": 0.1, "gamma": 0.25, "home": 3, "community": 2}
        >>> setup = Setup(catalogue.sir, rates, {"S": 290, "I": 10}, days=10)
        >>> result = run(setup, Agents(groups), seed=1)
        >>> list(groups.table(setup).columns)
        ['id', 'age', 'household', 'class', 'workplace']
    """

    layers: Mapping[str, Any]
    people: TableSource | SyntheticPopulation = field(default_factory=SyntheticPopulation)
    _: KW_ONLY
    per_contact: bool | Sequence[str] = False  # type: ignore[assignment]
    home: str | None = None
    place: str | None = None
    strata: str | Sequence[str] | None = None
    seeds: Mapping[str, Any] = field(default_factory=dict)

    name: ClassVar[str] = "groups"
    has_layers: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_type("layers", self.layers, Mapping, 'as in {"home": "household", "town": "*"}')
        check_type("seeds", self.seeds, Mapping, "a dict")
        check_type("per_contact", self.per_contact, bool | list | tuple, "true, false or a list")
        keep_iterators(self.seeds)
        if not self.layers:
            raise InputError('layers is empty. Give some, as in {"home": "household"}.')
        for name in () if isinstance(self.per_contact, bool) else self.per_contact:
            check_known("layer in per_contact:", name, self.layers)
        lasting = [layer.name for layer in self._layers if not layer.is_everyone]
        if self.home is not None:
            check_known("layer of groups in home:", self.home, lasting)
        if self._table is None and (self.place or self.strata):
            raise InputError(
                "`place` and `strata` name columns of a table; made-up people follow the initial "
                "values. Remove them, or give the table."
            )

    @cached_property
    def _table(self) -> Table | None:
        return None if isinstance(self.people, SyntheticPopulation) else read_table(self.people)

    @cached_property
    def _layers(self) -> dict[Layer, str | Graph]:
        found: dict[Layer, str | Graph] = {}
        for name, source in self.layers.items():
            check_name("layer", name)
            with within(f"layer '{name}'"):
                if not isinstance(source, str):
                    source = graphs.read(source)
                elif "." in source and (self._table is None or not self._table.has(source)):
                    raise InputError(
                        f"there is no column '{source}'. For a network in a file, give "
                        f'graphs.read("{source}"); or in a scenario, {{ file = "{source}" }}.'
                    )
                elif self._table is None:
                    check_known("column of made-up people:", source, [*GROUP_COLUMNS, COMMUNITY])
                elif source != COMMUNITY:
                    source = self._table.header(source)
            each = self.per_contact
            is_everyone = isinstance(source, str) and source == COMMUNITY
            found[Layer(name, is_everyone, each if isinstance(each, bool) else name in each)] = (
                source
            )
        return found

    @property
    def _group_columns(self) -> list[str]:
        named = (source for source in self._layers.values() if isinstance(source, str))
        return [column for column in dict.fromkeys(named) if column != COMMUNITY]

    @property
    def _columns(self) -> Collection[str]:
        """Those that may be traits."""
        if self._table is None:
            return ["age"]
        taken = {*self._group_columns, *self.layers, "id", self.place or "place"}
        return [name for name in self._table.headers if name.isidentifier() and name not in taken]

    @cached_property
    def _latest(self) -> dict[object, People]:
        return {}

    def _people(self, census: Census, wanted: np.ndarray) -> People:
        """Kept, as fits, sweeps and variants ask for the same ones many times."""
        names = [each.names for each in (census.region, census.strata.hosts) if each]
        key = census.hosts.shape, census.hosts.tobytes(), wanted.tobytes(), *names
        if key not in self._latest:
            self._latest.clear()
            check_memory(int(census.hosts[wanted].sum()), _BYTES_A_PERSON, "people", "Use fewer.")
            if isinstance(self.people, SyntheticPopulation):
                self._latest[key] = self.people.people(census, wanted)
            else:
                assert self._table is not None
                strata = each_of(self.strata or ())
                self._latest[key] = from_table(
                    self._table, self._group_columns, census, wanted, self.place, strata
                )
        return self._latest[key]

    def completed(self, setup: Setup, places: tuple[int, ...] | None = None) -> Setup:
        if setup.grouping == (settlement := Settlement(self, places)):
            return setup
        region = setup.region and setup.region.visited()
        return dataclasses.replace(setup, grouping=settlement, region=region)

    def mean_field(self, setup: Setup) -> Setup:
        """Give the setup whose ODE has the same contacts as these groups.

        Everyone has as many contacts as in the groups, but with someone new each time. A setup with
        no strata gains one for each set of layers that people are in, such as `home + school`. It
        gains none in a hybrid, or if a host's rate or a layer names a count outside `total(...)`.

        Args:
            setup: The setup that the agents would run.

        Returns:
            A `Setup` with the contact matrix that each layer implies, for `Ode`, `Counts`, `r0` and
            fits by likelihood.
        """
        own = check_run(setup).grouping
        is_settled = isinstance(own, Settlement) and own.source is self
        return by_kind(setup if is_settled else self.completed(setup))

    def table(self, setup: Setup) -> pd.DataFrame:
        """List the people of a setup, to look at or to edit.

        Args:
            setup: The setup, whose initial values say how many people there are.

        Returns:
            A DataFrame in the form that `people` takes, with a row for each person. It has the
            `id`, any `place` and `stratum`, the columns of numbers such as `age`, and the columns
            of groups.
        """
        setup = self.completed(check_run(setup))
        people = Settlement(self).people(setup.census(setup.system))
        return self._described(setup, people, np.arange(len(people)))

    def _described(self, setup: Setup, people: People, rows: np.ndarray) -> pd.DataFrame:
        columns: dict[str, Any] = {"id": people.ids[rows]}
        place, stratum = np.divmod(people.cell[rows], setup.stratification.size)
        if setup.region:
            columns["place"] = pd.Categorical.from_codes(place, pd.Index(setup.places))
        if setup.strata:
            columns["stratum"] = pd.Categorical.from_codes(stratum, pd.Index(setup.strata.names))
        for name in self._columns:
            if (table := self._table) is None:  # widened, so that users' sums do not wrap
                columns[name] = people.numbers(name)[rows].astype(int)
            elif name not in columns and (table.is_numeric(name) or is_flag(table, name)):
                columns[name] = people.numbers(name, missing=True)[rows]
        for name, group in people.groups.items():
            own = pd.Series(group[rows], dtype="Int64").mask(group[rows] < 0)
            labels = people.labels.get(name)
            columns[name] = (
                own if labels is None else np.array([*labels, None], object)[group[rows]]
            )
        return pd.DataFrame(columns)

    def _seated(self, setup: Setup, room: Room) -> tuple[People, np.ndarray]:
        """The people, and the number of them in each group of the word."""
        census = setup.census(setup.system)
        own = slice(None) if room.places is None else list(room.places)
        return Settlement(self, room.places).people(census), census.hosts[own].ravel()

    def laid_out(self, setup: Setup, room: Room, steps_per_day: int) -> Arena:
        (people, alive), system = self._seated(setup, room), room.system
        model, strata = system.model, system.shape[1]
        if room.places is not None and len(room.places) < system.shape[0]:
            check_spreading(setup)  # in a hybrid's other places
        has_births = any(f.source is None and f.target in model.hosts for f in model.flows)
        rows = rows_by_seat(people, alive, room.slots, strata, lodges=has_births)
        own = seats(people, alive, room.slots)
        layers: dict[str, Contacts] = {}
        for layer, each in Settlement(self, room.places).contacts(people, strata).items():
            if isinstance(each, Graph):
                graph = Graph(pd.DataFrame(index=range(len(rows))), own[each.edges], each.weights)
                mean = np.float32(graph.adjacency().sum(dtype=float) / len(people))
                layers[layer.name] = Edges(Adjacency.of(graph), jax.device_put(mean))
            else:
                layers[layer.name] = Memberships.of(np.where(rows < 0, -1, each[rows]))
        traits = [trait_name(n) for table in system.traits for n in table if not is_drawn(n)]
        if traits and has_births:
            warn(
                tr(
                    "A newborn takes a vacant place, with its groups and its {names}, which never "
                    "changes. For ages that do, use strata with `ageing`.",
                    names=listed(traits),
                )
            )
        for order in filter(None, (campaign.order for campaign in system.plan.campaigns)):
            check_known("priority", order, ["random", *self._columns])
            traits.append(order)
        states = state_table(model, padded=room.is_padded).states
        vacant = states.index(None) if None in states else -1
        return GroupsArena(
            layers=layers,
            home=self._home(setup),
            firsts=jax.device_put((room.slots.cumsum() - room.slots).astype(np.int32)),
            vacant=vacant,
            seating=self._seating(setup, room, people, own, vacant) if self.seeds else None,
            columns={n: jax.device_put(people.numbers(n).astype(np.float32)[rows]) for n in traits},
        )

    def check(self, setup: Setup, system: System) -> None:
        model, hosts = setup.model, {*setup.model.hosts}
        for flow in (f for f in model.flows if isinstance(f, Infection) and f.source in hosts):
            if len({who in hosts for who, _ in flow.by}) > 1:
                raise InputError(
                    f"flow '{flow.name}' is by people and by others at once, and only people are "
                    "in groups. Write it as two flows."
                )
        if not hosts_meet(model):
            warn(tr("In this model no person infects another, so the layers of groups do nothing."))
        elif setup.system.coupling and not any(layer.is_everyone for layer in self._layers):
            raise InputError(
                'only a layer of everyone carries travel. Add one, as in community = "*", or '
                "remove the links."
            )

    def _home(self, setup: Setup) -> str | None:
        lasting = [layer.name for layer in self._layers if not layer.is_everyone]
        home = self.home or next((name for name in _HOMES if name in lasting), None)
        if home is None and lasting and setup.system.plan.detections:
            warn(
                tr(
                    "None of the layers {names} is called home, so isolation and quarantine stop "
                    "contacts in all of them. If people stay in one, name it with `home`.",
                    names=listed(lasting),
                )
            )
        return home

    def _seating(
        self, setup: Setup, room: Room, people: People, own: np.ndarray, vacant: int
    ) -> Seating:
        def seats_of(ids: Any) -> np.ndarray:
            rows = people.rows_of(ids := each_of(ids))
            if strangers := [each for each, row in zip(ids, rows, strict=True) if row < 0]:
                raise InputError(f"no person has the id {listed(strangers, 5)}. Check the ids.")
            return own[rows]

        kinds = np.full(room.slots.sum(), -1, np.int32)
        kinds[own] = np.repeat(np.arange(len(room.slots)), room.slots)[own]
        initial = whole_initial(setup, room.system)
        initial = initial if room.places is None else initial[:, list(room.places)]
        present = initial.reshape(len(initial), -1)
        booked = bookings(room.system.model, self.seeds, seats_of, kinds, present, "person")
        return Seating(booked, jax.device_put(kinds), True, vacant)

    def roster(self, setup: Setup, kernel: PackedAgents, agents: np.ndarray) -> pd.DataFrame:
        people, rows = self._rows(setup, kernel, lodges=kernel.has_births)
        table = self._described(setup, people, rows[agents])
        # The newborn have no ids, and cannot be told from those whose place they took.
        return table.drop(columns="id") if kernel.has_births else table

    def ids(self, setup: Setup, kernel: PackedAgents, agents: np.ndarray) -> pd.Index:
        people, rows = self._rows(setup, kernel, lodges=False)
        return people.ids[rows[agents]]

    def _rows(self, setup: Setup, kernel: PackedAgents, lodges: bool) -> tuple[People, np.ndarray]:
        room = Room(kernel.system, kernel.slots, kernel.places, bool(kernel.tile))
        people, alive = self._seated(setup, room)
        return people, rows_by_seat(people, alive, room.slots, kernel.system.shape[1], lodges)
