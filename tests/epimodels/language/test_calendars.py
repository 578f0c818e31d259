"""Calendars, and the expressions that count days."""

import numpy as np
import pandas as pd
import pytest

from epimodels import Birth, Calendar, Counts, InputError, Model, Ode, Setup, latex, run, solve

DATES = pd.date_range("2023-12-20", periods=440)


def test_each_day_s_births_follow_the_calendar():
    rates = {
        "A": "weekday",
        "B": "holiday",
        "C": "floor(t / 7)",
        "D": "t % 2.5",
        "E": "t % 7 < 2.25",
    }
    model = Model(*(Birth(name, rate) for name, rate in rates.items()))
    holiday = Calendar([("12-24", "01-02"), "02-29", ("2024-07-01", "2024-07-10")])
    result = solve(model, {"holiday": holiday}, {"A": 1}, days=440, start=DATES[0])
    each, days = DATES.strftime("%m-%d"), np.arange(441)
    free = (each >= "12-24") | (each <= "01-02") | (each == "02-29")
    expected = {
        "A": DATES.day_of_week,
        "B": free | ((DATES >= "2024-07-01") & (DATES <= "2024-07-10")),
        "C": days[:-1] // 7,
        "D": np.diff(days // 2.5 * 2.5**2 / 2 + (days % 2.5) ** 2 / 2),
        "E": np.clip(2.25 - days[:-1] % 7, 0, 1),
    }
    for name, daily in expected.items():
        np.testing.assert_allclose(result[f"{name}_births"][0, 1:], daily, atol=1e-6, err_msg=name)
    assert "mod" in latex(model)


@pytest.mark.thorough
def test_a_random_step_meets_a_jump_within_it():
    setup = Setup(Model(Birth("S", "1e6 * (t % 3 < 0.3)")), {}, {"S": 5}, days=7)
    born = run(setup, Counts(dt=1)).S_births[0, 1:]
    np.testing.assert_allclose(born, 3e5 * (np.arange(7) % 3 == 0), atol=4.5 * np.sqrt(3e5))


def test_the_user_s_own_names_win():
    model = Model(Birth("S", "weekday + floor + total"))
    setup = Setup(model, {"weekday": 1, "floor": 10, "total": 100}, {"S": 1}, days=2)
    assert run(setup, Ode()).S[0, -1] == pytest.approx(223)


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (["31-12"], "the month, then the day"),
        (("01-01", "02-01"), "two days or one period"),
        ([("2024-03-01", "2024-02-01")], "ends before it begins"),
        ([("2024-03-01", "04-01")], "alike"),
    ],
)
def test_an_unclear_calendar_is_refused(periods, message):
    with pytest.raises(InputError, match=message):
        Calendar(periods)
