"""The boarding-school outbreak, and a twin of its model that shares no code with surto."""

import numpy as np
from scipy import stats

from calibration import Observation
from epimodels import Setup, catalogue

IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
DATES = np.datetime64("1978-01-22") + np.arange(14)
SCHOOL = Setup(catalogue.sir, {}, {"S": 762, "I": 1}, days=14, start="1978-01-21")
DATA = Observation(DATES, IN_BED, of="I")
BOUNDS = {"beta": (0.1, 5), "gamma": (0.05, 2)}


def sir(beta, gamma, days=14, start=(762, 1), steps=20):
    """S and I on days 1 to `days`, as `[2, ..., day]`, by Runge-Kutta. `beta` may take `t`."""
    contact = beta if callable(beta) else lambda _: beta

    def slope(t, state):
        new = contact(t) * state[0] * state[1] / sum(start)
        return np.array([-new, new - gamma * state[1]])

    state, dt = np.array([value + 0.0 * contact(0) * gamma for value in start]), 1 / steps
    record = []
    for step in range(days * steps):
        t = (step + 0.5) * dt  # a rate that jumps at midnight keeps one value within a step
        a = slope(t, state)
        b = slope(t, state + dt / 2 * a)
        c = slope(t, state + dt / 2 * b)
        state = state + dt / 6 * (a + 2 * b + 2 * c + slope(t, state + dt * c))
        record.append(state)
    return np.stack(record[steps - 1 :: steps], -1)


def log_likelihood(beta, gamma):
    return stats.poisson.logpmf(IN_BED, sir(beta, gamma)[1]).sum(-1)


def assert_near_truth(found, truth, errors=4):
    for name, value in truth.items():
        estimate, low, high = found.estimates.loc[name, ["value", "low", "high"]]
        half = estimate - low if value < estimate else high - estimate
        assert abs(estimate - value) <= errors * half / 1.96, name
