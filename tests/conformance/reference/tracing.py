"""The exact process with a detection, tracing and ring vaccination."""

import numpy as np

from tests.conformance.reference.durations import lengths
from tests.conformance.reference.individuals import Individuals
from tests.conformance.reference.schedule import INSTANT

# Each person's moments. One more for each tracing is when their contacts are sought.
FOUND, ISOLATION_ENDS, QUARANTINE_ENDS, SOUGHT = range(4)
HOME = "home"


class Traced(Individuals):
    """A moment that is past, or has never been set, is infinite."""

    def __init__(self, setup, replicates, seed, counted=False):
        super().__init__(setup, replicates, seed, counted)
        [(self.index, self.detection)] = self.setup.of_kind("Detection") or [(None, None)]
        self.tracings = self.setup.of_kind("Tracing")
        self.moments = np.full((SOUGHT + len(self.tracings), *self.state.shape), np.inf)
        self.in_ring = np.zeros(self.state.shape, bool)
        self.traced_today = np.zeros((len(self.tracings), replicates))
        rings = {i for i, each in self.setup.of_kind("Vaccination") if each.get("ring")}
        moves = self.people.moves
        self.ring_doses = np.array([m.kind.endswith("dose") and m.of in rings for m in moves])
        names = ["detected", "isolated"] * bool(self.detection)
        names += ["traced", "in_quarantine"] * bool(self.tracings)
        names += ["untraced"] * self.setup.uses("capacity")
        self.today |= {name: np.zeros((replicates, self.shape[1])) for name in names}
        if self.detection:
            self.watched = self.people.within(self.detection.get("compartments"))

    def _is(self, moment):
        return self.moments[moment] < np.inf

    def _make_room(self, room):
        super()._make_room(room)
        self.moments = np.pad(self.moments, ((0, 0), *room), constant_values=np.inf)
        self.in_ring = np.pad(self.in_ring, room)

    def _write(self):
        living, isolated = self.living[self.state], self._is(ISOLATION_ENDS)
        held = {"isolated": isolated, "in_quarantine": self._is(QUARANTINE_ENDS) & ~isolated}
        for name in held.keys() & self.today.keys():
            self._count(name, *np.nonzero(held[name] & living))
        self.traced_today[:] = 0
        return super()._write()

    def _takes_part(self, layer):
        if not self.detection:
            return super()._takes_part(layer)
        isolated = self._is(ISOLATION_ENDS)
        if layer == HOME or not self.setup.contagions:
            left = np.where(isolated, self.detection.get("at_home", 0), 1.0)
            return np.ones(self.state.shape, bool), left
        free = ~isolated & ~self._is(QUARANTINE_ENDS)
        return free, free

    def _goes_ahead(self, runs, persons, moves):
        allowed = self.in_ring[runs, persons] | ~self.ring_doses[moves]
        return super()._goes_ahead(runs, persons, moves) & allowed

    def _within_reach(self, index):
        reached = super()._within_reach(index)
        return reached & self.in_ring if self.setup.interventions[index].get("ring") else reached

    def _become(self, runs, persons, new, cells=None):
        old = self.state[runs, persons]
        super()._become(runs, persons, new, cells)
        born = old == 0
        self.moments[:, runs[born], persons[born]] = np.inf
        self.in_ring[runs[born], persons[born]] = False
        if self.detection:
            enters = self.watched[self.state[runs, persons]] & ~self.watched[old]
            self._test(runs[enters], persons[enters])

    def _test(self, runs, persons):
        if not len(runs):
            return
        share = self._value(self.detection.get("share", 1), self.now)
        able = self._within_reach(self.index) & ~self._is(FOUND) & ~self._is(ISOLATION_ENDS)
        drawn = self.random.random(len(runs)) < (share * able)[runs, persons]
        runs, persons = runs[drawn], persons[drawn]
        delay = self.detection.get("delay", 0)
        days = lengths(delay, len(runs), self.random) if isinstance(delay, tuple) else delay
        self.moments[FOUND, runs, persons] = self.now[runs] + days

    def _alarm(self):
        soonest = self.moments.min((0, 2)) if self.detection else np.inf
        return np.minimum(super()._alarm(), soonest)

    def _come(self, moment):
        """Those whose moment has come, which is then past."""
        come = self.moments[moment] <= self.now[:, None] + INSTANT
        self.moments[moment][come] = np.inf
        return come

    def _ring(self):
        super()._ring()
        if not self.detection:
            return
        runs, cases = np.nonzero(self._come(FOUND))
        self._count("detected", runs, cases)
        self.moments[ISOLATION_ENDS, runs, cases] = self.now[runs] + self.detection.get(
            "isolation", 14
        )
        for k, (_, tracing) in enumerate(self.tracings):
            self.moments[SOUGHT + k, runs, cases] = self.now[runs] + tracing.get("delay", 0)
            waiting = self._come(SOUGHT + k)
            while waiting.any():
                case = waiting & (waiting.cumsum(1) == 1)
                self._trace(k, case)
                waiting &= ~case
        self._come(ISOLATION_ENDS)
        self._come(QUARANTINE_ENDS)

    def _trace(self, k, case):
        """The contacts of at most one case in each replicate."""
        index, tracing = self.tracings[k]
        layers = tracing.get("layers", self.lasting)
        shared = sum(self._over_others(layer, case * 1.0) for layer in layers)
        able = self.living[self.state] & ~self._is(ISOLATION_ENDS) & self._within_reach(index)
        runs, persons = np.nonzero(shared * able)
        coverage = self._value(tracing.get("coverage", 1), self.now)[runs, persons]
        missed = (1 - coverage) ** shared[runs, persons]
        found = np.flatnonzero(self.random.random(len(runs)) >= missed)
        in_line = found[np.lexsort((self.random.random(len(found)), runs[found]))]
        runs, persons = runs[in_line], persons[in_line]
        ahead = np.arange(len(runs)) - np.searchsorted(runs, runs) + self.traced_today[k, runs]
        lost = ahead >= tracing.get("capacity", np.inf)
        if lost.any():
            self._count("untraced", runs[lost], persons[lost])
        runs, persons = runs[~lost], persons[~lost]
        self._count("traced", runs, persons)
        np.add.at(self.traced_today[k], runs, 1)
        self.in_ring[runs, persons] = True
        ends, held = self.now[runs] + tracing.get("quarantine", 14), self.moments[QUARANTINE_ENDS]
        before = held[runs, persons]
        held[runs, persons] = np.where(before < np.inf, np.maximum(before, ends), ends)
