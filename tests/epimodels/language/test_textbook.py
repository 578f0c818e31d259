"""The manual's programs from Keeling and Rohani, against the book's equations in SciPy."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

PAGE = Path(__file__).parents[3] / "docs" / "examples" / "textbook.md"


def example(number):
    blocks = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    exec(blocks[0].partition("\n")[0] + "\n" + blocks[number], found := {})
    return found["result"].isel(replicate=0)


def course(slopes, start, first, last):
    days = np.arange(first, last + 1)
    return solve_ivp(slopes, (first, last), start, "DOP853", days, rtol=1e-11, atol=1e-18).y.T


def assert_matches(result, names, book):
    found = np.stack([result[name].values for name in names], 1).reshape(book.shape)
    assert (abs(found - book).max(0) / book.max(0)).max() < 1e-5


@pytest.mark.thorough
def test_children_and_adults():
    beta, death = np.array([[100, 10], [10, 20]]), np.array([0, 1 / 60])

    def slopes(_, flat):
        s, i, _ = people = flat.reshape(3, 2)
        new = s * (beta @ i)
        change = np.array([-new, new - 10 * i, 10 * i]) - death * people
        change += people[:, :1] / 15 * [-1, 1]
        change[0, 0] += 1 / 75
        return change.ravel() / 365.25

    book = course(slopes, [0.1, 0.1, 1e-4, 1e-4, 0.0999, 0.6999], 0, 36525)
    assert_matches(example(0), "SIR", book)


@pytest.mark.thorough
def test_measles_in_school_cohorts():
    beta = np.array([2.089, 2.089, 2.086, 2.037])[np.maximum.outer(range(4), range(4))]
    beta[1, 1], death = 9.336, np.array([0, 0, 0, 1 / (55 * 365)])

    def slopes(_, flat):
        s, e, i, _ = people = flat.reshape(4, 4)
        new = s * (beta @ i)
        change = np.array([-new, new - e / 8, e / 8 - i / 5, i / 5]) - death * people
        change[0, 0] += 1 / (75 * 365)
        return change.ravel()

    s, seeds = np.array([0.05, 0.01, 0.01, 0.008]), np.full(4, 1e-4)
    now = np.array([s, seeds, seeds, np.array([6, 4, 10, 55]) / 75 - s - 2 * seeds])
    book = [now.ravel()]
    for _ in range(100):
        book += list(course(slopes, now.ravel(), 0, 365)[1:])
        leaving = book[-1].reshape(4, 4) * [1 / 6, 1 / 4, 1 / 10, 0]
        now = book[-1].reshape(4, 4) - leaving + np.roll(leaving, 1, axis=1)
    assert_matches(example(1), "SEIR", np.array(book))


def test_school_terms():
    edges = [0, 6, 100, 115, 200, 251, 300, 307, 356, 365]
    signs = (-1) ** np.arange(1, len(edges))
    beta, mu = 17 / 13 / np.average(1 + signs / 4, weights=np.diff(edges)), 1 / (50 * 365)
    book = [np.array([1 / 17, 1e-4, 16 / 17 - 1e-4])]
    for sign, span in [*zip(signs, pairwise(edges), strict=True)] * 10:

        def slopes(_, people, sign=sign):
            new, recovering = beta * (1 + sign / 4) * people[0] * people[1], people[1] / 13
            return np.array([mu - new, new - recovering, recovering]) - mu * people

        book += list(course(slopes, book[-1], *span)[1:])
    assert_matches(example(3), "SIR", np.array(book))
