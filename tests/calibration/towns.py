"""Epidemics in towns whose rates differ, from a twin that shares no code with surto."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from calibration import Observation
from epimodels import Setup, catalogue
from metapop import Region, read_links, read_places

PEOPLE, GAMMA, PASSENGERS, WEEKS = 20_000, 0.2, 10, 10
ENDS = 7 * np.arange(1, WEEKS + 1)


class Towns(NamedTuple):
    seeds: np.ndarray
    departures: np.ndarray  # [town, town], a week's

    @property
    def names(self):
        return [f"town {number}" for number in range(len(self.seeds))]

    def weekly(self, beta):
        """Infections as `[week, town]`. `beta` may take `t`."""
        daily = self.departures * PASSENGERS / 7
        travel = (daily - np.diag(daily.sum(1))) / PEOPLE

        def slopes(t, flat):
            well, ill, _ = flat.reshape(3, -1)
            new = (beta(t) if callable(beta) else beta) * well * ill / PEOPLE
            return np.r_[travel @ well - new, travel @ ill + new - GAMMA * ill, new]

        start = np.r_[PEOPLE - self.seeds, self.seeds, 0 * self.seeds]
        run = solve_ivp(slopes, (0, ENDS[-1]), start, "DOP853", np.r_[0, ENDS], rtol=1e-9)
        return np.diff(run.y.reshape(3, -1, WEEKS + 1)[2]).T

    def setup(self, **travel):
        table = pd.DataFrame({"name": self.names, "population": PEOPLE, "seeds": self.seeds})
        places, (a, b) = read_places(table), np.nonzero(np.triu(self.departures))
        ends = {"a": table["name"].values[a], "b": table["name"].values[b]}
        links = pd.DataFrame(ends | {"departures": self.departures[a, b]})
        links = read_links(links, places) if len(a) else None
        region = Region(places, links, passengers=PASSENGERS, **travel)
        initial = {"S": "population - seeds", "I": "seeds"}
        return Setup(catalogue.sir, {"gamma": GAMMA}, initial, days=7 * WEEKS, region=region)

    def observed(self, weekly, **keywords):
        days, names = np.repeat(ENDS, len(self.seeds)), np.tile(self.names, WEEKS)
        return Observation(days, weekly.ravel(), of="infection", by_place=names, **keywords)


def towns(count, linked):
    """If linked, each town is to the next in a ring and to one at random, and a third have no
    cases but from travel."""
    rng, departures = np.random.default_rng(count), np.zeros((count, count))
    seeds = np.full(count, 20.0)
    if linked:
        for other in np.roll(np.arange(count), 1), rng.permutation(count):
            departures[np.arange(count), other] += rng.uniform(20, 200, count)
        np.fill_diagonal(departures, 0)
        seeds[::3] = 0
    return Towns(seeds, departures + departures.T)
