"""Keeling and Rohani's program 7.2, as the manual writes it, and its limit of short trips."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from epimodels import catalogue, solve
from metapop import Region, read_commuters, read_places

PAGE = Path(__file__).parents[3] / "docs" / "examples" / "textbook.md"
DAYS, SIZE, BETA, GAMMA = 60, 1000, 1.0, 0.3
NEIGHBOURS = np.eye(5, k=1) + np.eye(5, k=-1)
START = np.array([[800.0] * 5, [1, 0, 0, 0, 0], [199, 200, 200, 200, 200]])


def book(leave, back):
    """`[day, compartment, where they are, where they live]`; `leave` is by the last two."""

    def slopes(_, flat):
        people = flat.reshape(3, 5, 5)
        s, i, _ = people
        new = s * BETA * (i.sum(1) / people.sum((0, 2)))[:, None]
        outward = leave * np.einsum("cjj->cj", people)[:, None] - back * (1 - np.eye(5)) * people
        travel = outward - np.eye(5) * outward.sum(1, keepdims=True)
        return (travel + np.array([-new, new - GAMMA * i, GAMMA * i])).ravel()

    start, days = (START[:, None] * np.eye(5)).ravel(), np.arange(DAYS + 1)
    solved = solve_ivp(slopes, (0, DAYS), start, "LSODA", days, rtol=1e-11, atol=1e-13)
    return solved.y.T.reshape(-1, 3, 5, 5)


def test_the_manual_s_example_is_the_book_s_program():
    section = PAGE.read_text("utf-8").partition("## 7.2: trips that last")[2]
    exec(section.partition("```python\n")[2].partition("```")[0], example := {})
    found = np.stack([example["result"][name].values.reshape(-1, 5, 5) for name in "SIR"], 1)
    np.testing.assert_allclose(found, book(0.1 * NEIGHBOURS, 2), rtol=1e-5, atol=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("eastward", [0.1, 0.6], ids=["the book's rates", "a one-sided flow"])
def test_commuting_is_the_limit_of_short_trips(eastward):
    leave = 0.1 * np.eye(5, k=1) + eastward * np.eye(5, k=-1)
    away = SIZE * (leave / 2) / (1 + leave.sum(0) / 2)
    places = read_places(pd.DataFrame({"name": list("ABCDE"), "population": SIZE}))
    rows = [("ABCDE"[home], "ABCDE"[work], away[work, home]) for work, home in np.argwhere(away)]
    table = pd.DataFrame(rows, columns=["home", "work", "commuters"])
    region = Region(places, read_commuters(table, places), stay=1)
    rates, initial = {"beta": BETA, "gamma": GAMMA}, dict(zip("SIR", START, strict=True))
    found = solve(catalogue.sir, rates, initial, days=DAYS, region=region).I.values.reshape(-1, 5)

    speeds = 1, 100, 10_000
    gaps = [abs(book(k * leave, k * 2)[:, 1].sum(1) - found).max() / found.max() for k in speeds]
    assert gaps[0] > 0.01 and gaps[2] < 1e-4
    assert gaps[1] / gaps[2] == pytest.approx(100, rel=0.05)  # in proportion to a trip's length
