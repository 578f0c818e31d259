"""A well-mixed SIR for 100 daily steps: surto beside laser-generic, and at 100 million agents."""

from collections.abc import Iterator

from measure import Row, measure, peer, require_agreement, show

import agents
import epimodels

RATES, DAYS = {"beta": 0.4, "gamma": 0.2}, 100


def with_surto(people: int) -> float:
    initial = {"S": people - people // 100, "I": people // 100}
    with epimodels.quiet():
        result = agents.simulate(epimodels.catalogue.sir, RATES, initial, days=DAYS, dt=1)
    return 1 - int(result["S"].values[0, -1]) / people


def rows() -> Iterator[Row]:
    theirs = peer("mixed_laser", people=10**6, ill=10**4, days=DAYS, **RATES)
    ours = measure(with_surto, 10**6, repeats=5)
    # Illnesses of at least one whole day are 2% longer, which infects 1% more people.
    require_agreement("mixed", abs(theirs["infected"] - ours.answer), 0.015)
    yield Row("Well mixed: 1,000,000 agents", ours, "laser-generic", theirs["seconds"], times=5)
    huge = measure(with_surto, 10**8, repeats=1)
    require_agreement("100 million", abs(huge.answer - ours.answer), 0.005)
    yield Row("Well mixed: 100,000,000 agents", huge, most_gb=2)


if __name__ == "__main__":
    show(rows())
