"""Fits to exact data: cases by date, and a stray case far down the tail."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import calibration
from calibration import Observation
from epimodels import Change, InputError, Setup, catalogue

DATES = pd.date_range("2024-01-01", periods=70)
UNKNOWNS = {"beta": (0.1, 1), "f": (0, 1), "I": (1, 100)}


def cases_during_each_date():
    state, left = [99_990, 10], [99_990]
    for day in range(70):
        rate = (0.3 if day < 40 else 0.075) / 1e5

        def slope(t, y, rate=rate):
            return [-rate * y[0] * y[1], rate * y[0] * y[1] - 0.1 * y[1]]

        state = solve_ivp(slope, (0, 1), state, rtol=1e-10).y[:, -1]
        left.append(state[0])
    return -np.diff(left)


def closing(days):
    closure = Change("beta", factor="f", start="2024-02-10")
    initial = {"S": 99_990, "I": 10}
    return Setup(
        catalogue.sir, {"gamma": 0.1}, initial, days=days, start=DATES[0], interventions=[closure]
    )


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("dates", "period", "dated"),
    [
        (DATES, 1, "end"),
        pytest.param(DATES[6::7], 7, "end", marks=pytest.mark.slow),
        (DATES[::7], 7, "start"),
    ],
    ids=["days", "ends of weeks", "starts of weeks"],
)
def test_dated_cases_meet_an_intervention_on_one_calendar(dates, period, dated):
    cases = cases_during_each_date().reshape(-1, period).sum(1).round()
    data = Observation(dates, cases, of="infection", dated=dated)
    # The last date is that of the run's last morning.
    fit = calibration.fit(closing(days=69), data, UNKNOWNS, method=calibration.Mle(profile=False))
    assert fit.estimates["value"].tolist() == pytest.approx([0.3, 0.25, 10], rel=0.01)
    assert fit.rows["date"].tolist() == DATES[period - 1 :: period].tolist()


def test_dates_beyond_the_run_are_named_as_given():
    data = Observation(DATES, np.ones(70), of="infection")
    with pytest.raises(InputError, match=r"to 69 \(2024-03-10\), but the model from 0 .* to 68"):
        calibration.fit(closing(days=68), data, UNKNOWNS)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("of", "stray"), [("I", 60), pytest.param("I", 300, marks=pytest.mark.slow), ("recoveries", 45)]
)
def test_a_stray_case_in_the_tail_meets_no_noise(of, stray):
    days = np.arange(1, 401)
    fine = (days[:, None] - 0.5 + np.polynomial.legendre.leggauss(5)[0] / 2).ravel()

    def means(beta):
        def slope(t, y):
            return [-beta * y[0] * np.exp(y[1]) / 763, beta * y[0] / 763 - 1]

        at = days if of == "I" else fine
        ill = np.exp(
            solve_ivp(slope, (0, 400), [762, 0], "DOP853", at, rtol=1e-11, atol=1e-11).y[1]
        )
        return ill if of == "I" else ill.reshape(-1, 5) @ np.polynomial.legendre.leggauss(5)[1] / 2

    def loss(beta):
        mean = means(beta) + 1e-12  # the likelihood's floor
        return (mean - data * np.log(mean)).sum()

    data = means(3).round()
    data[stray] = 1
    best = minimize_scalar(loss, bounds=(2.5, 3.5))
    ends = [brentq(lambda b: loss(b) - best.fun - 1.9207, best.x, end) for end in (2.5, 3.5)]
    setup = Setup(catalogue.sir, {"gamma": 1.0}, {"S": 762, "I": 1}, days=400)
    name = "I" if of == "I" else catalogue.sir.flows[1].name
    fit = calibration.fit(setup, Observation(days, data, of=name), {"beta": (1, 6)})
    assert fit.estimates.values[0].tolist() == pytest.approx([best.x, *ends], abs=1e-3)
    assert of != "I" or ends == pytest.approx([2.934, 3.070], abs=1e-3)


@pytest.mark.thorough
def test_reporting_changes_on_that_calendar_too():
    cases = cases_during_each_date() * np.where(np.arange(70) < 20, 0.5, 1)
    data = Observation(
        DATES, cases, of="infection", noise="normal", sd=1, reporting="where(t < 20, 0.5, 1)"
    )
    fit = calibration.fit(closing(days=69), data, UNKNOWNS, method=calibration.Mle(profile=False))
    np.testing.assert_allclose(fit.rows["expected"], cases, rtol=1e-4)
