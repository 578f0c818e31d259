"""An SIR at 1,000 parameter sets, for 160 days: one sweep beside a loop over SciPy's odeint."""

import numpy as np
import pandas as pd
from measure import measure, require_agreement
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
    rows = VALUES.itertuples(index=False, name=None)
    return np.array(
        [odeint(slopes, start, days, row, rtol=tolerance, atol=tolerance)[:, 1] for row in rows]
    )


def main() -> None:
    exact = with_odeint(1e-12)
    print("| Solver, at its defaults | Warm | Times as fast | Cold | Largest error, of the peak |")
    print("|---|---|---|---|---|")
    timings = {"odeint": measure(with_odeint, repeats=5), "surto": measure(with_surto, repeats=5)}
    for name, timing in timings.items():
        error = (abs(timing.answer - exact).max(1) / exact.max(1)).max()
        require_agreement(name, error, 1e-5)
        print(
            f"| {name} | {timing.warm * 1e3:.0f} ms | {timings['odeint'].warm / timing.warm:.1f} "
            f"| {timing.cold:.1f} s | {error:.0e} |"
        )


if __name__ == "__main__":
    main()
