"""An SIR among 30 people, small enough for the forward algorithm in NumPy."""

import functools

import numpy as np
from scipy import linalg, sparse, stats

from agents import Agents
from calibration import Observation
from epimodels import Counts, Setup, catalogue

PEOPLE, SEEDS, REPORTING = 30, 2, 0.7
TRUTH = {"beta": 0.6, "gamma": 0.25}
REPORTS = np.array([1, 1, 2, 3, 2, 4, 2, 1, 1, 0, 1, 0])
SETUP = Setup(catalogue.sir, TRUTH, {"S": PEOPLE - SEEDS, "I": SEEDS}, days=len(REPORTS))
DAILY = [Counts(dt=1, single_jump=True), Agents(dt=1, single_jump=True)]

STATES = [(s, i) for s in range(PEOPLE - SEEDS + 1) for i in range(PEOPLE - s + 1)]
WELL, ILL = np.array(STATES).T
_NUMBER = {state: number for number, state in enumerate(STATES)}
_BEFORE, _AFTER, _INFECTED, _RECOVERED = np.array(
    [
        (_NUMBER[s, i], _NUMBER[s - new, i + new - out], new, out)
        for s, i in STATES
        for new in range(s + 1)
        for out in range(i + 1)
    ]
).T


def observed(reports=REPORTS, **keywords):
    given = {"of": "infection", "noise": "binomial", "reporting": REPORTING} | keywords
    return Observation(np.arange(1, len(reports) + 1), reports, **given)


def chain_binomial(beta, gamma):
    """One step a day: `[before, after]`."""
    n = np.arange(PEOPLE + 1)
    infect = stats.binom.pmf(n, WELL[:, None], -np.expm1(-beta * ILL[:, None] / PEOPLE))
    recover = stats.binom.pmf(n, n[:, None], -np.expm1(-gamma))
    chances = infect[_BEFORE, _INFECTED] * recover[ILL[_BEFORE], _RECOVERED]
    return sparse.coo_array((chances, (_BEFORE, _AFTER)), (len(STATES),) * 2)


def continuous(beta, gamma):
    rates = np.zeros((len(STATES),) * 2)
    for (s, i), number in _NUMBER.items():
        if s and i:
            rates[number, _NUMBER[s - 1, i + 1]] = beta * s * i / PEOPLE
        if i:
            rates[number, _NUMBER[s, i - 1]] = gamma * i
    return sparse.coo_array(linalg.expm(rates - np.diag(rates.sum(1))))


def _weighted(day, reports):
    """For each day, the chance of each move and of that day's report, which may be missing."""
    new = (WELL[day.row] - WELL[day.col]).clip(0)
    chances = stats.binom.pmf(np.array(reports)[:, None], np.arange(PEOPLE + 1), REPORTING)
    return [day.data * np.nan_to_num(each, nan=1)[new] for each in chances]


def forward(day, reports=REPORTS):
    """Each report's log-likelihood given those before, and each day's filtered chances."""
    now = [1.0 * (np.arange(len(STATES)) == _NUMBER[PEOPLE - SEEDS, SEEDS])]
    parts = []
    for weights in _weighted(day, reports):
        after = np.bincount(day.col, now[-1][day.row] * weights, len(STATES))
        parts.append(np.log(after.sum()))
        now.append(after / after.sum())
    return np.array(parts), np.array(now)


def smoothed(day, reports=REPORTS):
    later = [np.ones(len(STATES))]
    for weights in _weighted(day, reports)[::-1]:
        later.insert(0, np.bincount(day.row, later[0][day.col] * weights, len(STATES)))
    both = forward(day, reports)[1] * later
    return both / both.sum(1, keepdims=True)


BOUNDS = {"beta": (0.1, 2), "gamma": (0.02, 1.2)}


@functools.cache
def grid(size=24):
    """Each unknown at the middles of even cells, and the chain binomial's log-likelihood."""
    axes = [low + (high - low) * (np.arange(size) + 0.5) / size for low, high in BOUNDS.values()]
    found = [[forward(chain_binomial(b, g))[0].sum() for g in axes[1]] for b in axes[0]]
    return dict(zip(BOUNDS, axes, strict=True)), np.array(found)
