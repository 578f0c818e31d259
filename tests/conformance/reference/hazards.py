"""The hazard of every move, and the traffic on every link."""

import functools
import re

import numpy as np

from tests.conformance.description import (
    ByPlace,
    ByStratum,
    ByVectorStratum,
    Calendar,
    Series,
    words,
)
from tests.conformance.reference.dates import cohort_moves, day_of_year, in_calendar, weekday
from tests.conformance.reference.durations import delay_of, own_mean
from tests.conformance.reference.schedule import INSTANT
from tests.conformance.reference.strata import Mixing, birthplace, landed, value_in

FUNCTIONS = {
    "exp": np.exp,
    "floor": np.floor,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
    "total": lambda x: x.sum(-1, keepdims=True),
}
total = FUNCTIONS["total"]


@functools.cache
def compiled(text):
    return compile(str(text), str(text), "eval")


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
        self.drift = schedule.drift
        values = setup.parameters | {n: 1 for n in setup.layers if n not in setup.parameters}
        if setup.trait:  # the caller sets each of its values in turn
            values = {setup.trait.name: min(setup.trait.shares)} | values
        self.values = {name: self._value(value) for name, value in values.items()}
        self.year_start = day_of_year(setup, 0)
        self.year_lead = day_of_year(setup, int(begin)) - int(begin)
        self.weekday = weekday(setup, int(begin))
        self.mixing = Mixing(setup)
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
            return np.array([value_in(name, value) for name in self.setup.strata])
        if isinstance(value, ByVectorStratum):
            return np.array([value[name] for name in self.setup.vector_strata])
        if isinstance(value, Calendar):
            return float(in_calendar(self.setup, int(self.begin), value))
        return value

    def parameters(self, t):
        """Every parameter at `t`. One that is an expression comes after those that it names."""
        t = np.minimum(np.maximum(t, self.begin + INSTANT), self.end - INSTANT)
        year_day = self.year_start + t
        names = {"t": t, "year_day": year_day, "day_of_year": self.year_lead + t}
        names["weekday"] = self.weekday
        names["seasonal"] = lambda a, p: 1 + a * np.cos(2 * np.pi * (year_day - p) / 365.25)
        for name, value in self.values.items():
            names[name] = evaluate(value, names) if isinstance(value, str) else value
            if name in self.changes:
                kept, added = self.changes[name]
                names[name] = kept * names[name] + added
            if name in self.drift:
                names[name] = names[name] * self.drift[name]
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

    def _away(self, names):
        """The residents of each place who are in each other, as (replicate, home, work)."""
        if self.setup.travel == "commuting":
            return self.traffic(names) / 7 * names["stay"]
        places = self.setup.places
        away = np.zeros((len(places), len(places)))
        for (home, work), (people, stay) in self.setup.commuters.items():
            away[places.index(home), places.index(work)] = people * (stay or names["stay"])
        going = names["commuting"] * np.ones((1, len(places), 1))
        return away * np.minimum(going, going.swapaxes(1, 2))

    def mobile(self, counts):
        return total(counts[self.people.mobile].sum(0))

    def _census(self, counts):
        """Compartments and populations by name, each in its own strata."""
        members = zip(self.compartments, product(self.people.members, counts), strict=True)
        named = {name: n[..., : self.setup.width_of(name)] for name, n in members}
        named["N"] = named["H"] = sum(named[name] for name in self.living)
        for population, members in self.setup.others.items():
            named[population] = sum(named[name] for name in members)
        return named

    def _views(self, census):
        """What the flows of each compartment count: their own kind by stratum, others in total."""
        if not self.non_hosts:
            return dict.fromkeys(self.compartments, census)
        pooled = {name: total(n) for name, n in census.items()}
        views = dict.fromkeys(self.setup.reservoirs, pooled)
        for population, members in ({"H": self.setup.hosts} | self.setup.others).items():
            own = {name: census[name] for name in (population, *members)}
            views |= dict.fromkeys(members, pooled | own | {"N": census[population]})
        return views

    def hazards(self, t, counts, given, fade=None, spreaders=None):
        """Each move's hazard per person, or a birth's total.

        `given` is each campaign's doses, and `spreaders` the counts weighted by what each spreads.
        """
        people, setup = self.people, self.setup
        names = self.parameters(t)
        census = self._census(counts)
        views = self._views(census)
        rates = {
            flow.name: evaluate(flow.rate, names | views[flow.source or flow.target])
            for flow in setup.flows
            if not flow.by
        }
        forces, time_spent = self._forces(names, census, views, counts, spreaders)
        dosing = {i: self._dosing(i, counts, given[i], fade) for i in given}

        hazards = np.zeros((len(people.moves), *counts.shape[1:]))
        for whole, (kind, of, *_, lands, among) in zip(hazards, people.moves, strict=True):
            row = whole[..., : setup.width_of(among)]
            if kind == "flow":
                row[:] = rates[of.name]
                if of.source == of.target:
                    whole *= lands != np.arange(len(lands))
            elif kind == "birth":
                row[:] = np.maximum(rates[of.name], 0) * self._share_of_births(of)
                if of.to_stratum or setup.ages:
                    whole[:] = landed(whole, birthplace(setup, of))
            elif kind == "passage":
                row[:] = evaluate(of.rate, names | views[among]) * of.leaves
            elif kind == "infection" and time_spent is not None and of.source in self.living:
                row[:] = time_spent @ forces[of.name]
            elif kind in ("infection", "infection at home"):
                row[:] = forces[of.name]
            elif kind in ("next stage", "end of stay"):
                name = of if kind == "next stage" else of.source
                exits = sum(
                    rates[f.name] for f in setup.flows if f.ends_a_stay and f.source == name
                )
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
        mean = own_mean(duration)
        return self.people.stages(duration) * (exits if mean is None else 1 / mean)

    def _share_of_births(self, birth):
        setup = self.setup
        kind = setup.vectors if birth.target in setup.vectors else ["H", *setup.hosts]
        tables = ByStratum | ByVectorStratum
        by_stratum = (name for name, value in setup.parameters.items() if isinstance(value, tables))
        untotalled = words(re.sub(r"total\([^()]*\)", "", birth.rate))
        differs = untotalled & {"N", *setup.others, *kind, *by_stratum}
        return 1 if differs else np.array(list(setup.strata_of(birth.target).values()) or [1])

    def _forces(self, names, census, views, counts, spreaders):
        """The force of each infection in each place, and where commuters spend their time."""
        people, time_spent = self.people, None
        if self.setup.travel in ("commuting", "commuters"):
            away = ratio(self._away(names), self.mobile(counts))
            time_spent = away + np.eye(away.shape[-1]) * (1 - total(away))
            counts = self._present(counts, time_spent)
            spreaders = None if spreaders is None else self._present(spreaders, time_spent)
            census = self._census(counts)
        spreading = census
        if people.quarantines or spreaders is not None:
            spreaders = counts if spreaders is None else spreaders
            spreading = self._census(spreaders * people.free[:, None, None, None])
        forces = {}
        for flow in self.setup.flows:
            if not flow.by:
                continue
            own = names | views[flow.source]
            counted = words(flow.over) & set(census)
            if {flow.source, *flow.by} & set(self.non_hosts):
                over = evaluate(flow.over, names | {name: total(census[name]) for name in counted})
                forces[flow.name] = ratio(self._bites(flow, own, spreading), over)
            else:
                pools = {name: census[name] @ self.mixing.pooling for name in counted}
                sources = sum(evaluate(w, names) * spreading[name] for name, w in flow.by.items())
                shares = ratio(sources, evaluate(flow.over, names | pools))
                forces[flow.name] = evaluate(flow.rate, own) * self.mixing.met(shares, names)
        return forces, time_spent

    def _present(self, counts, time_spent):
        present, mobile = counts.copy(), self.people.mobile
        present[mobile] = time_spent.swapaxes(1, 2) @ counts[mobile]
        return present

    def _bites(self, flow, names, spreading):
        """`rate * sum(weight * count)` between populations, which meet with no matrix."""
        if flow.source in self.non_hosts or not set(flow.by) <= set(self.setup.vectors):
            sources = sum(total(evaluate(w, names) * spreading[n]) for n, w in flow.by.items())
            return evaluate(flow.rate, names) * sources
        tables = [n for n, v in self.setup.parameters.items() if isinstance(v, ByVectorStratum)]
        bites = 0
        for k in range(len(self.setup.vector_strata) or 1):
            theirs = names | {name: names[name][..., [k]] for name in tables}
            sources = sum(evaluate(w, theirs) * spreading[n][..., [k]] for n, w in flow.by.items())
            bites = bites + evaluate(flow.rate, theirs) * sources
        return bites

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

    def sudden_shares(self):
        """What happens as the piece begins, in turn: the share that each move takes."""
        return [shares for shares in (self._cohort_shares(), self._pulse_shares()) if shares]

    def _cohort_shares(self):
        if self.begin % 1 or not cohort_moves(self.setup, int(self.begin)):
            return {}
        cohorts = (
            (m, move.of) for m, move in enumerate(self.people.moves) if move.kind == "cohort"
        )
        return {m: float(passage.rate) * passage.leaves for m, passage in cohorts}

    def _pulse_shares(self):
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
