"""An SIR at 1,000 parameter sets, for 160 days: one sweep beside a loop over SciPy's odeint."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from measure import (
    Row,
    in_turns,
    own,
    require_agreement,
    show,
)
from scipy.integrate import odeint

import epimodels

SETS, DAYS, PEOPLE, ILL = 1000, 160, 10_000, 10
_random = np.random.default_rng(1)
VALUES = pd.DataFrame(
    {"beta": _random.uniform(0.15, 0.6, SETS), "gamma": _random.uniform(0.05, 0.2, SETS)}
)


def with_surto() -> np.ndarray:
    setup = epimodels.Setup(epimodels.catalogue.sir, {}, {"S": PEOPLE - ILL, "I": ILL}, days=DAYS)
    return epimodels.sweep(setup, epimodels.Ode(), VALUES, keep=["S", "I", "R"]).I.values[:, 0]


def slopes(state: np.ndarray, t: float, beta: float, gamma: float) -> tuple[float, ...]:
    s, i, _ = state
    new = beta * s * i / PEOPLE
    return -new, new - gamma * i, gamma * i


def with_odeint(tolerance: float | None = None) -> np.ndarray:
    days, start = np.arange(DAYS + 1.0), (PEOPLE - ILL, ILL, 0)
    sets = VALUES.itertuples(index=False, name=None)
    return np.array(
        [odeint(slopes, start, days, row, rtol=tolerance, atol=tolerance)[:, 1] for row in sets]
    )


def rows() -> Iterator[Row]:
    exact = with_odeint(1e-12)
    ours, theirs = in_turns(own(with_surto), own(with_odeint))
    gaps = [(abs(x.answer - exact).max(1) / exact.max(1)).max() for x in (ours, theirs)]
    require_agreement("the sweep", max(gaps), 1e-6)
    notes = {"step": "default", "error": f"{gaps[0]:.0e} of exact"}
    yield Row("Sweep: 1,000 SIR parameter sets", ours, "SciPy odeint", theirs, times=6, **notes)


if __name__ == "__main__":
    show(rows())
