"""The hazard of every move, and the traffic on every link."""

import functools

import numpy as np

from tests.conformance.description import ByPlace, ByStratum, Series, words
from tests.conformance.reference.people import delay_of, moments
from tests.conformance.reference.schedule import INSTANT, day_of_year

FUNCTIONS = {
    "exp": np.exp,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
    "total": lambda x: x.sum(-1, keepdims=True),
}
total = FUNCTIONS["total"]


@functools.cache
def compiled(text):
    return compile(text, text, "eval")


def evaluate(text, names):
    return eval(compiled(text), FUNCTIONS, names)


def ratio(top, bottom):
    """Division by an empty compartment gives 0."""
    return top / np.where(bottom > 0, bottom, np.inf)


def product(matrix, counts):
    """`matrix @ counts` along the first axis."""
    return (matrix @ counts.reshape(len(counts), -1)).reshape(-1, *counts.shape[1:])


class Piece:
    """The rules during a span in which nothing jumps."""

    def __init__(self, people, schedule, begin, end):
        self.people, self.setup, self.begin, self.end = people, people.setup, begin, end
        setup = self.setup
        self.acting = [schedule.acting(i, begin) for i in range(len(setup.interventions))]
        self.changes = schedule.changes(begin)
        self.values = {name: self._value(value) for name, value in setup.parameters.items()}
        self.year_start = day_of_year(setup, 0)
        self.year_lead = day_of_year(setup, int(begin)) - int(begin)
        self.sizes = np.array(list(setup.strata.values()) or [1.0])
        self.contacts = np.array(
            [[setup.contacts.get((i, j), 0) for j in setup.strata] for i in setup.strata]
        )
        self.compartments, self.living = setup.compartments, setup.living
        self.non_hosts = setup.non_hosts
        self.pulses = {i: schedule.pulse_share(i, begin) for i, _ in setup.of_kind("Pulse")}
        self.faded = False  # whether doses ran short of stock or of people

    def _value(self, value):
        if isinstance(value, Series):
            return self._value(value[max(day for day in value if day <= self.begin)])
        if isinstance(value, ByPlace):
            return np.array([value[name] for name in self.setup.places])[:, None]
        if isinstance(value, ByStratum):
            return np.array([value[name] for name in self.setup.strata])
        return value

    def parameters(self, t):
        """Every parameter at `t`. One that is an expression comes after those that it names."""
        t = np.minimum(np.maximum(t, self.begin + INSTANT), self.end - INSTANT)
        year_day = self.year_start + t
        names = {"t": t, "year_day": year_day, "day_of_year": self.year_lead + t}
        names["seasonal"] = lambda a, p: 1 + a * np.cos(2 * np.pi * (year_day - p) / 365.25)
        for name, value in self.values.items():
            names[name] = evaluate(value, names) if isinstance(value, str) else value
            if name in self.changes:
                kept, added = self.changes[name]
                names[name] = kept * names[name] + added
        return names

    def traffic(self, names):
        """People a week from each place to each other, as (replicate, from, to)."""
        places = self.setup.places
        departures = np.zeros((len(places), len(places)))
        for (a, b), weekly in self.setup.links.items():
            i, j = places.index(a), places.index(b)
            departures[i, j] = departures[j, i] = weekly
        seats = names["passengers"] * np.ones((1, len(places), 1))
        return departures * np.minimum(seats, seats.swapaxes(1, 2))

    def mobile(self, counts):
        return total(counts[self.people.mobile].sum(0))

    def _census(self, counts):
        """Compartments and populations by name, each host's stratum apart."""
        named = dict(zip(self.compartments, product(self.people.members, counts), strict=True))
        named["N"] = named["H"] = sum(named[name] for name in self.living)
        for population, members in self.setup.others.items():
            named |= {name: total(named[name]) for name in members}
            named[population] = sum(named[name] for name in members)
        return named

    def hazards(self, t, counts, given, fade=None):
        """Each move's hazard per person, or a birth's total. `given` is each campaign's doses."""
        people, setup = self.people, self.setup
        names = self.parameters(t)
        census = self._census(counts)
        own = names | census
        pooled = names | {name: total(n) for name, n in census.items()} if setup.others else own
        rates = {}
        for flow in setup.flows:
            of_vectors = (flow.source or flow.target) in self.non_hosts
            rates[flow.name] = evaluate(flow.rate, pooled if of_vectors else own)
        forces, time_spent = self._forces(names, census, rates, counts)
        dosing = {i: self._dosing(i, counts, given[i], fade) for i in given}

        hazards = np.zeros((len(people.moves), *counts.shape[1:]))
        for row, (kind, of, *_) in zip(hazards, people.moves, strict=True):
            if kind == "flow":
                row[:] = rates[of.name]
            elif kind == "birth":
                row[:] = np.maximum(rates[of.name], 0) * self._share_of_births(of)
            elif kind == "infection" and time_spent is not None and of.source in self.living:
                row[:] = time_spent @ forces[of.name]
            elif kind in ("infection", "infection at home"):
                row[:] = forces[of.name]
            elif kind in ("next stage", "end of stay"):
                name = of if kind == "next stage" else of.source
                exits = sum(rates[f.name] for f in setup.flows if f.plain and f.source == name)
                row[:] = self._pace(setup.durations[name], exits)
                if kind == "end of stay":
                    row *= ratio(rates[of.name], exits)
            elif kind in ("dose", "failed dose"):
                efficacy = setup.interventions[of].get("efficacy", 1)
                row[:] = dosing[of] * (efficacy if kind == "dose" else 1 - efficacy)
            elif kind in ("delay", "end of delay"):
                row[:] = self._pace(delay_of(setup.interventions[of]), None)
            elif kind in ("larvae", "adults"):
                row[:] = setup.interventions[of].get(kind) * self.acting[of]
        return hazards

    def _pace(self, duration, exits):
        mean, _ = moments(duration)
        return self.people.stages(duration) * (exits if mean is None else 1 / mean)

    def _share_of_births(self, birth):
        if birth.target in self.non_hosts:
            return np.arange(len(self.sizes)) == 0
        by_stratum = (n for n, v in self.setup.parameters.items() if isinstance(v, ByStratum))
        differs = words(birth.rate) & {"N", "H", *self.living, *by_stratum}
        return 1 if differs else self.sizes

    def _forces(self, names, census, rates, counts):
        """The force of each infection in each place, and where commuters spend their time."""
        people, time_spent = self.people, None
        if self.setup.travel == "commuting":
            away = ratio(self.traffic(names) / 7 * names["stay"], self.mobile(counts))
            time_spent = away + np.eye(away.shape[-1]) * (1 - total(away))
            counts = counts.copy()
            counts[people.mobile] = time_spent.swapaxes(1, 2) @ counts[people.mobile]
            census = self._census(counts)
        held = people.quarantines
        spreading = self._census(counts * people.free[:, None, None, None]) if held else census
        forces = {}
        for flow in self.setup.flows:
            if not flow.by:
                continue
            sources = sum(weight * spreading[name] for name, weight in flow.by.items())
            if self.setup.contacts and not {flow.source, *flow.by} & set(self.non_hosts):
                met = ratio(sources, evaluate(flow.over, names | census)) @ self.contacts.T
            else:
                everyone = {name: total(census[name]) for name in words(flow.over) & set(census)}
                met = ratio(total(sources), evaluate(flow.over, names | everyone))
            forces[flow.name] = rates[flow.name] * met
        return forces, time_spent

    def _dosing(self, index, counts, given, fade):
        """Doses a day for each undosed person. With no `fade`, `doses` are left to the caller."""
        each, acting = self.setup.interventions[index], self.acting[index]
        left = np.reshape(each.get("stock", np.inf) - given, (-1, 1, 1))
        if fade is None:
            return each.get("rate", 0) * acting * (left > 0)
        waiting = (counts[self.people.undosed_by[index]].sum(0) * acting).sum()
        if waiting <= 0:
            return 0
        wanted = each.get("rate") if "rate" in each.given else each.get("doses") / waiting
        possible = fade * min(1, max(left.item(), 0) / waiting)
        self.faded = self.faded or possible < wanted
        return min(wanted, possible) * acting

    def pulse_shares(self):
        """The share of its source that each pulse takes as the piece begins, by move."""
        moves = {m: move for m, move in enumerate(self.people.moves) if move.kind == "pulse"}
        shares = {}
        for m, move in moves.items():
            alike = [k for k in moves if (self.people.eligible[k] & self.people.eligible[m]).any()]
            asked = sum(self.pulses[moves[k].of] for k in alike)
            if self.pulses[move.of].any():
                shares[m] = self.pulses[move.of] / np.maximum(asked, 1)
        return shares

    def quarantine_share(self, index):
        return self.setup.interventions[index].get("share") * self.acting[index]
