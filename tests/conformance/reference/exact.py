"""Every event of every person, with no time step. Replicates run side by side."""

import numpy as np

from tests.conformance.reference.durations import delay_of, lengths
from tests.conformance.reference.hazards import Piece, evaluate, product
from tests.conformance.reference.ledger import Ledger, initial_counts
from tests.conformance.reference.people import People
from tests.conformance.reference.schedule import INSTANT, Schedule
from tests.conformance.reference.strains import written_out

HEADROOM = 1.05  # for thinning: more than a season moves any rate in a day
STAY, DELAY = range(2)


class Exact:
    """`state`, `cell` and `due` have a row for each replicate and a column for each person."""

    def __init__(self, setup, replicates, seed, counted=False):
        self.setup = setup = written_out(setup)
        self.people = people = People(setup, counted)
        self.ledger, self.random = Ledger(people), np.random.default_rng(seed)
        first = initial_counts(people).astype(int)
        self.shape = (replicates, *first.shape[2:])
        self.strata, self.cells = first.shape[-1], first[0].size
        state, cell = np.divmod(np.repeat(np.arange(first.size), first.ravel()), self.cells)
        self.first = np.tile(state, (replicates, 1))
        self.state, self.cell = np.zeros_like(self.first), np.tile(cell, (replicates, 1))
        self.due = np.full((2, *self.state.shape), np.inf)
        self.counts = np.zeros((len(people.states), replicates, self.cells))
        self.events = np.zeros((self.ledger.rows, replicates, self.cells))
        self.now = np.zeros(replicates)
        self.given = self.ledger.doses(self._shaped(self.events))

        # What each of a person's two clocks times in each state, and the moves that it sets off.
        timing = [
            [p.compartment for p in people.states],
            [p.waiting and p.waiting[0] for p in people.states],
        ]
        delays = {i: delay_of(each) for i, each in setup.of_kind("Vaccination")}
        self.timed = [
            (clock, np.array([each == key for each in timing[clock]]), duration)
            for clock, durations in ((STAY, setup.durations), (DELAY, delays))
            for key, duration in durations.items()
            if people.is_counted(duration)
        ]
        self.set_off = np.array(
            [
                [m.kind == "end of stay" and self._counted(m.of.source) for m in people.moves],
                [
                    m.kind == "end of delay" and people.is_counted(delays[m.of])
                    for m in people.moves
                ],
            ]
        )

    def _counted(self, compartment):
        return self.people.is_counted(self.setup.durations[compartment])

    def _shaped(self, array):
        return array.reshape(-1, *self.shape)

    def _in_cells(self, values):
        return np.broadcast_to(values, self.shape).reshape(len(self.now), self.cells)

    def run(self):
        schedule = Schedule(self.setup, len(self.now))
        self.piece = Piece(self.people, schedule, 0, 1)
        drifts = {name: self._drift(drift) for name, drift in self.setup.drift.items()}
        runs, persons = np.nonzero(self.first)
        self._become(runs, persons, self.first[runs, persons])
        self.events[:] = 0
        for day in range(self.setup.days):
            schedule.morning(day, self._write())
            self.events[:] = 0
            schedule.drift = {name: path[day] for name, path in drifts.items()}
            doses = self._dose_times(day)
            for begin, end in schedule.pieces(day, also=[t for t, _ in doses]):
                self.piece = Piece(self.people, schedule, begin, end)
                for shares in self.piece.sudden_shares():
                    self._pulse(shares)
                for t, index in doses:
                    if abs(t - begin) < INSTANT:
                        self._dose(index)
                while (self.now < end).any():
                    self._next_event()
            self.given = self._doses()
            if self.setup.travel == "weekly" and day % 7 == 6:
                self._weekly_travel()
        self._write()
        return self.ledger.result() | {f"{name}_drift": path for name, path in drifts.items()}

    def _drift(self, drift):
        """The factor of each day, replicate and place."""
        x = np.zeros((self.setup.days + 1, *self.shape[:2], 1))
        shocks = self.random.normal(size=x.shape)
        if drift.tails:
            shocks = self.random.standard_t(drift.tails, x.shape) * np.sqrt(1 - 2 / drift.tails)
        sd, rho = evaluate(drift.sd, self.piece.parameters(0)), np.exp(-1 / drift.memory)
        for day in range(self.setup.days):
            x[day + 1] = rho * x[day] + sd * np.sqrt(1 - rho**2) * shocks[day]
        return np.exp(x)

    def _write(self):
        return self.ledger.write(self._shaped(self.counts), self._shaped(self.events))

    def _doses(self):
        today = self.ledger.doses(self._shaped(self.events))
        return {i: self.given[i] + today[i] for i in today}

    def _choose(self, weights):
        """A column of each row, in proportion to its weight."""
        sums = weights.cumsum(1)
        return (sums <= self.random.random((len(sums), 1)) * sums[:, -1:]).sum(1)

    def _become(self, runs, persons, new, cells=None):
        old, left = self.state[runs, persons], self.cell[runs, persons]
        cells = left if cells is None else cells
        for q, (index, awaits, held, freed) in enumerate(self.people.draws):
            share = self._in_cells(self.piece.quarantine_share(index))[runs, cells]
            drawn = awaits[new] & (self.random.random(len(new)) < share)
            counted = runs, np.where(old == 0, cells, left)
            np.add.at(self.events[len(self.people.moves) + q], counted, drawn * 1.0)
            new = np.where(drawn, held[new], np.where(awaits[new], freed[new], new))
        for clock, timed, _ in self.timed:
            stops = timed[old] & ~timed[new]
            self.due[clock, runs[stops], persons[stops]] = np.inf
        for clock, timed, duration in self.timed:
            starts = timed[new] & ~timed[old]
            ends = self.now[runs[starts]] + lengths(duration, starts.sum(), self.random)
            self.due[clock, runs[starts], persons[starts]] = ends
        self.state[runs, persons], self.cell[runs, persons] = new, cells
        np.add.at(self.counts, (old, runs, left), -1.0)
        np.add.at(self.counts, (new, runs, cells), 1.0)
        self.counts[0] = 1  # births are totals

    def _move(self, runs, persons, moves):
        np.add.at(self.events, (moves, runs, self.cell[runs, persons]), 1.0)
        place, stratum = np.divmod(self.cell[runs, persons], self.strata)
        cells = place * self.strata + self.people.lands[moves, stratum]
        self._become(runs, persons, self.people.leads_to[moves, self.state[runs, persons]], cells)

    def _hazards(self, times):
        counts = self._shaped(self.counts)
        hazards = self.piece.hazards(times[:, None, None], counts, self._doses())
        return hazards.reshape(len(hazards), -1, self.cells)

    def _rates(self, times):
        """A row for each replicate: every move in every cell, then every link."""
        racing = self.people.eligible & ~self.set_off.any(0)[:, None]
        rates = self._hazards(times) * product(racing * 1.0, self.counts)
        rates = rates.swapaxes(0, 1).reshape(len(times), -1)
        if self.setup.travel != "continuous":
            return rates
        return np.hstack([rates, self._traffic().reshape(len(times), -1) / 7])

    def _traffic(self):
        traffic = np.triu(self.piece.traffic(self.piece.parameters(self.piece.begin)))
        return np.broadcast_to(traffic, (len(self.now), *traffic.shape[1:]))

    def _next_event(self):
        """Takes each replicate to its next event, its next clock or the end of the piece."""
        end, seasonal = self.piece.end, self.setup.mentions("seasonal")
        rates = self._rates(self.now)
        bound = rates.sum(1) * (HEADROOM if seasonal else 1) + 1e-300
        proposed = self.now + self.random.exponential(size=len(bound)) / bound
        self.now = np.minimum(np.minimum(proposed, self._alarm()), end)
        happens = proposed == self.now
        if seasonal:
            rates = self._rates(self.now)
            assert (rates.sum(1) <= bound).all()
            happens &= self.random.random(len(bound)) * bound < rates.sum(1)
        runs = np.flatnonzero(happens & (self.now < end))
        moves, cells = np.divmod(self._choose(rates[runs]), self.cells)
        beyond = moves >= len(self.people.moves)
        if beyond.any():
            columns = (moves[beyond] - len(self.people.moves)) * self.cells + cells[beyond]
            self._happen_beyond_cells(runs[beyond], columns)
        self._befall(runs[~beyond], moves[~beyond], cells[~beyond])
        self._ring()

    def _alarm(self):
        return self.due.min((0, 2)) if self.timed else np.inf

    def _happen_beyond_cells(self, runs, columns):
        self._swap(runs, *np.divmod(columns, self.shape[1]))

    def _make_room(self, room):
        self.state, self.cell = np.pad(self.state, room), np.pad(self.cell, room)
        self.due = np.pad(self.due, ((0, 0), *room), constant_values=np.inf)

    def _goes_ahead(self, runs, persons, moves):
        """All in a cell are alike here, so none is spared."""
        return np.ones(len(runs), bool)

    def _own_hazards(self, runs, persons):
        return self._hazards(self.now)[:, runs, self.cell[runs, persons]]

    def _within_reach(self, index):
        return np.take_along_axis(self._in_cells(self.piece.acting[index]), self.cell, 1)

    def _befall(self, runs, moves, cells):
        """Makes each move happen to one of those in its cell who can make it."""
        births = self.people.eligible[moves, 0]
        if births.any() and self.state[runs[births]].all(1).any():
            self._make_room(((0, 0), (0, 16)))
        able = self.people.eligible[moves[:, None], self.state[runs]]
        persons = self._choose(able & (births[:, None] | (self.cell[runs] == cells[:, None])))
        self.cell[runs, persons] = cells
        alone = self._goes_ahead(runs, persons, moves)
        for flow in self.setup.flows:
            if flow.noise:
                own = [m for m, move in enumerate(self.people.moves) if move.of is flow]
                noisy = np.isin(moves, own)
                self._burst(flow, own, runs[noisy], persons[noisy])
                alone &= ~noisy
        self._move(runs[alone], persons[alone], moves[alone])

    def _burst(self, flow, moves, runs, persons):
        """White noise as the step goes to 0, when it is the jumps of a gamma process.

        A jump of x days hits each person in its place Poisson(hazard * x) times, so hits come at
        the plain rate. Seen from one hit, x is exponential with mean sigma ** 2; and a jump with k
        hits is seen k times, so one in k is kept.
        """
        if not len(runs):
            return
        by_cell, cells = self._hazards(self.now)[moves], self.cell[runs]
        able = self.people.eligible[moves][:, self.state[runs]]
        hazards = by_cell[:, runs[:, None], cells] * able
        here = cells // self.strata == self.cell[runs, persons, None] // self.strata
        sigma = evaluate(flow.noise, self.piece.parameters(self.piece.begin))
        jump = self._in_cells(sigma**2)[runs, self.cell[runs, persons]]
        jump = jump * self.random.exponential(size=len(runs))
        hits = self.random.poisson(hazards.sum(0) * here * jump[:, None])
        hits[np.arange(len(runs)), persons] += 1
        kept = self.random.random(len(runs)) * hits.sum(1) < 1
        rows, hit = np.nonzero(hits * kept[:, None])
        self._move(runs[rows], hit, np.array(moves)[able[:, rows, hit].argmax(0)])

    def _ring(self):
        """Ends the stays and delays that are up. One that ends at midnight is in that day."""
        for clock in {clock for clock, *_ in self.timed}:
            runs, persons = np.nonzero(self.due[clock] <= self.now[:, None] + INSTANT)
            if len(runs):
                hazards = self._own_hazards(runs, persons)
                able = self.people.eligible[:, self.state[runs, persons]]
                weights = hazards * able * self.set_off[clock][:, None]
                self._move(runs, persons, self._choose(weights.T))

    def _swap(self, runs, here, there, gone=None):
        """Someone from each end of a link changes places with the other."""
        mobile = self.people.mobile[self.state[runs]]
        if gone is not None:
            mobile &= ~gone[runs]
        place = self.cell[runs] // self.strata
        ends = [mobile & (place == np.reshape(end, (-1, 1))) for end in (here, there)]
        both = ends[0].any(1) & ends[1].any(1)
        for able, destination in zip(ends, (there, here), strict=True):
            at, persons = runs[both], self._choose(able[both])
            state, cell = self.state[at, persons], self.cell[at, persons]
            arrival = destination[both] * self.strata + cell % self.strata
            self.counts[state, at, cell] -= 1
            self.counts[state, at, arrival] += 1
            self.cell[at, persons] = arrival
            if gone is not None:
                gone[at, persons] = True

    def _weekly_travel(self):
        traffic = self._traffic()
        seats = np.floor(traffic + self.random.random(traffic.shape))
        gone = np.zeros(self.state.shape, bool)
        for here, there in zip(*np.nonzero(seats.any(0)), strict=True):
            for seat in range(int(seats[:, here, there].max())):
                runs = np.flatnonzero(seats[:, here, there] > seat)
                self._swap(runs, np.full(len(runs), here), np.full(len(runs), there), gone)

    def _pulse(self, shares):
        before, cells = self.state.copy(), self.cell.copy()
        luck = self.random.random(before.shape)
        for move, share in shares.items():
            chance = np.take_along_axis(self._in_cells(share), cells, 1)
            chance = chance * self.people.eligible[move, before]
            runs, persons = np.nonzero((luck >= 0) & (luck < chance))
            self._move(runs, persons, np.full(len(runs), move))
            luck -= chance

    def _dose_times(self, day):
        """So many doses a day are evenly spaced."""
        return [
            (day + (k + 0.5) / each.get("doses"), index)
            for index, each in self.setup.of_kind("Vaccination")
            for k in range(each.get("doses", 0))
        ]

    def _dose(self, index):
        each, people = self.setup.interventions[index], self.people
        able = people.undosed_by[index][self.state] & self._within_reach(index)
        runs = np.flatnonzero(able.any(1) & (self._doses()[index] < each.get("stock", np.inf)))
        persons = self._choose(able[runs])
        chances = {"dose": each.get("efficacy", 1), "failed dose": 1 - each.get("efficacy", 1)}
        weights = np.array([chances.get(m.kind, 0) * (m.of == index) for m in people.moves])
        moves = self._choose(people.eligible[:, self.state[runs, persons]].T * weights)
        self._move(runs, persons, moves)
