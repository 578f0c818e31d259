"""The ODE at depths far under one person, against SciPy on the logarithm of the infected."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import find_peaks

from epimodels import (
    Birth,
    Change,
    Death,
    Flow,
    InputError,
    Model,
    ModelWarning,
    Ode,
    Setup,
    catalogue,
    run,
)

SIRS = Model(*catalogue.sir.flows, Flow("R", "S", "w"))
REGROWTH = "grew back from far less than one person"


def on_logs(slope, start, edges):
    """S, I and the day's infections. `slope` gives dS, d log I and the hazard."""
    days, (s, log_i) = [(start[0], start[1], 0.0)], (start[0], np.log(start[1]))
    for day in range(edges[-1]):
        piece = np.searchsorted(edges, day, "right") - 1

        def change(t, y, piece=piece, base=log_i):
            ds, growth, per_case = slope(y[0], np.exp(y[1]), piece)
            return ds, growth, per_case * np.exp(y[1] - base)

        end = solve_ivp(change, (0, 1), [s, log_i, 0], "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
        days.append((end[0], np.exp(end[1]), end[2] * np.exp(log_i)))
        s, log_i = end[:2]
    return np.array(days).T


def lockdown(days=900, end=410, **more):
    closed = Change("beta", factor=0.1, start=10, end=end, **more)
    rates = {"beta": 0.6, "gamma": 0.25}
    return Setup(catalogue.sir, rates, {"S": 1e6, "I": 1}, days=days, interventions=[closed])


def waves(values, height=10):
    return find_peaks(np.ravel(values), height=height)[0].tolist()


@pytest.mark.parametrize(
    ("engine", "more"),
    [
        (Ode(), {}),
        pytest.param(Ode(stiff=True), {}, marks=pytest.mark.thorough),
        pytest.param(Ode(damped=True), {}, marks=pytest.mark.thorough),
        pytest.param(Ode(), {"when": "I > 0"}, marks=pytest.mark.thorough),
    ],
    ids=["plain", "stiff", "damped", "day by day"],
)
def test_the_wave_after_a_long_lockdown_and_the_flows_of_its_trough(engine, more):
    def slope(s, i, piece):
        per_case = (0.06 if piece == 1 else 0.6) * s / 1_000_001
        return -per_case * i, per_case - 0.25, per_case

    _, ill, new = on_logs(slope, (1e6, 1), [0, 10, 410, 900])
    with pytest.warns(ModelWarning, match=rf"{REGROWTH}: 3\.3e-32 infected on day 410"):
        result = run(lockdown(**more), engine)
    assert waves(result.I) == [10, 658]
    np.testing.assert_allclose(result.I[0], ill, rtol=1e-5)
    np.testing.assert_allclose(result.infection[0], new, rtol=1e-5)


def test_plain_sirs_has_all_its_waves():
    rates = {"beta": 1, "gamma": 1 / 3, "w": 1 / 1095}
    with pytest.warns(ModelWarning, match=REGROWTH):
        result = run(Setup(SIRS, rates, {"S": 999_990, "I": 10}, days=1825), Ode())
    assert waves(result.I)[:4] == [18, 833, 1314, 1671]


@pytest.mark.thorough
def test_sir_with_births_returns_after_ten_years():
    model = Model(*catalogue.sir.flows, Birth("S", "mu * N"), *(Death(c, "mu") for c in "SIR"))
    rates = {"beta": 1.5, "gamma": 0.1, "mu": 1 / 70 / 365}
    with pytest.warns(ModelWarning, match=REGROWTH):
        result = run(Setup(model, rates, {"S": 999_990, "I": 10}, days=21 * 365), Ode())
    years = np.array(waves(result.I)[1:4]) / 365
    np.testing.assert_allclose(years, [9.92, 15.76, 20.0], atol=0.02)


@pytest.mark.thorough
def test_a_trough_beyond_float64_is_never_silent():
    with pytest.warns(ModelWarning, match="cannot be computed"):
        run(lockdown(days=8000, end=4500), Ode())


@pytest.mark.thorough
def test_atol_gives_up_the_depths_alone():
    exact, loose = (run(lockdown(days=300), Ode(atol=atol)) for atol in (None, 1e-6))
    assert loose.attrs["atol"] == 1e-6
    np.testing.assert_allclose(loose.I, exact.I, rtol=1e-6, atol=1e-4)
    assert not np.allclose(loose.I, exact.I, rtol=1e-2, atol=0)


@pytest.mark.parametrize("atol", [0, -1, "small", float("nan")])
def test_a_bad_atol_is_refused(atol):
    with pytest.raises(InputError, match="atol must be"):
        run(lockdown(), Ode(atol=atol))
