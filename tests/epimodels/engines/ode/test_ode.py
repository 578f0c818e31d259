import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline
from scipy.optimize import minimize_scalar

import epimodels
from epimodels import Birth, Flow, Infection, Model, Ode, Setup, catalogue, solve
from tests.support import assert_flows_add_up

PINHO_START = {"A": 30, "Ms": 300, "Mi": 0.9, "Hs": 1000}


def peak(series):
    """The day and height of the peak, between daily values."""
    values = np.ravel(series)
    curve, top = make_interp_spline(np.arange(len(values)), -values, k=5), values.argmax()
    best = minimize_scalar(curve, bounds=(top - 1, top + 1), options={"xatol": 1e-7})
    return best.x, -float(best.fun)


def test_sir_reference_values():
    result = solve(catalogue.sir, {"beta": 0.16, "gamma": 0.1}, {"S": 0.95, "I": 0.05}, days=700)
    assert 1 - result.S[0, 100].item() == pytest.approx(0.668333460, rel=1e-6)
    assert result.R[0, -1].item() == pytest.approx(0.679907521, rel=1e-6)
    day, height = peak(result.I)
    assert (round(day, 3), height) == (29.605, pytest.approx(0.113306041, rel=1e-6))
    assert_flows_add_up(result, atol=1e-12)


@pytest.mark.parametrize(
    ("parameters", "initial", "r0", "top", "day", "state"),
    [
        (
            {},
            PINHO_START,
            1.2273795838,
            (681.86, 9.12303891),
            600,
            "495.9617955 1615.512774 6.961087245 19.78371887 794.9074724 6.160039248 8.209943659",
        ),
        (
            {"b": 0.5, "C": 5000, "c_a": 0.05, "c_m": 0.02, "mu_h": 4e-5},
            {"A": 300, "Ms": 3000, "Mi": 30, "Hs": 10000},
            3.7918324640,
            (73.74, 1803.563692),
            100,
            "4912.450694 5506.503681 1180.55271 3048.999 92.90580355 170.0794727 580.9483193",
        ),
    ],
)
def test_pinho_reference_values(parameters, initial, r0, top, day, state):
    setup = Setup(catalogue.pinho_dengue, parameters, initial, days=900)
    result = epimodels.run(setup, Ode())
    found = [result[name][0, day].item() for name in setup.model.compartments[:7]]
    assert found == pytest.approx(list(map(float, state.split())), rel=1e-6)
    peak_day, height = peak(result.Hi)
    assert (round(peak_day, 2), height) == (top[0], pytest.approx(top[1], rel=1e-6))
    assert epimodels.r0(setup) == pytest.approx(r0, rel=1e-8)
    assert_flows_add_up(result, atol=1e-6)


def test_pinho_peaks_at_six_seedings():
    starts = [PINHO_START | {"Mi": 3 * percent} for percent in (0.1, 0.3, 0.5, 1, 1.5, 2)]
    peaks = [peak(solve(catalogue.pinho_dengue, {}, start, days=900).Hi) for start in starts]
    days, heights = np.array(peaks).T
    assert days.round().tolist() == [819, 682, 617, 529, 476, 438]
    assert heights[[0, -1]].round(2).tolist() == [9.07, 9.56]


@pytest.mark.thorough
@pytest.mark.parametrize("stiff", [False, True])
def test_weights_forcing_and_the_dead_against_scipy(stiff):
    model = Model(
        Infection("S", "E", "beta", by={"I": 1, "E": 0.2}),
        Flow("E", "I", 0.25),
        Flow("I", "D", 0.1),
        dead="D",
    )

    def slopes(t, y):
        s, e, i, _ = y
        new = 0.4 * (1 + 0.5 * np.sin(t / 5)) * s * (i + 0.2 * e) / (s + e + i)
        return -new, new - 0.25 * e, 0.25 * e - 0.1 * i, 0.1 * i

    setup = Setup(model, {"beta": "0.4 * (1 + 0.5 * sin(t / 5))"}, {"S": 990, "I": 10}, days=50)
    exact = solve_ivp(slopes, (0, 50), [990, 0, 10, 0], t_eval=range(51), rtol=1e-11, atol=1e-11)
    result = epimodels.run(setup, Ode(stiff=stiff))
    np.testing.assert_allclose(result[list("SEID")].to_dataarray()[:, 0], exact.y, 1e-5, 1e-6)


@pytest.mark.thorough
def test_the_solution_can_be_jitted_batched_and_differentiated():
    solution = epimodels.solve_function(Setup(catalogue.sir, {}, {"S": 990, "I": 10}, days=30))

    def recovered(beta):
        return solution({"beta": beta})["R"][-1]

    below, above = jax.jit(jax.vmap(recovered))(jnp.array([0.3 - 1e-4, 0.3 + 1e-4]))
    assert jax.grad(recovered)(0.3) == pytest.approx(float(above - below) / 2e-4, rel=1e-5)


@pytest.mark.thorough
def test_a_failed_solve_is_never_numbers():
    setup = Setup(Model(Birth("X", "k * X ** 2")), {"k": 0.3}, {"X": 1}, days=9)
    with pytest.raises(epimodels.ComputeError, match="failed by day 4"):
        epimodels.run(setup, Ode())
    batch = jax.vmap(epimodels.solve_function(setup))({"k": jnp.array([0.3, 0.1])})["X"]
    assert np.isnan(batch[0]).all()
    assert batch[1, -1] == pytest.approx(10, rel=1e-6)


def test_a_rate_that_turns_negative_is_named_with_its_day():
    with pytest.raises(epimodels.InputError, match=r"I_to_R.*negative on day 6"):
        solve(Model(Flow("I", "R", "0.5 - 0.1 * t")), {}, {"I": 1}, days=9)


def test_r0_says_why_it_has_no_meaning():
    with pytest.raises(epimodels.UndefinedError, match="never stop"):
        epimodels.r0(Setup(Model(Infection("S", "I", 1, by="I")), {}, {"S": 9, "I": 1}, days=1))
