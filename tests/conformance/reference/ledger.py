"""The counts of each morning, and the flows of the day before it."""

import numpy as np

from tests.conformance.reference.hazards import product, total
from tests.conformance.reference.strata import named


def initial_counts(people):
    """People by state, place and stratum, before any quarantine is drawn."""
    setup = people.setup
    places = setup.places or [None]
    counts = np.zeros((len(people.states), 1, len(places), setup.width))
    for name, cells in setup.initial.items():
        strata = setup.strata_of(name)
        for (place, stratum), count in cells.items():
            sizes = np.array(list(strata.values()) or [1.0])
            sizes = sizes * named(strata, [stratum]) if stratum else sizes
            cell = counts[people.newcomer(name), 0, places.index(place)]
            cell[: len(sizes)] += count * (sizes / sizes.sum())
    return counts


class Ledger:
    """Events are counted in rows: one for each move, then one for each quarantine."""

    def __init__(self, people):
        self.people, self.days = people, []
        tallies = [move.tallies for move in people.moves]
        tallies += [("quarantined" + people.setup.suffix(i),) for i, _ in people.quarantines]
        self.names = list(dict.fromkeys(name for row in tallies for name in row))
        self.among = {name: move.among for move in people.moves for name in move.tallies}
        self.rows = len(tallies)
        self.sums = np.array([[name in row for row in tallies] for name in self.names], float)
        self.dose_rows = {
            i: self.sums[self.names.index("doses" + people.setup.suffix(i))] > 0
            for i in people.undosed_by
        }

    def doses(self, events):
        return {i: events[rows].sum((0, 2, 3)) for i, rows in self.dose_rows.items()}

    def write(self, counts, events):
        """Records a morning, and gives the numbers that conditions see."""
        values = [*product(self.people.members, counts), *product(self.sums, events)]
        today = dict(zip([*self.people.setup.compartments, *self.names], values, strict=True))
        self.days.append(today)
        return {name: total(value) for name, value in today.items()}

    def result(self):
        widths = {n: self.people.setup.width_of(self.among.get(n, n)) for n in self.days[0]}
        return {n: np.array([day[n][..., : widths[n]] for day in self.days]) for n in widths}
