"""1,000 stochastic SIR runs of 160 daily steps: surto's counts beside epydemix."""

from collections.abc import Iterator

from measure import Row, measure, peer, require_agreement, show

import epimodels

PEOPLE, ILL, DAYS, RUNS = 100_000, 100, 160, 1000
RATES = {"beta": 0.3, "gamma": 0.1}


def with_surto() -> float:
    initial = {"S": PEOPLE - ILL, "I": ILL}
    setup = epimodels.Setup(epimodels.catalogue.sir, RATES, initial, days=DAYS)
    with epimodels.quiet():
        result = epimodels.run(setup, epimodels.Counts(dt=1), replicates=RUNS, seed=1)
    return 1 - float(result["S"].values[:, -1].mean()) / PEOPLE


def rows() -> Iterator[Row]:
    theirs = peer("counts_epydemix", people=PEOPLE, ill=ILL, days=DAYS, runs=RUNS, **RATES)
    ours = measure(with_surto, repeats=5)
    # One jump a day lengthens an illness by half a day, which infects 1% more people.
    require_agreement("counts", abs(theirs["infected"] - ours.answer), 0.015)
    yield Row("Counts: 1,000 SIR runs", ours, "epydemix", theirs["seconds"], times=100)


if __name__ == "__main__":
    show(rows())
