"""The exact process among people who differ: by a trait, and by the groups that they are in."""

from dataclasses import replace

import numpy as np

from tests.conformance.description import WHOLE_PLACE, Edges, words
from tests.conformance.reference.exact import Exact
from tests.conformance.reference.hazards import evaluate, ratio
from tests.conformance.reference.strains import substituted, written_out


def adjacency(layer, people):
    if isinstance(layer, Edges):
        meets = np.zeros((people, people))
        meets[tuple(np.transpose(layer))] = 1
        return meets + meets.T
    meets = [[a is not None and a == b for b in layer] for a in layer]
    return np.array(meets) * (1 - np.eye(people))


def as_visits(setup):
    """In groups, people keep their homes."""
    if not setup.groups or setup.travel not in ("continuous", "weekly"):
        return setup
    return replace(setup, travel="commuting", parameters=setup.parameters | {"stay": 1 / 3})


def without_trait_in_weights(setup):
    def plain(by):
        return by and {name: substituted(w, {setup.trait.name: 1}) for name, w in by.items()}

    return replace(setup, flows=tuple(replace(f, by=plain(f.by)) for f in setup.flows))


class Individuals(Exact):
    """Moves are proposed at the greatest hazard of any value of the trait, and then thinned.

    Infections in lasting layers have a hazard for each person. The first columns are the rows of
    the table of people.
    """

    def __init__(self, setup, replicates, seed, counted=False):
        setup, trait = as_visits(written_out(setup)), setup.trait
        weights = (str(w) for flow in setup.flows for w in (flow.by or {}).values())
        self.trait_spreads = bool(trait) and any(trait.name in words(w) for w in weights)
        if self.trait_spreads:
            setup = without_trait_in_weights(setup)
        super().__init__(setup, replicates, seed, counted)
        self.values = np.array(list(trait.shares) if trait else [1.0])
        self.kind = np.zeros_like(self.state)  # which of those values each person has
        self.living = self.people.within(setup.living)
        self.contagions = [m for m, x in enumerate(self.people.moves) if x.of in setup.contagions]
        self.lasting = setup.groups.lasting if setup.groups else []
        self.meets = {
            name: adjacency(layer, len(setup.groups.rows)).astype(np.float32)  # for speed
            for name in self.lasting
            if (layer := setup.groups.layers[name]) != WHOLE_PLACE
        }
        has_layers = setup.contagions and self.lasting and not setup.groups.is_network
        names = [f"infections in {name}" for name in self.lasting] if has_layers else []
        self.today = {name: np.zeros((replicates, self.shape[1])) for name in names}
        self.days = []
        self._deal_states()

    def _deal_states(self):
        """Puts the hosts first, by cell, and shuffles their states within each."""
        is_other = np.array([p.compartment not in self.setup.hosts for p in self.people.states])
        order = np.lexsort((self.random.random(self.first.shape), self.cell, is_other[self.first]))
        self.first, self.cell = (np.take_along_axis(x, order, 1) for x in (self.first, self.cell))

    def run(self):
        result = super().run()
        return result | {n: np.array([day[n] for day in self.days])[..., None] for n in self.today}

    def _write(self):
        self.days.append(self.today)
        self.today = {name: np.zeros_like(counts) for name, counts in self.today.items()}
        return super()._write()

    def _count(self, name, runs, persons):
        np.add.at(self.today[name], (runs, self.cell[runs, persons] // self.strata), 1)

    def _make_room(self, room):
        super()._make_room(room)
        self.kind = np.pad(self.kind, room)

    def _become(self, runs, persons, new, cells=None):
        born, trait = self.state[runs, persons] == 0, self.setup.trait
        if trait:
            kinds = self.random.choice(len(self.values), born.sum(), p=list(trait.shares.values()))
            if trait.column:
                column = [list(trait.shares).index(value) for value in trait.column]
                kinds = np.take(column, persons[born], mode="clip")  # the rest are not people
            self.kind[runs[born], persons[born]] = kinds
        super()._become(runs, persons, new, cells)

    def _names(self, kind, times):
        if self.setup.trait:
            self.piece.values[self.setup.trait.name] = self.values[kind]
        return self.piece.parameters(times[:, None, None])

    def _each(self, by_cell):
        """Each person's part of a value by replicate, place and stratum."""
        if np.size(by_cell) == 1:
            return np.ravel(by_cell)[0]
        return np.take_along_axis(self._in_cells(by_cell), self.cell, 1)

    def _value(self, text, times):
        """An expression's value for each person."""
        first, *others = (
            self._each(evaluate(text, self._names(kind, times))) for kind in range(len(self.values))
        )
        for kind, value in enumerate(others, 1):
            first = np.where(self.kind == kind, value, first)
        return np.broadcast_to(first, self.state.shape)

    def _takes_part(self, layer):
        """Whether each person meets others in a layer, and what is left of what they spread.

        The layer None is the community, or else the vectors.
        """
        return np.ones(self.state.shape, bool), 1.0

    def _spread(self, layer):
        own = self.values[self.kind] if self.trait_spreads else 1
        return own * self._takes_part(layer)[1] * self.living[self.state] + ~self.living[self.state]

    def _hazards(self, times):
        runs = np.arange(len(times))[:, None]
        index = (self.state * len(times) + runs) * self.cells + self.cell
        spreaders = np.bincount(index.ravel(), self._spread(None).ravel(), self.counts.size)
        given = (times[:, None, None], self._shaped(self.counts), self._doses())
        by_kind = []
        for kind in range(len(self.values)):
            self._names(kind, times)
            by_kind.append(self.piece.hazards(*given, spreaders=self._shaped(spreaders)))
        self.by_kind = np.reshape(by_kind, (len(by_kind), -1, len(times), self.cells))
        return self.by_kind.max(0)

    def _own_hazards(self, runs, persons):
        self._hazards(self.now)
        return self.by_kind[self.kind[runs, persons], :, runs, self.cell[runs, persons]].T

    def _goes_ahead(self, runs, persons, moves):
        hazards = self.by_kind[:, moves, runs, self.cell[runs, persons]]
        own = hazards[self.kind[runs, persons], np.arange(len(runs))]
        meets = self._takes_part(None)[0][runs, persons] | ~np.isin(moves, self.contagions)
        return meets & (self.random.random(len(runs)) * hazards.max(0) < own)

    def _over_others(self, layer, values):
        """For each person, the sum of `values` over those whom they meet in a lasting layer."""
        if layer not in self.meets:
            place = self.cell // self.strata
            within = (place == each for each in range(self.shape[1]))
            return sum(here * (values * here).sum(1, keepdims=True) for here in within) - values
        rows = len(self.meets[layer])
        sums = np.zeros(values.shape)
        sums[:, :rows] = values[:, :rows].astype(np.float32) @ self.meets[layer]
        return sums

    def _exposure(self, layer, weights, names):
        """`contacts * (weights of the infectious others) / (others)`."""
        meets = self._takes_part(layer)[0]
        weights, contacts = weights * self._spread(layer), np.atleast_1d(names[layer])
        if contacts.shape[-1] == 1:
            met = self._each(contacts) * self._over_others(layer, weights)
        else:
            met = sum(
                self._each(np.minimum(contacts, contacts[..., [stratum]]))
                * self._over_others(layer, weights * (self.cell % self.strata == stratum))
                for stratum in range(self.strata)
            )
        if layer in self.setup.groups.per_contact:
            return meets * met
        if isinstance(self.setup.groups.layers[layer], Edges):
            return meets * met / self.meets[layer].sum(1).mean()
        return meets * ratio(met, self._over_others(layer, self.living[self.state] * 1.0))

    def _rates(self, times):
        """After the moves in cells come those of each contagion, in each person's groups."""
        rates = super()._rates(times)
        if not (self.lasting and self.contagions):
            return rates
        names, people = self._names(0, times), self.people
        self.in_groups = np.zeros(
            (len(self.lasting), len(times), len(self.contagions), self.state.shape[1])
        )
        exposures = {}
        for k, move in enumerate(self.contagions):
            flow, able = people.moves[move].of, people.eligible[move]
            if not able.any():
                continue
            if (by := repr(flow.by)) not in exposures:
                weights = sum(
                    self._each(evaluate(w, names))
                    * (people.within([name]) & people.free)[self.state]
                    for name, w in flow.by.items()
                )
                exposures[by] = np.array([self._exposure(n, weights, names) for n in self.lasting])
            self.in_groups[:, :, k] = exposures[by] * (
                self._value(flow.rate, times) * able[self.state]
            )
        return np.hstack([rates, self.in_groups.sum(0).reshape(len(times), -1)])

    def _happen_beyond_cells(self, runs, columns):
        if not self.setup.groups:
            super()._happen_beyond_cells(runs, columns)
            return
        contagions, persons = np.divmod(columns, self.state.shape[1])
        layers = self._choose(self.in_groups[:, runs, contagions, persons].T)
        for k, layer in enumerate(self.lasting):
            if (name := f"infections in {layer}") in self.today:
                self._count(name, runs[layers == k], persons[layers == k])
        self._move(runs, persons, np.array(self.contagions)[contagions])
