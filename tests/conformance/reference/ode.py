"""The mean of an infinite population, integrated from one jump to the next."""

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from tests.conformance.reference.hazards import Piece, product, ratio, total
from tests.conformance.reference.ledger import Ledger, initial_counts
from tests.conformance.reference.people import People
from tests.conformance.reference.schedule import Schedule
from tests.conformance.reference.strains import written_out
from tests.conformance.reference.strata import landed
from tests.conformance.reference.traits import averaged

FADE = 20  # "over the last twentieth of a day"


class MeanField:
    def __init__(self, setup, fade=FADE):
        self.setup, self.fade, self.faded = averaged(written_out(setup)), fade, False
        self.people = people = People(self.setup)
        self.ledger = Ledger(people)
        self.move, self.origin = np.nonzero(people.eligible)
        self.infected = people.within(setup.infected)

        def adding_up(rows, size):
            ones = np.ones(len(rows))
            return sparse.csr_array((ones, (rows, np.arange(len(rows)))), (size, len(rows)))

        states = len(people.states)
        self.arrivals = adding_up(people.leads_to[self.move, self.origin], states)
        self.departures = adding_up(self.origin, states)
        self.tallies = adding_up(self.move, self.ledger.rows)
        self.crossing = [
            (self.move == m, move.lands)
            for m, move in enumerate(people.moves)
            if move.lands is not None
        ]

    def solve(self):
        schedule = Schedule(self.setup, 1)
        counts = initial_counts(self.people)
        events = np.zeros((self.ledger.rows, *counts.shape[1:]))
        self._draw_quarantines(Piece(self.people, schedule, 0, 1), counts, events.copy())
        given = self.ledger.doses(events)
        for day in range(self.setup.days):
            schedule.morning(day, self.ledger.write(counts, events))
            events = np.zeros_like(events)
            for begin, end in schedule.pieces(day):
                piece = Piece(self.people, schedule, begin, end)
                for shares in piece.sudden_shares():
                    counts, events = self._pulse(piece, shares, counts, events)
                counts, events = self._integrate(piece, counts, events, given)
                self.faded |= piece.faded
            given = {i: given[i] + doses for i, doses in self.ledger.doses(events).items()}
            if self.setup.travel == "weekly" and day % 7 == 6:
                counts = counts + self._week_of_travel(piece, counts)
        self.ledger.write(counts, events)
        return self.ledger.result()

    def _draw_quarantines(self, piece, arrivals, events):
        for q, (index, awaits, held, freed) in enumerate(self.people.draws):
            drawn = arrivals[awaits] * piece.quarantine_share(index)
            arrivals[held[awaits]] += drawn
            arrivals[freed[awaits]] += arrivals[awaits] - drawn
            arrivals[awaits] = 0
            events[len(self.people.moves) + q] += drawn.sum(0)

    def _count_where_they_left(self, piece, rows, moving, lands, events):
        """A quarantine draws people in the stratum that they enter, but counts as a flow does."""
        origin = self.origin[rows]
        entered = self.people.leads_to[self.move[rows], origin]
        for q, (index, awaits, _, _) in enumerate(self.people.draws):
            coming = moving[awaits[entered] & (origin > 0)].sum(0)
            share = np.broadcast_to(piece.quarantine_share(index), coming.shape)
            recounted = coming * share[..., lands] - landed(coming, lands) * share
            events[len(self.people.moves) + q] += recounted

    def _moved(self, piece, counts, shares):
        """The change in counts, and the events, if each move takes its share of the eligible."""
        moving = counts[self.origin]
        moving[self.origin == 0] = 1  # births are totals
        moving *= shares[self.move]
        change, events = -product(self.departures, moving), product(self.tallies, moving)
        for rows, lands in self.crossing:
            self._count_where_they_left(piece, rows, moving[rows], lands, events)
            moving[rows] = landed(moving[rows], lands)
        change += product(self.arrivals, moving)
        change[0] = 0
        self._draw_quarantines(piece, change, events)
        return change, events

    def _pulse(self, piece, by_move, counts, events):
        shares = np.zeros((len(self.people.moves), *counts.shape[1:]))
        for move, share in by_move.items():
            shares[move] = share
        change, pulsed = self._moved(piece, counts, shares)
        return counts + change, events + pulsed

    def _week_of_travel(self, piece, counts):
        shares = ratio(piece.traffic(piece.parameters(piece.begin)), piece.mobile(counts))
        mobile = counts * self.people.mobile[:, None, None, None]
        return shares.swapaxes(1, 2) @ mobile - total(shares) * mobile

    def _integrate(self, piece, counts, events, given):
        both, states = np.concatenate([counts, events]), len(counts)

        def slope(t, flat):
            now = flat.reshape(both.shape)
            counts, events = now[:states], now[states:]
            doses = {i: given[i] + today for i, today in self.ledger.doses(events).items()}
            change, flows = self._moved(piece, counts, piece.hazards(t, counts, doses, self.fade))
            if self.setup.travel == "continuous":
                change += self._week_of_travel(piece, counts) / 7
            return np.concatenate([change, flows]).ravel()

        # The infected keep their digits at any depth: their tolerance shrinks with their number.
        infected = total(counts[self.infected].sum(0))
        atol = np.full(both.shape, 1e-10)
        depth = np.where(infected > 0, infected, infected.sum() or 1)
        atol[:states][self.infected] *= np.clip(depth, 1e-280, 1)
        span = (piece.begin, piece.end)
        options = {"rtol": 1e-9, "atol": atol.ravel(), "first_step": (span[1] - span[0]) / 2}
        solution = solve_ivp(slope, span, both.ravel(), "DOP853", **options)
        assert solution.success, solution.message
        last = solution.y[:, -1].reshape(both.shape)
        return last[:states], last[states:]
