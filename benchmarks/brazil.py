"""203 million agents in 5,570 linked places, beside as many in one: SEIR, ten daily steps.

The towns are made up, with Brazil's number, total and large hubs: the largest has 11 million
people. Gravity links join them. The first turn makes the links too.
"""

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from measure import Row, in_turns, own, require_agreement, show

import agents
import epimodels
import metapop

PLACES, PEOPLE, HUBS, DAYS, ILL_SHARE = 5570, 203_000_000, 27, 10, 0.01


@functools.cache
def country() -> metapop.Region:
    rng = np.random.default_rng(1)
    hubs, towns = 11.4e6 / np.arange(1, HUBS + 1), rng.lognormal(0, 1.1, PLACES - HUBS)
    people = np.r_[hubs, towns * (PEOPLE - hubs.sum()) / towns.sum()].round(-2).clip(800)
    seats = {"latitude": rng.uniform(-30, 0, PLACES), "longitude": rng.uniform(-60, -35, PLACES)}
    places = metapop.read_places(pd.DataFrame({"id": range(PLACES), "population": people} | seats))
    return metapop.Region(places, metapop.gravity_links(places))


def with_surto(is_linked: bool) -> float:
    size, region = ("population", country()) if is_linked else (PEOPLE, None)
    initial = {"S": f"{1 - ILL_SHARE} * {size}", "I": f"{ILL_SHARE} * {size}"}
    setup = epimodels.Setup(epimodels.catalogue.seir, {}, initial, days=DAYS, region=region)
    with epimodels.quiet():
        return float(epimodels.run(setup, agents.Agents(dt=1))["infection"].sum())


def rows() -> Iterator[Row]:
    linked, alone = in_turns(own(with_surto, True), own(with_surto, False))
    # Every place starts alike, so travel changes nothing.
    require_agreement("Brazil", gap := abs(linked.answer / alone.answer - 1), 0.01)
    work = f"203 million agents in 5,570 linked places, {DAYS} days"
    error = f"{gap:.1%} of cases from the peer"
    yield Row(work, linked, "one place", alone, 1 / 6, most_gb=4, step="1", error=error)


if __name__ == "__main__":
    show(rows())
