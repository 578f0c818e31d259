import datetime

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from agents import Agents
from epimodels import (
    Change,
    Counts,
    Flow,
    InputError,
    Model,
    Ode,
    Pulse,
    Quarantine,
    Setup,
    Vaccination,
    VectorControl,
    catalogue,
    run,
    solve_function,
)
from tests.support import assert_flows_add_up, assert_share, worst_gap

PEOPLE = {"S": 198_000, "I": 2000}


def sir(*interventions, days=80, **parameters):
    return Setup(
        catalogue.sir,
        parameters,
        PEOPLE,
        days=days,
        start="2025-03-01",
        interventions=interventions,
    )


def scipy_sir(y, first, last, beta):
    def slope(t, y):
        return [-(new := beta * y[0] * y[1] / 200_000), new - 0.1 * y[1]]

    return solve_ivp(slope, (first, last), y, rtol=1e-11, atol=1e-9).y[:, -1]


def test_a_window_and_a_pulse_match_scipy_in_pieces():
    window = Change("beta", factor=0.2, start=10.5, end=datetime.date(2025, 3, 31))
    result = run(sir(window, Pulse(share=0.3, start=40, every=25)), Ode()).isel(replicate=0)
    y = scipy_sir(scipy_sir([198_000, 2000], 0, 10.5, 0.3), 10.5, 30, 0.06)
    y = scipy_sir(y, 30, 40, 0.3)
    assert float(result.pulse[41]) == pytest.approx(0.3 * y[0], rel=1e-5)
    y = scipy_sir(scipy_sir(y * [0.7, 1], 40, 65, 0.3) * [0.7, 1], 65, 80, 0.3)
    np.testing.assert_allclose([result.S[-1], result.I[-1]], y, rtol=1e-5)


@pytest.mark.thorough
def test_gradients_reach_the_day_of_a_switch_and_of_a_pulse():
    plans = Change("beta", to=0.1, start="close", lasts=15), Pulse(share=0.3, start="jab")
    at = {"close": 12.0, "jab": 7.3, "beta": 0.3}
    solution = solve_function(sir(*plans, **at))
    both = jax.jit(jax.value_and_grad(lambda values: solution(values)["R"][-1]))
    for name, slope in both(at)[1].items():
        up, down = (both(at | {name: at[name] + step})[0] for step in (1e-3, -1e-3))
        np.testing.assert_allclose(slope, (up - down) / 2e-3, rtol=1e-3)
        assert abs(slope) > 1


def test_a_threshold_turns_a_change_on_and_off():
    lockdown = Change("beta", to=0, when="infection > 1500", until="I < 3000")
    result = run(sir(lockdown), Ode()).isel(replicate=0)
    y, closed = [198_000, 2000], False
    for day in range(80):
        before, y = y, scipy_sir(y, day, day + 1, 0 if closed else 0.3)
        closed = before[0] - y[0] > 1500 or (closed and y[1] >= 3000)
    assert result.I[-1] == pytest.approx(y[1], rel=1e-6)
    assert np.diff(result.infection > 1e-6).sum() > 3


@pytest.mark.thorough
@pytest.mark.parametrize("engine", [Counts(), Agents()])
def test_random_engines_follow_the_ode_through_every_intervention(engine):
    setup = sir(
        Vaccination(doses=1500, stock=40_000, efficacy=0.8, delay=7, start=5),
        Quarantine("I", share=0.2),
        Change("beta", factor=0.5, start=30.25, lasts=10),
        Pulse(share=0.1, start=20),
    )
    runs, curve = run(setup, engine, replicates=4, seed=1), run(setup, Ode())
    assert worst_gap(runs, curve) < 0.025
    assert_flows_add_up(runs)
    assert_flows_add_up(curve, atol=1e-6)
    for result in runs, curve:
        daily = result.doses.values[0]
        np.testing.assert_allclose(daily[:32], [0] * 6 + [1500] * 26, atol=0.01)
        assert daily.sum() == pytest.approx(40_000, abs=1e-3)
    assert_share(int(runs.quarantined.sum()), int(runs.infection.sum()), 0.2)


@pytest.mark.thorough
@pytest.mark.parametrize("engine", [Counts(dt=0.5), Agents(dt=0.5)])
def test_a_rate_of_vaccination_stops_with_its_stock(engine):
    idle = Model(Flow("S", "R", 0))
    plan = Vaccination("S", "R", rate=0.1, stock=5000, efficacy=0.6)
    runs = run(Setup(idle, {}, {"S": 10_000}, days=20, interventions=[plan]), engine, replicates=8)
    assert (runs.doses.sum("day") == 5000).all()
    assert_share(int(runs.doses[:, :4].sum()), 80_000, 1 - np.exp(-0.3))
    assert_share(int(runs.R[:, -1].sum()), 40_000, 0.6)


@pytest.mark.thorough
def test_quarantine_of_a_share_scales_transmission():
    held = run(sir(Quarantine("I", share=0.25)), Ode())
    np.testing.assert_allclose(held.I, run(sir(beta=0.3 * 0.75), Ode()).I, rtol=1e-6)


@pytest.mark.thorough
def test_vector_control_equals_pinhos_own_terms():
    initial = {"A": 30, "Ms": 300, "Mi": 1, "Hs": 1000}
    control = VectorControl(larvae=0.05, adults=0.02)
    ours = run(Setup(catalogue.pinho_dengue, {}, initial, days=60, interventions=[control]), Ode())
    his = run(Setup(catalogue.pinho_dengue, {"c_a": 0.05, "c_m": 0.02}, initial, days=60), Ode())
    for name in "A", "Mi", "Hi":
        np.testing.assert_allclose(ours[name], his[name], rtol=1e-5)
    assert ours.A_killed.sum() > 0


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (Change("betta", to=0), "Did you mean 'beta'"),
        (Change("beta"), "either `to` or `factor`"),
        (Change("beta", to=0, start=9, end=3), "must come after"),
        (Change("beta", to=0, when="J > 3"), "'J' in 'J > 3' has no value"),
        (Change("beta", to=0, start="I"), "cannot depend on I"),
        (Change("beta", to=0, places="Salvador"), "has none"),
        (Change("beta", to=-1, start=9), "negative .-1 on day 9"),
        (Vaccination("S", "W", rate=1), "unknown compartment 'W'"),
        (Vaccination(rate=1, efficacy=95), "efficacy is out of range"),
        (Quarantine("R", share=0.5), "nobody in R infects"),
        (VectorControl(adults=1), "no vectors"),
    ],
)
def test_a_mistake_is_named(plan, message):
    with pytest.raises(InputError, match=message):
        run(sir(plan), Ode())
