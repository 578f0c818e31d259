"""Comparisons with time, and the calendar's names."""

import jax
import numpy as np
import pandas as pd
import pytest

from agents import Agents
from epimodels import (
    Birth,
    Change,
    Counts,
    Fixed,
    Flow,
    Gillespie,
    Model,
    ModelWarning,
    Ode,
    Pulse,
    Setup,
    catalogue,
    run,
    solve,
    solve_function,
)
from tests.support import assert_share

thorough = pytest.mark.thorough
DECAY = Model(Flow("S", "E", "k"))


@pytest.mark.parametrize(
    ("rate", "exposure"),
    [
        ("0.1 * (t > 77.1) * (t < 77.2)", 0.01),
        pytest.param("where(abs(t - 50.31) <= 0.001, 100, 0)", 0.2, marks=thorough),
        pytest.param("0.01 * (cos(2 * pi * t) > 0.5)", 1 / 3, marks=thorough),
    ],
)
def test_the_ode_meets_a_short_window(rate, exposure):
    result = solve(DECAY, {"k": rate}, {"S": 1000}, days=100)
    assert result.E[0, -1] == pytest.approx(-1000 * np.expm1(-exposure), rel=1e-5)


@pytest.mark.parametrize(
    "engine",
    [Counts(), *(pytest.param(e, marks=thorough) for e in (Counts(dt=1), Gillespie(), Agents()))],
    ids=repr,
)
def test_random_engines_cut_their_step_at_a_window(engine):
    # The change's own window lies inside one step, and the rate is not linear in it.
    model = Model(Flow("S", "E", "0.1 * (t > 50) * (t < 50.25)"), Flow("A", "B", "1 / wait"))
    quick = Change("wait", to=0.5, start=7.3, lasts=0.1)
    initial = {"S": 10_000, "A": 10_000}
    setup = Setup(model, {"wait": 1e9}, initial, days=60, interventions=[quick])
    result = run(setup, engine, replicates=10)
    assert_share(result.E[:, -1].sum(), 1e5, 0.02469)
    assert_share(result.B[:, -1].sum(), 1e5, -np.expm1(-0.2))


@thorough
def test_a_fixed_stay_keeps_its_mean_through_cut_steps():
    model = Model(Flow("S", "E", "3 * (sin(2 * pi * t) > 0.9)"), Flow("E", "I", 1))
    setup = Setup(model.with_durations(E=Fixed(3)), {}, {"S": 50_000}, days=40)
    result = run(setup, Agents(dt=0.5))
    # Each enters in the first half of a day, so a stay of 3 days holds three mornings.
    assert result.E.sum() / result.I[0, -1] == pytest.approx(3, abs=0.01)


@thorough
def test_births_begin_in_an_empty_model():
    model = Model(Birth("S", "100 * (year_day > 300)"))
    result = solve(model, {}, {"S": 0}, days=320, start="2023-01-01")
    assert result.S[0, -1] == pytest.approx(2100)


@thorough
@pytest.mark.parametrize(
    "rate",
    ["0.1 * (t >= day)", "where(day_of_year < day, 0, 0.1)", "1 / (5 + 5 * (t < day)) - 0.1"],
)
def test_the_day_of_a_jump_has_a_gradient(rate):
    solution = solve_function(Setup(DECAY, {"k": rate, "day": 3}, {"S": 1000}, days=110))
    value, slope = jax.value_and_grad(lambda day: solution({"day": day})["S"][-1])(100.3)
    assert [value, slope] == pytest.approx(np.array([1000, 100]) * np.exp(-0.97), rel=1e-4)


def test_day_of_year_comes_round_and_year_day_says_that_it_does_not():
    def first_quarters(name):
        model = Model(Birth("S", f"{name} < 91"))
        return Setup(model, {}, {"S": 0}, days=1096, start="2023-01-01")

    with pytest.warns(ModelWarning, match="past New Year, on day 365.*use day_of_year"):
        first_quarters("year_day").system  # noqa: B018
    rows = run(first_quarters("day_of_year"), Ode()).to_dataframe()[1:]
    wanted = pd.DatetimeIndex(rows["flow_date"]).day_of_year <= 90
    np.testing.assert_allclose(rows["S_births"], wanted, atol=1e-6)


def test_a_users_own_name_wins():
    model = Model(Flow("S", "E", "day_of_year * total"))
    result = solve(model, {"day_of_year": 0.5, "total": 0.2}, {"S": 1}, days=10)
    assert result.S[0, -1] == pytest.approx(np.exp(-1))


def test_a_row_of_a_series_does_not_leak_into_the_day_before():
    ends = [
        solve(DECAY, {"k": pd.Series([0.5, last], [0, 60])}, {"S": 1}, days=60).S[0, -1]
        for last in (0.5, 40)
    ]
    assert ends[0] == ends[1] == pytest.approx(np.exp(-30), rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("imports", "bans"),
    [
        (1, [Change("imports", to=0)]),
        pytest.param(
            "t > 10.1",
            [Change("imports", to=0, start=10.1, end=30), Change("imports", factor=0, start=30)],
            marks=thorough,
        ),
        pytest.param("20 * X", [Pulse("X", "Y", share=1)], marks=thorough),
    ],
)
def test_nothing_slips_through_a_jump_to_start_an_epidemic(imports, bans):
    model = Model(*catalogue.sir.flows, Birth("I", "imports"), Flow("X", "Y", 0))
    rates = {"beta": 0.5, "gamma": 0.2, "imports": imports}
    result = solve(model, rates, {"S": 1e6, "X": 1}, days=200, interventions=bans)
    assert not result.I.any()
