"""The states that a person can be in, and the moves between them."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tests.conformance.reference.durations import delay_of, nearest_stages
from tests.conformance.reference.strata import YEAR, landing, named

FREE, HELD, UNDRAWN = range(3)


class Person(NamedTuple):
    compartment: str | None
    stage: int = 0
    dosed: frozenset = frozenset()  # records, each named by its sources
    waiting: tuple | None = None  # (vaccination, stage of its delay)
    quarantines: tuple = ()


class Move(NamedTuple):
    kind: str
    of: object  # the flow, compartment or intervention's index that sets its hazard
    tallies: tuple
    who: Callable
    becomes: Callable
    lands: np.ndarray | None = None  # the column to which each column leads, if any changes
    among: str | None = None  # a compartment of those who make it, if they may not be hosts


class Passage(NamedTuple):
    """Ageing or a move, from the strata of one name."""

    rate: str  # or a cohort's share
    leaves: np.ndarray


class People:
    """Numbers every reachable state. State 0 is outside the model: the unborn and the departed.

    With `counted`, a stay that is no Erlang keeps its true length, where otherwise it has stages.
    """

    def __init__(self, setup, counted=False):
        self.setup, self.counted = setup, counted
        self.quarantines = setup.of_kind("Quarantine")
        self.outside = Person(None, quarantines=(FREE,) * len(self.quarantines))
        self.moves = [*self._flows(), *self._doses(), *self._pulses(), *self._spraying()]
        self.moves += self._passages()
        stay = np.arange(setup.width)
        self.lands = np.array([stay if m.lands is None else m.lands for m in self.moves])
        self.states = self._reachable()
        self.number = {person: n for n, person in enumerate(self.states)}
        self.eligible = np.array([self.mask(move.who) for move in self.moves])
        self.leads_to = np.array(
            [
                [self.number[move.becomes(p)] if self._may(move, p) else 0 for p in self.states]
                for move in self.moves
            ]
        )
        self.members = np.array([self.within([name]) for name in setup.compartments], float)
        self.free = self.mask(lambda p: HELD not in p.quarantines)
        self.mobile = self.free & self.within(setup.living)
        self.undosed_by = {i: self.mask(self._undosed(v)) for i, v in setup.of_kind("Vaccination")}
        self.draws = [self._draw(q) for q in range(len(self.quarantines))]

    def mask(self, test):
        """The states that pass a test, among those in which someone can stay."""
        return np.array([UNDRAWN not in p.quarantines and bool(test(p)) for p in self.states])

    def within(self, compartments):
        return self.mask(lambda p: p.compartment in compartments)

    def is_counted(self, duration):
        return self.counted and duration is not None and duration[0] != "Erlang"

    def stages(self, duration):
        return 1 if duration is None or self.is_counted(duration) else nearest_stages(duration)

    def enter(self, person, target):
        """What a change of compartment does to everything else about a person."""
        if target is None:
            return self.outside
        dosed = person.dosed
        for _, each in self.setup.of_kind("Vaccination"):
            if each.get("revaccinate") and target not in self._record(each):
                dosed -= {self._record(each)}
        quarantines = []
        for (_, each), flag in zip(self.quarantines, person.quarantines, strict=True):
            inside = each.get("compartments")
            stays = person.compartment in inside
            quarantines.append(FREE if target not in inside else flag if stays else UNDRAWN)
        return Person(target, 0, dosed, None, tuple(quarantines))

    def newcomer(self, compartment):
        return self.number[self.enter(self.outside, compartment)]

    def _undosed(self, vaccination):
        record = self._record(vaccination)
        return lambda p: p.compartment in vaccination.sources and record not in p.dosed

    def _record(self, vaccination):
        sources = set(vaccination.sources)
        for _, other in self.setup.of_kind("Vaccination") * len(self.setup.interventions):
            if sources & set(other.sources):
                sources |= set(other.sources)
        return frozenset(sources)

    def _transfer(self, kind, of, tallies, source, target, also=lambda p: True):
        changes = getattr(of, "to_stratum", None) if source else None
        return Move(
            kind,
            of,
            tallies,
            lambda p: p.compartment == source and also(p),
            lambda p: p if source == target else self.enter(p, target),
            landing(self.setup, self.setup.strata_of(source), changes) if changes else None,
            source or target,
        )

    def _passages(self):
        setup = self.setup
        for axis in setup.axes.values():
            for (old, new), years in zip(pairwise(axis.sizes), axis.ageing, strict=False):
                kind, days = ("passage", YEAR) if axis.ageing_on is None else ("cohort", 1)
                yield self._passage(kind, "ageing", setup.living, old, new, 1 / (days * years))
        populations = [(axis, "moves", setup.living) for axis in setup.axes.values()]
        populations += [(setup.vector_axis, "vector_moves", setup.vectors)] * bool(
            setup.vector_axis
        )
        for axis, tally, members in populations:
            for old, rates in axis.moves.items():
                for new, rate in rates.items():
                    yield self._passage("passage", tally, members, old, new, rate)

    def _passage(self, kind, tally, members, old, new, rate):
        strata = self.setup.strata_of(members[0])
        return Move(
            kind,
            Passage(str(rate), named(strata, [old])),
            (tally,),
            lambda p: p.compartment in members,
            lambda p: p,
            landing(self.setup, strata, {old: new}),
            members[0],
        )

    def _flows(self):
        for flow in self.setup.flows:
            ends = (flow, (flow.name, *flow.sums), flow.source, flow.target)
            if flow.by:
                yield self._transfer("infection", *ends, lambda p: HELD not in p.quarantines)
                yield self._transfer("infection at home", *ends, lambda p: HELD in p.quarantines)
            elif flow.ends_a_stay and flow.source in self.setup.durations:
                last = self.stages(self.setup.durations[flow.source]) - 1
                yield self._transfer("end of stay", *ends, lambda p, last=last: p.stage == last)
            else:
                yield self._transfer("flow" if flow.source else "birth", *ends)
        for name, duration in self.setup.durations.items():
            last = self.stages(duration) - 1
            yield Move(
                "next stage",
                name,
                (),
                lambda p, name=name, last=last: p.compartment == name and p.stage < last,
                lambda p: p._replace(stage=p.stage + 1),
                among=name,
            )

    def _tallies(self, word, index, source):
        name = word + self.setup.suffix(index)
        several = len(self.setup.interventions[index].sources) > 1
        return (name, f"{name}_from_{source}") if several else (name,)

    def _doses(self):
        for index, each in self.setup.of_kind("Vaccination"):
            yield from self._campaign(index, each)

    def _campaign(self, index, each):
        doses, undosed = ("doses" + self.setup.suffix(index),), self._undosed(each)
        record, last = self._record(each), self.stages(delay_of(each)) - 1

        def dose(person):
            return person._replace(dosed=person.dosed | {record})

        yield Move("failed dose", index, doses, undosed, dose)
        if delay_of(each):
            yield Move(
                "dose", index, doses, undosed, lambda p: dose(p)._replace(waiting=(index, 0))
            )
            yield Move(
                "delay",
                index,
                (),
                lambda p: p.waiting and p.waiting[0] == index and p.waiting[1] < last,
                lambda p: p._replace(waiting=(index, p.waiting[1] + 1)),
            )
        for source in each.sources:
            tallies = self._tallies("vaccination", index, source)
            if delay_of(each):
                ends = (index, tallies, source, each.target)
                yield self._transfer("end of delay", *ends, lambda p: p.waiting == (index, last))
            else:
                yield Move(
                    "dose",
                    index,
                    doses + tallies,
                    lambda p, source=source: p.compartment == source and undosed(p),
                    lambda p: self.enter(dose(p), each.target),
                )

    def _pulses(self):
        for index, each in self.setup.of_kind("Pulse"):
            for source in each.sources:
                tallies = self._tallies("pulse", index, source)
                yield self._transfer("pulse", index, tallies, source, each.target)

    def _spraying(self):
        for index, each in self.setup.of_kind("VectorControl"):
            for name in self.setup.vectors:
                if (age := self.setup.age(name)) in each.given:
                    tallies = (f"{name}_killed{self.setup.suffix(index, name)}",)
                    yield self._transfer(age, index, tallies, name, None)

    @staticmethod
    def _may(move, person):
        return UNDRAWN not in person.quarantines and move.who(person)

    @staticmethod
    def _drawn(person, q, flag):
        flags = person.quarantines
        return person._replace(quarantines=(*flags[:q], flag, *flags[q + 1 :]))

    def _reachable(self):
        found = [self.outside, *(self.enter(self.outside, c) for c in self.setup.compartments)]
        seen = set(found)
        for person in found:
            following = [move.becomes(person) for move in self.moves if self._may(move, person)]
            for q, flag in enumerate(person.quarantines):
                if flag == UNDRAWN:
                    following += [self._drawn(person, q, HELD), self._drawn(person, q, FREE)]
            for new in following:
                if new not in seen:
                    seen.add(new)
                    found.append(new)
        return found

    def _draw(self, q):
        """A quarantine's index, who awaits its draw, and each state's number if held or freed."""
        awaits = np.array([p.quarantines[q] == UNDRAWN for p in self.states])
        held, freed = (
            np.array([self.number.get(self._drawn(p, q, flag), 0) for p in self.states])
            for flag in (HELD, FREE)
        )
        return self.quarantines[q][0], awaits, held, freed
