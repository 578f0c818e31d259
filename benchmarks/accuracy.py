"""Errors against an exact answer, for the table."""

import numpy as np
from scipy.integrate import solve_ivp


def of_peak(runs: object, exact: object) -> float:
    """The largest gap between the means of two `[run, day]` curves, over the exact peak."""
    found, wanted = np.mean(runs, 0), np.mean(exact, 0)
    return float(np.abs(found - wanted).max() / wanted.max())


def sir_ode(beta: float, gamma: float, people: int, ill: int, days: int) -> np.ndarray:
    """`[1, day]`: the ill, as a large well-mixed population has them."""

    def slopes(_: float, state: np.ndarray) -> list[float]:
        new = beta * state[0] * state[1] / people
        return [-new, new - gamma * state[1]]

    start = [people - ill, ill]
    return solve_ivp(slopes, (0, days), start, t_eval=range(days + 1), rtol=1e-10).y[1:]
