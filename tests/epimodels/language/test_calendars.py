"""Calendars, and the expressions that count days."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from epimodels import (
    Birth,
    Calendar,
    Counts,
    InputError,
    Model,
    ModelWarning,
    Ode,
    Setup,
    latex,
    run,
    solve,
    solve_function,
)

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


NESTED = {
    "floor(t / period) % 2": lambda t, period, part: t // period % 2,
    "floor(t % period)": lambda t, period, part: np.floor(t % period),
    "where(phase < part, 2, 1)": lambda t, period, part: 1 + (t % period < part),
    "late * t > 2 * part": lambda t, period, part: (t > 3 * period) * t > 2 * part,
}


@pytest.mark.thorough
def test_jumps_within_jumps_have_their_values_and_gradients():
    given = {"period": 3.3, "part": 1.2, "phase": "t % period", "late": "t > 3 * period"}
    model = Model(*(Birth(name, rate) for name, rate in zip("ABCD", NESTED, strict=True)))
    solution = solve_function(Setup(model, given, {"A": 0, "B": 0, "C": 1}, days=15))
    t = np.linspace(0, 15, 3_000_000, endpoint=False)

    def ours(point):
        found = solution(dict(zip(["period", "part"], point, strict=True)))
        return jnp.stack([found[name][-1] - found[name][0] for name in "ABCD"])

    def summed(point):
        return np.array([15 * np.mean(rate(t, *point)) for rate in NESTED.values()])

    point = np.array([3.3, 1.2])
    slopes = [(summed(point + step) - summed(point - step)) / 0.02 for step in 0.01 * np.eye(2)]
    np.testing.assert_allclose(ours(point), summed(point), atol=1e-4)
    np.testing.assert_allclose(jax.jacrev(ours)(point).T, slopes, atol=0.01)
    with pytest.raises(InputError, match="phase jumps in time"):
        solution({"phase": 1})


def test_dates_outside_the_run_draw_a_warning():
    values = {"holiday": Calendar([("2019-03-01", "2019-03-09")])}
    with pytest.warns(ModelWarning, match="None of a calendar's days"):
        Setup(Model(Birth("S", "holiday")), values, {"S": 1}, days=9, start="2020-03-01").system  # noqa: B018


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
