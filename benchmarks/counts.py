"""1,000 stochastic SIR runs of 160 days: surto's counts beside epydemix, at its one step a day."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from accuracy import of_peak, sir_ode
from measure import Row, in_turns, own, peer, require_agreement, show, step_of

import epimodels

PEOPLE, ILL, DAYS, RUNS = 100_000, 100, 160, 1000
RATES = {"beta": 0.3, "gamma": 0.1}


def with_surto(dt: float | None = 1) -> tuple[float, np.ndarray, dict[str, Any]]:
    initial = {"S": PEOPLE - ILL, "I": ILL}
    setup = epimodels.Setup(epimodels.catalogue.sir, RATES, initial, days=DAYS)
    with epimodels.quiet():
        result = epimodels.run(setup, epimodels.Counts(dt=dt), replicates=RUNS, seed=1)
    infected = 1 - float(result["S"].values[:, -1].mean()) / PEOPLE
    return infected, result["I"].values.mean(0, keepdims=True), result.attrs


def rows() -> Iterator[Row]:
    epydemix = peer("counts_epydemix", people=PEOPLE, ill=ILL, days=DAYS, runs=RUNS, **RATES)
    usual, theirs, daily = in_turns(own(with_surto, None), epydemix, own(with_surto))
    exact = sir_ode(**RATES, people=PEOPLE, ill=ILL, days=DAYS)
    for ours, goal in (usual, None), (daily, 100):
        infected, ill, settings = ours.answer
        # One jump a day lengthens an illness by half a day, which infects 1% more people.
        require_agreement("counts", abs(theirs.answer - infected), 0.015)
        step, error = step_of(settings, ours is usual), f"{of_peak(ill, exact):.1%} of the ODE"
        yield Row("Counts: 1,000 SIR runs", ours, "epydemix", theirs, goal, step=step, error=error)


if __name__ == "__main__":
    show(rows())
