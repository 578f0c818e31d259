"""A year of yellow fever among 40,000 people and about 200,000 mosquitoes.

No peer has such a town. Reduced to one building, it runs beside a plain NumPy loop over the same
individuals, which leaves out the life cycle, the daily round and the clinics.
"""

from collections.abc import Iterator

import numpy as np
from measure import Row, in_turns, measure, own, require_agreement, show

import epimodels
from agents import Agents
from agents.town import Mosquitoes, Town

PEOPLE, CASES, FEMALES, STEPS = 40_000, 400, 200_000, 6
ZHAO = epimodels.catalogue.zhao_yellow_fever
YEAR, SEASON = 365, 120


def with_surto(buildings: int, mating: float, days: int) -> float:
    initial = {"Sh": PEOPLE - CASES, "Ih": CASES, "Sv": FEMALES}
    setup = epimodels.Setup(ZHAO, {"m": FEMALES / PEOPLE}, initial, days=days)
    town = Town(buildings, mosquitoes=Mosquitoes(mating=mating))
    with epimodels.quiet():
        result = epimodels.run(setup, Agents(town), seed=1)
    females = float(sum(result[name] for name in ("Sv", "Ev", "Iv")).mean())
    require_agreement("the number of mosquitoes", abs(females / FEMALES - 1), 0.1)
    return 1 - float(result["Sh"][0, -1]) / PEOPLE


def with_numpy(days: int) -> float:
    """People are susceptible, exposed, mild, severe or past it; a dead mosquito is reborn."""
    rng, p = (
        np.random.default_rng(1),
        {name: float(x.default) for name, x in ZHAO.parameters.items()},
    )
    people, females = np.zeros(PEOPLE, np.int8), np.zeros(FEMALES, np.int8)
    people[:CASES] = 3
    leaving = np.array([0, p["sigma_h"], p["gamma_h"], p["gamma_h"], 0]) / STEPS
    infecting = p["c"] * np.array([0, 0, p["psi"], 1, 0])
    for _ in range(days * STEPS):
        biting = np.flatnonzero(rng.random(FEMALES, np.float32) < p["a"] / STEPS)
        bitten, roll = rng.integers(PEOPLE, size=len(biting)), rng.random(len(biting))
        caught = bitten[(females[biting] == 2) & (people[bitten] == 0) & (roll < p["b"])]
        females[biting[(females[biting] == 0) & (roll < infecting[people[bitten]])]] = 1
        going = np.flatnonzero(rng.random(PEOPLE) < leaving[people])
        onset = 2 + (rng.random(len(going)) < p["delta"])
        people[going], people[caught] = np.where(people[going] == 1, onset, 4), 1
        roll = rng.random(FEMALES, np.float32)
        females[(females == 1) & (roll < p["sigma_v"] / STEPS)] = 2
        females[roll > 1 - p["mu_v"] / STEPS] = 0
    return float(np.mean(people > 0))


def rows() -> Iterator[Row]:
    ours, step = measure(with_surto, PEOPLE // 10, Mosquitoes().mating, YEAR, turns=1), "1/6, fixed"
    work = "Town: a year, 40,000 people, 200,000 mosquitoes"
    yield Row(work, ours, most_seconds=30, most_gb=1, step=step)
    ours, theirs = in_turns(own(with_surto, 1, 1, SEASON), own(with_numpy, SEASON))
    # One run's share infected has a standard deviation near 0.01.
    require_agreement("town", gap := abs(theirs.answer - ours.answer), 0.04)
    notes = {"step": step, "error": f"{gap:.1%} of all from the peer"}
    yield Row("Town: one building, 120 days", ours, "NumPy, bites alone", theirs, **notes)


if __name__ == "__main__":
    show(rows())
