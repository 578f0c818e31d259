"""A well-mixed SIR for 100 days: surto beside laser-generic, and at 100 million agents.

laser-generic makes one step a day.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from accuracy import of_peak, sir_ode
from measure import Measurement, Row, in_turns, measure, own, peer, require_agreement, show, step_of

import agents
import epimodels

RATES, DAYS = {"beta": 0.4, "gamma": 0.2}, 100


def with_surto(people: int, dt: float | None = 1) -> tuple[float, np.ndarray, dict[str, Any]]:
    initial = {"S": people - people // 100, "I": people // 100}
    with epimodels.quiet():
        result = agents.simulate(epimodels.catalogue.sir, RATES, initial, days=DAYS, dt=dt)
    return 1 - int(result["S"].values[0, -1]) / people, result["I"].values, result.attrs


def notes(ours: Measurement, people: int, is_default: bool) -> dict[str, str]:
    _, ill, settings = ours.answer
    error = of_peak(ill, sir_ode(**RATES, people=people, ill=people // 100, days=DAYS))
    return {"step": step_of(settings, is_default), "error": f"{error:.1%} of the ODE"}


def rows() -> Iterator[Row]:
    laser = peer("mixed_laser", people=10**6, ill=10**4, days=DAYS, **RATES)
    usual, theirs, daily = in_turns(own(with_surto, 10**6, None), laser, own(with_surto, 10**6))
    for ours, goal in (usual, None), (daily, 5):
        # Illnesses of at least one whole day are 2% longer, which infects 1% more people.
        require_agreement("mixed", abs(theirs.answer - ours.answer[0]), 0.015)
        told = notes(ours, 10**6, ours is usual)
        yield Row("Well mixed: 1,000,000 agents", ours, "laser-generic", theirs, goal, **told)
    huge = measure(with_surto, 10**8, turns=1)
    yield Row("Well mixed: 100,000,000 agents", huge, most_gb=2, **notes(huge, 10**8, False))


if __name__ == "__main__":
    show(rows())
